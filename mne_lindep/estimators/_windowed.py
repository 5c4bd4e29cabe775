"""Granger causality in bands, from the band test's regression alone."""

from dataclasses import dataclass, field
from functools import partial
from typing import Any

from ..core import _catalogue as catalogue
from ..core._graph import Columns, Graph
from ..core._samples import Samples
from ..inference._band_test import band_test, band_values
from ..inference._inflation import TestedLags
from ..inference._lag_window import LagWindow
from ..regression._regression import ModelSpec
from ..regression._schedule import Engines
from ._base import Estimator, Lags, check_counts
from ._edges import Kernel, map_edges
from ._frequencies import Frequencies


@dataclass(frozen=True)
class WindowedEstimator(Estimator):
    """The spectrum of what a source adds to the prediction, over the errors' variance.

    Geweke's measure needs a model of all of an edge's nodes, which is too slow if each
    edge has others. For a weak link of short delay the two agree.
    """

    lags: Lags = field()
    engines: Engines
    frequencies: Frequencies

    measure = catalogue.SPECTRAL_CAUSALITY
    regresses = True
    tests = ("corrected",)

    @property
    def attrs(self) -> dict[str, Any]:
        return {"estimator": "windowed"}

    @property
    def n_lags(self) -> int:
        return self.lags.band_order

    def engine(self, test: str | None) -> str:
        return self.engines.band_test

    def check(self, samples: Samples, graph: Graph) -> None:
        given = int(graph.set_widths.max())
        n_extra = given * self.lags.order
        check_counts(samples, graph.largest_model - given, self.n_lags, n_extra)

    def estimate(
        self, samples: Samples, graph: Graph, test: str | None, n_jobs: int | None
    ) -> Columns:
        order, omega = self.n_lags, self.frequencies.omega
        window = LagWindow(order, self.lags.n_early)
        spec = ModelSpec(order, order, self.engine(test), bool(test), for_bands=True)
        kernel: Kernel = partial(band_values, window, omega)
        if test:
            kernel = partial(band_test, window, omega, as_value=True)
        tested = TestedLags(order, omega, window=window)
        return map_edges(kernel, samples, graph, spec, n_jobs, tested)
