"""Comparing the orders of a vector autoregression."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from .._docs import fill_doc
from .._validation import check_integer, check_option
from ..analysis._call import prepare_model
from ..analysis._options import Modelling, Verbose
from ..regression._order_search import (
    CRITERIA,
    default_cap,
    information_criterion,
    log_det_curve,
)
from ..regression._products import sum_products
from ..regression._var_fit import fit_ols, lattice_fits
from ..signals._recording import Reading
from ._fit import check_size

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class OrderSelection:
    """Information criteria by order; see :func:`select_order`.

    Attributes
    ----------
    orders : ndarray of int, shape (n_orders,)
        From 0. They end before ``max_order`` if the lags become collinear.
    criteria : dict of ndarray
        The curves of ``"aic"``, ``"bic"`` and ``"hq"``, in nats per sample.
    selected : dict of int
        The order, of at least 1, at which each is smallest.
    decim : int
        The decimation that the orders refer to.
    """

    orders: np.ndarray
    criteria: dict[str, np.ndarray]
    selected: dict[str, int]
    decim: int

    @fill_doc
    def plot(self, *, ax: "Axes | None" = None) -> "Figure":
        """Plot the curves, with their minima marked.

        Returns
        -------
        figure : matplotlib.figure.Figure
            The figure.
        """
        from ..viz._diagnostics import plot_order

        return plot_order(self, ax)


@fill_doc
def select_order(
    data: Any,
    *,
    max_order: int | None = None,
    method: str | None = None,
    decim: int | str = "auto",
    picks: Any = None,
    tmin: float | None = None,
    tmax: float | None = None,
    reject_by_annotation: bool = True,
    names: Sequence[str] | None = None,
    sfreq: float | None = None,
    clean: bool = True,
    subtract_evoked: bool | str | None = None,
    as_runs: bool | None = None,
    verbose: Verbose = None,
) -> OrderSelection:
    """Compare the orders of one vector autoregression of all channels.

    A criterion is log det(noise_cov) + c order n_nodes^2 / n, for n samples. The
    cost c is 2 (AIC), log n (BIC) or 2 log log n (HQ).

    Parameters
    ----------
    max_order : int | None
        The largest order that a rule tries. The default depends on the number of
        samples, and is at most 30 (200 for Burg's rule).
    method : None | {"ols", "lwr"}
        By default all orders are fitted by least squares to the same samples, as
        :func:`fit_var` and the measures do. A method gives MVGC's curves instead, where
        each order has all the samples that it can use; for short epochs these are
        noisy.

    Returns
    -------
    selection : OrderSelection
        The curves and their minima.
    """
    check_option("method", method, [None, "ols", "lwr"])
    reading = Reading(
        picks=picks,
        tmin=tmin,
        tmax=tmax,
        reject_by_annotation=reject_by_annotation,
        names=names,
        sfreq=sfreq,
        clean=clean,
        subtract_evoked=subtract_evoked,
        as_runs=as_runs,
    )
    options = Modelling(max_order=max_order, decim=decim)
    with prepare_model(data, reading, options, verbose) as plan:
        signals, factor = plan.signals, plan.attrs["decim"]
    samples, n = signals.samples, len(signals.names)
    cap = (
        default_cap(samples, n)
        if max_order is None
        else check_integer("max_order", max_order)
    )
    check_size(signals, check_integer("order", cap))
    n_rows = np.array([len(samples.timeline.rows(order)) for order in range(cap + 1)])
    if method is None:
        log_dets = log_det_curve(sum_products(samples, cap), np.arange(n))
        n_rows = np.full(len(log_dets), n_rows[-1])
    else:
        ols = (fit_ols(samples, order, False) for order in range(1, cap + 1))
        fits = ols if method == "ols" else lattice_fits(samples, cap)
        # For this method, MVGC counts one sample fewer per epoch.
        if method == "lwr":
            n_rows[1:] = [
                len(samples.timeline.rows(k + 1)) or n_rows[k]
                for k in range(1, cap + 1)
            ]
        products = np.array([samples.data @ samples.data.T, *(fit[1] for fit in fits)])
        log_dets = np.linalg.slogdet(products / n_rows[:, None, None])[1]
    log_dets = log_dets + 2 * np.log(signals.scales).sum()
    criteria = {
        name: information_criterion(name, log_dets, n_rows, n) for name in CRITERIA
    }
    selected = {name: int(curve[1:].argmin()) + 1 for name, curve in criteria.items()}
    return OrderSelection(np.arange(len(log_dets)), criteria, selected, factor)
