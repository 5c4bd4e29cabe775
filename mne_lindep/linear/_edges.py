"""Cutting a graph's regressions into tasks, and gathering what they give.

Tasks are cut by the size of the problem alone, so that no result depends on the
number of workers.
"""

from collections.abc import Callable, Iterable, Iterator

import numpy as np

from .._parallel import run_tasks
from .._validation import check_memory
from ._bartlett import Bartlett
from ._graph import Graph, batches, split_by
from ._joint import JointFit, RankError, dual_series, fit_jointly, regress_jointly
from ._lags import (
    Design,
    lag_matrix,
    lag_offsets,
    nuisance_basis,
    orthonormalize,
    project_out,
)
from ._pairwise import (
    NodeBases,
    cross_products,
    node_bases,
    regress_pairs,
    regress_single_series,
)
from ._regression import Columns, Kernel, Layout, Regression
from ._samples import Samples

_TASK_BYTES = 2e8
# A task's edges times their variables and samples: about a second, for Ctrl-C.
_TASK_WORK = 5e7
_REMEDY = "Lower the order, decimate, crop, or condition on fewer nodes."

Parts = list[tuple[np.ndarray, Columns]]


def map_edges(
    kernel: Kernel,
    samples: Samples,
    graph: Graph,
    layout: Layout,
    n_jobs: int | None = None,
    radius_of: Callable[[np.ndarray], np.ndarray] | None = None,
) -> Columns:
    """Apply a kernel to the regression of every edge.

    The columns have one row an edge, and NaN where the regression is undefined.
    ``radius_of`` gives the spectral radius of a joint model, for ``layout.system``.
    """
    rows = samples.timeline.rows(layout.n_lags)
    n_variables = graph.widths.max() * (layout.n_lags + 1)
    check_memory(
        8 * len(rows) * (16 * n_variables + 4 * len(samples.confounds) * layout.n_lags),
        f"A pair of nodes with {n_variables} variables of {len(rows)} samples each",
        _REMEDY,
    )
    nuisance = nuisance_basis(samples.confounds, rows, layout.n_lags)
    bartlett = Bartlett(samples.timeline, rows, layout.taper) if layout.series else None
    job = _Job(kernel, samples.data, graph, layout, rows, nuisance, bartlett, n_jobs)
    parts: Parts = []
    if len(edges := graph.joint_edges()):
        parts += job.joint(edges, radius_of) if layout.order else job.partial(edges)
    for given, edges in graph.pairwise_edges():
        if given and layout.system:
            parts += job.one_model_a_pair(edges, samples, radius_of)
        else:
            parts += job.pairwise(edges, given)
    if not parts:
        raise RankError
    return gather(parts, len(graph.sources))


def gather(parts: Iterable[tuple[np.ndarray, Columns]], n_edges: int) -> Columns:
    """Put the columns of sets of edges together."""
    columns: Columns = {}
    for edges, part in parts:
        for name, values in part.items():
            if name not in columns:
                columns[name] = np.full((n_edges, *values.shape[1:]), np.nan)
            columns[name][edges] = values
    return columns


def _apply(kernel: Kernel, regression: Regression) -> Columns:
    columns = kernel(regression)
    for values in columns.values():
        values[~regression.defined] = np.nan
    return columns


