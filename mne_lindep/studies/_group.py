"""Inference over subjects."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from scipy import special

from .._limits import check_memory
from .._validation import RandomState, check_integer, check_option, check_random_state
from .._warnings import (
    LindepWarning,
    UndefinedEdgeWarning,
    listing,
    recorded_warnings,
    warn,
)
from ..analysis._options import reporting
from ..results._containers import Result
from ..stats import _group as random_effects
from ..stats._group import Tested, mean_of_present
from ._cohort import align

_SIGNED = ("correlation", "net_granger_causality")
# Normal scores have a variance of 1, but clipping makes those of a strong link equal.
_LEAST_VARIANCE = 0.015
# The mean normal score of independent AR(1) series, times their degrees of freedom.
_SHORTFALL = 1.7
# What subjects must have in common, and what the group's result then records.
_SHARED = (
    "method",
    "directed",
    "conditional",
    "band_names",
    "freqs_used",
    "selection",
    "time_reversed",
)


def _as_list(results: Iterable[Result], name: str) -> list[Result]:
    items = list(results) if isinstance(results, Iterable) else [results]
    for item in items:
        if not isinstance(item, Result):
            raise TypeError(
                f"{name} must be a list of results, one a subject; got "
                f"{type(item).__name__}."
            )
        if "threshold" in item.attrs:
            raise ValueError(
                "Thresholded results would bias a group test. Pass them as they were "
                "computed."
            )
    if len(items) < 2:
        raise ValueError(f"{name} needs 2 or more subjects; got {len(items)}.")
    return items


def _check_alike(results: list[Result], subjects: list[str], contrast: bool) -> None:
    first = results[0]
    for subject, result in zip(subjects, results, strict=True):
        for key in _SHARED:
            ours, theirs = (one.attrs.get(key) for one in (first, result))
            if (
                key == "conditional"
                and isinstance(ours, list)
                and isinstance(theirs, list)
            ):
                ours, theirs = sorted(ours), sorted(theirs)
            if ours != theirs:
                raise ValueError(
                    f"The results differ in {key}: {first.attrs.get(key)!r} and "
                    f"{result.attrs.get(key)!r} ({subject}). Compute them with the "
                    "same options."
                )
        for name in {*first.dims, *result.dims} & {"freqs", "times"}:
            axes = [
                r.xarray[name].values if name in r.dims else np.empty(0)
                for r in (first, result)
            ]
            if axes[0].shape != axes[1].shape or not np.allclose(axes[0], axes[1]):
                raise ValueError(
                    f"The results differ in their {name} ({subject}). Give all the "
                    "same bands, freqs or windows, and the same decim."
                )
    if first.attrs["method"] in _SIGNED:
        return
    pairs = list(zip(subjects, results, strict=True))
    if naive := [
        name for name, result in pairs if result.attrs["test"] in ("f", "chi2")
    ]:
        warn(
            "Uncorrected tests understate the bias of autocorrelated data, and a "
            f"group test adds that error up. Compute subjects {listing(naive)} with "
            "the default test.",
            LindepWarning,
        )
    odd = [
        name for name, r in pairs if r.attrs.get("decim") != first.attrs.get("decim")
    ]
    if contrast and "granger" in first.attrs["method"] and odd:
        warn(
            f"Subjects {listing(odd)} and a[0] were decimated by different factors, "
            "and the size of a real link depends on the sampling rate. Give all the "
            "same decim.",
            LindepWarning,
        )


def _scores(result: Result, contrast: bool) -> np.ndarray:
    """Return the effect, the score to test, and the bias that the effect is free of."""
    values, method = result._raveled("value"), result.attrs["method"]
    if method in _SIGNED:
        scores = np.arctanh(values) if method == "correlation" else values
        return np.array([values, scores, np.zeros_like(values)])
    bias = result._bias()
    effects = values if result.attrs.get("debiased") else values - bias
    if contrast:
        return np.array([effects, effects, bias])
    # Normal scores are symmetric under the null, whatever the length and smoothness.
    pvalues = result._raveled("pvalue") - result.attrs.get("smallest_pvalue", 0) / 2
    scores = -special.ndtri(np.clip(pvalues, 1e-300, 1 - 1e-12))
    if not method.endswith("_mutual_information") and "dof" in result.xarray.coords:
        # Sample autocorrelations fall short, so Bartlett's variance does too. One
        # p-value hardly shows that, but a mean over subjects would.
        scores -= _SHORTFALL / result._raveled("dof")
    return np.array([effects, scores, bias])


def _test(
    table: np.ndarray, n_first: int, paired: bool, signed: bool, *options: Any
) -> Tested:
    """Test the `_scores` of all subjects, shape (3, n_subjects, n_tests)."""
    table[:, np.isnan(table[1])] = np.nan
    if paired:
        table[:, np.isnan(table[1] + np.roll(table[1], n_first, axis=0))] = np.nan
    effects, scores, biases = (np.split(rows, [n_first]) for rows in table)
    value = mean_of_present(effects[0])
    if not len(effects[1]):
        least = 0 if signed else _LEAST_VARIANCE
        return {"value": value} | random_effects.one_sample(scores[0], least, *options)
    if paired and signed:
        tested = random_effects.one_sample(scores[0] - scores[1], 0, *options)
    else:
        tested = random_effects.contrast(
            scores, None if signed else biases, paired, *options
        )
    return {"value": value - mean_of_present(effects[1])} | tested


def group_test(
    a: Iterable[Result],
    b: Iterable[Result] | None = None,
    *,
    paired: bool = False,
    alternative: str | None = None,
    n_resamples: int = 999,
    random_state: RandomState = None,
) -> Result:
    """Test every edge over subjects, as a random effect.

    With one list, the null hypothesis is that the population has no link. With two,
    it is that the mean strength is the same in both.

    Correlations are tested as Fisher's z. Granger causality and mutual information
    are biased upwards, by an amount that depends on each recording's length and
    autocorrelation. One list is therefore tested through the normal scores of the
    subjects' p-values, and two through debiased values, by Welch's or a paired test
    that allows for their skew.

    Parameters
    ----------
    a, b : list of results
        One result a subject, all of the same measure. Nodes are aligned by name; an
        edge is tested over the subjects that have it.
    paired : bool
        Whether ``a`` and ``b`` are the same subjects, in the same order.
    alternative : None | {"two-sided", "greater", "less"}
        The direction of ``a``, or of ``a - b``. The default is two-sided, except for
        one list of a measure other than correlation, where it is ``"greater"``.
    n_resamples : int
        The number of sign flips or random rotations for ``correction="max"``.
    random_state : None | int | numpy.random.Generator
        The seed for those. Other corrections do not depend on it.

    Returns
    -------
    result : same type as the subjects'
        The mean (debiased) value, or the difference of the means, with the group's
        p-values and the t-test's degrees of freedom.

    Examples
    --------
    >>> import mne_lindep as ld
    >>> model = ld.VARModel([[[0.5, 0.0], [0.2, 0.5]]], [[1, 0], [0, 1]])  # 0 drives 1
    >>> subjects = model.simulate(200, n_epochs=12, random_state=0)
    >>> results = [ld.granger_causality(data, order=1) for data in subjects]
    >>> ld.group_test(results, random_state=0).significant(0.01, "max")
    array([[False,  True],
           [False, False]])
    """
    first, second = _as_list(a, "a"), [] if b is None else _as_list(b, "b")
    if paired and len(first) != len(second):
        raise ValueError(
            f"paired=True needs the same subjects in a and b; got {len(first)} and "
            f"{len(second)}."
        )
    results, contrast, model = first + second, b is not None, first[0]
    method = model.attrs["method"]
    alternative = alternative or (
        "two-sided" if contrast or method == "correlation" else "greater"
    )
    sides = (
        ["two-sided", "greater", "less"]
        if contrast or method in _SIGNED
        else ["greater"]
    )
    check_option("alternative", alternative, sides, " for this measure and design")
    n_resamples = check_integer("n_resamples", n_resamples)

    with reporting(None):
        subjects = [f"a[{i}]" for i in range(len(first))]
        subjects += [f"b[{i}]" for i in range(len(second))]
        _check_alike(results, subjects, contrast)
        cohort = align(results)
        table = cohort.stack([_scores(result, contrast) for result in results])
        check_memory(
            24 * n_resamples * len(results),
            f"{n_resamples} resamples",
            "Ask for fewer.",
        )
        n, two_groups = len(first), contrast and not paired
        present = ~np.isnan(table[1]).all(axis=0)
        options = (alternative, n_resamples, check_random_state(random_state))
        tested = _test(table, n, paired, method in _SIGNED, *options)
        if np.any(np.isnan(tested["pvalue"]) & present):
            warn(
                "Some edges have a NaN p-value: fewer than two subjects have them, "
                "or all have the same value. Check that nodes are named alike in all "
                f"subjects{cohort.odd_nodes(subjects)}.",
                UndefinedEdgeWarning,
            )
        attrs = {
            key: model.attrs[key] for key in (*_SHARED, "null") if key in model.attrs
        }
        attrs |= {
            "test": "group",
            "design": "paired"
            if paired
            else "two-sample"
            if contrast
            else "one-sample",
            "n_subjects": [n, len(second)] if two_groups else [n],
            "alternative": alternative,
            "n_resamples": n_resamples,
            "debiased": method not in _SIGNED,
            "warnings": recorded_warnings(),
        }
    return cohort.label(tested, attrs)
