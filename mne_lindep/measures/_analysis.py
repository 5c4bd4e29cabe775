"""The steps that all measures share: estimate, test, label."""

from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, replace
from typing import Any

import mne
import numpy as np
from scipy import special

from .._parallel import count_workers, run_tasks
from .._validation import (
    RandomState,
    check_integer,
    check_memory,
    check_number,
    check_option,
    check_random_state,
)
from .._warnings import (
    UndefinedEdgeWarning,
    listing,
    record_warnings,
    recorded_warnings,
    warn,
)
from ..linear._graph import Graph
from ..linear._regression import Columns
from ..linear._samples import Samples
from ..results._containers import Result, make_result
from ..results._inference import STATISTICS
from ..signals._network import Network
from ..signals._signals import Signals
from ..stats._multiple import max_statistic_pvalues
from . import _resampling as resampling
from ._chain_estimators import ChainEstimator
from ._estimator import Estimator
from ._frequencies import Frequencies
from ._windows import Windows

Verbose = bool | str | int | None


@contextmanager
def reporting(verbose: Verbose) -> Iterator[None]:
    """Log at the given level, and keep the warnings for the result."""
    with (
        nullcontext() if verbose is None else mne.use_log_level(verbose),
        record_warnings(),
    ):
        yield


@dataclass(frozen=True)
class Inference:
    """The options that say how to test; the measures document them."""

    test: str | None
    n_jobs: int | None = None
    ci: str | None = None
    confidence_level: float = 0.95
    n_resamples: int = 999
    n_shifts: int | None = None
    block_length: int | None = None
    random_state: RandomState = None

    def __post_init__(self) -> None:
        count_workers(self.n_jobs)
        check_number("confidence_level", self.confidence_level, 0, 1)
        check_integer("n_resamples", self.n_resamples, 2)
        for name in ("n_shifts", "block_length"):
            if getattr(self, name) is not None:
                check_integer(name, getattr(self, name))

    def check(self, estimator: Estimator) -> None:
        """Refuse a test or an interval that the estimator does not have."""
        context = f" for {estimator.method} with these options"
        check_option(
            "test",
            self.test,
            [*estimator.tests, *estimator.resampling_tests, None],
            context,
        )
        check_option("ci", self.ci, [*estimator.intervals, None], context)

    @property
    def resamples(self) -> bool:
        """Whether anything is drawn at random."""
        return (
            self.test in ("surrogate", "permutation", "bootstrap")
            or self.ci == "bootstrap"
        )


def _infer(
    estimator: Estimator,
    samples: Samples,
    graph: Graph,
    inference: Inference,
    seeds: np.ndarray,
) -> Columns:
    """Return the values, the test and the interval for one stretch of data."""
    test, n_jobs, length = inference.test, inference.n_jobs, inference.block_length
    analytic = test if test in estimator.tests else None
    if inference.ci and analytic is None and "corrected" in estimator.tests:
        analytic = "corrected"  # for the bias
    if inference.ci == "analytic":
        assert isinstance(estimator, ChainEstimator)
        columns = estimator.with_stderr().estimate(samples, graph, analytic, n_jobs)
    else:
        columns = estimator.estimate(samples, graph, analytic, n_jobs)
    values = columns["value"]
    stderr, dof = columns.pop("stderr", None), columns.get("dof", np.inf)
    drift: np.ndarray | float = 0.0
    if "bootstrap" in (test, inference.ci):
        drift, stderr, dof = resampling.bootstrap_error(
            estimator, samples, graph, seeds, length, n_jobs
        )
    if analytic != test:
        columns = {k: v for k, v in columns.items() if k not in ("pvalue", "dof")}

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
            estimator, samples, graph, test, seeds, length, n_jobs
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


def _warn_of_undefined(
    columns: Columns, graph: Graph, network: Network, test: str | None
) -> None:
    """Give one warning for each cause of NaN."""

    def by_edge(mask: np.ndarray) -> np.ndarray:
        return np.asarray(mask.reshape(len(mask), -1).any(axis=1))

    def named(edges: np.ndarray) -> str:
        arrow, names = " -> " if network.directed else " - ", network.names
        pairs = zip(graph.sources[edges], graph.targets[edges], strict=True)
        return (
            f"{edges.sum()} of {len(edges)} edges "
            f"({listing([names[i] + arrow + names[j] for i, j in pairs], 5)})"
        )

    failed = np.isnan(columns["value"])
    radius = columns.get("radius", np.zeros(len(failed)))
    unstable = by_edge(radius >= 1)
    if unstable.any():
        message = (
            "The fitted model is unstable (spectral radius up to "
            f"{np.nanmax(radius):.4f}) for {named(unstable)}, so it implies no "
            "Granger causality. Drifts, line noise or too few samples for the order "
            "cause this: detrend or high-pass filter, decimate, change the order, or "
            "use granger_causality(estimator='dual')."
        )
        if failed.all():
            raise ValueError(message)
        warn(f"{message} These edges are NaN.", UndefinedEdgeWarning)
    if (collinear := by_edge(failed) & ~unstable).any():
        warn(
            f"{named(collinear)} are NaN, because their signals, lags or confounds "
            "determine one another. Look for delayed copies, sums of sines, a signal "
            "that is also a confound, or groups that together lack rank; or lower "
            "the order.",
            UndefinedEdgeWarning,
        )
    if test and (untested := by_edge(np.isnan(columns["pvalue"]) & ~failed)).any():
        cause = (
            "no effective degrees of freedom are left, as the data are too short or "
            "too smooth for so many regressors. Condition on fewer nodes, lower the "
            "order, or add data"
        )
        if test.startswith("projection"):
            cause = (
                "the model is unstable once the link is taken out. Use test='corrected'"
            )
        elif "dof" not in columns or test == "bootstrap":
            cause = "most resamples could not be fitted. Lower the order, or add data"
        warn(f"{named(untested)} have a NaN p-value: {cause}.", UndefinedEdgeWarning)


