"""Fitting a design to a cohort's results, for `group_glm` and `group_test` alike."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import special

from ..core._graph import Columns
from ..designs._people import Design
from ..results._containers import Result
from ..stats._family import Resampling
from ..stats._glm import Errors, fit_tests
from ..stats._nulls import mean_of_present, sampling_variance
from ..stats._people import fit_people, person_weights
from ._cohort import Cohort
from ._subjects import effects, is_signed, knows_its_skew

CONFIDENCE_LEVEL = 0.95


def _table(result: Result) -> np.ndarray:
    """Return the values, and the mean and the deviation of their null."""
    values = effects(result)
    bias = 0 * values if is_signed(result) else result._bias()
    if "debiased_square" in result.xarray.coords:  # about an exponential variable
        bias = result._null_std()
    return np.array([values, bias, result._null_std()])


def model_inputs(cohort: Cohort) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the values, their sampling variance and their bias; (n, n_tests) each."""
    values, bias, std = cohort.stack([_table(result) for result in cohort.results])
    noise = std**2
    if not is_signed(cohort.results[0]):
        noise = sampling_variance(mean_of_present(values), bias, std)
    return values, noise + 1e-30, bias


def known_errors(
    cohort: Cohort, values: np.ndarray, noise: Any = 1.0, bias: Any = 0.0
) -> Errors:
    """Return the values' errors. Differences between conditions bring their own skew.

    A person's own cumulants go with their value. So the cohort's means are used, and
    shared out by ``noise``.
    """
    errors = Errors.of(values, noise, bias)
    if not all(map(knows_its_skew, cohort.results)):
        return errors
    names = ("sampling_variance", "third_cumulant")
    tables = [np.array([*map(result._raveled, names)]) for result in cohort.results]
    variance, third = map(mean_of_present, cohort.stack(tables))
    shares, known = errors.noise / mean_of_present(errors.noise), variance > 0
    return Errors(
        np.where(known, shares * variance, errors.noise),
        errors.bias,
        np.where(known, shares**1.5 * third, 0),
    )


def fit(
    design: Design, values: np.ndarray, errors: Errors, options: Resampling
) -> Columns:
    """Test the design's contrast over its units."""
    if not design.by_block:
        return fit_tests(design.model, values, errors, options)
    within = design.level == "within"
    return fit_people(design.model, within, values, errors, options)


def describe_values(design: Design, values: np.ndarray) -> Columns:
    """Return a two-sided fit of values as they are, without resamples."""
    options = Resampling("two-sided", 0, None, None)
    return fit(design, values, Errors.of(values), options)


def with_interval(columns: Columns) -> Columns:
    """Add the confidence limits of the value."""
    reach = special.stdtrit(columns["dof"], (1 + CONFIDENCE_LEVEL) / 2)
    reach *= columns["std_error"]
    value = columns["value"]
    return columns | {"ci_low": value - reach, "ci_high": value + reach}


def fit_attrs(design: Design, options: Resampling) -> dict[str, Any]:
    """Return what a result records of its test."""
    model = design.model
    if design.by_block:
        weights = person_weights(model, design.level == "within")
        ones = np.ones((design.n_units, 1))
        flipped = replace(model, matrix=ones, contrast=ones[:1])
        model = flipped if weights is None else model.combined(weights)
    # Turning all signs over changes no two-sided statistic.
    mirrored = model.tests_a_mean and (
        options.two_sided or len(design.model.contrast) > 1
    )
    return {
        "alternative": options.alternative,
        "n_resamples": options.n_resamples,
        "resampling": "sign flips" if model.tests_a_mean else "permutations",
        "n_arrangements": model.n_arrangements / (1 + mirrored),
        "confidence_level": CONFIDENCE_LEVEL,
    }
