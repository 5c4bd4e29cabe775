"""Telling whether channels that may be correlated share a feature beyond chance."""

import numpy as np
from scipy import special

from ..core import _constants as constants
from ..core._linalg import normalize


def robust_scales(deviations: np.ndarray) -> np.ndarray:
    """Return a standard deviation from the median of (n_channels, n_values).

    The shape is (n_channels, 1). It is infinite where only rounding errors would count.
    """
    scales = np.median(np.abs(deviations), axis=1, keepdims=True) / special.ndtri(0.75)
    return np.where(scales > constants.LEAST_ROBUST_SCALE, scales, np.inf)


def count_independent(series: np.ndarray) -> float:
    """Return how many independent channels some (n_channels, n_values) are worth.

    This holds for a mean of squares, such as the mean power of the channels.
    """
    n_channels, n_values = series.shape
    if n_channels < 2:
        return 1.0
    unit = normalize(series)
    gram = unit @ unit.conj().T if n_channels < n_values else unit.conj().T @ unit
    mean_square = (
        (np.vdot(gram, gram).real - n_channels) / n_channels / (n_channels - 1)
    )
    # Independent channels have a squared correlation of 1 / n_values by chance.
    return float(
        n_channels / (1 + (n_channels - 1) * max(mean_square - 1 / n_values, 0))
    )


def stands_out(pvalues: np.ndarray, n_independent: float) -> np.ndarray:
    """Combine the channels' p-values, of shape (n_channels, ...), into a verdict.

    Fisher's method finds what is faint in many channels, and Bonferroni's what is
    strong in a few.
    """
    surprise = -np.log(np.maximum(pvalues, np.finfo(float).tiny)).mean(axis=0)
    in_many = special.gammaincc(n_independent, n_independent * surprise)
    in_few = pvalues.min(axis=0) * len(pvalues)
    return np.asarray(np.minimum(in_many, in_few) < constants.NUISANCE_LEVEL)
