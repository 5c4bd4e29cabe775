"""The test of lagged coupling: whether segments agree in their imaginary parts."""

from collections.abc import Sequence

import numpy as np

from ..core import _constants as constants
from ..core._graph import Columns, split_by
from ..core._linalg import MIN_GRAM_PIVOT
from ._sign_flips import flip_test


def split_cells(coefs: np.ndarray) -> list[np.ndarray]:
    """Split coefficients of shape (..., n_bins, n_segments) into cells of bins."""
    n_cells = max(round(coefs.shape[-2] / constants.BINS_PER_CELL), 1)
    return np.array_split(coefs, n_cells, axis=-2)


def whiten_nodes(
    coefs: np.ndarray, nodes: Sequence[np.ndarray], floor: float = 0.0
) -> np.ndarray:
    """Mix each node's channels so that the real part of their cross-spectrum is I.

    The weights are real, and a sign flip leaves them as they are. A dimension that is
    rounding error, or has less power than ``floor``, becomes 0.
    """
    parts = np.ascontiguousarray(coefs).reshape(len(coefs), -1).view(float)
    white = np.zeros_like(parts)
    for alike in split_by(np.array([*map(len, nodes)])):
        channels = np.array([nodes[i] for i in alike])
        own = parts[channels]
        power, axes = np.linalg.eigh(own @ own.mT)
        least = np.maximum(MIN_GRAM_PIVOT**2 * power[:, -1:], floor)
        scales = np.where(power > least, power, np.inf) ** -0.5
        white[channels] = (axes * scales[:, None]).mT @ own
    return white.view(complex).reshape(coefs.shape)


def white_cells(coefs: np.ndarray, nodes: Sequence[np.ndarray]) -> list[np.ndarray]:
    """Whiten each cell; (n_channels, 2 * n_bins, n_segments), the real parts first."""
    cells = (whiten_nodes(cell, nodes) for cell in split_cells(coefs))
    return [np.concatenate([cell.real, cell.imag], axis=1) for cell in cells]


def lagged_test(
    cells: list[np.ndarray], channels: np.ndarray, n_source: int, inflation: float
) -> Columns:
    """Test edges whose ``channels`` have shape (n_edges, width), the source's first."""
    n_edges, n_segments = len(channels), cells[0].shape[2]
    n_target = channels.shape[1] - n_source
    scores = np.empty((n_edges, len(cells), n_source, n_target, n_segments))
    room = np.empty((n_edges, len(cells)))
    for k, cell in enumerate(cells):
        x, y = cell[channels[:, :n_source]], cell[channels[:, n_source:]]
        real, imag = np.split(x, 2, axis=2)
        turned = np.concatenate([imag, -real], axis=2)
        np.einsum("eibs,ejbs->eijs", turned, y, out=scores[:, k])
        shared = x.reshape(n_edges, n_source, -1) @ y.reshape(n_edges, n_target, -1).mT
        # Correlation at lag zero lowers the variance that the imaginary part has by
        # chance.
        room[:, k] = np.maximum(1 - np.square(shared).mean(axis=(1, 2)), 1e-15)
    flat, totals = scores.reshape(n_edges, len(cells), -1), scores.sum(axis=-1)
    squares = np.vecdot(flat, flat)
    spread = n_segments * squares - np.square(totals).sum(axis=(2, 3))
    shares = np.array([cell.shape[1] for cell in cells])
    biases = inflation * shares / shares.sum() * spread / (n_segments - 1) / room / 2
    flat /= np.sqrt(squares)[..., None] + 1e-100
    pvalue, _ = flip_test(scores.reshape(n_edges, -1, n_segments).mT, inflation)
    return {
        "pvalue": pvalue
        if n_segments >= constants.FEWEST_SEGMENTS
        else pvalue * np.nan,
        "dof": np.full(n_edges, n_segments - 1.0),
        "bias": biases.sum(axis=1),
        "null_std": np.sqrt(2 * np.square(biases).sum(axis=1) / n_source / n_target),
    }