class _Job:
    """One kernel on one recording."""

    def __init__(
        self,
        kernel: Kernel,
        data: np.ndarray,
        graph: Graph,
        layout: Layout,
        rows: np.ndarray,
        nuisance: np.ndarray,
        bartlett: Bartlett | None,
        n_jobs: int | None,
    ):
        self.kernel, self.data, self.graph, self.layout = kernel, data, graph, layout
        self.rows, self.nuisance, self.bartlett = rows, nuisance, bartlett
        self.n_jobs = n_jobs
        n_features = bartlett.n_features if bartlett else 0
        self.variable_bytes = 8 * len(rows) + 4 * n_features

    def _run(self, function: Callable[..., Parts], tasks: Iterable, n: int) -> Parts:
        results = run_tasks(function, tasks, n, self.n_jobs, "Edges")
        return [part for result in results for part in result]

    def pairwise(self, edges: np.ndarray, given: list[int]) -> Parts:
        """Run edges whose conditioning nodes are the same, and are not their own."""
        basis = self.nuisance
        if given:
            channels = self.graph.channels(given)
            offsets = lag_offsets(channels, self.layout.order, self.data.shape[1])
            offsets = offsets[: len(channels) * max(self.layout.order, 1)]
            what = f"Conditioning on {len(offsets)} variables"
            check_memory(24 * len(offsets) * len(self.rows), what, _REMEDY)
            lagged = project_out(lag_matrix(self.data, offsets, self.rows), basis)
            basis = np.vstack([basis, orthonormalize(lagged)[1]])
        return self._tiles(edges, self.data, self.rows, basis, None)

    def one_model_a_pair(
        self,
        edges: np.ndarray,
        samples: Samples,
        radius_of: Callable[[np.ndarray], np.ndarray] | None,
    ) -> Parts:
        """Run edges whose autoregression must describe the conditioning nodes too."""
        graph = self.graph
        low, high = np.sort([graph.sources[edges], graph.targets[edges]], axis=0)
        pairs = [edges[part] for part in split_by(low * len(graph.nodes) + high)]

        def tasks() -> Iterator[tuple]:
            for pair in pairs:
                small, channels = graph.subset(pair).as_one_model()
                yield (
                    self.kernel,
                    samples.with_data(self.data[channels]),
                    small,
                    self.layout,
                    radius_of,
                    pair,
                )

        return self._run(_run_model, tasks(), len(pairs))

    def partial(self, edges: np.ndarray) -> Parts:
        """Run edges without lags, each given all the other conditioning nodes."""
        channels = self.graph.channels(self.graph.given)
        design = self._design(channels, np.zeros_like(channels))
        duals = np.zeros((len(self.data), len(self.rows)))
        duals[channels] = dual_series(design)
        n_variables = len(channels) + len(self.nuisance) - 1
        rows = np.arange(len(self.rows))
        return self._tiles(edges, duals, rows, self.nuisance[:1], n_variables)

    def _design(self, channels: np.ndarray, orders: np.ndarray) -> Design:
        offsets = lag_offsets(channels, orders, self.data.shape[1])
        n_bytes = 56 * len(offsets) ** 2 + 2 * len(channels) * self.variable_bytes
        check_memory(n_bytes, f"A joint model of {len(offsets)} variables", _REMEDY)
        return Design(self.data, offsets, self.rows, self.nuisance)

    def _tiles(
        self,
        edges: np.ndarray,
        data: np.ndarray,
        rows: np.ndarray,
        given: np.ndarray,
        n_dual: int | None,
    ) -> Parts:
        """Cut the matrix of edges into tiles. Each gets its own nodes' data only."""
        graph = self.graph
        sources, targets = graph.sources[edges], graph.targets[edges]
        used = np.flatnonzero(np.bincount(np.concatenate([sources, targets])))
        side = np.zeros(len(graph.nodes), np.int32)
        n_sides = 0
        for alike in split_by(graph.widths[used]):
            width = graph.widths[used[alike[0]]]
            for part in batches(len(alike), self._side_length(width, n_dual is None)):
                side[used[alike[part]]], n_sides = n_sides, n_sides + 1
        forward = side[sources] <= side[targets]
        first = np.where(forward, sources, targets)
        second = np.where(forward, targets, sources)
        tiles = split_by(side[first] * n_sides + side[second])

        def tasks() -> Iterator[tuple]:
            for tile in tiles:
                ends = [first[tile], second[tile]]
                same = side[ends[0][0]] == side[ends[1][0]]
                sides, places = [], []
                for nodes in [np.concatenate(ends)] if same else ends:
                    counts = np.bincount(nodes)
                    members = np.flatnonzero(counts)
                    sides.append(data[np.array([graph.nodes[i] for i in members])])
                    places.append(np.cumsum(counts > 0)[nodes] - 1)
                pairs = np.concatenate(places).reshape(2, -1)
                yield (
                    *(self.kernel, self.layout, self.bartlett, rows, given),
                    *(sides, pairs, forward[tile], edges[tile], n_dual),
                )

        return self._run(_run_tile, tasks(), len(tiles))

    def _side_length(self, width: int, plain: bool) -> float:
        """Return how many nodes make one side of a tile."""
        size = width * (self.layout.n_lags + 1)
        most = _TASK_BYTES / (2 * size * self.variable_bytes)
        if size == 1 and plain:
            return min(most, 500)
        per_edge = size * len(self.rows) / (1 if self.layout.series else 20)
        per_edge += size**2 * (2000 if self.layout.system else 50)
        return max(min(most, np.sqrt(_TASK_WORK / per_edge / 2), 700 / size), 2)

    def joint(
        self, edges: np.ndarray, radius_of: Callable[[np.ndarray], np.ndarray] | None
    ) -> Parts:
        """Run lagged edges, each given all the other conditioning nodes."""
        by_source = [edges[part] for part in split_by(self.graph.sources[edges])]
        if self.layout.order == self.layout.source_order:
            return self._joint_model(by_source, radius_of)
        # With an order of its own, each source needs its own model.
        return [part for one in by_source for part in self._joint_model([one], None)]

    def _leverage(self, design: Design, fit: JointFit) -> np.ndarray:
        parts = batches(len(fit.whitener), min(_TASK_BYTES / (8 * len(self.rows)), 128))
        shared = (self.bartlett, self.data, design.offsets, self.rows, self.nuisance)
        # The whitener is triangular, so early regressors need few variables.
        tasks = ((*shared, fit.whitener[part, : part.stop]) for part in parts)
        return sum(
            run_tasks(_run_leverage, tasks, len(parts), self.n_jobs, "Regressors"),
            np.zeros(1, np.float32),
        )

    def _joint_model(
        self,
        by_source: list[np.ndarray],
        radius_of: Callable[[np.ndarray], np.ndarray] | None,
    ) -> Parts:
        graph = self.graph
        channels = graph.channels(graph.given)
        place = np.zeros(len(self.data), int)
        place[channels] = np.arange(len(channels))
        members = [place[node] for node in graph.nodes]
        orders = np.full(len(channels), self.layout.order)
        orders[members[graph.sources[by_source[0][0]]]] = self.layout.source_order
        design = self._design(channels, orders)
        fit = fit_jointly(design, len(channels))
        errors = radius = leverage = None
        if self.bartlett is not None:
            errors = self.bartlett.features(fit.residuals(design))
            leverage = self._leverage(design, fit)
        if radius_of is not None:
            radius = float(radius_of(fit.weights[:, len(self.nuisance) :]))

        owner = np.repeat(np.arange(len(channels)), orders)
        sources = []
        for edges in by_source:
            own = members[graph.sources[edges[0]]]
            regressors = len(self.nuisance) + np.flatnonzero(np.isin(owner, own))
            sources.append(
                (regressors, own, [members[i] for i in graph.targets[edges]])
            )
        n_terms = max(len(source[0]) for source in sources)
        # Each task builds the lag matrix anew, which several sources should share.
        size = min(_TASK_BYTES / (8 * len(self.rows)), _TASK_WORK / 5e5) / n_terms
        parts = batches(len(sources), size)
        shared = (self.kernel, self.bartlett, self.data, design.offsets, self.rows)
        tasks = (
            (
                *shared,
                self.nuisance,
                fit,
                errors,
                leverage,
                radius,
                sources[part],
                by_source[part],
            )
            for part in parts
        )
        return self._run(_run_sources, tasks, len(parts))


