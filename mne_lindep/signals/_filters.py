"""Giving confounds the filter that a masker gave the signals.

Regressing an unfiltered confound out of filtered signals leaves much of its effect in,
and adds its other frequencies to all regions alike.
"""

import json
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import fft

from .._warnings import Doubt, FilteringWarning, inform
from ..core._samples import Samples
from ._lost import within_passband

# A confound is unfiltered if it has this share of its variance in the stop band: that
# of a known filter, and that which the signals show.
_UNFILTERED, _BROADBAND = 0.01, 0.1


def declare_filter(
    masker: Any, t_r: float | None, volumes: np.ndarray
) -> dict[str, Any]:
    """Return the time coordinate's attrs that record a masker's filter."""
    options = {key: getattr(masker, key, None) for key in ("low_pass", "high_pass")}
    detrend = bool(getattr(masker, "detrend", False))
    if t_r is None or not (detrend or any(options.values())):
        return {}
    more = getattr(masker, "clean_args", None) or getattr(masker, "clean_kwargs", {})
    options |= {key.removeprefix("clean__"): value for key, value in more.items()}
    options |= {"detrend": detrend, "t_r": t_r}
    return {"filter": json.dumps(options, default=float), "filtered_volumes": volumes}


def _fill_gaps(columns: np.ndarray, kept: np.ndarray, n_times: int) -> np.ndarray:
    """Interpolate (n_kept, k) linearly to (n_times, k)."""
    return np.transpose([np.interp(np.arange(n_times), kept, one) for one in columns.T])


def filter_confounds(table: pd.DataFrame, item: Any) -> pd.DataFrame:
    """Filter a run's confounds as its signals were, if a masker has told how."""
    is_array = isinstance(item, xr.DataArray) and "time" in item.coords
    attrs = item["time"].attrs if is_array else {}
    if "filter" not in attrs or not table.shape[1]:
        return table
    from nilearn import signal

    options, volumes = (
        json.loads(attrs["filter"]),
        np.asarray(attrs["filtered_volumes"]),
    )
    if len(table) != len(volumes) and len(table) <= volumes[-1]:
        # The table covers only a part of the run. If that is a mistake, the check of
        # its length refuses it later.
        return table
    rows = np.arange(len(volumes)) if len(table) == len(volumes) else volumes
    table = table.sort_index() if table.index.is_unique else table.copy()
    values = table.to_numpy(copy=True)
    usable = np.flatnonzero(
        np.isfinite(values[rows]).all(axis=0) & (np.ptp(values[rows], axis=0) > 0)
    )
    if not len(usable):
        return table
    n_times = max(len(table), volumes[-1] + 1, attrs.get("n_volumes", 0))
    whole = _fill_gaps(values[rows][:, usable], volumes, n_times)
    if options["low_pass"] or options["high_pass"]:
        # Filtering a confound twice would be as wrong as not filtering it.
        hertz = np.arange(1, n_times) / (2 * n_times * options["t_r"])
        stopped = hertz < (options["high_pass"] or 0) / 2
        stopped |= hertz > 1.5 * (options["low_pass"] or np.inf)
        power = np.square(fft.dct(whole, axis=0)[1:])
        if np.all(power[stopped].sum(axis=0) < _UNFILTERED * power.sum(axis=0)):
            return table
    mask = None if len(volumes) == n_times else volumes
    whole -= whole.mean(axis=0)
    cleaned = signal.clean(whole, sample_mask=mask, **options | {"standardize": None})
    inform("Filtering the confounds as the masker filtered the signals.")
    values[np.ix_(rows, usable)] = cleaned
    return pd.DataFrame(values, table.index, table.columns)


def doubt_unfiltered_confounds(samples: Samples) -> list[Doubt]:
    """Return a doubt if low-passed signals are given unfiltered confounds."""
    for run in samples.timeline.runs():
        valid, own = samples.timeline.valid[run], samples.confounds[:, run]
        # Skip spike regressors, which only remove their own volume.
        own = own[[len(np.unique(one[valid])) > 2 for one in own]]
        # So many confounds leave no test, which has a warning of its own.
        if not 0 < len(own) < 0.75 * valid.sum():
            continue
        whole = _fill_gaps(own[:, valid].T, np.flatnonzero(valid), len(valid)).T
        outside = whole - within_passband(whole, samples.data[:, run], valid)
        shares = np.vecdot(outside, outside) / np.vecdot(whole, whole)
        # A drift that lies wholly outside the passband does no harm either.
        if np.any((shares > _BROADBAND) & (shares < 1 - _UNFILTERED)):
            cause = (
                "The signals are filtered, but the confounds are not. Regressing those "
                "out leaves much of their effect in, and can link all regions."
            )
            remedy = (
                "Pass the masker to region_signals, or filter the confounds as the "
                "signals were, with nilearn.signal.clean."
            )
            return [Doubt(cause, remedy, FilteringWarning, "values")]
    return []
