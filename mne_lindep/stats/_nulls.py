"""The two families of null distributions, for batches of edges."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from ..core._graph import batches
from ._inversion import Cumulants, tails


def _log_gamma_ratio(z: np.ndarray) -> np.ndarray:
    """Return log(Gamma(z) / Gamma(z + 1/2)), up to multiples of 2 pi i."""
    # Far from the poles, a series is quicker than two log-gammas and does not cancel.
    w = z - 0.25
    near = (w.real < 12) & (np.abs(w.imag) < 12)
    w[near] = 1
    v = 1 / (w * w)
    out = -0.25 * np.log(w.real**2 + w.imag**2) - 0.5j * np.angle(w)
    out -= v * (1 / 64 - v * (5 / 2048 - v * (61 / 49152 - v * 1385 / 1048576)))
    out[near] = special.loggamma(z[near]) - special.loggamma(z[near] + 0.5)
    return out


@dataclass(frozen=True)
class _LogBetas:
    """Sums of -log Beta(shape, 1/2)."""

    shapes: np.ndarray

    def strip(self) -> tuple[np.ndarray, np.ndarray]:
        return np.full(len(self.shapes), -np.inf), self.shapes.min(axis=1)

    def value(self, s: np.ndarray, rows: np.ndarray) -> np.ndarray:
        shapes = self.shapes[rows, None]
        at_zero = _log_gamma_ratio(shapes + 0j).sum(axis=-1)
        return _log_gamma_ratio(shapes - s[..., None]).sum(axis=-1) - at_zero

    def slope(self, s: np.ndarray) -> np.ndarray:
        z = self.shapes - s[:, None]
        steps = 0.5 / (np.maximum(z, 100) - 0.25)
        near = z < 100
        steps[near] = special.digamma(z[near] + 0.5) - special.digamma(z[near])
        return steps.sum(axis=1)


@dataclass(frozen=True)
class _ChiSquares:
    """Weighted sums of chi-squared variables."""

    weights: np.ndarray
    df: np.ndarray

    def strip(self) -> tuple[np.ndarray, np.ndarray]:
        with np.errstate(divide="ignore"):
            low = -0.5 / np.abs(self.weights.min(axis=1, initial=0))
        return low, 0.5 / self.weights.max(axis=1)

    def value(self, s: np.ndarray, rows: np.ndarray) -> np.ndarray:
        weights, df = -2 * self.weights[rows, None], self.df[rows, None]
        real, imag = weights * s.real[..., None], weights * s.imag[..., None]
        modulus = np.log((1 + real) ** 2 + imag**2) / 2
        return (
            -(np.vecdot(df, modulus) + 1j * np.vecdot(df, np.arctan2(imag, 1 + real)))
            / 2
        )

    def slope(self, s: np.ndarray) -> np.ndarray:
        return np.vecdot(self.df, self.weights / (1 - 2 * self.weights * s[:, None]))


def _invert(
    out: np.ndarray,
    todo: np.ndarray,
    x: np.ndarray,
    n_terms: int,
    cumulants: Callable[[np.ndarray], Cumulants],
) -> np.ndarray:
    """Fill in both tails of the rows in ``todo``, in pieces that fit the cache."""
    rows = np.flatnonzero(todo)
    for part in batches(len(rows), 6000 / n_terms):
        out[:, rows[part]] = tails(cumulants(rows[part]), x[rows[part]])
    return out


def lambda_star_tails(x: np.ndarray, dof: np.ndarray) -> np.ndarray:
    """Return the cdf and the sf of -log Lambda* at x, shape (2, n).

    ``dof`` has shape (n, n_terms). A row with a dof of 0 or less gives NaN.
    """
    defined = np.all(dof > 0, axis=1) & ~np.isnan(x)
    out = np.where(defined, [x > 1e-30, x <= 1e-30], np.nan)
    todo = defined & (x > 1e-30) & (x < np.inf)
    return _invert(out, todo, x, dof.shape[1], lambda rows: _LogBetas(dof[rows] / 2))


def lambda_star_sf(x: np.ndarray, dof: np.ndarray) -> np.ndarray:
    """Return the upper tail alone, which for one term is Student's."""
    if dof.shape[1] > 1:
        return lambda_star_tails(x, dof)[1]
    dof = np.where(dof > 0, dof, np.nan)[:, 0]
    return 2 * special.stdtr(dof, -np.sqrt(dof * np.expm1(x)))


