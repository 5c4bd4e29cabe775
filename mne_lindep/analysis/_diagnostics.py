"""Diagnostics that need a result: where its test is known not to hold."""

import numpy as np

from .._warnings import OrderWarning, ResolutionWarning, listing, warn
from ..core import _constants as constants
from ..core._graph import Columns
from ..estimators._base import Estimator
from ..signals._network import Network
from ._plan import Plan

# If the regressors take more than these shares of the samples and of the effective
# samples, the false positives on filtered simulations and fMRI leave 2.5 to 7.5 %.
_MOST_SHARE, _MOST_EFFECTIVE_SHARE = 1 / 3, 0.55
# Do not warn of a model with fewer regressors, or of one whose effective samples are at
# least this share of its samples.
_FEWEST_REGRESSORS, _WHITE = 10, 0.9
# A link with a smaller family-wise p-value is strong enough to show in reverse too.
_SURE = 1e-3


def warn_of_short_stretches(estimator: Estimator, plan: Plan, test: str | None) -> None:
    """Warn if the epochs or windows are too short to tell the bands apart."""
    needed, cycles = estimator.shortest_stretch(test), constants.SEGMENT_CYCLES
    if not needed:
        return
    duration = plan.typical.timeline.typical_length / plan.spectrum.sfreq
    if duration < needed * (1 - constants.BIN_TOLERANCE / cycles):
        kind = "windows" if plan.windows else "epochs or unbroken stretches"
        warn(
            f"The test has a resolution of {cycles / duration:.2g} Hz in {kind} of "
            f"{duration:.3g} s, and {cycles / needed:.2g} Hz is needed. A link in one "
            f"band can make its neighbours significant. Use {kind} of "
            f"{np.ceil(100 * needed - 1e-6) / 100:g} s or more.",
            ResolutionWarning,
        )


def warn_of_overfitting(columns: Columns, plan: Plan, n_rows: int) -> None:
    """Warn if a model's regressors take too many of a smooth signal's samples."""
    if np.isnan(columns["pvalue"][~np.isnan(columns["value"])]).any():
        return  # no degrees of freedom are left, which has a warning of its own
    if plan.selection:
        # The selection has already limited each set to what the samples allow.
        return
    n_variables = plan.graph.largest_model + len(plan.signals.samples.confounds)
    n_regressors = n_variables * max(plan.lags.order, plan.lags.band_order, 1)
    dof = columns["dof"][~np.isnan(columns["dof"])]
    if n_regressors < _FEWEST_REGRESSORS or not dof.size:
        return
    size = np.median(dof) + n_regressors
    overfitted = n_regressors > min(_MOST_SHARE * n_rows, _MOST_EFFECTIVE_SHARE * size)
    if overfitted and size < _WHITE * n_rows:  # for white residuals any share will do
        warn(
            f"The model has {n_regressors} regressors for {n_rows} samples, which are "
            f"worth about {size:.0f} independent ones. False links can then come at "
            "twice the nominal rate, or real ones be missed. Condition on fewer nodes "
            "(as conditional='auto' does), use smaller groups or a lower order, or add "
            "data.",
            OrderWarning,
        )


def warn_of_reverse_links(columns: Columns, plan: Plan, network: Network) -> None:
    """Warn of a weak link against a strong one, if too few lags are untested."""
    if plan.order is None or not plan.order.may_reverse or plan.lags.n_tested is None:
        return
    graph = plan.graph
    both, forward, backward = graph.both_ways()
    by_edge = [columns[name].reshape(len(forward), -1) for name in ("pvalue", "value")]
    pvalues = np.fmin.reduce(by_edge[0], axis=1)
    values = np.fmax.reduce(by_edge[1], axis=1)
    reverse = np.full((2, len(both.sources)), np.nan)
    reverse[:, forward] = pvalues, values
    strong = reverse[0, backward] < _SURE / by_edge[0].size
    doubtful = np.flatnonzero(
        strong & (pvalues <= 0.05) & (2 * values < reverse[1, backward])
    )
    if len(doubtful):
        names, lags = network.names, plan.lags
        edges = [
            f"{names[graph.sources[i]]} -> {names[graph.targets[i]]}" for i in doubtful
        ]
        remedy = "Use order='auto', or a test_order of half the order"
        if plan.order.rule == "auto":
            remedy = "Use longer or unfiltered data, or raise max_order"
        warn(
            f"{listing(edges, 5)} may only mirror a stronger link the other way. The "
            f"signals are filtered or have a long memory, and with {lags.n_early} "
            f"of {lags.band_order or lags.source_order} lags tested a one-way link can "
            f"look two-way. {remedy}; net_granger_causality tells which way prevails.",
            OrderWarning,
        )
