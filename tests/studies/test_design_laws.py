"""The laws of a design table, for people, trials and events alike."""

import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import mne_lindep as ld
from tests.calibration.task import made_up_events
from tests.simulations import smooth

N = 48
_rng = np.random.default_rng(0)
TABLE = pd.DataFrame(
    {
        "group": ["a", "b"] * (N // 2),
        "age": _rng.uniform(20, 80, N),
        "site": np.repeat([1, 2, 3], N // 3),
    }
)
NUMBERS = pd.DataFrame(_rng.standard_normal((N, 3)) + TABLE[["age"]].to_numpy() / 40)
TRIALS = smooth(_rng, N, 3, 60, pole=0.3)
SIGNALS = ld.region_signals(smooth(_rng, 3, 1000).T, t_r=2)
EVENTS = made_up_events(_rng, 2000, "blocks")[:N]


def people(table, contrast, **options):
    return ld.group_glm(NUMBERS, table, contrast, n_resamples=1, **options)


def trials(table, contrast, **options):
    result = ld.trial_glm(ld.correlation, TRIALS, contrast, design=table, **options)
    return _table(result)


def task(table, contrast, **options):
    """The numeric columns are modulators, and the groups are the trial types."""
    events = EVENTS.assign(trial_type=table["group"]).join(table.drop(columns="group"))
    return _table(ld.task_glm(ld.correlation, SIGNALS, events, contrast, **options))


def _table(result):
    table = result.to_dataframe()
    table.attrs["covariates"] = result.attrs["within_covariates"]
    return table


every_model = pytest.mark.parametrize("fit", [people, trials, task])
over_rows = pytest.mark.parametrize("fit", [people, trials])


def assert_same(first, second):
    assert_allclose(first[["value", "pvalue"]], second[["value", "pvalue"]], 1e-4)


@pytest.mark.extended
@every_model
@given(name=st.sampled_from(["1", "0", "Intercept", "C", "np", "class", "a b", "x.y"]))
def test_a_covariates_name_changes_nothing(fit, name):
    table = TABLE[["group", "age"]]
    renamed = table.rename(columns={"age": name})
    assert_same(fit(renamed, name), fit(table, "age"))
    terms = "a + b" if fit is task else "group"
    assert_same(
        fit(renamed, "a - b", formula=f"{terms} + `{name}`"),
        fit(table, "a - b", formula=f"{terms} + age"),
    )


@every_model
def test_a_dot_is_all_columns(fit):
    table = TABLE[["group", "age"]]
    dotted = fit(table, "age", formula="age + .")
    assert_same(dotted, fit(table, "age"))
    assert "." not in "".join(dotted.attrs["covariates"])


@every_model
def test_a_power_is_not_reported_as_a_square(fit):
    with pytest.raises(ValueError, match=r"I\(age\*\*2\)"):
        fit(TABLE, "age", formula="age + age**2")


@over_rows
@pytest.mark.parametrize("centred", ["I(age - age.mean())", "center(age)"])
@pytest.mark.parametrize("contrast", ["group:age", "age"])
def test_centring_changes_no_slope(fit, centred, contrast):
    expected = fit(TABLE, contrast, formula="group * age")
    assert_same(fit(TABLE, contrast, formula=f"group * {centred}"), expected)


@over_rows
def test_terms_without_a_slope_are_tested_as_they_are(fit):
    table = TABLE.assign(age=TABLE["age"].round())
    table.loc[0, "age"] = 65
    for term, column in {
        "I(age > 65)": table["age"] > 65,
        "I((age - age.mean()) / age.std())": table["age"] / table["age"].std(),
    }.items():
        expected = fit(pd.DataFrame({"x": column}), "x")
        assert_same(fit(table, "age", formula=term), expected)
    spline = "bs(age, df=4)"
    assert_same(*(fit(table, one, formula=spline) for one in ("age", spline)))


@over_rows
@pytest.mark.parametrize("contrast", ["site", "C(site)"])
def test_declared_levels(fit, contrast):
    expected = fit(TABLE.astype({"site": "category"}), "site")
    found = fit(TABLE, contrast, formula="group + age + C(site)")
    assert_allclose(found["pvalue"], expected["pvalue"], 1e-6)


@every_model
@pytest.mark.parametrize(
    "formula, message",
    [
        ("np.log(age * 0)", "no finite value"),
        ("poly(age, 100000)", "more columns"),
        ("(age + site)**40", "more columns"),
        ("*".join(f"I(age + {i})" for i in range(30)), "more columns"),
    ],
)
def test_bad_formulas(fit, formula, message):
    with pytest.raises(ValueError, match=message):
        fit(TABLE, "age", formula=formula)


@every_model
@given(n=st.integers(1, N - 3), code=st.sampled_from([-9999, 999]))
def test_codes_for_missing_values_are_found_at_any_share(fit, n, code):
    table = TABLE[["group"]].assign(age=TABLE["age"].mask(TABLE.index < n, code))
    with pytest.raises(ValueError, match="code for a missing value"):
        fit(table, "age")


@over_rows
@pytest.mark.parametrize("name", ["site", "SITE_ID", "wave"])
def test_a_few_whole_numbers_are_refused(fit, name):
    table = TABLE.rename(columns={"site": name})
    with pytest.raises(ValueError, match="codes or amounts"):
        fit(table, "group")
    slope = fit(table.rename(columns={name: "x"}).astype({"x": float}), "group")
    assert_same(fit(table, "group", formula=f"group + age + I({name})"), slope)


@over_rows
def test_a_lone_level_is_not_counted(fit):
    table = TABLE.assign(site=["north"] * 24 + ["south"] * 23 + ["west"])
    with pytest.warns(ld.InputWarning, match="in only one row"):
        found = fit(table, "group")
    assert found["n_subjects"].max() == (N - 1 if fit is people else 1)


@pytest.mark.parametrize("form", ["keys", "index", "column", "one level"])
@pytest.mark.parametrize("name", ["patient", "subject", "who"])
def test_repeated_labels_are_one_person(form, name):
    rows = np.arange(N)
    table = pd.DataFrame(
        {
            name: [f"p{i}" for i in rows // 4],
            "run": rows % 4,
            "group": np.where(rows < 24, "a", "b"),
        }
    )
    indexed, values = table.set_index([name, "run"]), list(NUMBERS.to_numpy())
    results, design = {
        "keys": (dict(zip(indexed.index, values, strict=True)), indexed),
        "index": (values, indexed),
        "column": (dict(zip(indexed.index, values, strict=True)), table),
        "one level": (values, indexed.droplevel("run")),
    }[form]
    found = ld.group_glm(results, design, "group", formula="group")
    assert (found["n_subjects"] == 12).all()
    assert "assumed to be one person's" in found.attrs["assumptions"][0]


def test_an_unused_column_of_people_is_refused():
    table = pd.DataFrame({"who": np.arange(N) // 4, "group": np.repeat(["a", "b"], 24)})
    with pytest.raises(ValueError, match="blocks='who'"):
        people(table, "group", formula="group")
    assert people(table, "group", blocks="who")["n_subjects"].max() == 12
    assert people(table, "group", formula="group", unit="row")["n_subjects"].max() == N


@pytest.mark.parametrize("name", ["site", "dataset", "label_of_room"])
def test_what_blocks_were_taken_for_is_said(name, rng):
    table = TABLE[["group"]].assign(**{name: np.arange(N) // 8})
    results = [ld.correlation(x) for x in smooth(rng, N, 3, 80)]
    kind = "sites" if name == "site" else "people"
    effect = ld.group_glm(results, table, "group", blocks=name)
    assert f"assumed to be {kind}" in effect.describe()
    with_ids = table.assign(participant_id=range(N))
    effect = ld.group_glm(results, with_ids, "group", blocks=name)
    assert effect.attrs["n_subjects"] == [N]


def test_only_discordant_twins_count(rng):
    group = ["a", "b"] * 7 + ["a"] * 12 + ["b"] * 22
    family = np.r_[np.arange(30) // 2, 15 + np.arange(18)]
    table = pd.DataFrame({"group": group, "age": TABLE["age"], "family": family})
    results = [ld.correlation(x) for x in smooth(rng, N, 3, 80)]
    for unit, n in (("block", 7), ("row", 14)):
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            effect = ld.group_glm(results, table, "group", blocks="family", unit=unit)
        assert f"in {n} subjects" in effect.describe()
        assert (effect.to_dataframe()["n_subjects"] == n).all()
