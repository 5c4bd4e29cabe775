"""Deciding how many neighbours the data allow each end of an edge."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..checks import _faults
from ..core import _constants as constants
from ..core._fourier import FourierAxis
from ..core._graph import Graph, Neighbours, SelectionRule
from ..core._lags import without_confounds
from ..core._linalg import normalize
from ..core._samples import Samples
from ..estimators._base import Lags
from ..estimators._frequencies import Frequencies
from ..inference._bartlett import Bartlett, effective_size
from ..inference._inflation import TestedLags
from ..inference._lost_dimensions import regression_inflation
from ..regression._burg import OwnPast
from ..regression._order_search import default_cap
from ..regression._selection import prediction_cost, with_sets
from ._model_order import Order


@dataclass(frozen=True)
class Selection:
    """The graph with each edge's set, and what was chosen for sources and targets."""

    graph: Graph
    neighbours: list[Neighbours]

    @property
    def n_full(self) -> int:
        """The targets whose choice ended for lack of room, with candidates left."""
        rule, widths = self.graph.rule, self.graph.widths
        assert rule is not None
        return sum(
            widths[own].sum() + widths.max() > rule.most[1]
            and len(own) < len(rule.candidates) - 1
            for (_, barred), own in self.neighbours[1].items()
            if barred < 0
        )

    @property
    def reason(self) -> str:
        """The decision in words."""
        sizes = self.graph.set_widths
        text = f"Conditioning each edge on {sizes.min()} to {sizes.max()} channels."
        full = f" For {self.n_full} nodes there was no room for more neighbours."
        return text + full * bool(self.n_full)

    @property
    def attrs(self) -> dict[str, Any]:
        """What a result records: rows of a node, the barred one, and those chosen."""
        once = self.neighbours[: 1 + (self.neighbours[0] is not self.neighbours[1])]
        return {
            "neighbours": [
                [[*key, *own] for key, own in side.items()] for side in once
            ],
            "median_given": float(np.median(self.graph.set_widths)),
            "n_full_nodes": int(self.n_full),
        }


def _effective_share(samples: Samples, order: int) -> float:
    """Return what a sample is worth to two typical channels, given their own pasts."""
    lost = regression_inflation(samples, order, TestedLags(order))[0]
    samples = samples.select(
        np.cumsum(samples.timeline.valid) <= constants.SELECTION_SAMPLES
    )
    samples, rows = without_confounds(samples), samples.timeline.rows(order)
    series = OwnPast(samples, order).innovations(order)[0] if order else samples.data
    series = normalize(series[:, rows] - series[:, rows].mean(axis=1, keepdims=True))
    axis = FourierAxis(samples.timeline, rows)
    power = axis.power(axis.features(series))
    weights = Bartlett(axis, 0).weights(power)
    # Sum over all pairs of channels, and subtract each channel's pair with itself.
    total = weights.sum(axis=0) @ power.sum(axis=0) - np.vecdot(weights, power).sum()
    size = effective_size(np.array(total / len(power) / (len(power) - 1)))
    return float(np.fmin(size / lost / len(rows), 1))


@dataclass(frozen=True)
class Conditioning:
    """Chooses among ``candidates`` on all ``samples``, for a ``typical`` model."""

    samples: Samples
    typical: Samples
    graph: Graph
    candidates: tuple[int, ...]
    n_jobs: int | None

    @cached_property
    def _most_by_rank(self) -> float:
        """Without full rank, too many others would determine each channel."""
        channels = self.graph.channels(self.candidates)
        rank = _faults.rank(_faults.fullest_run(self.samples, channels))
        return (rank - 1) / 3 if rank < len(channels) else np.inf

    def _rule(self, order: int, causal: bool, n_coefs: float = np.inf) -> SelectionRule:
        share = _effective_share(self.samples, order)
        spent = len(self.samples.confounds)
        size, room = (
            max(share * len(one.timeline.rows(order)) - spent * (order + 1), 1)
            for one in (self.samples, self.typical)
        )
        shares = np.array(constants.SELECTED_SHARES)
        shares = shares if causal else np.full(2, shares.mean())
        most = shares * min(room / max(order, 1), n_coefs)
        if order:
            most = np.minimum(most, np.array(constants.MOST_SELECTED_LAGS) / order)
        # Always allow at least one node in a set, however short the data are.
        most = np.minimum(np.maximum(most, self.graph.widths.max()), self._most_by_rank)
        return SelectionRule(
            self.candidates, order, causal, size, (int(most[0]), int(most[1]))
        )

    def lower_order(self, order: Order) -> Order:
        """Return the order of pairs, or a lower one if that predicts better.

        A pair needs many lags to make up for the nodes that it lacks. On short data,
        those lags would take the room of the nodes themselves.
        """
        highest, n_rows = order.lags.order, len(self.typical.timeline.rows())
        if constants.SELECTED_SHARES[1] * n_rows >= constants.MOST_SELECTED_LAGS[1]:
            return order
        costs, p = dict[int, float](), 0
        while p < highest:
            p = min(max(p + 1, int(p * constants.SELECTION_ORDER_STEP)), highest)
            graph = replace(self.graph, rule=self._rule(p, True))
            costs[p] = prediction_cost(self.samples, graph, self.n_jobs)
            best = min(costs, key=costs.__getitem__)
            if best not in list(costs)[-2:]:
                break
        # If the order's rule left the last lags untested, the signals may be filtered.
        # Keep that order then, unless the best one is less than half of it.
        if best == highest or (order.lags.n_tested != highest and 2 * best > highest):
            return order
        lags = Lags(best, best, order.lags.n_tested and best)
        return replace(order, lags=lags, at_cap=False, may_reverse=False)

    def select(self, order: int, frequencies: Frequencies | None) -> Selection:
        """Choose the sets for a model of this order, or for a measure without one."""
        if frequencies and not order:  # coherence may be at any delay
            n_lags = min(default_cap(self.typical, 2), constants.SOURCE_SELECTION_LAGS)
            n_times = self.typical.timeline.valid.sum()
            rule = self._rule(
                n_lags, False, n_times * frequencies.finest / frequencies.sfreq
            )
        else:
            rule = self._rule(order, order > 0)
        return Selection(*with_sets(self.samples, self.graph, rule, self.n_jobs))
