"""Estimating and testing: one stretch of data, or each window."""

from dataclasses import replace
from typing import Any, cast

import numpy as np
from scipy import special

from .._limits import TooLargeError, check_memory
from .._parallel import run_tasks
from .._validation import check_random_state
from .._warnings import UndefinedEdgeWarning, listing, warn
from ..estimators._base import Estimator, check_counts
from ..estimators._frequencies import Frequencies
from ..linear._graph import Graph
from ..linear._regression import Columns
from ..linear._samples import Samples
from ..signals._network import Network
from ..stats._multiple import max_statistic_pvalues
from . import _resampling as resampling
from ._doubts import warn_of_crowding, warn_of_leaks
from ._labels import warn_of_undefined
from ._options import Inference
from ._plan import Plan
from ._windows import Windows


def _infer(
    estimator: Estimator,
    samples: Samples,
    graph: Graph,
    inference: Inference,
    seeds: np.ndarray,
) -> Columns:
    """Return the values, the test and the interval for one stretch of data."""
    test, n_jobs = inference.test, inference.n_jobs
    analytic = test if test in estimator.tests else None
    if inference.ci and analytic is None and "corrected" in estimator.tests:
        analytic = "corrected"  # for the bias
    if inference.ci == "analytic":
        columns = estimator.with_stderr().estimate(samples, graph, analytic, n_jobs)
        if estimator.n_lags:  # an interval needs the residuals, but must change no test
            columns |= estimator.estimate(samples, graph, analytic, n_jobs)
    else:
        columns = estimator.estimate(samples, graph, analytic, n_jobs)
    values = columns["value"]
    stderr, dof = columns.pop("stderr", None), columns.get("dof", np.inf)
    drift: np.ndarray | float = 0.0
    if "bootstrap" in (test, inference.ci):
        drift, stderr, dof = resampling.bootstrap_error(
            estimator, samples, graph, inference, seeds
        )
    if analytic != test:
        columns = {
            k: v
            for k, v in columns.items()
            if k not in ("pvalue", "dof", "tested_value")
        }

    if test == "bootstrap":
        columns |= {
            "pvalue": special.stdtr(dof, -values / stderr),
            "dof": dof + 0 * values,
        }
    elif test == "shift":
        assert inference.n_shifts is not None
        columns |= resampling.shift_test(
            estimator, samples, graph, inference.n_shifts, n_jobs
        )
    elif test in ("surrogate", "permutation"):
        columns |= resampling.randomization_test(
            estimator, samples, graph, inference, seeds
        )
    if inference.ci and stderr is not None:
        # Where no null gives the bias, the bootstrap does.
        centre = estimator.stabilize(values) - drift
        if "bias" in columns:
            centre = estimator.stabilize(values - columns["bias"])
        reach = stderr * special.stdtrit(dof, (1 + inference.confidence_level) / 2)
        columns["ci_low"] = estimator.restore(centre - reach)
        columns["ci_high"] = estimator.restore(centre + reach)
    return columns


def check_size(
    network: Network,
    frequencies: Frequencies | None,
    windows: Windows | None,
    inference: Inference,
) -> None:
    """Refuse a result that cannot fit, before any work is done for it."""
    n_values = len(frequencies.hertz) if frequencies else 1
    n_values *= len(windows.times) if windows else 1
    n_edges = len(network.graph.sources)
    n_kept = inference.n_resamples if inference.resamples else 0
    check_memory(
        n_values * n_edges * (160 + 16 * n_kept) + 8 * n_kept,
        f"{n_values} values"
        + f" of {n_kept} resamples" * bool(n_kept)
        + f" for each of {n_edges} edges",
        "Ask for fewer edges, frequencies, windows or resamples.",
    )


def _infer_window(
    estimator: Estimator, samples: Samples, graph: Graph, *how: Any
) -> Columns | ValueError:
    """Do as `_infer` does, but return the error if this window has too little data."""
    try:
        check_counts(samples, 1, 0)
        estimator.check(samples, graph)
        return _infer(estimator, samples, graph, *how)
    except TooLargeError:
        raise
    except ValueError as error:
        return error


