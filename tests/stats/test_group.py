import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from mne_lindep.stats._family import Resampling
from mne_lindep.stats._glm import Errors, LinearModel
from mne_lindep.stats._people import fit_people
from mne_lindep.studies._fit import fit
from mne_lindep.studies._group import _design
from tests.calibration import cohorts


@pytest.mark.parametrize("alternative", ["two-sided", "greater", "less"])
def test_symmetric_scores_get_scipys_t_tests(alternative, rng):
    a, b = rng.normal(0.3, 1, (9, 20)), rng.normal(0, 3, (9, 20))
    a[0, :5] = b[0, :5] = np.nan
    options = Resampling(alternative, 9, None, 1, rng)
    theirs = {"alternative": alternative, "nan_policy": "omit"}
    both = np.vstack([a, b])
    for design, values, expected in (
        (_design(9, 0, False), a, stats.ttest_1samp(a, 0, **theirs)),
        (_design(9, 9, True), both, stats.ttest_rel(a, b, **theirs)),
        (_design(9, 9, False), both, stats.ttest_ind(a, b, **theirs)),
    ):
        ours = fit(design, values, 1.0, 0.0, options)
        assert_allclose(ours["pvalue"], expected.pvalue)
        assert_allclose(ours["dof"], expected.df)
        assert_allclose(ours["statistic"], expected.statistic)
        assert_allclose(ours["value"] / ours["std_error"], expected.statistic)


def test_several_visits_get_hotellings_test(rng):
    values = rng.normal(0, [[1], [1], [5]], (12, 3, 4))
    blocks = np.arange(12).repeat(3)
    matrix = np.hstack([np.tile(np.eye(3)[:, 1:], (12, 1)), np.eye(12)[blocks]])
    model, rows = LinearModel(matrix, np.eye(2, 14), blocks), values.reshape(36, 4)
    options = Resampling("greater", 9, None, 1, rng)
    found = fit_people(model, True, rows, Errors.of(rows), options)
    for edge, steps in enumerate(np.diff(values, axis=1).T):
        t2 = (
            12 * steps.mean(axis=1) @ np.linalg.solve(np.cov(steps), steps.mean(axis=1))
        )
        assert_allclose(found["pvalue"][edge], stats.f.sf(t2 * 10 / 22, 2, 10))


@pytest.mark.parametrize("paired", [False, True])
@pytest.mark.parametrize("n_subjects", [8, 16, 50])
@pytest.mark.parametrize(
    "df, effect, ratio", [(1, 0, 1), (1, 0, 5), (5, 0, 5), (1, 5, 5)]
)
def test_skewed_contrasts_have_the_nominal_rate(
    df, effect, ratio, n_subjects, paired, rng
):
    data = cohorts.skewed(rng, (n_subjects, 20_000), df, effect, ratio)
    design = _design(n_subjects, n_subjects, paired)
    pvalues = fit(design, *data, Resampling("two-sided", 1, None, 1, rng))["pvalue"]
    assert 0.03 <= np.mean(pvalues <= 0.05) <= 0.07
    assert np.mean(pvalues <= 0.001) <= 0.0025


@pytest.mark.parametrize("paired", [False, True])
@pytest.mark.parametrize("n_copies", [1, 20])
def test_the_max_statistic_counts_independent_tests(n_copies, paired, rng):
    values = rng.standard_normal((32, 50))
    values[:16, 0] += 1.5
    options = Resampling("two-sided", 9999, None, 1, rng)
    tested = fit(_design(16, 16, paired), np.tile(values, n_copies), 1.0, 0.0, options)
    sidak = 1 - (1 - tested["pvalue"]) ** 50
    assert_allclose(tested["pvalue_max"], sidak, atol=0.06)
