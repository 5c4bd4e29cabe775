"""A linear model for every test, with Freedman and Lane's permutations.

Estimates are those of ordinary least squares. Their variance is the larger of two: that
of a model in which subjects differ only by their known precision, and the sandwich's,
which allows any differences but is noisy, and too small just when skewed values have a
low mean. Both are weighted means of the standardised squared residuals.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg, special

from ..core import _constants as constants
from ..core._graph import batches, split_by
from ._family import Resampling, family_pvalues
from ._networks import f_scores, normal_scores
from ._nulls import beyond_bias, mean_of_present, third_cumulant
from ._skewness import CHI2_SKEWNESS, floor_share, t_without_skew

TOLERANCE = 1e-8


@dataclass(frozen=True)
class LinearModel:
    """A design (n, p), estimable contrasts (k, p), and each row's block.

    Rows are exchanged within blocks only.
    """

    matrix: np.ndarray
    contrast: np.ndarray
    blocks: np.ndarray

    def rows(self, kept: np.ndarray) -> "LinearModel":
        """Return the model of some rows."""
        return LinearModel(self.matrix[kept], self.contrast, self.blocks[kept])

    def combined(self, weights: np.ndarray) -> "LinearModel":
        """Return the model of weighted sums (m, n) of the rows, as independent rows.

        Sums may differ in variance, so they are only flipped where that makes a test.
        """
        rows = np.arange(len(weights))
        model = LinearModel(weights @ self.matrix, self.contrast, rows)
        return model if model.tests_a_mean else replace(model, blocks=0 * rows)

    @property
    def block_means(self) -> np.ndarray:
        """The weights (n_blocks, n) that give each block's mean."""
        members = np.equal.outer(np.unique(self.blocks), self.blocks)
        return members / members.sum(axis=1, keepdims=True)

    @property
    def block_effects(self) -> list[np.ndarray]:
        """The orthonormal weights (m, n) by which each block enters the contrasts."""
        tested, found = self.tested, []
        for rows in split_by(self.blocks):
            _, sizes, own = np.linalg.svd(tested[rows].T, full_matrices=False)
            # The sign of a singular vector is arbitrary, so the contrast sets it.
            own *= np.where(own @ self.estimator[0, rows] < 0, -1, 1)[:, None]
            found.append(np.zeros((int(np.sum(sizes > 1e-6)), len(tested))))
            found[-1][:, rows] = own[sizes > 1e-6]
        return found

    @property
    def n_arrangements(self) -> float:
        """How many different permutations or sign flips there are, up to a million."""
        if self.tests_a_mean:
            return 2.0 ** min(len(self.matrix), 20)
        kinds = np.unique(self.matrix.round(12), axis=0, return_inverse=True)[1].ravel()
        log = sum(
            special.gammaln(len(rows) + 1)
            - special.gammaln(np.bincount(kinds[rows]) + 1).sum()
            for rows in split_by(self.blocks)
        )
        return float(np.rint(np.exp(min(log, 14))))

    @property
    def basis(self) -> np.ndarray:
        """An orthonormal basis of the design, shape (n, rank)."""
        return linalg.orth(self.matrix, TOLERANCE)

    @property
    def estimator(self) -> np.ndarray:
        """The weights (k, n) that give the contrasts from the rows."""
        return self.contrast @ np.linalg.pinv(self.matrix, TOLERANCE)

    @property
    def independent_estimator(self) -> np.ndarray:
        """The rows of `estimator` that the earlier ones do not determine."""
        weights = self.estimator
        unit = weights / np.linalg.norm(weights, axis=1, keepdims=True)
        ranks = [np.linalg.matrix_rank(unit[: i + 1], 1e-6) for i in range(len(unit))]
        return weights[np.diff(ranks, prepend=0) > 0]

    @property
    def tested(self) -> np.ndarray:
        """An orthonormal basis of those weights, shape (n, rank)."""
        return linalg.orth(self.estimator.T, TOLERANCE)

    @property
    def is_estimable(self) -> bool:
        """Whether the rows determine the contrasts."""
        error = self.estimator @ self.matrix - self.contrast
        return bool(np.abs(error).max() < 1e-6 * np.abs(self.contrast).max())

    @property
    def tests_a_mean(self) -> bool:
        """Whether adding a constant changes a contrast; permuting cannot test that."""
        weights = self.estimator
        return bool(np.any(abs(weights.sum(axis=1)) > 1e-6 * abs(weights).sum(axis=1)))


