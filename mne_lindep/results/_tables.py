"""A result as a pandas table, or as an xarray dataset."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ._attrs import flat_attrs
from ._edges import Edges
from ._inference import InferenceMixin


def _link_columns(
    columns: dict[str, np.ndarray], edges: Edges, names: np.ndarray
) -> dict[str, Any]:
    """Return what a table of distinct links adds, from columns (n_edges, ...)."""
    rank, leader, echo = (
        columns[name].reshape(len(edges.rows), -1)
        for name in ("link_rank", "link_leader", "echo_of")
    )
    pairs = list(zip(names[edges.sources], names[edges.targets], strict=True))
    directions, echoes = np.full((2, *rank.shape), None)
    for edge, output in np.argwhere(rank > 0):
        own = np.flatnonzero(echo[:, output] == rank[edge, output])
        echoes[edge, output] = [pairs[i] for i in own]
        if leader[edge, output] >= 0:
            way = 1 if leader[edge, output] == edges.sources[edge] else -1
            directions[edge, output] = " → ".join(pairs[edge][::way])
    return {
        "rank": rank.ravel(),
        "direction": directions.ravel(),
        "echoes": echoes.ravel(),
        "echo_of": echo.ravel(),
    }


class TableMixin(InferenceMixin):
    """Values and statistics, with their labels."""

    def to_xarray(self) -> xr.Dataset:
        """Return the result as a labelled dataset.

        Returns
        -------
        dataset : xarray.Dataset
            Over ``source``, ``target`` and any of ``band``, ``freq`` and ``time``:
            ``value``, ``pvalue`` and ``dof`` (the smallest effective degrees of
            freedom among the edge's terms), and ``bias``, ``ci_low`` and ``ci_high``
            where known. Bands have their edges in ``fmin`` and ``fmax``. In its attrs,
            what netCDF cannot hold is JSON text.
        """
        coords = {
            "source": list(self.names),
            "target": list(self.names),
            **self._axes(),
        }
        shown = [
            name
            for name in self._columns()
            if not name.startswith(("null_", "pvalue_", "mean_"))
        ]
        variables = {name: (list(coords), self._dense(name)) for name in shown}
        if "band" in coords:
            low, high = np.transpose(self.attrs["freqs_used"])
            coords |= {"fmin": ("band", low), "fmax": ("band", high)}
        return xr.Dataset(variables, coords, flat_attrs(self._own_attrs()))

    def to_dataframe(self, correction: str | None = "fdr") -> pd.DataFrame:
        """Return a table with one row per edge (and band, frequency or time).

        Parameters
        ----------
        correction : None | str
            The correction for ``pvalue_corrected``, as in :meth:`get_pvalues`.

        Returns
        -------
        table : pandas.DataFrame
            ``source``, ``target``, (``band``, ``fmin``, ``fmax``, ``freq``, ``time``),
            ``value``, ``pvalue``, ``pvalue_corrected``, ``dof``, (``ci_low``,
            ``ci_high``, ``tested_value``). An undirected pair is listed once. The
            interval is that of ``debiased_value``, if there is one. Where the
            test has a model of its own, ``tested_value`` is the causality in that
            model. A group's table adds ``statistic``, ``std_error`` and ``n_subjects``,
            and that of :func:`distinct_links` ``rank``, ``direction``, ``echoes`` and
            ``echo_of``.
        """
        edges, columns = self._edges(), self._columns()
        columns["pvalue_corrected"] = self._adjusted(correction, 0.05)
        if "ci_low" in columns and "bias" in columns:  # earlier files lack the centre
            bias = 0 if self.attrs.get("debiased") else columns["bias"]
            columns.setdefault("debiased_value", np.maximum(columns["value"] - bias, 0))
        edge, labels = self._long_form((len(edges.rows), *columns["value"].shape[1:]))
        names = np.array(self.names, object)
        table = {
            "source": names[edges.sources[edge]],
            "target": names[edges.targets[edge]],
            **labels,
        }
        for name in (
            "value",
            "pvalue",
            "pvalue_corrected",
            "dof",
            "statistic",
            "std_error",
            "debiased_value",
            "ci_low",
            "ci_high",
            "tested_value",
            "n_subjects",
        ):
            if name in columns:
                table[name] = columns[name][edges.rows].ravel()
        if "n_subjects" in table:
            table["n_subjects"] = np.nan_to_num(table["n_subjects"]).astype(int)
        if self._lists_links:
            own = {name: values[edges.rows] for name, values in columns.items()}
            table |= _link_columns(own, edges, names)
        return pd.DataFrame(table)
