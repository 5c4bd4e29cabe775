"""What a signal's own past says of its present (Cliff et al. 2021, Appendix E)."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import xarray as xr

from .._validation import check_integer, check_option
from .._warnings import UndefinedEdgeWarning, listing, warn
from ..linear._bartlett import Bartlett
from ..linear._chain import Chain
from ..linear._lags import nuisance_basis
from ..linear._pairwise import regress_on_own_past
from ..linear._regression import Regression
from ..signals._screening import find_unusable, warn_of_trends
from ..signals._signals import Signals, get_signals
from ..stats._nulls import lambda_star_sf
from ._chain_estimators import chain_test, effective_dof
from ._estimator import check_counts

_TESTS = ("corrected", "lambda", "f")


def _own_regressions(signals: Signals, order: int) -> Iterator[tuple[int, Regression]]:
    """Yield each usable channel's regression on its own lags."""
    samples = signals.samples
    check_counts(samples, 1, order)
    usable = ~find_unusable(signals, lagged=True)
    warn_of_trends(signals)
    rows = samples.timeline.rows(order)
    nuisance, bartlett = (
        nuisance_basis(samples.confounds, rows, order),
        Bartlett(samples.timeline, rows),
    )
    collinear = []
    for i in np.flatnonzero(usable):
        regression = regress_on_own_past(
            samples.data[i], order, rows, nuisance, bartlett
        )
        if regression.defined[0]:
            yield int(i), regression
        else:
            collinear.append(signals.names[i])
    if collinear:
        warn(
            f"{listing(collinear)} are NaN, because their lags determine one another. "
            "Lower the order.",
            UndefinedEdgeWarning,
        )


def _dataset(columns: np.ndarray, coords: dict, method: str, test: str) -> xr.Dataset:
    if np.any(np.isnan(columns[1]) & ~np.isnan(columns[0])):
        warn(
            "Some p-values are NaN: no effective degrees of freedom are left. Lower "
            "the order.",
            UndefinedEdgeWarning,
        )
    variables = {
        name: (list(coords), v)
        for name, v in zip(("value", "pvalue", "dof"), columns, strict=True)
    }
    return xr.Dataset(variables, coords, {"method": method, "test": test})


def partial_autocorrelation(
    data: Any,
    n_lags: int,
    *,
    test: str = "corrected",
    picks: Any = None,
    tmin: float | None = None,
    tmax: float | None = None,
    reject_by_annotation: bool = True,
    names: Sequence[str] | None = None,
    sfreq: float | None = None,
    confounds: Any = None,
    subtract_evoked: bool = False,
) -> xr.Dataset:
    """Compute each signal's correlation with its past, given the samples between.

    The null hypothesis at a lag is that the shorter lags suffice to predict the
    signal. All lags use the same samples.

    Parameters
    ----------
    data : Raw | Epochs | DataArray | DataFrame | ndarray | list
        The signals. An array is ``([n_epochs,] n_nodes, n_times)``; a list holds runs
        or epochs of one process. See :ref:`inputs`.
    n_lags : int
        The largest lag, in samples.
    test : {"corrected", "lambda", "f"}
        ``"corrected"`` allows for bursts of variance, and ``"f"`` does not.
        ``"lambda"`` adds Bartlett's formula, which is conservative within one signal.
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
    confounds : array_like, shape (n_times, n_confounds) | list | None
        Outside regressors, or a list with those of each run. They cost degrees of
        freedom.
    subtract_evoked : bool
        Whether to subtract the mean over epochs from each epoch.

    Returns
    -------
    dataset : xarray.Dataset
        ``value``, ``pvalue`` and ``dof`` over ``node`` and ``lag``, from lag 1.
    """
    check_option("test", test, _TESTS)
    n_lags = check_integer("n_lags", n_lags)
    signals = get_signals(
        data,
        picks=picks,
        tmin=tmin,
        tmax=tmax,
        reject_by_annotation=reject_by_annotation,
        names=names,
        sfreq=sfreq,
        confounds=confounds,
        subtract_evoked=subtract_evoked,
    )
    columns = np.full((3, len(signals.names), n_lags), np.nan)
    for i, regression in _own_regressions(signals, n_lags):
        chain = Chain(regression)
        dof = effective_dof(regression, chain, test, symmetric=False)[0][0]
        columns[:, i] = (
            chain.correlations[0],
            lambda_star_sf(chain.terms[0], dof[:, None]),
            dof,
        )
    return _dataset(
        columns,
        {"node": signals.names, "lag": np.arange(1, n_lags + 1)},
        "partial_autocorrelation",
        test,
    )


def active_information_storage(
    data: Any,
    order: int,
    *,
    test: str = "corrected",
    picks: Any = None,
    tmin: float | None = None,
    tmax: float | None = None,
    reject_by_annotation: bool = True,
    names: Sequence[str] | None = None,
    sfreq: float | None = None,
    confounds: Any = None,
    subtract_evoked: bool = False,
) -> xr.Dataset:
    r"""Compute the mutual information between each signal's present and past, in nats.

    It is the sum of :math:`-\frac12 \log(1 - r^2)` over the partial autocorrelations.
    The null hypothesis is that the signal is white.

    Parameters
    ----------
    data : Raw | Epochs | DataArray | DataFrame | ndarray | list
        The signals. An array is ``([n_epochs,] n_nodes, n_times)``; a list holds runs
        or epochs of one process. See :ref:`inputs`.
    order : int
        The number of past samples.
    test : {"corrected", "lambda", "f"}
        As in :func:`partial_autocorrelation`.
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
    confounds : array_like, shape (n_times, n_confounds) | list | None
        Outside regressors, or a list with those of each run. They cost degrees of
        freedom.
    subtract_evoked : bool
        Whether to subtract the mean over epochs from each epoch.

    Returns
    -------
    dataset : xarray.Dataset
        ``value``, ``pvalue`` and ``dof`` over ``node``.
    """
    check_option("test", test, _TESTS)
    order = check_integer("order", order)
    signals = get_signals(
        data,
        picks=picks,
        tmin=tmin,
        tmax=tmax,
        reject_by_annotation=reject_by_annotation,
        names=names,
        sfreq=sfreq,
        confounds=confounds,
        subtract_evoked=subtract_evoked,
    )
    columns = np.full((3, len(signals.names)), np.nan)
    for i, regression in _own_regressions(signals, order):
        chain = Chain(regression)
        tested = chain_test(regression, chain, test, symmetric=False)
        columns[:, i] = chain.terms.sum() / 2, tested["pvalue"][0], tested["dof"][0]
    return _dataset(
        columns, {"node": signals.names}, "active_information_storage", test
    )
