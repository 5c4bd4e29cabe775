"""The response that the epochs of one event type have in common."""

from dataclasses import replace

import numpy as np

from .._warnings import EvokedResponseWarning, warn
from ..core._graph import split_by
from ..core._samples import Timeline
from ._recording import Recording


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


def epochs_of(timeline: Timeline, blocks: np.ndarray) -> np.ndarray | None:
    """Return the samples of equally long blocks, shape (n_blocks, length)."""
    lengths = timeline.lengths[blocks]
    if len(blocks) < 2 or np.ptp(lengths):
        return None
    return timeline.starts[blocks, None] + np.arange(lengths[0])


def subtract_evoked(
    values: np.ndarray, timeline: Timeline, types: np.ndarray
) -> Timeline:
    """Subtract each type's mean in place, and return the timeline that says so."""
    lone, valid = np.bincount(types)[types] == 1, timeline.valid.copy()
    if lone.any() and types.max():
        outcome = "It is left out" if lone.sum() == 1 else "They count as one type"
        warn(
            f"{lone.sum()} of {len(lone)} epochs are the only ones of their event "
            f"type, so they have no mean to subtract. {outcome}. Merge event types "
            "that respond alike, or pass subtract_evoked='pooled'.",
            EvokedResponseWarning,
        )
        types = np.where(lone, -1, types)
    groups = split_by(types)
    if lone.sum() == 1 < len(groups):
        valid[timeline.block == groups.pop(0)[0]] = False
    for blocks in groups:
        if (index := epochs_of(timeline, blocks)) is None:
            raise ValueError(
                "subtract_evoked needs two or more epochs of equal length."
            )
        counts = np.maximum(valid[index].sum(axis=0), 1)
        for series in values:
            series[index] -= series[index].sum(axis=0) / counts * valid[index]
    return replace(timeline, valid=valid, n_evoked=len(groups))