class Errors(NamedTuple):
    """Some values' variance, the bias that they are free of, and a third cumulant."""

    noise: np.ndarray
    bias: np.ndarray
    third: np.ndarray

    @classmethod
    def of(cls, values: np.ndarray, noise: Any = 1.0, bias: Any = 0.0) -> "Errors":
        """Take values with a bias for Gamma variables, and others for symmetric."""
        noise, bias = (np.broadcast_to(one, values.shape) for one in (noise, bias))
        return cls(noise, bias, third_cumulant(mean_of_present(values), bias, noise))


def _asymmetry(errors: Errors) -> np.ndarray:
    """Return the squared skewness of each test's rows, over that of χ²(1)."""
    skewness = errors.third.mean(axis=0) / errors.noise.mean(axis=0) ** 1.5
    return np.square(skewness / CHI2_SKEWNESS)


class _Class:
    """Tests with the same subjects, and the same relative ``variances`` of those."""

    def __init__(
        self,
        model: LinearModel,
        values: np.ndarray,
        variances: np.ndarray,
        errors: Errors,
        least_variance: float,
    ):
        (noise, bias, third), self.least_variance = errors, least_variance
        basis, tested = model.basis, model.tested
        self.blocks, self.basis, self.scale = model.blocks, basis, np.sqrt(variances)
        n, k = tested.shape
        if k == 1:
            tested = tested * np.sign(model.estimator[0] @ tested)
        leaves = np.eye(n) - basis @ basis.T
        spread = leaves * variances @ leaves
        free = leaves.diagonal() > TOLERANCE
        inverse = np.where(free, 1 / np.maximum(spread.diagonal(), 1e-100), 0)
        shares = np.array([leaves.diagonal(), np.square(tested).sum(1) * variances])
        shares = shares * free / (shares @ free + 1e-100)[:, None]
        self.weights = shares * inverse
        # Satterthwaite's for both variances, and Box's for the numerator.
        self.dofs = 1 / (np.vecdot(self.weights @ spread**2, self.weights) + 1e-100)
        covariance = tested.T * variances @ tested
        self.n_terms = covariance.trace() ** 2 / np.square(covariance).sum()
        self.tested = tested / np.sqrt(covariance.trace())
        spreads = self.weights @ np.square(leaves @ values)
        # How much each variance goes with the estimate, in units of both.
        size = np.maximum(np.square(self.tested[:, 0]) @ noise, spreads.max(axis=0))
        pulls = self.weights * leaves.diagonal() * self.tested[:, 0] * (k == 1)
        self.skews = pulls @ third / size**1.5
        self.variance = spreads.max(axis=0) + 1e-300
        self.shares = np.array([*spreads, size]) / self.variance
        self.std_error = np.sqrt(
            spreads.max(axis=0) * (np.square(model.estimator[0]) @ variances)
        )
        # Each subject's share of the null model's residuals, at a common variance.
        nuisance = basis @ linalg.null_space(tested.T @ basis)
        nuisance = np.linalg.qr(nuisance / self.scale[:, None])[0]
        self.bias = self.tested.T @ bias
        # Permuting keeps the residuals' sum, and so loses a share of the variance.
        kept = np.square(nuisance.sum(axis=0)).sum() / n
        lost = kept * np.square(self.scale @ self.tested).sum() / n
        self.gain = 1 if model.tests_a_mean else (1 - lost) ** -0.5
        # That share rests on the bias alone, as a test of one mean does. Sign flips
        # keep the whole variance, but make every row symmetric.
        asymmetry = _asymmetry(errors) if model.tests_a_mean else lost * np.any(bias)
        self.least = floor_share(asymmetry) * (np.square(self.tested).sum(1) @ noise)
        white = values / self.scale[:, None]
        self.residuals = white - nuisance @ (nuisance.T @ white)
        self.squares = np.square(self.residuals)
        self.floor = 1e-13 * self.squares.mean(axis=0) + 1e-26 * np.mean(white**2, 0)

    def statistics(
        self, keys: np.ndarray, signs: np.ndarray, apply_bias_margin: bool
    ) -> tuple:
        """Return t, or the root of F, and the dof, for rows in the order of keys.

        The design is permuted in place of the data, so that matrix products do it all.
        ``apply_bias_margin`` allows for errors in the bias, which no permutation has.
        """
        (n, p), k = self.basis.shape, self.tested.shape[1]
        places = np.empty(keys.shape, int)
        order = np.lexsort((keys, np.broadcast_to(self.blocks, keys.shape)))
        np.put_along_axis(places, order, np.argsort(self.blocks, kind="stable"), 1)
        # The fit's share of each weighted sum of squared residuals is sums × duals.
        duals = [
            2 * w[:, None] * self.basis - self.basis @ (self.basis.T * w @ self.basis)
            for w in self.weights
        ]
        columns = np.hstack([self.tested, self.basis, *duals]) * self.scale[:, None]
        linear = (columns[places] * signs[..., None]).mT.reshape(-1, n)
        quadratic = (self.weights * self.scale**2).T[places].mT.reshape(-1, n)
        out = np.empty((2, len(keys), self.residuals.shape[1]))
        for part in batches(out.shape[2], max(2e5 / len(linear), 200)):
            size = part.stop - part.start
            sums = (linear @ self.residuals[:, part]).reshape(len(keys), -1, size)
            found = (quadratic @ self.squares[:, part]).reshape(len(keys), 2, size)
            fitted = sums[:, k + p :].reshape(len(keys), 2, p, size)
            found -= np.einsum("rpe,rvpe->rve", sums[:, k : k + p], fitted)
            found = np.maximum(found, self.least_variance)
            variance = np.maximum(found[:, 0], found[:, 1])
            variance[variance <= self.floor[part]] = np.nan
            variance = np.maximum(variance, apply_bias_margin * self.least[part])
            share = np.square(found[:, 0] / variance)
            effect, bias = sums[:, 0], self.bias[0, part]
            if k > 1:
                effect = np.linalg.norm(sums[:, :k], axis=1)
                bias = np.linalg.norm(self.bias[:, part], axis=0)
            effect = beyond_bias(effect, bias) if apply_bias_margin else effect
            out[0, :, part] = effect / np.sqrt(variance)
            out[1, :, part] = 1 / (share / self.dofs[0] + (1 - share) / self.dofs[1])
        return out[0], out[1]


