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
from ..results._containers import Result
from ..signals._labelled import EPOCH_DIMS
from ..signals._orientation import runs_along_rows
from ..signals._regions import region_signals
from ..stats._nulls import mean_of_present
from ._common_model import at_rate, find_common
from ._matrices import (
    FEWEST_VOLUMES,
    NILEARN_KINDS,
    Matrix,
    for_nilearn,
    nilearns_matrices,
    plain_correlation,
)

# The kinds that nilearn has too, and whether each is given all other regions.
_CORRELATIONS = {"correlation": False, "partial correlation": True}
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
        n_times < FEWEST_VOLUMES or runs_along_rows(signals.values)
    ):
        message = (
            f"Subject {number} has shape {signals.shape}, which is read as {n_regions} "
            f"regions of {n_times} samples, but looks like MNE's (n_channels, "
            "n_times). Pass the Epochs themselves, or transpose."
        )
        if n_times < FEWEST_VOLUMES:
            raise ValueError(message)
        warn(message, InputWarning)
    return signals


class LinearDependence(TransformerMixin, BaseEstimator):
    """Connectivity of many subjects, in the manner of nilearn's ConnectivityMeasure.

    Unlike in nilearn, the covariance is not shrunk and the diagonal is 0, unless you
    pass a ``cov_estimator`` or one of nilearn's own kinds. nilearn then does the work,
    and there are no p-values. Nothing leaks between the folds of a cross-validation.
    Given :class:`mne.Epochs`, it returns one row per epoch, as features for decoding.

    Parameters
    ----------
    kind : str
        ``"correlation"``, ``"partial correlation"``, ``"mutual_information"``,
        ``"granger_causality"``, ``"net_granger_causality"``,
        ``"spectral_connectivity"``, ``"spectral_mutual_information"``,
        ``"spectral_granger_causality"`` or ``"lagged_mutual_information"``; or
        nilearn's ``"tangent"``, ``"covariance"`` or ``"precision"``.
    cov_estimator : sklearn.covariance.EmpiricalCovariance | None
        An estimator for nilearn to use, such as ``LedoitWolf()``, which is its default.
    vectorize : bool
        Whether to give one vector per subject: the lower triangle as in nilearn, or
        both triangles for a directed measure, row by row and with bands innermost.
    discard_diagonal : bool
        Whether those vectors leave the diagonal out.
    conditional : bool | "auto" | array_like of str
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
        The test behind the p-values. None is much quicker for correlations of arrays.
    fill_value : float | None
        What stands for an edge without a value, as of an empty parcel. The default is 0
        in vectors, since classifiers refuse NaN, and NaN in matrices.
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
    common_ : dict
        With ``order="common"``, the ``sfreq`` and the orders that all are given.
    pvalues_ : ndarray
        The fitted subjects' p-values, laid out as the output of :meth:`transform`.
    mean_ : ndarray, shape (n_nodes, n_nodes[, n_bands])
        The mean of the fitted subjects' values.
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
        cov_estimator: Any = None,
        vectorize: bool = False,
        discard_diagonal: bool = True,
        conditional: Any = False,
        order: int | str = "auto",
        bands: dict[str, tuple[float, float]] | None = None,
        t_r: float | None = None,
        test: str | None = "corrected",
        fill_value: float | None = None,
        debias: bool = False,
        options: dict[str, Any] | None = None,
        n_jobs: int | None = None,
        verbose: Verbose = False,
    ):
        self.kind = kind
        self.cov_estimator = cov_estimator
        self.vectorize = vectorize
        self.discard_diagonal = discard_diagonal
        self.conditional = conditional
        self.order = order
        self.bands = bands
        self.t_r = t_r
        self.test = test
        self.fill_value = fill_value
        self.debias = debias
        self.options = options
        self.n_jobs = n_jobs
        self.verbose = verbose

    def __setstate__(self, state: dict[str, Any]) -> None:
        # A transformer that was pickled before version 0.4 lacks some attributes.
        state = {"cov_estimator": None, "fill_value": np.nan} | state
        if "_model" not in state and (found := state.get("results_")):
            state["_model"] = next(
                iter(found.values() if isinstance(found, dict) else found)
            )
        super().__setstate__(state)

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
        subjects = list(X.values() if isinstance(X, Mapping) else X)
        if not subjects:
            raise ValueError("X holds no subjects.")
        return subjects

    def _inputs(
        self, X: Iterable, confounds: Iterable | None
    ) -> tuple[list, list, list]:
        """Return the subjects, their confounds and their labels."""
        check_option("kind", self.kind, [*_KINDS, *NILEARN_KINDS])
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
        return subjects, regressors, keys

    @property
    def _is_plain(self) -> bool:
        """Whether the options ask for nothing but a kind of covariance matrix."""
        unused = (
            self.bands is None and self.order == "auto" and self.conditional is False
        )
        is_kind = self.kind in (*_CORRELATIONS, *NILEARN_KINDS)
        return is_kind and unused and not self.options and not self.debias

    def _by_nilearn(
        self, X: Iterable, confounds: Iterable | None, fit: bool
    ) -> list[Matrix]:
        from nilearn.connectome import ConnectivityMeasure

        subjects, regressors, _ = self._inputs(X, confounds)
        if not self._is_plain:
            raise ValueError(
                "nilearn's kinds and cov_estimator are for covariances and "
                "correlations alone. Leave out conditional, order, bands, debias and "
                "options."
            )
        arrays, names = for_nilearn(
            subjects, regressors, None if fit else self._model.names
        )
        if fit:
            self._nilearn = ConnectivityMeasure(
                kind=self.kind, cov_estimator=self.cov_estimator
            )
        values = (self._nilearn.fit_transform if fit else self._nilearn.transform)(
            arrays
        )
        return nilearns_matrices(values, names, self.kind)

    def _compute(
        self, X: Iterable, confounds: Iterable | None, common: dict, tested: bool = True
    ) -> list:
        """Return each subject's `Result`, or a `Matrix` where no more is needed."""
        inputs = [*zip(*self._inputs(X, confounds), strict=True)]
        quick, is_partial = (
            self._is_plain and self.test is None,
            _CORRELATIONS.get(self.kind, False),
        )
        found: list = [
            plain_correlation(x, is_partial, self.t_r) if quick and c is None else None
            for x, c, _ in inputs
        ]
        rest = [
            (_labelled(x, key), c, key)
            for (x, c, key), one in zip(inputs, found, strict=True)
            if one is None
        ]
        results = iter(self._measure(rest, common, tested) if rest else ())
        return [next(results) if one is None else one for one in found]

    def _measure(self, inputs: list, common: dict, tested: bool) -> list[Result]:
        subjects, _, keys = zip(*inputs, strict=True)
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
            # Only time-reversed net causality has an analytic test, and one epoch has
            # no blocks to resample.
            options["test"] = None if by_epoch else "auto"
        if self.order == "common":
            options |= {k: v for k, v in common.items() if k != "sfreq"}
        if not tested:  # the values depend on neither
            options["test"] = None
            options.pop("test_order", None)
        # Pass on a changed option even if the measure lacks it, so that it is refused.
        for name, default in (
            ("conditional", False),
            ("order", "auto"),
            ("bands", None),
        ):
            value = getattr(self, name)
            if np.ndim(value) or value not in (default, "common"):
                options[name] = value
        rate = common.get("sfreq")
        tasks = ((self.kind, x, c, options, key, rate) for x, c, key in inputs)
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
    def results_(self) -> Any:
        """The fitted subjects' results, for the group tests. A dict gives a dict."""
        check_is_fitted(self)
        found = vars(self)["results_"]
        for key in found if isinstance(found, dict) else range(len(found)):
            if isinstance(found[key], Matrix):
                found[key] = found[key].result()
        return found

    @results_.setter
    def results_(self, found: Any) -> None:
        self.__dict__["results_"] = found

    def _stack(self, results: list, pvalues: bool = False) -> np.ndarray:
        """Return the subjects' matrices, with nodes in the fitted order."""
        model, matrices = self._model, []
        names = model.names
        for i, result in enumerate(results):
            is_matrix = isinstance(result, Matrix)
            same_axes = is_matrix or all(
                np.array_equal(v, result._axes()[k]) for k, v in model._axes().items()
            )
            if sorted(result.names) != sorted(names) or not same_axes:
                raise ValueError(
                    f"Subject {i} has other regions or frequencies "
                    f"({len(result.names)} regions) than the first fitted one "
                    f"({model.n_nodes}). Use one atlas, and the same bands."
                )
            if is_matrix:
                dense = result.values * (np.nan if pvalues else 1)
            elif pvalues:
                dense = result.get_pvalues()
            else:
                dense = (result.debias() if self.debias else result).get_data("dense")
            if result.names != names:
                places = pd.Index(result.names).get_indexer(names)
                dense = dense[places[:, None], places]
            matrices.append(dense)
        return np.array(matrices)

    def _features(self) -> np.ndarray:
        """Return the mask of the matrix entries that a vector holds."""
        model = self._model
        edges = np.zeros((model.n_nodes,) * 2, bool)
        edges[model._edges()[:2]] = True
        edges = edges if model.attrs["directed"] else np.tril(edges | edges.T)
        return (
            edges if self.discard_diagonal else edges | np.eye(len(edges), dtype=bool)
        )

    def _output(self, matrices: np.ndarray) -> np.ndarray:
        if not self.vectorize:
            return matrices
        if self._uses_nilearn:
            from nilearn.connectome import sym_matrix_to_vec

            return np.asarray(sym_matrix_to_vec(matrices, self.discard_diagonal))
        return matrices[:, self._features()].reshape(len(matrices), -1)

    def _values(self, results: list) -> np.ndarray:
        values = self._output(self._stack(results))
        if self.vectorize or self.fill_value is not None:
            values[np.isnan(values)] = self.fill_value or 0
        return values

    @property
    def _uses_nilearn(self) -> bool:
        return self.kind in NILEARN_KINDS or self.cov_estimator is not None

    def fit(
        self, X: Iterable, y: Any = None, confounds: Iterable | None = None
    ) -> Self:
        """Compute the subjects' results, their p-values and their mean.

        Parameters
        ----------
        X : list | dict of array_like, each of shape (n_times, n_regions)
            The subjects: arrays, DataFrames, DataArrays or MNE objects, or for each a
            list of runs. Lengths may differ. If ``X`` is one Epochs object, each epoch
            counts as a subject.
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
        if self._uses_nilearn:
            results: list = self._by_nilearn(X, confounds, fit=True)
        else:
            if self.order == "common":
                self.common_ = find_common(partial(self._compute, X, confounds))
            results = self._compute(X, confounds, self.common_)
        self.results_ = (
            dict(zip(X, results, strict=True)) if isinstance(X, Mapping) else results
        )
        model = results[0].result() if isinstance(results[0], Matrix) else results[0]
        self._model: Result = model
        self.n_features_in_ = (
            sum(map(len, model.attrs.get("groups", {}).values())) or model.n_nodes
        )
        self.mean_ = (
            self._nilearn.mean_
            if self._uses_nilearn
            else mean_of_present(self._stack(results))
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
        found = vars(self)["results_"]
        return self._values([*found.values()] if isinstance(found, dict) else found)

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
        if self._uses_nilearn:
            return self._values(self._by_nilearn(X, confounds, fit=False))
        return self._values(
            self._compute(X, confounds, self.common_, tested=self.debias)
        )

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
        if self._uses_nilearn:
            raise ValueError(
                "nilearn's matrices have no p-values. Use kind='correlation' or "
                "'partial correlation', without a cov_estimator."
            )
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
            With 0 where the vectors have no entry. For the tangent kind, they are
            covariance matrices.
        """
        check_is_fitted(self)
        if self._uses_nilearn:
            from nilearn.connectome import vec_to_sym_matrix

            if self.vectorize:
                # nilearn's vectors hold the diagonal divided by the root of 2.
                size = 2**-0.5 * (self.kind in _CORRELATIONS)
                diagonal = np.full((len(X), len(self.mean_)), size)
                X = vec_to_sym_matrix(X, diagonal if self.discard_diagonal else None)
            return np.asarray(self._nilearn.inverse_transform(X))
        if not self.vectorize:
            return np.array(X)
        matrices, features = np.zeros((len(X), *self.mean_.shape)), self._features()
        matrices[:, features] = np.reshape(
            X, (len(X), features.sum(), *self.mean_.shape[2:])
        )
        if not self._model.attrs["directed"]:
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
        model = self._model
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
