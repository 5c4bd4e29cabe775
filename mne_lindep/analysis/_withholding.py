"""Giving NaN in place of the p-values that are known to be too small."""

from collections.abc import Callable, Iterable

import numpy as np

from .._warnings import Doubt, OrderWarning, listing
from ..checks._bandwidth import periodogram
from ..core import _constants as constants
from ..core._graph import Columns, Graph
from ..estimators._base import Estimator
from ..signals._network import Network
from ._plan import Plan
from ._resolution import doubt_unresolved

# Whoever asks for one of these tests by name gets it as it was published.
AS_PUBLISHED = ("lambda", "f", "chi2", "projection", "projection_gamma")
# An interval and a rank say as much as a p-value does.
_VERDICTS = ("pvalue", "scores", "ci_", "link_rank", "echo_of")


def blank(columns: Columns, index: tuple | np.ndarray) -> None:
    """Put NaN in place of some p-values, and of all that follows from them."""
    for name, values in columns.items():
        if name.startswith(_VERDICTS):
            values[index] = np.nan


def withhold(
    columns: Columns, doubts: Iterable[Doubt], centres: np.ndarray | None = None
) -> None:
    """Blank the p-values that some doubts concern, and say why.

    ``centres`` are the frequencies along the columns' second axis, if that has any.
    """
    said = set()
    for doubt in doubts:
        if doubt.scope == "mean":
            continue
        if doubt.freqs is None or centres is None:
            blank(columns, np.s_[:,])
        else:
            blank(columns, np.s_[:, np.isin(centres, doubt.freqs)])
        if doubt.remedy not in said:  # two conditions may differ in their numbers alone
            said.add(doubt.remedy)
            doubt.announce()


def doubt_short_stretches(
    estimator: Estimator, plan: Plan, test: str | None
) -> list[Doubt]:
    """Return a doubt if the epochs or windows are too short to tell the bands apart."""
    if (widths := estimator.widths_to_resolve(test)) is None:
        return []
    duration = plan.typical.timeline.typical_length / plan.spectrum.sfreq
    resolution = constants.SEGMENT_CYCLES / duration
    kind = "windows" if plan.windows else "epochs or unbroken stretches"
    needed = np.ceil(100 * constants.SEGMENT_CYCLES / widths.min() - 1e-6) / 100
    return doubt_unresolved(
        plan.signals.samples,
        plan.spectrum,
        widths,
        resolution,
        f"in {kind} of {duration:.3g} s",
        f"Use {kind} of {needed:g} s or more.",
    )


def doubt_overfitting(columns: Columns, plan: Plan, n_rows: int) -> list[Doubt]:
    """Return a doubt if the regressors take too many of a filtered run's samples."""
    # A selection has already limited each set to what the samples allow.
    if plan.selection:
        return []
    n_lags = max(plan.lags.order, plan.lags.band_order)
    n_variables = plan.graph.largest_model + len(plan.signals.samples.confounds)
    n_regressors = n_variables * max(n_lags, 1)
    most = constants.MOST_LAGS if n_lags else constants.MOST_REGRESSORS
    dof = columns["dof"][columns["dof"] > 0]
    if n_regressors <= max(most * n_rows, constants.FEWEST_OVERFITTING) or not dof.size:
        return []
    if (size := np.median(dof) + n_regressors) >= constants.WHITE_SHARE * n_rows:
        return []
    spectrum = periodogram(plan.signals.samples)
    top = np.median(spectrum[-(len(spectrum) // 8 + 1) :])
    if top > constants.LOW_PASSED * spectrum.mean() and plan.attrs.get("decim", 1) == 1:
        return []
    cause = (
        f"The model has {n_regressors} regressors for {n_rows} samples, which are "
        f"worth about {size:.0f} independent ones. False links would come at up to "
        "twice the nominal rate."
    )
    remedy = (
        "Condition on fewer nodes (as conditional='auto' does), use smaller groups or "
        "a lower order, or add data."
    )
    return [Doubt(cause, remedy, OrderWarning)]


def withhold_mirrors(
    columns: Columns,
    plan: Plan,
    network: Network,
    estimate: Callable[[Graph], Columns],
) -> None:
    """Blank the weak links that run against strong ones, where those could make them.

    ``estimate`` gives the columns of the reverse edges that were not asked for.
    """
    if not (reason := plan.reversal):
        return
    graph, pvalues = plan.graph, columns["pvalue"]
    is_link = pvalues <= constants.MIRROR_LEVEL
    has_link = is_link.reshape(len(is_link), -1).any(axis=1)
    both, forward, backward = graph.both_ways()
    best, largest = np.full((2, len(both.sources)), np.nan)

    def enter(edges: np.ndarray, found: Columns) -> None:
        best[edges] = np.fmin.reduce(found["pvalue"].reshape(len(edges), -1), axis=1)
        largest[edges] = np.fmax.reduce(found["value"].reshape(len(edges), -1), axis=1)

    enter(forward, columns)
    if graph.sets is None and len(lacking := np.setdiff1d(backward[has_link], forward)):
        enter(lacking, estimate(both.subset(lacking)))
    share = (
        1 if plan.decimation and plan.decimation.reversal else constants.MIRROR_SHARE
    )
    is_mirror = (
        has_link
        & (best[backward] < constants.SURE_LINK / pvalues.size)
        & (largest[forward] < share * largest[backward])
    )
    if is_mirror.any():
        blank(columns, (is_link.T & is_mirror).T)
        pairs = zip(graph.sources[is_mirror], graph.targets[is_mirror], strict=True)
        edges = [f"{network.names[i]} -> {network.names[j]}" for i, j in pairs]
        cause = f"{listing(edges, 5)} may only mirror a stronger link the other way."
        remedy = f"{reason.remedy} net_granger_causality tells which way prevails."
        Doubt(f"{cause} {reason.cause}", remedy, reason.category).announce()
