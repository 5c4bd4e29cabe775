import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import signal, stats

import mne_lindep as ld
from tests.calibration.nulls import rate
from tests.simulations import BANDS, MEASURES, linked, smooth


@pytest.mark.parametrize("conditional", [False, True, ["2"]])
@pytest.mark.parametrize("test", ["surrogate", "permutation"])
def test_resampling_is_seeded_and_never_zero(test, conditional, series):
    options = {"order": 2, "test": test, "n_resamples": 39, "conditional": conditional}
    one, two, other = (
        ld.granger_causality(series[:3, :600], random_state=seed, n_jobs=n, **options)
        for seed, n in ((0, 1), (0, 2), (1, 1))
    )
    assert_array_equal(one.get_pvalues("max"), two.get_pvalues("max"))
    assert not np.array_equal(one.get_pvalues(), other.get_pvalues(), equal_nan=True)
    assert np.nanmin(one.get_pvalues()) == one.get_pvalues("max")[0, 1] == 1 / 40


def test_shift_option_is_the_shift_test(series):
    result = ld.correlation(series, test="shift", n_shifts=19)
    plain = ld.stats.shift_test(
        series[3], series[2], lambda a, b: abs(np.corrcoef(a, b)[0, 1]), 19
    )
    assert result.get_pvalues()[2, 3] == plain.pvalue
    with pytest.warns(ld.ResolutionWarning, match="119 or more"):
        assert not result.significant(correction="bonferroni").any()


def test_multitaper_route_can_be_resampled(epoched):
    options = {"estimator": "multitaper", "sfreq": 100, "bands": BANDS, "picks": [0, 1]}
    with pytest.raises(ValueError, match="'permutation', None"):
        ld.spectral_granger_causality(epoched, **options)
    result = ld.spectral_granger_causality(
        epoched, test="permutation", n_resamples=19, random_state=0, **options
    )
    assert_array_equal(result.get_pvalues()[0, 1], 0.05)


def test_analytic_interval_has_the_variance_of_xdf(reference):
    case = reference["lambda"]
    data = np.array(case["input"]["series"]["sim"])[case["input"]["xdf_pair"]]
    result = ld.correlation(data, ci="analytic", test="lambda")
    r, dof = result.get_data()[0, 1], result.to_xarray().dof.values[0, 1]
    low, high = np.arctanh([limit[0, 1] for limit in result.get_confidence_interval()])
    ours = ((high - low) / 2 / stats.t.ppf(0.975, dof)) ** 2
    # Ours also allows for shared bursts, and for the samples that the fit has spent.
    x, y = stats.zscore(data, axis=1)
    a, b = stats.zscore([x - y, x + y], axis=1)
    expected = case["expected"]["sim"]["xdf"]["none"]["variance"] / (1 - r**2) ** 2
    expected *= np.mean((a**2 - b**2) ** 2) / 4
    assert_allclose(ours, expected / (1 - 3 * expected), rtol=0.01)


def test_analytic_interval_has_the_variance_of_roys_formula():
    model, n_times = ld.VARModel([[[0.7, 0], [0.25, 0.5]]], [[1, 0.3], [0.3, 1]]), 4000
    lags = model.autocovariance(200)
    lags = np.concatenate([lags[:0:-1].mT, lags]) / np.sqrt(
        np.outer(*[np.diag(lags[0])] * 2)
    )
    (xx, xy), (yx, yy), r = *lags.transpose(1, 2, 0), lags[200, 0, 1]
    # Cliff et al., Eq. D3, at lag 0.
    terms = (
        xx * yy
        + xy * yx
        - r * (xx + yy) * (xy + yx)
        + r**2 * (xx**2 + yy**2 + xy**2 + yx**2) / 2
    )
    data, first = (
        model.simulate(n_times, 100, random_state=0).reshape(200, -1),
        np.arange(0, 200, 2),
    )
    low, high = ld.correlation(
        data, ci="analytic", indices=(first, first + 1)
    ).get_confidence_interval()
    assert_allclose(
        np.mean((high - low)[first, first + 1]) / 2 / 1.96,
        np.sqrt(terms.sum() / n_times),
        rtol=0.05,
    )


@pytest.mark.parametrize("measure", ["mi", "gc", "single", "band_gc", "band_mi"])
def test_debiased_values_average_zero_without_links(measure, rng):
    options = {} if "mi" in measure else {"order": 3}
    result = MEASURES[measure](smooth(rng, 60, 600), sfreq=100, **options)
    assert abs(result.debias().get_data().mean()) < 0.15 * result.get_data().mean()


def test_bootstrap_covers_a_canonical_correlation(rng):
    data = smooth(rng, 400, 3, 500, pole=0.5)
    data[1::2, 0] += 0.75 * data[::2, 0]  # a correlation of 0.6
    groups, first = (
        {str(i): range(3 * i, 3 * i + 3) for i in range(400)},
        np.arange(0, 400, 2),
    )
    options = {
        "names": [f"c{i}" for i in range(1200)],
        "groups": groups,
        "indices": (first, first + 1),
    }
    result = ld.correlation(
        data.reshape(1200, -1),
        ci="bootstrap",
        n_resamples=50,
        random_state=0,
        **options,
    )
    low, high = (limit[first, first + 1] for limit in result.get_confidence_interval())
    assert 0.92 <= np.mean((low < 0.6) & (high > 0.6)) <= 0.98


