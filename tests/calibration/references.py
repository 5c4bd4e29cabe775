"""Eight contacts, each from another person's EEG, behind the usual references."""

from functools import partial

import numpy as np

import mne_lindep as ld
from tests import recordings

BAND = {"band": (8, 30)}
# Each gets nine independent signals, of which the last is the reference electrode's.
REFERENCES = {
    "Silent": lambda x: x[:8],
    "Common": lambda x: x[:8] - x[8],
    "Common, a third as large": lambda x: x[:8] - x[8] / 3,
    "Average": lambda x: x[:8] - x[:8].mean(axis=0),
    "Average, half of the contacts kept": lambda x: x[:4] - x[:8].mean(axis=0),
    "Bipolar chain": lambda x: np.diff(x[:8], axis=0),
    "Laplacian": lambda x: np.diff(x[:8], 2, axis=0),
    "Bipolar, no contact twice": lambda x: x[:8:2] - x[1:8:2],
}
MEASURES = {
    "Correlation": ld.correlation,
    "GC": ld.granger_causality,
    # One contact is left out, since an average reference costs a rank.
    "Conditional GC": lambda x, **k: ld.granger_causality(x[1:], conditional=True, **k),
    "Lagged": partial(ld.lagged_mutual_information, bands=BAND),
    "Direction": ld.net_granger_causality,
}


def contacts(rng, people):
    chosen = [people[i] for i in rng.permutation(len(people))[:9]]
    n_times = min(7500, *(person.shape[1] for person in chosen))
    x = np.array([person[rng.integers(len(person)), :n_times] for person in chosen])
    return x / x.std(axis=1, keepdims=True)


def null_rates(reference, n_draws):
    """Return each measure's rate."""
    rng, people = np.random.default_rng(0), recordings.eegmat()
    found = {measure: [] for measure in MEASURES}
    for _ in range(n_draws):
        data = REFERENCES[reference](contacts(rng, people))
        for measure, pvalues in found.items():
            result = MEASURES[measure](data, sfreq=125, n_jobs=1, verbose=False)
            pvalues.append(result.to_dataframe()["pvalue"])
    return {k: np.mean(np.hstack(p) <= 0.05) for k, p in found.items()}
