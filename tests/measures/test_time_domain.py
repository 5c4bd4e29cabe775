import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import mne_lindep as ld
from tests.simulations import MEASURES, assert_same, linked, smooth

CASES = [
    "correlation",
    "partial_correlation",
    "mi_1x1",
    "conditional_mi",
    "mi_2x3",
    "gc_p3_q2",
    "gc_p4_q4",
    "gc_2x2",
]


@pytest.mark.filterwarnings("ignore::mne_lindep.LindepWarning")
@pytest.mark.parametrize("taper", [None, "tukey"])
@pytest.mark.parametrize("joint", [False, True])
@pytest.mark.parametrize("name", CASES)
def test_matches_the_toolbox(name, joint, taper, reference):
    case = reference["lambda"]["input"]["tests"]["sim"][name]
    expected = reference["lambda"]["expected"]["sim"]["tests"][name]
    expected = expected | expected.get("channel_major", {})
    groups = {
        "s": case.get("source", case.get("y")),
        "t": case.get("target", case.get("x")),
    }
    given = {f"w{i}": [i] for i in case.get("given", [])}
    measure = {
        "corr": ld.correlation,
        "mi": ld.mutual_information,
        "gc": ld.granger_causality,
    }[case["kind"]]
    orders = {"order": case["p"], "source_order": case["q"]} if "p" in case else {}
    data = np.array(reference["lambda"]["input"]["series"]["sim"])
    result = measure(
        data,
        groups=groups | given,
        conditional=joint or list(given),
        test="lambda",
        taper=taper,
        clean=False,
        **orders,
    )
    assert_allclose(result.get_data("dense")[0, 1], expected["value"], rtol=1e-9)
    assert_allclose(
        result.get_pvalues()[0, 1],
        expected["pvalue_tukey" if taper else "pvalue"],
        rtol=1e-3,
    )
    assert result.attrs["n_samples"] == expected["n_samples"]
    if not taper:
        assert_allclose(result.to_xarray().dof[0, 1], min(expected["dof"]), rtol=1e-4)


def test_uncorrected_tests_match_statsmodels_and_scipy(series):
    stattools = pytest.importorskip("statsmodels.tsa.stattools")
    theirs = stattools.grangercausalitytests(series[[0, 1]].T, [3])[3][0]
    for test, key in (("f", "ssr_ftest"), ("chi2", "lrtest")):
        assert_allclose(
            ld.granger_causality(series, order=3, test=test, clean=False).get_pvalues()[
                1, 0
            ],
            theirs[key][1],
            rtol=1e-8,
        )
    for side in ("two-sided", "greater", "less"):
        ours = ld.correlation(series, test="f", alternative=side, clean=False)
        theirs = stats.pearsonr(series[2], series[3], alternative=side)
        assert_allclose(
            [ours.get_data()[2, 3], ours.get_pvalues()[3, 2]], theirs, rtol=1e-9
        )


def _log_ratio(targets, given, extra):
    def log_det(regressors):
        design = np.vstack([np.ones(targets.shape[1]), *regressors]).T
        errors = targets.T - design @ np.linalg.lstsq(design, targets.T)[0]
        return np.linalg.slogdet(errors.T @ errors)[1]

    return log_det(given) - log_det([*given, extra])


@pytest.mark.parametrize("orders", [(0, 0), (2, 2), (3, 1), (1, 3)])
@pytest.mark.parametrize("conditional", [False, True, ["a", "c"], ["d"]])
def test_every_edge_is_its_own_regression(orders, conditional, rng):
    data = ld.VARModel.random(7, 2, residual_correlation=1, random_state=rng).simulate(
        300, random_state=rng
    )
    confounds = rng.standard_normal((2, 300))
    groups = {"a": [0], "b": [4, 1], "c": [2, 3, 6], "d": [5]}
    options = {"groups": groups, "conditional": conditional, "confounds": confounds.T}
    p, q = orders
    if p:
        ours = ld.granger_causality(
            data, order=p, source_order=q, clean=False, **options
        ).get_data()
    else:
        ours = 2 * ld.mutual_information(data, clean=False, **options).get_data()

    def lags(x, order, first=1):
        return np.vstack(
            [
                x[:, max(orders) - k : 300 - k]
                for k in range(min(first, order), order + 1)
            ]
        )

    for i, source in enumerate(groups):
        for j, target in enumerate(groups):
            given = set(groups if conditional is True else conditional or ()) - {
                source,
                target,
            }
            regressors = [
                lags(data[groups[name]], p)
                for name in (given | {target} if p else given)
            ]
            regressors.append(lags(confounds, max(orders), 0))
            if i != j:
                expected = _log_ratio(
                    lags(data[groups[target]], 0),
                    regressors,
                    lags(data[groups[source]], q),
                )
                assert_allclose(ours[i, j], expected, rtol=1e-9)


