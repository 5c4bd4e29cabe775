"""Inference over subjects."""

from collections import Counter
from collections.abc import Iterable, Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from .._docs import fill_doc
from .._validation import RandomState, check_integer, check_labels, check_option
from .._warnings import InputWarning, listing, warn
from ..analysis._options import reporting
from ..core import _constants as constants
from ..core._graph import Columns
from ..designs._matching import pick_by_label
from ..designs._people import Design
from ..results._containers import Result
from ..stats._family import Resampling
from ..stats._glm import LinearModel, fit_tests
from ..stats._nulls import mean_of_present
from ._cohort import Cohort, align
from ._fit import (
    describe_values,
    fit,
    fit_attrs,
    known_errors,
    model_inputs,
    with_interval,
)
from ._subjects import as_list, check_alike, effects, is_signed, shared_attrs


def _values_and_scores(result: Result) -> np.ndarray:
    """Return the values to report, and the scores to test if there is one cohort."""
    if is_signed(result):
        return np.array([result._raveled("value"), effects(result)])
    return np.array([effects(result), result._normal_scores()])


def _design(n_first: int, n_second: int, paired: bool) -> Design:
    """Return the model of one mean, of two, or of the differences within people."""
    n = n_first + n_second
    is_first, blocks = np.arange(n)[:, None] < n_first, np.zeros(n, int)
    others = np.ones((n, int(n_second > 0)))
    if paired:
        blocks = np.arange(n) % n_first
        others = np.eye(n_first)[blocks]
    matrix = np.hstack([is_first, others])
    model = LinearModel(matrix, np.eye(1, matrix.shape[1]), blocks)
    return Design(model, "", [], "within" if paired else None, paired)


def _test(cohort: Cohort, design: Design, n_first: int, options: Resampling) -> Columns:
    """Test on the scale that suits the test, and report on the values' own."""
    values, scores = cohort.stack([*map(_values_and_scores, cohort.results)])
    if n_first < len(values):
        scores, noise, bias = model_inputs(cohort)
        scores = scores + 0 * noise
        # Symmetric differences need no weights, and get the usual paired t-test.
        plain = design.by_block and is_signed(cohort.results[0])
        errors = known_errors(cohort, scores, 1.0 if plain else noise, bias)
        tested = fit(design, scores, errors, options)
    else:
        least = 0 if is_signed(cohort.results[0]) else constants.LEAST_SCORE_VARIANCE
        errors = known_errors(cohort, scores)
        tested = fit_tests(design.model, scores, errors, options, least)
    same_scale = np.array_equal(values, scores, equal_nan=True)
    if design.by_block:
        scores = scores + np.roll(scores, n_first, axis=0)
    values[np.isnan(scores)] = np.nan
    first, second = map(mean_of_present, np.split(values, [n_first]))
    shown = tested if same_scale else describe_values(design, values)
    value = first - second if n_first < len(values) else first
    shown = with_interval(shown | {"value": value})
    return tested | {k: shown[k] for k in ("value", "std_error", "ci_low", "ci_high")}


def _pair(keys: list, others: list, second: list[Result]) -> list[Result]:
    """Return the second cohort in the order of the first."""
    with suppress(ValueError):
        if len(keys) == len(others):
            return pick_by_label(dict(zip(others, second, strict=True)), keys, "b")
    odd = [key for key in keys + others if (key in keys) != (key in others)]
    raise ValueError(
        "paired=True needs the same subjects in a and b, once each; only one has "
        f"{listing(odd)}."
    )


def _warn_of_repeats(keys: list, others: list, paired: bool) -> None:
    """Warn if the labels say that some results are of the same person."""
    for own in (keys, others):
        counts = Counter(key[0] if isinstance(key, tuple) else key for key in own)
        if repeated := [key for key, count in counts.items() if count > 1]:
            warn(
                f"Several results are labelled {listing(repeated)}, and each counts as "
                "a person. If they are one person's, use group_glm with blocks.",
                InputWarning,
            )
    shared = [key for key in keys if isinstance(key, str) and key in others]
    if shared and not paired:
        warn(
            f"{listing(shared)} are in both a and b, but count as different people. If "
            "they are the same, pass paired=True.",
            InputWarning,
        )


