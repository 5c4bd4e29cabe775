import numpy as np
import pytest
from numpy.testing import assert_array_equal

from mne_lindep.stats import shift_test
from tests.calibration.harris import harris_ranks


def test_harris_example():
    """The paper rejects 10 and 869 of 1000; allow three standard errors."""
    assert np.sum(harris_ranks(False, 1000) == 1) <= 10 + 3 * np.sqrt(2 * 10)
    assert abs(np.sum(harris_ranks(True, 1000) == 1) - 869) <= 3 * np.sqrt(
        2 * 869 * 0.131
    )


def test_curve_peaks_at_the_delay(rng):
    x = rng.standard_normal(300)
    result = shift_test(x, np.roll(x, 4), np.dot, 10, method="approximate")
    assert_array_equal(result.shifts, np.arange(-10, 11))
    assert result.shifts[result.curve.argmax()] == 4
    assert result.pvalue == np.mean(result.curve >= result.statistic)


def test_ties_count_against_the_data():
    assert (
        shift_test(["a"] * 50, ["a"] * 50, lambda a, b: np.mean(a == b), 5).pvalue == 1
    )


def test_too_many_shifts():
    with pytest.raises(ValueError, match="same length, above"):
        shift_test(np.ones(10), np.ones(10), np.dot, 5)
