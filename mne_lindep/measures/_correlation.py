"""Correlation, partial correlation and canonical correlation."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from .._validation import RandomState, check_option
from ..results._containers import Result
from ..signals._network import make_network
from ..signals._screening import screen
from ..signals._signals import get_signals
from ..stats._effective import check_taper
from ._analysis import Inference, Verbose, analyse, label, reporting, run, to_dense
from ._chain_estimators import CanonicalEstimator, CorrelationEstimator
from ._estimator import Estimator
from ._windows import get_windows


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
    subtract_evoked: bool = False,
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
) -> Result:
    """Compute Pearson's correlation, with a test that allows for autocorrelation.

    With ``conditional`` or ``confounds`` it is the partial correlation. Between
    ``groups`` it is the largest canonical correlation, tested through Wilks'
    criterion of all of them. The null hypothesis is that the two nodes are
    uncorrelated stationary processes, given what is conditioned on.

    Parameters
    ----------
    data : Raw | Epochs | DataArray | DataFrame | ndarray | list
        The signals. An array is ``([n_epochs,] n_nodes, n_times)``; a list holds runs
        or epochs of one process. See :ref:`inputs`.
    alternative : {"two-sided", "greater", "less"}
        The sign of correlation to look for. Groups allow only the first.
    indices : tuple of list | None
        The edges as ``(sources, targets)``, by name or position. The default is all
        pairs.
    groups : dict | None
        Maps each name to its channels. The groups become the nodes.
    conditional : bool | list of str
        Whether to condition on all other nodes, or the nodes to condition on. A listed
        node is left out of the set for its own edges.
    test : str | None
        ``"corrected"`` counts effective samples and allows for shared bursts of
        variance; ``"lambda"`` is the test of Cliff et al. (2021). ``"f"`` and
        ``"chi2"`` assume independent samples. ``"shift"``, ``"surrogate"`` and
        ``"permutation"`` resample. See :ref:`choosing`.
    taper : None | str | tuple
        A lag window for the autocorrelations in Bartlett's formula: ``"tukey"``,
        ``"parzen"`` or ``"boxcar"``, alone or with the lag where it ends. Short windows
        make the test liberal.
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
    window, step : float | None
        The length of sliding windows and the distance between them (by default half a
        window), in seconds. Each window pools all epochs.
    ci : None | {"analytic", "bootstrap"}
        The kind of confidence interval, if one is wanted.
    confidence_level : float
        The level of that interval.
    n_resamples : int
        The number of surrogates, permutations or bootstrap draws.
    n_shifts : int | None
        The largest shift of ``test="shift"``, in samples. The default is a quarter of
        an epoch or run, and at most 199.
    block_length : int | None
        The samples in a block that is permuted or bootstrapped. The default is whole
        epochs if there are 8 or more, or else 6 to 10 blocks (25 for the bootstrap).
    random_state : None | int | numpy.random.Generator
        The seed. Only resampling is random.
    n_jobs : int | None
        The number of workers. The default is all cores. It never changes a result.
    verbose : bool | str | int | None
        The level of MNE's log, which the progress bar follows.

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
    inference = Inference(
        test,
        n_jobs,
        ci=ci,
        confidence_level=confidence_level,
        n_resamples=n_resamples,
        n_shifts=n_shifts,
        block_length=block_length,
        random_state=random_state,
    )
    with reporting(verbose):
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
        network = make_network(
            signals.names,
            directed=False,
            indices=indices,
            groups=groups,
            conditional=conditional,
        )
        estimator: Estimator
        if network.graph.widths.max() == 1:
            estimator = CorrelationEstimator(
                "correlation", None, taper=check_taper(taper), alternative=alternative
            )
        else:
            check_option(
                "alternative",
                alternative,
                ["two-sided"],
                " for groups, whose correlation has no sign",
            )
            estimator = CanonicalEstimator(
                "canonical_correlation", None, taper=check_taper(taper)
            )
        signals, graph = screen(signals, network.graph, lagged=False, directed=False)
        return analyse(
            estimator,
            signals,
            graph,
            network,
            inference,
            get_windows(signals, window, step),
        )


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
    subtract_evoked: bool = False,
    n_jobs: int | None = None,
    verbose: Verbose = None,
) -> xr.Dataset:
    """Compute all canonical correlations between groups of channels.

    The null hypothesis is that all of a pair's canonical correlations are 0. For
    the largest alone, in a container that plots, use :func:`correlation`.

    Parameters
    ----------
    data : Raw | Epochs | DataArray | DataFrame | ndarray | list
        The signals. An array is ``([n_epochs,] n_nodes, n_times)``; a list holds runs
        or epochs of one process. See :ref:`inputs`.
    groups : dict | None
        Maps each name to its channels. The groups become the nodes.
    indices : tuple of list | None
        The edges as ``(sources, targets)``, by name or position. The default is all
        pairs.
    conditional : bool | list of str
        Whether to condition on all other nodes, or the nodes to condition on. A listed
        node is left out of the set for its own edges.
    test : {"corrected", "lambda", "f", "chi2"} | None
        The test of Wilks' criterion, as in :func:`mutual_information`.
    taper : None | str | tuple
        A lag window for the autocorrelations in Bartlett's formula: ``"tukey"``,
        ``"parzen"`` or ``"boxcar"``, alone or with the lag where it ends. Short windows
        make the test liberal.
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
    n_jobs : int | None
        The number of workers. The default is all cores. It never changes a result.
    verbose : bool | str | int | None
        The level of MNE's log, which the progress bar follows.

    Returns
    -------
    dataset : xarray.Dataset
        ``value`` over ``source``, ``target`` and ``component``, largest first and NaN
        beyond the smaller group's rank; ``pvalue`` and ``dof`` for each pair.
    """
    check_option("test", test, [*CanonicalEstimator.tests, None])
    with reporting(verbose):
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
        network = make_network(
            signals.names,
            directed=False,
            indices=indices,
            groups=groups,
            conditional=conditional,
        )
        signals, graph = screen(signals, network.graph, lagged=False, directed=False)
        n_components = int(
            np.minimum(graph.widths[graph.sources], graph.widths[graph.targets]).max()
        )
        estimator = CanonicalEstimator(
            "canonical_correlation",
            None,
            taper=check_taper(taper),
            n_components=n_components,
        )
        columns, attrs = run(
            estimator, signals, graph, network, Inference(test, n_jobs)
        )
        dataset = label(columns, graph, network, attrs).to_xarray()
    dataset["value"] = (
        ("source", "target", "component"),
        to_dense(columns["components"], graph, network),
    )
    return dataset
