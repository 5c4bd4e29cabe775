"""The reasons why a test over people gives no p-values."""

import numpy as np

from .._warnings import Doubt, EvokedResponseWarning, LindepWarning, inform, listing
from ..contrasts._linear import LinearModel
from ..core import _constants as constants
from ..results._containers import Result
from ..results._inference import unlike_bias
from ..signals._confounds import UNLISTED_RESPONSES
from ._cohort import is_signed, knows_its_skew
from ._pooling import follows

NEVER_NEGATIVE = Doubt(
    "No value is negative, so their mean is above 0 whether or not there is a link.",
    "Test a difference, or use this package's measures, whose bias is known. If the "
    "values could have been negative, test them against zeros with "
    "group_test(values, 0 * values, paired=True).",
)


def frequencies_of(result: Result) -> np.ndarray:
    """Return a result's frequencies or band centres, also after `select`; else NaN."""
    if "freqs" in result.dims:
        return np.asarray(result.xarray["freqs"].values)
    chosen = result.attrs.get("selection", {})
    if "fmin" in chosen:
        return np.array([(chosen["fmin"] + chosen["fmax"]) / 2])
    return np.array([chosen.get("freq", np.nan)])


def inherited_doubts(
    results: list[Result], subjects: list[str], model: LinearModel
) -> tuple[list[Doubt], np.ndarray]:
    """Return the doubts that concern everybody, and the values to leave out for others.

    The latter is a mask of shape (n_results, n_freqs or 1).
    """
    freqs, reasons = frequencies_of(results[0]), {}
    misleads = np.zeros((len(results), len(freqs)), bool)
    for own, result in zip(misleads, results, strict=True):
        recorded = result.attrs.get("withheld", [])
        if result.attrs.get("against_rest") and "n_others" not in result.attrs:
            recorded = [*recorded, UNLISTED_RESPONSES.attrs]
        for doubt in recorded:
            scope = doubt["scope"]
            if scope == "values" or (scope == "mean" and model.tests_a_mean):
                concerned = np.ones(len(freqs), bool)
                if doubt["freqs"] is not None:
                    concerned = np.isclose(freqs[:, None], doubt["freqs"]).any(axis=1)
                own |= concerned
                reasons.update(dict.fromkeys(np.flatnonzero(concerned), doubt))
    in_all = misleads.all(axis=0)
    if (some := misleads & ~in_all).any():
        who = np.compress(some.any(axis=1), subjects).tolist()
        reason = reasons[np.flatnonzero(some.any(axis=0))[0]]
        inform(
            f"Leaving out the values of {listing(who)} that mislead.", reason["cause"]
        )
    if not in_all.any():
        return [], some
    reason = reasons[np.flatnonzero(in_all)[0]]
    category = EvokedResponseWarning if reason["scope"] == "mean" else LindepWarning
    chosen = None if in_all.all() else tuple(freqs[in_all].tolist())
    return [Doubt(reason["cause"], reason["remedy"], category, "values", chosen)], some


def bias_ratio(results: list[Result], model: LinearModel) -> float | None:
    """Return the factor by which the bias differs along the contrast, if it does."""
    if is_signed(results[0]):
        return None
    sizes = np.array([np.nanmedian(np.append(r._null_std(), 1e-300)) for r in results])
    ratio = np.exp(np.ptp(model.tested @ (np.log(sizes) @ model.tested)))
    is_unlike = ratio > constants.UNLIKE_RECORDINGS and follows(model, sizes)
    return float(ratio) if is_unlike else None


def _doubt_unequal_conditions(results: list[Result], model: LinearModel) -> list[Doubt]:
    """Return a doubt of a mean of differences that are skewed by an unknown amount."""
    biased = results[0]._is_change and results[0].attrs.get("debiased")
    if not biased or not model.tests_a_mean or all(map(knows_its_skew, results)):
        return []
    fewer, more = np.sort(np.median([r.attrs["n_samples"] for r in results], axis=0))
    if more <= constants.UNLIKE_RECORDINGS * fewer:
        return []
    cause = (
        f"The conditions have about {fewer:.0f} and {more:.0f} samples, which skews "
        "their differences. Means over networks and results of version 0.2 do not "
        "record that skew."
    )
    remedy = (
        "Run compare again, and for means over networks give it equally many epochs "
        "of each."
    )
    return [Doubt(cause, remedy)]


def cohort_doubts(
    results: list[Result], subjects: list[str], model: LinearModel, ratio: float | None
) -> list[Doubt]:
    """Return the doubts that arise from pooling. ``ratio`` is the `bias_ratio`."""
    doubts = _doubt_unequal_conditions(results, model)
    # The bias is subtracted, but small errors in it shift all edges alike.
    if ratio and (results[0]._has_diagonal or len(model.contrast) > 1):
        doubts.append(unlike_bias(ratio, "An F-test, like a mean over networks,"))
    measure = results[0]._measure
    has_sign = measure.signed and measure.alternative == "two-sided"
    if has_sign and any(result.attrs.get("arbitrary_signs") for result in results):
        cause = (
            "The components of label_signals have an arbitrary sign in each person, "
            f"and so has their {measure.label}. Real links cancel over people."
        )
        remedy = (
            "Pool a measure without a sign, such as mutual_information or "
            "lagged_mutual_information."
        )
        doubts.append(Doubt(cause, remedy))
    naive = [
        name
        for name, result in zip(subjects, results, strict=True)
        if result.attrs.get("edge_test", result.attrs["test"]) in ("f", "chi2")
    ]
    if naive and not is_signed(results[0]):
        cause = (
            "Uncorrected tests understate the bias of autocorrelated data, and a group "
            "test adds that error up."
        )
        remedy = f"Compute subjects {listing(naive)} with the default test."
        doubts.append(Doubt(cause, remedy))
    return doubts