def _powers(
    model: LinearModel, values: np.ndarray, noise: np.ndarray, typical: np.ndarray
) -> np.ndarray:
    """Return the power of the ``typical`` noise that each test's variances follow.

    Those are its own ``noise`` plus a variance between subjects, which is found by
    weighted moments. The power is in steps of 1 / `constants.VARIANCE_CLASSES`.
    """
    basis, logs = model.basis, np.log(typical) - np.log(typical).mean()
    if np.ptp(logs) < 0.1:
        return np.zeros(values.shape[1], int)
    leaves = np.eye(len(basis)) - basis @ basis.T
    squares, expected = np.square(leaves @ values), np.square(leaves) @ noise
    left, between = leaves.diagonal()[:, None], np.zeros(values.shape[1])
    for _ in range(3):
        weights = left / (expected + left * between + 1e-50) ** 2 * (left > TOLERANCE)
        between = np.sum(weights * (squares - expected), axis=0)
        between = np.maximum(between / np.sum(weights * left, axis=0), 0)
    slopes = logs @ np.log(noise + between) / (logs @ logs)
    return np.rint(np.clip(slopes, 0, 1) * constants.VARIANCE_CLASSES).astype(int)


def patterns(present: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield some rows of a mask (n, n_tests), and the tests that have just those."""
    kinds = np.unique(np.packbits(present, axis=0), axis=1, return_inverse=True)[1]
    for tests in split_by(kinds.ravel()):
        yield np.flatnonzero(present[:, tests[0]]), tests


def fit_tests(
    model: LinearModel,
    values: np.ndarray,
    errors: Errors,
    options: Resampling,
    least_variance: float = 0.0,
) -> dict[str, np.ndarray]:
    """Test the columns of ``values`` (n, n_tests).

    Each is tested over the rows that are not NaN. The value
    is the contrast's estimate, or F if there are several contrasts. With no resamples,
    there are no family-wise p-values.
    """
    (n, n_tests), noise = values.shape, errors.noise
    several = len(model.contrast) > 1
    rng = options.rng
    n_resamples = options.n_resamples
    names = ("value", "pvalue", "dof", "statistic", "std_error")
    columns = {k: np.full(n_tests, np.nan) for k in names}
    present, classes = ~np.isnan(values + noise), []
    columns["n_subjects"] = present.sum(axis=0).astype(float)
    for rows, tests in patterns(present):
        own, index = model.rows(rows), np.ix_(rows, tests)
        if not len(rows) or own.basis.shape[1] >= len(rows) or not own.is_estimable:
            continue
        some = values[index]
        columns["value"][tests] = own.estimator[0] @ some
        typical = np.median(noise[index] / noise[index].mean(axis=0), axis=1)
        powers = _powers(own, some, noise[index], typical)
        for part in split_by(powers):
            variances = typical ** (powers[part[0]] / constants.VARIANCE_CLASSES)
            null = Errors(*(v[index][:, part] for v in errors))
            one = _Class(own, some[:, part], variances, null, least_variance)
            classes.append((rows, tests[part], one))

    keys = np.vstack([np.arange(n), rng.random((n_resamples, n))])
    signs, flips = np.ones(keys.shape), model.tests_a_mean
    if flips:
        signs[1:] = rng.choice([-1.0, 1.0], (n_resamples, n))
    signs *= -1 if options.alternative == "less" else 1

    # The largest |t| that a test may bring to a family-wise correction.
    most = np.full(n_tests, np.inf)

    def scores(part: slice) -> np.ndarray:
        z = np.full((part.stop - part.start, n_tests), np.nan)
        for rows, tests, one in classes:
            t, dof = one.statistics(
                keys[part][:, rows], signs[part][:, rows], not part.start
            )
            t = t * one.gain if part.start else np.clip(t, -most[tests], most[tests])
            z[:, tests] = (
                f_scores(t * t, one.n_terms, dof) if several else normal_scores(t, dof)
            )
        return z

    for rows, tests, one in classes:
        (t,), (dof,) = one.statistics(keys[:1, rows], signs[:1, rows], False)
        columns["statistic"][tests] = t * t if several else t * signs[0, 0]
        least = constants.SINGLE_TEST_FLOOR * one.least / one.variance
        t = t_without_skew(t, one.skews * signs[0, 0], one.shares, least)
        if flips:  # sign flips have no skew to set against the data's
            most[tests] = abs(t)
        columns["dof"][tests] = dof
        columns["pvalue"][tests] = (
            special.fdtrc(one.n_terms, dof, t * t)
            if several or options.two_sided
            else special.stdtr(dof, -t)
        )
        if several:
            columns["value"][tests] = t * t
        else:
            columns["std_error"][tests] = one.std_error
    if not n_resamples:
        return columns
    return columns | family_pvalues(
        scores(slice(0, 1))[0],
        lambda part: scores(slice(part.start + 1, part.stop + 1)),
        columns["pvalue"],
        options,
    )
