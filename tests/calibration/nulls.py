"""Data in which every tested link is false, and the rates of finding them.

A null draws two independent sets of channels. The edges between the sets are tested,
so conditioning on the other channels conditions on real neighbours of both ends.
"""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import product

import numpy as np
from scipy import signal

import mne_lindep as ld
from tests import recordings

WIDTH = 3
# The edges of one draw are correlated, so 1000 of them would be far noisier than 1000
# independent ones.
N_EDGES = 2000
EEG_BANDS = {"delta": (1, 4), "alpha": (8, 13), "beta": (13, 30)}
FMRI_BANDS = {"slow": (0.01, 0.04), "fast": (0.04, 0.08)}
UNIT_BANDS = {"low": (0.02, 0.1), "high": (0.1, 0.22)}


@dataclass(frozen=True)
class Null:
    draw: Callable
    sfreq: float = 1.0
    bands: dict = field(default_factory=lambda: UNIT_BANDS)
    options: dict = field(default_factory=dict)
    # A band-passed table has no p-values until its confounds are declared.
    is_band_passed: bool = False


def filtered_ar(filter_type):
    return lambda rng: ld.datasets.simulate_filtered_ar(
        n_x=WIDTH, n_y=WIDTH, filter_type=filter_type, random_state=rng
    )


def two_people(load, epoch=None, width=WIDTH):
    def draw(rng):
        subjects = load()
        chosen = [subjects[i] for i in rng.choice(len(subjects), 2, replace=False)]
        n_times = min(x.shape[1] for x in chosen)
        data = np.vstack(
            [rng.choice(x[:, :n_times], width, replace=False) for x in chosen]
        )
        return (
            data if epoch is None else data.reshape(2 * width, -1, epoch).swapaxes(0, 1)
        )

    return draw


def two_stretches(load, n_times, width=WIDTH):
    """Few people give many pairs, if each one's stretch starts at a random time."""

    def draw(rng):
        subjects = load()
        chosen = [subjects[i] for i in rng.choice(len(subjects), 2, replace=False)]
        starts = [rng.integers(x.shape[1] - n_times + 1) for x in chosen]
        return np.vstack(
            [
                rng.choice(x[:, start : start + n_times], width, replace=False)
                for x, start in zip(chosen, starts, strict=True)
            ]
        )

    return draw


def flip_innovations(x, order, rng):
    """Keep a signal's spectrum and the times of its bursts, and nothing else."""
    x = x - x.mean()
    lags = np.lib.stride_tricks.sliding_window_view(x, order + 1)[:, ::-1]
    taps = np.r_[1, -np.linalg.lstsq(lags[:, 1:], lags[:, 0])[0]]
    innovations = np.r_[np.zeros(order), lags @ taps]
    return signal.lfilter([1], taps, innovations * rng.choice([-1, 1], len(x)))


def shared_bursts(load, order, n_times):
    def draw(rng):
        subjects = load()
        x = rng.choice(subjects[rng.integers(len(subjects))], 2 * WIDTH, replace=False)
        start = rng.integers(x.shape[1] - n_times + 1)
        x = x[:, start : start + n_times]
        x[WIDTH:] = [flip_innovations(one, order, rng) for one in x[WIDTH:]]
        return x[:, order:]

    return draw


def random_var(n_nodes, order, n_times):
    """Links run one way between the halves, so only the other way is null."""

    def draw(rng):
        half = n_nodes // 2
        model = ld.VARModel.random(
            n_nodes,
            order,
            residual_correlation=1.0,
            sources=range(half),
            targets=range(half, n_nodes),
            random_state=rng,
        )
        return model.simulate(n_times, random_state=rng)

    return draw


def independent_vars(n_nodes, order, n_times):
    def draw(rng):
        models = [
            ld.VARModel.random(
                n_nodes // 2, order, residual_correlation=0.5, random_state=rng
            )
            for _ in range(2)
        ]
        return np.vstack(
            [model.simulate(n_times, random_state=rng) for model in models]
        )

    return draw


def _eeg(sfreq, filtered=False, epoch=None):
    return Null(
        two_people(lambda: recordings.eegmat(sfreq, filtered), epoch), sfreq, EEG_BANDS
    )


