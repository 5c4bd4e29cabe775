"""The test of a contrast across people, with one row for each of them.

The estimate is that of ordinary least squares. Its variance is the largest of three:

- the pooled variance, which is the best if all people are alike;
- the sandwich estimate (HC2), which allows for people who are not;
- for skewed values, the sampling variance that the recordings are known to have.
  Such values scatter little just when their mean is low by chance, and a
  correction for many tests would pick out those cases.

The same statistic serves the p-value, the interval and the wild bootstrap.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg, special

from ..core._graph import Columns, batches, split_by
from ..stats._family import Resampling, family_pvalues
from ..stats._networks import f_scores, normal_scores
from ._linear import TOLERANCE, LinearModel


class Sample(NamedTuple):
    """The ``values`` to test, and what is known of them; (n, n_tests) each.

    ``least`` is the known variance of a skewed value, with the sign of its skew.
    ``rounding`` is the size of a value's rounding error.
    """

    values: np.ndarray
    least: np.ndarray
    rounding: np.ndarray

    @classmethod
    def of(cls, values: np.ndarray, least: np.ndarray | float = 0.0) -> "Sample":
        """Assume the rounding errors of a long computation in double precision."""
        return cls(values, np.broadcast_to(least, values.shape), 1e-10 * abs(values))

    def part(self, rows: np.ndarray, tests: np.ndarray) -> "Sample":
        """Return some rows of some tests."""
        return Sample(*(one[np.ix_(rows, tests)] for one in self))

    @property
    def present(self) -> np.ndarray:
        """Which rows each test has."""
        return np.asarray(~np.isnan(self.values + self.least))


def patterns(present: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield some rows of a mask (n, n_tests), and the tests that have just those."""
    kinds = np.unique(np.packbits(present, axis=0), axis=1, return_inverse=True)[1]
    for tests in split_by(kinds.ravel()):
        yield np.flatnonzero(present[:, tests[0]]), tests


def skewed_variance(weights: Any, least: np.ndarray) -> np.ndarray:
    """Return `Sample.least` for sums of rows with some ``weights`` (m, n).

    It is the sum's known variance, times the share of the skew that does not cancel.
    Between two alike groups of equal size, all of it cancels.
    """
    cubes, sizes = weights * weights * weights, abs(least) ** 1.5
    share = cubes @ (np.sign(least) * sizes) / (abs(cubes) @ sizes + 1e-300)
    return np.asarray(share * ((weights * weights) @ abs(least)))


class _Fit:
    """The tests that have the same people."""

    def __init__(self, model: LinearModel, sample: Sample):
        basis, tested, values = model.basis, model.tested, sample.values
        left = 1 - np.vecdot(basis, basis)
        free = left > TOLERANCE
        shares = np.square(tested).mean(axis=1)
        # Both variances are weighted sums of the squared residuals.
        weights = np.array([left, shares]) * free
        weights /= weights.sum(axis=1, keepdims=True) + 1e-300
        self.weights = weights / np.maximum(left, TOLERANCE)
        grams = [basis.T * w @ basis for w in self.weights]
        # This form of Satterthwaite's degrees of freedom avoids a matrix of people by
        # people.
        spread = np.square(self.weights) @ (2 * left - 1)
        self.dofs = 1 / (spread + np.square(grams).sum(axis=(1, 2)) + 1e-100)
        duals = [
            2 * w[:, None] * basis - basis @ gram
            for w, gram in zip(self.weights, grams, strict=True)
        ]
        self.columns, self.k = np.hstack([tested, basis, *duals]), tested.shape[1]
        self.least = shares @ abs(sample.least)
        if self.k == 1:
            self.least = abs(skewed_variance(tested.T, sample.least)[0])
        self.rounding = np.square(sample.rounding).mean(axis=0)

        residuals = values - basis @ (basis.T @ values)
        self.observed = self._statistic(
            tested.T @ values, self.weights @ np.square(residuals)
        )
        # The bootstrap starts from the residuals of the model without the contrast.
        nuisance = basis @ linalg.null_space(tested.T @ basis)
        kept = np.maximum(1 - np.vecdot(nuisance, nuisance), TOLERANCE)
        self.errors = (values - nuisance @ (nuisance.T @ values)) / np.sqrt(kept)[
            :, None
        ]
        self.squares = self.weights @ np.square(self.errors)

    def _statistic(
        self, effects: np.ndarray, variances: np.ndarray, part: slice = slice(None)
    ) -> np.ndarray:
        """Return t or F, its dof and its variance, from (k, ...) and (2, ...)."""
        found = np.maximum(*variances)
        variance = np.maximum(found, self.least[part])
        variance[variance <= self.rounding[part]] = np.nan
        share = np.square((variances[0] + 1e-300) / (abs(found) + 1e-300))
        dof = 1 / (share / self.dofs[0] + (1 - share) / self.dofs[1])
        if self.k > 1:
            return np.array([np.square(effects).mean(axis=0) / variance, dof, variance])
        return np.array([effects[0] / np.sqrt(variance), dof, variance])

    def scores(self, statistic: np.ndarray, dof: np.ndarray) -> np.ndarray:
        """Return normal scores, on which tests of unlike dof can be compared."""
        if self.k > 1:
            return f_scores(statistic, self.k, dof)
        return normal_scores(statistic, dof)

    def resampled(self, signs: np.ndarray) -> np.ndarray:
        """Return the scores of the residuals times some signs (n_resamples, n).

        The design gets the signs in place of the data, so that one product does it all.
        """
        k, n = self.k, len(self.columns)
        signed = (self.columns.T[:, None] * signs).reshape(-1, n)
        out = np.empty((len(signs), self.errors.shape[1]))
        for part in batches(out.shape[1], max(2e5 / len(signed), 200)):
            sums = (signed @ self.errors[:, part]).reshape(-1, *out[:, part].shape)
            fitted, *duals = np.split(sums[k:], 3)
            explained = [np.einsum("pre,pre->re", fitted, dual) for dual in duals]
            variances = np.maximum(self.squares[:, None, part] - explained, 0)
            out[:, part] = self.scores(*self._statistic(sums[:k], variances, part)[:2])
        return out


