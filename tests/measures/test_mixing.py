"""Lagged information, the test of direction, and the warning that points to them."""

import re
from functools import partial

import mne
import numpy as np
import pytest
from mne_connectivity import spectral_connectivity_epochs
from numpy.testing import assert_allclose, assert_array_equal
from scipy import signal

import mne_lindep as ld
from tests import recordings
from tests.simulations import smooth

BANDS = {"sfreq": 100, "bands": {"alpha": (8, 13), "beta": (13, 30)}}
GROUPS = {"a": [0, 1, 2], "b": [3, 4]}


def direction(data, **options):
    return ld.net_granger_causality(data, time_reversed=True, **options)


@pytest.fixture
def delayed(rng):
    """5 channels, in which 0 reaches 3 after two samples."""
    data = smooth(rng, 5, 6000, pole=0.5)
    data[3] += 0.6 * np.roll(data[0], 2)
    return data


@pytest.fixture
def sensors(rng):
    data = rng.standard_normal((4, 3)) @ smooth(rng, 3, 4000, pole=0.6)
    data += 0.3 * rng.standard_normal(data.shape)
    return mne.io.RawArray(data, mne.create_info(4, 100, "eeg"))


def test_the_value_is_that_of_the_coherency(rng):
    x, noise = rng.standard_normal((2, 200_000))
    taps = [0.8, 0, 0.6]
    data = np.array([x, signal.lfilter(taps, 1, x) + noise])
    response = signal.freqz(taps, worN=[5, 10, 35], fs=100)[1]
    coherency = response / np.sqrt(1 + np.abs(response) ** 2)
    expected = -np.log(1 - coherency.imag**2 / (1 - coherency.real**2)) / 2
    result = ld.lagged_mutual_information(data, sfreq=100, freqs=[5, 10, 35])
    assert_allclose(result.get_data()[0, 1], expected, atol=0.01)


def test_mixing_within_groups_changes_nothing(delayed, rng):
    mixed = np.vstack(
        [rng.standard_normal((len(g), len(g))) @ delayed[g] for g in GROUPS.values()]
    )
    for measure in (ld.lagged_mutual_information, direction):
        options = (
            BANDS | {"groups": GROUPS} | ({"order": 4} if measure is direction else {})
        )
        one, other = measure(delayed, **options), measure(mixed, **options)
        assert_allclose(one.get_data(), other.get_data(), rtol=1e-6)
        assert_allclose(one.get_pvalues(), other.get_pvalues(), rtol=1e-4)
        assert one.significant(0.001)[0, 1].all()


def test_leakage_between_two_channels_changes_nothing(delayed):
    pair = delayed[[0, 3]]
    one, other = (
        ld.lagged_mutual_information(x, **BANDS)
        for x in (pair, [[1, 0.8], [0.5, 1]] @ pair)
    )
    assert_allclose(one.get_data(), other.get_data(), rtol=1e-6)
    assert_allclose(one.get_pvalues(), other.get_pvalues(), rtol=1e-6)


def test_a_group_of_lost_rank(delayed):
    more = np.vstack([delayed, delayed[0] - delayed[1]])
    lost = ld.lagged_mutual_information(
        more, groups=GROUPS | {"a": [0, 1, 2, 5]}, **BANDS
    )
    whole = ld.lagged_mutual_information(delayed, groups=GROUPS, **BANDS)
    assert_allclose(lost.get_data(), whole.get_data(), rtol=1e-6)


def test_windows_follow_a_link(rng):
    epochs = rng.standard_normal((60, 2, 300))
    epochs[:, 1, 200:] += epochs[:, 0, 198:-2]
    for measure in (ld.lagged_mutual_information, direction):
        result = measure(epochs, window=1.0, step=1.0, **BANDS).select("beta")
        assert_array_equal(result.significant(0.001)[0, 1], [False, False, True])


@pytest.mark.parametrize(
    "groups", [None, {str(i): [2 * i, 2 * i + 1] for i in range(12)}]
)
def test_the_bias_is_the_mean_without_a_link(groups, rng):
    data = rng.standard_normal((24, 40)) @ smooth(rng, 40, 6000, pole=0.5)
    result = ld.lagged_mutual_information(data, groups=groups, **BANDS)
    assert abs(result.debias().get_data().mean()) < 0.15 * result.get_data().mean()


def test_intervals_hold_the_value(delayed):
    options = BANDS | {"ci": "bootstrap", "n_resamples": 49, "random_state": 0}
    for measure in (ld.lagged_mutual_information, direction):
        result = measure(delayed[[0, 3]], **options)
        low, high = (limit[0, 1] for limit in result.get_confidence_interval())
        value = result.get_data()[0, 1]
        assert np.all((low > 0) & (low < value) & (value < high))


