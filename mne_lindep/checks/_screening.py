"""Setting aside what cannot be analysed, with one warning for each cause."""

from collections.abc import Callable

import numpy as np

from .._limits import check_memory
from .._parallel import one_blas_thread
from .._warnings import (
    CommonSignalWarning,
    DegenerateSignalWarning,
    EvokedResponseWarning,
    StationarityWarning,
    inform,
    listing,
    warn,
)
from ..core import _constants as constants
from ..core._graph import Graph
from ..core._lags import without_confounds
from ..signals._signals import Signals
from . import _faults
from ._common import DOMINANT, NOTABLE_SHARE, dominant_share, find_lines
from ._drift import find_drifting
from ._evoked import find_evoked

# A spike is reported if it holds this share of a channel's variance.
STRONG_SPIKE = 0.5


def _named(signals: Signals, mask: np.ndarray) -> str:
    return listing([signals.names[i] for i in np.flatnonzero(mask)])


def _keep_channels(
    signals: Signals, graph: Graph, keep: np.ndarray
) -> tuple[Signals, Graph]:
    """Drop the other channels, and the edges of nodes that are left with none."""
    if keep.all():
        return signals, graph
    place = np.cumsum(keep) - 1
    nodes = tuple(place[node[keep[node]]] for node in graph.nodes)
    alive = np.array([len(node) > 0 for node in nodes])
    graph = Graph(
        nodes, graph.sources, graph.targets, tuple(i for i in graph.given if alive[i])
    )
    edges = alive[graph.sources] & alive[graph.targets]
    return signals.pick(np.flatnonzero(keep)), graph.subset(edges)


def _keep_used(signals: Signals, graph: Graph) -> tuple[Signals, Graph]:
    nodes = graph.is_given.copy()
    nodes[graph.sources], nodes[graph.targets] = True, True
    keep = np.zeros(len(signals.names), bool)
    keep[graph.channels(np.flatnonzero(nodes))] = True
    return _keep_channels(signals, graph, keep)


def _spikes(signals: Signals, channels: np.ndarray) -> str:
    """Name some channels, each with the place of its largest sample."""
    timeline, rate, found = signals.samples.timeline, signals.sfreq, []
    for channel in channels:
        peak = np.abs(signals.samples.data[channel]).argmax()
        sample, item = round(timeline.times[peak]), ""
        time = signals.start + timeline.times[peak] / (rate or 1)
        if timeline.clock is None and len(timeline.lengths) > 1:
            runs = timeline.run is not None and len(timeline.runs()) == len(
                timeline.lengths
            )
            item = f" of {'run' if runs else 'epoch'} {timeline.block[peak]}"
        if signals.start > 0:  # after cropping, or scrubbing of the first volumes
            sample = round(time * (rate or 1))
        where = f"sample {sample}{item}" + f", at {time:g} s" * bool(rate)
        found.append(f"{signals.names[channel]} ({where})")
    return listing(found)


def find_unusable(signals: Signals, lagged: bool) -> np.ndarray:
    """Warn of degenerate channels, and tell which must be left out."""
    flat = signals.scales == 0
    spikes = _faults.spike_shares(signals.samples)
    lone = spikes > 1 - 1e-6
    exact = _faults.find_deterministic(signals.samples) & ~flat & ~lone
    left_out = (
        "Their edges are NaN, and they are left out of groups and of conditioning."
    )
    lacking = np.array([name in signals.lacking for name in signals.names])
    if lacking.any():
        where = [
            f"{name} (run {listing(signals.lacking[name])})"
            for name in np.compress(lacking, signals.names)
        ]
        warn(
            "These channels are missing, as zeros or NaN, in some runs: "
            f"{listing(where)}. {left_out} To get those edges, leave such runs out.",
            DegenerateSignalWarning,
        )
    if len(spiked := np.flatnonzero((spikes > STRONG_SPIKE) & ~lone)):
        warn(
            "These channels have most of their variance in one spike: "
            f"{_spikes(signals, spiked)}. That spike dominates their edges, so "
            "annotate or censor it. Samples count from 0.",
            DegenerateSignalWarning,
        )
    sine = left_out if lagged else "The tests assume random signals; leave them out."
    for mask, fault, outcome in (
        (flat & ~lacking, "are flat or all NaN, as an empty parcel is", left_out),
        (lone, "are flat but for a lone spike", left_out),
        (
            _faults.find_dropouts(signals.samples) & ~lone,
            "are flat throughout some epochs",
            "That weakens their links. Drop those epochs, or pass as_runs=True for "
            "runs.",
        ),
        (exact, "are perfectly predictable, as a pure sine is", sine),
    ):
        if mask.any():
            message = f"These channels {fault}: {_named(signals, mask)}. {outcome}"
            warn(message, DegenerateSignalWarning)
    return flat | lone | (exact & lagged)


