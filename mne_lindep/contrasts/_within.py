"""The test of a contrast within one person.

A linear model estimates a contrast as a weighted sum over trials, with weights c that
add up to 0. The trials with positive weights form one *side*, and those with negative
weights the other. The effect is the difference between the measure's values on the two
weighted sides.

A *unit* is a trial, a few neighbouring trials, or a stretch of a recording. Its *error*
is its first-order contribution to the error of the effect. The test is Welch's, on the
sum of the squared errors, with Bartlett's factor for their serial dependence.
"""

from dataclasses import dataclass

import numpy as np
from scipy import fft, linalg, special

from ..core import _constants as constants
from ..core._graph import Columns, batches, split_by
from ..core._linalg import normalize
from ..core._measure import Measure
from ..stats._networks import f_scores, normal_scores


def common_scale(
    measure: Measure, values: np.ndarray, biases: np.ndarray
) -> np.ndarray:
    """Return the factors that move two sides' errors to a value between the two.

    The noise of a measure depends on its value, and under the null hypothesis both
    sides have the same. ``values`` and ``biases`` have shape (2, ...). A correlation is
    moved along Fisher's z. A measure that cannot be negative is a squared length, whose
    variance is in proportion to its true value plus half its bias. The jackknife's
    variance is in proportion to the true value plus the whole bias.
    """
    if measure.scale == "correlation":
        first, second = r = np.clip(values, -1 + 1e-12, 1 - 1e-12)
        gap = np.where(first == second, 1e-100, first - second)
        slope = np.arctanh(gap / (1 - first * second)) / gap
        return np.asarray(1 / (1 - r * r) / slope)
    if measure.signed:
        return np.ones_like(values)
    values, biases = np.abs(values) + 1e-100, np.maximum(biases, 0)
    value, bias = (np.square(np.sqrt(one).mean(axis=0)) for one in (values, biases))
    return np.asarray(np.sqrt((np.maximum(value - bias, 0) + biases / 2) / values))


@dataclass(frozen=True)
class Units:
    """The design of the units, which are in the order of time.

    Attributes
    ----------
    weights : ndarray, shape (n_contrasts, n_units)
        Each unit's share of its side, with the side's sign; 0 if it is in neither.
    counts : ndarray, shape (n_units,)
        Its number of samples.
    matrix : ndarray, shape (n_units, n_columns)
        Its row of the design.
    """

    weights: np.ndarray
    counts: np.ndarray
    matrix: np.ndarray

    @property
    def used(self) -> np.ndarray:
        """Whether each unit is in any side."""
        return np.asarray(self.weights.any(axis=0))


