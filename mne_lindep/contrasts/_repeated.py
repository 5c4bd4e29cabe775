"""The test of a contrast across people who have several rows each.

An effect that varies between people ties a person's rows together. So each person is
reduced to the sum by which they enter the contrast, and those sums are tested.
"""

import numpy as np
from scipy import sparse, special

from ..core import _constants as constants
from ..core._graph import Columns, split_by
from ..stats._family import Resampling, family_pvalues
from ..stats._networks import f_scores
from ._across import Sample, fit_tests, patterns, skewed_variance
from ._linear import TOLERANCE, LinearModel


def _power_of(
    matrices: np.ndarray, power: float, least: np.ndarray | float
) -> np.ndarray:
    """Raise symmetric matrices to a power, with a floor on their eigenvalues."""
    sizes, axes = np.linalg.eigh(matrices)
    return np.asarray(axes * (np.maximum(sizes, least) ** power)[:, None] @ axes.mT)


def _white_scores(model: LinearModel, sample: Sample) -> np.ndarray:
    """Return each person's sums under the null, whitened; (n_people, n_tests, k).

    In no direction is their scatter taken to be less than the known variance.
    """
    basis, tested, values = model.basis, model.tested, sample.values
    residuals = values - basis @ (basis.T @ values) + tested @ (tested.T @ values)
    members = (model.block_means > 0).astype(float)
    scores = np.stack([members @ (residuals * c[:, None]) for c in tested.T], axis=-1)
    scatter = np.einsum("pei,pej->eij", scores, scores)
    rounding = np.square(sample.rounding).mean(axis=0) + 1e-200
    known = np.tensordot(
        abs(sample.least.T) + rounding[:, None], tested[:, :, None] * tested[:, None], 1
    )
    unit = _power_of(known, -0.5, 0)
    white = unit @ _power_of(unit @ scatter @ unit, -0.5, 1)
    white[np.linalg.eigvalsh(scatter + known)[:, 0] <= 2 * rounding] = np.nan
    return np.asarray(np.einsum("pei,eij->pej", scores, white))


def _hotelling(
    model: LinearModel, sample: Sample, options: Resampling, counted: np.ndarray
) -> Columns:
    """Test several sums per person together, whatever their covariance.

    In a balanced design this is Hotelling's T². The resamples multiply each person by
    a normal number, which gives them the F distribution that the p-values assume.
    """
    people, k = np.unique(model.blocks), model.tested.shape[1]
    n_tests = sample.values.shape[1]
    white, enter = np.zeros((len(people), n_tests, k)), np.zeros((len(people), n_tests))
    for rows, tests in patterns(sample.present):
        if len(rows) and (own := model.rows(rows).within_blocks()).is_estimable:
            places = np.searchsorted(people, np.unique(own.blocks))
            shares = own.block_means @ np.vecdot(own.tested, own.tested)
            enter[np.ix_(places, tests)] = shares[:, None] > TOLERANCE**2
            white[np.ix_(places, tests)] = _white_scores(own, sample.part(rows, tests))
    # Covariates, such as the visits' own effects, cost degrees of freedom too.
    dof = enter.sum(axis=0) - k - np.array([[model.basis.shape[1] / k - 1], [0]])
    dof, null_dof = np.where(dof > 0, dof, np.nan)

    def f(signs: np.ndarray, dof: np.ndarray) -> np.ndarray:
        q = np.square(np.tensordot(signs, white, 1)).sum(axis=-1)
        rest = np.maximum(np.square(signs) @ enter - q, 1e-12)
        return np.asarray(dof / k * q / rest)

    value = f(np.ones(len(people)), dof)
    pvalue = special.fdtrc(k, dof, value)
    columns = {"value": value, "statistic": value.copy(), "std_error": value * np.nan}
    columns |= {"pvalue": pvalue, "dof": dof, "n_subjects": counted @ enter}
    if not options.n_resamples:
        return columns
    signs = options.rng.standard_normal((options.n_resamples, len(people)))
    return columns | family_pvalues(
        f_scores(value, k, dof),
        lambda part: f_scores(f(signs[part], null_dof), k, null_dof),
        pvalue,
        options,
    )


def _own_effects(model: LinearModel) -> tuple[sparse.csr_array, np.ndarray] | None:
    """Return one weighted sum of rows for each person who enters the contrast, and who.

    That is None if some people enter it by several sums.
    """
    tested, weights = model.tested, np.zeros(len(model.blocks))
    sizes = np.zeros(model.blocks.max() + 1)
    for rows in split_by(model.blocks):
        _, own, directions = np.linalg.svd(tested[rows].T, full_matrices=False)
        if np.sum(own > 1e-6) > 1:
            return None
        # The sign of a singular vector is arbitrary, so the contrast sets it.
        weights[rows] = directions[0] * (
            -1 if directions[0] @ tested[rows, 0] < 0 else 1
        )
        sizes[model.blocks[rows[0]]] = own[0]
    # Each sum becomes the person's own estimate, so that more runs give no more weight.
    # Only a person who hardly varies in the contrast, and so tells little, gets less.
    people = np.flatnonzero(sizes > 1e-6)
    least = constants.LEAST_PERSON_SHARE * np.median(sizes[people])
    weights *= (abs(weights) > TOLERANCE) / np.maximum(sizes, least)[model.blocks]
    sums = sparse.csr_array((weights, (model.blocks, np.arange(len(weights)))))[people]
    sums.eliminate_zeros()
    return sums, people


def fit_people(
    model: LinearModel,
    within: bool,
    sample: Sample,
    options: Resampling,
    counted: np.ndarray | bool = True,
) -> Columns:
    """Do as `fit_tests` does, for a contrast ``within`` the blocks or between them.

    ``counted`` has an entry for each block.
    """
    counted = np.broadcast_to(counted, model.blocks.max() + 1)
    found = _own_effects(model) if within else (model.block_means, slice(None))
    if found is None:
        return _hotelling(model, sample, options, counted)
    weights, people = found
    sums = Sample(
        weights @ sample.values,
        skewed_variance(weights, sample.least),
        abs(weights) @ sample.rounding,
    )
    return fit_tests(model.combined(weights), sums, options, counted[people])
