"""Deciding which samples an autoregression gets."""

from dataclasses import dataclass, replace

import numpy as np

from .._validation import check_integer, check_option
from .._warnings import Doubt, FilteringWarning, listing
from ..checks import _bandwidth as bandwidth
from ..checks._transients import find_transients
from ..cleaning._rates import slower_channels
from ..core import _constants as constants
from ..signals._signals import Signals
from ._options import Modelling


@dataclass(frozen=True)
class Transients:
    """The samples that are left out, and whether each epoch looks filtered alone.

    If the transients stay in, ``kept`` marks them, and ``reversal`` says whether a
    one-way link may then look two-way.
    """

    left_out: np.ndarray
    by_epoch: bool
    reason: str
    reversal: Doubt | None = None
    kept: np.ndarray | None = None


@dataclass(frozen=True)
class Decimation:
    """The factor, the largest that the spectrum allows, and any narrow pass band.

    With ``low_pass`` a filter comes first, which ``is_cleaning`` if the channels need
    it. ``reversal`` says why a one-way link may look two-way, and ``doubts`` why no
    link can be tested.
    """

    factor: int
    oversampling: int
    narrow_band: tuple[float, float] | None
    reason: str
    low_pass: bool = False
    is_cleaning: bool = False
    reversal: Doubt | None = None
    doubts: tuple[Doubt, ...] = ()


def decide_transients(signals: Signals, may_drop: bool) -> Transients:
    """Leave out a high-pass filter's swings, if that is allowed."""
    mask, many = find_transients(signals.samples)
    mask &= signals.samples.timeline.valid
    if mask.any() and may_drop:
        reason = (
            f"Leaving out {mask.sum()} samples where a high-pass filter starts or ends."
        )
        return Transients(mask, many, reason)
    reversal = None
    if many:
        remedy = "Filter the recording before cutting it"
        if mask.any():
            remedy += ", or crop the ends with tmin and tmax"
        cause = (
            "The epochs look high-pass filtered one by one, and the filter's "
            "transients at their ends make one-way links look two-way."
        )
        reversal = Doubt(cause, f"{remedy}.", FilteringWarning)
    return Transients(
        np.zeros_like(mask), many, "", reversal, mask if mask.any() else None
    )


