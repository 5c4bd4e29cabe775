"""Prewhitening, for comparison with the corrected tests."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from .._docs import fill_doc
from .._validation import check_integer, check_option
from .._warnings import inform
from ..analysis._call import read
from ..estimators._whitening import whiten
from ..signals._names import locate
from ..signals._recording import Reading


@fill_doc
def prewhiten(
    data: Any,
    *,
    model: str = "ar",
    order: int | tuple[int, int] | str = "auto",
    max_order: int | None = None,
    reference: str | int | None = None,
    picks: Any = None,
    tmin: float | None = None,
    tmax: float | None = None,
    reject_by_annotation: bool = True,
    names: Sequence[str] | None = None,
    sfreq: float | None = None,
    clean: bool = True,
    as_runs: bool | None = None,
) -> xr.DataArray | list[xr.DataArray]:
    """Filter out the autocorrelation that a model of a signal predicts.

    This is the textbook remedy, which Cliff et al. (2021, Section VIII) compare with
    their test. It does not make uncorrected tests valid on filtered data, and the
    corrected tests do not need it.

    Parameters
    ----------
    model : {"ar", "arma"}
        Burg's autoregression, or statsmodels' ARMA model (the ``arma`` extra).
    order : int | tuple of int | str
        For ``"ar"``: an integer, ``"burg"`` (which ``"auto"`` means) or ``"aic"``. For
        ``"arma"``: a pair ``(p, q)``, or ``"bic"`` (which ``"auto"`` means).
    max_order : int | None
        The largest order that a rule tries: by default up to 200 for ``"ar"``, and 5
        for ``"arma"``.
    reference : str | int | None
        The channel whose filter is applied to all, as in the paper; that leaves
        coherency and Granger causality as they are. By default each gets its own.

    Returns
    -------
    residuals : xarray.DataArray | list of xarray.DataArray
        With dimensions ``(["epoch",] "node", "time")``, or a list of runs if they
        differ in length. Censored samples, and those that the filter needs to start,
        are NaN; every measure skips them.
    """
    check_option("model", model, ["ar", "arma"])
    max_order = None if max_order is None else check_integer("max_order", max_order)
    reading = Reading(
        picks,
        tmin,
        tmax,
        reject_by_annotation,
        names,
        sfreq,
        clean=clean,
        as_runs=as_runs,
    )
    signals = read(data, reading)
    inform(*signals.reasons)
    live = np.flatnonzero(signals.scales)
    models = (
        live
        if reference is None
        else locate(reference, signals.names, "reference", signals.counted)[:1]
    )
    if not len(live) or not signals.scales[models].all():
        raise ValueError(
            "The signal to model is flat. Choose another reference, or other picks."
        )
    samples = signals.samples
    white = whiten(
        signals.pick(live).samples, samples.data[models], model, order, max_order
    )
    residuals = np.tile(0 * white[0], (len(samples.data), 1))
    residuals[live] = white * signals.scales[live, None]
    return signals.to_xarray(residuals)
