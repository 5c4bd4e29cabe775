"""Setting aside what cannot be analysed, with one warning for each cause."""

from dataclasses import replace

import numpy as np

from .._limits import check_memory
from .._parallel import one_blas_thread
from .._warnings import (
    CommonSignalWarning,
    DegenerateSignalWarning,
    Doubt,
    inform,
    listing,
    warn,
)
from ..core import _constants as constants
from ..core._graph import Graph
from ..core._lags import without_confounds
from ..signals._signals import Faults, Signals
from . import _faults
from ._common import DOMINANT, dominant_share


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


def find_faults(signals: Signals) -> Faults:
    """Return the faults of single channels, from signals that were not yet cleaned."""

    def named(mask: np.ndarray) -> frozenset[str]:
        return frozenset(signals.names[i] for i in np.flatnonzero(mask))

    samples, quanta = signals.samples, {}
    lone = _faults.spike_shares(samples) > 1 - 1e-6
    exact = _faults.find_deterministic(samples) & (signals.scales > 0) & ~lone
    dropouts = _faults.find_dropouts(samples) & ~lone
    if (
        steps := _faults.find_quanta(samples.data[:, samples.timeline.runs()[0]])
    ) is not None:
        steps = np.where(signals.scales > 0, steps, 0) * signals.scales
        quanta = dict(zip(signals.names, steps.tolist(), strict=True))
    return Faults(named(lone), named(exact), named(dropouts), quanta)


def _among(signals: Signals, names: frozenset[str]) -> np.ndarray:
    return np.array([name in names for name in signals.names])


def find_unusable(signals: Signals, lagged: bool) -> np.ndarray:
    """Warn of degenerate channels, and tell which must be left out."""
    lone = _among(signals, signals.faults.lone_spike)
    flat = (signals.scales == 0) & ~lone
    exact = _among(signals, signals.faults.predictable) & ~flat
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
    sine = left_out if lagged else "The tests assume random signals; leave them out."
    for mask, fault, outcome in (
        (flat & ~lacking, "are flat or all NaN, as an empty parcel is", left_out),
        (lone, "are flat but for a lone spike", left_out),
        (
            _among(signals, signals.faults.dropouts),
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
    left = signals.earlier.n_left
    lost = signals.earlier.attrs.get("n_lost_dimensions")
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


def check_rank(signals: Signals, channels: np.ndarray) -> list[Doubt]:
    """Refuse channels without full rank, and doubt a rank that is only rounding."""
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
        quanta = [signals.faults.quanta.get(signals.names[i], 0) for i in channels]
        if lost := _faults.count_rounding_dimensions(
            data, quanta / signals.scales[channels]
        ):
            cause = (
                f"The {n} channels to condition on have rank {n - lost} but for "
                "rounding errors, as in a file that was saved after removing ICA "
                "components or re-referencing. Conditioning on all channels then "
                "makes all of them look linked."
            )
            remedy = "Use the data from before that step, or leave conditional out."
            return [Doubt(cause, remedy, DegenerateSignalWarning, "values")]
    return []


def warn_of_common_signal(signals: Signals) -> None:
    """Warn of one signal that dominates all channels."""
    if (share := dominant_share(without_confounds(signals.samples))) > DOMINANT:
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
        doubts = check_rank(signals, graph.channels(graph.given))
        signals = replace(signals, doubts=(*signals.doubts, *doubts))
    if not robust:
        warn_of_common_signal(signals)
    return signals, graph


def screen_for_one_model(signals: Signals) -> Graph:
    """Check that all channels can enter one model, and return its graph."""
    if (unusable := find_unusable(signals, lagged=True)).any():
        raise ValueError(
            "A model cannot hold the flat or degenerate channels "
            f"{_named(signals, unusable)}. Leave them out with picks."
        )
    nodes = np.arange(len(signals.names))
    for doubt in check_rank(signals, nodes):
        warn(f"{doubt.cause} {doubt.remedy}", doubt.category)
    warn_of_common_signal(signals)
    return Graph(tuple(nodes[:, None]), nodes, np.roll(nodes, 1), tuple(nodes))
