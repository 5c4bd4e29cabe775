"""The bands or the grid that a spectral measure is asked for."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._limits import check_limit
from ..core import _constants as constants
from ..signals._names import check_unique

_GRID_SIZE = 129


@dataclass(frozen=True)
class Frequencies:
    """A grid of shape (n_freqs,) or band edges of shape (n_bands, 2), in Hz."""

    hertz: np.ndarray
    names: list[str] | None
    sfreq: float
    is_default: bool = False

    @property
    def omega(self) -> np.ndarray:
        """The same in radians per sample."""
        return np.minimum(2 * np.pi * self.hertz / self.sfreq, np.pi)

    @property
    def centres(self) -> np.ndarray:
        """One frequency for each value."""
        return self.hertz if self.names is None else self.hertz.mean(axis=1)

    @property
    def finest(self) -> float:
        """The width in Hz that a test must resolve; on a dense grid, a few steps."""
        if self.names is not None:
            return float(np.ptp(self.hertz, axis=1).min())
        step = np.diff(self.hertz).min() if len(self.hertz) > 1 else 0
        return float(
            max(
                step,
                self.hertz[-1] / constants.GRID_BANDS,
                self.sfreq * constants.FINEST_GRID,
            )
        )

    @property
    def widths(self) -> np.ndarray:
        """The hertz that each output stands for, and that a test must resolve."""
        if self.names is not None:
            return np.asarray(np.ptp(self.hertz, axis=1))
        least = self.finest
        if self.sfreq >= constants.FAST_RATE:
            least = constants.COARSEST_RESOLUTION
        return np.maximum(constants.FREQUENCY_WIDTH * self.hertz, least)

    def fourier_widths(self, has_full_taper: bool) -> np.ndarray:
        """Return the same for a test of Fourier coefficients."""
        if has_full_taper or self.sfreq < constants.FAST_RATE:
            return self.widths
        # A strong rhythm just below a wide band, or a cell of bins, would leak in.
        lowest = self.hertz if self.names is None else self.hertz[:, 0]
        by_edge = np.maximum(
            constants.EDGE_WIDTH * lowest, constants.COARSEST_RESOLUTION
        )
        return np.minimum(self.widths, by_edge)

    @property
    def highest(self) -> float | None:
        """The highest frequency that must survive decimation."""
        return None if self.is_default else float(self.hertz.max())

    @property
    def attrs(self) -> dict[str, Any]:
        """The bands, under mne-connectivity's name for their edges."""
        if self.names is None:
            return {}
        return {"band_names": self.names, "freqs_used": self.hertz.tolist()}

    def decimate(self, factor: int) -> "Frequencies":
        """Return the same request at a lower rate. The default grid shrinks with it."""
        hertz = self.hertz / factor if self.is_default else self.hertz
        _check_range(hertz, self.sfreq / factor, f" after decimating by {factor}")
        return replace(self, hertz=hertz, sfreq=self.sfreq / factor)


def _check_range(hertz: np.ndarray, sfreq: float, context: str = "") -> None:
    if not np.all((hertz >= 0) & (hertz <= sfreq / 2 * (1 + 1e-9))):
        raise ValueError(
            f"Frequencies must lie between 0 and the Nyquist frequency, {sfreq / 2:g} "
            f"Hz{context}; got {hertz.min():g} to {hertz.max():g} Hz. Ask for lower "
            "ones, or check the sampling rate."
        )


def get_frequencies(bands: Any, freqs: Any, sfreq: float | None) -> Frequencies:
    """Check ``bands`` or ``freqs``. With neither, return a grid up to Nyquist."""
    if sfreq is None:
        raise ValueError(
            "Frequencies need a sampling rate, and these data or this model have none. "
            "Pass sfreq, or t_r to region_signals."
        )
    if bands is not None and freqs is not None:
        raise ValueError("Pass bands or freqs, not both.")
    if bands is None and freqs is None:
        return Frequencies(np.linspace(0, sfreq / 2, _GRID_SIZE), None, sfreq, True)
    if bands is None:
        check_limit(
            "frequencies",
            len(freqs) if isinstance(freqs, range) else np.size(freqs),
            "freqs",
        )
        hertz, names = np.array(freqs, float, ndmin=1), None
        if hertz.ndim > 1 or not len(hertz) or np.any(np.diff(hertz) <= 0):
            raise ValueError(
                f"freqs must be increasing frequencies in Hz; got {freqs!r}."
            )
    else:
        if not isinstance(bands, Mapping):
            raise TypeError(
                f"bands must be a dict such as {{'alpha': (8, 13)}}; got {bands!r}."
            )
        if not bands or any(
            np.shape(e) != (2,) or not e[0] < e[1] for e in bands.values()
        ):
            raise ValueError(
                "bands must map names to (low, high) in Hz, with low < high; got "
                f"{bands!r}."
            )
        hertz = np.array(list(bands.values()), float)
        names = [str(name) for name in bands]
        check_unique(names, "The names of bands")
    _check_range(hertz, sfreq)
    return Frequencies(hertz, names, sfreq)
