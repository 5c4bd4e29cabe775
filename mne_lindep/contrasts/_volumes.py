"""The test of a contrast over the volumes of a task, for correlations.

For two standardised signals with the correlation r, volume t has the influence

    u_t = (x_t y_t - r (x_t^2 + y_t^2) / 2) / (1 - r^2)

on Fisher's z, and the effect is the sum of c_t u_t. Volumes are strongly
autocorrelated, so its variance is Bartlett's. All sums over time are matrix products.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import fft

from .._parallel import run_here
from ..core._graph import Columns, batches


@dataclass(frozen=True)
class Volumes:
    """A design on a time axis, on which gaps and the space between runs are zeros.

    ``weights`` (n_contrasts, n_times) give the contrasts, and ``valid`` marks the
    volumes. Autocorrelations count up to ``n_lags``.
    """

    weights: np.ndarray
    valid: np.ndarray
    n_lags: int

    def _lagged(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        n_fft = fft.next_fast_len(len(self.valid) + self.n_lags, real=True)
        cross = (fft.rfft(a, n_fft) * fft.rfft(b, n_fft).conj()).real
        return np.asarray(fft.irfft(cross, n_fft)[..., : self.n_lags])

    @cached_property
    def gains(self) -> np.ndarray:
        """The factors that turn sums of lagged products into correlations, by lag."""
        counts = np.rint(self._lagged(*[self.valid.astype(float)] * 2))
        return np.where(counts > 0, counts[0] / np.maximum(counts, 1), 0)

    @cached_property
    def kernels(self) -> np.ndarray:
        """The lags' weights in each covariance, and plain; (k * k + 1, n_lags)."""
        lags = np.arange(self.n_lags)
        window = np.minimum(2 - 2 * lags / self.n_lags, 1) * np.where(lags, 2, 1)
        products = self._lagged(self.weights[:, None], self.weights).reshape(
            -1, self.n_lags
        )
        return np.asarray(np.vstack([products, np.ones(self.n_lags)]) * window)


class Pairs:
    """Edges between the rows ``i`` and ``j`` of some series of unit length."""

    def __init__(self, series: np.ndarray, i: np.ndarray, j: np.ndarray):
        self.series, self.i, self.j = series, i, j
        self.sources, self.targets = (np.unique(k, return_inverse=True) for k in (i, j))
        n_dense = len(self.sources[0]) * len(self.targets[0])
        self.is_square = len(series) ** 2 <= min(2 * n_dense, 20 * len(i))
        self.is_dense = n_dense <= 20 * len(i)
        self.r = self.sums(series, series)[0]

    def sums(self, a: np.ndarray, b: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return each edge's a[i] . b[j] and a[j] . b[i]."""
        i, j = self.i, self.j
        if self.is_square:
            products = (a @ b.T).ravel()
            return products.take(i * len(a) + j), products.take(j * len(a) + i)
        if not self.is_dense:
            return np.vecdot(a[i], b[j]), np.vecdot(b[i], a[j])
        (sources, i), (targets, j) = self.sources, self.targets
        ahead, back = a[sources] @ b.T, b[sources] @ a.T
        return ahead[i, targets[j]], back[i, targets[j]]

    def effects(self, weights: np.ndarray) -> np.ndarray:
        """Return the sums of the influences under some weights; (k, n_edges)."""
        x, r, found = self.series, self.r, []
        for row in weights:
            squares = np.square(x) @ row
            products = self.sums(x * row, x)[0]
            found.append(products - r / 2 * (squares[self.i] + squares[self.j]))
        return np.array(found) / (1 - r * r)

    def bursts(self, weights: np.ndarray) -> np.ndarray:
        """Return the weighted sum of the squared influences, which is 1 if Gaussian."""
        x, r = self.series, self.r
        squares = x * x
        even = self.sums(squares * weights, squares)[0]
        odd = np.add(*self.sums(squares * x * weights, x))
        fourth = np.square(squares) @ weights
        total = (
            (1 + r * r / 2) * even
            - r * odd
            + r * r / 4 * (fourth[self.i] + fourth[self.j])
        )
        return np.asarray(total / (1 - r * r) ** 2)

    def autocovariances(self, volumes: Volumes, n_jobs: int | None) -> np.ndarray:
        """Return the sums of the influences' autocovariance under `Volumes.kernels`."""
        # Single precision is enough, unless r is so near 1 that 1 - r^2 loses its
        # digits.
        dtype = np.float32 if np.nanmax(abs(self.r), initial=0) < 0.999 else float
        x, r = self.series.astype(dtype), self.r.astype(dtype)
        of_sum, of_difference, of_both = (
            (2 + 2 * r) ** -2,
            (2 - 2 * r) ** -2,
            0.5 / (1 - r * r),
        )

        def some(lags: slice) -> np.ndarray:
            total = np.zeros((len(volumes.kernels), len(r)))
            for lag in range(lags.start, lags.stop):
                early, late = x[:, : x.shape[1] - lag], x[:, lag:]
                own, (p, q) = np.vecdot(early, late), self.sums(early, late)
                a, b = own[self.i], own[self.j]
                # These are the lagged correlations of the pair's sum and difference.
                both, cross = a + b, p + q
                squares = (
                    of_sum * (both + cross) ** 2 + of_difference * (both - cross) ** 2
                )
                squares -= of_both * ((a - b) ** 2 + (p - q) ** 2)
                total += (
                    volumes.kernels[:, lag, None]
                    * volumes.gains[lag] ** 2
                    / 2
                    * squares
                )
            return total

        return np.asarray(sum(run_here(some, batches(volumes.n_lags, 8), n_jobs)))


def contrast_moments(pairs: Pairs, volumes: Volumes, n_jobs: int | None) -> Columns:
    """Return ``effects`` (n_edges, k), their ``covariance``, and what scales that.

    ``bursts`` is the factor for shared bursts of variance, and ``size`` the effective
    number of volumes.
    """
    n, weights = int(volumes.valid.sum()), volumes.weights
    *entries, plain = pairs.autocovariances(volumes, n_jobs)
    # A volume's share of the contrasts' variance does not depend on their basis.
    shares = np.square(np.linalg.qr(weights.T)[0]).mean(axis=1)
    return {
        "effects": n * pairs.effects(weights).T,
        "covariance": np.transpose(entries).reshape(-1, len(weights), len(weights)),
        "bursts": np.maximum(n * n * pairs.bursts(shares), 1),
        "size": n / np.maximum(plain, 1),
    }


def null_scores(pairs: Pairs, surrogates: np.ndarray) -> np.ndarray:
    """Return the effects of made-up weights (n_resamples, k, n_times), standardised.

    The shape is (n_edges, n_resamples, k).
    """
    n_resamples, k, n_times = surrogates.shape
    effects = pairs.effects(surrogates.reshape(-1, n_times)).astype(np.float32).T
    effects = effects.reshape(-1, n_resamples, k)
    return np.asarray(
        effects / np.sqrt(np.square(effects).mean(axis=1, keepdims=True) + 1e-30)
    )


def surrogate_weights(
    volumes: Volumes, n_resamples: int, rng: np.random.Generator
) -> np.ndarray:
    """Return weights with the contrasts' spectra, and random phases."""
    coefs = fft.rfft(np.linalg.qr(volumes.weights.T)[0].T)
    turns = np.exp(2j * np.pi * rng.random((n_resamples, *coefs.shape)))
    return np.asarray(fft.irfft(coefs * turns, len(volumes.valid)) * volumes.valid)