def test_net_causality_is_the_difference(series):
    plain = ld.granger_causality(series, order=2).get_data()
    net = ld.net_granger_causality(
        series,
        order=2,
        time_reversed=False,
        n_resamples=30,
        random_state=0,
        ci="bootstrap",
    )
    assert_allclose(net.get_data(), plain - plain.T)
    assert np.argwhere(net.significant()).tolist() == [[0, 1]]
    assert net.get_confidence_interval()[0][0, 1] > 0
    bands = ld.net_granger_causality(
        series, order=2, sfreq=100, bands=BANDS, time_reversed=True, test=None
    )
    assert np.all(bands.get_data()[0, 1] > 0.1)


@pytest.mark.extended
def test_time_reversal_is_not_fooled_by_mixing(rng):
    n = 300
    first = 2 * np.arange(n)
    data = np.repeat(smooth(rng, n, 1000, pole=0.9), 2, axis=0)
    data += rng.standard_normal(data.shape) * np.tile([0.5, 2.0], n)[:, None]
    options = {"order": 4, "indices": (first, first + 1)}
    assert rate(ld.granger_causality(data, **options).get_pvalues()) > 0.95
    options |= {"time_reversed": True, "n_resamples": 30, "random_state": 0}
    assert rate(ld.net_granger_causality(data, **options).get_pvalues()) <= 0.075
    data = np.vstack([linked(rng, 1000, 2) for _ in range(20)])
    assert (
        rate(
            ld.net_granger_causality(
                data, **options | {"indices": (first[:20], first[:20] + 1)}
            ).get_pvalues()
        )
        > 0.95
    )


@pytest.mark.parametrize("measure", ["mi", "gc", "band_gc", "band_mi"])
def test_a_link_is_located_in_time(measure, rng):
    data = smooth(rng, 40, 24, 200, pole=0.5)
    data[:, 1, 120:] += data[:, 0, 119:-1]
    options = {} if "mi" in measure else {"order": 2}
    if "band" in measure:  # short windows resolve only wide, high bands
        options["bands"] = {"gamma": (25, 45)}
    result = MEASURES[measure](data, sfreq=100, window=0.3, step=0.3, **options)
    assert isinstance(
        result,
        ld.SpectroTemporalConnectivity
        if "band" in measure
        else ld.TemporalConnectivity,
    )
    assert_allclose(result.times, 0.145 + 0.3 * np.arange(6))
    assert (
        result.significant(0.001)[0, 1, ..., 4:].all()
        and not result.significant(0.001)[0, 1, ..., :4].any()
    )
    assert 0.015 <= np.mean(rate(result.get_pvalues()[..., :4])) <= 0.075


def test_windows_with_resampling_and_intervals(epoched):
    result = ld.mutual_information(
        epoched,
        sfreq=100,
        window=1,
        test="permutation",
        n_resamples=19,
        ci="analytic",
        random_state=0,
    )
    assert_array_equal(result.get_pvalues("max")[0, 1], [0.05] * 3)
    assert np.all(result.get_confidence_interval()[0][0, 1] > 0)


def test_partial_autocorrelation_and_storage(rng):
    data = signal.lfilter([1], [1, -0.9, 0.5], rng.standard_normal((400, 600)))[:, 100:]
    partial, storage = (
        ld.partial_autocorrelation(data, 6, clean=False),
        ld.active_information_storage(data, 6, clean=False),
    )
    assert_allclose(partial.value.mean("node"), [0.6, -0.5, 0, 0, 0, 0], atol=0.01)
    assert_allclose(storage.value, -np.log(1 - partial.value**2).sum("lag") / 2)
    assert (storage.pvalue < 1e-6).all() and (partial.pvalue.sel(lag=2) < 1e-6).all()
    assert 0.025 <= (partial.pvalue.sel(lag=slice(3, None)) <= 0.05).mean() <= 0.075
    assert (
        0.025
        <= (
            ld.active_information_storage(
                rng.standard_normal((1000, 1001)), 3, clean=False
            ).pvalue
            <= 0.05
        ).mean()
        <= 0.075
    )


def test_canonical_correlation_null_rate(rng):
    groups = {str(i): [2 * i, 2 * i + 1] for i in range(50)}
    assert (
        0.025
        <= rate(ld.correlation(smooth(rng, 100, 600), groups=groups).get_pvalues())
        <= 0.075
    )


@pytest.mark.parametrize("model, order", [("ar", "auto"), ("ar", 20), ("arma", (1, 1))])
def test_prewhitening_recovers_the_innovations(model, order, rng):
    pytest.importorskip("statsmodels")
    noise = rng.standard_normal((2, 2000))
    white = ld.prewhiten(
        signal.lfilter([1, 0.5], [1, -0.8], noise),
        model=model,
        order=order,
        reference=0,
        sfreq=10,
    )
    assert np.corrcoef(white[1, 50:], noise[1, 50:])[0, 1] > 0.99
    assert ld.correlation(white).attrs["sfreq"] == 10


def test_prewhitening_keeps_epochs_apart(epoched):
    white = ld.prewhiten(epoched, order=3)
    assert white.dims == ("epoch", "node", "time")
    assert np.isnan(white[..., :3]).all() and np.isfinite(white[..., 3:]).all()


@pytest.mark.parametrize("test", ["surrogate", "permutation"])
def test_the_max_statistic_holds_with_few_resamples(test, rng):
    results = (
        ld.mutual_information(x, test=test, n_resamples=19, random_state=rng, n_jobs=1)
        for x in rng.standard_normal((60, 8, 200))
    )
    assert sum(one.significant(0.05, "max").any() for one in results) <= 7
