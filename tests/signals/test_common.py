"""What all channels share is named, and warnings are earned."""

import mne
import numpy as np
import pytest
from scipy import signal

import mne_lindep as ld
from tests import recordings
from tests.simulations import MEASURES, assert_same, smooth


def with_mains(rng, frequency, share=0.04):
    noise = smooth(rng, 8, 7500, pole=0.7)
    phase = 2 * np.pi * (frequency * np.arange(7500) / 250 + rng.random((8, 1)))
    return noise / noise.std() + np.sqrt(2 * share) * np.sin(phase)


@pytest.mark.parametrize("frequency", [50, 60, 37])
@pytest.mark.parametrize("epochs", [False, True])
def test_mains_is_named(frequency, epochs, rng):
    data = with_mains(rng, frequency + 0.03)
    cut = data.reshape(8, 10, -1).swapaxes(0, 1) if epochs else data
    for measure in (ld.granger_causality, ld.correlation, ld.fit_var):
        with pytest.warns(
            ld.CommonSignalWarning, match=f"at {frequency}.*notch_filter"
        ):
            measure(cut, sfreq=250)
    assert ld.check_signals(cut, sfreq=250).lines == pytest.approx([frequency], abs=0.2)


def test_the_remedy_for_mains_works(rng):
    data = with_mains(rng, 50)
    ld.spectral_mutual_information(data, sfreq=250, bands={"alpha": (8, 13)})
    result = ld.granger_causality(mne.filter.notch_filter(data, 250, 50), sfreq=250)
    assert not result.significant().any()


@pytest.mark.parametrize("measure", MEASURES.values(), ids=MEASURES)
@pytest.mark.filterwarnings("ignore::mne_lindep.MixingWarning")
def test_a_dominant_signal_is_named(measure, rng):
    common = 5 * smooth(rng, 2000)
    data = smooth(rng, 6, 2000) + common
    with pytest.warns(ld.CommonSignalWarning, match="9\\d% of their variance"):
        measure(data, sfreq=100)
    assert measure(data, sfreq=100, confounds=common).attrs["warnings"] == []


@pytest.mark.parametrize("level", [0, 9])
def test_flat_padding_is_left_out(level, series):
    padded = np.pad(series, ((0, 0), (0, 80)), constant_values=level)
    with pytest.warns(ld.DegenerateSignalWarning, match="80 samples, from sample 4000"):
        assert_same(ld.granger_causality(padded), ld.granger_causality(series))
    assert ld.check_signals(padded).n_padded_samples == 80


def test_the_padding_of_real_files_is_found():
    raw = mne.io.read_raw_edf(recordings.files("eegmmidb/S001R01.edf")[0])
    summary = ld.check_signals(raw)
    assert summary.n_padded_samples == 128 and "Crop" in str(summary)
    assert summary.lines == pytest.approx([60], abs=0.1)
    assert ld.check_signals(raw.crop(0, 60)).n_padded_samples == 0


def test_counts_are_no_padding(rng):
    assert ld.check_signals(rng.poisson(0.02, (3, 5000))).n_padded_samples == 0


@pytest.mark.extended
@pytest.mark.parametrize(
    "t_r, n_times", [(2, 150), (0.72, 150), (0.72, 300), (0.1, 2700)]
)
@pytest.mark.parametrize("layout", ["one run", "epochs"])
def test_a_band_passed_series_is_no_drift(t_r, n_times, layout, rng):
    sos = signal.butter(5, [0.01, 0.1], "bandpass", fs=1 / t_r, output="sos")
    data = signal.sosfiltfilt(sos, smooth(rng, 20, 4, 30, 3 * n_times, pole=0.9))
    data = data[..., n_times : 2 * n_times]
    data = data[:, 0] if layout == "one run" else data[..., :150]
    assert sum(bool(ld.check_signals(one).drifting) for one in data) <= 1


def test_one_walk_among_many_channels_is_found(rng):
    data = rng.standard_normal((20, 30, 2000))
    data[:, 0] = data[:, 0].cumsum(axis=-1)
    assert sum(ld.check_signals(one).drifting == ["0"] for one in data) >= 16
