"""The combinations of a source's lags that see one band, and no other.

A sharp cut in lags leaks in frequency, as an untapered periodogram does. So the lags
are orthonormalised, newest first, and weighted by a window that falls smoothly.
"""

import numpy as np
from scipy import linalg

# The window smooths over 1 / memory cycles a sample to either side. Frequencies keep
# this share of that from a band's edges: tuned, between leaks and blind edges.
_MARGIN = 0.75


def lag_window(memory: int, half: float) -> np.ndarray:
    """Return a squared cosine that is 1/2 at lag ``half``, flat at first if need be."""
    start, stop = max(2 * half - memory, 0), min(2 * half, memory)
    share = np.clip((np.arange(memory) - start) / max(stop - start, 1), 0, 1)
    return np.cos(np.pi / 2 * share) ** 2


def nodes_at(place: np.ndarray, memory: int) -> np.ndarray:
    """Return the frequencies, in radians, that stand for a band or a frequency."""
    reach, width = 2 * np.pi / memory, np.ptp(place)
    inner = width - 2 * min(_MARGIN * reach, width / 4)
    n = int(np.ceil(1.5 * inner / reach)) + 1
    return np.mean(place) + inner * (np.arange(n) - (n - 1) / 2) / max(n - 1, 1)


def band_roots(
    lags: np.ndarray, window: np.ndarray, omega: np.ndarray
) -> list[np.ndarray]:
    """Return each output's combinations of a basis, shape (n, n_terms, rank).

    ``lags`` (n, n_terms, n_terms) holds the source's lags in that basis, channel by
    channel. Times the window's sum of squares, the sum of the combinations' squares is
    about the mean causality.
    """
    n, n_terms, _ = lags.shape
    memory, turn = len(window), None
    width = n_terms // memory
    if width > 1:  # the newest lags of all channels must come first
        by_lag = np.arange(n_terms).reshape(width, -1).T.ravel()
        turn, upper = np.linalg.qr(lags[:, by_lag].mT)
        lags = upper.mT
    nodes = [nodes_at(place, memory) for place in omega]
    phases = np.exp(-1j * np.outer(np.arange(memory), np.concatenate(nodes)))
    waves = np.kron(phases, np.eye(width)).view(float)
    roots = np.empty((n, *waves.shape))
    for out, one in zip(roots, lags, strict=True):
        out[:] = linalg.solve_triangular(one, waves, lower=True, check_finite=False)
    roots *= window.repeat(width)[:, None]
    by_node = roots.view(complex).reshape(n, n_terms, -1, width).swapaxes(1, 2)
    if width == 1:
        by_node /= np.linalg.norm(by_node, axis=2, keepdims=True)
    else:
        by_node[:] = np.linalg.qr(by_node)[0]
    roots = roots if turn is None else turn @ roots
    counts = np.array([len(own) for own in nodes])
    parts = np.split(roots, 2 * width * np.cumsum(counts)[:-1], axis=2)
    return [part / np.sqrt(count) for part, count in zip(parts, counts, strict=True)]
