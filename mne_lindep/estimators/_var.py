"""Granger causality from one fitted vector autoregression per edge."""

from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from .._parallel import run_tasks
from ..core import _catalogue as catalogue
from ..core._graph import Columns, Graph, gather, split_by
from ..core._measure import Measure
from ..core._samples import Samples
from ..inference._band_test import band_test
from ..inference._inflation import TestedLags
from ..inference._lag_window import LagWindow
from ..inference._projection import projection_test
from ..inference._quadratic import score_covariance
from ..regression._joint import RankError
from ..regression._regression import ModelSpec, Regression
from ..regression._schedule import Engines
from ..var._bivariate import PairCausality
from ..var._granger import Causality, block_dependence, total_dependence
from ..var._reduction import reduce_system
from ..var._representations import unflatten
from ..var._stability import explosive_radius, largest_root
from ._base import Estimator, Lags, check_counts
from ._edges import map_edges
from ._frequencies import Frequencies


@dataclass(frozen=True)
class VAREstimator(Estimator):
    """Single-regression causality, in the time domain or at ``frequencies``.

    With ``decompose`` it also gives ``undirected``: the instantaneous dependence in
    the time domain, and the total dependence at frequencies.
    """

    lags: Lags = field()
    engines: Engines
    frequencies: Frequencies | None = None
    decompose: bool = False

    regresses = True
    tests = ("corrected", "projection", "projection_gamma")

    @property
    def measure(self) -> Measure:  # type: ignore[override]
        if self.frequencies:
            return catalogue.SPECTRAL_CAUSALITY
        return catalogue.GRANGER_CAUSALITY

    @property
    def attrs(self) -> dict[str, Any]:
        return {"estimator": "single"}

    def check(self, samples: Samples, graph: Graph) -> None:
        check_counts(
            samples, graph.largest_model, max(self.n_lags, self.lags.band_order)
        )

    def with_lags(self, lags: Lags) -> Estimator:
        return replace(self, lags=lags)

    def engine(self, test: str | None) -> str:
        if test != "corrected":
            return self.engines.values
        return (
            self.engines.band_test if self.lags.band_order else self.engines.corrected
        )

    def estimate(
        self, samples: Samples, graph: Graph, test: str | None, n_jobs: int | None
    ) -> Columns:
        columns = self._fit(samples, graph, test, largest_root(samples), n_jobs)
        if test == "corrected" and self.frequencies and (order := self.lags.band_order):
            # The band test has a model of its own, with more lags.
            window, omega = LagWindow(order, self.lags.n_early), self.frequencies.omega
            spec = ModelSpec(order, order, self.engines.band_test, True, for_bands=True)
            kernel = partial(band_test, window, omega)
            tested = TestedLags(order, omega, window=window)
            columns |= map_edges(kernel, samples, graph, spec, n_jobs, tested)
        return columns

    def _fit(
        self,
        samples: Samples,
        graph: Graph,
        test: str | None,
        max_root: float,
        n_jobs: Any,
    ) -> Columns:
        """Return the values, and any test that their own model gives."""
        n_edges, joint = len(graph.sources), graph.joint_edges()
        if not graph.given or len(joint) == n_edges:
            order, corrected = self.n_lags, test == "corrected"
            engine = self.engines.corrected if corrected else self.engines.values
            spec = ModelSpec(order, order, engine, corrected, max_root)
            n_tested = order if self.lags.band_order else self.lags.n_early
            omega = self.frequencies.omega if self.frequencies else None
            tested = TestedLags(n_tested, omega)
            kernel = partial(self._kernel, test, max_root)
            return map_edges(kernel, samples, graph, spec, n_jobs, tested)
        # A pair's autoregression must describe the conditioning nodes too.
        sets, models = [], []
        for given, edges in [([], joint), *graph.pairwise_edges()]:
            low, high = np.sort([graph.sources[edges], graph.targets[edges]], axis=0)
            for part in split_by((low * len(graph.nodes) + high) * bool(given)):
                own = graph.subset(edges[part])
                pairwise = not given and edges is not joint
                sets.append(edges[part])
                models.append(
                    replace(own, given=()).compact() if pairwise else own.as_one_model()
                )
        tasks = (
            (samples.with_data(samples.data[channels]), small, test, max_root)
            for small, channels in models
        )
        found = run_tasks(self._attempt, tasks, len(sets), n_jobs, "Edges")
        if not (columns := gather(zip(sets, found, strict=True), n_edges)):
            raise RankError
        return columns

    def _attempt(
        self, samples: Samples, graph: Graph, test: str | None, max_root: float
    ) -> Columns:
        """Fit one of several models. If it lacks rank, its edges stay NaN."""
        with suppress(RankError):
            return self._fit(samples, graph, test, max_root, 1)
        return {}

    def _kernel(
        self, test: str | None, max_root: float, regression: Regression, covariance: Any
    ) -> Columns:
        system = regression.system
        assert system is not None
        omega = self.frequencies.omega if self.frequencies else None
        causality: Causality | PairCausality
        rough = bool(self.lags.band_order) or test != "corrected"
        n, n_own = system.coefs.shape[1], len(system.source) + system.targets.shape[1]
        if omega is not None and n == n_own and (rough or n == 2):
            causality = PairCausality(system, rough)
        else:
            causality = Causality(reduce_system(system), system.targets)
        nulls = None
        if test == "corrected":
            n_outputs = 1 if omega is None else len(omega)
            nulls = score_covariance(regression, covariance, n_outputs)
        early, parts, done = self.lags.tested(regression.slopes.shape[2]), [], 0
        for values, forms in causality.parts(omega, with_forms=nulls is not None):
            part, done = slice(done, done + values.shape[1]), done + values.shape[1]
            parts.append({"value": values})
            if nulls is None or forms is None:
                continue
            null = None if self.lags.band_order else nulls.null(forms, part, early)
            if null is not None:
                parts[-1] |= {"pvalue": null.pvalue(), "dof": null.dof}
                if early is not None:
                    parts[-1]["tested_value"] = np.log1p(null.statistic)
            if null is not None and early is None:
                mean, std = null.moments()
            else:
                mean, std = nulls.moments(forms, part)
            # The value is about log(1 + statistic).
            parts[-1] |= {"bias": np.log1p(mean), "null_std": std / (1 + mean)}
        columns = {name: np.hstack([part[name] for part in parts]) for name in parts[0]}
        if test in ("projection", "projection_gamma"):
            gamma = test == "projection_gamma"
            columns |= projection_test(
                system, columns["value"], regression.n_rows, omega, gamma
            )
        if self.decompose and omega is None:
            parts_ = [
                block_dependence(system.noise_cov, system.source, t)
                for t in system.targets
            ]
            columns["undirected"] = np.transpose(parts_).reshape(-1, 1)
        elif self.decompose and omega is not None:
            coefs = unflatten(system.coefs)
            columns["undirected"] = total_dependence(
                coefs, system.noise_cov, system.source, omega
            )

        radius = system.radius
        radius = explosive_radius(system.coefs, max_root) if radius is None else radius
        radius = np.repeat(radius, len(system.targets))
        for values in columns.values():
            values[(radius >= 1) | ~causality.solved] = np.nan
        if omega is None:
            columns = {name: values[:, 0] for name, values in columns.items()}
        return columns | {"radius": radius}
