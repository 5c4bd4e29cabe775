"""Each case provokes a warning or an error, and then does what its message says.

The remedy must silence it. Remedies that change a rate are also measured where their
feature is tested.
"""

import warnings
from functools import partial

import mne
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from nilearn.signal import clean
from scipy import signal

import mne_lindep as ld
from tests.simulations import BANDS, linked, smooth

cor, gc = ld.correlation, ld.granger_causality
_rng = np.random.default_rng(0)
X, NOISE = linked(_rng), smooth(_rng, 6, 6000, pole=0.5)
EPOCHS = smooth(_rng, 40, 4, 100, pole=0.5)
T = np.arange(6000) / 200
PEOPLE = [cor(x) for x in smooth(_rng, 24, 4, 100)]
TABLE = pd.DataFrame({"group": ["a", "b"] * 12, "age": _rng.uniform(20, 60, 24)})
WAVE = np.sin(np.linspace(0, 9, 100)) * 2
CONFOUNDS = smooth(_rng, 3, 300, pole=0.3).T
FILTER = {"t_r": 2, "low_pass": 0.08, "high_pass": 0.01, "standardize": None}
SLOW = clean(smooth(_rng, 6, 300).T, **FILTER)


def raw(data):
    return mne.io.RawArray(data.copy(), mne.create_info(len(data), 200, "eeg"))


def changed(data, index, value):
    data = data.copy()
    data[index] = value
    return data


def low_passed():
    return signal.sosfiltfilt(signal.butter(12, 0.08, output="sos"), NOISE)


def glm(table=TABLE, contrast="group", **options):
    return ld.group_glm(PEOPLE, table, contrast, n_resamples=9, **options)


def slow(**options):
    return ld.region_signals(SLOW, t_r=2, **options)


def by_lengths(n_first):
    data = smooth(np.random.default_rng(0), 16, 4, 400)
    results = [
        gc(x[:, : n_first if i < 8 else 400], order=1) for i, x in enumerate(data)
    ]
    return ld.group_test(results[:8], results[8:])


WALK = NOISE + np.cumsum(_rng.standard_normal(NOISE.shape), axis=1)
HUM, COMMON = NOISE + np.sin(2 * np.pi * 50 * T), NOISE[1:] + 5 * NOISE[0]
MIXED = (np.eye(6) + 0.3) @ NOISE
SPIKE, PADDED = changed(NOISE, (0, 900), 900), changed(NOISE, np.s_[:, -400:], 0)
RUNS = list(EPOCHS[:12] * np.logspace(0, 3, 12)[:, None, None])
ODD_UNITS = xr.DataArray(
    X, {"time": ("time", np.arange(4000), {"units": "x"})}, ("node", "time")
)
REFERENCED = NOISE - NOISE.mean(axis=0)
KEPT = np.flatnonzero(np.arange(300) % 25 > 2)
shuffled = partial(cor, X, test="permutation", random_state=0)
in_band = partial(ld.spectral_connectivity, EPOCHS, method="wpli", sfreq=100)

