"""Telling a drift from a signal that is merely slow."""

import numpy as np
from scipy import special

from .._warnings import StationarityWarning, inform, listing, warn
from ..core._linalg import cholesky
from ..core._samples import Samples, Timeline
from ..signals._signals import Signals
from ..signals._trials import Trials

_N_COSINES = 16
# Conditions are blocked if neighbouring trials' weights correlate by the first number.
# A channel drifts if the second is the share of its variance that carries over from one
# epoch's mean to the next.
_BLOCKED, _CARRIED_OVER = 0.4, 0.05
# The power varies if its correlation between epochs exceeds this many standard errors.
_POWER_VARIES = 4


def _cosine_power(series: np.ndarray, valid: np.ndarray, n: int) -> np.ndarray:
    """Return the power in the n slowest cosines, as shares of all.

    Maps (n_channels, n_blocks, length) to (n_channels, n), from the mean up.
    """
    phase = np.pi * (np.arange(len(valid)) + 0.5) / len(valid)
    basis = np.cos(np.outer(phase, np.arange(n))) * valid[:, None]
    # Gaps make the cosines overlap, so orthonormalise them with a Cholesky factor.
    whitener = np.linalg.inv(cholesky(basis.T @ basis))
    power = np.square(series @ basis @ whitener.T).sum(axis=1)
    return power / (np.vecdot(series, series).sum(axis=1)[:, None] + 1e-100)


def _drifts(series: np.ndarray, history: np.ndarray, n_tests: int) -> np.ndarray:
    """Tell which channels of one run are mostly drift."""
    if (valid := history >= 0).sum() < 100:
        return np.zeros(len(series), bool)
    power = _cosine_power(series[:, None], valid, _N_COSINES)
    # Use more cosines for long recordings, so that hardly any random walk is missed.
    n_slow = int(np.clip(np.sqrt(valid.sum()) / 3, 4, _N_COSINES))
    slow = power[:, :n_slow].sum(axis=1) > 0.75
    # The power of a drift keeps rising towards 0 Hz. A band-passed signal can be as
    # slow, but its spectrum levels off or falls there.
    ratio = power[:, 1:3].mean(axis=1) / (power[:, 3:].mean(axis=1) + 1e-100)
    chance = special.fdtrc(2, _N_COSINES - 3, ratio)
    together = slow.mean() > 0.5 and np.median(chance) < 0.01
    # A band-passed signal is also smoother than a random walk, whose second differences
    # have twice the power of its first ones.
    steps, unbroken = np.diff(series[slow]), history[2:] >= 2
    rough = np.zeros_like(slow)
    rough[slow] = (
        np.square(np.diff(steps)) @ unbroken > 0.8 * np.square(steps[:, 1:]) @ unbroken
    )
    return slow & ((chance < np.where(rough, 0.2, 1e-5 / n_tests)) | together)


def find_drifting(samples: Samples) -> np.ndarray:
    """Tell which channels are mostly drift, over a run or within epochs."""
    data, timeline = samples.data, samples.timeline
    found, runs = np.zeros(len(data), bool), timeline.runs()
    # A subset of the samples is enough to fit slow cosines.
    for run in runs:
        history = timeline.history[run]
        step = len(history) // 20_000 + 1
        found |= _drifts(
            data[:, run][:, ::step], history[::step] // step, len(data) * len(runs)
        )
    length = timeline.lengths[0]
    if (
        len(timeline.lengths) > len(runs)
        and timeline.has_equal_blocks
        and length >= 100
    ):
        power = _cosine_power(
            data.reshape(len(data), -1, length), np.ones(length, bool), 24
        )
        # The power of a walk falls as 1 / k^2, and that of a smooth signal as 1 / k^4.
        rough = power[:, 4:8].mean(axis=1) < 30 * power[:, 12:].mean(axis=1)
        found |= (power[:, :4].sum(axis=1) > 0.9) & rough
    return found


def _power_varies(data: np.ndarray, timeline: Timeline, design: np.ndarray) -> bool:
    """Tell whether the two halves of an epoch share their power, beyond the design.

    The power is that of the differences between samples, which resemble a model's
    prediction errors.
    """
    starts = timeline.starts
    halves = np.column_stack([starts, starts + timeline.lengths // 2]).ravel()
    steps = np.diff(data[:: len(data) // 32 + 1], prepend=0) * (timeline.history > 0)
    counts = np.maximum(np.add.reduceat(timeline.history > 0, halves, dtype=int), 1)
    logs = np.log(np.add.reduceat(steps * steps, halves, axis=1) / counts + 1e-100)
    design = np.column_stack([design.T, np.ones(len(starts))])
    a, b = (
        x - x @ design @ np.linalg.pinv(design) for x in (logs[:, ::2], logs[:, 1::2])
    )
    r = np.vecdot(a, b) / np.sqrt(np.vecdot(a, a) * np.vecdot(b, b) + 1e-100)
    return bool(
        r.mean() * np.sqrt(len(starts)) > max(_POWER_VARIES / np.sqrt(len(r)), 1)
    )


def warn_of_drift_between_trials(
    signals: Signals, trials: Trials, has_lags: bool, is_linked: bool
) -> None:
    """Warn of blocked conditions if the epochs' levels wander, or their power does.

    Two levels that wander are correlated by chance for many trials on end. A model that
    ``has_lags`` finds a stronger link if its source has more power. That matters if
    some edge ``is_linked`` in both conditions. Inputs that do not give the trials'
    order may have been interleaved, so those only warn if their power visibly varies.
    """
    order = np.argsort(trials.onsets, kind="stable")
    weights = trials.weights[:, order] - trials.weights.mean(axis=1, keepdims=True)
    alike = np.vecdot(weights[:, 1:], weights[:, :-1])
    if not np.any(alike > _BLOCKED * np.vecdot(weights, weights) + 1e-20):
        return
    data, timeline = signals.samples.data, signals.samples.timeline
    means = timeline.block_sums(data) / np.maximum(
        timeline.block_sums(timeline.valid), 1
    )
    rows = timeline.trials[timeline.starts]
    order = np.argsort(trials.onsets[rows], kind="stable")
    means = means[:, order]
    shares = np.mean(means[:, 1:] * means[:, :-1], axis=1)
    drifting = np.compress(shares > _CARRIED_OVER, signals.names).tolist()
    if len(drifting) >= len(shares) / 4:
        warn(
            f"The levels of {listing(drifting)} "
            "drift from epoch to epoch, and the conditions come in blocks, so false "
            "changes are several times as likely as the p-values say. Remove each "
            "epoch's mean, as with epochs.apply_baseline((None, None)), or high-pass "
            "filter the recording.",
            StationarityWarning,
        )
    elif has_lags and is_linked:
        message = (
            "The conditions come in blocks, or a covariate changes slowly. The size "
            "of a causal link follows the signals' power, which in real recordings "
            "changes over time. A real link then seems to change two or three times "
            "as often as the p-values say. Interleave the conditions, or use "
            "lagged_mutual_information."
        )
        is_known = trials.known_onsets is not None
        if is_known or _power_varies(data, timeline, trials.weights[:, rows]):
            warn(message, StationarityWarning)
        else:
            inform(message)
