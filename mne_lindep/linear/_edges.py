"""Sending each edge of a graph down the route that its conditioning needs."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from .._limits import check_memory
from . import _summed as summed
from ._bartlett import Bartlett
from ._graph import Graph, split_by
from ._joint import RankError, dual_series
from ._lags import lag_matrix, lag_offsets, nuisance_basis, orthonormalize, project_out
from ._products import TooFewDigitsError
from ._regression import Columns, Kernel, Layout
from ._samples import Samples
from ._sources import run_sources
from ._tasks import REMEDY, Job, Parts, gather
from ._tiles import run_tiles

# Products serve from this many samples, and a corrected test with this many for each
# regressor. Below, the fit itself shapes the residuals, so each edge needs its own.
FEWEST_ROWS, _ROWS_A_REGRESSOR = 600, 4


def map_edges(
    kernel: Kernel, samples: Samples, graph: Graph, layout: Layout, n_jobs: int | None
) -> Columns:
    """Apply a kernel to the regression of every edge.

    The columns have one row an edge, and NaN where the regression is undefined.
    """
    n_rows = int(samples.timeline.count_rows(np.array([layout.n_lags]))[0])
    n_regressors = (graph.largest_model + len(samples.confounds)) * layout.n_lags
    tested = layout.series and layout.focus is not None
    long = n_rows >= max(FEWEST_ROWS, _ROWS_A_REGRESSOR * n_regressors * tested)
    parts = None
    if layout.order and long and (tested or not layout.series):
        with suppress(TooFewDigitsError):
            job = Job(kernel, layout, np.empty(0, int), np.empty(0), None, n_jobs)
            parts = _from_products(job, samples, graph)
    if parts is None:
        parts = _from_series(kernel, samples, graph, layout, n_jobs)
    if not parts:
        raise RankError
    return gather(parts, len(graph.sources))


def _models(graph: Graph, edges: np.ndarray, layout: Layout) -> list[list[np.ndarray]]:
    """Return the edges of each joint model, by source."""
    by_source = [edges[part] for part in split_by(graph.sources[edges])]
    # With an order of its own, each source needs its own model.
    return (
        [by_source] if layout.order == layout.source_order else [[e] for e in by_source]
    )


def _alone(samples: Samples, graph: Graph, edges: np.ndarray) -> tuple[Samples, Graph]:
    """Return only the channels and the nodes that some edges need."""
    small, channels = graph.subset(edges).compact()
    if np.array_equal(channels, np.arange(len(samples.data))):
        return samples, small
    return samples.with_data(samples.data[channels]), small


def _from_products(job: Job, samples: Samples, graph: Graph) -> Parts:
    parts: Parts = []
    if len(edges := graph.joint_edges()):
        some, small = _alone(samples, graph, edges)
        for by_source in _models(small, np.arange(len(edges)), job.layout):
            found = summed.run_joint(job, some, small, by_source)
            parts += [(edges[own], columns) for own, columns in found]
    for given, edges in graph.pairwise_edges():
        if given and job.layout.system:
            parts += _one_model_a_pair(job, samples, graph, edges)
            continue
        total = np.cumsum(graph.widths) - 1
        block = (
            total // (summed.MOST_CHANNELS // 2) * (total[-1] >= summed.MOST_CHANNELS)
        )
        low, high = np.sort(
            block[[graph.sources[edges], graph.targets[edges]],], axis=0
        )
        for tile in split_by(low * len(block) + high):
            some, small = _alone(
                samples, replace(graph, given=tuple(given)), edges[tile]
            )
            channels = small.channels(small.given)
            found = summed.run_pairs(job, some, small, np.arange(len(tile)), channels)
            parts += [(edges[tile[own]], columns) for own, columns in found]
    return parts


def _from_series(
    kernel: Kernel, samples: Samples, graph: Graph, layout: Layout, n_jobs: int | None
) -> Parts:
    data, rows = samples.data, samples.timeline.rows(layout.n_lags)
    n_variables = graph.widths.max() * (layout.n_lags + 1)
    check_memory(
        8 * len(rows) * (16 * n_variables + 4 * len(samples.confounds) * layout.n_lags),
        f"A pair of nodes with {n_variables} variables of {len(rows)} samples each",
        REMEDY,
    )
    nuisance = nuisance_basis(samples, rows, layout.n_lags)
    bartlett = Bartlett(samples.timeline, rows, layout.taper) if layout.series else None
    job = Job(kernel, layout, rows, nuisance, bartlett, n_jobs)
    parts: Parts = []
    if len(edges := graph.joint_edges()) and layout.order:
        for by_source in _models(graph, edges, layout):
            parts += run_sources(job, data, graph, by_source)
    elif len(edges):
        parts += _partial(job, data, graph, edges)
    for given, edges in graph.pairwise_edges():
        if given and layout.system:
            parts += _one_model_a_pair(job, samples, graph, edges)
        else:
            conditioned = _conditioned(job, data, graph.channels(given))
            parts += run_tiles(conditioned, data, graph, edges)
    return parts


def _conditioned(job: Job, data: np.ndarray, channels: np.ndarray) -> Job:
    """Return the job with the past, or else the present, of more channels given."""
    if not len(channels):
        return job
    offsets = lag_offsets(channels, job.layout.order, data.shape[1])
    offsets = offsets[: len(channels) * max(job.layout.order, 1)]
    what = f"Conditioning on {len(offsets)} variables"
    check_memory(24 * len(offsets) * len(job.rows), what, REMEDY)
    lagged = project_out(lag_matrix(data, offsets, job.rows), job.given)
    return replace(job, given=np.vstack([job.given, orthonormalize(lagged)[1]]))


def _partial(job: Job, data: np.ndarray, graph: Graph, edges: np.ndarray) -> Parts:
    """Run edges without lags, each given all the other conditioning nodes."""
    channels = graph.channels(graph.given)
    duals = np.zeros((len(data), len(job.rows)))
    duals[channels] = dual_series(job.design(data, channels, np.zeros_like(channels)))
    n_variables = len(channels) + len(job.given) - 1
    job = replace(job, rows=np.arange(len(job.rows)), given=job.given[:1])
    return run_tiles(job, duals, graph, edges, n_variables)


def _one_model_a_pair(
    job: Job, samples: Samples, graph: Graph, edges: np.ndarray
) -> Parts:
    """Run edges whose autoregression must describe the conditioning nodes too."""
    low, high = np.sort([graph.sources[edges], graph.targets[edges]], axis=0)
    pairs = [edges[part] for part in split_by(low * len(graph.nodes) + high)]

    def tasks() -> Iterator[tuple]:
        for pair in pairs:
            small, channels = graph.subset(pair).as_one_model()
            yield samples.with_data(samples.data[channels]), small, pair

    return job.run(_run_pair, tasks(), len(pairs))


def _run_pair(job: Job, samples: Samples, graph: Graph, edges: np.ndarray) -> Parts:
    """Run the edges of one pair's joint model. If it lacks rank, they stay NaN."""
    try:
        return [(edges, map_edges(job.kernel, samples, graph, job.layout, 1))]
    except RankError:
        return []
