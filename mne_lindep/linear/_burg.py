"""Burg's autoregression of each channel on its own, across epochs and gaps."""

import numpy as np

from ._lags import MIN_GRAM_PIVOT
from ._samples import Timeline


def burg(data: np.ndarray, timeline: Timeline, max_order: int) -> np.ndarray:
    """Return partial autocorrelations, shape (n_channels, max_order).

    They are 0 from the lag where only rounding error is left to predict.
    """
    forward, backward = data, data
    floor = MIN_GRAM_PIVOT**4 * np.vecdot(data, data)
    reflections = np.zeros((len(data), max_order))
    for lag in range(1, max_order + 1):
        usable = timeline.history[lag:] >= lag
        forward, backward = forward[:, 1:], backward[:, :-1]
        if not usable.all():
            forward, backward = forward * usable, backward * usable
        energy = np.vecdot(forward, forward) + np.vecdot(backward, backward)
        k = 2 * np.vecdot(forward, backward) / np.where(energy > floor, energy, np.inf)
        reflections[:, lag - 1] = k
        forward, backward = (
            forward - k[:, None] * backward,
            backward - k[:, None] * forward,
        )
    return reflections


def first_insignificant_lag(reflections: np.ndarray, timeline: Timeline) -> np.ndarray:
    """Return Cliff et al.'s order: the first lag inside the 95 % white-noise band."""
    counts = [len(timeline.rows(lag)) for lag in range(reflections.shape[1])]
    small = np.abs(reflections) < 1.96 / np.sqrt(counts)
    return np.where(small.any(axis=1), small.argmax(axis=1) + 1, reflections.shape[1])


def akaike_orders(reflections: np.ndarray, timeline: Timeline) -> np.ndarray:
    """Return the order, from 0 up, that minimises each channel's AIC."""
    counts = [len(timeline.rows(lag + 1)) for lag in range(reflections.shape[1])]
    steps = np.log1p(-np.minimum(reflections**2, 1 - 1e-15)) * counts + 2
    return np.pad(np.cumsum(steps, axis=1), ((0, 0), (1, 0))).argmin(axis=1)


def whitening_filters(reflections: np.ndarray) -> np.ndarray:
    """Return the prediction-error filters, shape (n_channels, order + 1)."""
    taps = np.ones((len(reflections), 1))
    for k in reflections.T:
        taps = np.pad(taps, ((0, 0), (0, 1)))
        taps = taps - k[:, None] * taps[:, ::-1]
    return taps


def innovations(
    data: np.ndarray, timeline: Timeline, max_order: int
) -> tuple[np.ndarray, np.ndarray]:
    """Whiten each channel at its own AIC order; return the result and the orders.

    The first ``orders.max()`` samples of every segment are set to 0.
    """
    reflections = burg(data, timeline, max_order)
    orders = akaike_orders(reflections, timeline)
    reflections *= np.arange(max_order) < orders[:, None]
    taps = whitening_filters(reflections[:, : orders.max()])
    white = [np.convolve(x, h)[: len(x)] for x, h in zip(data, taps, strict=True)]
    return np.array(white) * (timeline.history >= orders.max()), orders