def _infer_windows(
    estimator: Estimator, plan: Plan, inference: Inference, seeds: np.ndarray
) -> tuple[Columns, np.ndarray]:
    """Return the columns of the windows that can be analysed, and which those are."""
    windows, samples = plan.windows, plan.signals.samples
    assert windows is not None
    n_windows = len(windows.times)
    tasks = (
        (estimator, windows.cut(samples, i), plan.graph, inference, seeds)
        for i in range(n_windows)
    )
    found = list(
        run_tasks(_infer_window, tasks, n_windows, inference.n_jobs, "Windows")
    )
    parts = [part for part in found if isinstance(part, dict)]
    if not parts:
        raise cast(ValueError, found[windows.typical])
    done = np.array([isinstance(part, dict) for part in found])
    if not done.all():
        warn(
            f"{np.sum(~done)} of {n_windows} windows are NaN (at "
            f"{listing([f'{t:g}' for t in windows.times[~done]], 5)} s), because too "
            "few of their samples count: they lie in bad stretches or gaps.",
            UndefinedEdgeWarning,
        )
    columns = {
        name: np.stack([part[name] for part in parts], axis=-1) for name in parts[0]
    }
    if "scores" in columns:
        columns["scores"] = columns["scores"].swapaxes(-1, -2)
    return columns, done


def infer(
    estimator: Estimator, plan: Plan, network: Network, inference: Inference
) -> tuple[Columns, dict[str, Any]]:
    """Return columns of shape (n_edges[, n_freqs][, n_windows]), and the attrs."""
    inference.check(estimator)
    signals, graph, windows = plan.signals, plan.graph, plan.windows
    samples, test = signals.samples, inference.test
    first = samples if windows is None else windows.cut(samples, windows.typical)
    attrs = {"method": estimator.method, "test": test, **estimator.attrs}
    attrs |= {
        "sfreq": signals.sfreq,
        "subtract_evoked": bool(samples.timeline.n_evoked),
    }
    attrs["n_samples"] = len(first.timeline.rows(estimator.n_lags))
    attrs["n_epochs_used"] = len(
        np.unique(samples.timeline.block[samples.timeline.valid])
    )
    attrs["n_confounds"] = len(samples.confounds)
    seeds = np.zeros(0, int)
    if inference.resamples:
        seeds = check_random_state(inference.random_state).integers(
            2**63, size=inference.n_resamples
        )
        attrs["n_resamples"] = len(seeds)
    if test == "shift":
        n_shifts = resampling.count_shifts(first, inference.n_shifts)
        inference = replace(inference, n_shifts=n_shifts)
        attrs |= {"n_shifts": n_shifts, "smallest_pvalue": 1 / (n_shifts + 1)}
    elif test in ("surrogate", "permutation"):
        attrs["smallest_pvalue"] = 1 / (len(seeds) + 1)
    if inference.ci:
        attrs |= {
            "ci": inference.ci,
            "confidence_level": float(inference.confidence_level),
        }

    if windows is None:
        estimator.check(samples, graph)
        columns = _infer(estimator, samples, graph, inference, seeds)
    else:
        columns, done = _infer_windows(estimator, plan, inference, seeds)
        attrs["window"] = windows.duration
    if (scores := columns.pop("scores", None)) is not None:
        maxima = np.fmax.reduce(scores.reshape(-1, scores.shape[-1]))[1:]
        columns["pvalue_max"] = np.maximum(
            max_statistic_pvalues(scores[..., 0], maxima), columns["pvalue"]
        )
    if "pvalue" in columns:
        columns["pvalue"][np.isnan(columns["value"])] = np.nan
    warn_of_undefined(columns, graph, network, test, estimator.untested)
    if test in ("corrected", "lambda") and estimator.regresses:
        warn_of_crowding(columns, plan, attrs["n_samples"])
        warn_of_leaks(columns, plan, network)
    if windows is not None:
        for name, values in columns.items():
            columns[name] = np.full((*values.shape[:-1], len(done)), np.nan)
            columns[name][..., done] = values
    return columns, attrs | plan.attrs
