"""Labelling nilearn's region signals."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from .._validation import check_number
from ._labelled import SAMPLE_UNITS
from ._recording import check_unique


def _kept_volumes(sample_mask: ArrayLike, n_rows: int) -> np.ndarray:
    mask = np.asarray(sample_mask)
    if mask.ndim != 1 or mask.dtype.kind not in "biu" or not mask.size:
        raise TypeError(
            "sample_mask must be the integer indices of the kept volumes, or one "
            f"boolean a volume; got shape {mask.shape} and dtype {mask.dtype}."
        )
    kept = np.flatnonzero(mask) if mask.dtype == bool else mask.astype(int)
    if not len(kept) or kept[0] < 0 or np.any(np.diff(kept) <= 0):
        raise ValueError(
            "sample_mask must keep some volumes, in increasing order and once each. "
            "For a mask of 0 and 1, use sample_mask.astype(bool)."
        )
    fits_all = len(mask) == n_rows if mask.dtype == bool else kept[-1] < n_rows
    if len(kept) != n_rows and not fits_all:
        raise ValueError(
            f"sample_mask keeps {len(kept)} volumes, up to number {kept[-1]}, but "
            f"values has {n_rows} rows. Pass the same mask as to the masker."
        )
    return kept


def _masker_names(masker: Any) -> list:
    try:
        return list(masker.get_feature_names_out())
    except (AttributeError, ValueError) as error:
        raise ValueError(
            "masker must be a fitted nilearn masker that has just produced values. "
            "Call masker.fit_transform(img) first, or pass names."
        ) from error


def region_signals(
    values: ArrayLike,
    *,
    masker: Any = None,
    names: Sequence[str] | None = None,
    t_r: float | None = None,
    sample_mask: ArrayLike | None = None,
) -> xr.DataArray:
    """Label the output of a nilearn masker, so that every measure can read it.

    Parameters
    ----------
    values : array_like, shape (n_times, n_regions)
        The signals, with time in rows.
    masker : nilearn masker | None
        The masker that has just produced ``values``. It gives the names, without the
        background and without regions lost to masking, and ``t_r`` if it has one.
    names : list of str | None
        One name a column. The default is the masker's names, a DataFrame's columns,
        or the columns' numbers.
    t_r : float | None
        The repetition time in seconds. Only frequencies and times need it.
    sample_mask : array_like | None
        The kept volumes, as indices or booleans. ``values`` may hold all volumes, or
        the kept ones only. Maskers hide the gaps, so pass on the mask that they got.

    Returns
    -------
    signals : xarray.DataArray, shape (n_kept, n_regions)
        A copy with dimensions ``("time", "region")``. The time coordinate jumps over
        censored volumes. It is in seconds, or counts volumes without ``t_r``.

    Examples
    --------
    >>> import numpy as np
    >>> import mne_lindep as ld
    >>> signals = ld.region_signals(
    ...     np.ones((3, 2)), names=["V1", "M1"], t_r=2.0, sample_mask=[0, 1, 3]
    ... )
    >>> signals.time.values
    array([0., 2., 6.])
    """
    try:
        array = np.array(values, float)
    except (TypeError, ValueError) as error:
        raise TypeError(
            f"values must be one run's table of numbers ({error})."
        ) from error
    if array.ndim != 2:
        raise ValueError(
            f"values must have shape (n_times, n_regions); got {array.shape}. For "
            "several runs, call region_signals on each and pass the list to a "
            "measure."
        )
    labels: list
    if names is not None:
        labels = list(names)
    elif masker is not None:
        labels = _masker_names(masker)
    else:
        labels = list(
            values.columns
            if isinstance(values, pd.DataFrame)
            else range(array.shape[1])
        )
    labels = [
        name.decode() if isinstance(name, bytes) else str(name) for name in labels
    ]
    if len(labels) != array.shape[1]:
        raise ValueError(
            f"Got {len(labels)} names for the {array.shape[1]} columns of values, "
            "whose shape must be (n_times, n_regions). An atlas's labels include the "
            "background and regions that masking removed: call "
            "region_signals(values, masker=masker) right after a label masker's "
            "transform, or pass one name a column."
        )
    check_unique(labels)

    volumes = np.arange(len(array))
    if sample_mask is not None:
        volumes = _kept_volumes(sample_mask, len(array))
        array = array if len(array) == len(volumes) else array[volumes]
    t_r = getattr(masker, "t_r", None) if t_r is None else t_r
    time: tuple = ("time", volumes, {"units": SAMPLE_UNITS})
    if t_r is not None:
        time = ("time", volumes * check_number("t_r", t_r), {"units": "s"})
    return xr.DataArray(array, {"time": time, "region": labels}, ("time", "region"))
