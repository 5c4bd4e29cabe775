"""Signals with a design over their trials, and without what that does to each alone."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg

from ..core._graph import batches
from ..core._samples import Samples
from ._runs import standardize
from ._signals import Signals


@dataclass(frozen=True)
class Trials:
    """A design with one row for each block of some signals.

    Attributes
    ----------
    matrix : ndarray, shape (n_trials, n_columns)
        The design.
    weights : ndarray, shape (n_contrasts, n_trials)
        The weights that give each contrast from the trials.
    onsets : ndarray, shape (n_trials,)
        Numbers that sort the trials by time.
    gains : dict
        For each channel's name, the log of the power that each trial was divided by.
    may_cut : bool
        Whether a side of few trials is a continuous recording, to be cut into units.
    """

    matrix: np.ndarray
    weights: np.ndarray
    onsets: np.ndarray
    gains: dict[str, np.ndarray]
    may_cut: bool


def number_trials(signals: Signals, first: np.ndarray | None = None) -> Signals:
    """Label each sample with its block, and mark the blocks of the ``first`` side."""
    timeline = signals.samples.timeline
    timeline = replace(timeline, trial=timeline.block)
    samples = replace(signals.samples, timeline=timeline)
    return replace(signals, samples=samples, first_side=first)


def _without_responses(samples: Samples, basis: np.ndarray) -> Samples:
    """Regress the signals and the confounds on the design, at each time point."""
    timeline = samples.timeline
    if not timeline.has_equal_blocks:
        raise ValueError(
            "The epochs differ in length, so they have no common evoked response. Crop "
            "them to one length, or pass subtract_evoked=False."
        )
    n, both = len(basis), np.vstack([samples.data, samples.confounds])
    epochs, valid = both.reshape(len(both), n, -1), timeline.valid.reshape(n, -1)
    if valid.all():
        for part in batches(len(epochs), 1e6 / valid.size):
            epochs[part] -= basis @ (basis.T @ epochs[part])
    else:  # each time point is fitted to the epochs that have it
        patterns, kinds = np.unique(valid, axis=1, return_inverse=True)
        for kind, present in enumerate(patterns.T):
            own, times = (
                linalg.orth(basis * present[:, None], 1e-8),
                kinds.ravel() == kind,
            )
            epochs[..., times] -= own @ (own.T @ epochs[..., times])
    timeline = replace(timeline, n_evoked=max(basis.shape[1], timeline.n_evoked))
    return Samples(both[: len(samples.data)], timeline, both[len(samples.data) :])


def remove_design(
    signals: Signals, matrix: np.ndarray, evoked: bool
) -> tuple[Signals, dict[str, np.ndarray]]:
    """Take out what the design does to each signal alone, and return `Trials.gains`.

    That is its ``evoked`` response and its loudness, which would otherwise pass for a
    change in coupling.
    """
    samples, basis = signals.samples, linalg.orth(matrix, 1e-8)
    if evoked:
        samples = _without_responses(samples, basis)
    timeline = samples.timeline
    starts = np.cumsum(timeline.lengths) - timeline.lengths
    counts = np.add.reduceat(timeline.valid, starts, dtype=int)
    power = np.add.reduceat(np.square(samples.data), starts, axis=1)
    flat = power.sum(axis=1) < 1e-20 * counts.sum()  # all that was there is evoked
    logs = np.log(np.maximum(power / np.maximum(counts, 1), 1e-12))
    gains = np.linalg.lstsq(basis[counts > 0], logs[:, counts > 0].T)[0].T @ basis.T
    data = np.repeat(np.exp(-gains / 2) * ~flat[:, None], timeline.lengths, axis=1)
    data *= samples.data
    standardize(data, timeline.valid)
    samples = samples.with_data(data)
    signals = replace(signals, samples=samples, scales=signals.scales * ~flat)
    return signals, dict(zip(signals.names, gains, strict=True))