@fill_doc
def group_test(
    a: Iterable[Result] | Mapping[Any, Result],
    b: Iterable[Result] | Mapping[Any, Result] | None = None,
    *,
    paired: bool = False,
    alternative: str | None = None,
    labels: tuple[str, str] = ("a", "b"),
    n_resamples: int = 999,
    random_state: RandomState = None,
    cluster_alpha: float | None = 0.001,
    n_jobs: int | None = None,
) -> Result:
    """Test every edge over subjects, as a random effect.

    With one list, the null hypothesis is that the population has no link. With two,
    it is that the mean strength is the same in both.

    Correlations are tested as Fisher's z. Granger causality and mutual information
    are biased upwards, by an amount that depends on each recording's length and
    autocorrelation. One list is therefore tested through the normal scores of the
    subjects' p-values, and two through debiased values, by the linear model of
    :func:`group_glm`.

    Parameters
    ----------
    a, b : list | dict
        One result per subject, all of the same measure. Nodes are aligned by name; an
        edge is tested over the subjects that have it.
    paired : bool
        Whether ``a`` and ``b`` are the same subjects: in the same order, or in two
        dicts under the same keys.
    alternative : None | {"two-sided", "greater", "less"}
        The direction of ``a``, or of ``a - b``. The default is two-sided, except for
        one list of a measure other than correlation, where it is ``"greater"``. Results
        of :func:`compare` are tested two-sided.
    labels : tuple of str
        The names of ``a`` and ``b``, for figures and :meth:`~Connectivity.describe`.
    n_resamples : int
        The number of sign flips or permutations for the corrections ``"max"``,
        ``"nbs"`` and ``"tfnbs"``.
    random_state : None | int | numpy.random.Generator
        The seed for those. Other corrections do not depend on it.

    Returns
    -------
    result : same type as the subjects'
        The mean (debiased) value, or the difference of the means, with the group's
        p-values. Its table has each edge's t and number of people, and the standard
        error and the 95 % interval of that value.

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
    first, keys = as_list(a, "a")
    second, others = ([], None) if b is None else as_list(b, "b")
    if paired and keys is not None and others is not None:
        second = _pair(keys, others, second)
    if paired and len(first) != len(second):
        raise ValueError(
            f"paired=True needs the same subjects in a and b; got {len(first)} and "
            f"{len(second)}."
        )
    results, contrast, model = first + second, b is not None, first[0]
    signed = is_signed(model)
    one_sided = model._measure.alternative == "greater" and not model._is_change
    alternative = alternative or (
        "greater" if one_sided and not contrast else "two-sided"
    )
    sides = ["two-sided", "greater", "less"] if contrast or signed else ["greater"]
    check_option("alternative", alternative, sides, " for this measure and design")
    n_resamples = check_integer("n_resamples", n_resamples)

    with reporting(None):
        _warn_of_repeats(keys or [], others or [], paired)
        others = keys if paired and keys and others else others
        subjects = [f"a[{key!r}]" for key in keys or range(len(first))]
        subjects += [f"b[{key!r}]" for key in others or range(len(second))]
        design = _design(len(first), len(second), paired)
        check_alike(results, subjects, design.model)
        cohort = align(results)
        options = cohort.resampling(
            alternative, n_resamples, random_state, cluster_alpha, n_jobs
        )
        tested = _test(cohort, design, len(first), options)
        cohort.warn_of_untested(
            np.isnan(tested["pvalue"]) & (tested["n_subjects"] > 0),
            "too few subjects have them",
            subjects,
        )
        kind = "paired" if paired else "two-sample" if contrast else "one-sample"
        attrs = (
            shared_attrs(results, subjects)
            | fit_attrs(design, options)
            | {
                "test": "group",
                "design": kind,
                "n_subjects": [len(first), len(second)][: 1 + (kind == "two-sample")],
                "cluster_alpha": cluster_alpha,
            }
        )
        if contrast:
            attrs["cohorts"] = check_labels(labels)
    return cohort.label(tested, attrs)
