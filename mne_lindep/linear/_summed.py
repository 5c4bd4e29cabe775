"""Lagged edges from products, at a cost that does not grow with the samples."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, TypeVar

import numpy as np

from .._limits import check_memory
from .._parallel import Shared, run_here
from . import _tasks
from ._burg import lattice_filters
from ._graph import Graph, batches, split_by
from ._joint import JointModel, list_sources, regress_jointly
from ._lags import MIN_GRAM_PIVOT, nuisance_basis, project_out, without_confounds
from ._pairwise import NodeBases, Pairs, regress_pairs
from ._prewhitened import Prewhitened, sum_prewhitened
from ._products import Factor, Products, TooFewDigitsError, sum_products
from ._profile import Profile, Series, make_profile
from ._regression import Layout
from ._samples import Samples
from ._tasks import REMEDY, Job, Parts

# Products of all pairs take memory in the square of this.
MOST_CHANNELS = 512

Found = TypeVar("Found")


class _Models(NamedTuple):
    """Autoregressions of equally many channels, shape (n_models, width).

    ``filters`` (n_models, width, width (p + 1)) give their errors from the lags, lag 0
    first, and ``precision`` is the inverse of the innovations' covariance.
    """

    channels: np.ndarray
    filters: np.ndarray
    precision: np.ndarray

    @classmethod
    def of_nodes(cls, channels: np.ndarray, own: Factor, n_lags: int) -> "_Models":
        """Return the nodes' own, with each one's errors whitened in turn."""
        width = channels.shape[1]
        filters = np.zeros((*channels.shape, width * (n_lags + 1)))
        filters[..., own.index] = own.whitener[:, -width:]
        present = own.whitener[:, -width:, -width:]
        return cls(channels, filters, present.mT @ present)


def _fill_errors(
    out: np.ndarray, samples: Samples, models: _Models, n_jobs: int | None
) -> None:
    """Put the models' residuals in their channels of ``out``; 0 outside the rows."""
    channels, timeline, data = models.channels, samples.timeline, samples.data
    width = channels.shape[1]
    filters = models.filters.reshape(len(channels), width, width, -1)
    by_lag, n_lags = (
        np.ascontiguousarray(np.moveaxis(filters, -1, 0)),
        filters.shape[-1] - 1,
    )

    def stretch(part: slice) -> None:
        own = data[:, part.start : part.stop + n_lags][channels]
        found: Any
        if width == 1:
            pairs = zip(own[:, 0], filters[:, 0, 0], strict=True)
            found = [[np.convolve(*pair, "valid")] for pair in pairs]
        else:
            stop = own.shape[-1]
            found = sum(
                by_lag[k] @ own[..., n_lags - k : stop - k] for k in range(n_lags + 1)
            )
        out[channels, part.start + n_lags : part.stop + n_lags] = found

    size = max((5e5 if width == 1 else 5e4) / channels.size, 1000)
    list(run_here(stretch, batches(data.shape[1] - n_lags, size), n_jobs))
    rows = timeline.rows(n_lags)
    nuisance = nuisance_basis(samples, rows, n_lags)
    for part in batches(channels.size, 3e5 / len(rows)):
        some = channels.ravel()[part]
        series = out[some]
        left = project_out(series.take(rows, 1).astype(float), nuisance)
        series[:] = 0
        series[:, rows] = left
        out[some] = series


def _less_confounds(samples: Samples, order: int, n_jobs: int | None) -> Samples:
    """Return the samples less their confounds, as fitted to whitened signals.

    A plain fit would put a little of every confound into a filter's empty band.
    """
    if not len(samples.confounds):
        return samples
    clean, rows = without_confounds(samples), samples.timeline.rows(order)
    lags = samples.confounds.T[rows - np.arange(order + 1)[:, None]]
    all_taps = lattice_filters(clean, order, n_jobs)[:, 0]
    for series, taps in zip(clean.data, all_taps, strict=True):
        white = np.tensordot(taps, lags, 1)
        white -= white.mean(axis=0)
        scores = np.convolve(series, taps)[rows] @ white
        gram = white.T @ white
        series -= (
            np.linalg.solve(gram + 1e-10 * np.diag(gram.diagonal() + 1e-100), scores)
            @ samples.confounds
        )
    return clean.with_data(clean.data)