@pytest.mark.parametrize("measure", MEASURES)
def test_joint_and_pairwise_routes_agree(measure, series):
    """Given all others, or given those by name, is the same model by other algebra."""
    options = {"sfreq": 100} | (
        {} if "mi" in measure or measure == "correlation" else {"order": 3}
    )
    joint = MEASURES[measure](series[:, :500], conditional=True, **options)
    listed = MEASURES[measure](series[:, :500], conditional=["2", "3"], **options)
    assert_allclose(joint.get_data()[:2, :2], listed.get_data()[:2, :2], rtol=1e-8)
    assert_allclose(
        np.log(joint.get_pvalues()[:2, :2]),
        np.log(listed.get_pvalues()[:2, :2]),
        rtol=1e-3,
    )


@pytest.mark.parametrize("conditional", [False, True])
@pytest.mark.parametrize("measure", MEASURES)
def test_units_offsets_and_channel_order_change_nothing(measure, conditional, epoched):
    options = {"sfreq": 100, "conditional": conditional}
    plain = MEASURES[measure](epoched, **options)
    scales = np.array([1e-13, 1e-6, 1, 1e5])[:, None]
    assert_same(MEASURES[measure]((epoched + 1e4) * scales, **options), plain)
    backwards = MEASURES[measure](epoched[:, ::-1], **options)
    assert_allclose(backwards.get_data()[::-1, ::-1], plain.get_data(), rtol=1e-8)
    assert_allclose(
        backwards.get_pvalues()[::-1, ::-1], plain.get_pvalues(), rtol=1e-3, atol=1e-30
    )
    whole = np.round(epoched * 1000)
    for dtype in (np.int16, np.float32):
        assert_same(
            MEASURES[measure](whole.astype(dtype), **options),
            MEASURES[measure](whole, **options),
        )


@pytest.mark.parametrize("measure", ["correlation", "gc", "band_gc", "band_mi"])
def test_indices_give_the_same_edges(measure, raw):
    options = {"order": 3} if "gc" in measure else {}
    whole = MEASURES[measure](raw, **options)
    some = MEASURES[measure](raw, indices=(["d", "a"], [0, "b"]), **options)
    assert_allclose(
        some.get_data("raveled"),
        whole.get_data()[[3, 0], [0, 1]],
        rtol=1e-2 if measure == "band_mi" else 1e-9,
    )
    assert np.isnan(some.get_data("dense")[1, 2]).all()


@pytest.mark.parametrize("measure", ["correlation", "mi", "gc", "band_gc"])
def test_confounds_are_removed_whatever_their_weight(measure, series, rng):
    confounds = smooth(rng, 2, 4000, pole=0.5)
    options = {"confounds": confounds.T, "sfreq": 100}
    mixed = series + rng.standard_normal((4, 2)) @ confounds
    assert_same(
        MEASURES[measure](mixed, **options), MEASURES[measure](series, **options)
    )


@pytest.mark.filterwarnings("ignore::mne_lindep.MixingWarning")
def test_a_shared_confound_is_no_band_information(series, rng):
    confound = rng.standard_normal(4000)
    assert (
        MEASURES["band_mi"](series + confound, sfreq=100).get_pvalues()[2, 3].max()
        < 1e-6
    )
    assert (
        MEASURES["band_mi"](series + confound, sfreq=100, confounds=confound)
        .get_pvalues()[2, 3]
        .min()
        > 1e-3
    )


def test_shared_bursts_cost_degrees_of_freedom(rng):
    data = rng.standard_normal((2, 2000)) * np.where(np.arange(2000) % 200 < 20, 4, 1)
    published, ours = (
        ld.correlation(data, test=test).to_xarray().dof[0, 1]
        for test in ("lambda", "corrected")
    )
    # The envelope's mean fourth power over its squared mean square.
    assert_allclose(published / ours, 26.5 / 2.5**2, rtol=0.25)


def test_canonical_correlations(rng):
    data = ld.VARModel.random(5, 1, residual_correlation=1, random_state=rng).simulate(
        500, random_state=rng
    )
    groups = {"x": [0, 1], "y": [2, 3, 4]}
    bases = [
        np.linalg.qr((x - x.mean(axis=1, keepdims=True)).T)[0]
        for x in (data[:2], data[2:])
    ]
    expected = np.linalg.svdvals(bases[0].T @ bases[1])
    dataset, information = (
        ld.canonical_correlations(data, groups=groups, clean=False),
        ld.mutual_information(data, groups=groups, clean=False),
    )
    assert_allclose(dataset.value[0, 1], expected)
    assert_allclose(dataset.pvalue, information.get_pvalues())
    assert_allclose(
        ld.correlation(data, groups=groups, clean=False).get_data()[1, 0], expected[0]
    )
    assert_allclose(information.get_data()[0, 1], -np.log(1 - expected**2).sum() / 2)


