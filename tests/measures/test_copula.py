from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import mne_lindep as ld
from tests.simulations import BANDS, assert_same


@pytest.mark.parametrize(
    "measure",
    [
        ld.correlation,
        ld.mutual_information,
        partial(ld.spectral_mutual_information, bands=BANDS, sfreq=100),
        partial(ld.lagged_mutual_information, bands=BANDS, sfreq=100),
    ],
)
def test_a_monotone_map_changes_nothing(series, measure):
    result = measure(np.sinh(series / 2), copula=True, clean=False)
    assert_same(result, measure(series, copula=True, clean=False))
    assert result.attrs["copula"] and "rank" in result.describe()


def test_correlation_is_that_of_normal_scores(series):
    tied = np.round(series, 1)
    scores = stats.norm.ppf(stats.rankdata(tied, axis=1) / (series.shape[1] + 1))
    found = ld.correlation(tied, copula=True, clean=False).get_data("dense")
    assert_allclose(found + np.eye(4), np.corrcoef(scores), atol=1e-10)


def test_gaps_and_runs_are_ranked_apart(series):
    first, second = series[:, :2000].copy(), series[:, 2000:]
    first[:, 100:150] = np.nan
    run = partial(ld.correlation, copula=True, as_runs=True)
    assert_same(
        run([first, second], clean=False),
        run([first, np.exp(second / 3) + 50], clean=False),
    )


def test_outliers_do_not_hide_a_link(rng):
    data = rng.standard_normal((2, 1000))
    data[1] += 0.3 * data[0]
    data[rng.integers(2, size=40), rng.integers(1000, size=40)] = rng.normal(0, 40, 40)
    assert ld.correlation(data).get_data("dense")[0, 1] < 0.1
    assert ld.correlation(data, copula=True).get_data("dense")[0, 1] > 0.2
