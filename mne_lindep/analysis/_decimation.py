"""Deciding which samples an autoregression gets."""

from dataclasses import dataclass

import numpy as np

from .._validation import check_integer, check_option
from .._warnings import FilteringWarning, OversamplingWarning, listing, warn
from ..checks import _bandwidth as bandwidth
from ..checks._transients import find_transients
from ..core import _constants as constants
from ..signals._signals import Signals
from ._options import Modelling


@dataclass(frozen=True)
class Transients:
    """The samples that are left out, and whether each epoch looks filtered alone."""

    left_out: np.ndarray
    by_epoch: bool
    reason: str


@dataclass(frozen=True)
class Decimation:
    """The factor, the largest that the spectrum allows, and any narrow pass band."""

    factor: int
    oversampling: int
    narrow_band: tuple[float, float] | None
    reason: str
    low_pass: bool = False


def decide_transients(signals: Signals, may_drop: bool) -> Transients:
    """Leave out a high-pass filter's swings if that is allowed, or warn of them."""
    mask, many = find_transients(signals.samples)
    mask &= signals.samples.timeline.valid
    if mask.any() and may_drop:
        reason = (
            f"Leaving out {mask.sum()} samples where a high-pass filter starts or ends."
        )
        return Transients(mask, many, reason)
    if many:
        remedy = ", or crop the ends with tmin and tmax" * bool(mask.any())
        warn(
            "The epochs look high-pass filtered one by one. The filter's transients "
            "at their ends make one-way links look two-way. Filter the recording "
            f"before cutting it{remedy}.",
            FilteringWarning,
        )
    return Transients(np.zeros_like(mask), many, "")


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


def decide_decimation(
    signals: Signals, options: Modelling, highest: float | None, may_filter: bool
) -> Decimation:
    """Choose the factor, and warn of a spectrum that does not suit an autoregression.

    ``highest`` is the highest frequency asked for, in Hz.
    """
    decim, fixed_order = options.decim, options.fixed_order
    coefs = bandwidth.segment_coefficients(signals.samples)
    power = bandwidth.mean_power(coefs)
    if band := bandwidth.narrow_band(signals, power):
        unit = "Hz" if signals.sfreq else "cycles per sample"
        warn(
            f"The data look filtered to {band[0]:.3g}-{band[1]:.3g} {unit}. Filtering "
            "cannot isolate a band for Granger causality, and makes links appear in "
            "both directions. Pass broadband data to spectral_granger_causality, "
            "with bands={name: (low, high)}.",
            FilteringWarning,
        )
    if slower := bandwidth.slower_channels(power):
        names, edge = np.compress(slower[0], signals.names).tolist(), slower[1]
        # An upsampled channel's original rate is the present one divided by a whole
        # number.
        if abs(0.5 / edge / round(0.5 / edge) - 1) < 0.06:
            edge = 0.5 / round(0.5 / edge)
        rate, unit = (
            signals.sfreq or 1,
            "Hz" if signals.sfreq else "times the sampling rate",
        )
        warn(
            f"The channels differ in bandwidth: {listing(names)} hold nothing above "
            f"{edge * rate:.3g} {unit}, as when they were stored at a lower rate and "
            "upsampled. Such channels seem to lead the others, even if they follow. "
            f"Resample all to {2 * edge * rate:.4g} {unit}, as with "
            f"raw.resample({2 * edge * rate:.4g}).",
            FilteringWarning,
        )
    safe = bandwidth.oversampling_factor(signals.samples, power)
    allowed = safe
    if highest and signals.sfreq:
        allowed = min(safe, max(int(signals.sfreq / 2 / highest + 1e-9), 1))
    strong = goes_on = False
    if safe > 1 and not band and coefs is not None:
        strong, goes_on = bandwidth.coupling_at_cutoff(coefs, safe)
    if isinstance(decim, str):
        check_option("decim", decim, ["auto"], ", or an integer")
        factor = 1 if fixed_order or goes_on else allowed
        if may_filter and not (fixed_order or goes_on or options.max_order):
            wanted = _factor_for_time(coefs, signals, highest)
            if wanted >= 2 * factor:
                reason = f"Filtering and decimating by {wanted}, to span enough time."
                return Decimation(wanted, safe, band, reason, low_pass=True)
    else:
        factor = check_integer("decim", decim)

    if factor > safe and power is not None:
        warn(
            f"decim={factor} causes aliasing: the data's bandwidth allows decim={safe} "
            "at most. Aliasing makes one-way links look two-way. Low-pass filter "
            "first, or lower decim.",
            FilteringWarning,
        )
    elif goes_on and factor == 1 and not fixed_order:
        return Decimation(
            1,
            safe,
            band,
            f"Not decimating by {safe}: a link goes on above the filter's cutoff, and "
            "would alias.",
        )
    elif strong and (factor > 1 or goes_on or not fixed_order):
        remedy = ", or leave order and decim at 'auto'" * goes_on
        warn(
            f"The data are low-pass filtered (oversampled by a factor of {safe}), and "
            "some channels are strongly coupled with a delay just below the cutoff. "
            "One-way links then look two-way. Use data from before the filter or the "
            f"resampling{remedy}.",
            FilteringWarning,
        )
    elif safe >= 2 * factor and not band:
        remedy = f"Pass decim={safe} (the order then counts decimated samples)"
        remedy += ", or leave both order and decim at 'auto'."
        if allowed < 2 * factor:
            remedy = (
                f"Ask only for frequencies that the data hold, and use decim={safe}."
            )
        warn(
            f"The data are oversampled by a factor of {safe}. The model then mostly "
            "fits the empty part of the spectrum, and its p-values can be too small. "
            f"{remedy}",
            OversamplingWarning,
        )
    reason = f"Decimating by {factor}, as the spectrum above is empty."
    return Decimation(factor, safe, band, reason * (factor > 1 and decim == "auto"))
