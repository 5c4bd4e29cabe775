"""Choosing what each edge is conditioned on: the neighbours of both of its ends.

A node that both choices miss is weakly tied to each end, and so biases the edge by the
product of two small terms. This is the double selection of Belloni et al. (2014).
"""

from dataclasses import replace
from functools import partial

import numpy as np
from scipy import special

from .._parallel import run_here
from ..core import _constants as constants
from ..core._graph import Graph, Neighbours, SelectionRule, batches, unite
from ..core._linalg import cholesky
from ..core._samples import Samples
from ._channel_bases import channel_bases
from ._products import TooFewDigitsError
from ._regression import RESIDUALS, ModelSpec
from ._schedule import choose_engine


def _inverse_root(matrices: np.ndarray) -> np.ndarray:
    """Return whiteners. The ridge leaves padded variables at 0."""
    matrices = matrices + constants.SET_RIDGE * np.eye(matrices.shape[-1])
    if matrices.shape[-1] == 1:
        return np.maximum(matrices, constants.SET_RIDGE) ** -0.5
    return np.linalg.inv(cholesky(matrices))


class _Search:
    """Forward selection for many responses at once, on one Gram matrix.

    ``blocks`` (n_nodes, b) and ``responses`` (n_nodes, r) hold each node's variables in
    it, padded with -1, which is a last variable of zeros.
    """

    def __init__(
        self,
        gram: np.ndarray,
        blocks: np.ndarray,
        responses: np.ndarray,
        nodes: np.ndarray,
    ):
        n, b = blocks.shape
        self.products = gram[np.ix_(blocks.ravel(), blocks.ravel())]
        own = responses[nodes]
        self.cross = gram[own[:, :, None], blocks.ravel()]
        self.left = gram[own[:, :, None], own[:, None]]
        self.room = np.tile(
            gram[blocks[:, :, None], blocks[:, None]], (len(own), 1, 1, 1)
        )
        self.basis = np.empty((len(own), 0, n * b))
        self.shape = n, b

    def keep(self, going: np.ndarray) -> None:
        """Drop the searches that have ended."""
        if not going.all():
            for name in ("cross", "left", "room", "basis"):
                setattr(self, name, getattr(self, name)[going])

    def enter(self, chosen: np.ndarray) -> None:
        """Regress one more node out of everything, in each search."""
        (n, b), each = self.shape, np.arange(len(chosen))
        own = chosen[:, None] * b + np.arange(b)
        whitener = _inverse_root(self.room[each, chosen])
        known = np.take_along_axis(self.basis, own[:, None], 2)
        new = whitener @ (self.products[own] - known.mT @ self.basis)
        slopes = whitener @ np.take_along_axis(self.cross, own[:, None], 2).mT
        self.cross -= slopes.mT @ new
        self.left -= slopes.mT @ slopes
        by_node = new.reshape(-1, b, n, b).swapaxes(1, 2)
        self.room -= by_node**2 if b == 1 else by_node.mT @ by_node
        self.basis = np.concatenate([self.basis, new], axis=1)

    def explained(self) -> np.ndarray:
        """Return each candidate's sum of squared canonical correlations."""
        (n, b), white = self.shape, _inverse_root(self.left) @ self.cross
        white = white.reshape(len(white), -1, n, b).transpose(0, 2, 3, 1)
        room = self.room + constants.SET_RIDGE * np.eye(b)
        solved = white / room if b == 1 else np.linalg.solve(room, white)
        has_room = np.einsum("...ii->...", room) > constants.LEAST_ROOM
        return np.sum(white * solved, axis=(2, 3)) * has_room


def _variables(graph: Graph, size: int, places: np.ndarray) -> np.ndarray:
    """Return where some places of each node's channels are in the Gram matrix."""
    out = np.full((len(graph.nodes), graph.widths.max() * len(places)), -1)
    for row, node in zip(out, graph.nodes, strict=True):
        row[: len(node) * len(places)] = (node[:, None] * size + places).ravel()
    return out


def _forward(
    gram: np.ndarray,
    blocks: np.ndarray,
    responses: np.ndarray,
    graph: Graph,
    most: int,
    keys: np.ndarray,
) -> list[list[int]]:
    """Choose for each node and barred node of ``keys``, up to ``most`` channels."""
    rule, nodes = graph.rule, keys[:, 0]
    assert rule is not None
    search, each = _Search(gram, blocks, responses, nodes), np.arange(len(keys))
    counts, ranks = np.sum(blocks >= 0, axis=1), np.sum(responses[nodes] >= 0, axis=1)
    free = np.zeros((len(keys), len(blocks) + 1), bool)
    free[:, rule.candidates] = True
    free[each[:, None], keys] = False
    spent, chosen = np.zeros(len(keys)), [list[int]() for _ in keys]
    if responses is not blocks:  # the target's own past is always there
        search.enter(nodes)
    level = constants.LAGGED_ENTRY if rule.order else constants.PRESENT_ENTRY
    per_channel = counts.max() / graph.widths.max()
    while len(each):
        rank = ranks[each, None]
        pairs = np.maximum(np.minimum(rank, counts), 1)
        dof = np.maximum(rank * counts, 1)
        share = np.clip(search.explained() / pairs, 0, 1 - 1e-12)
        size = rule.size - (spent[each, None] + 1) * per_channel - (rank + counts) / 2
        # Wilson and Hilferty's normal score of Bartlett's chi-squared.
        mean_square = -np.maximum(size, 0) * pairs * np.log1p(-share) / dof
        scores = (np.cbrt(mean_square) - 1 + 2 / (9 * dof)) * np.sqrt(4.5 * dof)
        allowed = free[each, :-1] & (spent[each, None] + graph.widths <= most)
        scores[~allowed] = -np.inf
        going = scores.max(axis=1) > -special.ndtri(level)
        each, best = each[going], scores.argmax(axis=1)[going]
        if len(each):
            search.keep(going)
            search.enter(best)
        free[each, best] = False
        spent[each] += graph.widths[best]
        for i, node in zip(each, best.tolist(), strict=True):
            chosen[i].append(node)
    return chosen


