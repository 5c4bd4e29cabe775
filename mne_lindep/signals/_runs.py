"""Telling runs from epochs, and giving each run a mean and a scale of its own."""

from dataclasses import replace

import numpy as np
from scipy import linalg

from .._warnings import DegenerateSignalWarning, listing, warn
from ..core import _constants as constants
from ..core._samples import Timeline
from ._recording import Recording


def find_runs(
    recordings: list[Recording], as_runs: bool | None, plain: bool
) -> np.ndarray | None:
    """Return each sample's run, or None for one.

    ``plain`` says that the input is a list of arrays.
    """
    if as_runs is False or (
        len(recordings) == 1 and recordings[0].parts is None and not as_runs
    ):
        return None
    parts, n_parts = [], 0
    for recording in recordings:
        own = np.unique(recording.spread(recording.parts), return_inverse=True)[1]
        if as_runs and len(recordings) == 1 and not own.any():
            own = np.arange(len(recording.lengths)).repeat(recording.lengths)
        parts.append(own + n_parts)
        n_parts += int(own.max()) + 1
    if n_parts == 1:
        return None
    run = np.concatenate(parts)
    if as_runs or any(recording.parts_are_runs for recording in recordings):
        return run
    sizes, sfreq = np.bincount(run), recordings[0].sfreq
    if sfreq is None:
        epochs = plain and n_parts >= constants.ARRAYS_FOR_EPOCHS and not np.ptp(sizes)
    else:
        epochs = (
            n_parts >= constants.ITEMS_FOR_EPOCHS
            and sizes.max() - 1 <= constants.LONGEST_EPOCH * sfreq
        )
    return None if epochs else run


def event_types(recordings: list[Recording], separate: bool) -> np.ndarray:
    """Return a number for each block's event type.

    With ``separate``, each run of several epochs has types of its own.
    """
    keys = []
    for item, recording in enumerate(recordings):
        starts = np.cumsum([0, *recording.lengths[:-1]])
        where = np.divmod(starts, len(recording.times))
        shape = len(recording.data), len(recording.times)
        events, parts = (
            np.broadcast_to(0 if labels is None else labels, shape)[where]
            for labels in (recording.events, recording.parts)
        )
        sizes = np.bincount(parts)
        keys += [
            f"{(item, part) if separate and sizes[part] > 1 else ''} {event}"
            for event, part in zip(events, parts, strict=True)
        ]
    return np.unique(keys, return_inverse=True)[1]


def without_empty_runs(values: np.ndarray, timeline: Timeline) -> Timeline:
    """Censor the runs that are too short for a mean and a scale, or are wholly flat."""
    if timeline.run is None:
        return timeline
    valid, flat = timeline.valid.copy(), []
    for number, run in enumerate(timeline.runs()):
        own = values[:, run][:, valid[run]]
        if 0 < own.shape[1] < constants.SHORTEST_RUN or (
            own.size and not np.ptp(own, axis=1).any()
        ):
            valid[run] = False
            flat.append(number)
    if not valid.any():
        return replace(timeline, run=None)
    if flat:
        warn(
            f"Run {listing(flat)} is flat, or has fewer than {constants.SHORTEST_RUN} "
            "samples, and is left out. Check it, or pass as_runs=False for epochs.",
            DegenerateSignalWarning,
        )
    return replace(timeline, valid=valid)


def standardize(values: np.ndarray, valid: np.ndarray) -> np.ndarray:
    """Give rows mean 0 and variance 1 in place; return their scales, 0 if flat."""
    n_valid, gaps = max(valid.sum(), 1), np.flatnonzero(~valid)
    values[:, gaps] = 0
    means = values.sum(axis=1) / n_valid
    values -= means[:, None]
    values[:, gaps] = 0
    scales = np.sqrt(np.vecdot(values, values) / n_valid)
    scales[scales <= 1e-13 * np.abs(means)] = 0
    values /= np.where(scales > 0, scales, np.inf)[:, None]
    return scales


def separate_confounds(confounds: np.ndarray, timeline: Timeline) -> np.ndarray:
    """Return each run's confounds that vary, standardised, and 0 in the other runs."""
    parts = []
    for run in timeline.runs():
        own = confounds[:, run].copy()
        own = own[standardize(own, timeline.valid[run]) > 0]
        parts.append(np.zeros((len(own), confounds.shape[1])))
        parts[-1][:, run] = own
    return np.vstack(parts)


def standardize_runs(
    values: np.ndarray, timeline: Timeline, confounds: np.ndarray
) -> tuple[np.ndarray, np.ndarray, dict[int, list[int]]]:
    """Standardise in place. Return the scales, pooled and by run, and what is lacking.

    That is the runs in which some channels are flat. Such a channel is set to 0
    throughout, and gets the pooled scale 0.
    """
    if timeline.run is None:
        scale = standardize(values, timeline.valid)
        return scale, scale[:, None], {}
    by_run = np.zeros((len(values), len(timeline.runs())))
    scales, counts, numbers = [], [], []
    for number, run in enumerate(timeline.runs()):
        own, valid = values[:, run], timeline.valid[run]
        scale = by_run[:, number] = standardize(own, valid)
        if len(regressors := confounds[confounds[:, run].any(axis=1)][:, run]):
            # Scale by the variance that the confounds leave, so that an artefact which
            # they remove does not lower the weight of its run.
            explained = own @ linalg.orth(regressors.T, rcond=1e-9)
            left = 1 - np.vecdot(explained, explained) / valid.sum()
            own /= np.sqrt(np.where(left > 1e-10, left, 1))[:, None]
        values[:, run] = own
        if valid.any():
            scales.append(scale)
            counts.append(valid.sum())
            numbers.append(number)
    flat = np.transpose(scales) == 0
    values[flat.any(axis=1)] = 0
    standardize(values, timeline.valid)
    pooled = np.sqrt(np.average(np.square(scales), axis=0, weights=counts))
    partly = np.flatnonzero(flat.any(axis=1) & ~flat.all(axis=1))
    lacking = {int(i): np.compress(flat[i], numbers).tolist() for i in partly}
    return pooled * ~flat.any(axis=1), by_run, lacking