def _profile(
    job: Job, samples: Samples, models: list[_Models], joint: bool
) -> Profile | None:
    """Return the profile of channels that are each in one of some models."""
    if job.layout.focus is None:
        return None
    mixing, errors = np.eye(len(samples.data)), np.empty(samples.data.shape, np.float32)
    for one in models:
        _fill_errors(errors, samples, one, job.n_jobs)
        # What a channel adds to the others of its model is what a test of it sees.
        unit = one.precision / np.linalg.norm(one.precision, axis=-1, keepdims=True)
        mixing[one.channels[:, :, None], one.channels[:, None]] = unit
    mixed = any(one.channels.shape[1] > 1 for one in models)
    sources = _less_confounds(samples, job.layout.n_lags, job.n_jobs)
    sources = sources.with_data(mixing @ sources.data) if mixed else sources
    series = Series(sources, errors, job.layout.n_lags, mixed, joint)
    return make_profile(series, job.layout.focus, job.n_jobs)


def _factored(job: Job, samples: Samples, work: Callable[[Products], Found]) -> Found:
    """Do some work on the cheapest products that have the digits for it."""
    n_lags = job.layout.n_lags
    # What fewer lags lacked, more will.
    lacked = any(isinstance(one, Prewhitened) for one in samples.products.values())
    if not lacked:
        with suppress(TooFewDigitsError):
            return work(sum_products(samples, n_lags, job.n_jobs))
    if not isinstance(samples.products.get(n_lags), Prewhitened):
        rough = job.layout.tests_bands
        samples.products[n_lags] = sum_prewhitened(samples, n_lags, job.n_jobs, rough)
    return work(replace(samples.products[n_lags], ridge=job.layout.ridge))


@dataclass(frozen=True)
class _Side(Shared):
    """Equally wide nodes: their channels, and their factors by order."""

    channels: np.ndarray
    factors: dict[int, Factor]

    def bases(self, order: int, n_rows: int) -> NodeBases:
        own = self.factors[order]
        return NodeBases(
            own.factor,
            own.whitener,
            np.ones(len(own.factor), bool),
            self.channels.shape[1],
            n_rows,
            max(MIN_GRAM_PIVOT, 2e-7 * own.growth),
        )


def _nodes_at_once(layout: Layout, width: int) -> float:
    size = width * (layout.n_lags + 1)
    return max(
        np.sqrt(_tasks.TASK_WORK / (150 + 60 * layout.system) / (size**2 + 20)), 2
    )


def run_pairs(
    job: Job, samples: Samples, graph: Graph, edges: np.ndarray, given: np.ndarray
) -> Parts:
    """Run edges that each have a model of their own, given some channels' past."""
    layout = job.layout
    nodes = [
        np.array([graph.nodes[i] for i in alike]) for alike in split_by(graph.widths)
    ]
    sources, targets = graph.sources[edges], graph.targets[edges]
    used = np.flatnonzero(np.bincount(np.r_[sources, targets]))
    members: list[np.ndarray] = []
    side, place = np.zeros((2, len(graph.nodes)), int)
    for alike in split_by(graph.widths[used]):
        for part in batches(
            len(alike), _nodes_at_once(layout, graph.widths[used[alike[0]]])
        ):
            own = used[alike[part]]
            side[own], place[own] = len(members), np.arange(len(own))
            members.append(np.array([graph.nodes[i] for i in own]))

    def factor_nodes(plain: Products) -> tuple[Products, list[_Side], list]:
        def factors(products: Products, channels: np.ndarray, order: int) -> Factor:
            return products.factor(channels, np.full(channels.shape[1], order))

        rest, orders = (
            plain.conditioned(given, layout.order),
            {layout.order, layout.source_order},
        )
        sides = [_Side(c, {k: factors(rest, c, k) for k in orders}) for c in members]
        if len(given) and layout.focus:
            return rest, sides, [(c, factors(plain, c, layout.order)) for c in nodes]
        return rest, sides, [(one.channels, one.factors[layout.order]) for one in sides]

    products, sides, models = _factored(job, samples, factor_nodes)
    models = [_Models.of_nodes(c, own, layout.n_lags) for c, own in models]
    profile = _profile(job, samples, models, False)
    low, high = np.sort([side[sources], side[targets]], axis=0)
    tiles = split_by(low * len(sides) + high)
    tasks = (
        (
            products,
            profile,
            (sides[low[tile[0]]], sides[high[tile[0]]]),
            np.array(
                [
                    edges[tile],
                    place[sources[tile]],
                    place[targets[tile]],
                    side[sources[tile]] > low[tile],
                ]
            ),
        )
        for tile in tiles
    )
    return job.run(_run_tile, tasks, len(tiles))


