"""Fitting a vector autoregression, and comparing its orders."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from .._validation import check_integer, check_memory, check_option
from .._warnings import StationarityWarning, listing, warn
from ..linear._graph import Graph
from ..signals._bandwidth import decimate
from ..signals._screening import check_rank, find_unusable, warn_of_trends
from ..signals._signals import Signals, get_signals
from ..var._fit import fit_ols, lattice_fits
from ..var._order import CRITERIA, default_cap, information_criterion, log_det_curve
from ._analysis import Verbose, reporting
from ._estimator import check_counts
from ._lagged import resolve_order
from ._var_model import VARModel

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def _prepare(
    signals: Signals, decim: int | str, fixed_order: bool
) -> tuple[Signals, int]:
    """Check that all channels can enter one model, and decimate."""
    if (unusable := find_unusable(signals, lagged=True)).any():
        names = [signals.names[i] for i in np.flatnonzero(unusable)]
        raise ValueError(
            f"A model cannot hold the flat or degenerate channels {listing(names)}. "
            "Leave them out with picks."
        )
    check_rank(signals, np.arange(len(signals.names)))
    warn_of_trends(signals)
    return decimate(signals, decim, fixed_order, None)


def _check_size(signals: Signals, order: int) -> None:
    check_counts(signals.samples, len(signals.names), order)
    size = len(signals.names) * (order + 1)
    check_memory(
        56 * size**2,
        f"A model of {size} variables",
        "Lower the order, or pick fewer channels.",
    )


def fit_var(
    data: Any,
    order: int | str = "auto",
    method: str = "ols",
    *,
    max_order: int | None = None,
    decim: int | str = "auto",
    intercept: bool = True,
    picks: Any = None,
    tmin: float | None = None,
    tmax: float | None = None,
    reject_by_annotation: bool = True,
    names: Sequence[str] | None = None,
    sfreq: float | None = None,
    subtract_evoked: bool = False,
    verbose: Verbose = None,
) -> VARModel:
    """Fit one vector autoregression to all channels, pooling epochs and runs.

    Parameters
    ----------
    data : Raw | Epochs | DataArray | DataFrame | ndarray | list
        The signals. An array is ``([n_epochs,] n_nodes, n_times)``; a list holds runs
        or epochs of one process. See :ref:`inputs`.
    order : int | {"auto", "aic", "bic", "hq", "burg"}
        The number of lags, or the rule that chooses it; see :ref:`order`.
    method : {"ols", "lwr"}
        Least squares, or the lattice of Morf et al. (1978), whose fits are stable.
    max_order : int | None
        The largest order that a rule tries. The default depends on the number of
        samples, and is at most 30 (200 for Burg's rule).
    decim : int | "auto"
        Keep every n-th sample. ``"auto"`` decimates oversampled data as far as nothing
        aliases and no requested frequency is lost, unless ``order`` is an integer.
        Orders count decimated samples.
    intercept : bool
        Whether least squares fits an intercept. Each channel's mean is removed either
        way, which is all that the lattice and the MVGC toolbox do.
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
    subtract_evoked : bool
        Whether to subtract the mean over epochs from each epoch.
    verbose : bool | str | int | None
        The level of MNE's log, which the progress bar follows.

    Returns
    -------
    model : VARModel
        In the data's units, at the decimated rate. ``noise_cov`` is scaled as in MVGC:
        for least squares, it is the sample covariance of the residuals.

    Examples
    --------
    >>> import mne_lindep as ld
    >>> data = ld.VARModel.random(3, 2, random_state=0).simulate(2000, random_state=0)
    >>> ld.fit_var(data, order="bic", verbose=False).order
    2
    """
    check_option("method", method, ["ols", "lwr"])
    with reporting(verbose):
        signals = get_signals(
            data,
            picks=picks,
            tmin=tmin,
            tmax=tmax,
            reject_by_annotation=reject_by_annotation,
            names=names,
            sfreq=sfreq,
            subtract_evoked=subtract_evoked,
        )
        signals, factor = _prepare(signals, decim, not isinstance(order, str))
        samples, nodes = signals.samples, np.arange(len(signals.names))
        graph = Graph(tuple(nodes[:, None]), nodes, np.roll(nodes, 1), tuple(nodes))
        attrs = resolve_order(
            samples, graph, "aic" if order == "auto" else order, max_order
        )
        n_lags = max(attrs["order"], attrs.pop("source_order"))
        _check_size(signals, n_lags)
        n_rows = len(samples.timeline.rows(n_lags))
        if method == "ols":
            coefs, products = fit_ols(samples, n_lags, intercept)
            divisor = n_rows - 1
        else:
            *_, (coefs, products) = lattice_fits(samples, n_lags)
            divisor = max(len(samples.timeline.rows(n_lags + 1)) - 1, 0) or n_rows - 1
        scales = signals.scales
        noise_cov = products / divisor * np.outer(scales, scales)
        model = VARModel(
            coefs / scales * scales[:, None],
            noise_cov,
            sfreq=signals.sfreq,
            names=signals.names,
        )
        model.attrs = attrs | {
            "order": n_lags,
            "fit": method,
            "decim": factor,
            "n_samples": n_rows,
        }
        if picks is not None:
            model.attrs["picks"] = list(signals.names)
        if (radius := model.spectral_radius) >= 1:
            warn(
                f"The fitted model is unstable (spectral radius {radius:.4f}). "
                "Detrend or high-pass filter the data, change the order, or use "
                "method='lwr'.",
                StationarityWarning,
            )
    return model


@dataclass(frozen=True)
class OrderSelection:
    """Information criteria by order; see :func:`select_order`.

    Attributes
    ----------
    orders : ndarray of int, shape (n_orders,)
        From 0. They end before ``max_order`` if the lags become collinear.
    criteria : dict of ndarray
        The curves of ``"aic"``, ``"bic"`` and ``"hq"``, in nats a sample.
    selected : dict of int
        The order, of at least 1, at which each is smallest.
    decim : int
        The decimation that the orders refer to.
    """

    orders: np.ndarray
    criteria: dict[str, np.ndarray]
    selected: dict[str, int]
    decim: int

    def plot(self, *, ax: "Axes | None" = None) -> "Figure":
        """Plot the curves, with their minima marked.

        Parameters
        ----------
        ax : matplotlib.axes.Axes | None
            Where to draw.

        Returns
        -------
        figure : matplotlib.figure.Figure
            The figure.
        """
        from ..viz._diagnostics import plot_order

        return plot_order(self, ax)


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
    subtract_evoked: bool = False,
    verbose: Verbose = None,
) -> OrderSelection:
    """Compare the orders of one vector autoregression of all channels.

    A criterion is log det(noise_cov) + c order n_nodes^2 / n, for n samples. The
    cost c is 2 (AIC), log n (BIC) or 2 log log n (HQ).

    Parameters
    ----------
    data : Raw | Epochs | DataArray | DataFrame | ndarray | list
        The signals. An array is ``([n_epochs,] n_nodes, n_times)``; a list holds runs
        or epochs of one process. See :ref:`inputs`.
    max_order : int | None
        The largest order that a rule tries. The default depends on the number of
        samples, and is at most 30 (200 for Burg's rule).
    method : None | {"ols", "lwr"}
        By default all orders are fitted by least squares to the same samples, as
        :func:`fit_var` and the measures do. A method gives MVGC's curves instead, where
        each order has all the samples that it can use; for short epochs these are
        noisy.
    decim : int | "auto"
        Keep every n-th sample. ``"auto"`` decimates oversampled data as far as nothing
        aliases and no requested frequency is lost, unless ``order`` is an integer.
        Orders count decimated samples.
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
    subtract_evoked : bool
        Whether to subtract the mean over epochs from each epoch.
    verbose : bool | str | int | None
        The level of MNE's log, which the progress bar follows.

    Returns
    -------
    selection : OrderSelection
        The curves and their minima.
    """
    check_option("method", method, [None, "ols", "lwr"])
    with reporting(verbose):
        signals = get_signals(
            data,
            picks=picks,
            tmin=tmin,
            tmax=tmax,
            reject_by_annotation=reject_by_annotation,
            names=names,
            sfreq=sfreq,
            subtract_evoked=subtract_evoked,
        )
        signals, factor = _prepare(signals, decim, False)
    samples, n = signals.samples, len(signals.names)
    cap = (
        default_cap(samples, n)
        if max_order is None
        else check_integer("max_order", max_order)
    )
    _check_size(signals, cap)
    n_rows = np.array([len(samples.timeline.rows(order)) for order in range(cap + 1)])
    if method is None:
        log_dets = log_det_curve(samples, np.arange(n), cap)
        n_rows = np.full(len(log_dets), n_rows[-1])
    else:
        ols = (fit_ols(samples, order, False) for order in range(1, cap + 1))
        fits = ols if method == "ols" else lattice_fits(samples, cap)
        if method == "lwr":  # MVGC counts one sample fewer an epoch here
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
