"""Granger causality from one fitted vector autoregression an edge."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
from scipy import special

from ..linear._edges import map_edges
from ..linear._graph import Graph
from ..linear._regression import Columns, Focus, Layout, Regression, System
from ..linear._samples import Samples
from ..stats._nulls import chi2_mixture_tails
from ..var._bivariate import PairCausality
from ..var._granger import Causality, block_dependence, total_dependence
from ..var._nulls import (
    corrected_nulls,
    projection_weights,
)
from ..var._reduction import reduce_system
from ..var._representations import unflatten
from ..var._stability import explosive_radius, largest_root
from ._band import band_test
from ._base import Estimator, Lags, check_counts
from ._frequencies import Frequencies


def _projection_test(
    system: System,
    values: np.ndarray,
    n_rows: int,
    omega: np.ndarray | None,
    gamma: bool,
) -> Columns:
    weights = np.array(
        [
            projection_weights(flat, noise_cov, system.source, target, omega)
            for flat, noise_cov in zip(system.coefs, system.noise_cov, strict=True)
            for target in system.targets
        ]
    )
    weights, width = weights / n_rows, system.targets.shape[1]
    mean, variance = (
        width * weights.sum(axis=-1),
        2 * width * np.vecdot(weights, weights),
    )
    if gamma:
        pvalue = special.gammaincc(mean**2 / variance, values * mean / variance)
    else:
        flat = weights.reshape(values.size, -1)
        pvalue = chi2_mixture_tails(values.ravel(), flat, np.array(width))[1]
    return {
        "pvalue": pvalue.reshape(values.shape),
        "bias": mean,
        "null_std": np.sqrt(variance),
    }


@dataclass(frozen=True)
class VAREstimator(Estimator):
    """Single-regression causality, in the time domain or at ``frequencies``.

    With ``decompose`` it also gives ``undirected``: the instantaneous dependence in
    the time domain, and the total dependence at frequencies.
    """

    lags: Lags = field()
    frequencies: Frequencies | None = None
    decompose: bool = False

    regresses = True
    tests = ("corrected", "projection", "projection_gamma")

    @property
    def method(self) -> str:  # type: ignore[override]
        return "spectral_" * bool(self.frequencies) + "granger_causality"

    @property
    def attrs(self) -> dict[str, Any]:
        return {"estimator": "single"}

    def check(self, samples: Samples, graph: Graph) -> None:
        check_counts(samples, graph.largest_model, max(self.n_lags, self.lags.memory))

    def estimate(
        self, samples: Samples, graph: Graph, test: str | None, n_jobs: int | None
    ) -> Columns:
        radius_of = partial(explosive_radius, limit=largest_root(samples))
        layout = Layout(self.n_lags, self.n_lags, radius_of=radius_of)
        omega, memory = (
            self.frequencies.omega if self.frequencies else None,
            self.lags.memory,
        )
        if test == "corrected":
            focus = Focus(self.n_lags if memory else self.lags.n_early, omega)
            layout = replace(layout, series=True, focus=focus)
        columns = map_edges(
            partial(self._kernel, test, radius_of), samples, graph, layout, n_jobs
        )
        if test == "corrected" and memory and omega is not None:
            columns |= band_test(samples, graph, self.lags, omega, n_jobs)
        return columns

    def _kernel(
        self, test: str | None, radius_of: Callable, regression: Regression
    ) -> Columns:
        system = regression.system
        assert system is not None
        omega = self.frequencies.omega if self.frequencies else None
        causality: Causality | PairCausality
        if omega is not None and system.coefs.shape[1] == 2:
            causality = PairCausality(system, bool(self.lags.memory))
        else:
            causality = Causality(reduce_system(system), system.targets)
        nulls = None
        if test == "corrected":
            nulls = corrected_nulls(regression, 1 if omega is None else len(omega))
        early, parts, done = self.lags.tested(regression.slopes.shape[2]), [], 0
        for values, forms in causality.parts(omega, with_forms=nulls is not None):
            part, done = slice(done, done + values.shape[1]), done + values.shape[1]
            parts.append({"value": values})
            if nulls is None or forms is None:
                continue
            null = None if self.lags.memory else nulls.null(forms, part, early)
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
            columns |= _projection_test(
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

        radius = radius_of(system.coefs) if system.radius is None else system.radius
        radius = np.repeat(radius, len(system.targets))
        for values in columns.values():
            values[(radius >= 1) | ~causality.solved] = np.nan
        if omega is None:
            columns = {name: values[:, 0] for name, values in columns.items()}
        return columns | {"radius": radius}