def _drop_copies(
    signals: Signals, graph: Graph, directed: bool
) -> tuple[Signals, Graph]:
    """Warn of duplicated channels, and drop the edges that they leave undefined."""
    copies = _faults.find_copies(signals.samples)
    if not copies:
        return signals, graph
    pairs = [f"{signals.names[a]} and {signals.names[b]}" for a, b in copies]
    warn(
        f"These channels are copies of each other, up to scale: {listing(pairs)}. "
        "Edges that this leaves undefined are NaN. Drop one of each pair.",
        DegenerateSignalWarning,
    )
    owner = np.empty(len(signals.names), int)
    for i, node in enumerate(graph.nodes):
        owner[node] = i
    family = np.arange(len(graph.nodes))
    for original, copy in owner[np.array(copies)]:
        if graph.widths[original] == graph.widths[copy] == 1:
            family[copy] = original
    # A channel adds nothing once its copy is conditioned on, and it is enough to
    # condition on one of the two.
    given = np.array(graph.given, int)
    shadowed = (
        np.bincount(family[given], minlength=len(family))[family] > graph.is_given
    )
    defined = (family[graph.sources] != family[graph.targets]) & ~shadowed[
        graph.sources
    ]
    given = np.sort(given[np.unique(family[given], return_index=True)[1]])
    hidden = (
        shadowed & ~np.isin(np.arange(len(family)), given) if directed else shadowed
    )
    graph = Graph(graph.nodes, graph.sources, graph.targets, tuple(given.tolist()))
    return _keep_used(signals, graph.subset(defined & ~hidden[graph.targets]))


def _reduce_groups(signals: Signals, graph: Graph) -> tuple[Signals, Graph]:
    keep = np.ones(len(signals.names), bool)
    for i in np.flatnonzero(graph.widths > 1):
        node = graph.nodes[i]
        keep[
            np.delete(
                node,
                _faults.spanning_channels(_faults.fullest_run(signals.samples, node)),
            )
        ] = False
    if not keep.all():
        spare = _named(signals, ~keep)
        inform(f"Groups were reduced to their rank; {spare} add nothing.")
    return _keep_channels(signals, graph, keep)


def _cause_of_lost_rank(
    signals: Signals, channels: np.ndarray, kept: np.ndarray
) -> str:
    """Return the cause that fits the data, and its remedy; ``kept`` span them all."""
    rank, n_channels = len(kept), len(channels)
    left = signals.cleaning.n_left
    lost = signals.cleaning.attrs.get("n_lost_dimensions")
    if left is not None and n_channels > 0.8 * left:
        return (
            f"Filtering{' and confounds have' if lost else ' has'} left them about "
            f"{min(left, rank) if lost else left} dimensions in time, and the rest is "
            "rounding error. No choice of channels changes that, so condition on far "
            "fewer"
        )
    cause = (
        "An average reference, each interpolated channel and each removed ICA "
        "component cost one rank, and SSS or projectors more"
    )
    if not signals.mixed and (signals.sfreq or np.inf) < constants.FAST_RATE:
        cause = (
            "Regressing out the regions' mean or their components costs one rank each"
        )
    spare = listing([signals.names[i] for i in np.delete(channels, kept)])
    return (
        f"{cause}. Drop {n_channels - rank} of them with picks (such as {spare}), "
        "condition on a shorter list"
    )


def check_rank(signals: Signals, channels: np.ndarray) -> None:
    """Refuse to put channels without full rank in one model."""
    n_samples, n = int(signals.samples.timeline.valid.sum()), len(channels)
    # Too few samples also lower the rank, but another error reports that.
    if 1 < n < n_samples:
        check_memory(24 * n**2, f"Conditioning on {n} channels", "Condition on fewer.")
        data = _faults.fullest_run(signals.samples, channels)
        kept = _faults.spanning_channels(data)
        if len(kept) < n:
            cause = _cause_of_lost_rank(signals, channels, kept)
            raise ValueError(
                f"The {n} channels to condition on have rank {len(kept)}, so each is "
                f"determined by the others. {cause}, or let conditional='auto' choose "
                "a few for each edge."
                + " The channels stay mixed even so, which alone can link them."
                * signals.is_electrophysiology
            )
        if lost := _faults.count_rounding_dimensions(data):
            warn(
                f"The {n} channels to condition on have rank {n - lost} but for "
                "rounding errors, as in a file that was saved after removing ICA "
                "components or re-referencing. Conditioning on all channels then "
                "makes all of them look linked. Use the data from before that step, "
                "or leave conditional out.",
                DegenerateSignalWarning,
            )


