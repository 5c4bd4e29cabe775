"""Sliding windows across trials."""

from dataclasses import dataclass

import numpy as np

from .._validation import check_number
from ..linear._samples import Samples
from ..signals._signals import Signals


@dataclass(frozen=True)
class Windows:
    """Windows of ``length`` samples from ``starts``, centred on ``times``."""

    starts: np.ndarray
    length: int
    times: np.ndarray
    duration: float

    def cut(self, samples: Samples, i: int) -> Samples:
        """Return one window of every epoch. No lag reaches outside it."""
        offset = samples.timeline.position - self.starts[i]
        return samples.select((offset >= 0) & (offset < self.length))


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
    if not timeline.has_equal_blocks:
        raise ValueError(
            "window needs epochs of equal length, or a single run. Crop them alike."
        )
    length, n_times = round(check_number("window", window) * sfreq), timeline.lengths[0]
    if not 1 <= length <= n_times:
        raise ValueError(
            f"window must lie between one sample ({1 / sfreq:g} s) and an epoch "
            f"({n_times / sfreq:g} s); got {window}."
        )
    stride = length // 2 if step is None else round(check_number("step", step) * sfreq)
    starts = np.arange(0, n_times - length + 1, max(stride, 1))
    return Windows(
        starts,
        length,
        signals.start + (starts + (length - 1) / 2) / sfreq,
        length / sfreq,
    )
