"""A p-value that would be too small is NaN, and one warning says why."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from nilearn.signal import clean
from numpy.testing import assert_allclose

import mne_lindep as ld
from tests.simulations import BANDS, smooth

FILTER = {"t_r": 2, "low_pass": 0.08, "high_pass": 0.01, "standardize": None}
SPECTRAL = {
    "causality": ld.spectral_granger_causality,
    "direction": ld.net_granger_causality,
    "information": ld.spectral_mutual_information,
    "lagged": ld.lagged_mutual_information,
    "coherence": ld.spectral_connectivity,
}
EVENTS = pd.DataFrame(
    {"onset": range(20, 560, 40), "duration": 20.0, "trial_type": ["a", "b"] * 7}
)


@pytest.fixture
def band_passed(rng):
    return ld.region_signals(clean(smooth(rng, 6, 300).T, **FILTER), t_r=2)


@pytest.mark.parametrize(
    "call",
    [
        ld.correlation,
        ld.granger_causality,
        partial(ld.correlation, ci="analytic"),
        partial(ld.correlation, test="surrogate", n_resamples=19, indices=([0], [1])),
        partial(ld.spectral_mutual_information, bands={"all": (0.01, 0.08)}),
        lambda x: ld.compare(ld.correlation, x, x[::-1].assign_coords(time=x.time)),
        lambda x: ld.task_glm(ld.correlation, x, EVENTS, "a - b", n_resamples=19),
    ],
)
def test_undeclared_confounds(call, band_passed):
    with pytest.warns(ld.InputWarning, match="are NaN.*removed=0") as caught:
        result = call(band_passed)
    table = result.to_dataframe(None)
    assert len(caught) == 1 and table.filter(regex="^(pvalue|ci_)").isna().all(
        axis=None
    )
    declared = call(ld.region_signals(band_passed, removed=0))
    assert_allclose(result.get_data(), declared.get_data())
    assert declared.to_dataframe()["pvalue"].notna().all()


@pytest.mark.filterwarnings("ignore::mne_lindep.InputWarning")
def test_a_group_needs_no_pvalues_of_values_that_are_right(rng):
    people = [clean(x.T, **FILTER) for x in smooth(rng, 8, 4, 300)]
    group = ld.group_test([ld.correlation(ld.region_signals(x, t_r=2)) for x in people])
    assert group.to_dataframe()["pvalue"].notna().all()


def test_a_drift_is_no_band_pass(rng):
    x = smooth(rng, 6, 240, pole=0.7) + 30 * (np.arange(240) > 100)
    assert ld.correlation(x, sfreq=0.5).to_dataframe()["pvalue"].notna().all()


@pytest.mark.parametrize("name", SPECTRAL)
@pytest.mark.parametrize(
    "axis",
    [{"freqs": [3, 45]}, {"bands": {"theta": (3, 8), "gamma": (35, 60)}}],
    ids=str,
)
def test_short_windows_withhold_the_low_frequencies_alone(name, axis, rng):
    epochs = smooth(rng, 60, 2, 64, pole=0.5)
    with pytest.warns(ld.ResolutionWarning, match="are NaN") as caught:
        result = SPECTRAL[name](epochs, sfreq=128, window=0.25, step=0.25, **axis)
    low, high = result.get_pvalues()[0, 1]
    assert len(caught) == 1 and np.isnan(low).all() and np.isfinite(high).all()
    assert np.isfinite(result.get_data()).all()


def test_a_band_that_covers_the_passband_has_no_neighbour(band_passed):
    signals = ld.region_signals(band_passed[:110], removed=0)
    result = ld.spectral_granger_causality(signals, bands={"all": (0.01, 0.08)})
    assert result.attrs["resolution"] > 0.08 and np.isfinite(result.get_pvalues()[0, 1])
    with pytest.warns(ld.ResolutionWarning):
        ld.spectral_granger_causality(signals, bands={"half": (0.01, 0.04)})


@pytest.mark.filterwarnings("ignore:The test has a resolution")
def test_a_group_test_leaves_out_the_bands_that_were_not_resolved(rng):
    def people(n_times):
        run = partial(ld.spectral_connectivity, sfreq=100, bands=BANDS)
        return [run(x) for x in smooth(rng, 6, 40, 3, n_times)]

    short, long = people(30), people(100)
    assert np.isnan(ld.group_test(short).get_pvalues()[0, 1]).tolist() == [True, False]
    assert np.isnan(
        ld.group_test([x.select("alpha") for x in short]).get_pvalues()
    ).all()
    table = ld.group_test(long + short[:1]).to_dataframe()
    assert table.groupby("band")["n_subjects"].max().to_dict() == {
        "alpha": 6,
        "beta": 7,
    }


def test_each_person_counts_once_in_a_group_test(rng):
    values = pd.DataFrame(rng.standard_normal((12, 5)).repeat(3, axis=0))
    values.index = pd.MultiIndex.from_product([[f"s{i}" for i in range(12)], range(3)])
    rows = dict(values.iterrows())
    first, second = (dict(list(rows.items())[part]) for part in np.s_[:18, 18:])
    means = values.iloc[::3].reset_index(drop=True)
    for ours, expected in (
        (ld.group_test(rows), ld.group_test(means)),
        (ld.group_test(first, second), ld.group_test(means[:6], means[6:])),
    ):
        assert_allclose(ours[["value", "pvalue"]], expected[["value", "pvalue"]])
        assert ours.attrs["n_subjects"] == expected.attrs["n_subjects"]


@pytest.fixture
def cohort(rng):
    """24 people's regions, which all respond to stimuli that the events do not list."""
    during = (2 * np.arange(300) - 25) % 40 < 20
    unlisted = 0.5 * smooth(rng, 300, pole=0.5) * during
    return [
        ld.region_signals((x + unlisted).T, t_r=2)
        for x in smooth(rng, 24, 8, 300, pole=0.4)
    ]


def _against_rest(signals, others):
    events = EVENTS.assign(trial_type="task")
    return ld.task_glm(ld.correlation, signals, events, "task", others=others)


def _during(signals, others):
    return ld.correlation(
        signals, confounds=ld.task_regressors(signals, EVENTS, others=others)
    )


@pytest.mark.parametrize("analyse", [_against_rest, _during])
def test_other_people_show_the_responses_that_the_events_do_not_list(analyse, cohort):
    def rate(others):
        group = ld.group_test([analyse(one, others) for one in cohort])
        return np.mean(group.to_dataframe()["pvalue"] <= 0.05), group

    assert rate(())[0] > 0.9
    found, group = rate(cohort)  # each person is left out of their own others
    assert found <= 0.15 and group.to_dataframe()["pvalue"].notna().all()
    with pytest.warns(ld.EvokedResponseWarning, match="others="):
        assert np.isnan(rate(None)[1].get_pvalues()).all()


def test_others_are_matched_by_region_and_by_time(cohort):
    expected = _against_rest(cohort[0], cohort[1:]).get_data()
    turned = {i: x[:, ::-1] if i % 2 else x for i, x in enumerate(cohort)}
    assert_allclose(_against_rest(cohort[0], turned).get_data(), expected, atol=1e-9)
    for others, error, words in (
        (cohort[1:5], ValueError, "holds 4 other people"),
        ([x[:200] for x in cohort[1:]], ValueError, "same timing"),
        ([[x, x] for x in cohort[1:]], ValueError, "the same runs"),
        (cohort[1], TypeError, "list or dict"),
    ):
        with pytest.raises(error, match=words):
            _against_rest(cohort[0], others)
