"""The few links behind many lagged edges."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._docs import fill_doc
from .._validation import RandomState, check_number, check_option
from .._warnings import UndefinedEdgeWarning, record_warnings, warn
from ..analysis._call import Analysis, Call
from ..analysis._options import Axes, Inference, Verbose
from ..analysis._plan import Needs
from ..core import _catalogue as catalogue
from ..core._graph import Graph
from ..estimators._distinct import DistinctEstimator
from ..estimators._net import NetEstimator
from ..estimators._var import VAREstimator
from ..results._containers import Result
from ..signals._network import Wiring
from ..signals._recording import Reading


def _direction_pvalues(call: Call, graph: Graph) -> np.ndarray:
    """Return the time-reversed test of some edges, by a default model."""
    # Silence that model's notes and warnings, which do not concern the result.
    with record_warnings(silent=True):
        needs = Needs(causal=True, early_lags=False, narrow_bands=True)
        follow = call.with_model(graph, needs)
        plan = follow.plan
        directed = VAREstimator(plan.lags, plan.engines, plan.frequencies)
        axes = plan.frequencies, plan.signals.sfreq
        estimator = NetEstimator(directed, True, *axes, ("corrected",))
        return follow.estimate(estimator)[0]["pvalue"]


def _leaders(call: Call, is_link: np.ndarray, alpha: float) -> np.ndarray:
    """Return the node that leads each link by the time-reversed test, or NaN."""
    leaders = np.full(is_link.shape, np.nan)
    edges = np.flatnonzero(is_link.reshape(len(is_link), -1).any(axis=1))
    if not len(edges):
        return leaders
    graph = call.plan.graph.subset(edges)
    both, forward, backward = graph.both_ways()
    try:
        pvalues = _direction_pvalues(call, both)
        if pvalues.shape[1:] != is_link.shape[1:]:
            raise ValueError("After decimation, the model has other windows.")
    except ValueError as error:
        warn(
            "The links are valid, but their directions could not be tested, and are "
            f"left open. Use net_granger_causality on these pairs. The cause: {error}",
            UndefinedEdgeWarning,
        )
        return leaders
    for way, nodes in ((forward, graph.sources), (backward, graph.targets)):
        leads = (pvalues[way] <= alpha / 2) & is_link[edges]
        leaders[edges] = np.where(leads.T, nodes, leaders[edges].T).T
    return leaders


@fill_doc
def distinct_links(
    data: Any,
    *,
    bands: Mapping[str, tuple[float, float]] | None = None,
    freqs: ArrayLike | None = None,
    alpha: float = 0.05,
    indices: tuple | None = None,
    groups: Mapping[str, Sequence] | None = None,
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
    window: float | None = None,
    step: float | None = None,
    ci: str | None = None,
    confidence_level: float = 0.95,
    n_resamples: int = 999,
    block_length: int | None = None,
    random_state: RandomState = None,
    n_jobs: int | None = None,
    verbose: Verbose = None,
) -> Result:
    """Find the few links that account for all lagged coupling in each band.

    One delayed link shows between all sensors or labels that pick up its two sources.
    This function takes the strongest significant edge, removes its two sources from all
    signals, and tests again, until nothing is left. The edges that stop being
    significant when a link is removed are its *echoes*.

    The null hypothesis of a link is that those before it account for all lagged
    coupling in the band. Its p-value is family-wise over all edges, bands and windows,
    so no further correction acts on it. It says that there is one more link, and its
    nodes are those in which that link shows most clearly. See :ref:`distinct`.

    Parameters
    ----------
    alpha : float
        The family-wise level at which the search stops. Directions are tested at this
        level too, two-sided and link by link.
    test : "corrected"
        The test of :func:`lagged_mutual_information`.
    ci : None | "bootstrap"
        The kind of confidence interval, if one is wanted. It does not allow for a
        link's having been chosen as the strongest.
    n_resamples : int
        The number of bootstrap draws.

    Returns
    -------
    result : SpectralConnectivity | SpectroTemporalConnectivity
        The values of :func:`lagged_mutual_information`. All edges but the links have
        the p-value 1. The table adds each link's ``rank`` in its band, its
        ``direction`` where time-reversed causality gives one, and its ``echoes``; and
        for each echo the rank of its link, ``echo_of``.

    Examples
    --------
    >>> import numpy as np
    >>> import mne_lindep as ld
    >>> x, y, *noise = np.random.default_rng(0).standard_normal((6, 6000))
    >>> y += np.roll(x, 2)
    >>> data = np.array([x, x / 2, y, y / 2]) + noise  # 1 copies 0, and 3 copies 2
    >>> links = ld.distinct_links(data, sfreq=100, bands={"alpha": (8, 13)})
    >>> links.to_dataframe().query("rank == 1")[["direction", "echoes"]].values[0]
    array(['0 → 2', list([('0', '3'), ('1', '2'), ('1', '3')])], dtype=object)
    """
    check_option("test", test, ["corrected"], ", as the search rests on it")
    alpha = check_number("alpha", alpha, 0, 1)

    def finish(call: Call) -> Result:
        n_windows = len(call.plan.windows.times) if call.plan.windows else 1
        estimator = DistinctEstimator(call.plan.spectrum, alpha, n_windows)
        columns, attrs = call.estimate(estimator)
        columns["link_leader"] = _leaders(call, columns["link_rank"] > 0, alpha)
        return call.label(columns, attrs | {"alpha": alpha})

    return Analysis(
        finish,
        catalogue.DISTINCT_LINKS,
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
        Wiring(indices, groups),
        Axes(bands, freqs, window, step),
        Inference(
            test, ci, confidence_level, n_resamples, block_length, random_state, n_jobs
        ),
        needs=Needs(spectral=True),
        verbose=verbose,
    ).run()
