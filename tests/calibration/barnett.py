"""Figures of Barnett & Seth (2014) and of Gutknecht & Barnett (2021)."""

import numpy as np
from scipy import stats

import mne_lindep as ld

SOURCES, TARGETS = [3, 4, 5, 6, 7], [0, 1, 2]


def _batched(epochs, sources, targets, **options):
    """Analyse each epoch as a recording of its own; return both directions' edges."""
    n, width, n_times = epochs.shape
    groups = {}
    for i in range(n):
        groups |= {
            f"y{i}": np.add(sources, i * width),
            f"x{i}": np.add(targets, i * width),
        }
    y = 2 * np.arange(n)
    edges = (
        (np.r_[y, y + 1], np.r_[y + 1, y]) if options.pop("both", False) else (y, y + 1)
    )
    names = [f"c{i}" for i in range(n * width)]
    result = ld.granger_causality(
        epochs.reshape(-1, n_times),
        names=names,
        groups=groups,
        indices=edges,
        decim=1,
        clean=False,
        **options,
    )
    return result.get_data("raveled"), result.get_pvalues()[edges]


def minimal_var(coupling, noise, n_draws=2000):
    """Return, by estimator, the values of the true and of the null direction."""
    rng, model = (
        np.random.default_rng(0),
        ld.VARModel([[[0.8, coupling], [0, 0.9]]], np.eye(2)),
    )
    data = model.simulate(100, n_draws, random_state=rng) + noise * rng.standard_normal(
        (n_draws, 2, 100)
    )
    return {
        estimator: np.hstack(
            [
                _batched(
                    part, [1], [0], both=True, order=1, estimator=estimator, test=None
                )[0].reshape(2, -1)
                for part in np.split(data, n_draws // 100)
            ]
        )
        for estimator in ("single", "dual")
    }


def asymptotic_f_rate(values):
    """Return the share that the paper's F-test rejects, at order 1 on 100 samples."""
    return np.mean(stats.f.sf(np.expm1(values[~np.isnan(values)]) * 97, 1, 97) <= 0.05)


def _model(radius, causality, rng):
    return ld.VARModel.random(
        8,
        7,
        spectral_radius=radius,
        residual_correlation=1,
        sources=SOURCES,
        targets=TARGETS,
        causality=causality,
        random_state=rng,
    )


def null_distribution(n_times, n_draws=500):
    """Return the large-sample null of one model, and scaled estimates from it."""
    rng = np.random.default_rng(0)
    model = _model(0.9, 0, rng)
    batches = (
        model.simulate(n_times, 10, random_state=rng) for _ in range(n_draws // 10)
    )
    values = [
        _batched(data, SOURCES, TARGETS, order=7, estimator="single", test=None)[0]
        for data in batches
    ]
    return model.projection_null(SOURCES, TARGETS), (n_times - 7) * np.concatenate(
        values
    )


def random_models(radius, causality, n_times, n_models=40):
    """Return ``{test: p-values}`` for 5 recordings of each model."""
    rng = np.random.default_rng(0)
    tests = {"chi2": "dual", "projection": "single", "corrected": "single"}
    found = {test: [] for test in tests}
    for _ in range(n_models):
        data = _model(radius, causality, rng).simulate(n_times, 5, random_state=rng)
        for test, estimator in tests.items():
            found[test].append(
                _batched(
                    data, SOURCES, TARGETS, order=7, estimator=estimator, test=test
                )[1]
            )
    return {test: np.concatenate(pvalues) for test, pvalues in found.items()}
