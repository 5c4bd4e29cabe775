"""Correlation, mutual information and causality from partial correlations."""

from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, ClassVar

import numpy as np

from ..core import _catalogue as catalogue
from ..core._graph import Columns, Graph
from ..core._measure import Measure
from ..core._samples import Samples
from ..core._side import Side
from ..inference._bartlett import Taper
from ..inference._inflation import TestedLags
from ..inference._interval import standard_error
from ..inference._time_test import time_test
from ..regression._chain import PartialCorrelations, canonical_correlations
from ..regression._influence import causality_influence, correlation_influence, is_dense
from ..regression._regression import RESIDUALS, ModelSpec, Regression
from ..regression._schedule import Engines
from ._base import Estimator, Lags, check_counts
from ._edges import map_edges

DUAL_TESTS = ("corrected", "lambda", "f", "chi2")


def _log_ratio(r: np.ndarray) -> np.ndarray:
    return np.asarray(-np.log(np.maximum(1 - r * r, 1e-15)))


@dataclass(frozen=True)
class DualEstimator(Estimator):
    """Granger causality by dual regression; without lags, twice the information."""

    lags: Lags = field(default_factory=Lags)
    engines: Engines = field(default_factory=Engines)
    taper: Taper = None
    measure: Measure = catalogue.GRANGER_CAUSALITY
    stderr: bool = False

    frequencies = None
    regresses = True
    tests = DUAL_TESTS
    intervals: ClassVar[tuple[str, ...]] = ("analytic", "bootstrap")

    @property
    def attrs(self) -> dict[str, Any]:
        attrs: dict[str, Any] = {"taper": list(self.taper)} if self.taper else {}
        return attrs | ({"estimator": "dual"} if self.lags.order else {})

    def check(self, samples: Samples, graph: Graph) -> None:
        # The source may have more lags than the other signals, or fewer.
        width = graph.widths[graph.sources].min()
        others = graph.largest_model - width
        surplus = width * (self.lags.source_order - self.n_lags) + others * (
            self.lags.order - self.n_lags
        )
        check_counts(samples, graph.largest_model, self.n_lags, surplus)

    def with_lags(self, lags: Lags) -> Estimator:
        return replace(self, lags=lags)

    def engine(self, test: str | None) -> str:
        if self.stderr or test == "lambda":
            return RESIDUALS
        return self.engines.corrected if test == "corrected" else self.engines.values

    def estimate(
        self, samples: Samples, graph: Graph, test: str | None, n_jobs: int | None
    ) -> Columns:
        lags, corrected = self.lags, test in ("corrected", "lambda") or self.stderr
        spec = ModelSpec(lags.order, lags.source_order, self.engine(test), corrected)
        kernel = partial(self._kernel, test)
        tested = TestedLags(lags.n_early, None, True)
        return map_edges(kernel, samples, graph, spec, n_jobs, tested, self.taper)

    def has_influence(self, graph: Graph) -> bool:
        return is_dense(graph) and self.lags.order == self.lags.source_order

    def influence(self, side: Side, graph: Graph, n_jobs: int | None) -> Columns:
        columns = self.estimate(side.weighted, graph, self.null_test, n_jobs)
        if self.n_lags:
            influence = causality_influence(side, graph, self.n_lags, n_jobs)
        elif self.measure.is_correlation:
            influence = correlation_influence(side, graph, np.positive)
        else:
            influence = correlation_influence(side, graph, _log_ratio)
        return columns | {"influence": influence / (self.measure.log_ratio or 1)}

    def with_stderr(self) -> "DualEstimator":
        return replace(self, stderr=True)

    def _kernel(
        self, test: str | None, regression: Regression, covariance: Any
    ) -> Columns:
        chain = PartialCorrelations(regression)
        columns = {"value": chain.terms.sum(axis=1)}
        if test is not None:
            early = self.lags.tested(chain.terms.shape[1])
            tested = slice(None) if early is None else early
            columns |= time_test(chain, covariance, test, not self.lags.order, tested)
            if early is not None:
                columns["tested_value"] = chain.terms[:, early].sum(axis=1)
        if self.stderr:
            columns["stderr"] = standard_error(chain, covariance)
        return self._rescale(columns, chain)

    def _rescale(self, columns: Columns, chain: PartialCorrelations) -> Columns:
        assert self.measure.log_ratio is not None
        for name in columns.keys() & {"value", "tested_value", "bias", "null_std"}:
            columns[name] /= self.measure.log_ratio
        return columns


@dataclass(frozen=True)
class CorrelationEstimator(DualEstimator):
    """Pearson's correlation."""

    measure: Measure = catalogue.CORRELATION
    alternative: str = "two-sided"

    @property
    def attrs(self) -> dict[str, Any]:
        return super().attrs | {"alternative": self.alternative}

    def _rescale(self, columns: Columns, chain: PartialCorrelations) -> Columns:
        r = columns["value"] = chain.correlations[:, 0]
        if "pvalue" in columns:
            del columns["null_std"]
            columns["bias"] = np.zeros_like(r)
            if self.alternative != "two-sided":
                half = columns["pvalue"] / 2
                columns["pvalue"] = np.where(self.evidence(r) > 0, half, 1 - half)
        return columns

    def evidence(self, values: np.ndarray) -> np.ndarray:
        if self.alternative == "two-sided":
            return np.abs(values)
        return values if self.alternative == "greater" else -values


@dataclass(frozen=True)
class CanonicalEstimator(DualEstimator):
    """The largest canonical correlation, or several; tested through all of them."""

    measure: Measure = catalogue.CANONICAL_CORRELATION
    n_components: int | None = None

    intervals = ("bootstrap",)

    def has_influence(self, graph: Graph) -> bool:
        return False

    def _rescale(self, columns: Columns, chain: PartialCorrelations) -> Columns:
        values = canonical_correlations(chain.regression)
        columns = {name: columns[name] for name in columns.keys() & {"pvalue", "dof"}}
        if self.n_components is not None:
            padding = ((0, 0), (0, self.n_components - values.shape[1]))
            columns["components"] = np.pad(values, padding, constant_values=np.nan)
        return columns | {"value": values[:, 0].copy()}
