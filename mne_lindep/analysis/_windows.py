"""Sliding windows along the time axis."""

from dataclasses import dataclass

import numpy as np

from .._limits import check_memory
from .._validation import check_number
from ..core._samples import Samples
from ..signals._recording import find_span
from ..signals._signals import Signals
from ._options import Axes


@dataclass(frozen=True)
class Windows:
    """Windows of ``duration`` seconds, centred on ``times``.

    ``order`` sorts the samples by time, and ``bounds`` (2, n_windows) are each window's
    in that order. ``typical`` is one with the median count of valid samples.
    ``baseline`` holds the bounds of a baseline's pieces, each as long as a window.
    """

    times: np.ndarray
    duration: float
    order: np.ndarray
    bounds: np.ndarray
    typical: int
    baseline: np.ndarray | None = None

    def index(self, i: int) -> np.ndarray:
        """Return the samples of one window."""
        return np.sort(self.order[slice(*self.bounds[:, i])])

    def baseline_indices(self) -> list[np.ndarray]:
        """Return those of each piece of the baseline."""
        assert self.baseline is not None
        return [np.sort(self.order[slice(*piece)]) for piece in self.baseline.T]

    def cut(self, samples: Samples, i: int) -> Samples:
        """Return one window of every block. No lag reaches outside it."""
        return samples.window(self.index(i)).once()


def _baseline_span(signals: Signals, baseline: tuple, n_times: int) -> tuple[int, int]:
    """Return a baseline's first sample, and the one after its last."""
    assert signals.sfreq is not None
    extent = signals.start, signals.start + (n_times - 1) / signals.sfreq
    first, stop = find_span(extent, signals.sfreq, *baseline)
    # The sample at the baseline's end belongs to the next window.
    return first, stop - (baseline[1] is not None and stop - first > 1)


def get_windows(signals: Signals, axes: Axes) -> Windows | None:
    """Check ``window``, ``step`` and ``baseline``, which are in seconds."""
    window, step, baseline = axes.window, axes.step, axes.baseline
    if not axes.has_windows:
        if step is not None:
            raise ValueError("step is the distance between windows. Pass window too.")
        return None
    timeline, sfreq = signals.samples.timeline, signals.sfreq
    if sfreq is None:
        raise ValueError(
            "window is in seconds, but the data have no sampling rate. Pass sfreq."
        )
    clock = np.floor(timeline.times + 0.499).astype(int)
    n_times = clock.max() + 1
    first, stop = _baseline_span(signals, baseline, n_times) if baseline else (0, 0)
    length = (
        stop - first
        if window is None
        else round(check_number("window", window) * sfreq)
    )
    if baseline and stop - first < 2:
        raise ValueError(
            f"baseline={tuple(baseline)} holds one sample, as the data start at "
            f"{signals.start:g} s. Cut the epochs from an earlier time, or give the "
            "baseline a later end."
        )
    if not 1 <= length <= n_times:
        raise ValueError(
            f"window must lie between one sample ({1 / sfreq:g} s) and the data's "
            f"duration ({n_times / sfreq:g} s); got {window}."
        )
    stride = max(
        length // 2 if step is None else round(check_number("step", step) * sfreq), 1
    )
    n_windows = (n_times - length) // stride + 1
    check_memory(
        64 * n_windows, f"{n_windows} windows", "Raise step, or crop the data."
    )
    starts, order = np.arange(n_windows) * stride, np.argsort(clock, kind="stable")
    pieces = None
    if baseline:
        starts = np.r_[starts[starts + length <= first], stop + starts]
        starts = starts[starts + length <= n_times]
        # One sample may be lost to rounding.
        early = first + length * np.arange((stop - first + 1) // length)
        if not len(early) or not len(starts):
            raise ValueError(
                f"A window of {length / sfreq:g} s must fit both in the baseline, "
                f"which lasts {(stop - first) / sfreq:g} s, and outside it. Pass a "
                "shorter window."
            )
        pieces = np.searchsorted(
            clock[order], [early, np.minimum(early + length, stop)]
        )
    bounds = np.searchsorted(clock[order], [starts, starts + length])
    counts = np.diff(np.append(0, np.cumsum(timeline.valid[order]))[bounds], axis=0)[0]
    if not counts.any():
        raise ValueError("No window holds a sample that counts. Change window or step.")
    median = np.quantile(counts[counts > 0], 0.5, method="higher")
    times = signals.start + (starts + (length - 1) / 2) / sfreq
    return Windows(
        times, length / sfreq, order, bounds, int(np.argmax(counts == median)), pieces
    )
