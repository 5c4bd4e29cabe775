"""The option ``removed``, and how it travels with a DataArray's time coordinate."""

from collections.abc import Mapping
from os import PathLike
from typing import Any

import numpy as np
from scipy import fft, linalg, ndimage

from .._validation import as_real, check_integer
from .._warnings import inform
from ._recording import Removed
from ._runs import standardize

# What nilearn's maskers regress out with ``high_variance_confounds=True``.
_HIGH_VARIANCE = 5


def _as_table(removed: Any, lengths: list[int]) -> np.ndarray:
    try:
        table = as_real(removed)
    except (TypeError, ValueError) as error:
        raise TypeError(
            "removed must be the number of confounds that were regressed out, or their "
            f"table of numbers with time in rows ({error})."
        ) from error
    if table.ndim not in (1, 2) or not lengths[0] <= len(table) <= lengths[-1]:
        raise ValueError(
            f"removed must have one row for each of the run's {lengths[0]} volumes; "
            f"got shape {table.shape}. Time goes in rows. A count such as removed=36 "
            "will do."
        )
    # The first row of a derivative is empty.
    return np.where(np.isfinite(table), table, 0).reshape(len(table), -1)


def declare_removed(
    removed: Any, masker: Any, volumes: np.ndarray, is_scrubbed: bool
) -> tuple[dict[str, Any], np.ndarray]:
    """Return the time coordinate's attrs, and which of some kept volumes still count.

    A confound that is 0 but for one volume has blanked that volume. If the run
    ``is_scrubbed``, it may have gone on after the last of the volumes.
    """
    known = _HIGH_VARIANCE * bool(getattr(masker, "high_variance_confounds", False))
    kept, span = np.ones(len(volumes), bool), int(np.ptp(volumes)) + 1
    if removed is None:
        told = {"n_removed": known, "n_cleaned": span, "removed_in_part": 1}
        return told if known else {}, kept
    attrs: dict[str, Any] = {"n_cleaned": span}
    if np.ndim(removed) == 0 and not isinstance(removed, str | PathLike):
        count = check_integer("removed", removed, 0)
    else:
        table = _as_table(removed, [len(volumes), 2 * volumes[-1] + 2])
        if len(table) != len(volumes):
            if len(table) <= volumes[-1] or (
                len(volumes) > volumes[-1] and not is_scrubbed
            ):
                _as_table(removed, [volumes[-1] + 1])
            table = table[volumes]
        spikes = np.count_nonzero(table, axis=0) == 1
        kept &= ~table[:, spikes].any(axis=1)
        if not kept.all():
            attrs["n_spikes"] = int(np.sum(~kept))
        series = np.zeros((np.sum(~spikes), span))
        series[:, volumes - volumes[0]] = table[:, ~spikes].T
        standardize(series, np.isin(np.arange(span), volumes[kept] - volumes[0]))
        basis = linalg.orth(series.T, rcond=1e-9).T
        if count := len(basis):
            leverage = np.square(fft.dct(basis, norm="ortho")).sum(axis=0)
            attrs["removed_leverage"] = ndimage.uniform_filter1d(leverage, 5)
    if count + known >= kept.sum() - 2:
        raise ValueError(
            f"removed comes to {count + known} confounds, which would leave nothing of "
            f"{kept.sum()} volumes. Count the regressors of one run, without those of "
            "a filter."
        )
    return attrs | {"n_removed": count + known}, kept


def with_earlier(told: dict[str, Any], earlier: Mapping[str, Any]) -> dict[str, Any]:
    """Join two declarations. Equal counts are one cleaning, and unequal ones add up."""
    counts = [one.get("n_removed", 0) for one in (earlier, told)]
    joined = {key: value for key, value in earlier.items() if key != "units"} | told
    if "n_removed" in earlier and "n_removed" in told:
        joined["n_cleaned"] = min(earlier["n_cleaned"], told["n_cleaned"])
        if counts[0] != counts[1]:
            inform(f"Adding {counts[1]} removed confounds to {counts[0]} earlier ones.")
            joined["n_removed"] = sum(counts)
    if "n_removed" in told and "removed_in_part" not in told:
        joined.pop("removed_in_part", None)
    return joined


def read_removed(attrs: Mapping[str, Any]) -> Removed | None:
    """Undo `declare_removed`."""
    if "n_removed" not in attrs:
        return None
    counts = int(attrs["n_removed"]), int(attrs["n_cleaned"])
    return Removed(
        *counts,
        attrs.get("removed_leverage"),
        "removed_in_part" not in attrs,
        int(attrs.get("n_spikes", 0)),
    )
