"""Tasks for edges that each have a model of their own: tiles of the matrix."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from . import _tasks
from ._graph import Graph, batches, split_by
from ._pairwise import (
    NodeBases,
    Pairs,
    cross_products,
    node_bases,
    regress_pairs,
    regress_single_series,
)
from ._tasks import Job, Parts


@dataclass(frozen=True)
class Tile:
    """The edges between two sets of nodes, or within one.

    Attributes
    ----------
    sides : list of ndarray, shape (n_nodes, width, n_times)
        The data of each set.
    pairs : ndarray of int, shape (2, n_edges)
        Each edge's node in the first set, and in the last.
    forward : ndarray of bool, shape (n_edges,)
        Whether the first is its source.
    edges : ndarray of int, shape (n_edges,)
        Its number in the graph.
    """

    sides: list[np.ndarray]
    pairs: np.ndarray
    forward: np.ndarray
    edges: np.ndarray


def _side_length(job: Job, width: int, plain: bool) -> float:
    """Return how many nodes make one side of a tile."""
    size = width * (job.layout.n_lags + 1)
    most = _tasks.TASK_BYTES / (2 * size * job.variable_bytes)
    if size == 1 and plain:
        return min(most, 500)
    per_edge = size * len(job.rows) / (1 if job.layout.series else 20)
    per_edge += size**2 * (2000 if job.layout.system else 50)
    return max(min(most, np.sqrt(_tasks.TASK_WORK / per_edge / 2), 700 / size), 2)


def run_tiles(
    job: Job,
    data: np.ndarray,
    graph: Graph,
    edges: np.ndarray,
    n_dual: int | None = None,
) -> Parts:
    """Cut some edges into tiles. Each gets its own nodes' data only.

    With ``n_dual``, the data are residuals given all others of that many variables.
    """
    sources, targets = graph.sources[edges], graph.targets[edges]
    used = np.flatnonzero(np.bincount(np.concatenate([sources, targets])))
    side = np.zeros(len(graph.nodes), np.int64)
    n_sides = 0
    for alike in split_by(graph.widths[used]):
        width = graph.widths[used[alike[0]]]
        for part in batches(len(alike), _side_length(job, width, n_dual is None)):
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
            yield Tile(sides, pairs, forward[tile], edges[tile]), n_dual

    return job.run(_run_tile, tasks(), len(tiles))


def _run_tile(job: Job, tile: Tile, n_dual: int | None) -> Parts:
    """Run a tile's edges, in both directions."""
    bases: dict[tuple[int, int], NodeBases] = {}
    crosses, parts = {}, []
    layout, bartlett, last = job.layout, job.bartlett, len(tile.sides) - 1
    for chosen, ends, (source, target) in (
        (tile.forward, (0, last), tile.pairs),
        (~tile.forward, (last, 0), tile.pairs[::-1]),
    ):
        if not chosen.any():
            continue
        keys = ((ends[0], layout.source_order), (ends[1], layout.order))
        for side, order in set(keys) - set(bases):
            bases[side, order] = node_bases(
                tile.sides[side], order, job.rows, job.given, bartlett
            )
        sources, targets = bases[keys[0]], bases[keys[1]]
        if keys not in crosses:
            crosses[keys] = cross_products(sources, targets)
            crosses.setdefault(keys[::-1], crosses[keys].transpose(1, 0, 3, 2))
        pairs = Pairs(sources, targets, crosses[keys], source[chosen], target[chosen])
        if n_dual is not None:
            n_given = n_dual - sources.width - targets.width
            regression = regress_pairs(pairs, layout, n_given, bartlett, dual=True)
        elif crosses[keys].shape[2:] == (1, 1):
            regression = regress_single_series(pairs, len(job.given) - 1, bartlett)
        else:
            regression = regress_pairs(pairs, layout, len(job.given) - 1, bartlett)
        parts.append((tile.edges[chosen], job.apply(regression)))
    return parts