# A part of the message, the call that provokes it, and the calls that follow its
# advice.
CASES = {
    "Detrend or high-pass": (lambda: cor(WALK), lambda: cor(raw(WALK).filter(1, None))),
    "subtract_evoked=True": (
        lambda: cor(EPOCHS + WAVE),
        lambda: cor(EPOCHS + WAVE, subtract_evoked=True),
    ),
    "pass it in confounds": (
        lambda: cor(COMMON),
        lambda: cor(COMMON, confounds=NOISE[0]),
        lambda: cor(COMMON - COMMON.mean(axis=0)),
    ),
    "raw.notch_filter(50)": (
        lambda: gc(raw(HUM)),
        lambda: gc(raw(HUM).notch_filter(50)),
    ),
    "use lagged_mutual_information": (
        lambda: cor(raw(MIXED)),
        lambda: ld.lagged_mutual_information(raw(MIXED)),
        lambda: ld.spectral_connectivity(raw(MIXED), method="wpli", bands=BANDS),
        lambda: ld.net_granger_causality(raw(MIXED), time_reversed=True),
    ),
    "annotate or censor it": (
        lambda: cor(SPIKE),
        lambda: cor(changed(SPIKE, np.s_[:, 900], np.nan)),
    ),
    "Crop the padding": (
        lambda: cor(raw(PADDED)),
        lambda: cor(raw(PADDED).crop(0, 27.9)),
    ),
    "Drop one of each pair": (
        lambda: cor(NOISE[[0, 0, 1]]),
        lambda: cor(NOISE[[0, 0, 1]], picks=[1, 2]),
    ),
    "Pass as_runs=True": (
        lambda: cor(RUNS),
        lambda: cor(RUNS, as_runs=True),
        lambda: cor(RUNS, as_runs=False),
    ),
    "or pass sfreq": (lambda: cor(ODD_UNITS), lambda: cor(ODD_UNITS, sfreq=100)),
    "leave both order and decim": (
        lambda: gc(low_passed(), order=5),
        lambda: gc(low_passed()),
    ),
    "Low-pass filter first": (
        lambda: gc(NOISE, decim=4),
        lambda: gc(low_passed(), decim=7),
        lambda: gc(NOISE, decim=1),
    ),
    "Pass broadband data": (
        lambda: gc(raw(NOISE).filter(8, 13)),
        lambda: ld.spectral_granger_causality(raw(NOISE), bands={"alpha": (8, 13)}),
    ),
    "Leave engine out": (
        lambda: gc(X[:, :200], engine="products"),
        lambda: gc(X[:, :200]),
    ),
    "or mode='fourier'": (
        lambda: in_band(bands={"b": (13, 19)}, mode="multitaper", mt_bandwidth=10),
        lambda: in_band(bands={"b": (13, 19)}, mode="fourier"),
    ),
    "removed=0 says": (
        lambda: cor(slow()),
        lambda: cor(slow(removed=0)),
        lambda: cor(slow(removed=6)),
    ),
    "with nilearn.signal.clean": (
        lambda: cor(slow(removed=0), confounds=CONFOUNDS),
        lambda: cor(slow(removed=0), confounds=clean(CONFOUNDS, **FILTER)),
    ),
    "sample_mask=kept": (
        lambda: cor(ld.region_signals(SLOW[KEPT], removed=0)),
        lambda: cor(ld.region_signals(SLOW[KEPT], removed=0, sample_mask=KEPT)),
    ),
    "or more shifts or resamples": (
        lambda: shuffled(n_resamples=9).significant(),
        lambda: shuffled(n_resamples=119).significant(),
        lambda: shuffled(n_resamples=39).significant(0.05, "max"),
    ),
    "let conditional='auto' choose": (
        lambda: cor(REFERENCED, conditional=True),
        lambda: cor(REFERENCED, conditional=True, picks=range(5)),
        lambda: cor(REFERENCED, conditional="auto"),
    ),
    "or transpose": (lambda: cor(X.T), lambda: cor(ld.region_signals(X.T))),
    "censor the sample by": (
        lambda: cor(changed(X, (0, 9), np.nan)),
        lambda: cor(changed(X, np.s_[:, 9], np.nan)),
        lambda: cor(changed(X, (0, 9), np.nan), picks=[1, 2]),
    ),
    "Pass sfreq": (lambda: cor(X, tmax=9), lambda: cor(X, tmax=9, sfreq=100)),
    "astype(bool)": (
        lambda: ld.region_signals(X.T, sample_mask=np.arange(4000) % 2),
        lambda: ld.region_signals(X.T, sample_mask=(np.arange(4000) % 2).astype(bool)),
    ),
    "or use test='permutation'": (
        lambda: cor(EPOCHS, test="shift", n_shifts=60),
        lambda: cor(EPOCHS, test="permutation", n_resamples=19),
    ),
    "drop it and pass sfreq": (
        lambda: cor(pd.DataFrame(X.T, np.cumsum(abs(X[0])))),
        lambda: cor(pd.DataFrame(X.T), sfreq=100),
    ),
    "ci='analytic'": (
        lambda: cor(X).get_confidence_interval(),
        lambda: cor(X, ci="analytic").get_confidence_interval(),
    ),
    "pass paired=True": (
        lambda: ld.group_test(
            *(dict(zip("abcdef", PEOPLE[k:], strict=False)) for k in (0, 6))
        ),
        lambda: ld.group_test(
            *(dict(zip("abcdef", PEOPLE[k:], strict=False)) for k in (0, 6)),
            paired=True,
        ),
    ),
    "unit='row' confirms": (
        lambda: glm(blocks=np.arange(24) // 6),
        lambda: glm(blocks=np.arange(24) // 6, unit="row"),
        lambda: glm(blocks=np.arange(24) // 6, unit="block"),
    ),
    "pd.Categorical": (
        lambda: glm(TABLE.assign(site=np.arange(24) // 8)),
        lambda: glm(TABLE.assign(site=pd.Categorical(np.arange(24) // 8))),
    ),
    "I(age**2)": (
        lambda: glm(formula="group + age**2"),
        lambda: glm(formula="group + I(age**2)"),
    ),
    "pass a formula such as": (
        lambda: glm(contrast="group:age"),
        lambda: glm(contrast="group:age", formula="group * age"),
    ),
    "np.log1p": (
        lambda: glm(TABLE.assign(n=range(24)), formula="group + np.log(n)"),
        lambda: glm(TABLE.assign(n=range(24)), formula="group + np.log1p(n)"),
    ),
    "Use correction='fdr', or crop": (
        lambda: by_lengths(100).significant(0.05, "max"),
        lambda: by_lengths(100).significant(0.05, "fdr"),
        lambda: by_lengths(400).significant(0.05, "max"),
    ),
}


def messages(call):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", ld.LindepWarning)
        try:
            call()
        except (ValueError, TypeError) as error:
            return [str(error)]
    return [str(one.message) for one in caught]


@pytest.mark.parametrize("advice", CASES)
def test_the_remedy_works(advice):
    provoke, *remedies = CASES[advice]
    assert advice in "".join(messages(provoke))
    for remedy in remedies:
        assert messages(remedy) == []
