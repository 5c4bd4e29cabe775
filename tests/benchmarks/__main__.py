"""Measure speed, memory and growth: ``python -m tests.benchmarks [part ...]``.

Needs the ``benchmark`` extra. The parts are speed, memory and growth. Each prints a
table, and with ``--write`` also puts it in ``docs/measured/``.
"""

import argparse
import contextlib
import io
import multiprocessing
import resource
import sys
import time
import tracemalloc
from concurrent.futures import ProcessPoolExecutor

import mne
import numpy as np
from mne_connectivity import spectral_connectivity_epochs
from scipy import signal
from statsmodels.tsa.stattools import grangercausalitytests

import mne_lindep as ld
from tests.tables import publish

BANDS = {
    "delta": (1, 4),
    "theta": (4, 8),
    "alpha": (8, 13),
    "beta": (13, 30),
    "gamma": (30, 45),
}


def signals(*shape):
    """Return mixed AR(2) channels, with a spectrum that leaves nothing to decimate."""
    rng = np.random.default_rng(0)
    data = signal.lfilter([1], [1, -0.9, 0.3], rng.standard_normal(shape))
    return data + 0.4 * np.roll(data, 1, axis=-2)


def seconds(function, budget=4.0):
    """Return the median time of at least three calls, after one to warm up."""
    function()
    times = []
    while len(times) < 3 or (sum(times) < budget and len(times) < 41):
        start = time.perf_counter()
        function()
        times.append(time.perf_counter() - start)
    return float(np.median(times))


def statsmodels_seconds(data, order):
    """Time 20 pairs, and scale to all."""

    def sample():
        with contextlib.redirect_stdout(io.StringIO()):
            for i in range(20):
                grangercausalitytests(data[[i, i + 1]].T, [order])

    return seconds(sample, 2) / 20 * len(data) * (len(data) - 1)


def lstsq_seconds(data, order):
    lags = np.vstack([data[:, order - k : -k] for k in range(1, order + 1)]).T
    return seconds(lambda: np.linalg.lstsq(lags, data[:, order:].T))


def mne_connectivity_seconds(epochs, order):
    pairs = np.nonzero(~np.eye(epochs.shape[1], dtype=bool))
    indices = tuple([[i] for i in side] for side in pairs)
    options = {
        "method": "gc",
        "indices": indices,
        "sfreq": 250,
        "fmin": 0,
        "gc_n_lags": order,
    }
    with np.errstate(divide="ignore"):
        return seconds(
            lambda: spectral_connectivity_epochs(epochs, verbose="error", **options)
        )


def speed():
    fmri, eeg, joint = signals(100, 1200), signals(64, 15000), signals(32, 15000)
    epochs, regions = signals(60, 12, 250), signals(400, 1200)
    gc, bands = ld.granger_causality, {"bands": BANDS, "sfreq": 250, "order": 10}
    small = ("statsmodels", statsmodels_seconds(fmri, 5))
    large = ("statsmodels", statsmodels_seconds(eeg, 10))
    fit = ("one lstsq fit", lstsq_seconds(joint, 10))
    spectral = ("mne-connectivity", mne_connectivity_seconds(epochs, 10))
    corrcoef = ("numpy.corrcoef", seconds(lambda: np.corrcoef(regions)))
    # A target is the least speed-up, or for a number below 1 the most slow-down.
    jobs = [
        ("Pairwise GC, 100 × 1200, order 5", small, 12, lambda: gc(fmri, order=5)),
        ("Pairwise GC, 64 × 15,000, order 10", large, 8, lambda: gc(eeg, order=10)),
        ("The first, with the F-test", small, 400, lambda: gc(fmri, order=5, test="f")),
        (
            "The second, with the F-test",
            large,
            100,
            lambda: gc(eeg, order=10, test="f"),
        ),
        (
            "Conditional GC, 32 × 15,000, order 10",
            fit,
            1 / 3,
            lambda: gc(joint, order=10, conditional=True),
        ),
        (
            "The same in 5 bands",
            fit,
            1 / 6,
            lambda: ld.spectral_granger_causality(joint, conditional=True, **bands),
        ),
        (
            "Pairwise GC in 5 bands, 12 × 60 epochs × 250, order 10",
            spectral,
            3,
            lambda: ld.spectral_granger_causality(epochs, **bands),
        ),
        ("Correlation, 400 × 1200", corrcoef, 1 / 30, lambda: ld.correlation(regions)),
    ]
    yield "Job", "Time", "Beside", "Its time", "Ratio", "Target"
    for name, (peer, theirs), target, job in jobs:
        ours = seconds(job)
        if target > 1:
            ratios = f"{theirs / ours:.3g}× faster", f"{target}× faster"
        else:
            ratios = f"{ours / theirs:.3g}× its time", f"at most {1 / target:.0f}×"
        yield name, f"{ours:.3g} s", peer, f"{theirs:.3g} s", *ratios


def _peak(measure, shape, options):
    mne.set_log_level("warning")
    result = getattr(ld, measure)(signals(*shape), sfreq=250, **options)
    unit = 1 if sys.platform == "darwin" else 1024
    return (
        result.attrs["order"],
        resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit,
    )


def memory():
    alpha, gc, spectral = (
        {"bands": {"alpha": (8, 13)}},
        "granger_causality",
        "spectral_granger_causality",
    )
    jobs = [
        ("Pairwise GC, 448 × 2000", gc, (448, 2000), {}, 1.5),
        (
            "Pairwise GC in one band, 200 × 2500",
            spectral,
            (200, 2500),
            alpha | {"order": 10},
            1.5,
        ),
        (
            "The same, conditional",
            spectral,
            (200, 2500),
            alpha | {"order": 10, "conditional": True},
            1.5,
        ),
        ("Pairwise GC, 64 × 150,000", gc, (64, 150_000), {}, 3),
        (
            "The same, conditional",
            gc,
            (64, 150_000),
            {"order": 10, "conditional": True},
            3,
        ),
    ]
    yield "Job", "Order", "Peak of the process", "Target"
    for name, *job, target in jobs:
        # A new process each, because a peak cannot be reset.
        with ProcessPoolExecutor(1, multiprocessing.get_context("fork")) as pool:
            order, peak = pool.submit(_peak, *job).result()
        yield name, order, f"{peak / 1e9:.2f} GB", f"{target} GB"


def growth():
    def cost(data, **options):
        def job():
            return ld.granger_causality(data, order=10, **options)

        tracemalloc.start()
        job()
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return np.array([seconds(job, 2), peak])

    short, long, wide = signals(8, 15_000), signals(8, 150_000), signals(32, 15_000)
    sources, targets = np.nonzero(~np.eye(32, dtype=bool))
    chosen = np.random.default_rng(0).choice(
        len(sources), len(sources) // 10, replace=False
    )
    yield "Change (GC, order 10)", "Time", "Memory"
    for name, ratios in (
        ("Pairwise, 8 channels, 15,000 to 150,000 samples", cost(long) / cost(short)),
        (
            "The same, conditional",
            cost(long, conditional=True) / cost(short, conditional=True),
        ),
        (
            "All pairs of 32 × 15,000 to a random tenth",
            cost(wide, indices=(sources[chosen], targets[chosen])) / cost(wide),
        ),
    ):
        yield name, *(f"{ratio:.2g}×" for ratio in ratios)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (memory, speed, growth)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(parts))
    parser.add_argument("--write", action="store_true")
    arguments = parser.parse_args()
    mne.set_log_level("warning")
    for part in arguments.parts:
        publish(part, parts[part](), arguments.write)
