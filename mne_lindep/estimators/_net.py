"""Measures that combine the two directions of a pair."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..linear._graph import Graph
from ..linear._regression import Columns
from ..linear._samples import Samples
from ._base import Estimator
from ._frequencies import Frequencies
from ._var import VAREstimator


@dataclass(frozen=True)
class NetEstimator(Estimator):
    """The difference between the two directions, less the same played backwards."""

    directed: Estimator
    time_reversed: bool
    frequencies: Frequencies | None

    method = "net_granger_causality"
    resampling_tests = ("bootstrap",)
    log_ratio = None

    @property
    def n_lags(self) -> int:
        return self.directed.n_lags

    @property
    def attrs(self) -> dict[str, Any]:
        return self.directed.attrs | {"time_reversed": self.time_reversed}

    def check(self, samples: Samples, graph: Graph) -> None:
        self.directed.check(samples, graph)

    def estimate(
        self, samples: Samples, graph: Graph, test: str | None, n_jobs: int | None
    ) -> Columns:
        both, forward, backward = graph.both_ways()
        columns = self.directed.estimate(samples, both, None, n_jobs)
        values = columns.pop("value")
        if self.time_reversed:
            values = (
                values
                - self.directed.estimate(samples.reverse(), both, None, n_jobs)["value"]
            )
        return {name: v[forward] for name, v in columns.items()} | {
            "value": values[forward] - values[backward]
        }

    def stabilize(self, values: np.ndarray) -> np.ndarray:
        return values

    def restore(self, z: np.ndarray) -> np.ndarray:
        return z


@dataclass(frozen=True)
class GewekeEstimator(VAREstimator):
    """Causality, with each pair's ``total`` and ``instantaneous`` dependence.

    The graph must hold both directions of every pair.
    """

    decompose: bool = True

    def estimate(
        self, samples: Samples, graph: Graph, test: str | None, n_jobs: int | None
    ) -> Columns:
        columns = super().estimate(samples, graph, test, n_jobs)
        lagged = columns["value"] + columns["value"][graph.both_ways()[2]]
        total = columns.pop("undirected") + (0 if self.frequencies else lagged)
        return columns | {"total": total, "instantaneous": total - lagged}
