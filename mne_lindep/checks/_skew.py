"""Finding channels that were sampled one after another.

A multiplexing amplifier delays each channel in proportion to its number. A source then
reaches two sensors at different times, which is just what the lagged measures look for.
"""

import numpy as np
from scipy import linalg

from .._warnings import MixingWarning, warn
from ..signals._signals import Signals
from ._bandwidth import segment_coefficients

_FEWEST_CHANNELS, _MOST_CHANNELS, _N_CELLS, _N_STEPS = 12, 64, 12, 12
# Tuned: how closely the imaginary parts must follow a skew's pattern, as a correlation.
_FOLLOWS = 0.3
# Whitening adds this share of the mean power to every direction.
_RIDGE = 0.1
# The warning gives the skew to two digits.
_TWO_DIGITS = 0.01


def _fit_skew(
    cross: np.ndarray, numbers: np.ndarray, basis: np.ndarray
) -> tuple[float, float]:
    """Return the phase per channel that explains a cross-spectrum, and how well.

    A small phase p turns a real S into one with Im S = p (K S - S K), where K holds the
    channels' numbers. A new reference adds terms along 1 and along those numbers alone,
    so ``basis`` leaves both directions out.
    """
    cross = cross - cross.mean(axis=0)
    cross -= cross.mean(axis=1, keepdims=True)
    sizes, axes = np.linalg.eigh(basis.T @ cross.real @ basis)
    # Whiten the channels, or a few strong sources with travelling waves could look like
    # a skew.
    white = basis @ axes / np.sqrt(abs(sizes) + _RIDGE * abs(sizes).mean() + 1e-30)
    found = (white.T @ cross.imag @ white).ravel()
    pattern = (white.T @ ((numbers[:, None] - numbers) * cross.real) @ white).ravel()
    product, norm = found @ pattern, pattern @ pattern + 1e-30
    return product / norm, product / np.sqrt(norm * (found @ found) + 1e-30)


def channel_skew(
    signals: Signals, numbers: np.ndarray | None = None, tolerance: float = 0.0
) -> float:
    """Return how many samples later each channel was taken than the one before.

    It is 0 unless a skew of one sign shows in a third of the spectrum. ``numbers`` are
    the channels' places in the amplifier, if those have gaps. The search stops once a
    step is less than ``tolerance`` times the skew.
    """
    probe = signals.samples.probe(_MOST_CHANNELS)
    numbers = (np.arange(len(signals.names)) if numbers is None else numbers)[probe]
    some = signals.samples.with_data(signals.samples.data[probe])
    coefs = segment_coefficients(some) if len(some.data) >= _FEWEST_CHANNELS else None
    if coefs is None or coefs.shape[-1] < 2 * _N_CELLS:
        return 0.0
    power = np.median(np.square(np.abs(coefs)).mean(axis=1), axis=0)
    live = np.flatnonzero(power > 1e-2 * np.quantile(power, 0.9))
    # Restore the channels' own units, in which a reference is the same in all of them.
    scales = signals.scales[probe] / signals.scales[probe].max()
    cells = np.array_split(np.arange(1, max(live[-1], 2 * _N_CELLS)), _N_CELLS)
    omega = np.pi * np.array([cell.mean() for cell in cells]) / (coefs.shape[-1] - 1)
    coefs = coefs * scales[:, None, None] / np.sqrt(power + 1e-30)
    units = [coefs[..., cell].reshape(len(coefs), -1) for cell in cells]
    crosses = np.array([u.conj() @ u.T for u in units])  # the segments run backwards
    basis = linalg.null_space(np.vstack([np.ones(len(numbers)), numbers]))

    def left(skew: float, chosen: np.ndarray) -> np.ndarray:
        """Return the skew that remains in each cell, and how well it fits."""
        turns = np.exp(-1j * skew * omega[chosen, None] * numbers)
        turned = crosses[chosen] * turns[:, :, None] * turns[:, None].conj()
        found = np.array([_fit_skew(one, numbers, basis) for one in turned])
        return np.array([found[:, 0] / omega[chosen], found[:, 1]])

    steps, fits = left(0, np.arange(_N_CELLS))
    agree = max(fits > _FOLLOWS, fits < -_FOLLOWS, key=np.sum)
    if agree.sum() < _N_CELLS / 3:
        return 0.0
    # Large phases and the channels' own noise make each estimate too small. But it is
    # still 0 at the true skew, so iterate.
    skew = step = np.median(steps[agree])
    for _ in range(_N_STEPS - 1):
        if abs(step) < tolerance * abs(skew):
            break
        step = np.median(left(skew, agree)[0])
        skew += step
    return float(skew)


def warn_of_skew(signals: Signals) -> None:
    """Warn if the amplifier would make volume conduction look lagged."""
    if signals.groups is None and (skew := channel_skew(signals, None, _TWO_DIGITS)):
        size = f"{abs(skew) * 1000 / signals.sfreq:.2g} ms" if signals.sfreq else ""
        warn(
            f"Each channel seems sampled {size or f'{abs(skew):.2g} samples'} "
            f"{'after' if skew > 0 else 'before'} the previous one, as by a "
            "multiplexing amplifier. That makes volume conduction look lagged, and can "
            "fake this measure. Use mne_lindep.correct_skew(raw), before any "
            "re-referencing.",
            MixingWarning,
        )
