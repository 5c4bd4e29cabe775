"""The measures as a scikit-learn transformer."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import partial
from typing import Any, Self

import mne
import numpy as np
import pandas as pd
import xarray as xr
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.utils.validation import check_is_fitted

from .._parallel import run_tasks
from .._validation import check_option
from .._warnings import (
    InputWarning,
    Record,
    inform,
    listing,
    merge_notes,
    record_warnings,
    warn,
)
from ..analysis._labels import NO_PVALUE
from ..analysis._options import Verbose, reporting
from ..designs._matching import pick_by_label
from ..measures._correlation import correlation
from ..measures._geweke import net_granger_causality
from ..measures._granger import granger_causality, spectral_granger_causality
from ..measures._information import (
    lagged_mutual_information,
    mutual_information,
    spectral_mutual_information,
)
from ..measures._spectral import spectral_connectivity
from ..readers._orientation import runs_along_rows
from ..results._containers import Result
from ..signals._labelled import EPOCH_DIMS
from ..signals._regions import region_signals
from ._common_model import at_rate, find_common

_FEWEST_VOLUMES = 10
_KINDS: dict[str, Callable[..., Result]] = {
    "correlation": correlation,
    "partial correlation": partial(correlation, conditional=True),
    "mutual_information": mutual_information,
    "granger_causality": granger_causality,
    "spectral_mutual_information": spectral_mutual_information,
    "spectral_granger_causality": spectral_granger_causality,
    "lagged_mutual_information": lagged_mutual_information,
    "net_granger_causality": net_granger_causality,
    "spectral_connectivity": spectral_connectivity,
}


def _one_subject(
    kind: str,
    signals: Any,
    confounds: Any,
    options: dict,
    number: Any,
    rate: float | None,
) -> tuple[Result, Record]:
    """Return the result and its messages, which a worker could not show to the user."""
    try:
        with record_warnings(silent=True) as record:
            if rate is not None:
                signals, decim = at_rate(
                    signals, rate, options["sfreq"], confounds is None
                )
                options = options | {"decim": decim}
            return _KINDS[kind](signals, confounds=confounds, **options), record
    except (ValueError, TypeError) as error:
        error.add_note(f"This was subject {number}.")
        raise


def _is_one_epoch(subject: Any) -> bool:
    return isinstance(subject, mne.BaseEpochs) and len(subject.events) == 1


def _labelled(subject: Any, number: Any) -> Any:
    """Label arrays of nilearn's shape, and object if they look like MNE's."""
    if not isinstance(subject, np.ndarray | list | tuple):
        return subject
    if len(subject) and not isinstance(subject, np.ndarray):
        first = subject[0]
        if hasattr(first, "info") or np.ndim(first) > 1:
            return [_labelled(run, number) for run in subject]
    signals = region_signals(subject)
    n_times, n_regions = signals.shape
    if n_regions > n_times and (
        n_times < _FEWEST_VOLUMES or runs_along_rows(signals.values)
    ):
        message = (
            f"Subject {number} has shape {signals.shape}, which is read as {n_regions} "
            f"regions of {n_times} samples, but looks like MNE's (n_channels, "
            "n_times). Pass the Epochs themselves, or transpose."
        )
        if n_times < _FEWEST_VOLUMES:
            raise ValueError(message)
        warn(message, InputWarning)
    return signals


class LinearDependence(TransformerMixin, BaseEstimator):
    """Connectivity of many subjects, in the manner of nilearn's ConnectivityMeasure.

    Unlike there, nothing is shrunk and the diagonal is 0. Each subject is computed on
    its own, so nothing leaks between the folds of a cross-validation. Given
    :class:`mne.Epochs`, it returns one row per epoch, as features for decoding.

    Parameters
    ----------
    kind : str
        ``"correlation"``, ``"partial correlation"``, ``"mutual_information"``,
        ``"granger_causality"``, ``"net_granger_causality"``,
        ``"spectral_connectivity"``, ``"spectral_mutual_information"``,
        ``"spectral_granger_causality"`` or ``"lagged_mutual_information"``.
    vectorize : bool
        Whether to give one vector per subject: the lower triangle as in nilearn, or
        both triangles for a directed measure, row by row and with bands innermost.
    discard_diagonal : bool
        Whether those vectors leave the diagonal out.
    conditional : bool | list of str
        As in the measures.
    order : int | str
        As in :func:`granger_causality`. A rule chooses for each subject on its own.
        ``"common"`` gives everybody the lowest of their rates after decimation, and the
        median of their orders there, so that the values can be compared.
    bands : dict | None
        The bands of a spectral measure.
    t_r : float | None
        The repetition time in seconds, for subjects that carry none.
    test : str | None
        The test behind the p-values.
    debias : bool
        Whether to subtract each subject's bias, which depends on length and smoothness.
    options : dict | None
        Further keyword arguments of the measure, such as ``groups`` or ``method``.
    n_jobs : int | None
        The number of subjects to compute at once. The default is all cores.
    verbose : bool | str | int | None
        The level of MNE's log.

    Attributes
    ----------
    results_ : list | dict
        The fitted subjects' results, ready for :func:`group_test` and
        :func:`group_glm`. A dict of subjects gives a dict.
    common_ : dict
        With ``order="common"``, the ``sfreq`` and the orders that all are given.
    pvalues_ : ndarray
        Their p-values, laid out as the output of :meth:`transform`.
    mean_ : ndarray, shape (n_nodes, n_nodes[, n_bands])
        Their mean.
    n_features_in_ : int
        The number of regions.

    Examples
    --------
    >>> import numpy as np
    >>> import mne_lindep as ld
    >>> subjects = list(np.random.default_rng(0).standard_normal((5, 200, 3)))
    >>> measure = ld.LinearDependence("granger_causality", order=1, vectorize=True)
    >>> measure.fit_transform(subjects).shape
    (5, 6)
    >>> measure.get_feature_names_out()[:2].tolist()
    ['0 -> 1', '0 -> 2']
    """

    def __init__(
        self,
        kind: str = "correlation",
        *,
        vectorize: bool = False,
        discard_diagonal: bool = True,
        conditional: bool | list[str] = False,
        order: int | str = "auto",
        bands: dict[str, tuple[float, float]] | None = None,
        t_r: float | None = None,
        test: str | None = "corrected",
        debias: bool = False,
        options: dict[str, Any] | None = None,
        n_jobs: int | None = None,
        verbose: Verbose = False,
    ):
        self.kind = kind
        self.vectorize = vectorize
        self.discard_diagonal = discard_diagonal
        self.conditional = conditional
        self.order = order
        self.bands = bands
        self.t_r = t_r
        self.test = test
        self.debias = debias
        self.options = options
        self.n_jobs = n_jobs
        self.verbose = verbose

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.two_d_array, tags.input_tags.three_d_array = False, True
        tags.input_tags.allow_nan = True
        return tags

    def _more_tags(self) -> dict[str, Any]:  # the same, before scikit-learn 1.6
        return {"X_types": ["3darray"], "allow_nan": True}

    def _subjects(self, X: Iterable) -> list:
        table = isinstance(X, np.ndarray | xr.DataArray | pd.DataFrame) and X.ndim == 2
        if table or isinstance(X, mne.io.BaseRaw):
            raise ValueError(
                "X must be a list of subjects, each (n_times, n_regions). Wrap one "
                "subject as [signals]."
            )
        if hasattr(X, "freqs"):
            X = [X]  # which the measure refuses, as it holds no time series
        elif isinstance(X, mne.BaseEpochs):
            epochs = X if X.preload else X.copy().load_data()
            X = [epochs[i] for i in range(len(epochs))]
        elif isinstance(X, xr.DataArray):
            X = X.transpose(*EPOCH_DIMS, "subject", ..., missing_dims="ignore")
        items = X.items() if isinstance(X, Mapping) else enumerate(X)
        subjects = [_labelled(x, key) for key, x in items]
        if not subjects:
            raise ValueError("X holds no subjects.")
        return subjects

    def _compute(
        self, X: Iterable, confounds: Iterable | None, common: dict, tested: bool = True
    ) -> list[Result]:
        check_option("kind", self.kind, _KINDS)
        subjects = self._subjects(X)
        labelled = isinstance(X, Mapping | pd.Series)
        keys = list(X.keys()) if labelled else list(range(len(subjects)))  # type: ignore[attr-defined]
        if isinstance(confounds, Mapping) or (
            labelled and isinstance(confounds, pd.Series)
        ):
            confounds = pick_by_label(confounds, keys, "confounds")
        regressors = [None] * len(subjects) if confounds is None else list(confounds)
        if len(regressors) != len(subjects):
            raise ValueError(
                f"confounds needs one table for each of the {len(subjects)} subjects; "
                f"got {len(regressors)}."
            )
        options: dict[str, Any] = {
            "test": self.test,
            "sfreq": self.t_r and 1 / self.t_r,
            **(self.options or {}),
        }
        by_epoch = all(map(_is_one_epoch, subjects))
        if (
            _KINDS[self.kind] is net_granger_causality
            and options["test"] == "corrected"
        ):
            # Only its time-reversed form has that test, and an epoch has no blocks.
            options["test"] = None if by_epoch else "auto"
        if self.order == "common":
            options |= {k: v for k, v in common.items() if k != "sfreq"}
        if not tested:  # the values depend on neither
            options["test"] = None
            options.pop("test_order", None)
        # An option that the measure lacks is passed on too, and so is refused.
        for name, default in (
            ("conditional", False),
            ("order", "auto"),
            ("bands", None),
        ):
            if getattr(self, name) not in (default, "common"):
                options[name] = getattr(self, name)
        rate, items = common.get("sfreq"), zip(subjects, regressors, keys, strict=True)
        tasks = ((self.kind, x, c, options, key, rate) for x, c, key in items)
        results, notes, concerned = [], [], defaultdict(list)
        with reporting(self.verbose):
            found = run_tasks(
                _one_subject, tasks, len(subjects), self.n_jobs, "Subjects"
            )
            for i, (result, record) in enumerate(found):
                results.append(result)
                notes.append(record.notes)
                for message, category in record.caught.items():
                    if by_epoch and NO_PVALUE in message:
                        notes[-1].append("One epoch is too short for p-values.")
                    else:
                        concerned[message, category].append(keys[i])
            unit = "Epoch" if by_epoch else "Subject"
            if any(notes):
                inform(f"{len(subjects)} {unit.lower()}s.", *merge_notes(notes))
            for (message, category), numbers in concerned.items():
                who = unit + "s" * (len(numbers) > 1)
                warn(f"{who} {listing(numbers)}: {message}", category)
        return results

    @property
    def _fitted(self) -> list[Result]:
        found = self.results_
        return list(found.values()) if isinstance(found, dict) else found

    def _stack(self, results: list[Result], pvalues: bool = False) -> np.ndarray:
        """Return the subjects' matrices, with nodes in the fitted order."""
        model, matrices = self._fitted[0], []
        for i, result in enumerate(results):
            same_axes = all(
                np.array_equal(v, result._axes()[k]) for k, v in model._axes().items()
            )
            if sorted(result.names) != sorted(model.names) or not same_axes:
                raise ValueError(
                    f"Subject {i} has other regions or frequencies ({result.n_nodes} "
                    f"regions) than the first fitted one ({model.n_nodes}). Use one "
                    "atlas, and the same bands."
                )
            dense = (
                result.get_pvalues()
                if pvalues
                else (result.debias() if self.debias else result).get_data("dense")
            )
            places = np.array([result.names.index(name) for name in model.names])
            matrices.append(dense[places[:, None], places])
        return np.array(matrices)

    def _features(self) -> np.ndarray:
        """Return the mask of the matrix entries that a vector holds."""
        model = self._fitted[0]
        edges = np.zeros((model.n_nodes,) * 2, bool)
        edges[model._edges()[:2]] = True
        edges = edges if model.attrs["directed"] else np.tril(edges | edges.T)
        return (
            edges if self.discard_diagonal else edges | np.eye(len(edges), dtype=bool)
        )

    def _output(self, matrices: np.ndarray) -> np.ndarray:
        return (
            matrices[:, self._features()].reshape(len(matrices), -1)
            if self.vectorize
            else matrices
        )

    def fit(
        self, X: Iterable, y: Any = None, confounds: Iterable | None = None
    ) -> Self:
        """Compute the subjects' results, their p-values and their mean.

        Parameters
        ----------
        X : list | dict of array_like, each of shape (n_times, n_regions)
            The subjects: arrays, DataFrames, DataArrays or MNE objects, or for each a
            list of runs. Lengths may differ. Of one Epochs, each epoch is a subject.
        y : None
            Ignored.
        confounds : list | dict of array_like | None
            One table per subject, with time in rows. A dict is matched by its keys.

        Returns
        -------
        self : LinearDependence
            The fitted transformer.
        """
        # Iterators must last for several passes.
        X = list(X) if isinstance(X, Iterator) and not hasattr(X, "info") else X
        confounds = list(confounds) if isinstance(confounds, Iterator) else confounds
        self.common_ = {}
        if self.order == "common":
            self.common_ = find_common(partial(self._compute, X, confounds))
        results = self._compute(X, confounds, self.common_)
        self.results_ = (
            dict(zip(X, results, strict=True)) if isinstance(X, Mapping) else results
        )
        model = results[0]
        self.n_features_in_ = (
            sum(map(len, model.attrs.get("groups", {}).values())) or model.n_nodes
        )
        self.mean_ = (
            np.ma.masked_invalid(self._stack(results)).mean(axis=0).filled(np.nan)
        )
        self.pvalues_ = self._output(self._stack(results, pvalues=True))
        return self

    def fit_transform(
        self, X: Iterable, y: Any = None, confounds: Iterable | None = None
    ) -> np.ndarray:
        """Do :meth:`fit` and :meth:`transform` with one computation.

        Parameters
        ----------
        X : list of array_like
            The subjects.
        y : None
            Ignored.
        confounds : list of array_like | None
            One table per subject.

        Returns
        -------
        values : ndarray
            As from :meth:`transform`.
        """
        self.fit(X, y, confounds)
        return self._output(self._stack(self._fitted))

    def transform(self, X: Iterable, confounds: Iterable | None = None) -> np.ndarray:
        """Return the subjects' connectivity.

        Parameters
        ----------
        X : list of array_like
            The subjects.
        confounds : list of array_like | None
            One table per subject.

        Returns
        -------
        values : ndarray, shape (n_subjects, n_nodes, n_nodes[, n_bands]) | (n_subjects,
        n_features)
            ``[s, i, j]`` is source i to target j.
        """
        check_is_fitted(self)
        results = self._compute(X, confounds, self.common_, tested=self.debias)
        return self._output(self._stack(results))

    def get_pvalues(self, X: Iterable, confounds: Iterable | None = None) -> np.ndarray:
        """Return the subjects' p-values, not adjusted for multiple comparisons.

        Parameters
        ----------
        X : list of array_like
            The subjects. For the fitted ones, ``pvalues_`` has these already.
        confounds : list of array_like | None
            One table per subject.

        Returns
        -------
        pvalues : ndarray
            Laid out as the output of :meth:`transform`.
        """
        check_is_fitted(self)
        results = self._compute(X, confounds, self.common_)
        return self._output(self._stack(results, pvalues=True))

    def inverse_transform(self, X: np.ndarray) -> np.ndarray:
        """Turn vectors, such as a classifier's weights, back into matrices.

        Parameters
        ----------
        X : ndarray, shape (n_vectors, n_features)
            The vectors. Without ``vectorize``, matrices, which are returned as they
            are.

        Returns
        -------
        matrices : ndarray, shape (n_vectors, n_nodes, n_nodes[, n_bands])
            With 0 where the vectors have no entry.
        """
        check_is_fitted(self)
        if not self.vectorize:
            return np.array(X)
        matrices, features = np.zeros((len(X), *self.mean_.shape)), self._features()
        matrices[:, features] = np.reshape(
            X, (len(X), features.sum(), *self.mean_.shape[2:])
        )
        if not self._fitted[0].attrs["directed"]:
            matrices.swapaxes(1, 2)[:, features] = matrices[:, features]
        return matrices

    def get_feature_names_out(self, input_features: Any = None) -> np.ndarray:
        """Return a name for each entry of the vectors, such as ``"V1 -> M1 (alpha)"``.

        Parameters
        ----------
        input_features : list of str | None
            The nodes' names, in place of the fitted ones.

        Returns
        -------
        names : ndarray of str, shape (n_features,)
            The names.
        """
        check_is_fitted(self)
        model = self._fitted[0]
        names = model.names if input_features is None else list(input_features)
        if len(names) != model.n_nodes:
            raise ValueError(
                f"input_features needs {model.n_nodes} names; got {len(names)}."
            )
        arrow = "->" if model.attrs["directed"] else "-"
        labels = [
            f"{names[i]} {arrow} {names[j]}" for i, j in np.argwhere(self._features())
        ]
        for axis in model._axes().values():
            labels = [f"{label} ({place})" for label in labels for place in axis]
        return np.array(labels, object)
