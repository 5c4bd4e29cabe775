"""Bartlett's variance of a correlation, on an axis with epochs and gaps.

Each class of sample pairs (inside a block, across blocks) adds

    sum_u (1 - |u| / N)^2 c_x(u) c_y(u) / n(u)

for series of unit norm, where c(u) sums the products of the n(u) pairs that are u
apart. For one unbroken series this is Eq. 8 of Cliff et al. (2021).

The sum is linear in each series' power spectrum, and Fourier coefficients are linear
in the series. So a residual's spectrum needs no transform of its own: it follows from
the *features* of the regressors (their samples, and their cosine and sine transforms)
by the regression's own weights. On frequencies half a bin off the usual grid, all of
these are real transforms of the series' own length. They tolerate float32.
"""

import numpy as np
from scipy import fft

from ._graph import split_by
from ._samples import Timeline

Taper = tuple[str, int | None] | None
# The least share of a residual that a regression is taken to leave anywhere.
MIN_LEFT = 0.05
# The shares of that shrinkage to undo, both tuned. On filtered recordings, the chain at
# 5 % rejects up to 7 % with 0; the test of a band up to 9 % with 0, and 3 % with 1.
CHAIN_SHARE, BAND_SHARE = 0.5, 0.75


def _tukey(x: np.ndarray) -> np.ndarray:
    return (1 + np.cos(np.pi * x)) / 2


def _parzen(x: np.ndarray) -> np.ndarray:
    return np.where(x < 0.5, 1 - 6 * x**2 + 6 * x**3, 2 * (1 - x) ** 3)


def _boxcar(x: np.ndarray) -> np.ndarray:
    return (x < 1).astype(float)


TAPERS = {"tukey": _tukey, "parzen": _parzen, "boxcar": _boxcar}


def unshrink(left: np.ndarray, share: float) -> np.ndarray:
    """Return factors for the bins of a residual's power, to even out its shrinkage.

    ``left`` is 1 less the regressors' leverage on each bin, and is least at a filter's
    edges. Lags of the target are no fixed regressors and shrink it less than those
    would, so only a share is undone.
    """
    left = np.maximum(left, MIN_LEFT)
    return (left.mean(axis=-1, keepdims=True) / left) ** share


