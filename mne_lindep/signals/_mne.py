"""Reading Raw and Epochs."""

from typing import Any

import mne
import numpy as np

from ._recording import Recording


def _blank(info: mne.Info, data: np.ndarray) -> mne.EvokedArray:
    """Wrap a matrix, so that MNE's public methods can be asked about the channels."""
    return mne.EvokedArray(data, info.copy(), verbose="error")


def _projector(info: mne.Info, picks: list[int]) -> tuple[np.ndarray | None, list[int]]:
    """Return the pending projection's rows for the picks, and the channels it needs.

    It must see all its channels: an average reference applied after picking is
    another reference.
    """
    if all(projector["active"] for projector in info["projs"]):
        return None, picks
    matrix = _blank(info, np.eye(info["nchan"])).apply_proj(verbose="error").data[picks]
    needed = np.flatnonzero(np.abs(matrix).max(axis=0) > 1e-12)
    return matrix[:, needed], needed.tolist()


def _joins(raw: mne.io.BaseRaw, reject_by_annotation: bool) -> tuple[int, ...]:
    """Return the samples where recordings were joined, which no mask reveals."""
    annotations = raw.annotations
    onsets = annotations.onset - raw.first_time
    starts = raw.time_as_index(onsets, use_rounding=True)
    stops = raw.time_as_index(onsets + annotations.duration, use_rounding=True)
    found = set()
    for start, stop, text in zip(starts, stops, annotations.description, strict=True):
        text = text.lower()
        instant = reject_by_annotation and text.startswith("bad") and start == stop
        if instant or text.startswith(("edge", "bad boundary", "boundary")):
            found.add(int(start))
    return tuple(sorted(join for join in found if 0 < join < raw.n_times))


def _censor_annotated(data: np.ndarray, epochs: mne.BaseEpochs) -> None:
    """Make the bad stretches NaN that the epochs were allowed to keep."""
    sfreq = epochs.info["sfreq"]
    for epoch, annotations in zip(
        data, epochs.get_annotations_per_epoch(), strict=True
    ):
        for onset, duration, text, *_ in annotations:
            start = round((onset - epochs.tmin) * sfreq)
            stop = round((onset + duration - epochs.tmin) * sfreq)
            if text.lower().startswith("bad"):
                # A join has no duration, and costs one sample.
                epoch[:, max(start, 0) : max(stop + (0 < start == stop), 0)] = np.nan


def read_mne(inst: Any, picks: Any, reject_by_annotation: bool) -> Recording:
    """Read the picked channels, with pending projectors applied."""
    info = inst.info
    try:
        chosen = _blank(info, np.zeros((info["nchan"], 1)))
        names = chosen.pick("data" if picks is None else picks, exclude="bads").ch_names
    except (ValueError, IndexError) as error:
        raise ValueError(
            f"picks={picks!r} does not select channels of this recording ({error}). "
            "Name channels or channel types that it has, such as picks='misc'."
        ) from error
    projector, needed = _projector(
        info, [info["ch_names"].index(name) for name in names]
    )
    joins: tuple[int, ...] = ()
    if isinstance(inst, mne.BaseEpochs):
        # Loading drops bad epochs, which must not happen to the caller's object.
        epochs = inst if inst.preload else inst.copy()
        data = epochs.get_data(needed, copy=True, verbose="error")
        if reject_by_annotation and epochs.annotations:
            _censor_annotated(data, epochs)
    else:
        reject = "NaN" if reject_by_annotation else None
        data = inst.get_data(needed, reject_by_annotation=reject, verbose="error")[None]
        joins = _joins(inst, reject_by_annotation)
    return Recording(
        data if projector is None else projector @ data,
        list(names),
        float(info["sfreq"]),
        float(inst.times[0]),
        joins,
        passband=(float(info["highpass"]), float(info["lowpass"])),
    )
