"""From a user's object, or a list of them, to recordings with the same channels."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from os import PathLike
from typing import Any

import mne
import numpy as np
import pandas as pd
import xarray as xr

from .._limits import check_limit
from .._warnings import listing
from ._earlier import EarlierCleaning, inspect_cleaning
from ._labelled import check_bases, read_data_array, read_data_frame
from ._mne import read_mne
from ._names import check_unique, locate
from ._orientation import refuse_matrix, runs_down_columns
from ._recording import Reading, Recording

_USE_REGION_SIGNALS = "mne_lindep.region_signals(values, names=..., t_r=...)"
_USE_LABEL_SIGNALS = "mne_lindep.label_signals(stcs, labels, src)"


def list_items(data: Any) -> list:
    """Return the runs or epochs of the input."""
    single = (mne.io.BaseRaw, mne.BaseEpochs, np.ndarray, xr.DataArray, pd.DataFrame)
    if isinstance(data, single):
        return [data]
    items = [data]
    # MNE's other containers can be iterated too, over arrays that are no time series.
    is_whole = isinstance(data, str | bytes | Mapping) or hasattr(data, "info")
    if isinstance(data, Iterable) and not is_whole:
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
            if hasattr(item, "freqs"):
                hint = " Pass the signals that it came from, with bands or freqs."
            if hasattr(item, "vertices"):
                hint = f" For source estimates, use {_USE_LABEL_SIGNALS}."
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
    # Epochs can well have more channels than samples, so allow them more.
    too_wide = n_nodes > n_times * (1 if array.ndim == 2 else min(len(array), 10))
    if too_wide if names is None else len(names) == n_times != n_nodes:
        raise ValueError(
            f"An array of shape {array.shape} would be {n_nodes} nodes of {n_times} "
            "samples: time is its last axis, as in MNE. For nilearn's (n_times, "
            f"n_regions), use {_USE_REGION_SIGNALS}, or transpose. If the shape is "
            "right, pass one name for each node."
        )
    if (
        names is None
        and array.ndim == 2
        and array.dtype.kind in "iuf"
        and runs_down_columns(array)
    ):
        raise ValueError(
            f"An array of shape {array.shape} would be {n_nodes} nodes of {n_times} "
            "samples, but time seems to run down its columns. For nilearn's (n_times, "
            f"n_regions), use {_USE_REGION_SIGNALS}. If the shape is right, pass one "
            "name for each node."
        )
    data = np.asarray(array) if array.ndim == 3 else np.asarray(array)[None]
    return Recording(data, np.arange(n_times, dtype=float))


def _read(item: Any, reading: Reading, names: list[str] | None) -> Recording:
    """Read one object, and give it the names and the rate that it lacks."""
    sfreq = reading.sfreq
    if isinstance(item, np.ndarray):
        recording = _read_array(item, names)
    elif isinstance(item, xr.DataArray):
        recording = read_data_array(item, sfreq)
    elif isinstance(item, pd.DataFrame):
        recording = read_data_frame(item, sfreq)
    else:
        recording = read_mne(item, reading)
    data = recording.data
    if data.dtype.kind not in "biuf":
        raise TypeError(f"data must hold real numbers; got dtype {data.dtype}.")
    if not data.size:
        raise ValueError(
            f"data holds no samples (shape {data.shape}). Were all epochs dropped?"
        )

    if len(data) == 1:
        refuse_matrix(data[0])
    check_limit("nodes", data.shape[1], "data")
    numbered = [str(i) for i in range(data.shape[1])]
    if names is not None and len(names) != len(numbered):
        raise ValueError(
            f"Got {len(names)} names for {len(numbered)} nodes. Give one name per "
            "node, without the background; mne_lindep.region_signals(values, "
            "masker=masker) takes the right ones from a nilearn masker."
        )
    if names is not None and recording.names not in (None, names, numbered):
        raise ValueError(
            "names is for data that carry none, and these have their own. Leave it out."
        )
    labels = names or recording.names or numbered
    check_unique(labels)
    times = recording.times
    if sfreq is not None and recording.sfreq is None:
        times = times / sfreq
    elif sfreq is not None and not np.isclose(sfreq, recording.sfreq or 0, rtol=1e-4):
        raise ValueError(
            f"sfreq={sfreq:g} contradicts the data's own rate of {recording.sfreq:g} "
            "Hz. Leave it out, or put the time coordinate in seconds."
        )
    return replace(recording, names=labels, sfreq=sfreq or recording.sfreq, times=times)


def _select(recording: Recording, reading: Reading) -> Recording:
    """Pick and crop."""
    labels, picks = recording.names or [], reading.picks
    if picks is not None:
        chosen = np.arange(len(labels))[picks] if isinstance(picks, slice) else picks
        chosen = locate(chosen, labels, "picks")
        labels = [labels[i] for i in chosen]
        check_unique(labels, "picks")
        recording = replace(recording, data=recording.data[:, chosen], names=labels)
    return recording.crop(reading.tmin, reading.tmax)


def _match(recording: Recording, first: Recording) -> Recording:
    """Put a run's channels in the first one's order."""
    assert recording.names is not None and first.names is not None
    if not np.isclose(recording.sfreq or 0, first.sfreq or 0, rtol=1e-4, atol=0):
        raise ValueError(
            f"All runs need the same sampling rate; got {first.sfreq} and "
            f"{recording.sfreq}. Resample them to one rate."
        )
    check_bases(first.bases, recording.bases)
    if recording.names == first.names:
        return recording
    if differing := sorted(set(recording.names) ^ set(first.names)):
        raise ValueError(
            f"All runs need the same nodes, but some lack {listing(differing)}. Use "
            f"picks for those in common, or {_USE_REGION_SIGNALS} if time is in rows."
        )
    order = locate(first.names, recording.names, "data")
    return replace(recording, data=recording.data[:, order], names=first.names)


def _refuse_vectors(items: list, names: list[str] | None) -> None:
    """Refuse label time courses of vector estimates, (n_labels, 3, n_times) each."""
    first = items[0]
    if not isinstance(first, np.ndarray) or first.ndim != 3 or first.shape[1] != 3:
        return
    alike = len(items) > 1 and all(np.shape(item) == first.shape for item in items)
    if alike if names is None else len(names) == len(first) != 3:
        raise ValueError(
            f"Arrays of shape {first.shape} look like the label time courses of vector "
            f"estimates, with three orientations. Use {_USE_LABEL_SIGNALS} on the "
            "estimates. If they are epochs of three nodes, pass three names."
        )


def _in_safe_units(recordings: list[Recording]) -> list[Recording]:
    """Divide by a power of two the channels whose squares a float could not hold."""
    first = recordings[0]
    some = first.data[:4, :, :: first.data.shape[-1] // 64 + 1].astype(float)
    exponents = np.frexp(
        np.abs(np.nan_to_num(some, posinf=0, neginf=0)).max(axis=(0, 2))
    )[1]
    extreme = np.flatnonzero(abs(exponents) > 200)
    if not (
        units := {(first.names or [])[i]: 2.0 ** (exponents[i] - 1) for i in extreme}
    ):
        return recordings
    return [
        replace(
            one,
            data=one.data / np.c_[[units.get(k, 1) for k in one.names or []]],
            units=units,
        )
        for one in recordings
    ]


def read_items(
    items: list, reading: Reading
) -> tuple[list[Recording], EarlierCleaning]:
    """Read each object, with the channels in the first one's order."""
    names = reading.names
    labels = None if names is None else [str(getattr(n, "name", n)) for n in names]
    _refuse_vectors(items, labels)
    recordings = _in_safe_units([_read(item, reading, labels) for item in items])
    # MNE's objects were picked and cropped as they were read.
    is_mne = [isinstance(item, mne.io.BaseRaw | mne.BaseEpochs) for item in items]
    cleaning = EarlierCleaning()
    if not any(is_mne):
        recordings, cleaning = inspect_cleaning(
            recordings, reading.confounds is not None
        )
    recordings = [
        recording if done else _select(recording, reading)
        for recording, done in zip(recordings, is_mne, strict=True)
    ]
    return [_match(recording, recordings[0]) for recording in recordings], cleaning