class Bartlett:
    """Bartlett's sum for series that live on some rows of a timeline.

    Parameters
    ----------
    timeline : Timeline
        The epochs and gaps.
    rows : ndarray of int, shape (n_rows,)
        The samples that the series hold.
    taper : tuple | None
        A lag window for each autocorrelation, and the lag where it reaches 0.
    """

    def __init__(self, timeline: Timeline, rows: np.ndarray, taper: Taper = None):
        self.n_rows = len(rows)
        _, first, block = np.unique(
            timeline.block[rows], return_index=True, return_inverse=True
        )
        position = rows - rows[first][block]
        lengths = np.maximum.reduceat(position, first) + 1
        n_axis = int(lengths.sum())

        # A view lays rows out as zero-padded (n_blocks, length): first the whole
        # axis, then the blocks, with those of similar length together.
        self._views: list[tuple[np.ndarray, np.ndarray, int, int]] = []
        everything = np.arange(self.n_rows)
        on_axis = (np.cumsum(lengths) - lengths)[block] + position
        self._add_view(everything, np.zeros_like(block), on_axis)
        if len(lengths) > 1:
            for part in split_by(np.log2(lengths).astype(int)[block]):
                slot = np.unique(block[part], return_inverse=True)[1]
                self._add_view(part, slot, position[part])
        sizes = [n_blocks * length for *_, n_blocks, length in self._views]
        self._bounds = np.cumsum([0, *sizes])
        self.n_bins = int(self._bounds[-1])
        self.n_features = self.n_rows + 2 * self.n_bins
        scales = [
            (length / 2 / np.bincount(places // length)).repeat(length)
            for _, places, _, length in self._views
        ]
        self._bin_scales = np.concatenate(scales, dtype=np.float32)

        lags = np.arange(self._views[0][3])
        weight = np.where(lags == 0, 1, 2) * np.maximum(1 - lags / n_axis, 0) ** 2
        if timeline.n_evoked and (n := len(lengths) / timeline.n_evoked) > 1:
            # With n epochs a type, that raises the variance by n / (n - 1). The sum
            # sees 1 + 1 / (2 n) of it: the ties between epochs lie at long,
            # down-weighted lags.
            weight *= n / (n - 1) / (1 + 0.5 / n)
        if taper is not None:
            name, end = taper
            reach = np.minimum(lags / (end or max(n_axis - 2, 1)), 1)
            weight *= TAPERS[name](reach) ** 2
        mask = self.features(np.ones(self.n_rows), float)
        counts = np.rint(self._autocovariance(self.power(mask)) / 4)
        weight = np.where(counts > 0, weight / np.maximum(counts, 1), 0) / 16
        self._lag_weights = weight.astype(np.float32)
        # The transpose of the DCT-II is the DCT-III with its first term doubled.
        self._transposed_weights = self._lag_weights.copy()
        self._transposed_weights[:, 0] *= 2

    def _add_view(self, rows: np.ndarray, slot: np.ndarray, place: np.ndarray) -> None:
        length = fft.next_fast_len(int(place.max()) + 1, real=True)
        self._views.append((rows, slot * length + place, int(slot.max()) + 1, length))

    def features(self, series: np.ndarray, dtype: type = np.float32) -> np.ndarray:
        """Map (..., n_rows) to (..., n_features): samples, cosines, then sines."""
        lead = series.shape[:-1]
        out: np.ndarray = np.empty((*lead, self.n_features), dtype)
        out[..., : self.n_rows] = series
        for start, view in zip(self._bounds, self._views, strict=False):
            rows, places, n_blocks, length = view
            padded: np.ndarray = np.zeros((*lead, n_blocks * length), dtype)
            if len(rows) == self.n_rows == places[-1] + 1:
                padded[..., : self.n_rows] = out[..., : self.n_rows]
            else:
                padded[..., places] = out[..., rows]
            padded = padded.reshape(*lead, n_blocks, length)
            for shift, transform in ((0, fft.dct), (self.n_bins, fft.dst)):
                first = self.n_rows + shift + start
                out[..., first : first + n_blocks * length] = transform(
                    padded, type=4, norm="ortho"
                ).reshape(*lead, -1)
        return out

    def split(self, features: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return views of the samples, the cosines and the sines."""
        middle = self.n_rows + self.n_bins
        return (
            features[..., : self.n_rows],
            features[..., self.n_rows : middle],
            features[..., middle:],
        )

    def power(self, features: np.ndarray) -> np.ndarray:
        """Return power spectra, shape (..., n_bins)."""
        _, cosines, sines = self.split(features)
        power = np.square(cosines)
        power += np.square(sines)
        return power

    def _autocovariance(self, power: np.ndarray) -> np.ndarray:
        """Return 4 c(u) of each class of pairs, shape (..., n_classes, n_lags).

        The factor 4 is the transforms' own, and is left in to spare a pass.
        """
        lead = power.shape[:-1]
        total = fft.dct(power[..., : self._bounds[1]], type=2)
        if len(self._views) == 1:
            return total[..., None, :]
        inside = np.zeros_like(total)
        for i, (*_, n_blocks, length) in enumerate(self._views[1:], 1):
            part = power[..., self._bounds[i] : self._bounds[i + 1]]
            pooled = part.reshape(*lead, n_blocks, length).sum(axis=-2)
            inside[..., :length] += fft.dct(pooled, type=2)
        return np.stack([inside, total - inside], axis=-2)

    def leverage(self, features: np.ndarray) -> np.ndarray:
        """Return the leverage of orthonormal regressors on each sample and each bin.

        Maps (..., n_regressors, n_features) to (..., n_rows + n_bins). A regression
        shrinks the residual's power by 1 minus this.
        """
        squares = np.einsum("...if,...if->...f", features, features)
        samples, cosines, sines = self.split(squares)
        return np.concatenate([samples, (cosines + sines) * self._bin_scales], axis=-1)

    def weights(self, power: np.ndarray) -> np.ndarray:
        """Return w, shape (..., n_bins): the variance is ``w @ other_power``."""
        slopes = self._autocovariance(power)
        slopes *= self._transposed_weights
        parts = [fft.dct(slopes[..., -1, :], type=3, overwrite_x=len(self._views) == 1)]
        for *_, n_blocks, length in self._views[1:]:
            own = slopes[..., 0, :length] - slopes[..., 1, :length]
            parts.append(np.tile(fft.dct(own, type=3), n_blocks))
        return parts[0] if len(parts) == 1 else np.concatenate(parts, axis=-1)

    def all_variances(self, features: np.ndarray) -> np.ndarray:
        """Return the variance for every pair of (n_series, n_features)."""
        scaled = self._autocovariance(self.power(features)) * np.sqrt(self._lag_weights)
        flat = scaled.reshape(len(features), -1)
        return flat @ flat.T