def _run_tile(
    kernel: Kernel,
    layout: Layout,
    bartlett: Bartlett | None,
    rows: np.ndarray,
    given: np.ndarray,
    sides: list[np.ndarray],
    pairs: np.ndarray,
    forward: np.ndarray,
    edges: np.ndarray,
    n_dual: int | None,
) -> Parts:
    """Run the edges between two sets of nodes, in both directions."""
    bases: dict[tuple[int, int], NodeBases] = {}
    crosses, parts = {}, []
    last = len(sides) - 1
    for chosen, ends, (source, target) in (
        (forward, (0, last), pairs),
        (~forward, (last, 0), pairs[::-1]),
    ):
        if not chosen.any():
            continue
        keys = ((ends[0], layout.source_order), (ends[1], layout.order))
        for side, order in set(keys) - set(bases):
            bases[side, order] = node_bases(sides[side], order, rows, given, bartlett)
        sources, targets = bases[keys[0]], bases[keys[1]]
        if keys not in crosses:
            crosses[keys] = cross_products(sources, targets)
            crosses.setdefault(keys[::-1], crosses[keys].transpose(1, 0, 3, 2))
        inputs = (sources, targets, crosses[keys], (source[chosen], target[chosen]))
        if n_dual is not None:
            n_given = n_dual - sources.width - targets.width
            regression = regress_pairs(*inputs, layout, n_given, bartlett, dual=True)
        elif crosses[keys].shape[2:] == (1, 1):
            regression = regress_single_series(*inputs, len(given) - 1, bartlett)
        else:
            regression = regress_pairs(*inputs, layout, len(given) - 1, bartlett)
        parts.append((edges[chosen], _apply(kernel, regression)))
    return parts


def _run_model(
    kernel: Kernel,
    samples: Samples,
    graph: Graph,
    layout: Layout,
    radius_of: Callable[[np.ndarray], np.ndarray] | None,
    edges: np.ndarray,
) -> Parts:
    """Run the edges of one pair's joint model. If it lacks rank, they stay NaN."""
    try:
        return [(edges, map_edges(kernel, samples, graph, layout, 1, radius_of))]
    except RankError:
        return []


def _run_leverage(
    bartlett: Bartlett,
    data: np.ndarray,
    offsets: np.ndarray,
    rows: np.ndarray,
    nuisance: np.ndarray,
    whitener: np.ndarray,
) -> np.ndarray:
    """Return the leverage of some of a joint model's orthonormal regressors."""
    series = Design(data, offsets, rows, nuisance).combine(whitener, rough=True)
    return sum(
        bartlett.leverage(bartlett.features(series[part]))
        for part in batches(len(series), 16)
    ) + np.zeros(1, np.float32)


def _run_sources(
    kernel: Kernel,
    bartlett: Bartlett | None,
    data: np.ndarray,
    offsets: np.ndarray,
    rows: np.ndarray,
    nuisance: np.ndarray,
    fit: JointFit,
    errors: np.ndarray | None,
    leverage: np.ndarray | None,
    radius: float | None,
    sources: list[tuple[np.ndarray, np.ndarray, list[np.ndarray]]],
    edges: list[np.ndarray],
) -> Parts:
    """Run the edges of some sources of a joint model."""
    design = Design(data, offsets, rows, nuisance)
    found = regress_jointly(design, fit, errors, leverage, sources, bartlett, radius)
    return [(edges[i][part], _apply(kernel, fitted)) for i, part, fitted in found]
