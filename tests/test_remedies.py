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

import mne_lindep as ld
from tests.simulations import BANDS, linked, smooth

cor, gc = ld.correlation, ld.granger_causality
_rng = np.random.default_rng(0)
X, NOISE = linked(_rng), smooth(_rng, 6, 6000, pole=0.5)
EPOCHS = smooth(_rng, 40, 4, 100, pole=0.5)
PEOPLE = [cor(x) for x in smooth(_rng, 24, 4, 100)]
TABLE = pd.DataFrame({"group": ["a", "b"] * 12, "age": _rng.uniform(20, 60, 24)})
CONFOUNDS = smooth(_rng, 3, 300, pole=0.3).T
FILTER = {"t_r": 2, "low_pass": 0.08, "high_pass": 0.01, "standardize": None}
SLOW = clean(smooth(_rng, 6, 300).T, **FILTER)


def raw(data):
    return mne.io.RawArray(data.copy(), mne.create_info(len(data), 200, "eeg"))


def changed(data, index, value):
    data = data.copy()
    data[index] = value
    return data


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


PHASE = 2 * np.pi * np.cumsum(50 + np.cumsum(X[3])[np.arange(6000) // 2] / 300) / 200
HUM, COMMON = NOISE + 100 * np.sin(PHASE + np.c_[:6]), NOISE[1:] + 5 * NOISE[0]
POSITIVE = pd.DataFrame(abs(X[:, :12].T))
MIXED = (np.eye(6) + 0.3) @ NOISE
ODD_UNITS = xr.DataArray(
    X, {"time": ("time", np.arange(4000), {"units": "x"})}, ("node", "time")
)
REFERENCED = NOISE - NOISE.mean(axis=0)
KEPT = np.flatnonzero(np.arange(300) % 25 > 2)
shuffled = partial(cor, X, test="permutation", random_state=0)
lagged = partial(ld.lagged_mutual_information, bands=BANDS)
in_band = partial(
    ld.compare,
    ld.spectral_connectivity,
    EPOCHS[:20],
    EPOCHS[20:],
    sfreq=100,
    bands=BANDS,
)

# A part of the message, the call that provokes it, and the calls that follow its
# advice.
CASES = {
    "pass it in confounds": (
        lambda: cor(COMMON),
        lambda: cor(COMMON, confounds=NOISE[0]),
        lambda: cor(COMMON - COMMON.mean(axis=0)),
    ),
    "Low-pass filter the recording at 35": (
        lambda: gc(HUM, sfreq=200),
        lambda: gc(mne.filter.filter_data(HUM, 200, None, 35), sfreq=200),
    ),
    "use lagged_mutual_information": (
        lambda: cor(raw(MIXED)),
        lambda: ld.lagged_mutual_information(raw(MIXED)),
        lambda: ld.spectral_connectivity(raw(MIXED), method="wpli", bands=BANDS),
        lambda: ld.net_granger_causality(raw(MIXED)),
    ),
    "Drop one of each pair": (
        lambda: cor(NOISE[[0, 0, 1]]),
        lambda: cor(NOISE[[0, 0, 1]], picks=[1, 2]),
    ),
    "or pass sfreq": (lambda: cor(ODD_UNITS), lambda: cor(ODD_UNITS, sfreq=100)),
    "Lower decim": (lambda: gc(X, decim=2), lambda: gc(X), lambda: gc(X, decim=1)),
    "Pass broadband data": (
        lambda: gc(raw(NOISE).filter(8, 13).get_data(), sfreq=200),
        lambda: ld.spectral_granger_causality(NOISE, sfreq=200, bands=BANDS),
    ),
    "or mode='fourier'": (
        lambda: in_band(mode="multitaper", mt_bandwidth=10),
        lambda: in_band(mode="fourier"),
        lambda: in_band(mode="multitaper", mt_bandwidth=5),
    ),
    "Use windows of 0.6 s or more": (
        lambda: ld.spectral_connectivity(EPOCHS, sfreq=100, bands=BANDS, window=0.3),
        lambda: ld.spectral_connectivity(EPOCHS, sfreq=100, bands=BANDS, window=0.6),
    ),
    "Filter both alike": (
        lambda: ld.compare(lagged, raw(NOISE).filter(1, 40), raw(NOISE).filter(1, 20)),
        lambda: ld.compare(lagged, raw(NOISE).filter(1, 40), raw(NOISE).filter(1, 40)),
        lambda: ld.compare(lagged, raw(NOISE).filter(1, 40), raw(NOISE).filter(2, 45)),
    ),
    "0 * values, paired=True": (
        lambda: ld.group_test(POSITIVE),
        lambda: ld.group_test(POSITIVE, 0 * POSITIVE, paired=True),
    ),
    "removed=0 says": (
        lambda: cor(slow()),
        lambda: cor(slow(removed=0)),
        lambda: cor(slow(removed=6)),
        lambda: cor(slow(), confounds=clean(CONFOUNDS, **FILTER)),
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
    "unit='row' for sites": (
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
    "Crop all to one length": (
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
