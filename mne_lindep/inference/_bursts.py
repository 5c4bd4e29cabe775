"""What shared bursts of variance cost a test, and how leverage hides them.

A score sums the products a(t) b(t) of a residual and a regressor. If the two have large
instantaneous variances at the same times, it varies more than Bartlett's formula says,
by the burst factor mean(a^2 b^2) / (mean(a^2) mean(b^2)).

Fitting shrinks a residual by one minus the regressors' leverage, which is largest just
at such bursts and at a filter's edges.
"""

import numpy as np

from ..core import _constants as constants


def overlap(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Return the mean product of two curves over the product of their means.

    Of two instantaneous variances, this is the burst factor. Of two power spectra, it
    is the factor by which Bartlett's formula raises the variance.
    """
    totals = first.sum(axis=-1) * second.sum(axis=-1)
    return np.vecdot(first, second) * first.shape[-1] / (totals + 1e-100)


def share_left(leverage: np.ndarray) -> np.ndarray:
    """Return the share of a residual's variance that a fit leaves."""
    return np.maximum(1 - leverage, constants.LEAST_SHARE_LEFT)


def leverage_gain(leverage: np.ndarray, exponent: float) -> np.ndarray:
    """Return the factors for a residual's spectrum that even out its shrinkage."""
    left = share_left(leverage)
    return (left.mean(axis=-1, keepdims=True) / left) ** exponent


def pool_bursts(bursts: np.ndarray) -> np.ndarray:
    """Return factors of at least 1 for the terms of an edge, shape (n_edges, n_terms).

    Clipping each at 1 would charge many terms for their chance scatter. So together
    they pay no more than their mean excess.
    """
    excess = np.maximum(bursts - 1, 0)
    pooled = np.maximum(bursts.mean(axis=1, keepdims=True) - 1, 0)
    return 1 + excess * pooled / (excess.mean(axis=1, keepdims=True) + 1e-100)


def degrees_of_freedom(
    sizes: np.ndarray, bursts: np.ndarray, n_conditionals: np.ndarray
) -> np.ndarray:
    """Return what effective sample sizes leave after bursts and regressors."""
    least = constants.LEAST_DOF_SHARE * (sizes - n_conditionals - 2) / bursts
    return np.maximum(sizes / bursts - n_conditionals - 2, least)
