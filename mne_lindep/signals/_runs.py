"""Telling runs from epochs, and giving each run a mean and a scale of its own."""

from dataclasses import replace

import numpy as np
from scipy import linalg

from .._warnings import DegenerateSignalWarning, InputWarning, listing, warn
from ..core import _constants as constants
from ..core._samples import Timeline
from ._recording import Recording

# Epochs of one recording seldom differ this much in the size of all their channels.
_UNLIKE = 8.0


def find_runs(
    recordings: list[Recording], as_runs: bool | None, plain: bool
) -> tuple[np.ndarray | None, bool]:
    """Return each sample's run, or None for one; and whether parts were guessed epochs.

    ``plain`` says that the input is a list of arrays.
    """
    if as_runs is False or (
        len(recordings) == 1 and recordings[0].parts is None and not as_runs
    ):
        return None, False
    parts, n_parts = [], 0
    for recording in recordings:
        own = np.unique(recording.spread(recording.parts), return_inverse=True)[1]
        if as_runs and len(recordings) == 1 and not own.any():
            own = np.arange(len(recording.lengths)).repeat(recording.lengths)
        parts.append(own + n_parts)
        n_parts += int(own.max()) + 1
    if n_parts == 1:
        return None, False
    run = np.concatenate(parts)
    if as_runs or any(recording.parts_are_runs for recording in recordings):
        return run, False
    sizes, sfreq = np.bincount(run), recordings[0].sfreq
    if sfreq is None:
        epochs = plain and n_parts >= constants.ARRAYS_FOR_EPOCHS and not np.ptp(sizes)
    else:
        epochs = (
            n_parts >= constants.ITEMS_FOR_EPOCHS
            and sizes.max() - 1 <= constants.LONGEST_EPOCH * sfreq
        )
    return (None, True) if epochs else (run, False)


def warn_of_unlike_epochs(values: np.ndarray, timeline: Timeline) -> None:
    """Warn if standardised blocks that were guessed to be epochs look like runs."""
    counts = timeline.block_sums(timeline.valid)
    some = values[:: -(-len(values) // 16)]
    some, full = some[some.any(axis=1)], counts >= 50
    if full.sum() < 2 or not len(some):
        return
    means = timeline.block_sums(some)[:, full] / counts[full]
    variances = timeline.block_sums(some**2)[:, full] / counts[full] - means**2
    sizes, levels = np.median(variances, axis=0), np.median(means.var(axis=1))
    if sizes.max() > _UNLIKE**2 * sizes.min() or levels > 0.4:
        warn(
            f"The {len(counts)} items were taken for epochs of one recording, but "
            "their levels or units differ as those of runs do. Pass as_runs=True to "
            "give each its own mean and scale, or as_runs=False if they are epochs.",
            InputWarning,
        )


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
) -> tuple[np.ndarray, dict[int, list[int]]]:
    """Standardise in place. Return the scales, and the runs that some channels lack.

    Such a channel is set to 0 throughout, and gets the scale 0.
    """
    if timeline.run is None:
        return standardize(values, timeline.valid), {}
    scales, counts, numbers = [], [], []
    for number, run in enumerate(timeline.runs()):
        own, valid = values[:, run], timeline.valid[run]
        scale = standardize(own, valid)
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
    return pooled * ~flat.any(axis=1), lacking
