"""What a result knows beyond its values: p-values, corrections, labels."""

import json
from collections.abc import Callable
from copy import deepcopy
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from .._validation import check_number, check_option
from .._warnings import ResolutionWarning, warn
from ..stats._multiple import CORRECTIONS, adjust

# What a result may hold for each value. The first two are always there.
STATISTICS = ("pvalue", "dof", "bias", "null_std", "pvalue_max", "ci_low", "ci_high")
# The attrs that mne-connectivity's constructors set themselves.
STOCK_ATTRS = (
    "node_names",
    "indices",
    "n_nodes",
    "events",
    "data_structure",
    "metadata",
)


class InferenceMixin:
    """P-values for an mne-connectivity container.

    They are non-index coordinates of its array, so copying, pickling and renaming
    keep them, and arithmetic between two arrays drops them.
    """

    xarray: xr.DataArray
    attrs: dict[str, Any]
    names: list[str]
    indices: Any
    n_nodes: int
    dims: tuple[str, ...]
    copy: Callable[[], Self]

    @property
    def _directed(self) -> bool:
        return bool(self.attrs["directed"])

    def _own_attrs(self) -> dict[str, Any]:
        return deepcopy({k: v for k, v in self.attrs.items() if k not in STOCK_ATTRS})

    def _dense(self, name: str) -> np.ndarray:
        """Return a new array of shape (n_nodes, n_nodes, ...)."""
        raveled = self.xarray.values if name == "value" else self.xarray[name].values
        shape = (self.n_nodes, self.n_nodes, *raveled.shape[1:])
        if isinstance(self.indices, str):
            return raveled.reshape(shape).copy()
        sources, targets = self.indices
        dense = np.full(shape, np.nan)
        dense[sources, targets] = raveled
        if not self._directed:
            dense[targets, sources] = raveled
        if name == "value":
            dense[np.diag_indices(self.n_nodes)] = 0
        return dense

    def _ravel(self, dense: np.ndarray) -> np.ndarray:
        if isinstance(self.indices, str):
            return dense.reshape(-1, *dense.shape[2:])
        return dense[tuple(self.indices)]

    def _columns(self) -> dict[str, np.ndarray]:
        held = [name for name in STATISTICS if name in self.xarray.coords]
        return {name: self._dense(name) for name in ("value", *held)}

    def _edges(self) -> np.ndarray:
        """Return the mask of the edges that were asked for, an undirected pair once."""
        edges = ~np.eye(self.n_nodes, dtype=bool)
        if isinstance(self.indices, str):
            return edges if self._directed else np.triu(edges)
        edges[:] = False
        edges[tuple(self.indices)] = True
        return edges if self._directed else edges & ~np.tril(edges.T)

    def _axes(self) -> dict[str, Any]:
        """Return the labels of the axes that follow source and target."""
        axes: dict[str, Any] = {}
        if "band_names" in self.attrs:
            axes["band"] = list(self.attrs["band_names"])
        elif "freqs" in self.xarray.dims:
            axes["freq"] = self.xarray["freqs"].values
        if "times" in self.xarray.dims:
            axes["time"] = self.xarray["times"].values
        return axes

    def _require(self, name: str, remedy: str) -> np.ndarray:
        if name not in self.xarray.coords:
            raise ValueError(remedy)
        return self._dense(name)

    def get_data(self, output: str = "compact") -> np.ndarray:
        """Return a copy of the values.

        Parameters
        ----------
        output : {"compact", "dense", "raveled"}
            ``"dense"`` is a matrix whose ``[i, j]`` is source i to target j.
            ``"raveled"`` has one row a connection. ``"compact"`` is dense for all
            pairs, and raveled for chosen ``indices``.

        Returns
        -------
        values : ndarray, shape (n_nodes, n_nodes, ...) | (n_connections, ...)
            The values. In the matrix the diagonal is 0, edges that were not computed
            are NaN, and an undirected edge fills both triangles.
        """
        check_option("output", output, ["compact", "dense", "raveled"])
        if output == "dense" or (output == "compact" and isinstance(self.indices, str)):
            return self._dense("value")
        return self.xarray.values.copy()

    def _adjusted(self, correction: str | None, alpha: float) -> np.ndarray:
        check_option("correction", correction, [None, *CORRECTIONS, "max"])
        if correction == "max":
            remedy = (
                "correction='max' needs test='surrogate' or 'permutation', or a "
                "group_test."
            )
            pvalues, n_tests = self._require("pvalue_max", remedy), 1
        else:
            pvalues, n_tests = self._dense("pvalue"), 1
        if correction in CORRECTIONS:
            edges = self._edges()
            adjusted = adjust(pvalues[edges], correction)
            pvalues[edges], n_tests = adjusted, int(np.sum(~np.isnan(adjusted)))
            if not self._directed:
                pvalues.swapaxes(0, 1)[edges] = adjusted
        smallest = self.attrs.get("smallest_pvalue", 0)
        if (
            correction
            and smallest * n_tests > alpha * (1 + 1e-9)
            and not np.any(pvalues <= alpha)
        ):
            warn(
                f"The smallest p-value that this test can give is {smallest:.2g}, too "
                f"large for one edge to survive correction={correction!r} at "
                f"alpha={alpha:g}. Use {int(np.ceil(n_tests / alpha)) - 1} or more "
                "shifts or resamples, test fewer edges, or use correction='max' with "
                "surrogates or permutations.",
                ResolutionWarning,
            )
        return pvalues

    def get_pvalues(self, correction: str | None = None) -> np.ndarray:
        """Return the p-values.

        Parameters
        ----------
        correction : None | {"fdr", "fdr_by", "holm", "bonferroni", "max"}
            The correction for multiple comparisons: the false discovery rate of
            Benjamini-Hochberg or Benjamini-Yekutieli, or the family-wise error rate.
            ``"max"`` is the max-statistic of a resampling test. The family is the
            tested edges, an undirected pair once, at all bands and times.

        Returns
        -------
        pvalues : ndarray, shape (n_nodes, n_nodes, ...)
            ``[i, j]`` is source i to target j. NaN on the diagonal and where no test
            was made.
        """
        return self._adjusted(correction, 0.05)

    def significant(
        self, alpha: float = 0.05, correction: str | None = "fdr"
    ) -> np.ndarray:
        """Tell which edges are significant.

        Parameters
        ----------
        alpha : float
            The level. An edge is significant if its p-value is at most this.
        correction : None | str
            As in :meth:`get_pvalues`.

        Returns
        -------
        significant : ndarray of bool, shape (n_nodes, n_nodes, ...)
            ``[i, j]`` is source i to target j.
        """
        if self.attrs["test"] is None:
            raise ValueError(
                "This result has no p-values. Compute it with a test, not test=None."
            )
        alpha = check_number("alpha", alpha, 0, 1)
        return self._adjusted(correction, alpha) <= alpha

    def threshold(self, alpha: float = 0.05, correction: str | None = "fdr") -> Self:
        """Return a copy in which the edges that are not significant are 0.

        Parameters
        ----------
        alpha : float
            The level.
        correction : None | str
            As in :meth:`get_pvalues`.

        Returns
        -------
        result : same type
            The copy. NaN edges are 0 too, so that any plot accepts it.
        """
        out = self.copy()
        out.xarray.values[~self._ravel(self.significant(alpha, correction))] = 0
        out.attrs["threshold"] = {"alpha": alpha, "correction": correction}
        return out

    def get_bias(self) -> np.ndarray:
        """Return the value that each edge would have on average without a link.

        Returns
        -------
        bias : ndarray, shape (n_nodes, n_nodes, ...)
            The mean of the test's null distribution. It grows with the number of
            terms and with autocorrelation, and shrinks with length.
        """
        return self._require(
            "bias",
            "The bias is the mean of a test's null. Results of test=None or 'shift', "
            "canonical correlations and net causality have none; use another test, "
            "or mutual_information.",
        )

    def debias(self) -> Self:
        """Return a copy with :meth:`get_bias` subtracted from the values.

        Returns
        -------
        result : same type
            The copy. Values without a link scatter around 0, so some are negative.
        """
        if self.attrs.get("debiased") or "threshold" in self.attrs:
            raise ValueError(
                "This result is debiased or thresholded already. Debias the original."
            )
        bias, out = self.get_bias(), self.copy()
        bias[np.diag_indices(self.n_nodes)] = 0
        out.xarray.values[:] -= self._ravel(bias)
        out.attrs["debiased"] = True
        return out

    def get_confidence_interval(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the confidence limits that the measure's ``ci`` option asked for.

        Returns
        -------
        low, high : ndarray, shape (n_nodes, n_nodes, ...)
            Limits for the true value, at ``attrs["confidence_level"]``. They allow
            for the bias, so a small raw value can lie above both.
        """
        remedy = (
            "This result has no interval. Compute it with ci='analytic' or "
            "ci='bootstrap'."
        )
        return self._require("ci_low", remedy), self._require("ci_high", remedy)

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
        shown = {
            k: v
            for k, v in self._columns().items()
            if k not in ("null_std", "pvalue_max")
        }
        variables = {name: (list(coords), values) for name, values in shown.items()}
        if "band" in coords:
            low, high = np.transpose(self.attrs["freqs_used"])
            coords |= {"fmin": ("band", low), "fmax": ("band", high)}
        return xr.Dataset(variables, coords, flat_attrs(self._own_attrs()))

    def to_dataframe(self, correction: str | None = "fdr") -> pd.DataFrame:
        """Return a table with one row an edge (and band, frequency or time).

        Parameters
        ----------
        correction : None | str
            The correction for ``pvalue_corrected``, as in :meth:`get_pvalues`.

        Returns
        -------
        table : pandas.DataFrame
            ``source``, ``target``, (``band``, ``fmin``, ``fmax``, ``freq``, ``time``),
            ``value``, ``pvalue``, ``pvalue_corrected``, ``dof``, (``ci_low``,
            ``ci_high``). An undirected pair is listed once.
        """
        edges, axes, columns = self._edges(), self._axes(), self._columns()
        columns["pvalue_corrected"] = self.get_pvalues(correction)
        edge, *places = np.indices(columns["value"][edges].shape).reshape(
            len(axes) + 1, -1
        )
        names = np.array(self.names, object)
        sources, targets = np.nonzero(edges)
        table = {"source": names[sources[edge]], "target": names[targets[edge]]}
        for (name, labels), place in zip(axes.items(), places, strict=True):
            table[name] = np.array(labels)[place]
            if name == "band":
                table["fmin"], table["fmax"] = np.array(self.attrs["freqs_used"])[
                    place
                ].T
        for name in ("value", "pvalue", "pvalue_corrected", "dof", "ci_low", "ci_high"):
            if name in columns:
                table[name] = columns[name][edges].ravel()
        return pd.DataFrame(table)

    def _locate(self, band: str | float | None, time: float | None) -> dict[str, int]:
        """Return the place of a band, frequency or time on its axis."""
        axes, places = self._axes(), {}
        if band is not None and "band" in axes:
            check_option("band", band, axes["band"])
            places["band"] = axes["band"].index(band)
        for name, wanted in (("freq", None if places else band), ("time", time)):
            if wanted is None:
                continue
            if name not in axes or isinstance(wanted, str):
                raise ValueError(
                    f"This result has no {wanted!r} to select; its axes are "
                    f"{list(axes)}."
                )
            margin = np.diff(axes[name]).max(initial=0) / 2 + 1e-9
            distance = np.abs(axes[name] - wanted)
            if not distance.min() <= margin:
                raise ValueError(
                    f"{name} {wanted} lies outside the result's {axes[name][0]:g} to "
                    f"{axes[name][-1]:g}."
                )
            places[name] = int(distance.argmin())
        return places

    def append(self, epoch_conn: Any) -> None:
        """Refuse, because a result has no epochs; see :func:`mne_lindep.group_test`.

        Parameters
        ----------
        epoch_conn : object
            Unused.
        """
        raise TypeError(
            "Results have no epochs to append to. To pool them, use group_test."
        )


def _plain(value: Any) -> Any:
    if isinstance(value, np.generic | np.ndarray):
        return value.tolist()
    raise TypeError(
        f"attrs holds {value!r}, which cannot be saved. Use numbers, text, lists and "
        "dicts."
    )


def to_json(value: Any) -> str:
    """Return JSON text, with NumPy's numbers and arrays as plain ones."""
    return json.dumps(value, default=_plain)


def flat_attrs(attrs: dict[str, Any]) -> dict[str, Any]:
    """Return attrs that netCDF can hold: numbers, text, and the rest as JSON."""
    return {
        name: value if type(value) in (str, int, float) else to_json(value)
        for name, value in attrs.items()
    }
