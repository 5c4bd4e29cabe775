"""The path of a measure that gives one value per channel, not an edge."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from .._limits import check_memory
from .._warnings import UndefinedEdgeWarning, inform, listing, warn
from ..checks._screening import find_unusable
from ..estimators._base import check_counts
from ..estimators._own_past import own_regressions, partial_autocorrelations
from ..results._attrs import to_json
from ..signals._signals import Signals


def analyse_channels(
    signals: Signals, kernel: Callable[..., np.ndarray], order: int, test: str
) -> xr.Dataset:
    """Apply a kernel to each usable channel's regression on its own lags."""
    check_counts(signals.samples, 1, order)
    n_rows = len(signals.samples.timeline.rows(order))
    check_memory(
        64 * (order + 1) * n_rows,
        f"{order} lags of {n_rows} samples",
        "Use fewer lags.",
    )
    usable = np.flatnonzero(~find_unusable(signals, lagged=True))
    inform(*signals.reasons)
    signals = replace(signals, samples=signals.samples.once())
    coords: dict[str, Any] = {"node": signals.names}
    if kernel is partial_autocorrelations:
        coords["lag"] = np.arange(1, order + 1)
    columns, collinear = np.full((3, *map(len, coords.values())), np.nan), []
    regressions = own_regressions(signals.pick(usable).samples, order)
    for i, (regression, bartlett) in zip(usable, regressions, strict=True):
        if regression.defined[0]:
            columns[:, i] = kernel(regression, bartlett, test)
        else:
            collinear.append(signals.names[i])
    if collinear:
        warn(
            f"{listing(collinear)} are NaN, because their past values are collinear. "
            "Lower the order.",
            UndefinedEdgeWarning,
        )
    if np.any(np.isnan(columns[1]) & ~np.isnan(columns[0])):
        warn(
            "Some p-values are NaN: no effective degrees of freedom are left. Lower "
            "the order.",
            UndefinedEdgeWarning,
        )
    for doubt in signals.doubts if test == "corrected" else ():
        if doubt.scope != "mean":
            columns[1] = np.nan
            doubt.announce()
    attrs = {"test": test, "cleaning": to_json(signals.cleaning.sentences)}
    variables = zip(("value", "pvalue", "dof"), columns, strict=True)
    return xr.Dataset({k: (list(coords), v) for k, v in variables}, coords, attrs)
