"""Coherence and the phase measures, each with its declaration and its formula.

All have one form. In one frequency bin, each segment gives three numbers u, a and b
from its cross-spectrum z = X conj(Y), and the measure is

    |sum(u)| / sqrt(sum(a) sum(b)).

Its square is biased upwards by the products of each segment with itself. Leaving those
out of the numerator and the denominator gives the *debiased square*. That of PLV is
PPC, and that of wPLI is the debiased squared wPLI (Vinck et al. 2010, 2011).
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..core._measure import Measure


class Terms(NamedTuple):
    """The numbers u, a and b, with segments on the last axis. None stands for 1."""

    u: np.ndarray
    a: np.ndarray | None = None
    b: np.ndarray | None = None

    def weighted(self, weights: np.ndarray) -> "Terms":
        """Multiply each segment's numbers by its weight."""
        plain = np.broadcast_to(weights, self.u.shape)
        a = plain if self.a is None else self.a * weights
        b = a if self.b is None or self.b is self.a else self.b * weights
        return Terms(self.u * weights, a, b)


@dataclass(frozen=True)
class Pairs:
    """Fourier coefficients, and the channels of some edges.

    ``coefs`` has shape (n_tapers, n_channels, n_bins, n_segments), and ``power`` lacks
    the first axis.
    """

    coefs: np.ndarray
    power: np.ndarray
    sources: np.ndarray
    targets: np.ndarray

    def cross(self) -> np.ndarray:
        """Return each segment's cross-spectrum, shape (n_edges, n_bins, n_segments)."""
        total = None
        for taper in self.coefs:
            product = taper[self.targets]
            np.conjugate(product, out=product)
            product *= taper[self.sources]
            total = product if total is None else np.add(total, product, out=total)
        assert total is not None
        return total

    def phase(self) -> np.ndarray:
        """Return z / abs(z), or 0 where z is 0."""
        cross = self.cross()
        cross *= 1 / np.sqrt(cross.real**2 + cross.imag**2 + 1e-300)
        return cross


def _coherency(pairs: Pairs) -> Terms:
    return Terms(pairs.cross(), pairs.power[pairs.sources], pairs.power[pairs.targets])


def _imaginary_coherency(pairs: Pairs) -> Terms:
    cross, *powers = _coherency(pairs)
    return Terms(cross.imag.copy(), *powers)


def _phase_locking(pairs: Pairs) -> Terms:
    return Terms(pairs.phase())


def _corrected_phase_locking(pairs: Pairs) -> Terms:
    phase = pairs.phase()
    return Terms(phase.imag.copy(), 1 - phase.real, 1 + phase.real)


def _phase_lag(pairs: Pairs) -> Terms:
    return Terms(np.sign(pairs.cross().imag))


def _weighted_phase_lag(pairs: Pairs) -> Terms:
    imaginary = pairs.cross().imag.copy()
    size = np.abs(imaginary)
    return Terms(imaginary, size, size)


@dataclass(frozen=True)
class Method:
    """A measure and its terms.

    The measure's scale says what is reported: the ratio with its sign if it is
    ``"linear"``, its absolute value if ``"magnitude"``, or the debiased ``"square"``.
    With ``pools_tapers``, the tapers of a single segment are enough for a value.
    """

    measure: Measure
    terms: Callable[[Pairs], Terms]
    pools_tapers: bool = False


def _declare(name: str, label: str, work: str | None, lagged: bool) -> Measure:
    return Measure(
        name,
        label,
        scale="magnitude",
        null="no lagged coupling" if lagged else "no coupling in the band",
        test="mne_lindep's own sign-flip test over segments",
        resists_mixing=lagged,
        references=[work] if work else [],
    )


_COH = _declare("coh", "coherence", None, False)
_IMCOH = replace(
    _declare("imcoh", "imaginary coherency", "Nolte et al., 2004", True),
    symmetry="antisymmetric",
    signed=True,
    alternative="two-sided",
    scale="linear",
)
_PLV = _declare("plv", "phase-locking value", "Lachaux et al., 1999", False)
_PPC = _declare("ppc", "pairwise phase consistency", "Vinck et al., 2010", False)
_CIPLV = _declare("ciplv", "corrected imaginary PLV", "Bruña et al., 2018", True)
_PLI = _declare("pli", "phase lag index", "Stam et al., 2007", True)
_WPLI = _declare("wpli", "weighted phase lag index", "Vinck et al., 2011", True)
_WPLI2 = replace(_WPLI, name="wpli2_debiased", label="debiased squared wPLI")

