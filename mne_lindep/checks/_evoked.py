"""Finding an evoked response that would pass for a link."""

import numpy as np
from scipy import special

from ..core._graph import batches, split_by
from ..core._samples import Samples
from ..signals._evoked import epochs_of

# Report a response with this share of a channel's variance, even if no other channel
# has it.
_STRONG = 0.1
# A bias of this many standard errors takes a test from 5 % to about 8 %.
_HARMFUL = 0.5
# Below this share, what epochs of whole seconds have in common is mostly the mains.
_FAINT = 0.005


def _evidence(epochs: np.ndarray) -> np.ndarray:
    """Return the sums of squares of the response and of all, and the former's variance.

    ``epochs`` has shape (n_channels, n_epochs, length). The response's sum of squares
    is that of the products of different epochs, which is 0 on average by chance.
    """
    n = epochs.shape[1]
    evoked, total = epochs.mean(axis=1), np.vecdot(epochs, epochs).sum(axis=1)
    response = (n * n * np.vecdot(evoked, evoked) - total) / (n - 1)
    some = epochs[:, :: -(-n // 48)] - evoked[:, None]
    m, products = some.shape[1], some @ some.mT
    # Subtracting the mean correlates the epochs' residuals by -1 / (n - 1), so add that
    # back.
    products += np.einsum("cii->c", products)[:, None, None] / m / (n - 1)
    squares = np.square(products[:, ~np.eye(m, dtype=bool)]).mean(axis=1)
    variance = 2 * squares * (n / (n - 1)) ** 2 * n / (n - 3)
    return np.array(
        [response, total, variance, n * squares / (total / n + 1e-100) ** 2]
    )


def find_evoked(samples: Samples, types: np.ndarray) -> np.ndarray:
    """Return the evoked share of each channel's variance where it does harm; else 0.

    It does if it is beyond chance, and would bias a link by a good part of its standard
    error. Causality sees quick changes, so the differences of samples are judged too.
    """
    indices = [epochs_of(samples.timeline, blocks) for blocks in split_by(types)]
    usable = [index for index in indices if index is not None and len(index) >= 4]
    n_channels = len(samples.data)
    if not usable or min(index.shape[1] for index in usable) < 3:
        return np.zeros(n_channels)
    sums = np.zeros((2, 4, n_channels))
    for index in usable:
        valid = samples.timeline.valid[index]
        gaps = ~(valid[:, 1:] & valid[:, :-1])
        for part in batches(n_channels, 2e5 / index.size):
            epochs = samples.data[part].take(index, axis=1)
            steps = np.diff(epochs)
            steps[:, gaps] = 0
            sums[:, :, part] += [_evidence(epochs), _evidence(steps)]
    response, total, variance, inverse_dof = sums.swapaxes(0, 1)
    shares, n_epochs = response / (total + 1e-100), sum(map(len, usable))
    # These are the degrees of freedom of one epoch.
    dof = n_epochs / (inverse_dof + 1e-100)
    # Without a response, the estimate follows a centred chi-squared distribution, which
    # has few degrees of freedom for a smooth signal.
    n_terms = np.clip(dof * len(usable), 1, 1e6)
    limit = (special.chdtri(n_terms, 1e-5 / np.sqrt(n_channels)) - n_terms) / np.sqrt(
        2 * n_terms
    )
    sure = (response > limit * np.sqrt(variance)) & (shares > 1e-9)
    harmful = np.any(sure & (shares * np.sqrt(n_epochs * dof) > _HARMFUL), axis=0)
    harmful &= shares[0] > _FAINT
    if harmful.sum() < 2:
        harmful = sure[0] & (shares[0] > _STRONG)
    return np.where(harmful, shares[0], 0)
