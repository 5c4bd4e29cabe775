"""Tasks for lagged edges that share one model of all nodes: a few sources each."""

import numpy as np

from .._parallel import run_tasks
from . import _tasks
from ._graph import Graph, batches
from ._joint import (
    JointFit,
    JointModel,
    Source,
    fit_jointly,
    list_sources,
    regress_jointly,
)
from ._lags import Design
from ._tasks import Job, Parts


def run_sources(
    job: Job, data: np.ndarray, graph: Graph, by_source: list[np.ndarray]
) -> Parts:
    """Run the edges of some sources, in one model of all the conditioning nodes."""
    channels = graph.channels(graph.given)
    place = np.zeros(len(data), int)
    place[channels] = np.arange(len(channels))
    members = [place[node] for node in graph.nodes]
    orders = np.full(len(channels), job.layout.order)
    orders[members[graph.sources[by_source[0][0]]]] = job.layout.source_order
    design = job.design(data, channels, orders)
    model = _fit(job, design, len(channels))
    sources = list_sources(graph, by_source, members, orders, len(job.given))
    n_terms = max(len(source.regressors) for source in sources)
    # Each task builds the lag matrix anew, which several sources should share.
    size = min(_tasks.TASK_BYTES / (8 * len(job.rows)), _tasks.TASK_WORK / 5e5)
    parts = batches(len(sources), size / n_terms)
    return job.run(
        _regress,
        ((data, design.offsets, model, sources[part]) for part in parts),
        len(parts),
    )


def _fit(job: Job, design: Design, n_channels: int) -> JointModel:
    fit = fit_jointly(design, n_channels)
    errors = radius = leverage = None
    if job.bartlett is not None:
        errors = job.bartlett.features(fit.residuals(design))
        leverage = _leverage(job, design, fit)
    if job.layout.radius_of is not None:
        radius = float(job.layout.radius_of(fit.weights[:, len(job.given) :]))
    n_nuisance = len(job.given)
    return JointModel(
        fit, len(job.rows), n_nuisance, n_nuisance, radius, errors, leverage
    )


def _leverage(job: Job, design: Design, fit: JointFit) -> np.ndarray:
    size = min(_tasks.TASK_BYTES / (8 * len(job.rows)), 128)
    parts = batches(len(fit.whitener), size)
    # The whitener is triangular, so early regressors need few variables.
    tasks = (
        (job, design.data, design.offsets, fit.whitener[part, : part.stop])
        for part in parts
    )
    shares = run_tasks(_leverage_of, tasks, len(parts), job.n_jobs, "Regressors")
    return sum(shares, np.zeros(1, np.float32))


def _leverage_of(
    job: Job, data: np.ndarray, offsets: np.ndarray, whitener: np.ndarray
) -> np.ndarray:
    """Return the leverage of some of a joint model's orthonormal regressors."""
    assert job.bartlett is not None
    series = Design(data, offsets, job.rows, job.given).combine(whitener, rough=True)
    return sum(
        job.bartlett.leverage(job.bartlett.features(series[part]))
        for part in batches(len(series), 16)
    ) + np.zeros(1, np.float32)


def _regress(
    job: Job,
    data: np.ndarray,
    offsets: np.ndarray,
    model: JointModel,
    sources: list[Source],
) -> Parts:
    design = Design(data, offsets, job.rows, job.given)
    found = regress_jointly(model, sources, design, job.bartlett)
    return [(edges, job.apply(regression)) for edges, _, regression in found]
