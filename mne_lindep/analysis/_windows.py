"""Sliding windows along the time axis."""

from dataclasses import dataclass

import numpy as np

from .._limits import check_memory
from .._validation import check_number
from ..linear._samples import Samples
from ..signals._signals import Signals


@dataclass(frozen=True)
class Windows:
    """Windows of ``duration`` seconds, centred on ``times``.

    ``order`` sorts the samples by time, and ``bounds`` (2, n_windows) are each window's
    in that order. ``typical`` is one with the median count of valid samples.
    """

    times: np.ndarray
    duration: float
    order: np.ndarray
    bounds: np.ndarray
    typical: int

    def cut(self, samples: Samples, i: int) -> Samples:
        """Return one window of every block. No lag reaches outside it."""
        index = np.sort(self.order[slice(*self.bounds[:, i])])
        return samples.take(index, np.bincount(samples.timeline.block[index])).once()


def get_windows(
    signals: Signals, window: float | None, step: float | None
) -> Windows | None:
    """Check ``window`` and ``step``, which are in seconds."""
    if window is None:
        if step is not None:
            raise ValueError("step is the distance between windows. Pass window too.")
        return None
    timeline, sfreq = signals.samples.timeline, signals.sfreq
    if sfreq is None:
        raise ValueError(
            "window is in seconds, but the data have no sampling rate. Pass sfreq."
        )
    clock = np.floor(timeline.times + 0.499).astype(int)
    length, n_times = round(check_number("window", window) * sfreq), clock.max() + 1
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
    bounds = np.searchsorted(clock[order], [starts, starts + length])
    counts = np.diff(np.append(0, np.cumsum(timeline.valid[order]))[bounds], axis=0)[0]
    if not counts.any():
        raise ValueError("No window holds a sample that counts. Change window or step.")
    median = np.quantile(counts[counts > 0], 0.5, method="higher")
    times = signals.start + (starts + (length - 1) / 2) / sfreq
    return Windows(
        times, length / sfreq, order, bounds, int(np.argmax(counts == median))
    )
