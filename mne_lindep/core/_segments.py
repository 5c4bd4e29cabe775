"""Short segments that do not overlap, and their Fourier coefficients.

If signals are real, instantaneous mixtures of independent sources, playing a segment
backwards flips the sign of the imaginary part of its cross-spectrum, and changes
nothing else. Tests that mixing cannot fool rest on that.
"""

from collections.abc import Iterator

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import signal

from . import _constants as constants
from ._graph import Graph, batches, split_by
from ._samples import Samples, Timeline

TOO_FEW = (
    f"the data give fewer than {constants.FEWEST_SEGMENTS} segments, each long enough "
    "for its band. Add data, or widen the band"
)
TOO_SHORT_TO_COMPARE = (
    "One side of the contrast is too short for several segments, each long enough for "
    "its band. Add data, or widen the band."
)


def wanted_length(
    timeline: Timeline, sfreq: float | None, width: float | None, fewest_cycles: float
) -> float:
    """Return about a second, or what a band of this width in radians needs.

    Short data get shorter segments, down to so many cycles of the band's width.
    """
    n_valid, shortest = int(timeline.valid.sum()), constants.SHORTEST_SEGMENT
    length = min(n_valid / constants.SLOW_SEGMENTS, constants.LONGEST_SLOW_SEGMENT)
    if sfreq and sfreq >= constants.FAST_RATE:
        length = sfreq
    cycle = max(2 * np.pi / width, shortest / 2) if width else shortest
    length = max(length, constants.SEGMENT_CYCLES * cycle)
    return max(min(length, n_valid / constants.WANTED_SEGMENTS), fewest_cycles * cycle)


def segment_length(timeline: Timeline, sfreq: float | None, width: float | None) -> int:
    """Return a length near the wanted one that cuts whole epochs into equal parts."""
    # Two cycles of the band's width leave one bin between its margins.
    length, typical = wanted_length(timeline, sfreq, width, 2), timeline.typical_length
    return int(typical // max(round(typical / length), 1))


def overlapping(timeline: Timeline, length: int) -> tuple[int, int]:
    """Return a length and a hop that give several segments from one short stretch."""
    length = max(min(length, timeline.typical_length // 2), 1)
    return length, max(length // constants.HOPS_PER_SEGMENT, 1)


def take_segments(
    data: np.ndarray, timeline: Timeline, length: int, hop: int
) -> np.ndarray:
    """Return a copy of the segments, shape (n_channels, n_segments, length).

    Overlapping ones run halfway over each end of a stretch, into zeros. Otherwise the
    tapers would waste the ends, which are most of a short stretch.
    """
    if hop == length:
        return data.take(timeline.cut(length), axis=1)
    parts = []
    for index in timeline.segment_indices():
        if index.shape[1] >= length:
            whole = data[:, index] - data[:, index].mean(axis=-1, keepdims=True)
            whole = np.pad(whole, ((0, 0), (0, 0), (length // 2, length // 2)))
            views = sliding_window_view(whole, length, axis=-1)[:, :, ::hop]
            parts.append(views.reshape(len(data), -1, length))
    return np.concatenate(parts, axis=1)


def cut_segments(samples: Samples, length: int, hop: int | None = None) -> np.ndarray:
    """Return demeaned, tapered segments, shape (n_channels, n_segments, length)."""
    segments = take_segments(samples.data, samples.timeline, length, hop or length)
    segments -= segments.mean(axis=-1, keepdims=True)
    segments *= signal.windows.tukey(length + 2, constants.SEGMENT_TAPER)[1:-1]
    return segments


def bins_at(place: np.ndarray, length: int) -> np.ndarray:
    """Return the frequencies of a segment's bins inside a band, or around a frequency.

    They keep a bin's width from a band's edges, as the taper lets that much in.
    """
    step = 2 * np.pi / length
    n_bins = max(int(np.ptp(place) / step + 0.05) - 1, 1) if np.ndim(place) else 3
    omega = np.mean(place) + step * (np.arange(n_bins) - (n_bins - 1) / 2)
    # At 0 and Nyquist there is no imaginary part.
    return np.unique(np.clip(omega, step, np.pi - step / 2))


def transform(segments: np.ndarray, omega: np.ndarray) -> np.ndarray:
    """Return Fourier coefficients, shape (n_channels, n_bins, n_segments)."""
    angles = np.outer(np.arange(segments.shape[-1]), omega)
    real, imag = np.split(
        segments @ np.hstack([np.cos(angles), -np.sin(angles)]), 2, -1
    )
    return np.ascontiguousarray((real + 1j * imag).mT)


def edge_batches(
    graph: Graph, size: float
) -> Iterator[tuple[np.ndarray, np.ndarray, int]]:
    """Yield edges of one shape, their channels, and how many of those are the source's.

    A batch holds about ``size`` channels.
    """
    widths = graph.widths[graph.sources], graph.widths[graph.targets]
    for alike in split_by(widths[0] * (graph.widths.max() + 1) + widths[1]):
        n_source, n_target = widths[0][alike[0]], widths[1][alike[0]]
        for part in batches(len(alike), size / (n_source + n_target)):
            edges = alike[part]
            sides = graph.sources[edges], graph.targets[edges]
            yield (
                edges,
                np.hstack([[graph.nodes[i] for i in side] for side in sides]),
                n_source,
            )