@pytest.mark.parametrize("conditional", [False, True])
@pytest.mark.parametrize("rule", ["auto", "aic", "bic", "hq"])
def test_order_finds_a_lone_delay(rule, conditional, rng):
    data = rng.standard_normal((4, 4000))
    assert (
        1
        <= ld.granger_causality(data, order=rule, conditional=conditional).attrs[
            "order"
        ]
        < 10
    )
    # BIC charges for all 16 coefficients of every lag, and only a strong link pays
    # that.
    data[3] += (1.0 if rule == "bic" else 0.5) * np.roll(data[1], 10)
    result = ld.granger_causality(data, order=rule, conditional=conditional)
    assert result.attrs["order"] >= 10 and result.get_pvalues()[1, 3] < 1e-20


def test_order_finds_a_weak_delay_among_many_pairs(rng):
    data = rng.standard_normal((30, 4000))
    data[29] += 0.25 * np.roll(data[17], 10)
    assert ld.granger_causality(data, test=None).attrs["order"] == 10


@pytest.mark.filterwarnings("ignore::mne_lindep.OrderWarning")
def test_burg_gives_each_role_its_order(reference):
    data = np.array(reference["lambda"]["input"]["series"]["sim"])
    attrs = ld.granger_causality(data, order="burg", decim=1, indices=([1], [0])).attrs
    assert [attrs["order"], attrs["source_order"]] == reference["lambda"]["expected"][
        "sim"
    ]["burg_order"][:2]


def test_reaching_the_cap_is_reported(series, rng):
    assert ld.granger_causality(series, max_order=1).attrs["order_at_cap"]
    data = rng.standard_normal((2, 4000))
    data[1] += np.roll(data[0], 30)
    result = ld.granger_causality(data)
    assert result.attrs["order_at_cap"] and result.get_pvalues()[0, 1] < 1e-6


def test_a_cliff_in_the_spectrum_limits_the_order(rng):
    band = np.abs(np.fft.rfftfreq(160) - 0.14) < 0.12
    data = np.fft.irfft(np.fft.rfft(rng.standard_normal((6, 160))) * band)
    signals = ld.region_signals(data.T, removed=0)
    assert ld.granger_causality(signals).attrs["order"] <= 3
    # Rounding puts a floor under the cliff, which a high order reaches.
    for x, order in ((signals, 7), (signals.round(3), 14)):
        with pytest.warns(ld.OrderWarning, match="too high"):
            assert np.isnan(ld.granger_causality(x, order=order).get_pvalues()).all()


def test_no_degrees_of_freedom_is_nan_with_a_warning(rng):
    data = np.fft.irfft(
        np.fft.rfft(rng.standard_normal((40, 200)))
        * np.where(np.arange(101) // 8 == 2, 1, 1e-3)
    )
    with (
        pytest.warns(ld.DegenerateSignalWarning, match="have rank 16"),  # 8 frequencies
        pytest.warns(ld.UndefinedEdgeWarning, match="degrees of freedom"),
    ):
        result = ld.correlation(
            data,
            conditional=[str(i) for i in range(30)],
            confounds=rng.standard_normal((200, 160)),
        )
    assert (
        np.isfinite(result.get_data()).all()
        and np.isnan(result.get_pvalues()[-1, :-1]).any()
    )


@pytest.mark.parametrize(
    "measure, options, error, match",
    [
        (
            "gc",
            {"test": "projection"},
            ValueError,
            "'corrected', 'lambda', 'f', 'chi2'",
        ),
        ("band_gc", {"test": "lambda"}, ValueError, "'corrected', 'projection'"),
        ("band_gc", {"ci": "analytic"}, ValueError, "'bootstrap'"),
        ("gc", {"order": 0}, ValueError, "at least 1"),
        ("gc", {"order": 2.5}, TypeError, "integer"),
        ("gc", {"order": "best"}, ValueError, "'aic'"),
        ("single", {"source_order": 2}, ValueError, "estimator='dual'"),
        ("mi", {"taper": "hann"}, ValueError, "'tukey'"),
        ("mi", {"n_jobs": 0}, ValueError, "n_jobs"),
        (
            "correlation",
            {"alternative": "less", "groups": {"x": [0, 1], "y": [2]}},
            ValueError,
            "no sign",
        ),
    ],
)
def test_bad_options(measure, options, error, match, rng):
    with pytest.raises(error, match=match):
        MEASURES[measure](linked(rng, 300), sfreq=100, **options)


@pytest.mark.parametrize("measure", ["mi", "gc", "single", "band_gc", "band_mi"])
@pytest.mark.parametrize("size", [1, 2])
def test_a_conditional_edge_is_the_same_alone_and_among_all(measure, size, rng):
    groups = {str(i): range(size * i, size * (i + 1)) for i in range(4)}
    options = {"groups": groups, "conditional": True, "sfreq": 100} | (
        {} if "mi" in measure else {"order": 3}
    )
    data = linked(rng, 600, 4 * size)
    whole, one = (
        MEASURES[measure](data, **options),
        MEASURES[measure](data, indices=([0], [2]), **options),
    )
    assert_allclose(one.get_pvalues()[0, 2], whole.get_pvalues()[0, 2], rtol=1e-4)
