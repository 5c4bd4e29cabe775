"""Burg's autoregression of each channel on its own, across epochs and gaps."""

from collections.abc import Iterator
from itertools import count, islice

import numpy as np

from ._lags import MIN_GRAM_PIVOT
from ._samples import Samples, Timeline


def _recursion(data: np.ndarray, timeline: Timeline) -> Iterator[np.ndarray]:
    """Yield the channels' partial autocorrelations, from lag 1."""
    forward, backward = data, data
    floor = MIN_GRAM_PIVOT**4 * np.vecdot(data, data)
    for lag in count(1):
        usable = timeline.history[lag:] >= lag
        forward, backward = forward[:, 1:], backward[:, :-1]
        if not usable.all():
            forward, backward = forward * usable, backward * usable
        energy = np.vecdot(forward, forward) + np.vecdot(backward, backward)
        k = 2 * np.vecdot(forward, backward) / np.where(energy > floor, energy, np.inf)
        yield k
        forward, backward = (
            forward - k[:, None] * backward,
            backward - k[:, None] * forward,
        )


class OwnPast:
    """Each channel's own autoregression, taken as far as anyone asks, and only once.

    Partial autocorrelations are 0 from the lag where only rounding error is left to
    predict.
    """

    def __init__(self, samples: Samples):
        self.samples, self.timeline = samples, samples.timeline
        self._probed = np.zeros(len(samples.data), bool)
        self._probed[samples.probe()] = True
        self._recursions: dict[bool, tuple[Iterator, list[np.ndarray]]] = {}

    def _up_to(self, max_order: int, probed: bool) -> np.ndarray:
        if probed not in self._recursions:
            data = self.samples.data[self._probed == probed]
            self._recursions[probed] = _recursion(data, self.timeline), []
        recursion, found = self._recursions[probed]
        found += islice(recursion, max(max_order - len(found), 0))
        return np.transpose(found[:max_order])

    def of_probe(self, max_order: int) -> np.ndarray:
        """Return a few channels' partial autocorrelations, shape (n, max_order)."""
        return self._up_to(max_order, True)

    def reflections(self, max_order: int) -> np.ndarray:
        """Return those of all channels."""
        out = np.empty((len(self._probed), max_order))
        for probed in set(self._probed.tolist()):
            out[self._probed == probed] = self._up_to(max_order, probed)
        return out

    def innovations(self, max_order: int) -> tuple[np.ndarray, np.ndarray]:
        """Whiten each channel at its own AIC order; return the result and the orders.

        The first ``orders.max()`` samples of every segment are set to 0.
        """
        reflections = self.reflections(max_order)
        orders = akaike_orders(reflections, self.timeline)
        reflections *= np.arange(max_order) < orders[:, None]
        taps = whitening_filters(reflections[:, : orders.max()])
        pairs = zip(self.samples.data, taps, strict=True)
        white = np.array([np.convolve(x, h)[: len(x)] for x, h in pairs])
        return white * (self.timeline.history >= orders.max()), orders


def burg(data: np.ndarray, timeline: Timeline, max_order: int) -> np.ndarray:
    """Return partial autocorrelations, shape (n_channels, max_order)."""
    return np.transpose(list(islice(_recursion(data, timeline), max_order)))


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
