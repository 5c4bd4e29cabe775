"""The rates and the power of `compare`, on real EEG."""

from functools import cache, partial

import mne
import numpy as np
from scipy import signal

import mne_lindep as ld
from tests import recordings

BANDS = {"theta": (4, 8), "alpha": (8, 13), "beta": (13, 30)}
MEASURES = {
    "Correlation": ld.correlation,
    "Information": ld.mutual_information,
    "GC": ld.granger_causality,
    "Conditional GC": partial(ld.granger_causality, conditional=True),
    "GC in bands": partial(ld.spectral_granger_causality, bands=BANDS),
    "Information in bands": partial(ld.spectral_mutual_information, bands=BANDS),
    "Lagged information": partial(ld.lagged_mutual_information, bands=BANDS),
    "Direction": partial(ld.net_granger_causality, time_reversed=True),
}
N_CHANNELS, WIDTH, SFREQ, N_DRAWS = 8, 6, 100, 60


def _cut(data):
    return data.reshape(len(data), -1, 2 * SFREQ).swapaxes(0, 1)


@cache
def _heads():
    """Return single heads, unfiltered and at 1-40 Hz, and their sampling rates."""
    heads = [(x, 160) for f in (False, True) for x in recordings.eegmmidb(f)]
    return heads + [(x, 125) for x in recordings.eegmat(125, True)[:6]]


@cache
def _eyes():
    """Return shape (2, n_people, 64, n_times): eyes open, and closed.

    The mains would link different people, and is lost at the lower rate.
    """
    runs = map(recordings.eegmmidb_raws, ("01", "02"))
    data = np.array([[raw.get_data() for raw in raws] for raws in runs])
    return mne.filter.resample(data, down=1.6, verbose="error")


def dealt(rng, n_a, n_b):
    """One head's epochs, dealt at random."""
    data, sfreq = _heads()[rng.integers(len(_heads()))]
    data = rng.choice(data, N_CHANNELS, replace=False)
    epochs = rng.permutation(data.reshape(N_CHANNELS, -1, 2 * sfreq).swapaxes(0, 1))
    return epochs[:n_a], epochs[n_a : n_a + n_b], sfreq, None


def other_heads(rng, n_open, n_closed):
    """Two people, eyes open against closed: no link, and other spectra."""
    people, half = rng.choice(3, 2, replace=False), WIDTH
    channels = [rng.choice(64, half, replace=False) for _ in people]
    sides = []
    for eyes, n in zip(_eyes(), (n_open, n_closed), strict=True):
        each = [_cut(eyes[i, own]) for i, own in zip(people, channels, strict=True)]
        sides.append(np.hstack([rng.permutation(one)[:n] for one in each]))
    first, second = np.indices((half, half)).reshape(2, -1)
    return *sides, SFREQ, (first, second + half)


def continuous(rng):
    """The same as two unbroken minutes."""
    people, half = rng.choice(3, 2, replace=False), WIDTH
    data, n = _eyes(), 56 * SFREQ
    sides = [
        data[:, i, rng.choice(64, half, replace=False), rng.integers(4 * SFREQ) :][
            ..., :n
        ]
        for i in people
    ]
    first, second = np.indices((half, half)).reshape(2, -1)
    return *np.hstack(sides), SFREQ, (first, second + half)


def planted(rng, gain):
    """Links from one person to another in both conditions, half as strong in b."""
    a, _, sfreq, _ = other_heads(rng, 30, 30)
    epochs = a / a.std(axis=(0, 2), keepdims=True)
    half, sos = (
        WIDTH,
        signal.butter(2, (13, 30), "band", fs=sfreq, output="sos"),
    )
    gains = np.repeat([gain, gain / 2], 15)[:, None, None]
    epochs[:, half:, 1:] += gains * signal.sosfilt(sos, epochs[:, :half])[..., :-1]
    return epochs[:15], epochs[15:], sfreq, (np.arange(half), np.arange(half) + half)