def _whitened(gram: np.ndarray, first: Factor, second: Factor) -> np.ndarray:
    """Return the products of two sides' bases, as `cross_products` does."""
    whiteners = []
    for own, total in zip((first, second), gram.shape, strict=True):
        whiteners.append(
            np.zeros((*own.whitener.shape[:2], total // len(own.whitener)))
        )
        whiteners[-1][..., own.index] = own.mixing
    (n_a, size_a, _), (n_b, size_b, _) = (one.shape for one in whiteners)
    half = whiteners[0] @ gram.reshape(n_a, -1, gram.shape[1])
    whole = half.reshape(n_a * size_a, n_b, -1).swapaxes(0, 1) @ whiteners[1].mT
    return whole.reshape(n_b, n_a, size_a, size_b).swapaxes(0, 1)


def _run_tile(
    job: Job,
    products: Products,
    profile: Profile | None,
    sides: tuple[_Side, _Side],
    table: np.ndarray,
) -> Parts:
    """Run the edges between two sides.

    The rows of ``table`` hold each edge, its source's and its target's place in their
    sides, and the side of its source.
    """
    layout, parts, cross = job.layout, [], None
    gram = products.gram(sides[0].channels.ravel(), sides[1].channels.ravel())
    for direction in np.unique(table[3]):
        edges, source, target, _ = table[:, table[3] == direction]
        ours, theirs = sides[direction], sides[1 - direction]
        if cross is not None and layout.order == layout.source_order:
            cross = cross.transpose(1, 0, 3, 2)
        else:
            factors = ours.factors[layout.source_order], theirs.factors[layout.order]
            cross = _whitened(gram.T if direction else gram, *factors)
        pairs = Pairs(
            ours.bases(layout.source_order, products.n_rows),
            theirs.bases(layout.order, products.n_rows),
            cross,
            source,
            target,
        )
        regression = regress_pairs(pairs, layout, products.given.shape[2] - 1, None)
        if profile is not None:
            inflation = profile.of(ours.channels[source], theirs.channels[target])
            regression = replace(regression, inflation=inflation)
        parts.append((edges, job.apply(regression)))
    return parts


def run_joint(
    job: Job, samples: Samples, graph: Graph, by_source: list[np.ndarray]
) -> Parts:
    """Run the edges of some sources, in one model of all the samples' channels."""
    layout, n = job.layout, len(samples.data)
    size = n * (layout.n_lags + 1)
    check_memory(56 * size**2, f"A joint model of {size} variables", REMEDY)
    orders = np.full(n, layout.order)
    orders[graph.nodes[graph.sources[by_source[0][0]]]] = layout.source_order
    products, fit = _factored(
        job, samples, lambda one: (one, one.fit(orders, job.n_jobs))
    )
    filters = np.zeros((1, n, size))
    filters[..., products.variables(orders)] = np.hstack([-fit.weights, np.eye(n)])
    precision = np.linalg.inv(fit.noise_cov)[None]
    profile = _profile(
        job, samples, [_Models(np.arange(n)[None], filters, precision)], True
    )
    radius = layout.radius_of and float(layout.radius_of(fit.weights))
    model = JointModel(fit, products.n_rows, products.given.shape[2], 0, radius)
    sources = list_sources(graph, by_source, graph.nodes, orders, 0)
    parts = batches(len(sources), _tasks.TASK_WORK / 1e4 / (n * layout.n_lags))
    tasks = ((model, profile, sources[part]) for part in parts)
    return job.run(_run_sources, tasks, len(parts))


def _run_sources(
    job: Job, model: JointModel, profile: Profile | None, sources: list
) -> Parts:
    parts = []
    for edges, ends, regression in regress_jointly(model, sources):
        if profile is not None:
            regression = replace(regression, inflation=profile.of(*ends))
        parts.append((edges, job.apply(regression)))
    return parts
