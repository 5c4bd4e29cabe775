"""Lining confounds up with the samples."""

from typing import Any

import numpy as np
import xarray as xr

from ._labelled import EPOCH_DIMS, TIME_DIMS
from ._recording import Recording


def _as_table(confounds: Any) -> np.ndarray:
    """Return shape (n_rows, n_confounds), with epochs one below the other."""
    if isinstance(confounds, xr.DataArray):
        confounds = confounds.transpose(
            *EPOCH_DIMS, *TIME_DIMS, ..., missing_dims="ignore"
        )
    try:
        table = np.asarray(confounds, float)
    except (TypeError, ValueError) as error:
        raise TypeError(
            "confounds must be an array or DataFrame of numbers with time in rows, or "
            f"a list with one for each run ({error})."
        ) from error
    return table.reshape(-1, table.shape[-1] if table.ndim > 1 else 1)


def _n_rows(recording: Recording) -> int:
    return len(recording.data) * (recording.n_rows or recording.data.shape[-1])


def _align(table: np.ndarray, recording: Recording, whole: Recording) -> np.ndarray:
    """Return shape (n_confounds, n_epochs * n_times) for a cropped recording."""
    n_epochs, _, n_times = recording.data.shape
    rows = np.arange(n_times) if recording.rows is None else recording.rows
    if len(table) == _n_rows(recording):
        return (
            table.reshape(n_epochs, -1, table.shape[1])[:, rows]
            .reshape(-1, table.shape[1])
            .T
        )
    # nilearn's confounds keep the volumes that a sample_mask removes.
    first = round(recording.start * (recording.sfreq or 1))
    scrubbed = whole.rows is not None and (whole.start > 0 or whole.rows.min() < 0)
    if (
        scrubbed
        and n_epochs == 1
        and not whole.joins
        and 0 <= first <= len(table) - n_times
    ):
        return table[first : first + n_times].T
    raise ValueError(
        f"confounds must have one row for each of the {_n_rows(recording)} samples; "
        f"got shape {table.shape}. Time goes in rows, so a transpose may be missing."
    )


def read_confounds(
    confounds: Any, cropped: list[Recording], whole: list[Recording]
) -> np.ndarray:
    """Return shape (n_confounds, n_times), on the recordings' joined axis."""
    is_list = isinstance(confounds, list | tuple) and len(whole) > 1
    if is_list and len(confounds) == len(whole):
        tables = [_as_table(item) for item in confounds]
    else:
        ends = np.cumsum([_n_rows(recording) for recording in whole])
        tables = np.split(_as_table(confounds), ends[:-1])
    if len({table.shape[1] for table in tables}) > 1:
        raise ValueError(
            "Every run needs the same confounds; got "
            f"{[table.shape[1] for table in tables]} columns. Fill the missing ones "
            "with 0."
        )
    return np.hstack(
        [_align(*parts) for parts in zip(tables, cropped, whole, strict=True)]
    )
