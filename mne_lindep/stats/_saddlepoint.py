"""A quick upper tail for weighted sums of chi-squared variables."""

import numpy as np
from scipy import special


def saddlepoint_sf(
    x: np.ndarray, weights: np.ndarray, dof: np.ndarray | None = None
) -> np.ndarray:
    """Return P(sum(weights * chi2(1)) / (chi2(dof) / dof) > x); no dof for infinite.

    ``weights`` has shape (n, n_terms), and none is negative. This is
    Barndorff-Nielsen's approximation. Its relative error stays bounded however far out
    x lies: a few per cent near the usual levels, and at most a fifth.
    """
    largest = weights.max(axis=1)
    defined = (largest > 0) & np.isfinite(x + weights.sum(axis=1))
    inverse = np.zeros(len(x))
    if dof is not None:
        defined &= dof > 0
        inverse[defined] = 1 / dof[defined]
    largest = np.where(defined, largest, 1)
    w = np.where(defined[:, None], weights / largest[:, None], 1)
    x = np.clip(np.where(defined, x / largest, 1), 1e-12, 1e12)

    # The saddle t = 2 s solves 1 / sum(w / (1 - w t)) = 1 / x + t / dof. The left side
    # is concave, so Newton's steps from where the largest term alone meets it never
    # pass it.
    t = (1 - 1 / x) / (1 + inverse)
    for _ in range(30):
        terms = w / (1 - w * t[:, None])
        total, squares = terms.sum(axis=1), np.vecdot(terms, terms)
        step = (1 / total - 1 / x - t * inverse) / (squares / total**2 + inverse)
        if np.all(np.abs(step) < 1e-9 * (1 - t)):
            break
        t = t + step
    pull = t * x * inverse
    gain = t * x if dof is None else np.log1p(pull) / np.maximum(inverse, 1e-300)
    r = np.sign(t) * np.sqrt(
        np.maximum(gain + np.log1p(-w * t[:, None]).sum(axis=1), 0)
    )
    variance = 2 * (squares + inverse * (x / (1 + pull)) ** 2)
    # At the mean both r and the ratio's logarithm vanish, and the skewness is left.
    near = np.abs(r) < 1e-3
    safe = np.where(near, 1, r)
    shift = np.log(np.where(near, 1, t * np.sqrt(variance) / 2 / safe)) / safe
    third = np.sum(w[near] ** 3, axis=1) - inverse[near] ** 2 * x[near] ** 3
    shift[near] = 8 * third / variance[near] ** 1.5 / 6
    return np.where(defined, special.ndtr(-r - shift), np.nan)
