"""Running the checks and the plan of a call, without its measure."""

import numpy as np

from .._warnings import record_warnings
from ..linear._graph import Graph
from ..results._summary import SignalSummary
from ..signals import _faults as faults
from ..signals._screening import STRONG_EVOKED, STRONG_SPIKE, find_unusable
from ..signals._signals import Signals
from ..stats._effective import sample_sizes
from ._options import Modelling
from ._plan import Needs, Plan, make_plan


def _default_plan(signals: Signals) -> Plan:
    """Return what Granger causality decides before its order, and warn of nothing."""
    with record_warnings(silent=True):
        usable = ~find_unusable(signals, lagged=True)
        signals = signals.pick(np.flatnonzero(usable)) if usable.any() else signals
        no_edges = Graph((), np.empty(0, int), np.empty(0, int))
        return make_plan(signals, no_edges, Modelling(), Needs(causal=True))


def summarize(everything: Signals) -> SignalSummary:
    """Return all findings on some signals."""
    if not everything.scales.any():
        raise ValueError("Every channel is flat. Check the picks and the time range.")
    signals = everything.pick(np.flatnonzero(everything.scales))
    samples, timeline = signals.samples, signals.samples.timeline

    def named(mask: np.ndarray) -> list[str]:
        return [signals.names[i] for i in np.flatnonzero(mask)]

    degenerate = faults.spike_shares(samples) > STRONG_SPIKE
    degenerate |= faults.find_deterministic(samples)
    degenerate[[copy for _, copy in faults.find_copies(samples)]] = True
    plan, some = _default_plan(signals), samples.data[samples.probe(64)]
    assert plan.decimation is not None and plan.transients is not None
    sizes = sample_sizes(some, np.roll(some, 1, axis=0), timeline)
    return SignalSummary(
        n_channels=len(everything.names),
        n_samples=int(timeline.valid.sum()),
        sfreq=signals.sfreq,
        rank=faults.rank(samples.data),
        flat=[everything.names[i] for i in np.flatnonzero(everything.scales == 0)],
        degenerate=named(degenerate),
        drifting=named(faults.find_drifting(samples)),
        evoked=named(faults.evoked_shares(samples) > STRONG_EVOKED),
        n_censored=int((~timeline.valid).sum()),
        n_segments=len(timeline.segments[0]),
        oversampling=plan.decimation.oversampling,
        narrow_band=plan.decimation.narrow_band,
        filtered_by_epoch=plan.transients.by_epoch,
        effective_sample_size=float(np.median(sizes)),
        plan=plan.reasons,
        **plan.attrs,
    )
