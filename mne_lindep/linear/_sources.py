"""Tasks for lagged edges that share one model of all nodes: a few sources each."""

import numpy as np

from .._parallel import run_tasks
from . import _tasks
from ._graph import Graph, batches, split_by
from ._joint import JointFit, JointModel, Source, fit_jointly, regress_jointly
from ._lags import Design
from ._tasks import Job, Parts


def run_sources(job: Job, data: np.ndarray, graph: Graph, edges: np.ndarray) -> Parts:
    """Run edges that are each given all the other conditioning nodes."""
    by_source = [edges[part] for part in split_by(graph.sources[edges])]
    if job.layout.order == job.layout.source_order:
        return _run_model(job, data, graph, by_source)
    # With an order of its own, each source needs its own model.
    return [part for one in by_source for part in _run_model(job, data, graph, [one])]


def _run_model(
    job: Job, data: np.ndarray, graph: Graph, by_source: list[np.ndarray]
) -> Parts:
    channels = graph.channels(graph.given)
    place = np.zeros(len(data), int)
    place[channels] = np.arange(len(channels))
    members = [place[node] for node in graph.nodes]
    orders = np.full(len(channels), job.layout.order)
    orders[members[graph.sources[by_source[0][0]]]] = job.layout.source_order
    model = _fit(job, job.design(data, channels, orders), len(channels))

    owner = np.repeat(np.arange(len(channels)), orders)
    sources = []
    for edges in by_source:
        own = members[graph.sources[edges[0]]]
        regressors = len(job.given) + np.flatnonzero(np.isin(owner, own))
        targets = [members[i] for i in graph.targets[edges]]
        sources.append(Source(regressors, own, targets, edges))
    n_terms = max(len(source.regressors) for source in sources)
    # Each task builds the lag matrix anew, which several sources should share.
    size = min(_tasks.TASK_BYTES / (8 * len(job.rows)), _tasks.TASK_WORK / 5e5)
    parts = batches(len(sources), size / n_terms)
    return job.run(
        _regress, ((data, model, sources[part]) for part in parts), len(parts)
    )


def _fit(job: Job, design: Design, n_channels: int) -> JointModel:
    fit = fit_jointly(design, n_channels)
    errors = radius = leverage = None
    if job.bartlett is not None:
        errors = job.bartlett.features(fit.residuals(design))
        leverage = _leverage(job, design, fit)
    if job.layout.radius_of is not None:
        radius = float(job.layout.radius_of(fit.weights[:, len(job.given) :]))
    return JointModel(fit, design.offsets, errors, leverage, radius)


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
    job: Job, data: np.ndarray, model: JointModel, sources: list[Source]
) -> Parts:
    design = Design(data, model.offsets, job.rows, job.given)
    found = regress_jointly(design, model, sources, job.bartlett)
    return [(edges, job.apply(regression)) for edges, regression in found]
