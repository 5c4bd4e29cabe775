"""Nodes by network: who belongs where, and the means within and between."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._warnings import inform, listing
from ..signals._names import check_unique, locate
from ._edges import Edges, place_rows
from ._graphs import GraphMixin

# As in 7Networks_LH_Vis_1. Some pipelines drop the first part.
_SCHAEFER = re.compile(
    r"\d+[Nn]etworks_[LR]H_([A-Za-z]+)|^[LR]H_((?:Vis|SomMot|DorsAttn|SalVent?Attn"
    r"|Limbic|Cont|Default|TempPar|Aud|Language)[A-Za-z]*)_"
)
OTHER = "Other"
Networks = dict[str, np.ndarray]


def _by_label(labels: Sequence) -> Networks:
    codes, networks = pd.factorize(pd.Series(labels, dtype=object).map(str, "ignore"))
    return {str(name): np.flatnonzero(codes == i) for i, name in enumerate(networks)}


def from_names(names: list[str]) -> Networks | None:
    """Return Schaefer's networks, if most names are of that atlas."""
    found = [_SCHAEFER.search(name) for name in names]
    if 2 * sum(map(bool, found)) <= len(names):
        return None
    return _by_label([match[1] or match[2] if match else OTHER for match in found])


def _from_table(table: pd.Series, names: list[str]) -> Networks:
    table = table.set_axis(table.index.astype(str))
    check_unique(list(table.index), "The nodes of networks")
    if missing := [name for name in names if name not in table.index]:
        raise ValueError(
            f"networks lacks the nodes {listing(missing)}; its index begins "
            f"{listing(list(table.index), 3)}. Index it by the nodes' names, with NaN "
            "for a node of no network."
        )
    found = _by_label(table[names].tolist())
    ordered = isinstance(table.dtype, pd.CategoricalDtype)
    order = table.cat.categories if ordered else table.dropna().unique()
    return {name: found[name] for name in map(str, order) if name in found}


def read_networks(networks: Any, names: list[str]) -> Networks:
    """Return each network's nodes. No node is in two, and some may be in none."""
    if networks is True or (isinstance(networks, str) and networks == "auto"):
        if found := from_names(names):
            return found
        raise ValueError(
            f"The nodes' names ({listing(names, 3)}) are not those of Schaefer's "
            "atlas. Pass networks, as {name: nodes} or as a Series from node to "
            "network."
        )
    if isinstance(networks, Mapping) and {*names} <= {*map(str, networks)}:
        by_node = not any(map(pd.api.types.is_list_like, networks.values()))
        networks = pd.Series(networks) if by_node else networks
    if isinstance(networks, pd.Series):
        found = _from_table(networks, names)
    elif isinstance(networks, Mapping):
        check_unique([*map(str, networks)], "The names of networks")
        found = {
            str(name): np.array(
                locate(
                    [*own] if np.iterable(own) and not isinstance(own, str) else [own],
                    names,
                    "networks",
                ),
                int,
            )
            for name, own in networks.items()
        }
        members = [names[i] for own in found.values() for i in own]
        check_unique(members, "The nodes of networks")
    elif np.shape(networks) == (len(names),):
        found = _by_label(list(networks))
    else:
        raise TypeError(
            "networks must be a dict such as {'visual': ['V1', 'V2']}, a Series from "
            f"node to network, or one network for each of the {len(names)} nodes; got "
            f"{type(networks).__name__}."
        )
    if not any(map(len, found.values())):
        raise ValueError("networks holds no node. Give each network its nodes' names.")
    return {name: own for name, own in found.items() if len(own)}


def add_others(networks: Networks, n_nodes: int, name: str) -> np.ndarray:
    """Put the nodes of no network in the one of this name, and return them."""
    rest = np.setdiff1d(np.arange(n_nodes), np.hstack([*networks.values()]))
    if len(rest):
        networks[name] = np.r_[networks.get(name, rest[:0]), rest]
    return rest


def _means(
    columns: dict[str, np.ndarray], edges: Edges, networks: Networks, directed: bool
) -> dict[str, np.ndarray]:
    """Average columns of shape (n_edges, ...) over the edges that have a value.

    The rows of the means are all pairs of networks. A ``null_std`` becomes that of a
    mean of independent edges, which is the least that it can be.
    """
    n, size = len(networks), max(map(np.max, (*edges[:2], *networks.values()))) + 1
    owner = np.full(size, -1)
    for i, own in enumerate(networks.values()):
        owner[own] = i
    ends = owner[[edges.sources, edges.targets],]
    inside, known = (ends >= 0).all(axis=0), ~np.isnan(columns["value"])
    first, second = ends[:, inside] if directed else np.sort(ends[:, inside], axis=0)
    pairs = np.nonzero(np.tri(n, k=n if directed else 0).T)
    means = {}
    for name, values in columns.items():
        counted = (known & ~np.isnan(values))[inside]
        terms = np.where(counted, values[inside], 0) ** (1 + (name == "null_std"))
        total, count = np.zeros((2, n, n, *values.shape[1:]))
        np.add.at(total, (first, second), terms)
        np.add.at(count, (first, second), counted)
        total = np.sqrt(total) if name == "null_std" else total
        mean = total / np.where(count > 0, count, np.nan)
        means[name] = place_rows(mean[pairs], pairs, n, directed, None)
    return means


def by_network(
    result: GraphMixin, networks: Any, others: str | None
) -> tuple[dict[str, np.ndarray], list[str], dict[str, Any]]:
    """Return the columns, the names and the attrs of a result's means by network."""
    attrs, edges = result._own_attrs(), result._edges()
    if result._has_diagonal or result._lists_links or attrs.get("statistic") == "F":
        raise ValueError(
            "Means, distinct links and F statistics cannot be averaged. Aggregate "
            "each person's edges."
        )
    members = read_networks(networks, result.names)
    if others is not None and len(rest := add_others(members, result.n_nodes, others)):
        names = [result.names[i] for i in rest]
        inform(f"{listing(names)} belong to no network, and are put in {others!r}.")
    columns = {"value": result._raveled("value"), "null_std": result._null_std()}
    if "bias" in result.xarray.coords:
        columns |= {"bias": result._bias(), "mean_score": result._normal_scores()}
    if "debiased_square" in result.xarray.coords:
        columns["debiased_square"] = result._raveled("debiased_square")
    if result._holds_correlations:
        columns["value"] = np.arctanh(columns["value"])
    own = {name: values[edges.rows] for name, values in columns.items()}
    means = _means(own, edges, members, result._directed)
    if result._holds_correlations:
        means["value"] = np.tanh(means["value"])
    if result._antisymmetric:
        means["value"][:: len(members) + 1] = np.nan
    groups = attrs.get("groups", {name: [name] for name in result.names})
    for key in ("neighbours", "ci", "confidence_level", "smallest_pvalue"):
        attrs.pop(key, None)
    attrs |= {
        "aggregated": True,
        "test": None,
        "edge_test": attrs["test"],
        "edge_nodes": list(result.names),
        "groups": {
            name: [channel for i in nodes for channel in groups[result.names[i]]]
            for name, nodes in members.items()
        },
    }
    return means, list(members), attrs
