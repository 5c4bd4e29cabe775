"""A result as a graph: what flows through each node, and which edges hang together."""

from typing import Any

import numpy as np
import pandas as pd

from .._docs import fill_doc
from ..core._graph import split_by, unite
from ..stats._networks import make_topology
from ._edges import Edges
from ._tables import TableMixin


class GraphMixin(TableMixin):
    """Summaries over edges."""

    @property
    def _antisymmetric(self) -> bool:
        return (
            self._measure.symmetry == "antisymmetric"
            and self.attrs.get("statistic") != "F"
        )

    def _flows(
        self, alpha: float | None, correction: str | None, seed: int | None = None
    ) -> dict[str, np.ndarray]:
        """Return `strength`'s columns, of all edges or a seed's; (n_nodes, ...)."""
        edges = self._edges()
        if seed is not None:
            own = (edges.sources == seed) | (edges.targets == seed)
            edges = Edges(*(column[own] for column in edges))
        values = self._raveled("value")[edges.rows]
        known = ~np.isnan(values)
        if alpha is not None:
            values *= self._significant(alpha, correction)[edges.rows]
        values, sources, targets = np.nan_to_num(values), edges.sources, edges.targets
        if not self._directed or self._antisymmetric:
            # Add the reverse of each edge, unless it is there.
            keys = sources * self.n_nodes + targets
            lone = ~np.isin(targets * self.n_nodes + sources, keys)
            sign = -1 if self._antisymmetric else 1
            values = np.concatenate([values, sign * values[lone]])
            known = np.concatenate([known, known[lone]])
            sources, targets = (
                np.r_[sources, targets[lone]],
                np.r_[targets, sources[lone]],
            )
        if self._antisymmetric:
            values = np.maximum(values, 0)
        flows = {}
        for name, nodes in (("outflow", sources), ("inflow", targets)):
            total, count = np.zeros((2, self.n_nodes, *values.shape[1:]))
            np.add.at(total, nodes, values)
            np.add.at(count, nodes, known)
            flows[name] = np.where(count > 0, total, np.nan)
        return flows | {"net": flows["outflow"] - flows["inflow"]}

    @fill_doc
    def strength(
        self, alpha: float | None = None, correction: str | None = "fdr"
    ) -> pd.DataFrame:
        """Sum the edges that leave each node, and those that reach it.

        The sums describe the result, and are not tested. They include each edge's bias,
        unless you call :meth:`debias` first.

        Parameters
        ----------
        alpha : float | None
            If given, only the edges that are significant at this level count.
        correction : None | str
            As in :meth:`get_pvalues`.

        Returns
        -------
        table : pandas.DataFrame
            One row per node (and band, frequency or time): ``outflow``, ``inflow``, and
            ``net``, the first minus the second. For an undirected measure the first two
            are equal. Of net causality, each pair counts once, from the leader to the
            follower. NaN edges are skipped, and a sum of no edges is NaN.
        """
        flows = self._flows(alpha, correction)
        node, labels = self._long_form(flows["net"].shape)
        table = {"node": np.array(self.names, object)[node], **labels}
        return pd.DataFrame(table | {name: v.ravel() for name, v in flows.items()})

    def to_networkx(
        self, alpha: float | None = None, correction: str | None = "fdr"
    ) -> Any:
        """Return the result as a graph, for networkx's measures.

        Parameters
        ----------
        alpha : float | None
            If given, only the edges that are significant at this level are kept. Longer
            recordings then have more edges, so do not compare such graphs of people.
        correction : None | str
            As in :meth:`get_pvalues`.

        Returns
        -------
        graph : networkx.Graph | networkx.DiGraph
            All nodes by name, and the edges that have a value. An edge has that value
            as its ``weight``, and its ``pvalue``. Select a band or a time first.
        """
        try:
            import networkx
        except ImportError:
            raise ImportError(
                "to_networkx needs networkx: pip install networkx"
            ) from None
        if axes := list(self._axes()):
            raise ValueError(
                f"A graph has one value for each edge. Choose a {axes[0]} first, with "
                f"select({axes[0]}=...)."
            )
        table = self.to_dataframe(None).rename(columns={"value": "weight"})
        kept = table["weight"].notna().to_numpy()
        if alpha is not None:
            kept = kept & self._significant(alpha, correction)[self._edges().rows]
        elif "threshold" in self.attrs:
            kept = kept & (table["weight"] != 0).to_numpy()
        graph = networkx.DiGraph() if self._directed else networkx.Graph()
        graph.add_nodes_from(self.names)
        for edge in table[kept].itertuples():
            graph.add_edge(
                edge.source, edge.target, weight=edge.weight, pvalue=edge.pvalue
            )
        return graph

    def conditioning(self) -> pd.DataFrame:
        """Return the nodes that each edge was conditioned on.

        Returns
        -------
        table : pandas.DataFrame
            One row per edge: ``source``, ``target``, ``given`` (a list of names) and
            ``n_given``.
        """
        asked, (sources, targets, _) = self.attrs.get("conditional"), self._edges()
        names, absent = np.array(self.names, object), self.attrs.get("not_given", ())
        if self._has_diagonal:
            raise ValueError("Call conditioning() on the result that was aggregated.")
        if asked == "auto" and "neighbours" not in self.attrs:
            raise ValueError(
                "Each person's edges were conditioned on sets of their own. Call "
                "conditioning() on their results."
            )
        if asked == "auto":
            sides = [
                {(i, j): own for i, j, *own in one} for one in self.attrs["neighbours"]
            ]
            sets = unite([sides[0], sides[-1]], sources, targets, len(names))
            given = [names[own[own >= 0][::-1]].tolist() for own in sets]
        else:
            pool = [
                n
                for n in (self.names if asked is True else asked or ())
                if n not in absent
            ]
            ends = zip(names[sources], names[targets], strict=True)
            given = [[name for name in pool if name not in own] for own in ends]
        table = {"source": names[sources], "target": names[targets], "given": given}
        return pd.DataFrame(table | {"n_given": [*map(len, given)]})

    def networks(
        self, alpha: float | None = None, correction: str | None = "nbs"
    ) -> pd.DataFrame:
        """List the connected components of the edges that a correction keeps.

        Edges are connected if they share a node, in either direction, or are one edge
        in neighbouring bands or windows. A significant component of ``"nbs"`` says that
        there is an effect somewhere in it, and nothing of any one edge.

        Parameters
        ----------
        alpha : float | None
            The level. By default, ``"nbs"`` lists all components with p < 1, and other
            corrections use 0.05.
        correction : None | str
            As in :meth:`get_pvalues`.

        Returns
        -------
        table : pandas.DataFrame
            One row per component, the most significant first: ``pvalue`` (corrected;
            the smallest among its edges), ``n_edges``, ``n_nodes``, the mean ``value``,
            and lists of its ``nodes``, its ``edges`` as (source, target), and its
            ``bands``, ``freqs`` or ``times``.
        """
        if alpha is None:
            alpha = 1 - 1e-12 if correction == "nbs" else 0.05
        edges, axes = self._edges(), self._axes()
        kept = self._significant(alpha, correction)[edges.rows].ravel()
        values, pvalues = (
            v[edges.rows]
            for v in (self._raveled("value"), self._adjusted(correction, alpha))
        )
        edge, labels = self._long_form(values.shape)
        topology = make_topology(
            edges[:2], values.shape[1:], self.attrs.get("freqs_used")
        )
        values, pvalues, masks = values.ravel(), pvalues.ravel(), [kept]
        if self.attrs.get("alternative", "two-sided") == "two-sided":
            masks = [kept & (values >= 0), kept & (values < 0)]
            if self._antisymmetric and isinstance(self.indices, str):
                # The negative edges are the positive ones in reverse, so each would be
                # listed twice.
                del masks[1]
        names, rows = np.array(self.names, object), []
        for mask in masks:
            for part in split_by(topology.components(mask)):
                tests = np.flatnonzero(mask)[part]
                own = np.unique(edge[tests])
                ends = edges.sources[own], edges.targets[own]
                nodes = names[np.union1d(*ends)].tolist()
                pairs = list(zip(*names[ends,], strict=True))
                spans = [
                    list(dict.fromkeys(labels[name][tests].tolist())) for name in axes
                ]
                summary = (
                    pvalues[tests].min(),
                    len(own),
                    len(nodes),
                    values[tests].mean(),
                )
                rows.append((*summary, nodes, pairs, *spans))
        columns = ["pvalue", "n_edges", "n_nodes", "value", "nodes", "edges"]
        table = pd.DataFrame(rows, columns=columns + [f"{name}s" for name in axes])
        return table.sort_values(
            ["pvalue", "n_edges"], ascending=[True, False], ignore_index=True
        )
