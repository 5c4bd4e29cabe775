"""The one place where input is read."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from os import PathLike
from typing import Any

import mne
import numpy as np
import pandas as pd
import xarray as xr

from .._parallel import one_blas_thread
from .._validation import check_memory, check_number
from .._warnings import listing
from ..linear._samples import Samples, Timeline
from ._confounds import read_confounds
from ._labelled import SAMPLE_UNITS, read_data_array, read_data_frame
from ._mne import read_mne
from ._recording import Recording, check_unique, locate

_USE_REGION_SIGNALS = "mne_lindep.region_signals(values, names=..., t_r=...)"


@dataclass(frozen=True)
class Signals:
    """Any input, standardised.

    Attributes
    ----------
    samples : Samples
        The data, with mean 0 and variance 1; all 0 for a flat channel.
    names : list of str
        The channels' names.
    scales : ndarray, shape (n_channels,)
        Their standard deviations in the input's units; 0 if flat.
    sfreq : float | None
        The sampling rate in Hz.
    start : float
        The time of each block's first sample.
    passband : tuple of float | None
        The filter edges in Hz that the input reports.
    """

    samples: Samples
    names: list[str]
    scales: np.ndarray
    sfreq: float | None
    start: float
    passband: tuple[float, float] | None

    def pick(self, channels: np.ndarray) -> "Signals":
        """Return some of the channels."""
        if np.array_equal(channels, np.arange(len(self.names))):
            return self
        return replace(
            self,
            samples=self.samples.with_data(self.samples.data[channels]),
            names=[self.names[i] for i in channels],
            scales=self.scales[channels],
        )

    def decimate(self, factor: int) -> "Signals":
        """Keep every ``factor``-th sample."""
        if factor == 1:
            return self
        sfreq = self.sfreq and self.sfreq / factor
        return replace(self, samples=self.samples.decimate(factor), sfreq=sfreq)

    def to_xarray(self, values: np.ndarray) -> xr.DataArray | list[xr.DataArray]:
        """Label other values on the same axes; a list if blocks differ in length."""
        timeline, runs = self.samples.timeline, []
        for block in np.split(values, np.cumsum(timeline.lengths)[:-1], axis=1):
            times = self.start + np.arange(block.shape[1]) / (self.sfreq or 1)
            time = ("time", times, {"units": "s" if self.sfreq else SAMPLE_UNITS})
            coords = {"node": self.names, "time": time}
            runs.append(xr.DataArray(block, coords, ("node", "time")))
        if len(runs) == 1:
            return runs[0]
        return xr.concat(runs, "epoch") if timeline.has_equal_blocks else runs


@dataclass(frozen=True)
class Reading:
    """The options that say what to read; the measures document them."""

    picks: Any = None
    tmin: float | None = None
    tmax: float | None = None
    reject_by_annotation: bool = True
    names: Sequence[str] | None = None
    sfreq: float | None = None
    confounds: Any = None
    subtract_evoked: bool = False


@one_blas_thread()
def get_signals(data: Any, reading: Reading) -> Signals:
    """Read any supported input into a new array."""
    names, sfreq, confounds = reading.names, reading.sfreq, reading.confounds
    if isinstance(names, str):
        raise TypeError(f"names must be a list of names; got the string {names!r}.")
    labels = None if names is None else [str(getattr(n, "name", n)) for n in names]
    rate = None if sfreq is None else check_number("sfreq", sfreq)
    whole = [
        _read(item, reading.picks, reading.reject_by_annotation, labels, rate)
        for item in _items(data)
    ]
    whole = [_match(recording, whole[0]) for recording in whole]
    recordings = [recording.crop(reading.tmin, reading.tmax) for recording in whole]
    first = recordings[0]
    assert first.names is not None

    n_times = sum(r.data.shape[0] * r.data.shape[2] for r in recordings)
    what = f"Reading {len(first.names)} channels of {n_times} samples"
    check_memory(32 * len(first.names) * n_times, what, "Pick fewer channels, or crop.")
    values = np.empty((len(first.names), n_times))
    lengths: list[int] = []
    end = 0
    for recording in recordings:
        n_epochs, _, length = recording.data.shape
        start, end = end, end + n_epochs * length
        view = values[:, start:end].reshape(len(values), n_epochs, length)
        view[:] = recording.data.swapaxes(0, 1)
        lengths += np.diff([0, *recording.joins, length]).tolist() * n_epochs
    timeline = Timeline(
        _find_valid(values, first.names, recordings),
        np.array(lengths),
        bool(reading.subtract_evoked),
    )

    regressors = values[:0]
    if confounds is not None:
        regressors = np.array(read_confounds(confounds, recordings, whole), order="C")
        _check_confounds(regressors, timeline.valid)
        regressors = regressors[_standardize(regressors, timeline) > 0]
    scales = _standardize(values, timeline)
    return Signals(
        Samples(values, timeline, regressors),
        first.names,
        scales,
        first.sfreq,
        first.start,
        first.passband,
    )


def _items(data: Any) -> list:
    """Return the runs or epochs of the input."""
    single = (mne.io.BaseRaw, mne.BaseEpochs, np.ndarray, xr.DataArray, pd.DataFrame)
    if isinstance(data, single):
        return [data]
    items = [data]
    if isinstance(data, Iterable) and not isinstance(data, str | bytes | Mapping):
        items = list(data)
    if not items:
        raise ValueError(
            "data is empty. A generator can be read only once; use a list."
        )
    for item in items:
        if not isinstance(item, single):
            hint = (
                " Use read_region_signals for a file."
                if isinstance(item, str | PathLike)
                else ""
            )
            raise TypeError(
                "data must be a Raw, Epochs, DataArray, DataFrame or ndarray, or a "
                f"list of these; got {type(item).__name__}.{hint}"
            )
    return items


def _read_array(array: np.ndarray, names: list[str] | None) -> Recording:
    if array.ndim not in (2, 3):
        raise ValueError(
            "An array must have shape (n_nodes, n_times) or (n_epochs, n_nodes, "
            f"n_times); got {array.shape}. Stack single series with numpy.vstack."
        )
    if np.ma.isMaskedArray(array):
        array = np.ma.filled(array.astype(float), np.nan)
    n_nodes, n_times = array.shape[-2:]
    # Epochs may well be shorter than the montage is large.
    too_wide = n_nodes > n_times * (1 if array.ndim == 2 else min(len(array), 10))
    if too_wide if names is None else len(names) == n_times != n_nodes:
        raise ValueError(
            f"An array of shape {array.shape} would be {n_nodes} nodes of {n_times} "
            "samples: time is its last axis, as in MNE. For nilearn's (n_times, "
            f"n_regions), use {_USE_REGION_SIGNALS}, or transpose. If the shape is "
            "right, pass one name for each node."
        )
    return Recording(np.asarray(array) if array.ndim == 3 else np.asarray(array)[None])


def _read(
    item: Any, picks: Any, reject: bool, names: list[str] | None, sfreq: float | None
) -> Recording:
    """Read one object, and give it the names and the rate that it lacks."""
    if isinstance(item, np.ndarray):
        recording = _read_array(item, names)
    elif isinstance(item, xr.DataArray):
        recording = read_data_array(item)
    elif isinstance(item, pd.DataFrame):
        recording = read_data_frame(item)
    else:
        recording, picks = read_mne(item, picks, reject), None
    data = recording.data
    if data.dtype.kind not in "biuf":
        raise TypeError(f"data must hold real numbers; got dtype {data.dtype}.")
    if not data.size:
        raise ValueError(
            f"data holds no samples (shape {data.shape}). Were all epochs dropped?"
        )

    numbered = [str(i) for i in range(data.shape[1])]
    if names is not None and len(names) != len(numbered):
        raise ValueError(
            f"Got {len(names)} names for {len(numbered)} nodes. Give one name a node, "
            "without the background; mne_lindep.region_signals(values, masker=masker) "
            "takes the right ones from a nilearn masker."
        )
    if names is not None and recording.names not in (None, names, numbered):
        raise ValueError(
            "names is for data that carry none, and these have their own. Leave it out."
        )
    labels = names or recording.names or numbered
    check_unique(labels)
    start = recording.start
    if sfreq is not None and recording.sfreq is None:
        start = start / sfreq
    elif sfreq is not None and not np.isclose(sfreq, recording.sfreq or 0, rtol=1e-4):
        raise ValueError(
            f"sfreq={sfreq:g} contradicts the data's own rate of {recording.sfreq:g} "
            "Hz. Leave it out, or put the time coordinate in seconds."
        )
    if picks is not None:
        chosen = np.arange(len(labels))[picks] if isinstance(picks, slice) else picks
        chosen = locate(chosen, labels, "picks")
        data, labels = data[:, chosen], [labels[i] for i in chosen]
        check_unique(labels, "picks")
    return replace(
        recording, data=data, names=labels, sfreq=sfreq or recording.sfreq, start=start
    )


def _match(recording: Recording, first: Recording) -> Recording:
    """Put a run's channels in the first one's order."""
    assert recording.names is not None and first.names is not None
    if not np.isclose(recording.sfreq or 0, first.sfreq or 0, rtol=1e-4, atol=0):
        raise ValueError(
            f"All runs need the same sampling rate; got {first.sfreq} and "
            f"{recording.sfreq}. Resample them to one rate."
        )
    if recording.names == first.names:
        return recording
    if differing := sorted(set(recording.names) ^ set(first.names)):
        raise ValueError(
            f"All runs need the same nodes, but some lack {listing(differing)}. Use "
            f"picks for those in common, or {_USE_REGION_SIGNALS} if time is in rows."
        )
    order = locate(first.names, recording.names, "data")
    return replace(recording, data=recording.data[:, order], names=first.names)


def _find_valid(
    values: np.ndarray, names: list[str], recordings: list[Recording]
) -> np.ndarray:
    """Return the samples that count, and set the others and empty channels to 0."""
    if np.isfinite(values).all():
        return np.ones(values.shape[1], bool)
    missing = np.isnan(values)
    empty = missing.all(axis=1)
    # Empty parcels may be written as zeros, even in censored volumes.
    constant = np.fmax.reduce(values, axis=1) == np.fmin.reduce(values, axis=1)
    constant &= ~np.isinf(values).any(axis=1)
    live = ~(empty | constant)
    valid = ~missing[live].all(axis=0)
    if not valid.any():
        raise ValueError(
            "No sample is left: the data are NaN, flat or annotated as bad throughout."
        )
    values[~live], values[:, ~valid] = 0, 0
    if len(faults := np.argwhere(~np.isfinite(values))):
        channel, place = faults[0]
        value, where = values[channel, place], ""
        for run, recording in enumerate(recordings):
            n_epochs, _, n_times = recording.data.shape
            if place < n_epochs * n_times:
                epoch, place = divmod(place, n_times)
                place = place if recording.rows is None else recording.rows[place]
                where = f" of epoch {epoch}" * (n_epochs > 1) + f" of run {run}" * (
                    len(recordings) > 1
                )
                break
            place -= n_epochs * n_times
        raise ValueError(
            f"Channel {names[channel]!r} is {'NaN' if np.isnan(value) else value} at "
            f"sample {place}{where} ({len(faults)} such values in all). Interpolate "
            "it, leave the channel out, or censor the sample by making it NaN in all "
            "channels."
        )
    return valid


def _check_confounds(confounds: np.ndarray, valid: np.ndarray) -> None:
    confounds[:, ~valid] = 0
    if len(faults := np.argwhere(~np.isfinite(confounds))):
        raise ValueError(
            f"Confound {faults[0, 0]} is NaN or infinite at sample {faults[0, 1]}. "
            "Fill it in (the first row of a derivative is often empty), or censor "
            "the sample."
        )


def _standardize(values: np.ndarray, timeline: Timeline) -> np.ndarray:
    """Standardise in place, and return the scales. Censored samples must be 0."""
    n_valid = timeline.valid.sum()
    means = values.sum(axis=1) / n_valid
    values -= means[:, None]
    values[:, ~timeline.valid] = 0
    floor = 1e-13 * np.abs(means)
    if timeline.evoked_removed:
        if len(timeline.lengths) < 2 or not timeline.has_equal_blocks:
            raise ValueError(
                "subtract_evoked needs two or more epochs of equal length."
            )
        floor += 1e-13 * np.abs(values).max(axis=1)
        valid = timeline.valid.reshape(len(timeline.lengths), -1)
        epochs = values.reshape(len(values), *valid.shape)
        epochs -= (
            epochs.sum(axis=1, keepdims=True) / np.maximum(valid.sum(axis=0), 1) * valid
        )
    scales = np.sqrt(np.vecdot(values, values) / n_valid)
    scales[scales <= floor] = 0
    values /= np.where(scales > 0, scales, np.inf)[:, None]
    return scales
