"""Turning names into nodes, edges and a conditioning set."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._limits import check_memory
from .._warnings import listing
from ..core._graph import Graph
from ._names import check_unique, locate


@dataclass(frozen=True)
class Wiring:
    """The options that say which edges to compute; the measures document them."""

    indices: Any = None
    groups: Mapping[str, Sequence] | None = None
    conditional: bool | Sequence[str] = False

    @property
    def named(self) -> frozenset[str]:
        """The names that the edges, the groups and the conditioning mention."""
        groups = self.groups.values() if isinstance(self.groups, Mapping) else ()
        indices = self.indices if isinstance(self.indices, tuple | list) else ()
        sides = (*groups, *indices, self.conditional)
        items = (item for side in sides for item in np.array(side, object).ravel())
        return frozenset(item for item in items if isinstance(item, str))


@dataclass(frozen=True)
class Network:
    """What a caller asked for.

    Attributes
    ----------
    names : list of str
        The nodes of the result. The graph may have more, that are only conditioned on.
    graph : Graph
        The edges to compute. An undirected pair is there once.
    directed : bool
        Whether the two directions of a pair differ.
    indices : tuple of ndarray | None
        The edges as they were asked for; None for all pairs.
    attrs : dict
        The groups and the conditioning, by name.
    """

    names: list[str]
    graph: Graph
    directed: bool
    indices: tuple[np.ndarray, np.ndarray] | None
    attrs: dict[str, Any]

    @property
    def selects(self) -> bool:
        """Whether each edge's set is to be chosen, from the graph's given nodes."""
        return bool(self.attrs["conditional"] == "auto")

    def both_ways(self) -> "Network":
        """Return the directed network with both directions of every pair."""
        asked = self.indices and (
            np.concatenate(self.indices),
            np.concatenate(self.indices[::-1]),
        )
        graph = self.graph.both_ways()[0]
        return replace(self, graph=graph, directed=True, indices=asked)


def is_conditional(conditional: bool | Sequence) -> bool:
    """Tell whether the option asks for any conditioning."""
    return bool(
        conditional
        if isinstance(conditional, bool | np.bool_)
        else np.size(conditional)
    )


def _group_members(
    groups: Any, channels: list[str], counted: list[str] | None
) -> list[np.ndarray]:
    if not isinstance(groups, Mapping):
        raise TypeError(f"groups must map each name to its members; got {groups!r}.")
    sizes = [np.size(np.array(members, object)) for members in groups.values()]
    members = [
        one for group in groups.values() for one in np.array(group, object, ndmin=1)
    ]
    places = (
        locate(members, channels, "groups", counted) if members else np.empty(0, int)
    )
    nodes = np.split(places, np.cumsum(sizes)[:-1]) if sizes else []
    if empty := [
        name for name, node in zip(groups, nodes, strict=True) if not len(node)
    ]:
        raise ValueError(
            f"The groups {listing(empty)} are empty. Give them members, or drop them."
        )
    counts = np.bincount(np.concatenate([np.empty(0, int), *nodes]))
    if shared := [channels[i] for i in np.flatnonzero(counts > 1)]:
        raise ValueError(
            f"groups overlap in {listing(shared)}, which would make them dependent by "
            "construction. Put each channel in one group, once."
        )
    return nodes


def _edges(
    indices: Any, names: list[str], counted: list[str] | None
) -> tuple[np.ndarray, np.ndarray]:
    if isinstance(indices, str) or not hasattr(indices, "__len__") or len(indices) != 2:
        raise ValueError(f"indices must be a pair (sources, targets); got {indices!r}.")
    if indices[1] is None:  # a seed map
        seeds = locate(indices[0], names, "indices", counted)
        sources, targets = np.meshgrid(seeds, np.setdiff1d(range(len(names)), seeds))
        indices, counted = (sources.T.ravel(), targets.T.ravel()), None
    sources, targets = (locate(side, names, "indices", counted) for side in indices)
    if len(sources) != len(targets) or not len(sources):
        raise ValueError(
            f"indices needs one target for each source; got {len(sources)} sources and "
            f"{len(targets)} targets. mne_connectivity.seed_target_indices makes all "
            "combinations."
        )
    if loops := [names[i] for i in sources[sources == targets]]:
        raise ValueError(
            f"indices joins {listing(loops)} to itself. Leave such pairs out."
        )
    return sources, targets


def make_network(
    channels: list[str],
    wiring: Wiring,
    directed: bool,
    counted: list[str] | None = None,
    may_select: bool = False,
) -> Network:
    """Resolve the options that name channels or nodes.

    ``counted`` holds the channels that positions count, if those are not ``channels``.
    """
    indices, groups, conditional = wiring.indices, wiring.groups, wiring.conditional
    names, nodes = list(channels), list(np.arange(len(channels))[:, None])
    attrs: dict[str, Any] = {"conditional": False}
    if groups is not None:
        nodes = _group_members(groups, channels, counted)
        names = [str(name) for name in groups]
        check_unique(names, "The names of groups")
        counted = None
        attrs["groups"] = {
            n: [channels[i] for i in node] for n, node in zip(names, nodes, strict=True)
        }
    n = len(names)
    if n < 2:
        raise ValueError(f"Connectivity needs at least 2 nodes; got {n}. Pick more.")

    given: Sequence[int] = ()
    if isinstance(conditional, bool | np.bool_ | None):
        given, attrs["conditional"] = range(n if conditional else 0), bool(conditional)
    elif isinstance(conditional, str) and conditional == "auto" not in names + channels:
        if not may_select:
            raise ValueError(
                "conditional='auto' is for correlation, mutual information and Granger "
                "causality, in time or in bands, with their default estimator and "
                "null. Here, pass True or a list of nodes."
            )
        given, attrs["conditional"] = range(n), "auto"
    else:
        # Channels outside every group can be conditioned on too.
        grouped = set(np.concatenate(nodes).tolist())
        taken = set(names)
        loose = [
            i
            for i, name in enumerate(channels)
            if i not in grouped and name not in taken
        ]
        known = names + [channels[i] for i in loose]
        nodes = nodes + [np.array([i]) for i in loose]
        given = np.unique(locate(conditional, known, "conditional", counted)).tolist()
        attrs["conditional"] = [known[i] for i in given] or False

    asked = None
    if indices is None:
        remedy = "Pick fewer nodes, choose edges with indices, or use groups."
        check_memory(250 * n**2, f"A result with {n} nodes", remedy)
        wanted = ~np.eye(n, dtype=bool)
        sources, targets = np.nonzero(wanted if directed else np.triu(wanted))
    else:
        asked = _edges(indices, names, counted)
        first, second = asked if directed else np.sort(asked, axis=0)
        sources, targets = np.divmod(np.unique(first * n + second), n)
    graph = Graph(tuple(nodes), sources, targets, tuple(given))
    return Network(names, graph, directed, asked, attrs)
