"""With ``clean=False``, the values and p-values of a release stay as they were.

``fixtures/numbers_<version>.npz`` holds a release's output for each call below, and
``python -m tests.test_released_numbers`` writes such a file. None is ever edited: a
correction is named in `_correction`, and on the manual's page on upgrading.
"""

import re
import warnings
from functools import cache, partial
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import signal

import mne_lindep as ld
from tests.simulations import BANDS, linked, smooth

FIXTURES = Path(__file__).parent / "fixtures"
GROUPS = {"a": [0], "b": [4, 1], "c": [2, 3]}


@cache
def data(name):
    rng = np.random.default_rng(0)
    x = linked(rng, 3000, 5, 0.1)
    x[2] += 0.5 * x[3]
    if name == "short":
        return x[:, :400]
    if name == "bursts":
        return x[:, :500] * np.exp(smooth(rng, 500, pole=0.95) / 6)
    if name == "filtered":
        return signal.sosfilt(signal.butter(6, [0.03, 0.7], "band", output="sos"), x)
    if name == "gaps":
        x[:, rng.choice(550, 15)] = np.nan
        return [x[:, :250], x[:, 250:550]]
    if name == "epochs":
        return x.reshape(5, 20, -1).swapaxes(0, 1)
    return x


PLAIN = {"clean": False}
MEASURES = {
    "correlation": ld.correlation,
    "mi": ld.mutual_information,
    "gc": ld.granger_causality,
    "single": partial(ld.granger_causality, estimator="single"),
    "band_gc": partial(ld.spectral_granger_causality, bands=BANDS),
    "all_gc": partial(ld.spectral_granger_causality, bands=BANDS, null="all"),
    "band_mi": partial(ld.spectral_mutual_information, bands=BANDS),
    "lagged": partial(ld.lagged_mutual_information, bands=BANDS),
    "net": partial(ld.net_granger_causality, time_reversed=True),
    "band_net": partial(ld.net_granger_causality, bands=BANDS, time_reversed=True),
}
MEASURES = {name: partial(measure, **PLAIN) for name, measure in MEASURES.items()}
NODES = {
    "pairs": {},
    "groups": {"groups": GROUPS},
    "given all": {"conditional": True},
    "given one": {"conditional": ["2"]},
}
RESAMPLES = {"n_resamples": 19, "random_state": 0}
OPTIONS = [
    *product(("mi", "gc"), ("short", "long"), [{"test": "lambda"}, {"test": "f"}]),
    ("gc", "short", {"test": "chi2"}),
    ("gc", "short", {"order": 3, "source_order": 5}),
    ("gc", "long", {"order": 4, "taper": "tukey"}),
    ("gc", "filtered", {"order": 12, "test_order": 6}),
    ("gc", "long", {"order": "burg"}),
    ("single", "long", {"test": "projection"}),
    ("all_gc", "short", {"test": "projection_gamma"}),
    ("band_mi", "long", {"test": "f"}),
    ("correlation", "bursts", {"alternative": "less"}),
    ("correlation", "bursts", {"copula": True}),
    *product(("correlation", "mi", "gc"), ("short", "long"), [{"ci": "analytic"}]),
    *product(("gc", "band_mi"), ["epochs"], [{"ci": "bootstrap", **RESAMPLES}]),
    *product(("mi", "gc"), ["long"], [{"test": "surrogate", **RESAMPLES}]),
    *product(("mi", "gc"), ["epochs"], [{"test": "permutation", **RESAMPLES}]),
    ("correlation", "short", {"test": "shift", "n_shifts": 19}),
    ("net", "long", RESAMPLES),
    *product(MEASURES, ["epochs"], [{"subtract_evoked": True}]),
    *product(("correlation", "gc", "band_gc"), ["epochs"], [{"window": 0.75}]),
]


def _measure(measure, name, **options):
    return MEASURES[measure](data(name), sfreq=100, **options)


def _with_confounds(measure, n_times):
    confounds = smooth(np.random.default_rng(1), 2, n_times).T
    return MEASURES[measure](data("long")[:, :n_times], sfreq=100, confounds=confounds)


def _compare(measure, n_first):
    a, b = np.split(data("epochs"), [n_first])
    return ld.compare(MEASURES[measure], a, b, sfreq=100, **RESAMPLES)


