"""Bartlett's variance of a score: what the autocorrelation of two series costs.

For series of unit norm, each class of sample pairs (inside a block, across blocks) adds

    sum_u (1 - |u| / N)^2 c_x(u) c_y(u) / n(u),

where c(u) sums the products of the n(u) pairs that are u apart. For one unbroken series
this is Eq. 8 of Cliff et al. (2021). It is linear in each series' power spectrum.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from .._parallel import Shared
from ..core._fourier import FourierAxis

Taper = tuple[str, int | None] | None
TAPERS: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "tukey": lambda x: (1 + np.cos(np.pi * x)) / 2,
    "parzen": lambda x: np.where(x < 0.5, 1 - 6 * x**2 + 6 * x**3, 2 * (1 - x) ** 3),
    "boxcar": lambda x: (x < 1).astype(float),
}


class Bartlett(Shared):
    """Bartlett's sum on the axis of some residual series.

    ``n_evoked`` mean responses were subtracted from its blocks. ``taper`` is a lag
    window for each autocorrelation, and the lag where it reaches 0. ``lost`` is the
    factor for lost dimensions, by which the tests multiply the sum of each output.
    """

    def __init__(
        self,
        axis: FourierAxis,
        n_evoked: float,
        taper: Taper = None,
        lost: ArrayLike = 1,
    ):
        self.axis, self.lost = axis, np.atleast_1d(lost)
        mask = axis.features(np.ones(axis.n_rows), float)
        counts = np.rint(axis.autocovariance(axis.power(mask)) / 4)
        lags = np.arange(counts.shape[-1])
        weight = np.where(lags == 0, 1, 2) * np.maximum(1 - lags / axis.span, 0) ** 2
        if n_evoked and (n := axis.n_blocks / n_evoked) > 1:
            # With n epochs of a type, that raises the variance by n / (n - 1). The
            # sum sees 1 + 1 / (2 n) of it, as the ties between epochs lie at long,
            # down-weighted lags.
            weight *= n / (n - 1) / (1 + 0.5 / n)
        if taper is not None:
            name, end = taper
            reach = np.minimum(lags / (end or max(axis.span - 2, 1)), 1)
            weight *= TAPERS[name](reach) ** 2
        weight = np.where(counts > 0, weight / np.maximum(counts, 1), 0) / 16
        self._lag_weights = weight.astype(np.float32)

    def weights(self, power: np.ndarray) -> np.ndarray:
        """Return w, shape (..., n_bins): the variance is ``w @ other_power``."""
        by_lag = self.axis.autocovariance(power)
        by_lag *= self._lag_weights
        return self.axis.transpose(by_lag)

    def between(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        """Return the variance for all pairs of two sets of (n_series, n_features)."""
        return self.weights(self.axis.power(first)) @ self.axis.power(second).T


def effective_size(variance: np.ndarray) -> np.ndarray:
    """Return the effective sample size (Eq. 9), or NaN for a variance of 0 or less."""
    return 1 + 1 / np.where(variance > 0, variance, np.nan)
