"""Correlation, mutual information and dual-regression causality: one chain."""

from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, ClassVar

import numpy as np
from scipy import special

from ..linear._bartlett import Taper
from ..linear._chain import Chain, canonical_correlations
from ..linear._edges import map_edges
from ..linear._graph import Graph
from ..linear._regression import Columns, Focus, Layout, Regression
from ..linear._samples import Samples
from ..stats._nulls import lambda_star_moments, lambda_star_sf
from ..stats._saddlepoint import saddlepoint_sf
from ._base import Estimator, Lags, check_counts

CHAIN_TESTS = ("corrected", "lambda", "f", "chi2")


def _with_bursts(
    sizes: np.ndarray, bursts: np.ndarray, n_conditionals: np.ndarray
) -> np.ndarray:
    """Return the degrees of freedom that shared bursts leave a chain's terms."""
    # Clipping every term at 1 would charge a long chain for its chance scatter, so the
    # terms together pay no more than their mean excess.
    excess = np.maximum(bursts - 1, 0)
    net = np.maximum(bursts.mean(axis=1, keepdims=True) - 1, 0)
    bursts = 1 + excess * net / (excess.mean(axis=1, keepdims=True) + 1e-100)
    return _after_bursts(sizes, bursts, n_conditionals + 2)


def _after_bursts(
    sizes: np.ndarray, bursts: np.ndarray, spent: np.ndarray
) -> np.ndarray:
    # A shared spike can give a factor of 50, which alone should not leave no dof.
    return np.maximum(sizes / bursts - spent, (sizes - spent) / bursts / 2)


def effective_dof(
    regression: Regression,
    chain: Chain,
    test: str,
    symmetric: bool,
    tested: np.ndarray | None = None,
) -> tuple[np.ndarray, np.ndarray]:
    """Return the degrees of freedom of all terms, and of the tested ones alone.

    They have shape (n_edges or 1, n_terms).
    """
    counts, some = chain.n_conditionals, slice(None) if tested is None else tested
    if test == "f":
        dof = (regression.n_rows - counts - 2.0)[None]
        return dof, dof[:, some]
    sizes, bursts = chain.sample_sizes(symmetric, test == "corrected")
    if test == "lambda":
        dof = sizes - counts - 2
        return dof, dof[:, some]
    if regression.own_past:
        # Here the null says that the residuals are white. Bartlett's formula would
        # multiply one series' chance autocorrelations by themselves, and lose power.
        sizes = np.full_like(sizes, regression.n_rows)
    dof = _with_bursts(sizes, bursts, counts)
    if tested is None:
        return dof, dof
    return dof, _with_bursts(sizes[:, tested], bursts[:, tested], counts[tested])


def _inflated_test(regression: Regression, chain: Chain, n_tested: int) -> Columns:
    """Do as `chain_test` does, with the variances that products give."""
    inflation = regression.inflation
    assert inflation is not None
    shape = (*inflation.spectral.shape[:3], -1)
    terms, spent = (
        chain.terms.reshape(shape),
        chain.n_conditionals.reshape(shape[1:]) + 2,
    )
    order, found = terms.shape[-1], []
    sizes = regression.n_rows / inflation.spectral[..., :order].astype(float)
    for output, q in enumerate(dict.fromkeys([n_tested, order])):
        total = terms[..., :q].sum(axis=(2, 3))
        explained = -np.expm1(-total)[..., None] / (q * terms.shape[2])
        bursts = inflation.burst_factor(slice(output, output + 1), explained)[..., None]
        dof = _after_bursts(sizes[..., :q], bursts, spent[..., :q]).reshape(
            len(terms), -1
        )
        # Each term is very nearly chi2(1) / (dof - 1/2).
        found.append((total.sum(axis=1), dof, 1 / np.where(dof > 1, dof - 0.5, np.nan)))
    (total, dof, weights), (*_, of_all) = found[0], found[-1]
    return {
        "pvalue": saddlepoint_sf(total, weights)
        if dof.shape[1] > 1
        else lambda_star_sf(total, dof),
        "dof": dof.min(axis=1),
        "bias": of_all.sum(axis=1),
        "null_std": np.sqrt(2 * np.vecdot(of_all, of_all)),
    }


def chain_test(
    regression: Regression,
    chain: Chain,
    test: str,
    symmetric: bool,
    tested: np.ndarray | None = None,
) -> Columns:
    """Test the sum of a chain's terms, or of some.

    The null's moments are those of the sum of all terms.
    """
    terms = chain.terms if tested is None else chain.terms[:, tested]
    n_rows, n_all = regression.n_rows, chain.terms.shape[1]
    total, n_terms = terms.sum(axis=1), terms.shape[1]
    if test == "chi2":
        columns = {"pvalue": special.chdtrc(n_terms, n_rows * total)}
        moments = (n_all / n_rows, np.sqrt(2 * n_all) / n_rows)
    else:
        all_dof, dof = effective_dof(regression, chain, test, symmetric, tested)
        if test == "f" and regression.slopes.shape[1] == 1:
            pvalue = special.fdtrc(
                n_terms, dof.min(), np.expm1(total) * dof.min() / n_terms
            )
        else:
            pvalue = lambda_star_sf(total, np.broadcast_to(dof, terms.shape))
        columns = {"pvalue": pvalue, "dof": dof.min(axis=1) + np.zeros_like(total)}
        moments = lambda_star_moments(all_dof)
    for name, moment in zip(("bias", "null_std"), moments, strict=True):
        columns[name] = moment + np.zeros_like(total)
    return columns