def _cohort(measure, design):
    subjects = [MEASURES[measure](x, sfreq=100) for x in data("epochs")[:12]]
    if design == "linear model":
        table = pd.DataFrame({"group": ["a", "b"] * 6, "age": np.arange(12) % 5})
        return ld.group_glm(subjects, table, "group", **RESAMPLES)
    if design == "one":
        return ld.group_test(subjects, **RESAMPLES)
    return ld.group_test(subjects[:6], subjects[6:], paired=design == "paired")


def _calls():
    names = ("short", "bursts", "gaps", "long", "filtered", "epochs")
    for measure, name, nodes in product(MEASURES, names, NODES):
        if "given" not in nodes or measure not in ("lagged", "net", "band_net"):
            call = partial(_measure, measure, name, **NODES[nodes])
            yield f"{measure}, {name}, {nodes}", call
    for measure, name, options in OPTIONS:
        label = ", ".join(f"{key}={value}" for key, value in options.items())
        yield f"{measure}, {name}, {label}", partial(_measure, measure, name, **options)
    for measure, n in product(MEASURES, (500, 3000)):
        yield f"{measure}, confounds, {n}", partial(_with_confounds, measure, n)
    for measure, n in product(("correlation", "gc", "band_mi", "lagged"), (8, 10)):
        yield f"{measure}, compare, {n}", partial(_compare, measure, n)
    designs = ("one", "two", "paired", "linear model")
    for measure, design in product(("correlation", "mi", "gc"), designs):
        yield f"{measure}, cohort, {design}", partial(_cohort, measure, design)


CALLS = dict(_calls())


# The calls whose values, or whose p-values, were wrong in 0.2.0.
OTHER_VALUES = "lagged, .*, groups"  # total less within-group terms, and clipped at 0
OTHER_PVALUES = (
    "band_mi, bursts, given all"  # a cell could lose all its degrees of freedom
)
# Since 0.5, the band test of short data has more lags, bands that gaps leave unresolved
# have no p-values, and information in bands counts an evoked response only once.
BAND_TESTS = (
    "band_gc, (short|bursts|gaps|confounds, 500)|band_mi, (gaps|.*subtract_evoked)"
)
# Version 0.4 replaced these tests.
NEW_TESTS = "compare|cohort, (two|linear)|(mi|gc), cohort, paired"


def _correction(name):
    """Return the share by which a later correction may have moved log p."""
    # The product engine's quadratic forms took HC2 for their burst factor, not HC3.
    quadratic = name.startswith(("single", "band_gc", "all_gc"))
    long = re.search("long|filtered|epochs|3000", name)
    return 0.01 if quadratic and long else 0


def numbers(name):
    """Return the values, the log p-values and any confidence limits of a call."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ld.LindepWarning)
        result = CALLS[name]()
    limits = result.get_confidence_interval() if "ci" in result.attrs else ()
    logs = np.log(result.get_pvalues() + 1e-300)
    return np.array([result.get_data("dense"), logs, *limits])


@pytest.mark.parametrize("name", CALLS)
def test_numbers_of_0_2_0_are_kept(name):
    with np.load(FIXTURES / "numbers_0.2.0.npz") as file:
        released = file[name]
    present = numbers(name)
    # Bartlett's sums are in float32, and so is the file.
    if re.search("(gc|mi|lagged), compare, 8", name):
        # Unequal sides had the mean of random permutations added to their difference.
        errors = CALLS[name]().to_xarray()["std_error"].fillna(0).values
        assert np.all(np.abs(present[0] - released[0]) <= 1.5 * errors)
    elif not re.search(OTHER_VALUES, name):
        assert_allclose(present[0], released[0], rtol=1e-5, atol=1e-6)
    if not re.search(f"{OTHER_PVALUES}|{BAND_TESTS}|{NEW_TESTS}", name):
        rtol = 1e-3 + _correction(name)
        assert_allclose(present[1:], released[1:], rtol=rtol, atol=1e-4)


@pytest.mark.parametrize(
    "name", [n for n in CALLS if re.search(f"{OTHER_VALUES}|{OTHER_PVALUES}", n)]
)
def test_numbers_that_0_3_0_corrected_are_kept(name):
    with np.load(FIXTURES / "numbers_0.3.0.npz") as file:
        assert_allclose(numbers(name), file[name], rtol=1e-3, atol=1e-5)


if __name__ == "__main__":
    found = {name: numbers(name).astype(np.float32) for name in CALLS}
    with (FIXTURES / f"numbers_{ld.__version__}.npz").open("xb") as file:
        np.savez_compressed(file, **found)