def fit_tests(
    model: LinearModel,
    sample: Sample,
    options: Resampling,
    counted: np.ndarray | bool = True,
) -> Columns:
    """Test each column over the rows that it has.

    The ``value`` is the contrast's estimate, or F for several contrasts. Rows that are
    not ``counted`` only serve the covariates, and are not among the ``n_subjects``.
    With no resamples, there are no family-wise p-values.
    """
    (n, n_tests), k = sample.values.shape, model.tested.shape[1]
    names = ("value", "statistic", "dof", "std_error")
    columns = {name: np.full(n_tests, np.nan) for name in names}
    present, counted, fits = sample.present, np.broadcast_to(counted, n), []
    columns["n_subjects"] = counted @ present.astype(float)
    for rows, tests in patterns(present):
        own = model.rows(rows)
        if not len(rows) or not own.is_estimable:
            continue
        some = sample.part(rows, tests)
        columns["value"][tests] = own.estimator[0] @ some.values
        if own.basis.shape[1] >= len(rows):
            continue
        fits.append((rows, tests, fit := _Fit(own, some)))
        columns["statistic"][tests], dof, variance = fit.observed
        columns["dof"][tests] = dof.round(9)
        columns["n_subjects"][tests] = np.sum(own.is_used & counted[rows])
        columns["std_error"][tests] = np.sqrt(variance) * linalg.norm(own.estimator[0])
    statistic, dof = columns["statistic"], columns["dof"]
    side = -1 if options.alternative == "less" else 1
    if len(model.contrast) > 1:
        statistic = columns["statistic"] = statistic if k > 1 else statistic**2
        columns |= {"value": statistic.copy(), "std_error": statistic * np.nan}
        pvalue = special.fdtrc(k, dof, statistic)
    elif options.two_sided:
        pvalue = 2 * special.stdtr(dof, -abs(statistic))
    else:
        pvalue = special.stdtr(dof, -side * statistic)
    columns["pvalue"] = pvalue
    if not options.n_resamples:
        return columns

    signs = options.rng.choice([-1.0, 1.0], (options.n_resamples, n))
    z = np.full(n_tests, np.nan)
    for _, tests, fit in fits:
        z[tests] = side * fit.scores(*fit.observed[:2])
    # A list of contrasts that amounts to one is a two-sided test of that one.
    size = np.abs if len(model.contrast) > 1 == k else np.positive

    def null_z(part: slice) -> np.ndarray:
        found = np.full((len(signs[part]), n_tests), np.nan)
        for rows, tests, fit in fits:
            found[:, tests] = side * fit.resampled(signs[part][:, rows])
        found[:, np.isnan(z)] = np.nan
        return np.asarray(size(found))

    return columns | family_pvalues(size(z), null_z, pvalue, options)


def interval(columns: Columns, alternative: str, level: float) -> np.ndarray:
    """Return the value's limits, (2, n_tests). One-sided tests have an infinite one."""
    tail = (1 + level) / 2 if alternative == "two-sided" else level
    reach = special.stdtrit(columns["dof"], tail) * columns["std_error"]
    sides = [
        np.inf if alternative == "less" else 1,
        np.inf if alternative == "greater" else 1,
    ]
    return np.asarray(columns["value"] + np.outer(sides * np.array([-1, 1]), reach))
