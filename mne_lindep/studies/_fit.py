"""Fitting a design to people, for `group_glm` and `group_test` alike."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from .._limits import check_memory
from .._validation import RandomState, check_integer, check_option, check_random_state
from .._warnings import Doubt, UndefinedEdgeWarning, listing, warn
from ..analysis._inference import doubt_attrs
from ..analysis._withholding import withhold
from ..contrasts._across import Sample, fit_tests, interval, skewed_variance
from ..core import _constants as constants
from ..core._graph import Columns
from ..designs._people import Design
from ..results._containers import Result
from ..stats._family import Resampling
from ..stats._multiple import adjust
from ..stats._nulls import mean_of_present, sampling_variance
from ._cohort import Cohort, align, effects, is_signed, knows_its_skew, shared_attrs
from ._doubts import (
    NEVER_NEGATIVE,
    bias_ratio,
    cohort_doubts,
    frequencies_of,
    inherited_doubts,
)
from ._numbers import read_people
from ._pooling import check_alike

CONFIDENCE_LEVEL = 0.95
# This is the skewness of χ²(1), which is the most skewed null of any measure.
_LARGEST_SKEWNESS = 8**0.5


@dataclass(frozen=True)
class Settings:
    """The options that `group_test` and `group_glm` share, and document."""

    alternative: str | None
    n_resamples: int
    random_state: RandomState
    cluster_alpha: float | None
    n_jobs: int | None


def fit(design: Design, sample: Sample, options: Resampling) -> Columns:
    """Test the design's contrast over its units."""
    model, counted = design.model, design.counted
    if design.by_block and design.level == "between":
        means = model.block_means
        sample = Sample(
            means @ sample.values,
            skewed_variance(means, sample.least),
            means @ sample.rounding,
        )
        return fit_tests(model.combined(means), sample, options, counted)
    within = design.level == "within" if design.by_block else None
    return fit_tests(model, sample, options, counted, within)


def _plain_fit(design: Design, values: np.ndarray) -> Columns:
    return fit(design, Sample.of(values), Resampling("two-sided", 0, None, None))


def count_people(design: Design) -> int:
    """Return the number of people that the contrast rests on, if nothing is missing."""
    values = np.sin(np.arange(len(design.model.matrix)))[:, None]
    return int(_plain_fit(design, values)["n_subjects"][0])


def _doubt_sign(values: np.ndarray, design: Design) -> list[Doubt]:
    """Return a doubt of the mean of other people's numbers, if those have one sign."""
    return (
        [NEVER_NEGATIVE] if design.model.tests_a_mean and not np.any(values < 0) else []
    )


def _foreign_sample(values: np.ndarray) -> Sample:
    with np.errstate(over="ignore"):
        is_single = np.all(np.isnan(values) | (values.astype(np.float32) == values), 1)
    rounding = np.where(is_single[:, None], 2e-7, 1e-10) * abs(values)
    return Sample(values, np.zeros_like(values), rounding)


def _sample(cohort: Cohort) -> Sample:
    """Return debiased values, or Fisher's z, with their known variance."""
    results = cohort.results
    values, std = cohort.stack([np.array([effects(r), r._null_std()]) for r in results])
    least = np.zeros_like(values)
    if not is_signed(results[0]):
        link = mean_of_present(values)
        if "debiased_square" in results[0].xarray.coords:
            # Without a link this is about exponential, and at 1 it does not vary.
            least = sampling_variance(link * (1 - link) ** 2, std, std)
        else:
            (bias,) = cohort.stack([result._bias()[None] for result in results])
            least = sampling_variance(link, bias, std)
    if all(map(knows_its_skew, results)):
        # Use the cohort's mean cumulants, because a person's own are correlated with
        # their value.
        names = ("sampling_variance", "third_cumulant")
        tables = [np.array([*map(result._raveled, names)]) for result in results]
        variance, third = map(mean_of_present, cohort.stack(tables))
        share = third / (variance**1.5 + 1e-300) / _LARGEST_SKEWNESS
        least += np.nan_to_num(variance * np.clip(share, -1, 1))
    return Sample(values, least, 1e-9 * (abs(values) + np.nan_to_num(std)))


def _report_as(shown: Columns, tested: Columns, alternative: str) -> Columns:
    """Return a test on one scale, with the value and the interval on another.

    Close to the level, the values' own interval can disagree with the test. That limit
    is then the test's own, converted to the values' scale.
    """
    shown = {"dof": tested["dof"]} | {k: shown[k] for k in ("value", "std_error")}
    own = interval(shown, alternative, CONFIDENCE_LEVEL)
    unit = np.fmin(
        shown["std_error"], abs(shown["value"] / (tested["statistic"] + 1e-300))
    )
    theirs = interval(tested, alternative, CONFIDENCE_LEVEL) / tested["std_error"]
    low, high = np.where(np.sign(own) == np.sign(theirs), own, theirs * (unit + 1e-300))
    return tested | shown | {"ci_low": low, "ci_high": high}


def _with_interval(columns: Columns, alternative: str) -> Columns:
    low, high = interval(columns, alternative, CONFIDENCE_LEVEL)
    return columns | {"ci_low": low, "ci_high": high}


