"""Finding the samples that hold no signal."""

import numpy as np
from scipy import ndimage

from .._warnings import listing
from ..core import _constants as constants
from ..core._samples import Timeline
from ._recording import Recording


def _describe(place: int, recordings: list[Recording]) -> str:
    """Return where a sample of the joined axis is in the input."""
    ends = np.cumsum([recording.size for recording in recordings])
    item = int(np.searchsorted(ends, place, side="right"))
    recording = recordings[item]
    epoch, place = divmod(place - ends[item] + recording.size, len(recording.times))
    place = place if recording.rows is None else recording.rows[place]
    return (
        f"sample {place}"
        + f" of epoch {epoch}" * (len(recording.data) > 1)
        + f" of run {item}" * (len(recordings) > 1)
    )


def find_valid(
    values: np.ndarray, timeline: Timeline, recordings: list[Recording]
) -> np.ndarray:
    """Return the samples that count. Set the others, and empty channels, to 0."""
    valid = np.ones(values.shape[1], bool)
    if np.isfinite(values.sum(axis=1)).all():
        return valid
    for run in timeline.runs():
        own = values[:, run]
        # Empty parcels may be written as zeros, even in censored volumes.
        low, high = np.fmin.reduce(own, axis=1), np.fmax.reduce(own, axis=1)
        live = (low < high) | np.isinf(low)
        valid[run] = ~np.isnan(own).all(axis=0, where=live[:, None])
        own[~live] = 0
        values[:, run] = own
    if not valid.any():
        raise ValueError(
            "No sample is left: the data are NaN, flat or annotated as bad throughout."
        )
    values[:, ~valid] = 0
    if len(faults := np.argwhere(~np.isfinite(values))):
        channel, place = faults[0]
        value, names = values[channel, place], recordings[0].names or []
        raise ValueError(
            f"Channel {names[channel]!r} is {'NaN' if np.isnan(value) else value} at "
            f"{_describe(place, recordings)} ({len(faults)} such values in all). "
            "Interpolate it, leave the channel out, or censor the sample by making it "
            "NaN in all channels."
        )
    return valid


def _stretches(mask: np.ndarray) -> list[tuple[int, int]]:
    """Return the starts and stops of the long stretches in a mask."""
    edges = np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2)
    return edges[edges[:, 1] - edges[:, 0] >= constants.SHORTEST_PADDING - 1].tolist()


def find_padding(values: np.ndarray, timeline: Timeline) -> np.ndarray:
    """Return a mask of the stretches in which all channels stand still.

    They are 0 in all channels together, or step there together, which is a link.
    """
    follows, mask = timeline.history > 0, np.zeros(values.shape[1], bool)
    for run in timeline.runs():
        steps, index = follows[run], np.arange(len(mask))[run]
        if steps.sum() < 2 * constants.SHORTEST_PADDING:
            continue
        motion, n_live = np.zeros(len(steps)), 0
        for series in values[:: -(-len(values) // constants.PADDING_CHANNELS)]:
            squares = np.square(np.diff(series[run], prepend=0)) * steps
            some = squares[steps][:: -(-len(steps) // 5000)]
            if typical := np.quantile(some, constants.USUAL_STEP_QUANTILE):
                motion, n_live = motion + squares / typical, n_live + 1
        exact = steps & (motion == 0)
        at_rest = steps & (motion < constants.PADDING_POWER * n_live)
        found = _stretches(exact) if n_live else []
        n_stray = exact.sum() - sum(b - a for a, b in found)
        if n_stray > constants.MOST_STRAY_REPEATS * steps.sum():
            continue
        ends = np.append(~steps, True)
        is_rare = at_rest.mean() < constants.MOST_MADE_UP
        if is_rare and n_live >= constants.FEWEST_AT_REST:
            found += [(a, b) for a, b in _stretches(at_rest) if ends[a - 1] != ends[b]]
        for start, stop in found:
            mask[index[start - 1 : stop]] = True
    return mask


def describe_padding(mask: np.ndarray, recordings: list[Recording]) -> str:
    """Say that padding is left out."""
    return (
        f"Leaving out {mask.sum()} samples in which all channels are flat, from "
        f"{_describe(int(mask.argmax()), recordings)}; crop them before any filter."
    )


def _vanishing(
    values: np.ndarray, rows: np.ndarray, weights: tuple, share: float
) -> np.ndarray:
    """Return the rows at which a weighted sum of three samples is 0 in all channels.

    That is less than a ``share`` of its usual size. Rounded numbers line up by chance,
    and upsampled signals do so everywhere, so neither counts.
    """
    some, found, hits = rows[:: len(rows) // 2000 + 1], rows, []
    for series in values[:: -(-len(values) // constants.BRIDGE_CHANNELS)]:
        usual, own = (
            abs(sum(w * series[i + k] for k, w in enumerate(weights, -1) if w))
            for i in (some, found)
        )
        if size := np.quantile(usual, constants.USUAL_STEP_QUANTILE):
            found = found[own <= share * size]
            hits.append(usual <= share * size)
        if not len(found):
            return found
    rates = (np.sum(hits, axis=-1) - np.isin(some, found).sum()) / len(some)
    is_sure = (
        len(hits) > 1
        and rates.max() < constants.COARSE_SHARE
        and constants.BRIDGE_ODDS * len(rows) * rates.prod() < len(found)
        and len(found) < constants.MOST_MADE_UP * len(rows)
    )
    return found if is_sure else found[:0]


def find_bridges(values: np.ndarray, timeline: Timeline) -> np.ndarray:
    """Return a mask of the short stretches where all channels are straight lines, or 0.

    That is what is left of an artefact that was bridged or blanked.
    """
    rows, mask = timeline.rows(2) - 1, np.zeros(values.shape[1], bool)
    if len(rows) < constants.SHORTEST_BRIDGE_SEARCH:
        return mask
    straight = _vanishing(values, rows, (1, -2, 1), constants.BRIDGE_MISFIT)
    straight = straight[
        np.isin(straight + 1, straight) | np.isin(straight - 1, straight)
    ]
    found = np.union1d(straight, _vanishing(values, rows, (0, 1, 0), 0))
    if len(found) > constants.MOST_STRAY_BRIDGES:
        mask[found] = True
        mask = ndimage.binary_dilation(mask, iterations=constants.BRIDGE_MARGIN)
    return mask & timeline.valid


def describe_bridges(
    mask: np.ndarray, timeline: Timeline, start: float, sfreq: float | None
) -> str:
    """Say which stretches are left out."""
    edges = np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2)
    onsets = start + timeline.times[edges[:, 0]] / (sfreq or 1)
    ends = onsets + np.diff(edges)[:, 0] / (sfreq or 1)
    spans = [
        *dict.fromkeys(f"{a:.6g} to {b:.6g}" for a, b in zip(onsets, ends, strict=True))
    ]
    return (
        f"All channels are interpolated or blanked in {len(edges)} short stretches, "
        f"as by fix_stim_artifact: {listing(spans, 4)} {'s' if sfreq else 'samples'}."
    )
