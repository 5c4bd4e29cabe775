import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import signal

import mne_lindep as ld
from tests import recordings
from tests.simulations import BANDS, linked

GROUPS = {"a": [0, 1], "b": [2], "c": [3, 4]}


def _random_data(seed, n_times=800):
    rng = np.random.default_rng(seed)
    model = ld.VARModel.random(
        5, 3, spectral_radius=0.7, residual_correlation=0.1, random_state=rng
    )
    return model.simulate(n_times, random_state=rng)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(
    "nodes",
    [
        {},
        {"conditional": True},
        {"groups": GROUPS},
        {"groups": GROUPS, "conditional": True},
    ],
)
def test_laws(seed, nodes):
    data, options = _random_data(seed), {"sfreq": 100, "order": 3, **nodes}
    bands = {"all": (0, 50), "low": (0, 10), "high": (10, 50)}
    result = ld.spectral_granger_causality(data, bands=bands, **options)
    whole, low, high = np.moveaxis(result.get_data(), -1, 0)
    assert_allclose(
        whole,
        ld.granger_causality(data, estimator="single", **options).get_data(),
        rtol=1e-9,
    )
    assert_allclose(whole, 0.2 * low + 0.8 * high, rtol=1e-9)
    alone = ld.spectral_granger_causality(data, bands={"low": (0, 10)}, **options)
    assert_allclose(alone.get_data()[..., 0], low, rtol=1e-13)
    assert_allclose(
        alone.get_pvalues()[..., 0], result.get_pvalues()[..., 1], rtol=1e-7
    )
    assert (
        ld.spectral_granger_causality(data, test=None, **options).get_data().min() >= 0
    )


@pytest.mark.parametrize("test", ["corrected", "projection"])
@pytest.mark.parametrize("nodes", [{}, {"groups": GROUPS, "conditional": True}])
def test_a_frequency_is_the_limit_of_a_band(test, nodes):
    data, options = _random_data(0), {"sfreq": 100, "order": 5, "test": test, **nodes}
    options["null"] = "all"  # no test resolves so thin a band
    point = ld.spectral_granger_causality(data, freqs=[20], **options)
    band = ld.spectral_granger_causality(
        data, bands={"thin": (19.9999, 20.0001)}, **options
    )
    assert_allclose(point.get_data(), band.get_data(), rtol=1e-6)
    assert_allclose(point.get_pvalues(), band.get_pvalues(), rtol=1e-4)


@pytest.mark.parametrize("conditional", [False, True])
def test_data_and_fitted_model_agree(conditional):
    data = _random_data(0)[: 5 if conditional else 2]
    options = {"bands": BANDS, "conditional": conditional}
    model = ld.fit_var(data, 3, sfreq=100)
    direct = ld.spectral_granger_causality(
        data, order=3, sfreq=100, test="projection", **options
    )
    assert_allclose(
        direct.get_data(),
        model.spectral_granger_causality(**options).get_data(),
        rtol=1e-9,
    )
    null = model.projection_null([0], [1], band=BANDS["alpha"])
    assert_allclose(
        direct.get_pvalues()[0, 1, 0],
        null.sf(797 * direct.get_data()[0, 1, 0]),
        rtol=1e-6,
    )


def test_gamma_approximation_is_close(series):
    exact, gamma = (
        ld.granger_causality(
            series, order=4, estimator="single", test=test
        ).get_pvalues()
        for test in ("projection", "projection_gamma")
    )
    assert_allclose(exact, gamma, atol=0.01)


@pytest.mark.parametrize(
    "links",
    [[(0, 1, 1), (1, 2, 1)], [(1, 0, 1), (1, 2, 2)]],
    ids=["chain", "common driver"],
)
@pytest.mark.parametrize(
    "measure", [ld.spectral_granger_causality, ld.spectral_mutual_information]
)
def test_conditioning_removes_an_indirect_link(links, measure):
    coefs = np.zeros((2, 3, 3))
    for source, target, lag in links:
        coefs[lag - 1, target, source] = 0.8
    data = ld.VARModel(coefs, np.eye(3)).simulate(4000, random_state=0)
    assert measure(data, sfreq=100, bands=BANDS).get_pvalues()[0, 2].max() < 1e-6
    assert (
        measure(data, sfreq=100, bands=BANDS, conditional=True)
        .get_pvalues()[0, 2]
        .min()
        > 1e-3
    )


@pytest.mark.filterwarnings("ignore::mne_lindep.OversamplingWarning")
def test_oversampled_data_keep_their_digits(rng):
    data = signal.sosfilt(
        signal.butter(6, 0.2, output="sos"), rng.standard_normal((3, 6000))
    )
    data += 1e-6 * rng.standard_normal(data.shape)
    options = {"sfreq": 2, "order": 30, "conditional": True}
    whole = ld.spectral_granger_causality(data, bands={"all": (0, 1)}, **options)
    assert_allclose(
        whole.get_data()[..., 0],
        ld.granger_causality(data, estimator="single", **options).get_data(),
        rtol=1e-6,
    )
    assert np.nanmin(whole.get_pvalues()) > 1e-3


@pytest.mark.parametrize(
    "nodes", [{}, {"conditional": True}, {"groups": {"x": [0, 2], "y": [1, 3]}}]
)
def test_multitaper_route_estimates_the_same(nodes, rng):
    data = linked(rng, 60_000).reshape(4, 300, 200).swapaxes(0, 1)
    options = {"sfreq": 100, "bands": BANDS, "test": None, **nodes}
    free = ld.spectral_granger_causality(data, estimator="multitaper", **options)
    assert_allclose(
        free.get_data(),
        ld.spectral_granger_causality(data, order=6, **options).get_data(),
        atol=0.02,
    )


