"""Finding what many channels share: a spectral line, or one dominant signal."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from ..core._samples import Samples
from ._bandwidth import mean_power, segment_coefficients

# Brain signals under a common reference reach about 0.8.
DOMINANT = 0.88
_MAINS = (50.0, 60.0)
# Away from the mains, a peak must be this many times its surroundings to be no rhythm.
_SHARP = 10.0
_TYPICAL_ORDER = 30
# This takes a test of 15 lags from 5 % to 15 %.
_HARMFUL_EXCESS = 4.0
# Most unfiltered EEG has a fainter line than this, which is logged but no warning.
NOTABLE_SHARE = 0.01


@dataclass(frozen=True)
class Line:
    """A sine that channels share.

    ``frequency`` is in cycles per sample, and ``share`` is its typical part of their
    variance. ``excess`` is the chi-squared that it adds to a Granger test between them.
    """

    frequency: float
    share: float
    excess: float

    def harms(self, lagged: bool) -> bool:
        """Tell whether it would pass for a link, with lags or without."""
        return (
            self.excess > _HARMFUL_EXCESS if lagged else self.share > 2 * NOTABLE_SHARE
        )


def dominant_share(samples: Samples) -> float:
    """Return the share of the channels' variance in their first principal component.

    It is 0 for fewer than four channels, where a strong link looks the same.
    """
    some = samples.data[samples.probe(64), :: samples.data.shape[1] // 20_000 + 1]
    products = some @ some.T
    sizes = np.sqrt(np.diag(products))
    live = np.flatnonzero(sizes > 1e-6 * sizes.max())
    if len(live) < 4 or samples.timeline.valid.sum() < 30:
        return 0.0
    correlations = products[np.ix_(live, live)] / np.outer(sizes[live], sizes[live])
    return float((np.linalg.eigvalsh(correlations)[-1] - 1) / (len(live) - 1))


def _near_mains(n_bins: int, sfreq: float | None) -> np.ndarray:
    """Tell which bins hold the mains, or its second or third harmonic."""
    if sfreq is None:
        return np.zeros(n_bins, bool)
    hertz = np.linspace(0, sfreq / 2, n_bins)
    lines = np.outer(_MAINS, [1, 2, 3]).ravel()
    return np.abs(hertz[:, None] - lines).min(axis=1) < max(hertz[1], 0.2)


def find_lines(samples: Samples, sfreq: float | None) -> list[Line]:
    """Return the sines that two or more channels share, the most harmful first."""
    coefs = segment_coefficients(samples.with_data(samples.data[samples.probe(64)]))
    power = mean_power(coefs)
    if coefs is None or power is None or len(power) < 2 or power.shape[1] < 24:
        return []
    n_segments, n_bins = coefs.shape[1:]
    # A Hann window spreads a line over two bins each way. A filter's edge is no peak,
    # so the stronger side counts.
    padded = np.pad(power, ((0, 0), (8, 8)), mode="reflect")
    sides = [
        np.mean([padded[:, 8 + s * k :][:, :n_bins] for k in range(3, 9)], axis=0)
        for s in (-1, 1)
    ]
    floor = np.maximum(*sides) + 1e-7 * power.max(axis=1, keepdims=True) + 1e-30
    ratio = power / floor
    chance = special.fdtri(1.6 * n_segments, 5 * n_segments, 1 - 1e-4)
    sharp = max(_SHARP, 2 * chance) if n_bins > 100 else np.inf
    # A rhythm waxes and wanes, so that its power varies by as much as its mean.
    steady = np.square(np.abs(coefs)).std(axis=1) < 0.6 * power
    stands_out = np.where(
        _near_mains(n_bins, sfreq), ratio > chance, steady & (ratio > sharp)
    )
    strength = np.sort(ratio * stands_out, axis=0)[-2]
    lines = []
    for k in np.flatnonzero(strength[3:]) + 3:
        if strength[k] < strength[k - 2 : k + 3].max():
            continue
        have, around = stands_out[:, k], slice(k - 2, k + 3)
        extra = np.maximum(power[have, around] - floor[have, k, None], 0)
        # With a times the noise in p lags of it, a channel's own past leaves the line
        # a / (1 + a) of 2 / p to the error, and two channels' pasts a / (1 + 2 a).
        a = np.median(extra.sum(axis=1) / floor[have, k]) / n_bins * _TYPICAL_ORDER / 2
        gain = 2 / _TYPICAL_ORDER * (a / (1 + a) - a / (1 + 2 * a))
        centre = np.average(np.arange(n_bins)[around], weights=extra.sum(axis=0))
        share = np.median(extra.sum(axis=1) / power[have].sum(axis=1))
        excess = gain * samples.timeline.valid.sum()
        lines.append(Line(centre / (2 * n_bins - 2), float(share), float(excess)))
    return sorted(lines, key=lambda line: -line.excess)
