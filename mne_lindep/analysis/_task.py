"""Estimating and testing how a correlation changes with a task."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import linalg

from .._validation import check_random_state
from ..contrasts import _volumes as volumes_test
from ..contrasts._volumes import Pairs, Volumes, contrast_moments
from ..contrasts._within import summarize
from ..core import _constants as constants
from ..core._graph import Columns, Graph, batches, gather
from ..core._linalg import MIN_GRAM_PIVOT, normalize
from ..estimators._base import Estimator
from ..signals._network import Network
from ..stats._networks import f_scores
from ._change import change_attrs, with_family
from ._inference import call_attrs, doubt_attrs
from ._labels import warn_of_undefined
from ._options import Inference
from ._plan import Plan
from ._request import Request
from ._withholding import withhold


def _less(series: np.ndarray, given: np.ndarray) -> np.ndarray:
    basis = linalg.orth(given.T, 1e-8) if len(given) else given.T
    return normalize(series - series @ basis @ basis.T)


def _residual_pairs(
    data: np.ndarray, graph: Graph
) -> Iterator[tuple[np.ndarray, Pairs]]:
    """Yield some edges, and their series less what they are conditioned on."""
    i, j = graph.channels(graph.sources), graph.channels(graph.targets)
    if graph.sets is not None:
        gram = data @ data.T
        for alike, (given, *ends) in graph.alike_edges():
            for part in batches(len(alike), 1e5 / data.shape[1]):
                own, pair = given[part], np.hstack(ends)[part]
                square = gram[own[:, :, None], own[:, None]]
                square += constants.SET_RIDGE * np.eye(own.shape[1])
                slopes = np.linalg.solve(square, gram[own[:, :, None], pair[:, None]])
                left = normalize(data[pair] - slopes.mT @ data[own]).reshape(
                    -1, data.shape[1]
                )
                yield alike[part], Pairs(left, *np.arange(len(left)).reshape(-1, 2).T)
        return
    for nodes, edges in graph.pairwise_edges():
        yield edges, Pairs(_less(data, data[graph.channels(nodes)]), i[edges], j[edges])
    if len(edges := graph.joint_edges()):
        # Replace each signal by its residual on all others. The residuals' correlations
        # are minus the partial correlations. Their influences keep their sign, because
        # more covariance lowers the inverse covariance matrix.
        channels, duals = graph.channels(graph.given), data.copy()
        duals[channels] = normalize(np.linalg.pinv(data[channels]).T)
        yield edges, Pairs(duals, i[edges], j[edges])


def _shortfall(
    probes: np.ndarray, n_given: int, volumes: Volumes, n_jobs: int | None
) -> float:
    """Return how much more the effects of independent probes vary than Bartlett says.

    Regressors have taken the same dimensions from all signals, which no autocorrelation
    shows. Some probes stand for the nodes that an edge is conditioned on.
    """
    given, rest = np.split(probes, [min(n_given, len(probes) // 2)])
    pairs = Pairs(_less(rest, given), *np.triu_indices(len(rest), 1))
    found = contrast_moments(pairs, volumes, n_jobs)
    effects, expected = found["effects"], found["covariance"].mean(axis=0)
    ratio = np.trace(np.linalg.solve(expected, effects.T @ effects)) / effects.size
    # Each node that is conditioned on also costs one effective volume.
    size = np.median(found["size"])
    return float(ratio * size / max(size - (n_given - len(given)), 1e-3))


def infer_task(
    estimator: Estimator,
    plan: Plan,
    network: Network,
    inference: Inference,
    request: Request,
    weights: np.ndarray,
) -> tuple[Columns, dict[str, Any]]:
    """Do as `infer` does, for contrasts with the ``weights`` (k, n_times)."""
    samples, graph = plan.signals.samples, plan.graph
    if not estimator.measure.is_correlation or plan.windows:
        raise ValueError(
            "task_glm tests the correlations of single regions over the whole run. "
            "Leave out groups and window; average a group's regions first."
        )
    inference.check(estimator)
    timeline, k = samples.timeline, len(weights)
    assert plan.signals.sfreq is not None and timeline.probes is not None
    n_lags = round(constants.TASK_MEMORY * plan.signals.sfreq)
    n_lags = max(min(n_lags, timeline.lengths.min() // 4), 2)
    places = np.arange(len(timeline.valid)) + n_lags * timeline.block

    def spaced(series: np.ndarray) -> np.ndarray:
        """Put zeros between the runs, so that no lag reaches from one to the next."""
        out = np.zeros((len(series), places[-1] + 1))
        out[:, places] = series
        return out

    volumes = Volumes(spaced(weights), spaced(timeline.valid[None])[0] > 0, n_lags)
    rng, parts = check_random_state(request.random_state), []
    surrogates = volumes_test.surrogate_weights(volumes, request.n_resamples, rng)
    for edges, pairs in _residual_pairs(normalize(spaced(samples.data)), graph):
        pairs.r[1 - pairs.r**2 < MIN_GRAM_PIVOT**2] = np.nan
        found = contrast_moments(pairs, volumes, inference.n_jobs)
        if request.n_resamples:
            found["null"] = volumes_test.null_scores(pairs, surrogates)
        parts.append((edges, found))
    found = gather(parts, len(graph.sources))

    shortfall = _shortfall(
        normalize(spaced(timeline.probes.T)), graph.n_given, volumes, inference.n_jobs
    )
    covariance = found["covariance"] * (shortfall * found["bursts"])[:, None, None]
    dof = found["size"] / found["bursts"] / max(shortfall, 1) - k - 1
    covariance = np.nan_to_num(covariance)
    known = (dof > 0) & (
        (np.linalg.eigvalsh(covariance)[:, 0] if k > 1 else covariance[:, 0, 0]) > 0
    )
    covariance[~known] = np.eye(k)
    effects = found["effects"][..., None]
    solved = np.linalg.solve(covariance, effects) if k > 1 else effects / covariance
    tested = {
        "variance": np.where(known, covariance[:, 0, 0], np.nan),
        "wald": (effects * solved).sum(axis=(1, 2)),
        "dof": np.where(known, dof, np.nan),
    }
    columns = summarize(found["effects"].T, tested, inference.confidence_level)
    score = columns.pop("score")
    warn_of_undefined(columns, graph, network, "task", None)
    withhold(columns, plan.doubts)
    if request.n_resamples:
        null = found["null"]
        null = (
            null[..., 0] if k == 1 else f_scores(np.square(null).mean(axis=2), k, 1e6)
        )
        columns["scores"] = np.column_stack([score, null])
        columns = with_family(columns, plan, request, k, inference.n_jobs)
    columns["n_subjects"] = 1.0 * ~np.isnan(columns["value"])
    attrs = call_attrs(estimator, plan, inference) | {"engine": "products"}
    attrs |= doubt_attrs(plan.doubts)
    return columns, attrs | change_attrs(estimator, inference, request, k)
