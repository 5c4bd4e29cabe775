"""Short segments that do not overlap, and their Fourier coefficients.

If signals are real, instantaneous mixtures of independent sources, playing a segment
backwards flips the sign of the imaginary part of its cross-spectrum, and changes
nothing else. Tests that mixing cannot fool rest on that.
"""

from collections.abc import Iterator

import numpy as np
from scipy import signal

from ._graph import Graph, batches, split_by
from ._samples import Samples, Timeline

# With fewer segments, the rates of sign-flip tests are far from their nominal level.
FEWEST_FRAMES = 10
TOO_FEW = (
    f"the data give fewer than {FEWEST_FRAMES} segments, each long enough for its "
    "band. Add data, or widen the band"
)
_SHORTEST = 8
# Below this rate a second is no natural length, and the number of samples decides.
_FAST = 32.0


def frame_length(timeline: Timeline, sfreq: float | None, width: float | None) -> int:
    """Return about a second, or what a band of this width in radians needs."""
    n_valid = int(timeline.valid.sum())
    length = sfreq if sfreq and sfreq >= _FAST else min(n_valid / 30, 128)
    least = max(4 * np.pi / width, _SHORTEST) if width else 2 * _SHORTEST
    length = max(min(max(length, 1.5 * least), n_valid / 16), least)
    # Whole epochs are cut into equal parts, so that little is left over.
    typical = int(np.median(timeline.segments[1].repeat(timeline.segments[1])))
    return int(typical // max(round(typical / length), 1))


def cut_frames(samples: Samples, length: int) -> np.ndarray:
    """Return demeaned, tapered segments, shape (n_channels, n_frames, length)."""
    frames = samples.data.take(samples.timeline.frames(length), axis=1)
    frames -= frames.mean(axis=-1, keepdims=True)
    frames *= signal.windows.tukey(length + 2, 0.5)[1:-1]
    return frames


def bins_at(place: np.ndarray, length: int) -> np.ndarray:
    """Return the frequencies of a segment's bins inside a band, or around a frequency.

    They keep a bin's width from a band's edges, as the taper lets that much in.
    """
    step = 2 * np.pi / length
    n_bins = max(int(np.ptp(place) / step + 0.05) - 1, 1) if np.ndim(place) else 3
    omega = np.mean(place) + step * (np.arange(n_bins) - (n_bins - 1) / 2)
    # At 0 and Nyquist there is no imaginary part.
    return np.unique(np.clip(omega, step, np.pi - step / 2))


def transform(frames: np.ndarray, omega: np.ndarray) -> np.ndarray:
    """Return Fourier coefficients, shape (n_channels, n_bins, n_frames)."""
    angles = np.outer(np.arange(frames.shape[-1]), omega)
    real, imag = np.split(frames @ np.hstack([np.cos(angles), -np.sin(angles)]), 2, -1)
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
