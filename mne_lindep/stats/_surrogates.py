"""Rearranging samples for resampling tests and the bootstrap."""

import numpy as np
from scipy import fft

from ..core import _constants as constants
from ..core._graph import split_by
from ..core._samples import Samples, Timeline


def randomize_phases(samples: Samples, rng: np.random.Generator) -> np.ndarray:
    """Return data with each segment's spectrum and cross-spectra, and random phases."""
    out = np.zeros_like(samples.data)
    for index in samples.timeline.segment_indices():
        length = index.shape[1]
        coefs = fft.rfft(samples.data[:, index])
        turns = np.exp(2j * np.pi * rng.random(coefs.shape[1:]))
        # The mean, and the Nyquist term of an even length, are real.
        real = [0] if length % 2 else [0, -1]
        turns[:, real] = np.sign(turns[:, real].real)
        out[:, index] = fft.irfft(coefs * turns, length)
    return out


def permute_blocks(timeline: Timeline, rng: np.random.Generator) -> np.ndarray:
    """Return a random order of the blocks, in which each keeps its event type's places.

    Types may differ in power. Those with too few blocks to permute count as one.
    """
    order = np.arange(len(timeline.lengths))
    kinds = (
        0 * order if timeline.kind is None else timeline.kind[timeline.position == 0]
    )
    for own in split_by(
        np.where(np.bincount(kinds)[kinds] < constants.FEWEST_OF_A_TYPE, -1, kinds)
    ):
        order[own] = rng.choice(own, len(own), replace=False)
    return order


def cut_length(timeline: Timeline, n_lags: int, n_blocks: int) -> int:
    """Return the length that cuts the data into about so many blocks."""
    n_valid = int(timeline.valid.sum())
    # Short blocks resemble their neighbours, so short data get fewer blocks.
    length = max(
        n_valid // n_blocks,
        constants.BLOCK_PER_LAG * (n_lags + 1),
        constants.SHORT_RECORDING // n_blocks,
    )
    length = min(length, max(n_valid // constants.FEWEST_BLOCKS, n_lags + 1))
    return min(length, max(timeline.longest_order(0.5), n_lags + 1))


def as_trials(
    samples: Samples, n_lags: int, length: int | None, n_blocks: int
) -> Samples:
    """Return whole, equal blocks that can be exchanged: the epochs, or cut ones."""
    timeline = samples.timeline
    if length is None:
        if (
            len(timeline.lengths) >= constants.FEWEST_EPOCHS
            and timeline.has_equal_blocks
            and timeline.valid.all()
        ):
            return samples
        length = cut_length(timeline, n_lags, n_blocks)
    index = timeline.cut(length)
    if len(index) < 5 or length <= n_lags:
        raise ValueError(
            "Resampling needs 5 or more blocks that are longer than the order "
            f"({n_lags}); the data give {len(index)} of {length} samples. Change "
            "block_length, or lower the order."
        )
    return samples.take(index.ravel(), np.full(len(index), length))


def shiftable(timeline: Timeline, n_shifts: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the samples that can shift both ways within their segment, by segment."""
    starts, lengths = timeline.segments
    inner = np.maximum(lengths - 2 * n_shifts, 0)
    index = [
        start + n_shifts + np.arange(n) for start, n in zip(starts, inner, strict=True)
    ]
    return np.concatenate(index), inner
