"""Measure speed, memory and growth: ``python -m tests.benchmarks [part ...]``.

Needs the ``benchmark`` extra. The parts are defaults, speed, memory, growth,
comparisons and networks. Each prints a table, and with ``--write`` also puts it in
``docs/measured/``. Real recordings come from ``$MNE_LINDEP_DATA``.
"""

import argparse
import contextlib
import io
import multiprocessing
import resource
import sys
import time
import tracemalloc
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from timeit import timeit

import mne
import numpy as np
import pandas as pd
from mne_connectivity import spectral_connectivity_epochs
from scipy import signal
from statsmodels.tsa.stattools import grangercausalitytests

import mne_lindep as ld
from tests import recordings
from tests.calibration import conditions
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
    """Return the median time of a few calls after a first, or that of one long call."""
    start = time.perf_counter()
    function()
    if (first := time.perf_counter() - start) > 2 * budget:
        return first
    times = []
    while (
        not times
        or (len(times) < 3 and sum(times) < 2 * budget)
        or (sum(times) < budget and len(times) < 41)
    ):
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
    jobs = [
        ("Pairwise GC, 100 × 1200, order 5", small, 100, lambda: gc(fmri, order=5)),
        ("Pairwise GC, 64 × 15,000, order 10", large, 100, lambda: gc(eeg, order=10)),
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
    yield from timed(jobs)


def timed(jobs):
    """Time jobs. A target is the least speed-up, or below 1 the most slow-down."""
    yield "Job", "Time", "Beside", "Its time", "Ratio", "Target"
    for name, (peer, theirs), target, job in jobs:
        ours = seconds(job)
        if target > 1:
            ratios = f"{theirs / ours:.3g}× faster", f"{target}× faster"
        else:
            ratios = f"{ours / theirs:.3g}× its time", f"at most {1 / target:.0f}×"
        yield name, f"{ours:.3g} s", peer, f"{theirs:.3g} s", *ratios


def wpli(raw):
    epochs = mne.make_fixed_length_epochs(raw, 2.0, preload=True)
    fmin, fmax = zip(*BANDS.values(), strict=True)
    options = {"method": "wpli", "fmin": fmin, "fmax": fmax, "faverage": True}
    return "wPLI", seconds(
        lambda: spectral_connectivity_epochs(epochs, verbose="error", **options)
    )


def defaults():
    raw, regions = recordings.eeg_study(), np.vstack(recordings.hcp())[:400]
    long = recordings.eeg_study(12, 125).get_data()
    wide = np.vstack([long[:, 17_500 * i :][:, :37_500] for i in range(4)])[:204]
    wide = mne.io.RawArray(wide, mne.create_info(204, 125, "eeg"))
    groups = {str(i): range(3 * i, 3 * i + 3) for i in range(68)}
    epochs = mne.make_fixed_length_epochs(
        recordings.eeg_study(5, 160), 2.0, preload=True
    )
    gc, in_bands = (
        ld.granger_causality,
        partial(ld.spectral_granger_causality, raw, bands=BANDS),
    )
    order, peer = gc(regions, test=None).attrs["order"], wpli(raw)
    yield from timed(
        [
            ("64 channels × 5 min: pairwise GC", peer, 1, lambda: gc(raw)),
            (
                "The same: conditional GC in 5 bands",
                peer,
                1 / 3,
                lambda: in_bands(conditional=True),
            ),
            ("The same: pairwise GC in 5 bands", peer, 1 / 4, in_bands),
            (
                "The same: lagged information in 5 bands",
                peer,
                1,
                lambda: ld.lagged_mutual_information(raw, bands=BANDS),
            ),
            (
                "The same: time-reversed direction in 5 bands",
                peer,
                1 / 4,
                lambda: ld.net_granger_causality(raw, bands=BANDS, time_reversed=True),
            ),
            (
                "68 groups of 3 channels × 5 min at 125 Hz: GC",
                wpli(wide),
                1 / 2,
                lambda: gc(wide, groups=groups),
            ),
            (
                f"400 regions × 1200 volumes: pairwise GC (order {order})",
                ("statsmodels", statsmodels_seconds(regions, order)),
                100,
                lambda: gc(regions),
            ),
            (
                "64 channels × 150 epochs: GC with 999 bootstrap draws",
                ("the plain call", seconds(lambda: gc(epochs))),
                1 / 200,
                lambda: gc(epochs, ci="bootstrap", random_state=0),
            ),
        ]
    )


def comparisons():
    epochs = mne.make_fixed_length_epochs(
        recordings.eeg_study(10, 160), 2.0, preload=True
    )
    a, b = epochs[::2], epochs[1::2]
    yield "Measure", "Permutations", "compare", "The measure on all epochs", "Ratio"
    for name, measure in conditions.MEASURES.items():
        plain, start = seconds(partial(measure, epochs), 1), time.perf_counter()
        n_resamples = ld.compare(measure, a, b).attrs["n_resamples"]
        ours = time.perf_counter() - start
        yield (
            name,
            n_resamples,
            f"{ours:.3g} s",
            f"{plain:.3g} s",
            f"{ours / plain:.0f}×",
        )


def networks():
    import bct
    import tfnbs

    results = [ld.correlation(x) for x in signals(100, 200, 200)]
    design = pd.DataFrame({"group": ["a", "b"] * 50})
    z = np.arctanh([result.get_data("dense") for result in results])
    a, b = z[::2], z[1::2]

    def nbs_bct(n):
        with contextlib.redirect_stdout(io.StringIO()):
            bct.nbs_bct(a.T, b.T, 3.39, n)  # p = 0.001, as ours

    def package(n):
        tfnbs.compute_p_val(a, b, n, test_type="two-sample", use_mp=False)

    def scaled(function, n):
        """Time n permutations beyond the first few, and scale to all."""
        few, more = (timeit(partial(function, k), number=1) for k in (n, 2 * n))
        return (more - few) / n * 5000

    job = partial(ld.group_glm, results, design, "group", n_resamples=5000)
    ours = seconds(job)
    yield "100 subjects × 200 regions × 5000 permutations", "Time", "Ratio"
    yield "``group_glm``, with ``max``, ``nbs`` and ``tfnbs``", f"{ours:.3g} s", ""
    for name, theirs in (
        ("bctpy's ``nbs_bct``", scaled(nbs_bct, 8)),
        ("The ``tfnbs`` package, on one core", scaled(package, 40)),
    ):
        yield name, f"{theirs:.0f} s", f"{theirs / ours:.0f}× as long"


def repeated(raw, n):
    return mne.concatenate_raws([raw.copy() for _ in range(n)])


def _peak(measure, shape, options):
    data = signals(*shape) if shape else repeated(recordings.eeg_study(), 12)
    result = getattr(ld, measure)(data, sfreq=250, **options)
    unit = 1 if sys.platform == "darwin" else 1024
    return result.attrs["order"], resource.getrusage(
        resource.RUSAGE_SELF
    ).ru_maxrss * unit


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
        ("Pairwise GC, real EEG, 64 × 1 h at 250 Hz", gc, None, {}, 3),
        (
            "The same, conditional in one band",
            spectral,
            None,
            alpha | {"conditional": True},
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
        tracemalloc.start()
        ld.granger_causality(data, **options)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        time_taken = seconds(lambda: ld.granger_causality(data, **options), 1)
        # A call keeps one standardised copy of the data.
        return np.array(
            [time_taken, peak, peak - 8 * len(data.ch_names) * data.n_times]
        )

    short = recordings.eeg_study(2)
    long = repeated(short, 10)
    yield "64 channels of EEG, from 2 to 20 min", "Time", "Memory", "Less one copy"
    for name, conditional in (("Pairwise GC", False), ("Conditional GC", True)):
        ratios = cost(long, conditional=conditional) / cost(
            short, conditional=conditional
        )
        yield name, *(f"{ratio:.2g}×" for ratio in ratios)


if __name__ == "__main__":
    parts = {
        part.__name__: part
        for part in (memory, defaults, speed, growth, comparisons, networks)
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(parts))
    parser.add_argument("--write", action="store_true")
    arguments = parser.parse_args()
    mne.set_log_level("warning")
    warnings.simplefilter("ignore", ld.LindepWarning)
    for part in arguments.parts:
        publish(part, parts[part](), arguments.write)