@pytest.mark.parametrize("shape", [(4, 1, 40_000), (4, 200, 200)])
def test_band_information_estimates_the_rate(shape, rng):
    data = linked(rng, 40_000).reshape(shape).swapaxes(0, 1)
    result = ld.spectral_mutual_information(data, sfreq=100, bands=BANDS).debias()
    for k, band in enumerate(BANDS.values()):
        _, response = signal.freqz(
            [0.4], [1, -0.9, 0.5], np.linspace(*band, 200), fs=100
        )
        assert_allclose(
            result.get_data()[0, 1, k],
            np.log1p(np.abs(response) ** 2).mean() / 2,
            rtol=0.1,
        )
    assert np.abs(result.get_data()[2, 3]).max() < 0.004


def test_band_information_sees_a_delay_and_ignores_other_bands(rng):
    data = rng.standard_normal((2, 4000))
    data[1] += np.roll(data[0], 3)
    assert ld.mutual_information(data).get_pvalues()[0, 1] > 1e-3
    both = ld.spectral_mutual_information(data, sfreq=100, bands=BANDS)
    assert both.get_pvalues()[0, 1].max() < 1e-10
    alone = ld.spectral_mutual_information(
        data, sfreq=100, bands={"beta": BANDS["beta"]}
    )
    assert_array_equal(alone.get_data()[..., 0], both.get_data()[..., 1])
    assert ld.spectral_mutual_information(data, sfreq=100).get_data()[0, 1].min() > 0


@pytest.mark.parametrize("nodes", [{}, {"groups": GROUPS}])
def test_geweke_decomposition(nodes):
    data, options = _random_data(1), {"order": 3, "sfreq": 100, **nodes}
    time = ld.geweke_decomposition(data, **options)
    band = ld.geweke_decomposition(data, bands={"all": (0, 50)}, **options)
    directed = time.directed.get_data()
    assert_allclose(
        time.total.get_data(), directed + directed.T + time.instantaneous.get_data()
    )
    assert_allclose(
        directed, ld.granger_causality(data, estimator="single", **options).get_data()
    )
    for name in ("total", "instantaneous"):
        assert_allclose(
            getattr(band, name).get_data()[..., 0],
            getattr(time, name).get_data(),
            atol=1e-9,
        )


def test_conditional_instantaneous_part_is_the_residual_correlation():
    data = _random_data(1)
    cov = ld.fit_var(data, 3).noise_cov
    parts = ld.geweke_decomposition(data, order=3, conditional=True, indices=([3], [0]))
    assert_allclose(
        parts.instantaneous.get_data("dense")[0, 3],
        -np.log(1 - cov[0, 3] ** 2 / cov[0, 0] / cov[3, 3]),
    )


@pytest.mark.filterwarnings("ignore::mne_lindep.StationarityWarning")
def test_an_unstable_pair_is_nan_and_the_others_are_kept(rng):
    data = linked(rng, 500)
    data[3] = signal.lfilter([1], [1, -1.01], data[3])
    options = {"sfreq": 100, "order": 2, "bands": BANDS, "clean": False}
    with pytest.warns(ld.UndefinedEdgeWarning, match="unstable"):
        values = ld.spectral_granger_causality(data, **options).get_data()
    assert np.isnan(values[3, :3]).all() and np.isfinite(values[:3, :3]).all()
    with pytest.raises(ValueError, match="unstable.*detrend"):
        ld.spectral_granger_causality(data, conditional=True, **options)


@pytest.mark.parametrize(
    "measure", [ld.spectral_granger_causality, ld.spectral_mutual_information]
)
@pytest.mark.parametrize(
    "options, match",
    [
        ({"sfreq": None}, "sampling rate"),
        ({"bands": {"gamma": (40, 60)}}, "Nyquist frequency, 50 Hz"),
        ({"bands": {"a": (13, 8)}}, "low < high"),
        ({"bands": BANDS, "freqs": [1]}, "not both"),
    ],
)
def test_bad_frequencies(measure, options, match, series):
    with pytest.raises(ValueError, match=match):
        measure(series, **{"sfreq": 100} | options)


def test_a_band_without_coefficients(series):
    with pytest.raises(ValueError, match="'thin' holds .* Widen"):
        ld.spectral_mutual_information(series, sfreq=100, bands={"thin": (10, 10.01)})


@pytest.mark.filterwarnings("ignore::mne_lindep.MixingWarning")
def test_a_root_near_the_unit_circle_is_no_fault_in_short_epochs():
    epochs = recordings.eegmat(125, True)[1][:12].reshape(12, -1, 250).swapaxes(0, 1)
    result = ld.spectral_granger_causality(epochs[:15], bands=BANDS, sfreq=125)
    assert np.isfinite(result.get_data()).all()


@pytest.mark.filterwarnings("ignore::mne_lindep.LindepWarning")
def test_a_root_beyond_the_circle_gives_the_causality_of_a_stable_fit():
    raw = recordings.eegmat_raws()[9].copy().crop(30).filter(1, 40)
    options = {"bands": {"alpha": (8, 13)}, "conditional": True}
    fit = {"order": 30, "decim": 5}
    assert ld.fit_var(raw, **fit).spectral_radius > 1.02
    found = ld.spectral_granger_causality(raw, test=None, **options, **fit).get_data()
    stable = ld.fit_var(raw, method="lwr", **fit).spectral_granger_causality(**options)
    assert np.linalg.norm(found - stable.get_data()) < 0.1 * np.linalg.norm(found)
