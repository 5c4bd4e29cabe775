"""Corrections for multiple comparisons."""

import numpy as np
from scipy import special, stats

CORRECTIONS = ("fdr", "fdr_by", "holm", "bonferroni")


def adjust(pvalues: np.ndarray, correction: str) -> np.ndarray:
    """Adjust p-values of any shape as one family. NaN is no test, and stays NaN."""
    tested = ~np.isnan(pvalues)
    p, adjusted = pvalues[tested], pvalues.copy()
    if not len(p):
        return adjusted
    if correction == "bonferroni":
        p = p * len(p)
    elif correction == "holm":
        order = np.argsort(p)
        p[order] = np.maximum.accumulate(p[order] * np.arange(len(p), 0, -1))
    else:
        p = stats.false_discovery_control(
            p, method="bh" if correction == "fdr" else "by"
        )
    adjusted[tested] = np.minimum(p, 1)
    return adjusted


def max_statistic_pvalues(observed: np.ndarray, maxima: np.ndarray) -> np.ndarray:
    """Compare statistics with each resample's largest. The data count as one more."""
    n_below = np.searchsorted(np.sort(maxima), observed - 1e-9 * np.abs(observed))
    pvalues = (len(maxima) - n_below + 1) / (len(maxima) + 1)
    return np.where(np.isnan(observed), np.nan, pvalues)


def critical_level(
    values: np.ndarray,
    pvalues: np.ndarray,
    adjusted: np.ndarray,
    mean: np.ndarray,
    std: np.ndarray,
    alpha: float,
) -> np.ndarray:
    """Return levels that values exceed just where their adjusted p is at most alpha.

    They are quantiles of a Gamma null with these moments. Where that disagrees with the
    test, the level is the value times the factor by which its test passed or failed.
    """
    passed, failed = adjusted <= alpha, adjusted > alpha
    cut = alpha
    if failed.any():  # what the best edge that failed would have needed
        best = np.argmin(np.where(failed, pvalues, np.inf))
        cut = alpha * pvalues.flat[best] / adjusted.flat[best]
        cut = max(cut, pvalues[passed].max(initial=0))
    with np.errstate(invalid="ignore", divide="ignore"):
        shape, scale = (mean / std) ** 2, std**2 / mean
        level, reached = (
            scale * special.gammainccinv(shape, np.maximum(p, 1e-300))
            for p in (cut, pvalues)
        )
        factor = np.where(
            passed, np.fmin(level / reached, 0.98), np.clip(level / reached, 1.02, 2)
        )
    return np.where(
        (passed & (values <= level)) | (failed & (values >= level)),
        values * factor,
        level,
    )
