"""From columns with one row per edge to a result, and to words for what is missing."""

from typing import Any

import numpy as np

from .._warnings import UndefinedEdgeWarning, listing, recorded_warnings, warn
from ..core._graph import Columns, Graph
from ..estimators._frequencies import Frequencies
from ..results._containers import Result, make_result
from ..results._edges import place_rows
from ..results._layout import STATISTICS
from ..signals._network import Network
from ._windows import Windows

NO_PVALUE = "have a NaN p-value"


def warn_of_undefined(
    columns: Columns,
    graph: Graph,
    network: Network,
    test: str | None,
    reason: str | None,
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
            "too smooth for so many regressors. Condition on fewer nodes (as "
            "conditional='auto' does), lower the order, or add data"
        )
        if test == "corrected" and reason:
            cause = reason
        elif test == "conditions":
            cause = (
                "one side of the contrast has too few trials for the design, or is "
                "too short for so many regressors. Add data, use fewer covariates, or "
                "lower the order"
            )
        elif test == "task":
            cause = (
                "the task's regressors, the confounds and any filter leave no "
                "effective degrees of freedom. Merge trial types, condition on less, "
                "or add runs"
            )
        elif test.startswith("projection"):
            cause = (
                "the model is unstable once the link is taken out. Use test='corrected'"
            )
        elif "dof" not in columns or test == "bootstrap":
            cause = "most resamples could not be fitted. Lower the order, or add data"
        warn(f"{named(untested)} {NO_PVALUE}: {cause}.", UndefinedEdgeWarning)


def ravel(values: np.ndarray, graph: Graph, network: Network) -> np.ndarray:
    """Put one row per edge in the order of a result's connections; NaN elsewhere."""
    edges = graph.sources, graph.targets
    return place_rows(
        values, edges, len(network.names), network.directed, network.indices
    )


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
    raveled = {name: ravel(columns[name], graph, network) for name in names}
    attrs = attrs | network.attrs | (frequencies.attrs if frequencies else {})
    attrs |= {"directed": network.directed, "warnings": recorded_warnings()}
    freqs = frequencies.centres if frequencies else None
    times = windows.times if windows else None
    return make_result(raveled, network.names, network.indices, attrs, freqs, times)
