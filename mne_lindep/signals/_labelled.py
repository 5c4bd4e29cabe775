"""Reading DataArrays and DataFrames, whose time coordinate may jump."""

import numpy as np
import pandas as pd
import xarray as xr

from .._warnings import listing
from ._recording import Recording

TIME_DIMS = ("time", "times")
EPOCH_DIMS = ("epoch", "epochs", "trial", "run")
# Marks a time coordinate that counts samples, because the rate is unknown.
SAMPLE_UNITS = "samples"
_UNITS_A_SECOND = {"ms": 1e3, "milliseconds": 1e3, "min": 1 / 60, "minutes": 1 / 60}


def _seconds(times: np.ndarray) -> np.ndarray:
    if times.dtype.kind == "M":
        times = times - times[0]
    if times.dtype.kind == "m":
        return times / np.timedelta64(1, "s")
    if times.dtype.kind not in "iuf" or not np.isfinite(times).all():
        raise ValueError(
            "The time coordinate must hold finite numbers of seconds, or time stamps; "
            f"got {listing(list(times), 3)}. Replace or drop it."
        )
    return times.astype(float)


def _on_even_axis(
    data: np.ndarray, names: list[str] | None, times: np.ndarray, has_rate: bool
) -> Recording:
    """Put samples where their times say, and censor the places between them."""
    steps = np.diff(times)
    if not len(steps):
        return Recording(data, names)
    forward = steps[steps > 0]
    if 2 * len(forward) <= len(steps):
        raise ValueError("The time coordinate must increase. Sort the data by time.")
    step = np.quantile(forward, 0.1, method="lower")
    step = forward[np.abs(forward / step - 1) < 0.25].mean()
    counts = np.rint(steps / step)
    on_grid = (np.abs(steps / step - counts) < 0.2) & (counts >= 1)
    if np.mean(~on_grid) > 0.1 or np.any((steps >= 0) & (steps < 0.75 * step)):
        raise ValueError(
            "The time coordinate is not evenly sampled: its steps run from "
            f"{steps.min():g} to {steps.max():g}. Resample the data to a regular grid."
        )
    # A clock that starts again, or leaves the grid or the recording, is a new run.
    joined = ~on_grid | (counts > len(times))
    places = np.append(0, np.cumsum(np.where(joined, 1, counts))).astype(int)
    rows = np.full(places[-1] + 1, -1)
    rows[places] = np.arange(len(times))
    if len(rows) > len(times):
        data = np.where(rows >= 0, data[..., rows], np.nan)
    sfreq = float(f"{1 / step:.12g}") if has_rate else None
    joins = tuple(places[1:][joined].tolist())
    return Recording(data, names, sfreq, float(times[0]), joins, rows, len(times))


def read_data_array(array: xr.DataArray) -> Recording:
    """Read an array whose dimensions are told apart by name."""
    times = [dim for dim in array.dims if dim in TIME_DIMS]
    epochs = [dim for dim in array.dims if dim in EPOCH_DIMS]
    nodes = [dim for dim in array.dims if dim not in times + epochs]
    if len(times) != 1 or len(epochs) > 1 or len(nodes) != 1:
        raise ValueError(
            f"A DataArray needs one dimension named {' or '.join(TIME_DIMS)}, one of "
            f"nodes, and at most one named {', '.join(EPOCH_DIMS)}; got {array.dims}. "
            "Rename them with DataArray.rename."
        )
    data = array.transpose(*epochs, *nodes, *times).values
    data = data if epochs else data[None]
    names = (
        [str(n) for n in array[nodes[0]].values] if nodes[0] in array.coords else None
    )
    if times[0] not in array.coords:
        return Recording(data, names)
    axis = array[times[0]]
    units = axis.attrs.get("units", "s")
    seconds = _seconds(axis.values) / _UNITS_A_SECOND.get(units, 1)
    return _on_even_axis(data, names, seconds, units != SAMPLE_UNITS)


def read_data_frame(frame: pd.DataFrame) -> Recording:
    """Read a table with time in rows. Rows missing from its index are gaps."""
    for name in TIME_DIMS:
        if name in frame.columns:
            frame = frame.set_index(name)
    text = [
        name
        for name, kind in frame.dtypes.items()
        if not pd.api.types.is_numeric_dtype(kind)
    ]
    if text:
        raise TypeError(
            f"The columns {listing(text)} are not numeric. Drop or convert them."
        )
    data = frame.to_numpy(float, na_value=np.nan).T[None]
    names = [str(name) for name in frame.columns]
    index = frame.index.to_numpy()
    if index.dtype.kind not in "iufmM":
        return Recording(data, names)
    has_rate = index.dtype.kind not in "iu" or frame.index.name in TIME_DIMS
    return _on_even_axis(data, names, _seconds(index), has_rate)