@dataclass(frozen=True)
class ChainEstimator(Estimator):
    """Granger causality by dual regression; without lags, twice the information."""

    lags: Lags = field(default_factory=Lags)
    taper: Taper = None
    method: str = "granger_causality"
    log_ratio: float | None = 1.0
    stderr: bool = False

    frequencies = None
    regresses = True
    tests = CHAIN_TESTS
    intervals: ClassVar[tuple[str, ...]] = ("analytic", "bootstrap")

    @property
    def attrs(self) -> dict[str, Any]:
        attrs: dict[str, Any] = {"taper": list(self.taper)} if self.taper else {}
        return attrs | ({"estimator": "dual"} if self.lags.order else {})

    def check(self, samples: Samples, graph: Graph) -> None:
        # The source's lags beyond those of the others, or short of them.
        width = graph.widths[graph.sources].min()
        others = graph.largest_model - width
        surplus = width * (self.lags.source_order - self.n_lags) + others * (
            self.lags.order - self.n_lags
        )
        check_counts(samples, graph.largest_model, self.n_lags, surplus)

    def estimate(
        self, samples: Samples, graph: Graph, test: str | None, n_jobs: int | None
    ) -> Columns:
        series = test in ("corrected", "lambda") or self.stderr
        layout = Layout(self.lags.order, self.lags.source_order, series, self.taper)
        if test == "corrected" and not (self.taper or self.stderr):
            layout = replace(layout, focus=Focus(self.lags.n_early, by_term=True))
        return map_edges(partial(self._kernel, test), samples, graph, layout, n_jobs)

    @property
    def n_permutations(self) -> int:
        return 199 if self.n_lags else 99

    def with_stderr(self) -> "ChainEstimator":
        return replace(self, stderr=True)

    def _kernel(self, test: str | None, regression: Regression) -> Columns:
        chain = Chain(regression)
        columns = {"value": chain.terms.sum(axis=1)}
        tested = self.lags.tested(chain.terms.shape[1])
        if test is not None and tested is not None:
            columns["tested_value"] = chain.terms[:, tested].sum(axis=1)
        if regression.inflation is not None:
            columns |= _inflated_test(regression, chain, self.lags.n_early)
        elif test is not None:
            columns |= chain_test(regression, chain, test, not self.lags.order, tested)
        columns = self._rescale(columns, regression, chain)
        return columns | {"stderr": chain.standard_error()} if self.stderr else columns

    def _rescale(
        self, columns: Columns, regression: Regression, chain: Chain
    ) -> Columns:
        assert self.log_ratio is not None
        for name in columns.keys() & {"value", "tested_value", "bias", "null_std"}:
            columns[name] /= self.log_ratio
        return columns


@dataclass(frozen=True)
class CorrelationEstimator(ChainEstimator):
    """Pearson's correlation."""

    method: str = "correlation"
    log_ratio: float | None = None
    alternative: str = "two-sided"

    is_biased = False

    @property
    def attrs(self) -> dict[str, Any]:
        return super().attrs | {"alternative": self.alternative}

    def _rescale(
        self, columns: Columns, regression: Regression, chain: Chain
    ) -> Columns:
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

    def stabilize(self, values: np.ndarray) -> np.ndarray:
        return np.arctanh(values)

    def restore(self, z: np.ndarray) -> np.ndarray:
        return np.tanh(z)


@dataclass(frozen=True)
class CanonicalEstimator(ChainEstimator):
    """The largest canonical correlation, or several; tested through all of them."""

    method: str = "canonical_correlation"
    log_ratio: float | None = None
    n_components: int | None = None

    intervals = ("bootstrap",)

    def stabilize(self, values: np.ndarray) -> np.ndarray:
        return np.arctanh(values)

    def restore(self, z: np.ndarray) -> np.ndarray:
        return np.tanh(np.maximum(z, 0))

    def _rescale(
        self, columns: Columns, regression: Regression, chain: Chain
    ) -> Columns:
        values = canonical_correlations(regression)
        columns = {name: columns[name] for name in columns.keys() & {"pvalue", "dof"}}
        if self.n_components is not None:
            padding = ((0, 0), (0, self.n_components - values.shape[1]))
            columns["components"] = np.pad(values, padding, constant_values=np.nan)
        return columns | {"value": values[:, 0].copy()}