@pytest.mark.parametrize("measure", [ld.lagged_mutual_information, direction])
def test_too_few_segments_warn(measure, delayed):
    with pytest.warns(ld.UndefinedEdgeWarning, match="fewer than 10 segments"):
        result = measure(delayed[:2, :600], sfreq=100, bands={"narrow": (1, 3)})
    assert np.isnan(result.get_pvalues()).all()


@pytest.mark.parametrize("options", [{}, BANDS])
def test_a_significant_direction_is_positive(options, rng):
    result = direction(smooth(rng, 20, 3000, pole=0.7), **options)
    found = result.significant(0.3, None)
    assert found.any() and np.all(result.get_data()[found] > 0)


@pytest.mark.parametrize(
    "options, test",
    [
        ({}, "corrected"),
        ({"n_resamples": 9}, "bootstrap"),
        ({"conditional": True}, "bootstrap"),
        ({"time_reversed": False}, "bootstrap"),
    ],
)
def test_the_default_test_of_direction(options, test, delayed):
    options = {"time_reversed": True, "order": 2} | options
    result = ld.net_granger_causality(delayed[[0, 1, 3], :2000], **options)
    assert result.attrs["test"] == test and result.significant()[0, 2]


@pytest.mark.parametrize(
    "measure",
    [
        ld.correlation,
        ld.granger_causality,
        ld.spectral_mutual_information,
        ld.geweke_decomposition,
    ],
)
def test_mixed_sensors_warn_once(measure, sensors):
    with pytest.warns(ld.MixingWarning, match="lagged_mutual.*net_granger") as caught:
        measure(sensors)
    assert len(caught) == 1


def test_no_warning_where_mixing_is_no_danger(sensors, raw):
    assert "any instantaneous mixture" in direction(sensors).describe()
    assert "no lagged coupling" in ld.lagged_mutual_information(sensors).describe()
    assert "can also violate" in ld.granger_causality(raw).describe()
    regions = ld.region_signals(sensors.get_data().T, t_r=1.0)
    assert not ld.granger_causality(regions).attrs["warnings"]


@pytest.mark.extended
@pytest.mark.parametrize("measure", [ld.lagged_mutual_information, direction])
def test_meg_sensors_of_rank_70(measure, rng):
    gain = mne.pick_types_forward(recordings.forward(), meg=True)["sol"]["data"]
    basis = np.linalg.svd(
        gain / np.linalg.norm(gain, axis=1, keepdims=True), full_matrices=False
    )[0]
    data = basis[:, :70] @ smooth(rng, 70, 2000, pole=0.5)
    raw = mne.io.RawArray(data, mne.create_info(len(data), 100, "mag"))
    table = measure(raw, bands={"beta": (13, 30)}).to_dataframe()
    assert table.pvalue.notna().all() and 0.03 < (table.pvalue <= 0.05).mean() < 0.07


def test_pvalues_mask_wpli(delayed):
    raw = mne.io.RawArray(delayed, mne.create_info(5, 100, "eeg"))
    epochs = mne.make_fixed_length_epochs(raw, 2.0, preload=True)
    wpli = spectral_connectivity_epochs(
        epochs, method="wpli", fmin=8, fmax=13, faverage=True
    )
    lagged = ld.lagged_mutual_information(epochs, bands={"alpha": (8, 13)})
    assert wpli.names == lagged.names
    assert_array_equal(
        np.argwhere(wpli.get_data("dense") * lagged.significant()), [[3, 0, 0]]
    )


@pytest.mark.parametrize("step", [0, 1 / 32, -1 / 32])
def test_a_multiplexing_amplifier_is_corrected(rng, step):
    places = rng.uniform(0, 1, (32, 1))
    data = np.exp(-np.square((places - np.linspace(0, 1, 20)) / 0.2))
    spectra = np.fft.rfft(data @ rng.standard_normal((20, 6000)))
    advance = step * np.outer(np.arange(32), np.fft.rfftfreq(6000))
    data = np.fft.irfft(spectra * np.exp(2j * np.pi * advance))
    data += 0.2 * rng.standard_normal(data.shape)
    raw = mne.io.RawArray(data, mne.create_info(32, 100, "eeg"))
    run = partial(ld.lagged_mutual_information, raw, bands={"beta": (13, 30)})
    assert (run(clean=False).significant().mean() > 0.1) == bool(step)
    result = run()
    assert result.significant().mean() < 0.1
    said = result.attrs["cleaning"].get("skew", "")
    assert bool(re.search(f"of {'-' * (step < 0)}0.3. ms", said)) == bool(step)


def test_real_amplifiers():
    bands = {"alpha": (8, 13)}
    result = ld.lagged_mutual_information(
        recordings.eegmmidb_raws("02")[0], bands=bands
    )
    assert re.search("0.(09.|1) ms", result.attrs["cleaning"]["skew"])
    for raw in recordings.eegmat_raws():
        result = ld.lagged_mutual_information(raw, bands=bands)
        assert "skew" not in result.attrs["cleaning"]
