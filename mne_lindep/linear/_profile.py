"""What the corrected tests need to know of the samples, summed once for all pairs.

A score is the sum over time of a target's error times a combination of the source's
lags. Bartlett's formula gives its variance from the two spectra, and shared bursts add
a factor from the two loudnesses. Both are products of a source's curve with a target's,
if the source's lags are orthonormalised on their own and not for each target anew.
Filters and artefacts, which shape those curves, hardly depend on the target.
"""

from dataclasses import dataclass
from functools import reduce
from operator import iadd

import numpy as np
from numpy.polynomial import legendre
from scipy import fft

from .._parallel import Shared, run_here
from ._bartlett import BAND_SHARE, CHAIN_SHARE, MIN_LEFT, unshrink
from ._burg import apply_lattice, lattice_filters
from ._graph import batches
from ._regression import Focus, Inflation
from ._samples import Samples

# Autocorrelations count up to this lag, or a quarter of the samples.
_MOST_LAGS = 512
_NODES, _WEIGHTS = legendre.leggauss(32)


@dataclass(frozen=True)
class Profile(Shared):
    """The `Inflation` of all pairs of channels, shape (n_sources, n_targets, n)."""

    spectral: np.ndarray
    bursts: np.ndarray
    own_errors: bool

    def of(self, sources: np.ndarray, targets: np.ndarray) -> Inflation:
        """Return that of edges, from their channels of shape (n_edges or 1, width)."""
        index = sources[:, None, :], targets[:, :, None]
        return Inflation(self.spectral[index], self.bursts[index], self.own_errors)


@dataclass(frozen=True)
class Series:
    """The series that a profile is made from.

    Attributes
    ----------
    sources : Samples
        What is each channel's own, next to the other channels of its model.
    errors : ndarray of float32, shape (n, n_times)
        The targets' residuals; 0 outside the rows.
    order : int
        The lags of the models.
    mixed, joint : bool
        Whether some have several channels, and whether one holds them all.
    """

    sources: Samples
    errors: np.ndarray
    order: int
    mixed: bool
    joint: bool


def _compact(roots: np.ndarray, n_lags: int) -> np.ndarray:
    """Return the combinations that matter among (n, n_first_lags, n_roots)."""
    vectors, sizes, _ = np.linalg.svd(roots, full_matrices=False)
    sizes = sizes * (sizes > 0.1 * sizes[:, :1])
    sizes /= np.linalg.norm(sizes, axis=1, keepdims=True)
    rank = np.count_nonzero(sizes, axis=1).max()
    out = np.zeros((len(roots), rank, n_lags))
    out[..., : roots.shape[1]] = (vectors * sizes[:, None]).mT[:, :rank]
    return out


def _roots(whitener: np.ndarray, taps: np.ndarray, focus: Focus) -> list[np.ndarray]:
    """Return each output's combinations of the basis, shape (n, rank, p).

    Their squares sum to 1. All tested outputs come before those of all lags.
    """
    p = whitener.shape[1]
    counts = list(dict.fromkeys([focus.n_tested, p]))
    if focus.omega is None:
        return [np.eye(p)[None, :q] / np.sqrt(q) for q in counts]
    if focus.window is not None:
        found = focus.window.roots(lambda waves: whitener @ waves, 1, focus.omega)
        return [_compact(root, p) for root in found]
    roots: list[list[np.ndarray]] = [[] for _ in counts]
    for place in focus.omega:
        omega, weights = np.atleast_1d(place), np.ones(1)
        if np.ndim(place):
            omega, weights = place[0] + np.ptp(place) * (_NODES + 1) / 2, _WEIGHTS
        phases = np.exp(-1j * np.outer(np.arange(p + 1), omega))
        response = (
            whitener @ phases[1:] * (np.sqrt(weights) / np.abs(taps @ phases))[:, None]
        )
        real = np.concatenate([response.real, response.imag], axis=2)
        for own, q in zip(roots, counts, strict=True):
            own.append(_compact(real[:, :q], p))
    return [root for own in roots for root in own]


