import re
from functools import partial

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import signal

import mne_lindep as ld
from tests import recordings
from tests.simulations import linked, smooth

pytestmark = pytest.mark.filterwarnings("ignore:filter_length")


def test_a_crowded_model_of_filtered_data_has_no_pvalues(rng):
    data = ld.datasets.simulate_filtered_ar(
        n_x=10, n_y=10, filter_type="fir", random_state=0
    )
    with pytest.warns(ld.OrderWarning, match="240 regressors for 500 samples"):
        result = ld.granger_causality(data, order=12, conditional=True, clean=False)
    assert np.isnan(result.get_pvalues()).all() and np.isfinite(result.get_data()).all()
    ld.granger_causality(data, order=3, conditional=True)
    ld.granger_causality(rng.standard_normal(data.shape), order=12, conditional=True)


@pytest.mark.filterwarnings("ignore::mne_lindep.LindepWarning")
@pytest.mark.parametrize("case", ["short fMRI", "low cap", "integer order"])
def test_a_false_reverse_link_is_not_reported(case, rng):
    found = []
    for _ in range(120):
        if case == "short fMRI":
            data = rng.standard_normal((4, 200))
            data[1] += signal.lfilter([0, 0, 2], [1, -0.6], data[0])
            band = np.abs(np.fft.rfftfreq(200) - 0.14) < 0.12
            result = ld.granger_causality(
                ld.region_signals(np.fft.irfft(np.fft.rfft(data) * band).T, removed=0)
            )
        else:
            data = mne.filter.filter_data(linked(rng), 100, 1, 30)
            options = {"max_order": 4} if case == "low cap" else {"order": 8}
            result = ld.granger_causality(data, **options)
        found.append(result.get_pvalues()[[0, 1], [1, 0]] <= 0.05)
    forward, backward = np.mean(found, axis=0)
    assert forward == 1 and backward <= 0.075


@pytest.mark.parametrize("order", [2, 8, 20])
def test_an_integer_order_keeps_its_value_and_tests_all_its_lags(order, rng):
    data = smooth(rng, 2, 6000)
    data[1, order:] += 0.3 * data[0, :-order]
    data = mne.filter.filter_data(data, 100, 1, 40)
    result = ld.granger_causality(data, order=order)
    plain = ld.granger_causality(data, order=order, test="f")
    assert_allclose(result.get_data(), plain.get_data(), rtol=1e-6)
    assert (
        result.attrs["test_model_order"] >= 2 * result.attrs["test_order"] == 2 * order
    )
    assert result.get_pvalues()[0, 1] < 1e-6


def test_a_mirror_image_is_withheld_even_if_it_alone_is_asked_for(rng):
    data = linked(rng, 8000, strength=1)
    with pytest.warns(ld.FilteringWarning, match="1 -> 0 may only mirror.*Lower decim"):
        result = ld.granger_causality(data, decim=2, indices=([1], [0]))
    assert np.isnan(result.get_pvalues()[1, 0]) and result.get_data()[0] > 0


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::mne_lindep.LindepWarning")
@pytest.mark.parametrize("start", [0, 30])
def test_the_conditional_default_answers_for_every_recording(start):
    run = partial(
        ld.spectral_granger_causality, bands={"alpha": (8, 13)}, conditional=True
    )
    for raw in recordings.eegmat_raws():
        part = raw.copy().crop(start, start + 30, include_tmax=False).filter(1, 40)
        # Some lost an ICA component, and only the file's rounding fills its place.
        if np.linalg.inv(np.corrcoef(part.get_data())).max() > 1e4:
            with pytest.raises(ValueError, match="rank 18.*ICA") as error:
                run(part)
            part.drop_channels(re.search(r"such as (.+?)\)", str(error.value))[1])
        assert np.isfinite(run(part).get_data()).all()
