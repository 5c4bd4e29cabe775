import re
from functools import partial

import mne
import numpy as np
import pytest
from scipy import signal

import mne_lindep as ld
from tests import recordings
from tests.simulations import linked

pytestmark = pytest.mark.filterwarnings("ignore:filter_length")


def test_a_crowded_model_of_filtered_data_warns(rng):
    data = ld.datasets.simulate_filtered_ar(
        n_x=10, n_y=10, filter_type="fir", random_state=0
    )
    with pytest.warns(ld.OrderWarning, match="240 regressors for 500 samples"):
        ld.granger_causality(data, order=12, conditional=True)
    ld.granger_causality(data, order=3, conditional=True)
    ld.granger_causality(rng.standard_normal(data.shape), order=12, conditional=True)


@pytest.mark.filterwarnings("ignore::mne_lindep.LindepWarning")
@pytest.mark.parametrize("case", ["short fMRI", "low cap", "integer order"])
def test_a_false_reverse_link_does_not_pass_in_silence(case, rng):
    found, silent = [], []
    for _ in range(40):
        if case == "short fMRI":
            data = rng.standard_normal((4, 200))
            data[1] += signal.lfilter([0, 0, 2], [1, -0.6], data[0])
            band = np.abs(np.fft.rfftfreq(200) - 0.14) < 0.12
            result = ld.granger_causality(np.fft.irfft(np.fft.rfft(data) * band))
        else:
            data = mne.filter.filter_data(linked(rng), 100, 1, 30)
            options = {"max_order": 4} if case == "low cap" else {"order": 8}
            result = ld.granger_causality(data, **options)
        found.append(result.get_pvalues()[1, 0] <= 0.05)
        warned = any("two-way" in message for message in result.attrs["warnings"])
        silent.append(found[-1] and not warned)
    assert np.mean(found) > 0.2 and np.mean(silent) <= 0.075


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
