"""Allowing for skewed values, whose variance is low by chance just if their mean is.

A variance is moved, along its regression on the estimate, to where an estimate of 0
would have put it. That line misses a variance which has all but vanished, so the result
is also kept above a share of the known sampling variance.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..core import _constants as constants

# That of χ²(1), the most skewed null that a measure has.
CHI2_SKEWNESS = 8**0.5


def floor_share(asymmetry: Any) -> np.ndarray:
    """Return the share of the known variance that family-wise statistics keep at least.

    ``asymmetry`` is the squared skewness over that of χ²(1). So it is 0 where the skew
    cancels between two sides, and 1 in a test of the mean of χ²(1) values.
    """
    return constants.VARIANCE_FLOOR * np.minimum(
        asymmetry / constants.ONE_MEAN_SHARE, 1
    )


def _pull(slope_times_z: np.ndarray) -> np.ndarray:
    """Return the factor that moves a standard error."""
    return np.exp(-np.clip(slope_times_z / 2, *constants.SKEW_PULL))


def t_without_skew(
    t: np.ndarray, skews: np.ndarray, shares: np.ndarray, least: np.ndarray
) -> np.ndarray:
    """Return t with the larger of two moved variances, and Cornish and Fisher's term.

    ``shares`` (3, n_tests) are both variances and the one that ``skews`` (2, n_tests)
    are standardised by. They and the floor ``least`` are in units of t's own variance.
    """
    moved = shares[:2] * _pull(skews * t / np.sqrt(shares[2])) ** 2
    return t / np.sqrt(np.maximum(moved.max(axis=0), least)) + skews[1] / 6


def _of_eigenvalues(
    function: Callable[[np.ndarray], np.ndarray], matrices: np.ndarray
) -> np.ndarray:
    """Apply a function to symmetric matrices."""
    sizes, axes = np.linalg.eigh(matrices)
    return axes * function(sizes)[:, None] @ axes.mT


def _transformed(third: np.ndarray, matrices: np.ndarray) -> np.ndarray:
    """Return the third cumulants (n_tests, k, k, k) of linear maps of the variables."""
    for _ in range(3):
        third = np.einsum("eijk,eia->ejka", third, matrices)
    return third


def t_squared_without_skew(
    terms: np.ndarray, known: np.ndarray, third: np.ndarray, n: int
) -> tuple[np.ndarray, np.ndarray]:
    """Do as `t_without_skew` does for Hotelling's T², with matrices for variances.

    ``terms`` (n_tests, m, k) add up to the estimates, which have the ``known``
    covariance (n_tests, k, k) and ``third`` cumulants. All but ``n`` of the terms are
    zero. Returns T² with the floor of single tests, and with the family-wise one.
    """
    white = _of_eigenvalues(lambda v: np.maximum(v, 1e-8 * v[:, -1:]) ** -0.5, known)
    terms, third = terms @ white, _transformed(third, white)
    # The squared third cumulants of white variables add up to their squared skewness.
    asymmetry = n * np.square(third).sum(axis=(1, 2, 3)) / CHI2_SKEWNESS**2
    sums = terms.sum(axis=1)[..., None]
    found = (n * terms.mT @ terms - sums @ sums.mT) / (n - 1)
    # In each direction, the unit is the larger of the known and the found variance.
    unit = _of_eigenvalues(lambda v: np.maximum(v, 1) ** -0.5, found)
    z, third = unit @ sums, _transformed(third, unit)
    move = _of_eigenvalues(_pull, np.einsum("eijk,ek->eij", third, z[..., 0])) @ unit
    moved, shift = move @ found @ move.mT, np.einsum("eijj->ei", third) / 6

    def t_squared(least: np.ndarray) -> np.ndarray:
        least = np.maximum(least, 1e-100)[:, None]
        t = _of_eigenvalues(lambda v: np.maximum(v, least) ** -0.5, moved) @ z
        return np.square(t[..., 0] + shift).sum(axis=1)

    least = floor_share(asymmetry)
    return t_squared(constants.SINGLE_TEST_FLOOR * least), t_squared(least)
