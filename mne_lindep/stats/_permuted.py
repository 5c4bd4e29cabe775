"""P-values below 1 / n_resamples, from the moments of permuted differences."""

import numpy as np
from scipy import special

from ..core import _constants as constants
from ._networks import normal_scores


def permutation_scores(
    observed: np.ndarray, draws: np.ndarray, ratio: np.ndarray | float, balanced: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Return the normal scores of the data and then of each draw, and the p-value.

    The ``observed`` difference has ``ratio`` times the variance of the ``draws``, of
    which up to half may be NaN. If they are ``balanced``, they are symmetric about 0.
    Each is measured against all the others, as Student's t.
    """
    n = np.sum(~np.isnan(draws), axis=0)
    n = np.where(2 * n >= len(draws), n, np.nan)
    centre = 0 if balanced else np.nansum(draws, axis=0) / n
    first = (observed - centre) / np.sqrt(ratio)
    every, gain, dof = np.concatenate([first[None], draws - centre]), 1, n
    skew = np.zeros_like(n)
    if not balanced:
        second, third = (np.nansum(every[1:] ** k, axis=0) / n for k in (2, 3))
        skew = third / (second**1.5 + 1e-100)
        every, gain, dof = every - first / (n + 1), (n + 1) / n, n - 1
    others = np.nansum(np.square(every), axis=0) - gain * np.square(every)
    t = every * np.sqrt(gain * dof / np.where(others > 1e-28, others, np.nan))
    # The longer tail is a Gamma's, through Wilson and Hilferty's cube root.
    size, skew = np.abs(t[0]), np.maximum(skew * np.sign(t[0]), 1e-6)
    beyond = (
        6
        / skew
        * (np.cbrt(1 + skew * size / 2) - np.cbrt(1 + skew * constants.SKEW_FROM / 2))
    )
    size = np.minimum(size, constants.SKEW_FROM) + np.maximum(beyond, 0)
    return normal_scores(t, dof), 2 * special.stdtr(dof, -size)


def unlinked_pvalues(
    difference: np.ndarray, mean: np.ndarray, std: np.ndarray
) -> np.ndarray:
    """Return the two-sided p-value of a difference of two Gamma variables.

    Their moments have shape (2, ...). This is Barndorff-Nielsen's saddlepoint formula.
    """
    (a, b), (u, v) = (mean / std) ** 2, std**2 / mean
    square, linear = difference * u * v, difference * (u - v) + u * v * (a + b)
    excess = difference - mean[0] + mean[1]
    t = 2 * excess / (linear + np.sqrt(linear**2 + 4 * square * excess))
    cumulant = -a * np.log1p(-u * t) - b * np.log1p(v * t)
    variance = a * (u / (1 - u * t)) ** 2 + b * (v / (1 + v * t)) ** 2
    r = np.sqrt(np.maximum(2 * (t * difference - cumulant), 0.01))
    r += np.log(np.maximum(np.abs(t) * np.sqrt(variance), 0.1) / r) / r
    return np.minimum(2 * special.ndtr(-r), 1)
