"""Inference over subjects."""

from collections import Counter
from contextlib import suppress
from typing import Any

import numpy as np

from .._docs import fill_doc
from .._validation import RandomState, check_labels
from .._warnings import InputWarning, listing, warn
from ..analysis._options import reporting
from ..contrasts._linear import LinearModel
from ..designs._matching import pick_by_label
from ..designs._people import Design
from ._fit import Settings, fit_cohort
from ._numbers import as_items


def _design(n_first: int, n_second: int, paired: bool) -> Design:
    """Return the model of one mean, of two, or of the differences within people."""
    rows = np.arange(n_first + n_second)
    matrix = np.column_stack([rows < n_first, np.ones(len(rows))])[
        :, : 1 + (n_second > 0)
    ]
    model = LinearModel(
        matrix, np.eye(1, matrix.shape[1]), rows % n_first if paired else rows
    )
    if paired:
        return Design(model.within_blocks(), "", [], "within", True)
    return Design(model, "", [])


def _pair(keys: list, others: list, second: list) -> list:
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
    a: Any,
    b: Any = None,
    *,
    paired: bool = False,
    alternative: str | None = None,
    labels: tuple[str, str] = ("a", "b"),
    n_resamples: int = 999,
    random_state: RandomState = None,
    cluster_alpha: float | None = 0.001,
    n_jobs: int | None = None,
) -> Any:
    """Test every edge over subjects, as a random effect.

    With one list, the null hypothesis is that the population has no link. With two,
    it is that the mean strength is the same in both.

    Correlations are tested as Fisher's z. Granger causality and mutual information
    are biased upwards, by an amount that depends on each recording's length and
    autocorrelation. One list is therefore tested through the normal scores of the
    subjects' p-values, and two through debiased values. The test is that of
    :func:`group_glm`.

    Parameters
    ----------
    a, b : list | dict | ndarray | pandas.DataFrame
        One result per subject, all of the same measure. Nodes are aligned by name; an
        edge is tested over the subjects that have it. Matrices and tables of numbers
        are taken too, as in :func:`group_glm`.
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
        The number of wild bootstrap samples for the corrections ``"max"``,
        ``"nbs"`` and ``"tfnbs"``.
    random_state : None | int | numpy.random.Generator
        The seed for those. Other corrections do not depend on it.

    Returns
    -------
    result : same type as the subjects' | pandas.DataFrame
        The mean (debiased) value, or the difference of the means, with the group's
        p-values. Its table has each edge's t and number of people, and the standard
        error and the 95 % interval of that value, which is one-sided if the test is.
        DataFrames give such a table, with one row for each of their columns.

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
    first, keys = as_items(a, "a")
    second, others = ([], None) if b is None else as_items(b, "b")
    if paired and keys is not None and others is not None:
        second = _pair(keys, others, second)
    if paired and len(first) != len(second):
        raise ValueError(
            f"paired=True needs the same subjects in a and b; got {len(first)} and "
            f"{len(second)}."
        )
    kind = "paired" if paired else "one-sample" if b is None else "two-sample"
    attrs = {
        "test": "group",
        "design": kind,
        "n_subjects": [len(first), len(second)][: 1 + (kind == "two-sample")],
    }
    if b is not None:
        attrs["cohorts"] = check_labels(labels)
    with reporting(None):
        _warn_of_repeats(keys or [], others or [], paired)
        others = keys if paired and keys and others else others
        subjects = [f"a[{key!r}]" for key in keys or range(len(first))]
        subjects += [f"b[{key!r}]" for key in others or range(len(second))]
        design = _design(len(first), len(second), paired)
        settings = Settings(
            alternative, n_resamples, random_state, cluster_alpha, n_jobs
        )
        return fit_cohort(first + second, subjects, design, settings, attrs)
