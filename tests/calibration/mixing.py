"""One head made of different people: their signals at random dipoles of a lead field.

The sources are independent, so every link between the sensors is false.
"""

import warnings
from functools import cache, lru_cache

import mne
import numpy as np
from mne_connectivity import phase_slope_index, spectral_connectivity_epochs

import mne_lindep as ld
from tests import recordings

SFREQ, N_TIMES, N_DRAWS = 125, 3750, 500
BANDS = {
    "delta": (1, 4),
    "theta": (4, 8),
    "alpha": (8, 13),
    "beta": (13, 30),
    "gamma": (30, 45),
}
HEADS = [
    "EEG",
    "MEG",
    "epochs",
    "unequal noise",
    "shared bursts",
    "average reference",
    "beamformer",
]


@cache
def lead_field(kind):
    """Return shape (n_sensors, n_dipoles, 3), and the forward solution."""
    forward = mne.pick_types_forward(
        recordings.forward(), meg=kind == "MEG" and "mag", eeg=kind != "MEG"
    )
    gain = forward["sol"]["data"].astype(float)
    return gain.reshape(len(gain), -1, 3), forward


def people(rng, n=10):
    """Return a stretch of one channel from each of n people."""
    subjects, starts = recordings.eegmat(SFREQ), rng.integers(7500 - N_TIMES, size=n)
    chosen = rng.permutation(len(subjects))[:n]
    x = np.array(
        [
            rng.choice(subjects[i])[t : t + N_TIMES]
            for i, t in zip(chosen, starts, strict=True)
        ]
    )
    return x / x.std(axis=1, keepdims=True)


def project(rng, sources, kind="EEG"):
    gain = lead_field(kind)[0]
    dipoles = rng.choice(gain.shape[1], len(sources), replace=False)
    patterns = np.einsum(
        "sdk,dk->sd", gain[:, dipoles], rng.standard_normal((len(sources), 3))
    )
    data = patterns / np.linalg.norm(patterns, axis=0) @ sources
    return data / data.std()


def through_a_beamformer(data, rng):
    forward = lead_field("EEG")[1]
    info = mne.create_info(forward.ch_names, SFREQ, "eeg")
    raw = mne.io.RawArray(1e-5 * data, info).set_eeg_reference(projection=True)
    filters = mne.beamformer.make_lcmv(
        raw.info,
        forward,
        mne.compute_raw_covariance(raw),
        pick_ori="vector",
        weight_norm="unit-noise-gain-invariant",
    )
    places, vertices = forward["source_rr"], forward["src"][0]["vertno"]
    centres = rng.choice(places, 6, replace=False)
    nearest = np.linalg.norm(places[:, None] - centres, axis=2).argmin(axis=1)
    return ld.label_signals(
        raw, {f"area{i}": vertices[nearest == i] for i in range(6)}, inverse=filters
    )


def head(rng, name, n_sensors=6):
    sources = people(rng)
    if name == "shared bursts":
        loud = rng.random(N_TIMES // 50) < 0.1
        sources *= np.convolve(1 + 4.0 * loud.repeat(50), np.hanning(21) / 10, "same")
    data = project(rng, sources, "MEG" if name == "MEG" else "EEG")
    noise = rng.uniform(0.05, 1, (len(data), 1)) if name == "unequal noise" else 0.1
    data += noise * rng.standard_normal(data.shape)
    if name == "beamformer":
        return through_a_beamformer(data, rng)
    if name == "average reference":
        data -= data.mean(axis=0)
    data = rng.choice(data, n_sensors, replace=False)
    return data.reshape(n_sensors, -1, 250).swapaxes(0, 1) if name == "epochs" else data


def _quiet(measure, data, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ld.LindepWarning)
        return measure(data, sfreq=SFREQ, n_jobs=1, verbose=False, **options)


def lagged(data, **options):
    return _quiet(ld.lagged_mutual_information, data, **{"bands": BANDS} | options)


def direction(data, **options):
    return _quiet(ld.net_granger_causality, data, time_reversed=True, **options)


MEASURES = {
    "Lagged information": lagged,
    "Direction": direction,
    "Direction in bands": lambda data: direction(data, bands=BANDS),
    "Granger causality": lambda data: _quiet(ld.granger_causality, data),
}


@lru_cache(1)
def _heads(name, n_draws):
    rng = np.random.default_rng(0)
    return [head(rng, name) for _ in range(n_draws)]


def null_pvalues(name, measure, n_draws):
    """Return shape (n_draws, n_edges, n_bands or 1)."""
    found = []
    for data in _heads(name, n_draws):
        result = MEASURES[measure](data)
        pvalues = result.to_dataframe().pvalue.to_numpy()
        found.append(pvalues.reshape(-1, len(result.attrs.get("band_names", [0]))))
    return np.array(found)


def draws_for(name, measure):
    """Return fewer draws where the answer is plain, or a draw takes seconds."""
    if measure == "Granger causality":
        return 30
    return 60 if (name, measure) == ("beamformer", "Direction in bands") else N_DRAWS


def hidden_link(rng, gain=0.5):
    """Return two sensors: x drives y after 16 to 32 ms, in as much mixed noise."""
    x, y, *others = people(rng)
    signals = np.array([x, y + gain * np.roll(x, rng.integers(2, 5))])
    noise = rng.choice(project(rng, np.array(others)), 2, replace=False)
    return signals / signals.std() + noise / noise.std()


def direction_rates(n_draws):
    """Return how often the right direction is found, and the wrong one."""
    rng = np.random.default_rng(0)
    pvalues = np.array(
        [direction(hidden_link(rng)).get_pvalues() for _ in range(n_draws)]
    )
    return np.mean(pvalues[:, [0, 1], [1, 0]] <= 0.05, axis=0)


def _against_shuffles(epochs, method, band, rng, n=99):
    """Return a z-score of mne-connectivity's measure against shuffled epochs."""
    shuffled = [epochs[rng.permutation(len(epochs)), 1] for _ in range(n)]
    data = np.stack([epochs[:, 0], epochs[:, 1], *shuffled], axis=1)
    indices = ([0] * (n + 1), list(range(1, n + 2)))
    options = {
        "sfreq": SFREQ,
        "fmin": band[0],
        "fmax": band[1],
        "mode": "fourier",
        "verbose": "error",
    }
    if method == "psi":
        values = phase_slope_index(data, indices=indices, **options).get_data()
    else:
        if method == "mim":
            indices = tuple([[i] for i in side] for side in indices)
        values = spectral_connectivity_epochs(
            data, method=method, indices=indices, faverage=True, **options
        ).get_data()
    return (values[0, 0] - values[1:].mean()) / values[1:].std()


def power_at_equal_size(n_draws, gain, band=(8, 30)):
    """Return each method's share of links found, where it raises 5 % false alarms."""
    rng, scores = np.random.default_rng(0), np.empty((2, n_draws, 6))
    for i, k in np.ndindex(2, n_draws):
        data = hidden_link(rng, gain * i)
        epochs, bands = data.reshape(2, -1, SFREQ).swapaxes(0, 1), {"band": band}
        scores[i, k] = [
            -lagged(data, bands=bands).get_pvalues()[0, 1, 0],
            *(
                _against_shuffles(epochs, method, band, rng, 39)
                for method in ("wpli", "mim")
            ),
            -direction(data).get_pvalues()[0, 1],
            -direction(data, bands=bands).get_pvalues()[0, 1, 0],
            _against_shuffles(epochs, "psi", band, rng, 39),
        ]
    return np.mean(scores[1] > np.quantile(scores[0], 0.95, axis=0), axis=0)
