"""Rates and coverage of the resampling tests, the intervals and the group tests."""

import numpy as np

import mne_lindep as ld
from tests.simulations import MEASURES, smooth

DESIGNS = ["one-sample", "two-sample", "paired"]
TRUTH = ld.VARModel([[[0.7, 0.0], [0.25, 0.5]]], [[1, 0.3], [0.3, 1]], sfreq=100)


def true_value(measure):
    """Return the value of the edge 0 -> 1 of TRUTH; for bands, in beta."""
    lags = TRUTH.autocovariance(1)
    r = lags[0, 0, 1] / np.sqrt(lags[0, 0, 0] * lags[0, 1, 1])
    spectrum = TRUTH.cross_spectrum(np.linspace(13, 30, 999))
    return {
        "correlation": r,
        "mi": -np.log(1 - r**2) / 2,
        "gc": np.log(lags[0, 1, 1] - lags[1, 1, 1] ** 2 / lags[0, 1, 1]),
        "single": TRUTH.granger_causality().get_data()[0, 1],
        "band_gc": TRUTH.spectral_granger_causality(bands={"b": (13, 30)}).get_data()[
            0, 1, 0
        ],
        "band_mi": -np.log(
            1 - np.abs(spectrum[0, 1] ** 2 / spectrum[0, 0] / spectrum[1, 1])
        ).mean()
        / 2,
    }[measure]


def _options(measure):
    return {"sfreq": 100} | (
        {"order": 1} if measure in ("gc", "single", "band_gc") else {}
    )


def coverage(measure, ci, n_draws, n_epochs=1):
    """Return how often the 95 % interval holds the true value, for 1500 samples."""
    rng, truth, hits, n_pairs = np.random.default_rng(0), true_value(measure), [], 25
    sources = 2 * np.arange(n_pairs)
    for _ in range(n_draws // n_pairs):
        data = TRUTH.simulate(
            1500 // n_epochs, n_epochs * n_pairs, random_state=rng
        ).reshape(n_epochs, 2 * n_pairs, -1)
        result = MEASURES[measure](
            data,
            indices=(sources, sources + 1),
            ci=ci,
            n_resamples=100,
            random_state=rng,
            # Centred epochs lack the slowest frequencies, and have another true value.
            clean=n_epochs == 1,
            **_options(measure),
        )
        low, high = (
            limit[sources, sources + 1].reshape(n_pairs, -1)[:, -1]
            for limit in result.get_confidence_interval()
        )
        hits.append((low <= truth) & (truth <= high))
    return np.mean(hits)


def resampling_rates(measure, test, n_draws, conditional=False):
    """Return the rates of null edges, of any under "max", and of a true link."""
    rng, rates = np.random.default_rng(0), []
    n = 4 if conditional else 8
    null = ~np.eye(n, dtype=bool)
    null[:2, :2] = False
    for _ in range(n_draws):
        data = smooth(rng, n, 600)
        data[:2] = TRUTH.simulate(600, random_state=rng)
        result = MEASURES[measure](
            data,
            test=test,
            conditional=conditional,
            n_resamples=39,
            n_shifts=79,
            random_state=rng,
            **_options(measure),
        )
        found = result.significant(correction=None)
        family = test != "shift" and np.any(result.get_pvalues("max")[null] <= 0.05)
        rates.append([found[null].mean(), family, found[0, 1].mean()])
    return np.mean(rates, axis=0)


def cohort(rng, measure, n_times, pole, link=0.0, n_subjects=16, n_nodes=12):
    """Subjects in whom each even node drives the next with the weight ``link``."""
    results = []
    for data in smooth(rng, n_subjects, n_nodes, n_times, pole=pole):
        data[1::2, 1:] += link * data[::2, :-1]
        results.append(MEASURES[measure](data, **_options(measure)))
    return results


def group_rates(measure, design, n_draws, link=0.0, n_subjects=16):
    """Return the null rate of edges, and of any edge under "max".

    The second cohort has recordings four times as long. Without a ``link`` they are
    far less smooth too; with one, both cohorts have it, and only those edges count.
    """
    rng, rates = np.random.default_rng(0), []
    for _ in range(n_draws):
        first, second = cohort(rng, measure, 200, 0.8, link, n_subjects), None
        if design != "one-sample":
            second = cohort(rng, measure, 800, 0.8 if link else 0.2, link, n_subjects)
        result = ld.group_test(
            first, second, paired=design == "paired", n_resamples=199, random_state=rng
        )
        pvalues = result.get_pvalues()
        pvalues = pvalues[range(0, 12, 2), range(1, 12, 2)] if link else pvalues
        found = pvalues[~np.isnan(pvalues)] <= 0.05
        rates.append([found.mean(), result.significant(correction="max").any()])
    return np.mean(rates, axis=0)