class _Smoother:
    """Spectra from the autocovariances of series that are 0 outside the rows."""

    def __init__(self, is_row: np.ndarray, order: int):
        self._n_lags = max(min(_MOST_LAGS, int(is_row.sum()) // 4), 2 * order)
        self._n_fft = fft.next_fast_len(len(is_row) + self._n_lags, real=True)
        self.size = 2 * fft.next_fast_len(self._n_lags, real=True)
        self.omega = 2 * np.pi * (np.arange(self.size // 2) + 0.5) / self.size
        counts = self._autocovariance(is_row[None].astype(float))[0]
        # Flat at first: a window that falls early would smooth a filter's edge away.
        share = np.arange(self._n_lags) / self._n_lags
        self._window = np.sin(np.pi * np.minimum(1 - share, 0.5)) ** 2
        self._gaps = np.where(counts > 0.5, counts[0] / np.maximum(counts, 1), 0)

    def _autocovariance(self, series: np.ndarray) -> np.ndarray:
        coefs = fft.rfft(series, self._n_fft)
        return fft.irfft(coefs.real**2 + coefs.imag**2, self._n_fft)[:, : self._n_lags]

    def spectra(self, series: np.ndarray) -> np.ndarray:
        """Return shape (2, n, n_bins): with mean 1, and making up for the gaps."""
        lags = self._autocovariance(series)
        lags = lags / (lags[:, :1] + 1e-30) * self._window
        both = np.array([lags, lags * self._gaps])
        return np.maximum(fft.dct(both, type=3, n=len(self.omega)), 0)


def _spectral(
    series: Series,
    filters: np.ndarray,
    roots: list[np.ndarray],
    focus: Focus,
    n_jobs: int | None,
) -> np.ndarray:
    """Return Bartlett's factor. ``filters`` are from `lattice_filters`."""
    n, p, timeline = len(filters), series.order, series.sources.timeline
    is_row = timeline.history >= p
    smoother = _Smoother(is_row, p)
    angles = np.outer(np.arange(p + 1), smoother.omega)
    waves = np.hstack([np.cos(angles), np.sin(angles)])

    def power(response: np.ndarray) -> np.ndarray:
        squares = np.square(response)
        return squares[..., : len(smoother.omega)] + squares[..., len(smoother.omega) :]

    def curves(part: slice) -> tuple[np.ndarray, ...]:
        errors = own = smoother.spectra(series.errors[part])
        if series.mixed:
            pairs = zip(series.sources.data[part], filters[part, 0], strict=True)
            white = [
                np.convolve(x - x[timeline.valid].mean(), taps)[: len(x)] * is_row
                for x, taps in pairs
            ]
            own = smoother.spectra(np.array(white, np.float32))
        # Only white series can be smoothed without leakage, so colour is put back
        # after.
        response = (filters[part] @ waves).astype(np.float32)
        spectrum = (own[0] / power(response[:, 0]))[:, None].astype(np.float32)
        densities = [power(response[:, 1:]) * spectrum]
        if not focus.by_term:
            sums = [
                power(
                    (r[part] if len(r) > 1 else r).astype(np.float32) @ response[:, 1:]
                ).sum(axis=1)
                for r in roots
            ]
            densities.append(np.stack(sums, axis=1) * spectrum)
        for density in densities:
            density /= density.mean(axis=-1, keepdims=True)
        return errors[1], densities[0].sum(axis=1), densities[-1]

    size = min(4e5 / len(is_row), 3e5 / waves.size)
    found = zip(*run_here(curves, batches(n, size), n_jobs), strict=True)
    errors, leverage, densities = map(np.concatenate, found)
    leverage = (leverage.sum(axis=0) if series.joint else leverage) / is_row.sum()
    level = errors.mean(axis=1, keepdims=True)
    errors = errors * unshrink(
        1 - leverage, CHAIN_SHARE if focus.by_term else BAND_SHARE
    )
    errors = errors / level / len(smoother.omega)
    factors = errors @ densities.reshape(-1, len(smoother.omega)).T.astype(float)
    factors = factors.reshape(n, n, -1).astype(np.float32)
    factors *= timeline.evoked_inflation
    return np.maximum(factors.swapaxes(0, 1), MIN_LEFT)


def _bursts(
    series: Series,
    filters: np.ndarray,
    roots: list[np.ndarray],
    smooth: bool,
    n_jobs: int | None,
) -> np.ndarray:
    """Return the mean of the source's loudness times the target's, each with mean 1."""
    n, p, timeline = len(filters), series.order, series.sources.timeline
    rows, data = timeline.rows(p), series.sources.data
    means = data.sum(axis=1, keepdims=True) / timeline.valid.sum()
    roots = [root.astype(np.float32) for root in roots]

    # The loudness of many lags changes slowly, and is held for a few samples.
    step = max(p // 24, 1) if smooth else 1

    def stretch(part: slice) -> np.ndarray:
        start, stop = rows[part][0], rows[part][-1] + 1
        sources = data[:, start - p : stop - 1] - means
        steps = np.arange(0, stop - start, step)
        loudness = np.ones((len(roots), n + 1, len(steps)), np.float32)
        leverage = np.empty((n, len(steps)), np.float32)
        for some in batches(n, 1.2e5 / p / len(steps)):
            basis = apply_lattice(filters[some, 1:, 1:], sources[some], step).astype(
                np.float32
            )
            leverage[some] = np.einsum("cpt,cpt->ct", basis, basis)
            for out, root in zip(loudness, roots, strict=True):
                # One root for all channels picks the first lags as they are.
                own = basis[:, : root.shape[1]] if len(root) < n else root[some] @ basis
                out[some] = np.einsum("crt,crt->ct", own, own)
        if step > 1:
            loudness, leverage = (
                x.repeat(step, -1)[..., : stop - start] for x in (loudness, leverage)
            )
        # A spike is fitted almost alone at each of its lags, which hides just the
        # samples where both signals are loud.
        left = np.exp(-leverage.sum(axis=0)) if series.joint else 1 - leverage
        noise = np.empty((n + 1, stop - start), np.float32)
        noise[:-1] = np.square(series.errors[:, start:stop]) / np.maximum(
            left, MIN_LEFT
        )
        noise[-1] = timeline.history[start:stop] >= p
        return (loudness @ noise.T).astype(float)

    size = min(max(6e4 / n, 600) * step, 4000)
    sums = np.moveaxis(
        reduce(iadd, run_here(stretch, batches(len(rows), size), n_jobs)), 0, -1
    )
    # The last row and column are the plain sums.
    return (sums[:-1, :-1] * len(rows) / sums[:-1, -1:] / sums[-1:, :-1]).astype(
        np.float32
    )


def make_profile(series: Series, focus: Focus, n_jobs: int | None) -> Profile:
    """Pass over the samples for the spectra, and again for the loudness."""
    filters = lattice_filters(series.sources, series.order, n_jobs)
    roots = _roots(filters[:, 1:, 1:], filters[:, 0], focus)
    return Profile(
        _spectral(series, filters, roots, focus, n_jobs),
        _bursts(series, filters, roots, focus.window is not None, n_jobs),
        not series.joint,
    )