NULLS = {
    "Dealt, 15 + 15": partial(dealt, n_a=15, n_b=15),
    "Dealt, 8 + 22": partial(dealt, n_a=8, n_b=22),
    "Eyes, 30 + 30": partial(other_heads, n_open=30, n_closed=30),
    "Eyes, 8 + 22": partial(other_heads, n_open=8, n_closed=22),
    "Eyes, 22 + 8": partial(other_heads, n_open=22, n_closed=8),
    "Eyes, unbroken": continuous,
}


def pvalues(draw, measure, n_draws, **options):
    """Return the edges' p-values (n_draws, n_tests), and each draw's least by max."""
    rng, found, family = np.random.default_rng(0), [], []
    for _ in range(n_draws):
        a, b, sfreq, indices = draw(rng)
        with mne.use_log_level("error"):
            table = ld.compare(
                MEASURES[measure],
                a,
                b,
                sfreq=sfreq,
                indices=indices,
                random_state=rng,
                cluster_alpha=None,
                n_jobs=1,
                **options,
            ).to_dataframe("max")
        found.append(table["pvalue"])
        family.append(table["pvalue_corrected"].min())
    return np.array(found), np.array(family)


def _trials(rng):
    """Return one head's epochs in a random order, in which no time is special."""
    a, b, sfreq, _ = dealt(rng, 15, 15)
    return np.vstack([a, b]), sfreq


def in_windows(rng, measure, **options):
    epochs, sfreq = _trials(rng)
    return ld.compare(
        measure, *np.split(epochs, 2), sfreq=sfreq, window=1, step=1, **options
    )


def against_a_baseline(rng, measure, **options):
    epochs, sfreq = _trials(rng)
    # Epochs of two random seconds each give a new null in every draw.
    seconds = rng.permutation(np.vstack(np.split(epochs, 2, axis=2)))
    epochs = np.dstack(np.split(seconds, 2))
    return ld.compare(
        measure, epochs, sfreq=sfreq, baseline=(0, 1 - 1 / sfreq), **options
    )


def task_blocks(rng, measure, **options):
    """Cut a resting scan into made-up blocks of 10 to 20 volumes."""
    people = recordings.abide_usm()[0]
    data = rng.choice(people[rng.integers(len(people))], N_CHANNELS, replace=False).T
    task = (np.arange(len(data)) + rng.integers(40)) // rng.integers(10, 21) % 2 == 0
    sides = (ld.region_signals(data, t_r=2, sample_mask=m) for m in (task, ~task))
    return ld.compare(measure, *sides, **options)


def halves_of_a_scan(rng, measure, **options):
    """Compare two stretches of 400 volumes, of regions of two different people."""
    people = rng.choice(12, 2, replace=False)
    data = np.vstack(
        [rng.choice(recordings.hcp()[i], 4, replace=False) for i in people]
    )
    sides = signal.detrend(data[:, :400]), signal.detrend(data[:, 800:])
    edges = np.indices((4, 4)).reshape(2, -1) + np.array([[0], [4]])
    return ld.compare(measure, *sides, indices=tuple(edges), **options)


FORMS = {
    "In windows": in_windows,
    "Against a baseline": against_a_baseline,
    "fMRI, alternating blocks": task_blocks,
    "fMRI, two stretches of two people": halves_of_a_scan,
}


def form_rate(form, measure, n_draws):
    """Return how often a form of `compare` finds a difference where there is none."""
    rng, found = np.random.default_rng(0), []
    options = {
        "random_state": rng,
        "cluster_alpha": None,
        "n_jobs": 1,
        "verbose": False,
    }
    for _ in range(n_draws):
        table = FORMS[form](rng, MEASURES[measure], **options).to_dataframe(None)
        found += list(table.pvalue.dropna() <= 0.05)
    return np.mean(found)