def _test_edges(
    cohort: Cohort, design: Design, options: Resampling, as_r: bool
) -> Columns:
    """Test on the scale that suits the test, and report on the values' own."""
    results, sample = cohort.results, _sample(cohort)
    shown = None
    if results[0].attrs.get("foreign"):
        sample = _foreign_sample(sample.values)
    elif design.model.tests_a_mean and not is_signed(results[0]):
        # Use the p-values' normal scores, because only the test of a link leaves out
        # what does not count, such as other bands.
        (scores,) = cohort.stack([result._normal_scores()[None] for result in results])
        shown, sample = sample.values, Sample.of(scores, constants.LEAST_SCORE_VARIANCE)
    elif as_r and results[0]._holds_correlations:
        shown = np.tanh(sample.values)
    tested = fit(design, sample, options)
    if shown is None or len(design.model.contrast) > 1:
        return _with_interval(tested, options.alternative)
    # A value is shown over the people who are tested, or over all if nobody is.
    counted = sample.present | ~sample.present.any(axis=0)
    described = _plain_fit(design, np.where(counted, shown, np.nan))
    return _report_as(described, tested, options.alternative)


def _alternative(asked: str | None, design: Design, first: Any, is_glm: bool) -> str:
    """Return the direction of the test: that which was asked for, or the default."""
    sides, default, why = ["two-sided", "greater", "less"], "two-sided", ""
    if len(design.model.contrast) > 1:
        sides, default, why = ["greater"], "greater", " for an F-test"
    elif (
        design.model.tests_a_mean and isinstance(first, Result) and not first._is_change
    ):
        if not is_signed(first) and not is_glm:
            sides, why = ["greater"], " for this measure and design"
        if not is_signed(first) or (
            first._measure.alternative == "greater" and not is_glm
        ):
            default = "greater"
    check_option("alternative", asked or default, sides, why)
    return asked or default


def _test_table(
    table: pd.DataFrame, design: Design, options: Resampling
) -> pd.DataFrame:
    columns = fit(design, _foreign_sample(table.to_numpy()), options)
    columns = _with_interval(columns, options.alternative)
    columns["pvalue_corrected"] = adjust(columns["pvalue"], "fdr")
    if (untested := np.isnan(columns["pvalue"])).any():
        warn(
            f"{listing(list(table.columns[untested]))} have a NaN p-value: too few "
            "subjects have them, or all have the same value.",
            UndefinedEdgeWarning,
        )
    withhold(columns, _doubt_sign(table.to_numpy(), design))
    names = ["value", "pvalue", "pvalue_corrected", "pvalue_max", "dof", "statistic"]
    names += ["std_error", "ci_low", "ci_high", "n_subjects"]
    return pd.DataFrame(columns, table.columns)[names].astype({"n_subjects": int})


def fit_cohort(
    items: list,
    subjects: list[str],
    design: Design,
    settings: Settings,
    attrs: dict[str, Any],
) -> Any:
    """Return a result, or a table for plain numbers. ``subjects`` name the items."""
    people, is_glm = read_people(items, subjects), attrs["test"] == "glm"
    n_resamples = check_integer("n_resamples", settings.n_resamples)
    check_memory(
        24 * n_resamples * len(items), f"{n_resamples} resamples", "Ask for fewer."
    )
    first = people[0] if isinstance(people, list) else None
    alternative = _alternative(settings.alternative, design, first, is_glm)
    rng = check_random_state(settings.random_state)
    options = Resampling(alternative, n_resamples, None, settings.n_jobs, rng)
    # Turning all signs over changes no two-sided statistic.
    mirrored = options.two_sided or len(design.model.contrast) > 1
    n_people = attrs["n_subjects"][0] if is_glm else count_people(design)
    attrs = attrs | {
        "alternative": alternative,
        "n_resamples": n_resamples,
        "resampling": "wild bootstrap samples",
        "n_arrangements": 2.0 ** (min(n_people, 20) - mirrored),
        "confidence_level": CONFIDENCE_LEVEL,
    }
    if len(design.model.contrast) > 1:
        attrs["numerator_dof"] = design.model.tested.shape[1]
    if isinstance(people, pd.DataFrame):
        table = _test_table(people, design, options)
        table.attrs = attrs
        return table
    check_alike(people, subjects, design.model)
    if ratio := bias_ratio(people, design.model):
        attrs["bias_ratio"] = ratio
    doubts, misleading = inherited_doubts(people, subjects, design.model)
    doubts += cohort_doubts(people, subjects, design.model, ratio)
    cohort = replace(align(people), left_out=misleading)
    if people[0].attrs.get("foreign") and not people[0].attrs.get("centred_null"):
        values = np.concatenate([one._raveled("value").ravel() for one in people])
        doubts += _doubt_sign(values, design)
    networks = cohort.networks(settings.cluster_alpha, options.two_sided)
    tested = _test_edges(
        cohort, design, replace(options, networks=networks), not is_glm
    )
    if not doubts:
        cohort.warn_of_untested(
            np.isnan(tested["pvalue"]) & (tested["n_subjects"] > 0), subjects
        )
    tested = {k: v.reshape(-1, *people[0].xarray.shape[1:]) for k, v in tested.items()}
    withhold(tested, doubts, frequencies_of(people[0]))
    for name in (
        {"pvalue_max", "pvalue_nbs", "pvalue_tfnbs"} & tested.keys() if ratio else ()
    ):
        tested[name][:] = np.nan
    attrs |= doubt_attrs(doubts)
    attrs["cluster_alpha"] = settings.cluster_alpha
    attrs["normal_scores"] = design.model.tests_a_mean and not is_signed(people[0])
    return cohort.label(tested, shared_attrs(people, subjects) | attrs)
