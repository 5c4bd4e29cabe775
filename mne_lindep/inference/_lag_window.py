"""The combinations of a source's lags that see one band, and no other.

A sharp cut in lags leaks in frequency, as an untapered periodogram does. So the lags
are orthonormalised, newest first, and weighted by a window that falls smoothly.
"""

from dataclasses import dataclass

import numpy as np

from ..core import _constants as constants
from ..regression._regression import LagBasis


@dataclass(frozen=True)
class LagWindow:
    """A squared cosine over ``order`` lags that is 1/2 at lag ``half``."""

    order: int
    half: int

    @property
    def weights(self) -> np.ndarray:
        """The weight of each lag; flat at first if need be."""
        start = max(2 * self.half - self.order, 0)
        stop = min(2 * self.half, self.order)
        share = np.clip((np.arange(self.order) - start) / max(stop - start, 1), 0, 1)
        return np.cos(np.pi / 2 * share) ** 2

    def _nodes(self, place: np.ndarray) -> np.ndarray:
        """Return the frequencies, in radians, that stand for a band or a frequency."""
        reach, width = 2 * np.pi / self.order, np.ptp(place)
        inner = width - 2 * min(constants.BAND_MARGIN * reach, width / 4)
        n = int(np.ceil(constants.FREQUENCIES_PER_REACH * inner / reach)) + 1
        return np.mean(place) + inner * (np.arange(n) - (n - 1) / 2) / max(n - 1, 1)

    def roots(self, basis: LagBasis, width: int, omega: np.ndarray) -> list[np.ndarray]:
        """Return each output's combinations of a basis, shape (n, n_terms, rank).

        There are n bases, each made from the lags of ``width``
        channels. Times the weights' sum of squares, the sum of the combinations'
        squares is about the mean causality.
        """
        n_terms, turn = width * self.order, None
        nodes = [self._nodes(place) for place in omega]
        counts = np.array([len(own) for own in nodes])
        phases = np.exp(-1j * np.outer(np.arange(self.order), np.concatenate(nodes)))
        waves = np.kron(phases, np.eye(width)).view(float)
        if width == 1:
            roots = basis.whiten(waves)
        else:  # the newest lags of all channels must come first
            by_lag = np.arange(n_terms).reshape(width, -1).T.ravel()
            turn, upper = np.linalg.qr(basis.whiten(np.eye(n_terms)[:, by_lag[::-1]]))
            turn, roots = turn[..., ::-1], upper[:, ::-1, ::-1] @ waves
        roots *= self.weights.repeat(width)[:, None]
        by_node = roots.view(complex).reshape(len(roots), n_terms, -1, width)
        by_node = by_node.swapaxes(1, 2)
        if width == 1:
            by_node /= np.linalg.norm(by_node, axis=2, keepdims=True)
        else:
            by_node[:] = np.linalg.qr(by_node)[0]
        roots = roots if turn is None else turn @ roots
        parts = np.split(roots, 2 * width * np.cumsum(counts)[:-1], axis=2)
        return [part / np.sqrt(n) for part, n in zip(parts, counts, strict=True)]
