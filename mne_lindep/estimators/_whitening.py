"""The filters that whiten a signal, and their use."""

import warnings
from itertools import product
from typing import Any

import numpy as np
from scipy import signal

from .._validation import check_integer, check_option
from .._warnings import LindepWarning, warn
from ..core._samples import Samples
from ..regression import _burg as burg
from ..regression._order_search import default_cap
from ._base import check_counts

Filter = tuple[np.ndarray, np.ndarray]


def _ar_filter(one: Samples, order: Any, max_order: int | None) -> Filter:
    if isinstance(order, str):
        check_option(
            "order", order, ["auto", "burg", "aic"], ", or an integer, for model='ar'"
        )
        cap = min(max_order or default_cap(one, 1, "burg"), one.timeline.history.max())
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
        # statsmodels warns of its starting values. Convergence is checked below.
        warnings.simplefilter("ignore")
        fits = [ARIMA(series, order=(p, 0, q), trend="n").fit() for p, q in orders]
    best = min(fits, key=lambda fit: fit.bic)
    if not best.mle_retvals["converged"]:
        warn(
            "An ARMA fit did not converge, so its residuals may not be white. Lower "
            "the order.",
            LindepWarning,
        )
    return best.polynomial_ar, best.polynomial_ma


def whiten(
    samples: Samples, models: np.ndarray, model: str, *orders: Any
) -> np.ndarray:
    """Filter the channels by the models of some, in turn. NaN where a filter starts."""
    fit = _ar_filter if model == "ar" else _arma_filter
    filters = [fit(samples.with_data(one[None]), *orders) for one in models]
    out = np.zeros_like(samples.data)
    for index in samples.timeline.segment_indices():
        for i, series in enumerate(samples.data):
            out[i, index] = signal.lfilter(*filters[i % len(filters)], series[index])
    out[:, samples.timeline.history < max(len(taps) for taps, _ in filters) - 1] = (
        np.nan
    )
    return out
