"""Tests whose null is that each segment's contribution could have had either sign."""

import numpy as np
from scipy import special


def flip_test(
    scores: np.ndarray, inflation: float = 1.0
) -> tuple[np.ndarray, np.ndarray]:
    """Return p and dof for a mean in the columns of (..., n_segments, n_columns).

    With H the segments' products and a zero diagonal, the statistic is the sum of H.
    Under sign flips its mean is 0, its variance 2 tr H^2 and its third cumulant 8 tr
    H^3. A chi-squared is matched to those. ``inflation`` allows for ties between the
    segments.
    """
    columns = np.ascontiguousarray(scores.mT)
    own = np.einsum("...cs,...cs->...s", columns, columns)
    gram, total = columns @ columns.mT, columns.sum(axis=-1)
    statistic = np.vecdot(total, total) / inflation - own.sum(axis=-1)
    second = np.square(gram).sum(axis=(-1, -2)) - np.vecdot(own, own)
    weighted = columns * own[..., None, :] @ columns.mT
    third = ((gram @ gram - 3 * weighted) * gram).sum(axis=(-1, -2))
    third += 2 * np.vecdot(own * own, own)
    second = np.where(second > 0, second, np.nan)
    dof = second**3 / np.maximum(third, 1e-3 * second**1.5) ** 2
    pvalue = special.chdtrc(dof, np.maximum(dof + statistic * np.sqrt(dof / second), 0))
    return pvalue, dof


def mean_test(scores: np.ndarray, inflation: np.ndarray) -> np.ndarray:
    """Return Student's t for the mean of (..., n_segments)."""
    n = scores.shape[-1]
    variance = scores.var(axis=-1, ddof=1) * inflation / n
    return scores.mean(axis=-1) / np.sqrt(np.where(variance > 0, variance, np.nan))
