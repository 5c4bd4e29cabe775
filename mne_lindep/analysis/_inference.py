"""Estimating and testing: one stretch of data, or each window."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, cast

import numpy as np
from scipy import special

from .._limits import TooLargeError, check_memory
from .._parallel import Shared, run_tasks
from .._validation import check_random_state
from .._warnings import Doubt, UndefinedEdgeWarning, listing, warn
from ..core._graph import Columns, Graph, stack_columns
from ..core._samples import Samples
from ..estimators._base import Estimator, check_counts
from ..estimators._frequencies import Frequencies
from ..regression._regression import RESIDUALS
from ..signals._network import Network
from ..stats._family import Resampling, family_of_scores
from . import _resampling as resampling
from ._labels import warn_of_undefined
from ._options import Inference
from ._plan import Plan
from ._windows import Windows
from ._withholding import (
    AS_PUBLISHED,
    doubt_overfitting,
    doubt_short_stretches,
    withhold,
    withhold_mirrors,
)

_OF_THE_TEST = ("pvalue", "dof", "tested_value")


def infer_stretch(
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
        # An interval needs the bias, which the analytic null gives.
        analytic = "corrected"
    if inference.ci == "analytic":
        columns = estimator.with_stderr().estimate(samples, graph, analytic, n_jobs)
        if estimator.n_lags:  # an interval needs the residuals, but must change no test
            columns |= estimator.estimate(samples, graph, analytic, n_jobs)
    else:
        columns = estimator.estimate(samples, graph, analytic, n_jobs)
    if test == "corrected" and estimator.lags.test_fit:
        longer = estimator.with_lags(estimator.lags.of_test)
        untested = samples.timeline.untested
        counted = samples if untested is None else samples.censor(untested)
        tested = longer.estimate(counted, graph, test, n_jobs)
        columns |= {k: tested[k] for k in tested.keys() & set(_OF_THE_TEST)}
    values = columns["value"]
    stderr, dof = columns.pop("stderr", None), columns.get("dof", np.inf)
    drift: np.ndarray | float = 0.0
    if "bootstrap" in (test, inference.ci):
        drift, stderr, dof = resampling.bootstrap_error(
            estimator, samples, graph, inference, seeds
        )
    if analytic != test:
        columns = {k: v for k, v in columns.items() if k not in _OF_THE_TEST}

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
        # If the test has no null that gives the bias, use the bootstrap's estimate. A
        # magnitude such as wPLI has the bias of its null only when there is no link.
        centre = estimator.measure.stabilize(values) - drift
        if "bias" in columns and estimator.measure.scale != "magnitude":
            centre = estimator.measure.stabilize(values - columns["bias"])
        reach = stderr * special.stdtrit(dof, (1 + inference.confidence_level) / 2)
        if "bias" in columns or "bootstrap" in (test, inference.ci):
            columns["debiased_value"] = estimator.measure.restore(centre)
        columns["ci_low"] = estimator.measure.restore(centre - reach)
        columns["ci_high"] = estimator.measure.restore(centre + reach)
    return columns


def check_size(
    network: Network,
    frequencies: Frequencies | None,
    windows: Windows | None,
    n_kept: int,
) -> None:
    """Refuse a result that cannot fit, before any work is done for it."""
    n_values = len(frequencies.hertz) if frequencies else 1
    n_values *= len(windows.times) if windows else 1
    n_edges = len(network.graph.sources)
    check_memory(
        n_values * n_edges * (160 + 16 * n_kept) + 8 * n_kept,
        f"{n_values} values"
        + f" of {n_kept} resamples" * bool(n_kept)
        + f" for each of {n_edges} edges",
        "Ask for fewer edges, frequencies, windows or resamples.",
    )


def _infer_window(
    estimator: Estimator,
    plan: Plan,
    inference: Inference,
    seeds: np.ndarray,
    window: int,
) -> Columns:
    assert plan.windows is not None
    samples = plan.windows.cut(plan.signals.samples, window)
    check_counts(samples, 1, 0)
    estimator.check(samples, plan.graph)
    return infer_stretch(estimator, samples, plan.graph, inference, seeds)


@dataclass(frozen=True)
class _WindowWork(Shared):
    """Works on one window, and returns the error if that has too little data."""

    work: Callable[[int], Columns]
    n_bytes: int

    def __sizeof__(self) -> int:
        return self.n_bytes

    def attempt(self, window: int) -> Columns | ValueError:
        try:
            return self.work(window)
        except TooLargeError:
            raise
        except ValueError as error:
            return error


def by_window(
    work: Callable[[int], Columns], plan: Plan, n_jobs: int | None
) -> tuple[Columns, np.ndarray]:
    """Return the columns of the windows that can be analysed, and which those are."""
    windows, shared = plan.windows, _WindowWork(work, plan.signals.samples.data.nbytes)
    assert windows is not None
    n_windows = len(windows.times)
    tasks = ((shared, i) for i in range(n_windows))
    found = list(run_tasks(_WindowWork.attempt, tasks, n_windows, n_jobs, "Windows"))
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
    columns = stack_columns(parts, axis=-1)
    if "scores" in columns:
        columns["scores"] = columns["scores"].swapaxes(-1, -2)
    return columns, done


def fill_windows(columns: Columns, done: np.ndarray | None) -> Columns:
    """Put NaN in the windows that were left out."""
    if done is None:
        return columns
    filled = {
        k: np.full((*v.shape[:-1], len(done)), np.nan) for k, v in columns.items()
    }
    for name, values in columns.items():
        filled[name][..., done] = values
    return filled


def call_attrs(
    estimator: Estimator, plan: Plan, inference: Inference
) -> dict[str, Any]:
    """Return what a result records of its data and its options."""
    samples, windows = plan.signals.samples, plan.windows
    timeline = samples.timeline
    first = samples if windows is None else windows.cut(samples, windows.typical)
    attrs = {
        **estimator.measure.attrs,
        "test": inference.test,
        **estimator.attrs,
        "sfreq": plan.signals.sfreq,
        "subtract_evoked": bool(timeline.n_evoked),
        "has_epochs": any(map(timeline.has_epochs, timeline.runs())),
        "n_samples": len(first.timeline.rows(estimator.n_lags)),
        "n_epochs_used": len(np.unique(timeline.block[timeline.valid])),
        "n_confounds": len(samples.confounds),
    }
    if inference.ci:
        level = float(inference.confidence_level)
        attrs |= {"ci": inference.ci, "confidence_level": level}
    return attrs | ({"window": windows.duration} if windows else {}) | plan.attrs


def doubt_attrs(doubts: Sequence[Doubt]) -> dict[str, Any]:
    """Return what a result records of its doubts, which tests over people read."""
    return {"withheld": [doubt.attrs for doubt in doubts]} if doubts else {}


def engine_attrs(engine: str, columns: Columns) -> dict[str, Any]:
    """Return the planned engine, or the one that had to take its place."""
    if np.any(columns.pop("fallback", 0) > 0):
        return {"engine": f"{RESIDUALS} (numerical fallback)"}
    return {"engine": engine}


def infer(
    estimator: Estimator, plan: Plan, network: Network, inference: Inference
) -> tuple[Columns, dict[str, Any]]:
    """Return columns of shape (n_edges[, n_freqs][, n_windows]), and the attrs."""
    inference.check(estimator)
    samples, graph, windows = plan.signals.samples, plan.graph, plan.windows
    attrs, test = call_attrs(estimator, plan, inference), inference.test
    seeds = np.zeros(0, int)
    if inference.resamples:
        seeds = check_random_state(inference.random_state).integers(
            2**63, size=inference.n_resamples
        )
        attrs["n_resamples"] = len(seeds)
    if test == "shift":
        first = samples if windows is None else windows.cut(samples, windows.typical)
        n_shifts = resampling.count_shifts(first, inference.n_shifts)
        inference = replace(inference, n_shifts=n_shifts)
        attrs |= {"n_shifts": n_shifts, "smallest_pvalue": 1 / (n_shifts + 1)}
    elif test in ("surrogate", "permutation"):
        attrs["smallest_pvalue"] = 1 / (len(seeds) + 1)

    def estimate(edges: Graph) -> tuple[Columns, np.ndarray | None]:
        if windows is None:
            estimator.check(samples, edges)
            return infer_stretch(estimator, samples, edges, inference, seeds), None
        own = replace(plan, graph=edges)
        work = partial(_infer_window, estimator, own, inference, seeds)
        return by_window(work, own, inference.n_jobs)

    columns, done = estimate(graph)
    attrs |= engine_attrs(estimator.engine(test), columns)
    if "pvalue" in columns:
        columns["pvalue"][np.isnan(columns["value"])] = np.nan
    warn_of_undefined(columns, graph, network, test, estimator.untested)
    doubts = [*plan.doubts, *doubt_short_stretches(estimator, plan, test)]
    is_regression = test == "corrected" and estimator.regresses
    if is_regression:
        doubts += doubt_overfitting(columns, plan, attrs["n_samples"])
    if test and test not in AS_PUBLISHED:
        withhold(columns, doubts, plan.centres)
    if is_regression:
        withhold_mirrors(columns, plan, network, lambda edges: estimate(edges)[0])
    if (scores := columns.pop("scores", None)) is not None:
        options = Resampling("greater", len(seeds), None, inference.n_jobs)
        columns |= family_of_scores(scores, columns["pvalue"], options)
    return fill_windows(columns, done), attrs | doubt_attrs(doubts)