def run(
    estimator: Estimator,
    signals: Signals,
    graph: Graph,
    network: Network,
    inference: Inference,
    windows: Windows | None = None,
) -> tuple[Columns, dict[str, Any]]:
    """Return columns of shape (n_edges[, n_freqs][, n_windows]), and the attrs."""
    inference.check(estimator)
    samples, test = signals.samples, inference.test
    first = samples if windows is None else windows.cut(samples, 0)
    n_values = len(estimator.frequencies.hertz) if estimator.frequencies else 1
    n_values *= len(windows.times) if windows else 1
    n_bytes = n_values * (
        80 * len(network.names) ** 2
        + 16
        * len(graph.sources)
        * inference.n_resamples
        * (test in ("surrogate", "permutation"))
    )
    what = f"{n_values} values for each pair of {len(network.names)} nodes"
    check_memory(
        n_bytes, what, "Ask for fewer nodes, frequencies, windows or resamples."
    )

    attrs = {"method": estimator.method, "test": test, **estimator.attrs}
    attrs |= {
        "sfreq": signals.sfreq,
        "subtract_evoked": samples.timeline.evoked_removed,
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
        n_windows = len(windows.times)
        for i in range(n_windows):
            estimator.check(windows.cut(samples, i), graph)
        tasks = (
            (estimator, windows.cut(samples, i), graph, inference, seeds)
            for i in range(n_windows)
        )
        parts = list(run_tasks(_infer, tasks, n_windows, inference.n_jobs, "Windows"))
        columns = {
            name: np.stack([part[name] for part in parts], axis=-1) for name in parts[0]
        }
        if "scores" in columns:
            columns["scores"] = columns["scores"].swapaxes(-1, -2)
        attrs["window"] = windows.duration
    if (scores := columns.pop("scores", None)) is not None:
        maxima = np.fmax.reduce(scores.reshape(-1, scores.shape[-1]))[1:]
        columns["pvalue_max"] = np.maximum(
            max_statistic_pvalues(scores[..., 0], maxima), columns["pvalue"]
        )
    if "pvalue" in columns:
        columns["pvalue"][np.isnan(columns["value"])] = np.nan
    _warn_of_undefined(columns, graph, network, test)
    return columns, attrs


def to_dense(values: np.ndarray, graph: Graph, network: Network) -> np.ndarray:
    """Spread one row an edge over (n_nodes, n_nodes, ...), with NaN elsewhere."""
    n = len(network.names)
    dense = np.full((n * n, *values.shape[1:]), np.nan)
    dense[graph.sources * n + graph.targets] = values
    if not network.directed:
        dense[graph.targets * n + graph.sources] = values
    return dense.reshape(n, n, *values.shape[1:])


def label(
    columns: Columns,
    graph: Graph,
    network: Network,
    attrs: dict[str, Any],
    frequencies: Frequencies | None = None,
    windows: Windows | None = None,
) -> Result:
    """Put the edges' columns in a result."""
    names = [name for name in ("value", *STATISTICS) if name in columns]
    dense = {name: to_dense(columns[name], graph, network) for name in names}
    dense["value"][np.diag_indices(len(network.names))] = 0
    attrs = attrs | network.attrs | (frequencies.attrs if frequencies else {})
    attrs |= {"directed": network.directed, "warnings": recorded_warnings()}
    freqs = frequencies.centres if frequencies else None
    return make_result(
        dense,
        network.names,
        network.indices,
        attrs,
        freqs,
        windows.times if windows else None,
    )


def analyse(
    estimator: Estimator,
    signals: Signals,
    graph: Graph,
    network: Network,
    inference: Inference,
    windows: Windows | None = None,
    attrs: dict[str, Any] | None = None,
) -> Result:
    """Estimate, test and label."""
    columns, own = run(estimator, signals, graph, network, inference, windows)
    return label(
        columns, graph, network, own | (attrs or {}), estimator.frequencies, windows
    )