def warn_of_trends(signals: Signals, between_channels: bool = True) -> None:
    """Warn of drifts, of an evoked response, and of a signal that dominates all."""
    samples = without_confounds(signals.samples)
    if (drifting := find_drifting(samples)).any():
        warn(
            f"These channels do not look stationary: {_named(signals, drifting)}. "
            "Most of their variance is a drift, a random walk or a change of level, so "
            "their p-values cannot be trusted. Detrend or high-pass filter the data, "
            "or pass runs as a list.",
            StationarityWarning,
        )
    if (shares := find_evoked(samples, signals.types)).any():
        warn(
            f"An evoked response holds up to {shares.max():.1%} of the variance of "
            f"{_named(signals, shares > 0)}, and looks like a link between channels "
            "that share it. Pass subtract_evoked=True to subtract the mean response "
            "of each event type.",
            EvokedResponseWarning,
        )
    explained = drifting.any() or shares.any()
    if (
        between_channels
        and not explained
        and (share := dominant_share(samples)) > DOMINANT
    ):
        warn(
            f"One signal that all channels share holds {share:.0%} of their variance, "
            "and links them all. A noisy reference, a global signal or an artefact "
            "does that. Re-reference the data, remove it, or pass it in confounds.",
            CommonSignalWarning,
        )


@one_blas_thread()
def screen(
    signals: Signals,
    graph: Graph,
    *,
    lagged: bool,
    directed: bool,
    robust: bool = False,
    one_model: bool = True,
) -> tuple[Signals, Graph]:
    """Return the channels that are needed and usable, and the edges among them.

    A ``robust`` measure is not misled by a signal that all channels share. Unless
    they enter ``one_model``, the given nodes need no full rank.
    """
    signals, graph = _keep_used(signals, graph)
    signals, graph = _keep_channels(signals, graph, ~find_unusable(signals, lagged))
    if len(graph.sources):
        signals, graph = _drop_copies(signals, graph, directed)
    if not len(graph.sources):
        raise ValueError(
            "No edge is left to compute: the channels are flat, degenerate or copies "
            "of each other, as the warning says. Pick other channels."
        )
    signals, graph = _reduce_groups(signals, graph)
    if one_model:
        check_rank(signals, graph.channels(graph.given))
    warn_of_trends(signals, between_channels=not robust)
    return signals, graph


def screen_for_one_model(signals: Signals) -> Graph:
    """Check that all channels can enter one model, and return its graph."""
    if (unusable := find_unusable(signals, lagged=True)).any():
        raise ValueError(
            "A model cannot hold the flat or degenerate channels "
            f"{_named(signals, unusable)}. Leave them out with picks."
        )
    nodes = np.arange(len(signals.names))
    check_rank(signals, nodes)
    warn_of_trends(signals)
    return Graph(tuple(nodes[:, None]), nodes, np.roll(nodes, 1), tuple(nodes))


def warn_of_lines(
    signals: Signals, causal: bool, covers: Callable[[float], bool] | None
) -> None:
    """Warn of a shared sine that would link channels under a measure.

    Causality feels it at any frequency; another spectral measure, where it ``covers``.
    """
    rate = signals.sfreq
    lines = [
        line
        for line in find_lines(without_confounds(signals.samples), rate)
        if line.harms(causal or covers is not None)
        and (causal or covers is None or covers(line.frequency * (rate or 1)))
    ]
    if not lines:
        return
    line = max(lines, key=lambda one: one.share)
    frequency = line.frequency * (rate or 1)
    place = f"{frequency:.3g} " + ("Hz" if rate else "cycles per sample")
    notch = f"raw.notch_filter({frequency:.3g})" if rate else "a notch filter"
    remedy = f"Remove it with {notch}, or low-pass filter below it."
    if line.frequency > 0.49:  # no notch fits at Nyquist
        remedy = "Low-pass filter below it."
    more = f" (and {len(lines) - 1} more)" * (len(lines) > 1)
    if line.share <= NOTABLE_SHARE:
        inform(f"A faint shared line at {place}{more} may add weak links. {remedy}")
        return
    warn(
        f"The channels share a line at {place}{more}, as from the mains, with "
        f"{100 * line.share:.2g}% of their variance. That makes all channels that "
        "have it look linked. " + remedy,
        CommonSignalWarning,
    )
