"""Sending each edge of a graph down the route that its conditioning needs."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from .._limits import check_memory
from ._bartlett import Bartlett
from ._graph import Graph, split_by
from ._joint import RankError, dual_series
from ._lags import lag_matrix, lag_offsets, nuisance_basis, orthonormalize, project_out
from ._regression import Columns, Kernel, Layout
from ._samples import Samples
from ._sources import run_sources
from ._tasks import REMEDY, Job, Parts, gather
from ._tiles import run_tiles


def map_edges(
    kernel: Kernel, samples: Samples, graph: Graph, layout: Layout, n_jobs: int | None
) -> Columns:
    """Apply a kernel to the regression of every edge.

    The columns have one row an edge, and NaN where the regression is undefined.
    """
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
    if len(edges := graph.joint_edges()):
        parts += (run_sources if layout.order else _partial)(job, data, graph, edges)
    for given, edges in graph.pairwise_edges():
        if given and layout.system:
            parts += _one_model_a_pair(job, samples, graph, edges)
        else:
            conditioned = _conditioned(job, data, graph.channels(given))
            parts += run_tiles(conditioned, data, graph, edges)
    if not parts:
        raise RankError
    return gather(parts, len(graph.sources))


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
