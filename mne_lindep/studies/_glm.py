"""A linear model over subjects."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from .._docs import fill_doc
from .._validation import RandomState, check_integer, check_option
from ..analysis._options import reporting
from ..designs._people import make_design
from ..results._containers import Result
from ._cohort import align
from ._fit import fit, fit_attrs, known_errors, model_inputs, with_interval
from ._subjects import (
    as_list,
    check_alike,
    is_signed,
    shared_attrs,
)


@fill_doc
def group_glm(
    results: Iterable[Result] | Mapping[Any, Result],
    design: pd.DataFrame,
    contrast: Any,
    *,
    formula: str | None = None,
    blocks: Any = None,
    unit: str | None = None,
    alternative: str | None = None,
    n_resamples: int = 999,
    random_state: RandomState = None,
    cluster_alpha: float | None = 0.001,
    n_jobs: int | None = None,
) -> Result:
    """Fit a linear model over subjects to every edge, and test a contrast.

    The null hypothesis is that the contrast is 0, given the other columns of the
    design. Correlations are modelled as Fisher's z, and other measures less each
    subject's bias. Estimates are those of ordinary least squares. The test allows for
    each subject's precision and for unequal variances, so shorter scans in one group
    make no effect. See :ref:`studies`.

    Parameters
    ----------
    results : list | dict
        Results of one measure, or of :func:`compare`. Nodes are aligned by name; an
        edge is tested over the results that have it.
    design : pandas.DataFrame
        One row per result. The keys of a dict of results are looked up in its index, or
        in a column that holds them, and ``(subject, visit)`` keys in two. ``"sub-01"``
        matches an ID of 1. A list is matched in order. Every column but the IDs is a
        covariate, and text and categorical ones are coded. An intercept is added unless
        the columns span one.
    contrast : str | list of str | array_like
        A column's name, a weighted sum of columns and levels such as
        ``"patient - control"``, or an interaction such as ``"group:visit"``. The name
        of a text column with two levels means the second less the first, in sorted or
        categorical order; ``attrs["contrast"]`` says which. A vector has one weight for
        each numeric column and for each level but a column's first, in order, and
        optionally the intercept last. A list of expressions, a matrix, or a text column
        with more levels asks for an F-test.
    formula : str | None
        The model's terms in formulaic's notation, such as ``"group * visit + age"``, in
        place of all columns. Beside an interaction, a column's own effect is its mean
        over the rows.
    blocks : str | array_like | None
        The name of a column or of an index level, or one label for each row of
        ``design``: the subject, for repeated measures, or the site. If the contrast
        varies within blocks, each gets its own intercept. If it does not, each block's
        mean counts as one subject. A column of subject IDs that repeat is the default.
    unit : None | {"block", "row"}
        What counts as one person, for a contrast within blocks. ``"block"`` tests each
        block's own effect, so that it may vary between people. ``"row"`` is for sites,
        and permutes the rows within each. None tells them apart by the blocks' name,
        or else takes six or more blocks for people.
    alternative : None | {"two-sided", "greater", "less"}
        The direction of a t-contrast. The default is two-sided, but ``"greater"`` for
        the mean of a measure that cannot be negative.
    n_resamples : int
        The number of Freedman-Lane permutations for the corrections ``"max"``,
        ``"nbs"`` and ``"tfnbs"``.
    random_state : None | int | numpy.random.Generator
        The seed for those. Other corrections do not depend on it.

    Returns
    -------
    result : same type as the subjects'
        The contrast's estimate, or F for several contrasts, with its p-values. Its
        table has each edge's statistic, standard error, 95 % interval and number of
        people.

    Examples
    --------
    >>> import pandas as pd
    >>> import mne_lindep as ld
    >>> design = pd.DataFrame({"group": ["control", "patient"] * 10, "age": range(20)})
    >>> results = []
    >>> for seed, group in enumerate(design["group"]):
    ...     weight = 0.4 if group == "patient" else 0.1  # of 0 on 1
    ...     model = ld.VARModel([[[0.5, 0], [weight, 0.5]]], [[1, 0], [0, 1]])
    ...     data = model.simulate(200, random_state=seed)
    ...     results.append(ld.granger_causality(data, order=1))
    >>> effect = ld.group_glm(results, design, "patient - control", random_state=0)
    >>> effect.significant(0.01, "max")
    array([[False,  True],
           [False, False]])
    """
    items, labels = as_list(results, "results")
    n_resamples, first = check_integer("n_resamples", n_resamples), items[0]
    with reporting(None):
        coded = make_design(
            design,
            contrast,
            labels,
            len(items),
            formula=formula,
            blocks=blocks,
            unit=unit,
        )
        several = len(coded.model.contrast) > 1
        one_sided = several or (coded.model.tests_a_mean and not is_signed(first))
        alternative = alternative or ("greater" if one_sided else "two-sided")
        sides = ["greater"] if several else ["two-sided", "greater", "less"]
        check_option("alternative", alternative, sides, " for an F-test" * several)
        subjects = [f"results[{key!r}]" for key in labels or range(len(items))]
        check_alike(items, subjects, coded.model)
        cohort = align(items)
        values, noise, bias = model_inputs(cohort)
        options = cohort.resampling(
            alternative, n_resamples, random_state, cluster_alpha, n_jobs
        )
        errors = known_errors(cohort, values, noise, bias)
        tested = with_interval(fit(coded, values, errors, options))
        untested = np.isnan(tested["pvalue"]) & ~np.isnan(values).all(axis=0)
        cause = "the subjects that have them are too few for the design"
        cohort.warn_of_untested(untested, cause, subjects)
        attrs = (
            shared_attrs(items, subjects)
            | fit_attrs(coded, options)
            | {
                "test": "glm",
                "design": "linear model",
                "contrast": coded.contrast,
                "statistic": "F" if several else "t",
                "covariates": coded.terms,
                "n_subjects": [coded.n_units],
                "n_results": len(items),
                "cluster_alpha": cluster_alpha,
            }
        )
        if coded.level:
            attrs |= {
                "blocks": coded.level,
                "unit": "block" if coded.by_block else "row",
            }
    return cohort.label(tested, attrs)