def _factor_for_time(
    coefs: np.ndarray | None, signals: Signals, highest: float | None
) -> int:
    """Return the factor that lets a model span enough time, whatever the rate."""
    if coefs is None or not signals.sfreq:
        return 1
    rate = max(constants.MODEL_RATE, constants.SAMPLES_PER_CYCLE * (highest or 0))
    # After decimation, an epoch must still be long enough for its lags.
    segment = 2 * signals.samples.timeline.longest_order(0.5)
    factor = min(int(signals.sfreq / rate + 1e-3), segment // constants.ORDER_CAP)
    if factor < 2:
        return 1
    # Decimation makes a link with a delay of a few samples look two-way. So do not
    # decimate if there is such a link, unless it is weak and a slower link needs a
    # model that spans more time.
    quick = bandwidth.coupling_above(coefs, factor)
    if bandwidth.has_long_delays(coefs, factor):
        return factor if quick < constants.ALIASING_COUPLING else 1
    return factor if highest and not quick else 1


def _doubt_narrow_band(band: tuple[float, float], sfreq: float | None) -> Doubt:
    unit = "Hz" if sfreq else "cycles per sample"
    cause = (
        f"The data look filtered to {band[0]:.3g}-{band[1]:.3g} {unit}. Filtering "
        "cannot isolate a band for Granger causality, and makes links appear in both "
        "directions."
    )
    remedy = (
        "Pass broadband data to spectral_granger_causality, with "
        "bands={name: (low, high)}."
    )
    return Doubt(cause, remedy, FilteringWarning, "values")


def _at_the_lowest_rate(
    signals: Signals, slower: np.ndarray, needed: int, asked: int, highest: float | None
) -> int:
    """Return a factor that the ``slower`` channels allow; refuse frequencies beyond."""
    rate = (signals.sfreq or 1) / needed
    if highest and highest > rate / 2 * (1 + 1e-9):
        raise ValueError(
            f"{listing(np.compress(slower, signals.names).tolist())} hold nothing "
            f"above {rate / 2:.3g} Hz, as when they were stored at a lower rate, so "
            f"all channels are resampled to {rate:.4g} Hz. Ask for lower frequencies, "
            "or leave those channels out with picks."
        )
    return max(needed, asked)


_AT_THE_CUTOFF = Doubt(
    "The data are low-pass filtered, and some channels are strongly coupled with a "
    "delay just below the cutoff. One-way links then look two-way.",
    "Use data from before the filter or resampling, with order and decim at 'auto'.",
    FilteringWarning,
)
_TOO_SLOW = Doubt(
    "Some channels were stored at a lower rate, at which a quick link looks two-way.",
    "Leave those channels out with picks, to test the others at their own rate.",
    FilteringWarning,
)
_TOO_COARSE = Doubt(
    "decim leaves out frequencies that the data hold, so a quick link looks two-way.",
    "Lower decim, or leave it at 'auto'.",
    FilteringWarning,
)


def decide_decimation(
    signals: Signals, options: Modelling, highest: float | None, may_filter: bool
) -> Decimation:
    """Choose the factor, and find what makes the spectrum unfit for an autoregression.

    ``highest`` is the highest frequency asked for, in Hz.
    """
    decim, fixed_order = options.decim, options.fixed_order
    if isinstance(decim, str):
        check_option("decim", decim, ["auto"], ", or an integer")
    else:
        decim = check_integer("decim", decim)
    coefs = bandwidth.segment_coefficients(signals.samples)
    power = bandwidth.mean_power(coefs)
    band = bandwidth.narrow_band(signals, power)
    safe = bandwidth.oversampling_factor(signals.samples, power)
    doubts = (_doubt_narrow_band(band, signals.sfreq),) if band else ()
    found = Decimation(1, safe, band, "", doubts=doubts)
    if signals.cleaning.is_on and (slower := slower_channels(power)):
        asked = 1 if isinstance(decim, str) else decim
        factor = _at_the_lowest_rate(signals, *slower, asked, highest)
        return replace(
            found, factor=factor, low_pass=True, is_cleaning=True, reversal=_TOO_SLOW
        )

    strong = goes_on = False
    if safe > 1 and not band and coefs is not None:
        strong, goes_on = bandwidth.coupling_at_cutoff(coefs, safe)
    if not isinstance(decim, str):
        factor = decim
    elif fixed_order or goes_on:
        factor = 1
    else:
        factor = safe
        if highest and signals.sfreq:
            factor = min(safe, max(int(signals.sfreq / 2 / highest + 1e-9), 1))
        wanted = 1
        if may_filter and not options.max_order:
            wanted = _factor_for_time(coefs, signals, highest)
        if wanted >= 2 * factor:
            reason = f"Filtering and decimating by {wanted}, to span enough time."
            return replace(found, factor=wanted, reason=reason, low_pass=True)

    found = replace(found, factor=factor)
    if factor > safe and power is not None:
        filters = signals.cleaning.is_on
        return replace(
            found, low_pass=filters, is_cleaning=filters, reversal=_TOO_COARSE
        )
    if goes_on and factor == 1 and not fixed_order:
        reason = (
            f"Not decimating by {safe}: a link goes on above the filter's cutoff, and "
            "would alias."
        )
        return replace(found, reason=reason)
    if strong and (factor > 1 or goes_on or not fixed_order):
        found = replace(found, reversal=_AT_THE_CUTOFF)
    if factor > 1 and decim == "auto":
        reason = f"Decimating by {factor}, as the spectrum above is empty."
        return replace(found, reason=reason)
    if safe >= 2 * factor and not band:
        reason = (
            f"The data are oversampled by a factor of {safe}; with decim={safe}, the "
            "same lags would span more time."
        )
        return replace(found, reason=reason)
    return found
