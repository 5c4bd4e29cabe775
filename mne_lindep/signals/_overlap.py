"""Finding epochs that hold the same samples of a recording."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..core._samples import Timeline
from ._recording import Recording

# This many second differences in a row identify a stretch of a few channels.
_PATTERN = 6


def _claim_holds(epochs: np.ndarray, onsets: np.ndarray) -> bool:
    """Tell whether epochs overlap as their onsets say. Made-up events do not."""
    order, length = np.argsort(onsets, kind="stable"), epochs.shape[-1]
    shifts = np.rint(np.diff(onsets[order])).astype(int)
    pairs = np.flatnonzero(shifts < length - 1)
    misfit = np.zeros(2)
    for i in pairs[:: len(pairs) // 50 + 1]:
        tail = epochs[:, order[i], shifts[i] :]
        # An epoch from elsewhere shows how alike an evoked response makes them.
        for k, other in enumerate((i + 1, (i + 1 + len(order) // 2) % len(order))):
            misfit[k] += (
                (tail - epochs[:, order[other], : tail.shape[1]]).var(axis=1).sum()
            )
    return bool(misfit[0] < 0.3 * misfit[1])


def _shift(first: np.ndarray, second: np.ndarray) -> int | None:
    """Return by how many samples a block follows another, if it repeats its end.

    They are second differences, so that a baseline or a trend does not matter.
    """
    if min(first.shape[1], second.shape[1]) < 2 * _PATTERN:
        return None
    pattern = first[:, -_PATTERN:]
    slack = 1e-5 * np.abs(pattern).max()
    near = np.flatnonzero(np.abs(second[0, _PATTERN - 1 :] - pattern[0, -1]) < slack)
    windows = sliding_window_view(second, _PATTERN, axis=1)[:, near]
    found = near[np.abs(windows - pattern[:, None]).max(axis=(0, 2), initial=0) < slack]
    if len(found) != 1 or (shift := first.shape[1] - _PATTERN - found[0]) <= 0:
        return None
    # A sum of sines, or a count, may repeat a few samples but not all.
    tail, head = first[:, shift:], second[:, : first.shape[1] - shift]
    known = (tail != 0) & (head != 0)
    same = known.mean() > 0.5 and np.abs(tail - head)[known].max() < 10 * slack
    return int(shift) if same else None


def find_places(
    values: np.ndarray, timeline: Timeline, recordings: list[Recording]
) -> np.ndarray | None:
    """Return where each sample lay in its recording, if some blocks overlap there.

    Epochs say so through their events. Anything else must repeat its samples exactly.
    """
    starts, lengths = timeline.starts, timeline.lengths
    if len(lengths) < 2:
        return None
    some = values[np.flatnonzero(np.ptp(values[:64], axis=1))[:4]]
    if not len(some):
        return None
    onsets, settled, first = 2.0 * starts, np.zeros(len(starts), bool), 0
    for recording in recordings:
        own = slice(first, first := first + len(recording.lengths))
        if recording.onsets is not None and len(recording.onsets) > 1:
            epochs = some[:, starts[own][0] :][:, : recording.size]
            epochs = epochs.reshape(len(some), len(recording.data), -1)
            if _claim_holds(epochs, recording.onsets):
                claimed = recording.onsets - recording.onsets.min()
                onsets[own.stop :] += claimed.max()
                onsets[own], settled[own] = onsets[own.start] + claimed, True
    bends = np.diff(some, 2) * (timeline.history[2:] >= 2)
    blocks = [bends[:, a : a + n - 2] for a, n in zip(starts, lengths, strict=True)]
    overlap = bool(settled.any())
    for i in np.flatnonzero(~settled[1:] & ~settled[:-1]):
        if shift := _shift(blocks[i], blocks[i + 1]):
            onsets[i + 1], overlap = onsets[i] + shift, True
    return onsets[timeline.block] + timeline.position if overlap else None
