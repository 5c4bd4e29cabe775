"""A linear model in which each person has several rows, and people are the units.

An effect that varies between people ties a person's rows together. So each person is
reduced to the sum by which they enter the contrast, and those sums are tested.
"""

import numpy as np
from scipy import special

from ..core import _constants as constants
from ._family import Resampling, family_pvalues
from ._glm import TOLERANCE, Errors, LinearModel, fit_tests, patterns
from ._networks import f_scores
from ._skewness import t_squared_without_skew


def _combine(weights: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Return weighted sums of rows; NaN where one with a weight is."""
    missing = (abs(weights) > TOLERANCE) @ np.isnan(values).astype(float) > 0
    return np.where(missing, np.nan, weights @ np.nan_to_num(values))


def _scores(model: LinearModel, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return each person's score under the null, (n_tests, n_people, k), and whitened.

    Whitened scores that do not span all k directions are NaN.
    """
    basis, tested = model.basis, model.tested
    residuals = values - basis @ (basis.T @ values) + tested @ (tested.T @ values)
    scores = np.einsum(
        "pn,nk,ne->epk", model.block_means > 0, tested, residuals, optimize=True
    )
    white, sizes, _ = np.linalg.svd(scores, full_matrices=False)
    white[sizes[:, -1] <= TOLERANCE * np.linalg.norm(values, axis=0)] = np.nan
    return scores, white


def _cumulants(model: LinearModel, errors: Errors) -> tuple[np.ndarray, np.ndarray]:
    """Return the known second and third cumulants of the scores' sums."""
    tested = model.tested
    return (
        np.tensordot(errors.noise.T, np.einsum("ni,nj->nij", tested, tested), 1),
        np.tensordot(errors.third.T, np.einsum("ni,nj,nk->nijk", *[tested] * 3), 1),
    )


def _hotelling(
    model: LinearModel, values: np.ndarray, errors: Errors, options: Resampling
) -> dict[str, np.ndarray]:
    """Test several sums a person together, whatever their covariance.

    In a balanced design this is Hotelling's T². The resamples flip whole people.
    """
    people, k = np.unique(model.blocks), np.linalg.matrix_rank(model.estimator)
    white = np.zeros((len(people), values.shape[1], k))
    counts, unskewed = np.zeros(values.shape[1]), np.full((2, values.shape[1]), np.nan)
    for rows, tests in patterns(~np.isnan(values)):
        own = model.rows(rows)
        if len(rows) and own.is_estimable:
            counts[tests] = sum(len(one) > 0 for one in own.block_effects)
        if (n := counts[tests[0]]) > k:
            places = np.ix_(np.searchsorted(people, np.unique(own.blocks)), tests)
            index = np.ix_(rows, tests)
            scores, whitened = _scores(own, values[index])
            white[places] = whitened.swapaxes(0, 1)
            known = Errors(*(v[index] for v in errors))
            if known.third.any():
                squares = t_squared_without_skew(scores, *_cumulants(own, known), n)
                unskewed[:, tests] = np.multiply(squares, (n - k) / (k * (n - 1)))
    dof = np.where(counts > k, counts - k, np.nan)

    def f(signs: np.ndarray) -> np.ndarray:
        q = np.square(np.tensordot(signs, white, 1)).sum(axis=-1)
        return dof / k * q / np.maximum(counts - q, 1e-12)

    value = f(np.ones(len(people)))
    single, family = np.where(np.isnan(unskewed + value), value, unskewed)
    pvalue = special.fdtrc(k, dof, single)
    columns = {"value": value, "statistic": value.copy(), "std_error": value * np.nan}
    columns |= {"pvalue": pvalue, "dof": dof, "n_subjects": counts}
    if not options.n_resamples:
        return columns
    signs = options.rng.choice([-1.0, 1.0], (options.n_resamples, len(people)))
    return columns | family_pvalues(
        # Sign flips have no skew to set against the data's.
        f_scores(np.minimum(value, family), k, dof),
        lambda part: f_scores(f(signs[part]), k, dof),
        pvalue,
        options,
    )


def person_weights(model: LinearModel, within: bool) -> np.ndarray | None:
    """Return one weighted sum of rows a person, or None if some need several."""
    if not within:
        return model.block_means
    effects = model.block_effects
    if max(map(len, effects)) > 1:
        return None
    # Each sum becomes the person's own estimate, so that more runs give no more weight.
    # Only a person who hardly varies in the contrast, and so tells little, gets less.
    weights = np.vstack(effects)
    sizes = np.linalg.norm(weights @ model.tested, axis=1)
    least = constants.LEAST_PERSON_SHARE * np.median(sizes)
    return weights / np.maximum(sizes, least)[:, None]


def fit_people(
    model: LinearModel,
    within: bool,
    values: np.ndarray,
    errors: Errors,
    options: Resampling,
) -> dict[str, np.ndarray]:
    """Do as `fit_tests` does, for a contrast ``within`` the blocks or between them."""
    if (weights := person_weights(model, within)) is None:
        return _hotelling(model, values + 0 * errors.noise, errors, options)
    sums = Errors(
        *(_combine(weights**k, v) for k, v in zip((2, 1, 3), errors, strict=True))
    )
    return fit_tests(model.combined(weights), _combine(weights, values), sums, options)
