"""How far the product engine's p-values lie from the residual engine's."""

import warnings

import numpy as np
from scipy import signal

import mne_lindep as ld
from tests import recordings
from tests.calibration import nulls


def _one_person(load, n_times):
    def draw(rng):
        subjects = load()
        x = subjects[rng.integers(len(subjects))]
        start = rng.integers(x.shape[1] - n_times + 1)
        return rng.choice(x[:, start : start + n_times], 6, replace=False)

    return draw


def _heavy_tailed(rng):
    return signal.lfilter([1], [1, -0.5], rng.standard_t(3, (6, 700)))


CASES = {
    "``hcp``, two people": nulls.NULLS["hcp"],
    "``hcp``, one person": nulls.Null(
        _one_person(recordings.hcp, 1200), recordings.HCP_RATE, nulls.FMRI_BANDS
    ),
    "``eegmat_125``, two people": nulls.NULLS["eegmat_125"],
    "``eegmmidb``, two people": nulls.NULLS["eegmmidb"],
    "``eegmmidb``, one person": nulls.Null(
        _one_person(recordings.eegmmidb, 4800), 160, nulls.EEG_BANDS
    ),
    "``eeglab_bursts``": nulls.NULLS["eeglab_bursts"],
    "Student's t with 3 dof, 700 samples": nulls.Null(_heavy_tailed),
}


def both_engines(name, measure, conditional, n_draws):
    """Return the p-values of the product and the residual engine, shape (2, n)."""
    null, rng, found = CASES[name], np.random.default_rng(0), []
    options = {"sfreq": null.sfreq, "conditional": conditional, "verbose": False}
    options |= {"bands": null.bands} if measure == "band_gc" else {}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ld.LindepWarning)
        for _ in range(n_draws):
            data = null.draw(rng)
            quick = nulls.MEASURES[measure](data, n_jobs=1, **options)
            defined = nulls.MEASURES[measure](
                data, n_jobs=1, engine="residuals", **options
            )
            if quick.attrs["engine"] == "products":
                found.append([r.to_dataframe()["pvalue"] for r in (quick, defined)])
    return np.hstack([np.empty((2, 0)), *found])


def log_ratios(pvalues):
    """Return log10 of the ratio, where the geometric mean lies from 1e-4 to 0.2."""
    logs = np.log10(pvalues + 1e-300)
    middle = logs.mean(axis=0)
    return np.subtract(*logs)[(middle > -4) & (middle < np.log10(0.2))]
