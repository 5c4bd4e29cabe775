"""Measures that combine the two directions of a pair."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._validation import RandomState, check_option
from ..linear._graph import Graph
from ..linear._regression import Columns
from ..linear._samples import Samples
from ..results._containers import Result
from ..signals._network import make_network
from ..signals._signals import get_signals
from ._analysis import Inference, Verbose, analyse, label, reporting, run, to_dense
from ._chain_estimators import ChainEstimator
from ._estimator import Estimator
from ._frequencies import Frequencies, get_frequencies
from ._lagged import prepare_lagged
from ._var_estimators import VAREstimator


def _both_ways(graph: Graph) -> tuple[Graph, np.ndarray, np.ndarray]:
    """Return a graph with both directions, and where each edge and its reverse are."""
    n = len(graph.nodes)
    keys = np.concatenate(
        [graph.sources * n + graph.targets, graph.targets * n + graph.sources]
    )
    unique, places = np.unique(keys, return_inverse=True)
    forward, backward = np.split(places, 2)
    return replace(graph, sources=unique // n, targets=unique % n), forward, backward


@dataclass(frozen=True)
class _NetEstimator(Estimator):
    """The difference between the two directions, less the same played backwards."""

    directed: Estimator
    time_reversed: bool
    frequencies: Frequencies | None

    method = "net_granger_causality"
    resampling_tests = ("bootstrap",)
    log_ratio = None

    @property
    def n_lags(self) -> int:
        return self.directed.n_lags

    @property
    def attrs(self) -> dict[str, Any]:
        return {"time_reversed": self.time_reversed}

    def check(self, samples: Samples, graph: Graph) -> None:
        self.directed.check(samples, graph)

    def estimate(
        self, samples: Samples, graph: Graph, test: str | None, n_jobs: int | None
    ) -> Columns:
        both, forward, backward = _both_ways(graph)
        columns = self.directed.estimate(samples, both, None, n_jobs)
        values = columns.pop("value")
        if self.time_reversed:
            values = (
                values
                - self.directed.estimate(samples.reverse(), both, None, n_jobs)["value"]
            )
        return {name: v[forward] for name, v in columns.items()} | {
            "value": values[forward] - values[backward]
        }

    def stabilize(self, values: np.ndarray) -> np.ndarray:
        return values

    def restore(self, z: np.ndarray) -> np.ndarray:
        return z


def net_granger_causality(
    data: Any,
    *,
    time_reversed: bool = False,
    bands: Mapping[str, tuple[float, float]] | None = None,
    freqs: ArrayLike | None = None,
    order: int | str = "auto",
    max_order: int | None = None,
    decim: int | str = "auto",
    indices: tuple | None = None,
    groups: Mapping[str, Sequence] | None = None,
    conditional: bool | Sequence[str] = False,
    test: str | None = "bootstrap",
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
    n_resamples: int = 199,
    block_length: int | None = None,
    random_state: RandomState = None,
    n_jobs: int | None = None,
    verbose: Verbose = None,
) -> Result:
    """Compute Granger causality from i to j, less that from j to i, in nats.

    With ``time_reversed``, the same difference for the data played backwards is
    subtracted. A real delay changes sign under reversal. An asymmetry that comes from
    mixing or from unequal noise does not, and so cancels.

    The null hypothesis for ``[i, j]`` is that the value is at most 0, so a
    significant edge says that i leads j.

    Parameters
    ----------
    data : Raw | Epochs | DataArray | DataFrame | ndarray | list
        The signals. An array is ``([n_epochs,] n_nodes, n_times)``; a list holds runs
        or epochs of one process. See :ref:`inputs`.
    time_reversed : bool
        Whether to subtract the difference for the reversed data.
    bands : dict | None
        Maps each name to ``(low, high)`` in Hz. A band's value is the mean over it.
    freqs : array_like | None
        Frequencies in Hz, in place of bands. With neither, the time domain.
    order : int | {"auto", "aic", "bic", "hq", "burg"}
        The number of lags, or the rule that chooses it; see :ref:`order`.
    max_order : int | None
        The largest order that a rule tries. The default depends on the number of
        samples, and is at most 30 (200 for Burg's rule; 60 for a long delay).
    decim : int | "auto"
        Keep every n-th sample. ``"auto"`` decimates oversampled data as far as nothing
        aliases and no requested frequency is lost, unless ``order`` is an integer.
        Orders count decimated samples.
    indices : tuple of list | None
        The edges as ``(sources, targets)``, by name or position. The default is all
        pairs.
    groups : dict | None
        Maps each name to its channels. The groups become the nodes.
    conditional : bool | list of str
        Whether to condition on all other nodes, or the nodes to condition on. A listed
        node is left out of the set for its own edges.
    test : "bootstrap" | None
        A one-sided t-test with the standard error from resampled epochs or blocks.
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
    ci : None | "bootstrap"
        The kind of confidence interval, if one is wanted.
    confidence_level : float
        The level of that interval.
    n_resamples : int
        The number of bootstrap draws.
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
    result : Connectivity | SpectralConnectivity | TemporalConnectivity
        Antisymmetric, of shape (n_nodes, n_nodes[, n_freqs][, n_windows]).
    """
    inference = Inference(
        test,
        n_jobs,
        ci=ci,
        confidence_level=confidence_level,
        n_resamples=n_resamples,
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
        frequencies = (
            None
            if bands is None and freqs is None
            else get_frequencies(bands, freqs, signals.sfreq)
        )
        network = make_network(
            signals.names,
            directed=True,
            indices=indices,
            groups=groups,
            conditional=conditional,
        )
        lagged = prepare_lagged(
            signals,
            network.graph,
            order=order,
            max_order=max_order,
            decim=decim,
            window=window,
            step=step,
            frequencies=frequencies,
        )
        directed: Estimator = ChainEstimator("", 1.0, lagged.order, lagged.order)
        if frequencies:
            directed = VAREstimator("", lagged.order, lagged.frequencies)
        estimator = _NetEstimator(directed, bool(time_reversed), lagged.frequencies)
        attrs = lagged.attrs | {"estimator": "single" if frequencies else "dual"}
        return analyse(
            estimator,
            lagged.signals,
            lagged.graph,
            network,
            inference,
            lagged.windows,
            attrs,
        )


@dataclass(frozen=True)
class GewekeDecomposition:
    """The parts of linear dependence, in nats, from :func:`geweke_decomposition`.

    ``total[i, j] = directed[i, j] + directed[j, i] + instantaneous[i, j]``.

    Attributes
    ----------
    total : Connectivity | SpectralConnectivity
        All dependence. Without conditioning, it is twice the information rate.
    directed : Connectivity | SpectralConnectivity
        Single-regression Granger causality, with its p-values.
    instantaneous : Connectivity | SpectralConnectivity
        What neither past explains. By frequency it can be negative.
    """

    total: Result
    directed: Result
    instantaneous: Result


def geweke_decomposition(
    data: Any,
    *,
    bands: Mapping[str, tuple[float, float]] | None = None,
    freqs: ArrayLike | None = None,
    order: int | str = "auto",
    max_order: int | None = None,
    decim: int | str = "auto",
    indices: tuple | None = None,
    groups: Mapping[str, Sequence] | None = None,
    conditional: bool | Sequence[str] = False,
    test: str | None = "corrected",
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
) -> GewekeDecomposition:
    """Split each pair's dependence into two directed parts and an instantaneous one.

    All parts come from one vector autoregression. The directed parts are tested as
    in :func:`spectral_granger_causality`; to test the total, use
    :func:`spectral_mutual_information`.

    Parameters
    ----------
    data : Raw | Epochs | DataArray | DataFrame | ndarray | list
        The signals. An array is ``([n_epochs,] n_nodes, n_times)``; a list holds runs
        or epochs of one process. See :ref:`inputs`.
    bands : dict | None
        Maps each name to ``(low, high)`` in Hz. A band's value is the mean over it.
    freqs : array_like | None
        Frequencies in Hz, in place of bands. With neither, the time domain, which
        alone can be conditional.
    order : int | {"auto", "aic", "bic", "hq", "burg"}
        The number of lags, or the rule that chooses it; see :ref:`order`.
    max_order : int | None
        The largest order that a rule tries. The default depends on the number of
        samples, and is at most 30 (200 for Burg's rule; 60 for a long delay).
    decim : int | "auto"
        Keep every n-th sample. ``"auto"`` decimates oversampled data as far as nothing
        aliases and no requested frequency is lost, unless ``order`` is an integer.
        Orders count decimated samples.
    indices : tuple of list | None
        The edges as ``(sources, targets)``, by name or position. The default is all
        pairs.
    groups : dict | None
        Maps each name to its channels. The groups become the nodes.
    conditional : bool | list of str
        Whether to condition on all other nodes, or the nodes to condition on. A listed
        node is left out of the set for its own edges.
    test : {"corrected", "projection", "projection_gamma"} | None
        The test of the directed parts.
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
    parts : GewekeDecomposition
        Three results.
    """
    check_option("test", test, [*VAREstimator.tests, None])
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
        frequencies = (
            None
            if bands is None and freqs is None
            else get_frequencies(bands, freqs, signals.sfreq)
        )
        pairs = make_network(
            signals.names,
            directed=False,
            indices=indices,
            groups=groups,
            conditional=conditional,
        )
        if frequencies and pairs.graph.given:
            raise ValueError(
                "The conditional decomposition is for the time domain. Leave out "
                "bands and freqs."
            )
        lagged = prepare_lagged(
            signals,
            _both_ways(pairs.graph)[0],
            order=order,
            max_order=max_order,
            decim=decim,
            test=test,
            frequencies=frequencies,
        )
        graph, frequencies = lagged.graph, lagged.frequencies
        asked = pairs.indices and (
            np.concatenate(pairs.indices),
            np.concatenate(pairs.indices[::-1]),
        )
        network = replace(pairs, directed=True, indices=asked)
        name = "spectral_granger_causality" if frequencies else "granger_causality"
        estimator = VAREstimator(
            name,
            lagged.order,
            frequencies,
            decompose=True,
            test_order=lagged.test_order,
        )
        columns, attrs = run(
            estimator, lagged.signals, graph, network, Inference(test, n_jobs)
        )
        attrs |= lagged.attrs | {"estimator": "single"}

        reverse = to_dense(columns["value"], graph, network)[
            graph.targets, graph.sources
        ]
        lagged_part, undirected = columns["value"] + reverse, columns["undirected"]
        total = undirected if frequencies else undirected + lagged_part
        once = np.flatnonzero(graph.sources < graph.targets)

        def part(method: str, values: np.ndarray) -> Result:
            own = attrs | {"method": method, "test": None}
            return label(
                {"value": values[once]}, graph.subset(once), pairs, own, frequencies
            )

        return GewekeDecomposition(
            part("total_dependence", total),
            label(columns, graph, network, attrs, frequencies),
            part("instantaneous_dependence", total - lagged_part),
        )