METHODS = {
    one.measure.name: one
    for one in (
        Method(_COH, _coherency, pools_tapers=True),
        Method(_IMCOH, _imaginary_coherency, pools_tapers=True),
        Method(_PLV, _phase_locking),
        Method(replace(_PPC, scale="square"), _phase_locking),
        Method(_CIPLV, _corrected_phase_locking),
        Method(_PLI, _phase_lag),
        Method(_WPLI, _weighted_phase_lag),
        Method(replace(_WPLI2, scale="square"), _weighted_phase_lag),
    )
}


def _ratio(numerator: np.ndarray, denominator: np.ndarray) -> np.ndarray:
    """Divide, with 0 where nothing varies, as at the Nyquist frequency."""
    return np.asarray(numerator / np.where(denominator > 0, denominator, np.inf))


def _total(terms: np.ndarray) -> np.ndarray:
    """Sum over the last axis, by one quick matrix product."""
    n = terms.shape[-1]
    return (terms.reshape(-1, n) @ np.ones(n, terms.dtype)).reshape(terms.shape[:-1])


class Sums(NamedTuple):
    """The sums over segments of u, a and b, and of each segment's |u|^2 and a b."""

    u: np.ndarray
    a: np.ndarray
    b: np.ndarray
    uu: np.ndarray
    ab: np.ndarray

    @classmethod
    def of(cls, terms: Terms) -> "Sums":
        """Sum over the last axis."""
        u, a, b = terms
        parts = u.view(float)
        total, squares = _total(u), np.vecdot(parts, parts)
        if a is None or b is None:
            count = np.full(total.shape, float(u.shape[-1]))
            return cls(total, count, count, squares, count)
        first = _total(a)
        second = first if b is a else _total(b)
        return cls(total, first, second, squares, np.vecdot(a, b))

    def square(self, inflation: float | np.ndarray = 1.0) -> np.ndarray:
        """Return the debiased square. Ties between segments ``inflate`` the bias."""
        excess = self.u.real**2 + self.u.imag**2 - inflation * self.uu
        return _ratio(excess, self.a * self.b - self.ab)

    def without_each(self, measure: Measure, terms: Terms) -> np.ndarray:
        """Return the signed value or the debiased square, without each segment."""
        u, a, b = terms
        assert a is not None and b is not None
        others = self.u[..., None] - u
        if measure.signed:
            left = (self.a[..., None] - a) * (self.b[..., None] - b)
            return _ratio(others, np.sqrt(np.maximum(left, 0)))
        # Leaving a segment out removes its products with all others from both sums.
        others *= u.conj()
        kept = (np.abs(self.u) ** 2 - self.uu)[..., None] / 2 - others.real
        left = self.b[..., None] - b
        left *= a
        if b is not a:
            left += (self.a[..., None] - a) * b
            left /= 2
        total = (self.a * self.b - self.ab)[..., None] / 2
        # This floor is far below any sum, and keeps a bin where nothing varies at 0.
        np.subtract(total * (1 + 1e-12) + 1e-100, left, out=left)
        kept /= left
        return np.asarray(kept)

    def jackknife_bias(self, without_each: np.ndarray) -> np.ndarray:
        """Return the bias that the debiased square keeps, as a ratio of random sums.

        It makes a strong link look weaker in few segments than in many.
        """
        n = without_each.shape[-1]
        return np.asarray(
            (n > 3) * (n - 1) * (_total(without_each) / n - self.square())
        )

    def null_square(self) -> np.ndarray:
        """Return the mean of the plain square if each segment's sign is random."""
        return _ratio(self.uu, self.a * self.b)

    def value(self, measure: Measure) -> np.ndarray:
        """Return what the measure reports."""
        if measure.scale == "square":
            return self.square()
        numerator = self.u if measure.signed else np.abs(self.u)
        return _ratio(numerator, np.sqrt(self.a * self.b))
