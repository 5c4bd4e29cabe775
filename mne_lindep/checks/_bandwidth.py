"""Judging from the spectrum how far data are oversampled or narrowly filtered."""

import numpy as np
from scipy import fft, ndimage, signal, special

from ..core import _constants as constants
from ..core._samples import Samples
from ..signals._signals import Signals


def segment_coefficients(samples: Samples) -> np.ndarray | None:
    """Return shape (n_channels, n_segments, n_bins); None for short segments."""
    timeline = samples.timeline
    length = min(timeline.longest_order(0.25) * 4 // 3, timeline.valid.sum() // 5, 2048)
    length = int(min(length, timeline.history.max() + 1)) // 2 * 2
    if length < constants.SHORTEST_SPECTRUM:
        return None
    length = fft.prev_fast_len(length // 2, real=True) * 2
    history = timeline.history - (length - 1)
    ends = np.flatnonzero((history >= 0) & (history % (length // 2) == 0))
    ends = ends[:: -(-len(ends) // constants.SPECTRUM_SEGMENTS)]
    segments = samples.data.take(ends[:, None] - np.arange(length), axis=1)
    segments *= signal.windows.hann(length, sym=False)
    return fft.rfft(segments.astype(np.float32))


def mean_power(coefs: np.ndarray | None) -> np.ndarray | None:
    """Return Welch's estimate from 0 to Nyquist."""
    return None if coefs is None else (coefs.real**2 + coefs.imag**2).mean(axis=1)


def periodogram(samples: Samples) -> np.ndarray:
    """Return some channels' mean power from 0 to Nyquist, in unbroken stretches."""
    length = samples.timeline.typical_length
    segments = samples.data[samples.probe()].take(samples.timeline.cut(length), axis=1)
    coefs = fft.rfft(segments * signal.windows.hann(length, sym=False))
    return np.asarray(np.square(np.abs(coefs)).mean(axis=(0, 1)))


def lagged_coupling(
    coefs: np.ndarray, start: int, stop: int, alpha: float
) -> np.ndarray:
    """Return each pair's mean squared imaginary coherency over some bins.

    It is 0 unless it is significant at ``alpha``.
    """
    # Every other bin of a Hann segment is nearly independent. Pooling them over a 64th
    # of the sampling rate still resolves delays of up to 16 samples.
    bins = np.arange(start, stop, 2)
    cells = np.array_split(bins, -(-len(bins) * 64 // coefs.shape[-1]))
    cells = [cell for cell in cells if len(cell)]
    total = np.zeros((len(coefs),) * 2)
    for cell in cells:
        units = coefs[..., cell]
        units = units / (np.linalg.norm(units, axis=1, keepdims=True) + 1e-30)
        units = units.reshape(len(coefs), -1)
        total += np.square((units @ units.conj().T).imag) / len(cell)
    unit = 1 / (1.6 * coefs.shape[1])
    sure = total > unit * special.chdtri(len(cells), alpha)
    return np.where(sure, total - unit * len(cells), 0) / len(bins)


def _holds_noise(coefs: np.ndarray, start: int) -> bool:
    """Tell whether a stop band holds a faint copy of the signals, and no lines.

    Mains and the ringing of FFT resampling are lines there that all channels share,
    and an undecimated model would take them for links.
    """
    power = np.square(np.abs(coefs[..., start:])).mean(axis=1)
    size = (1, max(power.shape[1] // 8, 9))
    if np.any(
        power
        > constants.STOP_BAND_LINE * ndimage.median_filter(power, size, mode="mirror")
    ):
        return False
    # A second Hann window keeps 73 % of real power, and little of what only leaks.
    near = coefs[..., start - 1 : start * 3 // 2]
    twice = near[..., 1:-1] / 2 - (near[..., 2:] + near[..., :-2]) / 4
    kept = np.square(np.abs(twice)).mean(axis=1) / power[:, : twice.shape[-1]]
    return bool(np.median(kept, axis=1).min() > 0.5)


def coupling_at_cutoff(coefs: np.ndarray, factor: int) -> tuple[bool, bool]:
    """Tell whether a delayed link is strong where the band ends, and if one goes on.

    Decimation cuts such a link's transfer function off, and a function that is cut
    off is no longer causal: the link leaks into the other direction. If it goes on
    in the filter's stop band, the undecimated data still hold all of it.
    """
    nyquist, coefs = coefs.shape[-1] // factor, coefs[:: -(-len(coefs) // 1000)]
    below = lagged_coupling(
        coefs, nyquist // 2, nyquist * 4 // 5 + 1, 1e-4 / len(coefs) ** 2
    )
    coupled = np.flatnonzero(below.max(axis=1) > constants.ALIASING_COUPLING)
    if not len(coupled):
        return False, False
    notable = below[np.ix_(coupled, coupled)] > constants.ALIASING_COUPLING
    above = lagged_coupling(
        coefs[coupled], nyquist, nyquist * 3 // 2, 0.1 / notable.sum()
    )
    return bool(below.max() > constants.STRONG_COUPLING), bool(
        np.any(notable & (above > 0))
    ) and _holds_noise(coefs, nyquist)


def oversampling_factor(samples: Samples, power: np.ndarray | None) -> int:
    """Return the largest factor by which every channel decimates without aliasing."""
    if power is None:
        return 1
    n_bins = power.shape[1] - 1
    above = np.maximum.accumulate(power[:, ::-1], axis=1)[:, ::-1]
    segment = 2 * samples.timeline.longest_order(0.5)
    for factor in range(
        min(n_bins // 4, segment // constants.SHORTEST_SPECTRUM), 1, -1
    ):
        nyquist = -(-n_bins // factor)
        floor = above[:, nyquist] / constants.STOP_BAND
        if np.all(floor < above[:, 0]) and np.all(
            floor < np.median(power[:, :nyquist], axis=1)
        ):
            return factor
    return 1


def narrow_band(
    signals: Signals, power: np.ndarray | None
) -> tuple[float, float] | None:
    """Return the band that the data were filtered to, if it is a narrow one.

    Its edges are in Hz, or in cycles per sample without a sampling rate.
    """
    if signals.passband is not None and signals.passband[1] < 3 * signals.passband[0]:
        return signals.passband
    if power is None:
        return None
    typical = np.median(power / power.sum(axis=1, keepdims=True), axis=0)
    low, high = np.flatnonzero(typical > typical.max() / 30)[[0, -1]]
    beyond = np.r_[typical[: low // 2 + 1], typical[-1]]
    if low < 4 or high > 3.5 * low or np.median(beyond) > 3e-5 * typical.max():
        return None
    unit = (signals.sfreq or 1) / (2 * len(typical) - 2)
    return low * unit, high * unit


def has_long_delays(coefs: np.ndarray, factor: int) -> bool:
    """Tell whether channels depend on each other at lags that only decimation reaches.

    Those are the lags from the order's cap to ``factor`` times that. The statistic is
    the energy there of the coherency's Fourier transform, below the new Nyquist.
    """
    n_bins, cap = coefs.shape[-1] // factor, constants.ORDER_CAP
    lags = np.fft.fftfreq(2 * n_bins, 1 / (2 * n_bins))
    beyond = (abs(lags) * factor > cap) & (abs(lags) <= cap)
    if not beyond.any():
        return False
    units = coefs[:: -(-len(coefs) // 256), :, :n_bins].transpose(2, 0, 1)
    units = units / (np.linalg.norm(units, axis=2, keepdims=True) + 1e-30)
    first, second = np.triu_indices(units.shape[1], 1)
    # The taper keeps a correlation at lag zero from ringing into the long lags.
    taper = np.cos(np.pi / 2 * np.arange(n_bins) / n_bins) ** 2
    coherency = (units @ units.conj().mT)[:, first, second].T * taper
    energy = np.square(fft.irfft(coherency, 2 * n_bins)[:, beyond]).mean(axis=1)
    # Half-overlapping Hann segments double the variance at short lags, and the taper
    # leaves half of the lags independent.
    chance, dof = taper @ taper / (n_bins**2 * coefs.shape[1]), beyond.sum() / 2
    limit = special.chdtri(dof, constants.SURE_LINK / len(first)) / dof
    return bool(energy.max() > 1.1 * chance * limit)


def coupling_above(coefs: np.ndarray, factor: int) -> float:
    """Return the strongest sure coupling of short delay above the new Nyquist."""
    nyquist, coefs = coefs.shape[-1] // factor, coefs[:: -(-len(coefs) // 256)]
    alpha = constants.SURE_LINK / len(coefs) ** 2
    return float(lagged_coupling(coefs, nyquist, nyquist * 2 - 1, alpha).max())