def _choose_side(
    gram: np.ndarray,
    variables: tuple[np.ndarray, np.ndarray],
    graph: Graph,
    most: int,
    ends: tuple[np.ndarray, np.ndarray | None],
    n_jobs: int | None,
) -> Neighbours:
    """Choose for one end of the edges, without the other."""
    blocks, n = variables[0], len(graph.nodes)
    choose = partial(_forward, gram, *variables, graph, most)
    n_entries = blocks.size * blocks.shape[1] * (min(most, n) + 3)

    def run(keys: list[tuple[int, int]]) -> Neighbours:
        parts = [np.array(keys[part]) for part in batches(len(keys), 2e6 / n_entries)]
        found = (one for part in run_here(choose, parts, n_jobs) for one in part)
        return dict(zip(keys, found, strict=True))

    found = run([(node, -1) for node in np.unique(ends[0]).tolist()])
    if ends[1] is None or blocks.shape[1] > constants.LARGEST_RESELECTED:
        return found
    # One set serves all edges of a node, except those to the nodes in that set.
    asked = np.zeros((n, n), bool)
    asked[ends[0], ends[1]] = True
    again = [(i, j) for (i, _), own in found.items() for j in own if asked[i, j]]
    return found | run(again)


def _gram(
    samples: Samples, p: int, n_jobs: int | None
) -> tuple[np.ndarray, np.ndarray]:
    """Return all variables' products, padded, and each channel's own error's size."""
    spec = ModelSpec(p, p, choose_engine(samples, p, 0), False)
    try:
        bases = channel_bases(samples, spec, n_jobs)[0]
    except TooFewDigitsError:
        bases = channel_bases(samples, replace(spec, engine=RESIDUALS), n_jobs)[0]
    gram = np.pad(bases.gram.reshape(len(bases.gram) * (p + 1), -1), (0, 1))
    return gram, 1 / abs(bases.whitener[:, -1, -1]) / np.sqrt(bases.n_rows)


def prediction_cost(samples: Samples, graph: Graph, n_jobs: int | None) -> float:
    """Return Hannan and Quinn's criterion of all nodes, each given its neighbours."""
    rule = graph.rule
    assert rule is not None
    (gram, errors), p = _gram(samples, rule.order, n_jobs), rule.order
    past, present = (_variables(graph, p + 1, k) for k in (np.arange(p), np.array([p])))
    nodes, cost = np.array(rule.candidates), 0.0
    found = _choose_side(
        gram, (past, present), graph, rule.most[1], (nodes, None), n_jobs
    )
    for (node, _), chosen in found.items():
        index = np.r_[past[[node, *chosen]].ravel(), present[node]]
        width = graph.widths[node]
        index = index[index >= 0]
        left = np.diagonal(cholesky(gram[np.ix_(index, index)]))[-width:]
        cost += 2 * np.log(left * errors[graph.nodes[node]]).sum()
        cost += 2 * np.log(np.log(max(rule.size, 16))) * width * len(index) / rule.size
    return float(cost)


def find_neighbours(
    samples: Samples, graph: Graph, n_jobs: int | None
) -> list[Neighbours]:
    """Return the choices for the sources, and those for the targets."""
    rule = graph.rule
    assert rule is not None
    p, (sources, targets) = rule.order, (graph.sources, graph.targets)
    gram = _gram(samples, p, n_jobs)[0]
    place = partial(_variables, graph, p + 1)
    # How two signals' pasts are related shows in a few lags, and repeats in the others.
    near = place(np.arange(max(min(p, constants.SOURCE_SELECTION_LAGS), 1)))
    if not rule.causal:
        ends = np.r_[sources, targets], np.r_[targets, sources]
        return [_choose_side(gram, (near, near), graph, rule.most[0], ends, n_jobs)] * 2
    future = place(np.arange(p)), place(np.array([p]))
    return [
        _choose_side(
            gram, (near, near), graph, rule.most[0], (sources, targets), n_jobs
        ),
        _choose_side(gram, future, graph, rule.most[1], (targets, sources), n_jobs),
    ]


def with_sets(
    samples: Samples, graph: Graph, rule: SelectionRule, n_jobs: int | None
) -> tuple[Graph, list[Neighbours]]:
    """Return the graph with each edge's own set, and the choices behind those."""
    graph = replace(graph, sets=None, rule=rule)
    neighbours = find_neighbours(samples, graph, n_jobs)
    sets = unite(neighbours, graph.sources, graph.targets, len(graph.nodes))
    return replace(graph, sets=sets), neighbours