def lambda_star_moments(dof: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the mean and the standard deviation of -log Lambda*, one per row."""
    a = np.where(dof > 0, dof, np.nan) / 2
    mean = special.digamma(a + 0.5) - special.digamma(a)
    # Two steps of the trigamma recurrence and its leading term: good to 1 %.
    variance = sum((a + k) ** -2 - (a + k + 0.5) ** -2 for k in (0, 1))
    return mean.sum(axis=1), np.sqrt((variance + 0.5 / (a + 1.78) ** 2).sum(axis=1))


def chi2_mixture_tails(
    x: np.ndarray, weights: np.ndarray, df: np.ndarray
) -> np.ndarray:
    """Return the cdf and the sf of sum(weights * chi2(df)) at x, shape (2, n).

    ``weights`` has shape (n, n_terms), and either sign.
    """
    # The contour bends right, which needs x >= 0. At 0 either side will do, and it is
    # best bent towards the weaker singularities.
    df = np.broadcast_to(df, weights.shape)
    mirror = (x < 0) | ((x == 0) & (np.vecdot(df, np.sign(weights)) > 0))
    x, weights = np.abs(x), np.where(mirror[:, None], -weights, weights)
    defined = np.isfinite(weights).all(axis=1) & ~np.isnan(x)
    largest, smallest = weights.max(axis=1), weights.min(axis=1)
    always_above = (smallest >= 0) & (x <= 1e-30 * largest) & (largest > 0)
    out = np.where(defined, [~always_above, always_above], np.nan)
    todo = defined & ~always_above & (largest > 0) & (x < np.inf)
    n_terms = weights.shape[1]
    out = _invert(
        out, todo, x, n_terms, lambda rows: _ChiSquares(weights[rows], df[rows])
    )
    return np.where(mirror, out[::-1], out)


def chi2_ratio_sf(x: np.ndarray, weights: np.ndarray, dof: np.ndarray) -> np.ndarray:
    """Return P(sum(weights * chi2(1)) / (chi2(dof) / dof) > x)."""
    dof = np.where(dof > 0, dof, np.nan)
    # Below this the p-value is 1 to within rounding, and the saddle is out of reach.
    x = np.where(x > 1e-20 * weights.max(axis=1), x, 0 * x)
    both = np.column_stack([weights, -x / dof])
    df = np.column_stack([np.ones_like(weights), dof])
    return chi2_mixture_tails(np.zeros_like(x), both, df)[1]


def sampling_variance(
    link: np.ndarray, bias: np.ndarray, std: np.ndarray
) -> np.ndarray:
    """Return the variance of a log ratio, given its true value and its null's moments.

    The estimate is about a scaled, non-central chi-squared.
    """
    return std**2 * (1 - 2 * np.expm1(-np.maximum(link, 0)) / (bias + 1e-100))


def third_cumulant(
    link: np.ndarray, bias: np.ndarray, variance: np.ndarray
) -> np.ndarray:
    """Return that of a Gamma variable, or 0 where there is no bias and so no skew."""
    return 2 * variance**2 / np.where(bias > 0, bias + np.maximum(link, 0), np.inf)


def mean_of_present(values: np.ndarray) -> np.ndarray:
    """Return the mean over the subjects that have a value, or NaN if none has."""
    counts = np.sum(~np.isnan(values), axis=0)
    return np.nansum(values, axis=0) / np.where(counts > 0, counts, np.nan)