NULLS = {
    "fir": Null(filtered_ar("fir")),
    "iir": Null(filtered_ar("iir")),
    "var": Null(independent_vars(6, 3, 1000)),
    "var_12x5x400": Null(independent_vars(12, 5, 400), options={"order": 5}),
    "var_one_way": Null(random_var(12, 5, 400), options={"order": 5}),
    "hcp": Null(two_people(recordings.hcp), recordings.HCP_RATE, FMRI_BANDS),
    "hcp_bandpassed": Null(
        two_people(recordings.hcp_bandpassed),
        recordings.HCP_RATE,
        FMRI_BANDS,
        is_band_passed=True,
    ),
    "cni": Null(
        two_people(recordings.cni), 0.4, {"all": (0.01, 0.1)}, is_band_passed=True
    ),
    "abide": Null(two_people(recordings.abide), 0.5, {"all": (0.01, 0.1)}),
    "eegmat_125": _eeg(125),
    "eegmat_epochs": _eeg(125, epoch=125),
    "eegmat_500": _eeg(500),
    "eegmat_filtered_250": _eeg(250, filtered=True),
    "eegmmidb": Null(two_stretches(recordings.eegmmidb, 9600), 160, EEG_BANDS),
    "eegmmidb_filtered": Null(
        two_stretches(lambda: recordings.eegmmidb(True), 9600), 160, EEG_BANDS
    ),
    "eeglab_bursts": Null(
        shared_bursts(lambda: [recordings.eeglab_raw().get_data("eeg")], 20, 7680),
        128,
        EEG_BANDS,
    ),
    "gw_bursts": Null(shared_bursts(recordings.gw, 5, 355), 0.5, FMRI_BANDS),
}


def heavy_tailed(rng):
    """Smooth, independent series from shocks without a variance."""
    return signal.lfilter([1], [1, -0.8], rng.standard_t(2, (2 * WIDTH, 1100)))[:, 100:]


def skewed(rng):
    return np.exp(filtered_ar("iir")(rng))


COPULA = {"heavy_tailed": Null(heavy_tailed), "log_normal": Null(skewed)} | {
    name: NULLS[name]
    for name in ("hcp", "cni", "eegmat_125", "eegmmidb", "eeglab_bursts", "gw_bursts")
}

MEASURES = {
    "correlation": ld.correlation,
    "mi": ld.mutual_information,
    "gc": ld.granger_causality,
    "band_gc": ld.spectral_granger_causality,
    "band_mi": ld.spectral_mutual_information,
}


def cases(measures):
    """Yield each null with each measure, pairwise and conditional."""
    for name, measure, conditional in product(NULLS, measures, (False, True)):
        # Its reverse links are null only for causality, given all nodes.
        if name != "var_one_way" or (conditional and measure.endswith("gc")):
            yield name, measure, conditional


def null_pvalues(name, measure, n_edges, seed=0, **options):
    """Return p-values of shape (n_draws, n_edges_per_draw, n_bands or 1)."""
    null = (NULLS | COPULA)[name] if isinstance(name, str) else name
    rng = np.random.default_rng(seed)
    if measure.endswith("gc"):
        options = null.options | options
    if measure.startswith("band"):
        options = {"bands": null.bands} | options
    run, found = (MEASURES | {"band_lagged": ld.lagged_mutual_information})[measure], []
    while sum(map(len, found)) < n_edges:
        data = null.draw(rng)
        half = data.shape[-2] // 2
        first, second = np.indices((half, half)).reshape(2, -1) + np.array(
            [[0], [half]]
        )
        if measure.endswith("gc") and name != "var_one_way":
            first, second = np.r_[first, second], np.r_[second, first]
        if null.is_band_passed:
            data = ld.region_signals(data.T, t_r=1 / null.sfreq, removed=0)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ld.LindepWarning)
            try:
                result = run(
                    data,
                    sfreq=null.sfreq,
                    indices=(first, second),
                    n_jobs=1,
                    verbose=False,
                    **options,
                )
            except ValueError as error:
                if "unstable" not in str(error):
                    raise
                # A refusal is counted among the edges without a p-value.
                n_bands = len(options.get("bands", [0]))
                found.append(np.full((len(first), n_bands), np.nan))
                continue
        found.append(result.get_pvalues()[first, second].reshape(len(first), -1))
    return np.array(found)


def rate(pvalues, alpha=0.05):
    """Return the share of tested edges that are rejected, for each band."""
    return np.sum(pvalues <= alpha, axis=(0, 1)) / np.maximum(
        np.sum(~np.isnan(pvalues), axis=(0, 1)), 1
    )


TAILS = {
    "hcp": Null(two_people(recordings.hcp, width=45), recordings.HCP_RATE, FMRI_BANDS),
    "cni": Null(
        two_people(recordings.cni, width=45),
        0.4,
        {"all": (0.01, 0.1)},
        is_band_passed=True,
    ),
    "eegmat_125": Null(two_stretches(recordings.eegmat, 3750, 19), 125, EEG_BANDS),
    "eegmmidb": Null(two_stretches(recordings.eegmmidb, 4800, 19), 160, EEG_BANDS),
}


def whole_matrices(name, measure, n_draws):
    """Return the p-values of whole matrices, one row per draw."""
    null = TAILS[name]
    n_edges = null.draw(np.random.default_rng(0)).shape[0] ** 2 // 2
    n_edges //= 1 if measure.endswith("gc") else 2
    return null_pvalues(null, measure, n_draws * n_edges).reshape(n_draws, -1)
