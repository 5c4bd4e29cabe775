"""Setting aside what cannot be analysed, with one warning for each cause."""

import numpy as np

from .._parallel import logger, one_blas_thread
from .._warnings import (
    DegenerateSignalWarning,
    EvokedResponseWarning,
    StationarityWarning,
    listing,
    warn,
)
from ..linear._graph import Graph
from . import _faults
from ._signals import Signals

# Shares of a channel's variance.
STRONG_EVOKED = 0.1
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


def find_unusable(signals: Signals, lagged: bool) -> np.ndarray:
    """Warn of degenerate channels, and tell which must be left out."""
    flat = signals.scales == 0
    spikes = _faults.spike_shares(signals.samples)
    lone = spikes > 1 - 1e-6
    exact = _faults.find_deterministic(signals.samples) & ~flat & ~lone
    left_out = (
        "Their edges are NaN, and they are left out of groups and of conditioning."
    )
    sine = left_out if lagged else "The tests assume random signals; leave them out."
    for mask, fault, outcome in (
        (flat, "are flat or all NaN, as an empty parcel is", left_out),
        (lone, "are flat but for a lone spike", left_out),
        (
            (spikes > STRONG_SPIKE) & ~lone,
            "have most of their variance in one spike",
            "It decides their values; annotate or censor it.",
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
    # Given its twin, a channel has nothing to add; and one twin is enough to condition
    # on.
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
        keep[np.delete(node, _faults.spanning_channels(signals.samples.data[node]))] = (
            False
        )
    if not keep.all():
        logger.info(
            "Groups were reduced to their rank; %s add nothing.", _named(signals, ~keep)
        )
    return _keep_channels(signals, graph, keep)


def check_rank(signals: Signals, channels: np.ndarray) -> None:
    """Refuse to put channels without full rank in one model."""
    n_samples = int(signals.samples.timeline.valid.sum())
    # With too few samples the cause is another, and is reported with the counts.
    if 1 < len(channels) < n_samples:
        rank = _faults.rank(signals.samples.data[channels])
        if rank < len(channels):
            raise ValueError(
                f"The {len(channels)} channels to condition on have rank {rank}, so "
                "each is determined by the others. An average reference, each "
                "interpolated channel and each removed ICA component cost one rank, "
                f"and SSS or projectors more. Drop {len(channels) - rank} of them "
                "with picks, condition on a shorter list, or use conditional=False."
            )


def warn_of_trends(signals: Signals) -> None:
    """Warn of drifts and of a strong evoked response."""
    if (drifting := _faults.find_drifting(signals.samples)).any():
        warn(
            f"These channels do not look stationary: {_named(signals, drifting)}. "
            "Most of their variance is a drift, a random walk or a change of level "
            "between runs, so their p-values cannot be trusted. Detrend or high-pass "
            "filter the data, or subtract each run's mean.",
            StationarityWarning,
        )
    shares = _faults.evoked_shares(signals.samples)
    if shares.max() > STRONG_EVOKED:
        warn(
            f"An evoked response holds up to {shares.max():.0%} of the variance of "
            f"{_named(signals, shares > STRONG_EVOKED)}, and looks like a link between "
            "channels that share it. Pass subtract_evoked=True to remove it.",
            EvokedResponseWarning,
        )


@one_blas_thread()
def screen(
    signals: Signals, graph: Graph, *, lagged: bool, directed: bool
) -> tuple[Signals, Graph]:
    """Return the channels that are needed and usable, and the edges among them."""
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
    check_rank(signals, graph.channels(graph.given))
    warn_of_trends(signals)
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