class _Contrast:
    """Turns one contrast's errors into terms whose squares add up to its variance."""

    def __init__(self, units: Units, weights: np.ndarray):
        n, roots = len(weights), np.sqrt(units.counts) * (weights != 0)
        self.sizes = weights / np.where(roots > 0, roots, np.inf)
        # A trial with a large weight pulls the fit towards itself, which shrinks its
        # residual.
        heavy = np.abs(weights) / np.maximum(units.counts, 1)
        columns = np.column_stack([weights > 0, weights < 0, heavy, units.matrix])
        self.basis = linalg.orth(normalize(columns * roots[:, None], 0), 1e-8)
        self.left = (roots > 0) - np.square(self.basis).sum(axis=1)
        self.left[self.left < 1e-8] = 0

        # Bartlett's sum over lags is a weighted mean of the residuals' periodogram.
        n_lags = max(int(constants.TRIAL_LAG_SHARE * np.count_nonzero(roots)), 1)
        self.n_fft = fft.next_fast_len(n + n_lags, real=True)
        products = fft.irfft(self._periodogram(self.sizes), self.n_fft)[:n_lags]
        by_lag = products / products[0] * (1 - np.arange(n_lags) / n_lags)
        self.kernel = 2 * fft.rfft(by_lag, self.n_fft).real - 1
        self.kernel[1 : (self.n_fft + 1) // 2] *= 2
        self.kernel /= self.n_fft
        # The fit removes the part of the residuals that resembles the contrast. If the
        # units are independent, this share of the sum is left.
        fitted = self.kernel @ self._periodogram(self.basis).sum(axis=1)
        self.expected = (np.count_nonzero(roots) - fitted) / (self.left.sum() + 1e-100)

    def _periodogram(self, series: np.ndarray) -> np.ndarray:
        coefs = fft.rfft(series, self.n_fft, axis=0)
        return np.asarray(coefs.real**2 + coefs.imag**2)

    def terms(self, errors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Map errors (n_units, n_tests) to those terms, and to Bartlett's factor."""
        sizes = self.sizes[:, None]
        residuals = errors / np.where(sizes != 0, sizes, np.inf)
        residuals -= self.basis @ (self.basis.T @ residuals)
        total = np.einsum("ut,ut->t", residuals, residuals) + 1e-300
        serial = self.kernel @ self._periodogram(residuals) / (total * self.expected)
        serial = np.maximum(serial, 1)
        residuals *= (
            sizes / np.sqrt(np.where(self.left > 0, self.left, np.inf))[:, None]
        )
        # A side of few trials often lacks the rare, extreme ones, and so looks steadier
        # than it is. The variance is therefore at least the pooled one.
        pooled = total / (self.left.sum() + 1e-100) * np.sum(sizes**2)
        floor = np.maximum(
            pooled / (np.einsum("ut,ut->t", residuals, residuals) + 1e-300), 1
        )
        return residuals * np.sqrt(serial * floor), serial


def _strata(units: Units, contrasts: list[_Contrast]) -> list[tuple[np.ndarray, float]]:
    """Return the sets of units that lie on the same sides, each with its dof."""
    signs = np.unique(np.sign(units.weights), axis=1, return_inverse=True)[1].ravel()
    variances = sum(one.sizes**2 / np.sum(one.sizes**2) for one in contrasts)
    left, found = np.max([one.left for one in contrasts], axis=0), []
    for own in split_by(signs):
        shares = np.asarray(variances)[own]
        if shares @ left[own] > 0:
            found.append((own, shares.sum() * (shares @ left[own]) / (shares @ shares)))
    return found


def wald_test(
    effects: np.ndarray,
    errors: np.ndarray,
    units: Units,
    rotations: np.ndarray | None = None,
) -> Columns:
    """Test ``effects`` (k, n_tests) by their ``errors`` (k, n_units, n_tests).

    Returns the ``variance`` of the first contrast, Wald's statistic ``wald``, and the
    ``dof`` of the covariance. ``rotations`` are independent normal numbers of shape
    (n_resamples, n_units). With them, ``null_scores`` holds normal scores that depend
    on each other between the tests as the effects do.
    """
    contrasts = [_Contrast(units, weights) for weights in units.weights]
    strata, k, parts = _strata(units, contrasts), len(contrasts), []
    # A unit that alone determines a column of the design has a residual of 0.
    lone = max(
        np.sum(one.sizes[one.left == 0] ** 2) / np.sum(one.sizes**2)
        for one in contrasts
    )
    for part in batches(effects.shape[1], 3e5 / errors.shape[1]):
        found = [
            one.terms(own[:, part]) for one, own in zip(contrasts, errors, strict=True)
        ]
        terms = np.stack([one[0].T for one in found], axis=1)
        covariance = terms @ terms.mT
        known = np.isfinite(covariance).all(axis=(1, 2)) & (lone < constants.LONE_SHARE)
        sizes, axes = np.linalg.eigh(np.where(known[:, None, None], covariance, 0))
        sizes = np.where(sizes[:, :1] > 1e-10 * sizes[:, -1:], sizes, np.nan)
        whitener = (axes / np.sqrt(sizes)[:, None]).mT
        white = whitener @ terms
        # Welch's degrees of freedom, as Krishnamoorthy and Yu extend them to matrices.
        spread = np.full(len(white), 1e-100)
        for own, dof in strata:
            share = white[..., own] @ white[..., own].mT
            spread += (
                np.square(share).sum(axis=(1, 2)) + np.einsum("tii->t", share) ** 2
            ) / dof
        columns = {
            "variance": np.where(np.isnan(sizes[:, 0]), np.nan, covariance[:, 0, 0]),
            "wald": np.square(whitener @ effects.T[part, :, None]).sum(axis=(1, 2)),
            "dof": k * (k + 1) / spread / np.mean([one[1] for one in found], axis=0),
        }
        if rotations is not None:
            columns["null_scores"] = _rotate(white, rotations, units.used)
        parts.append(columns)
    return {name: np.concatenate([one[name] for one in parts]) for name in parts[0]}


def _rotate(white: np.ndarray, rotations: np.ndarray, used: np.ndarray) -> np.ndarray:
    """Return the normal scores (n_tests, n_resamples) of errors in random directions.

    Whatever the errors are, the squared cosine to a random direction has a Beta
    distribution. So each score is standard normal, and only their dependence is the
    data's.
    """
    directions = rotations * used
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    (n_tests, k, _), flat = white.shape, white.reshape(-1, white.shape[2]).astype("f")
    cosines = (flat @ directions.T.astype("f")).reshape(n_tests, k, -1)
    squares, dof = np.square(cosines).sum(axis=1), max(int(used.sum()) - k, 1)
    ratio = dof / np.maximum(1 - squares, 1e-6)
    if k > 1:
        return f_scores(squares * ratio / k, k, dof)
    return normal_scores(cosines[:, 0] * np.sqrt(ratio), dof)


def summarize(effects: np.ndarray, tested: Columns, confidence_level: float) -> Columns:
    """Return a table's columns and each test's normal ``score``, from `wald_test`."""
    k, dof = len(effects), tested["dof"] - len(effects) + 1
    dof = np.where(dof > 0, dof, np.nan)
    if k > 1:
        f = tested["wald"] * dof / (k * tested["dof"])
        columns = {
            "value": f,
            "statistic": f.copy(),
            "pvalue": special.fdtrc(k, dof, f),
        }
        columns |= {name: f * np.nan for name in ("std_error", "ci_low", "ci_high")}
        return columns | {"dof": dof, "score": f_scores(f, k, dof)}
    value, error = effects[0], np.sqrt(tested["variance"])
    t, reach = value / error, error * special.stdtrit(dof, (1 + confidence_level) / 2)
    return {
        "value": value,
        "statistic": t,
        "pvalue": 2 * special.stdtr(dof, -np.abs(t)),
        "std_error": error,
        "ci_low": value - reach,
        "ci_high": value + reach,
        "dof": dof,
        "score": normal_scores(t, dof),
    }
