"""Prewhitening, for comparison with the corrected tests."""

import warnings
from collections.abc import Sequence
from itertools import product
from typing import Any

import numpy as np
import xarray as xr
from scipy import signal

from .._validation import check_integer, check_option
from .._warnings import LindepWarning, warn
from ..linear import _burg as burg
from ..linear._samples import Samples
from ..signals._labelled import SAMPLE_UNITS
from ..signals._recording import locate
from ..signals._signals import get_signals
from ..var._order import default_cap
from ._estimator import check_counts

Filter = tuple[np.ndarray, np.ndarray]


def _ar_filter(one: Samples, order: Any, max_order: int | None) -> Filter:
    if isinstance(order, str):
        check_option(
            "order", order, ["auto", "burg", "aic"], ", or an integer, for model='ar'"
        )
        cap = max_order or default_cap(one, 1, "burg")
        reflections = burg.burg(one.data, one.timeline, cap)
        choose = burg.akaike_orders if order == "aic" else burg.first_insignificant_lag
        reflections = reflections[:, : choose(reflections, one.timeline)[0]]
    else:
        check_counts(one, 1, check_integer("order", order))
        reflections = burg.burg(one.data, one.timeline, order)
    return burg.whitening_filters(reflections)[0], np.ones(1)


def _arma_filter(one: Samples, order: Any, max_order: int | None) -> Filter:
    try:
        from statsmodels.tsa.arima.model import ARIMA
    except ImportError as error:
        raise ImportError(
            "model='arma' needs statsmodels. Run: pip install statsmodels"
        ) from error
    if isinstance(order, str):
        check_option(
            "order", order, ["auto", "bic"], ", or a pair (p, q), for model='arma'"
        )
        orders = list(product(range(1, (max_order or 5) + 1), repeat=2))
    elif np.shape(order) == (2,):
        orders = [tuple(check_integer("order", n, 0) for n in order)]
    else:
        raise ValueError(
            f"order must be a pair (p, q) for model='arma'; got {order!r}."
        )
    # The Kalman filter takes NaN as missing, so a stretch of them parts the epochs.
    joins = np.cumsum(one.timeline.lengths)[:-1].repeat(50)
    series = np.insert(np.where(one.timeline.valid, one.data[0], np.nan), joins, np.nan)
    with warnings.catch_warnings():
        warnings.simplefilter(
            "ignore"
        )  # about starting values; convergence is checked below
        fits = [ARIMA(series, order=(p, 0, q), trend="n").fit() for p, q in orders]
    best = min(fits, key=lambda fit: fit.bic)
    if not best.mle_retvals["converged"]:
        warn(
            "An ARMA fit did not converge, so its residuals may not be white. Lower "
            "the order.",
            LindepWarning,
        )
    return best.polynomial_ar, best.polynomial_ma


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
) -> xr.DataArray | list[xr.DataArray]:
    """Filter out the autocorrelation that a model of a signal predicts.

    This is the textbook remedy, which Cliff et al. (2021, Section VIII) compare with
    their test. It does not make uncorrected tests valid on filtered data, and the
    corrected tests do not need it.

    Parameters
    ----------
    data : Raw | Epochs | DataArray | DataFrame | ndarray | list
        The signals. An array is ``([n_epochs,] n_nodes, n_times)``; a list holds runs
        or epochs of one process. See :ref:`inputs`.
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
    picks : str | list | slice | None
        The channels, as in MNE. The default is the good data channels.
    tmin, tmax : float | None
        The first and the last time to use, in seconds.
    reject_by_annotation : bool
        Whether to leave out the stretches that are annotated as bad.
    names : list of str | None
        The nodes' names, for data that carry none.
    sfreq : float | None
        The sampling rate in Hz, for data that carry none.

    Returns
    -------
    residuals : xarray.DataArray | list of xarray.DataArray
        With dimensions ``(["epoch",] "node", "time")``, or a list of runs if they
        differ in length. Censored samples, and those that the filter needs to start,
        are NaN; every measure skips them.
    """
    check_option("model", model, ["ar", "arma"])
    max_order = None if max_order is None else check_integer("max_order", max_order)
    signals = get_signals(
        data,
        picks=picks,
        tmin=tmin,
        tmax=tmax,
        reject_by_annotation=reject_by_annotation,
        names=names,
        sfreq=sfreq,
    )
    samples, timeline = signals.samples, signals.samples.timeline
    live = np.flatnonzero(signals.scales)
    models = (
        live if reference is None else locate(reference, signals.names, "reference")[:1]
    )
    if not len(live) or not signals.scales[models].all():
        raise ValueError(
            "The signal to model is flat. Choose another reference, or other picks."
        )
    fit = _ar_filter if model == "ar" else _arma_filter
    filters = [
        fit(samples.with_data(samples.data[[i]]), order, max_order) for i in models
    ]
    out = np.zeros_like(samples.data)
    for index in timeline.segment_indices():
        for k, i in enumerate(live):
            out[i, index] = signals.scales[i] * signal.lfilter(
                *filters[k % len(filters)], samples.data[i, index]
            )
    out[:, timeline.history < max(len(taps) for taps, _ in filters) - 1] = np.nan

    runs = []
    for block in np.split(out, np.cumsum(timeline.lengths)[:-1], axis=1):
        times = signals.start + np.arange(block.shape[1]) / (signals.sfreq or 1)
        time = ("time", times, {"units": "s" if signals.sfreq else SAMPLE_UNITS})
        runs.append(
            xr.DataArray(block, {"node": signals.names, "time": time}, ("node", "time"))
        )
    if len(runs) == 1:
        return runs[0]
    return xr.concat(runs, "epoch") if timeline.has_equal_blocks else runs
