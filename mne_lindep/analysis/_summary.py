"""Running the checks and the plan of a call, without its measure."""

from collections.abc import Collection

import numpy as np

from .._warnings import Record, record_warnings
from ..checks import _faults as faults
from ..checks._common import dominant_share
from ..checks._screening import find_unusable
from ..core._graph import Graph
from ..core._samples import Samples
from ..inference._effective import sample_sizes
from ..regression._order_search import default_cap
from ..results._summary import SignalSummary
from ..signals._signals import Signals
from ._options import Axes, Modelling
from ._plan import Needs, Plan, make_plan


def _default_plan(signals: Signals) -> Plan:
    """Return what Granger causality decides before its order, and warn of nothing."""
    with record_warnings(silent=True):
        usable = ~find_unusable(signals, lagged=True)
        signals = signals.pick(np.flatnonzero(usable)) if usable.any() else signals
        no_edges = Graph((), np.empty(0, int), np.empty(0, int))
        return make_plan(signals, no_edges, Modelling(), Axes(), Needs(causal=True))


def _conditional_order(samples: Samples, n_channels: int) -> int:
    order = default_cap(samples, n_channels)
    enough = len(samples.timeline.rows(order)) >= 2 * n_channels * (order + 1)
    return int(order) * enough


def summarize(everything: Signals, record: Record) -> SignalSummary:
    """Return all findings on some signals, with what was said as they were read."""
    if not everything.scales.any():
        raise ValueError("Every channel is flat. Check the picks and the time range.")
    signals = everything.pick(np.flatnonzero(everything.scales))
    samples, timeline = signals.samples, signals.samples.timeline

    def named(names: Collection[str]) -> list[str]:
        return [name for name in everything.names if name in names]

    copies = {signals.names[copy] for _, copy in faults.find_copies(samples)}
    degenerate = copies | signals.faults.lone_spike | signals.faults.predictable
    flat = {*everything.names} - {*signals.names}
    once = samples.once()
    plan, some = _default_plan(signals), once.data[once.probe(64)]
    assert plan.decimation is not None and plan.transients is not None
    sizes = sample_sizes(some, np.roll(some, 1, axis=0), once.timeline)
    earlier, cleaning = signals.earlier, plan.signals.cleaning
    rank = faults.rank(faults.fullest_run(samples, np.arange(len(samples.data))))
    return SignalSummary(
        n_channels=len(everything.names),
        n_samples=int(once.timeline.valid.sum()),
        sfreq=signals.sfreq,
        rank=rank,
        conditional_order=_conditional_order(plan.signals.samples, rank),
        flat=named(flat - degenerate),
        degenerate=named(degenerate),
        drifting=named(cleaning.drifting),
        evoked=named(cleaning.evoked),
        n_censored=int((~timeline.valid).sum()),
        n_segments=len(timeline.segments[0]),
        oversampling=plan.decimation.oversampling,
        narrow_band=plan.decimation.narrow_band,
        filtered_by_epoch=plan.transients.by_epoch,
        effective_sample_size=float(np.median(sizes)),
        plan=[one for one in plan.reasons if one not in plan.signals.reasons],
        notes=[
            *signals.notes,
            *record.caught,
            *(f"{d.cause} {d.remedy}" for d in signals.doubts),
        ],
        cleaning=cleaning.sentences,
        decim=plan.decimation.factor,
        n_transient_samples=plan.attrs["n_transient_samples"],
        n_runs=len(timeline.runs()),
        n_padded_samples=signals.n_padded,
        n_repeated_samples=plan.n_repeated,
        lines=[line.hertz for line in cleaning.mains],
        common_share=dominant_share(samples),
        n_lost_dimensions=earlier.n_found + earlier.n_declared,
        n_interpolated_samples=earlier.n_interpolated,
        n_joins=earlier.n_joins,
    )
