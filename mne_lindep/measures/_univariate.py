"""What a signal's own past says of its present (Cliff et al. 2021, Appendix E)."""

from collections.abc import Sequence
from typing import Any

import xarray as xr

from .._docs import fill_doc
from .._validation import check_integer, check_option
from ..analysis._call import read
from ..analysis._channels import analyse_channels
from ..estimators._own_past import TESTS, partial_autocorrelations, storage
from ..signals._recording import Reading


@fill_doc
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
    clean: bool = True,
    subtract_evoked: bool | str | None = None,
    as_runs: bool | None = None,
) -> xr.Dataset:
    """Compute each signal's correlation with its past, given the samples between.

    The null hypothesis at a lag is that the shorter lags suffice to predict the
    signal. All lags use the same samples.

    Parameters
    ----------
    n_lags : int
        The largest lag, in samples.
    test : {"corrected", "lambda", "f"}
        ``"corrected"`` allows for bursts of variance, and ``"f"`` does not.
        ``"lambda"`` adds Bartlett's formula, which is conservative within one signal.

    Returns
    -------
    dataset : xarray.Dataset
        ``value``, ``pvalue`` and ``dof`` over ``node`` and ``lag``, from lag 1.
    """
    check_option("test", test, TESTS)
    n_lags = check_integer("n_lags", n_lags)
    reading = Reading(
        picks=picks,
        tmin=tmin,
        tmax=tmax,
        reject_by_annotation=reject_by_annotation,
        names=names,
        sfreq=sfreq,
        confounds=confounds,
        clean=clean,
        subtract_evoked=subtract_evoked,
        as_runs=as_runs,
    )
    dataset = analyse_channels(
        read(data, reading), partial_autocorrelations, n_lags, test
    )
    return dataset.assign_attrs(method="partial_autocorrelation")


@fill_doc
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
    clean: bool = True,
    subtract_evoked: bool | str | None = None,
    as_runs: bool | None = None,
    copula: bool = False,
) -> xr.Dataset:
    r"""Compute the mutual information between each signal's present and past, in nats.

    It is the sum of :math:`-\frac12 \log(1 - r^2)` over the partial autocorrelations.
    The null hypothesis is that the signal is white.

    Parameters
    ----------
    order : int
        The number of past samples.
    test : {"corrected", "lambda", "f"}
        As in :func:`partial_autocorrelation`.

    Returns
    -------
    dataset : xarray.Dataset
        ``value``, ``pvalue`` and ``dof`` over ``node``.
    """
    check_option("test", test, TESTS)
    order = check_integer("order", order)
    reading = Reading(
        picks=picks,
        tmin=tmin,
        tmax=tmax,
        reject_by_annotation=reject_by_annotation,
        names=names,
        sfreq=sfreq,
        confounds=confounds,
        clean=clean,
        subtract_evoked=subtract_evoked,
        as_runs=as_runs,
        copula=copula,
    )
    dataset = analyse_channels(read(data, reading), storage, order, test)
    return dataset.assign_attrs(method="active_information_storage")
