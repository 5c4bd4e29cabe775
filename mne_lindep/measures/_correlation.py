"""Correlation, partial correlation and canonical correlation."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from .._docs import fill_doc
from .._validation import RandomState, check_option
from ..analysis._call import Analysis, Call
from ..analysis._declared import declare
from ..analysis._labels import ravel
from ..analysis._options import Axes, Inference, Verbose
from ..analysis._plan import Needs
from ..core import _catalogue as catalogue
from ..estimators._dual import CanonicalEstimator, CorrelationEstimator
from ..inference._effective import check_taper
from ..results._containers import Result
from ..signals._network import Wiring
from ..signals._recording import Reading


@declare
@fill_doc
def correlation(
    data: Any,
    *,
    alternative: str = "two-sided",
    indices: tuple | None = None,
    groups: Mapping[str, Sequence] | None = None,
    conditional: bool | Sequence[str] = False,
    test: str | None = "corrected",
    taper: str | tuple[str, int] | None = None,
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
    window: float | None = None,
    step: float | None = None,
    ci: str | None = None,
    confidence_level: float = 0.95,
    n_resamples: int = 999,
    n_shifts: int | None = None,
    block_length: int | None = None,
    random_state: RandomState = None,
    n_jobs: int | None = None,
    verbose: Verbose = None,
) -> Analysis[Result]:
    """Compute Pearson's correlation, with a test that allows for autocorrelation.

    With ``conditional`` or ``confounds`` it is the partial correlation. Between
    ``groups`` it is the largest canonical correlation, tested through Wilks'
    criterion of all of them. The null hypothesis is that the two nodes are
    uncorrelated stationary processes, given what is conditioned on.

    Parameters
    ----------
    alternative : {"two-sided", "greater", "less"}
        The sign of correlation to look for. Groups allow only the first.
    test : str | None
        ``"corrected"`` counts effective samples and allows for shared bursts of
        variance; ``"lambda"`` is the test of Cliff et al. (2021). ``"f"`` and
        ``"chi2"`` assume independent samples. ``"shift"``, ``"surrogate"`` and
        ``"permutation"`` resample. See :ref:`choosing`.

    Returns
    -------
    result : Connectivity | TemporalConnectivity
        Symmetric, of shape (n_nodes, n_nodes[, n_windows]).

    Examples
    --------
    >>> import mne_lindep as ld
    >>> data = ld.datasets.simulate_filtered_ar(n_conditionals=1, random_state=0)
    >>> con = ld.correlation(data, names=["x", "y", "w"], conditional=True)
    >>> con.to_dataframe().columns.tolist()
    ['source', 'target', 'value', 'pvalue', 'pvalue_corrected', 'dof']
    """
    check_option("alternative", alternative, ["two-sided", "greater", "less"])

    def finish(call: Call) -> Result:
        lag_window = check_taper(taper)
        if call.network.graph.widths.max() == 1:
            return call.analyse(
                CorrelationEstimator(taper=lag_window, alternative=alternative)
            )
        context = " for groups, whose correlation has no sign"
        check_option("alternative", alternative, ["two-sided"], context)
        return call.analyse(CanonicalEstimator(taper=lag_window))

    return Analysis(
        finish,
        catalogue.CORRELATION,
        data,
        Reading(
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
        ),
        Wiring(indices, groups, conditional),
        Axes(window=window, step=step),
        Inference(
            test=test,
            ci=ci,
            confidence_level=confidence_level,
            n_resamples=n_resamples,
            block_length=block_length,
            random_state=random_state,
            n_jobs=n_jobs,
            n_shifts=n_shifts,
        ),
        needs=Needs(may_select=True),
        verbose=verbose,
    )


@fill_doc
def canonical_correlations(
    data: Any,
    *,
    groups: Mapping[str, Sequence],
    indices: tuple | None = None,
    conditional: bool | Sequence[str] = False,
    test: str | None = "corrected",
    taper: str | tuple[str, int] | None = None,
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
    n_jobs: int | None = None,
    verbose: Verbose = None,
) -> xr.Dataset:
    """Compute all canonical correlations between groups of channels.

    The null hypothesis is that all of a pair's canonical correlations are 0. For
    the largest alone, in a container that plots, use :func:`correlation`.

    Parameters
    ----------
    test : {"corrected", "lambda", "f", "chi2"} | None
        The test of Wilks' criterion, as in :func:`mutual_information`.

    Returns
    -------
    dataset : xarray.Dataset
        ``value`` over ``source``, ``target`` and ``component``, largest first and NaN
        beyond the smaller group's rank; ``pvalue`` and ``dof`` for each pair.
    """
    check_option("test", test, [*CanonicalEstimator.tests, None])

    def finish(call: Call) -> xr.Dataset:
        graph = call.plan.graph
        n = np.minimum(graph.widths[graph.sources], graph.widths[graph.targets]).max()
        estimator = CanonicalEstimator(taper=check_taper(taper), n_components=int(n))
        columns, attrs = call.estimate(estimator)
        dataset = call.label(columns, attrs).to_xarray()
        values = ravel(
            columns["components"], graph, replace(call.network, indices=None)
        )
        values = values.reshape(*dataset["value"].shape, -1)
        return dataset.assign(value=(("source", "target", "component"), values))

    return Analysis(
        finish,
        catalogue.CANONICAL_CORRELATION,
        data,
        Reading(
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
        ),
        Wiring(indices, groups, conditional),
        Axes(),
        Inference(test, n_jobs=n_jobs),
        needs=Needs(may_select=True),
        verbose=verbose,
    ).run()
