"""mne-connectivity's containers, with p-values."""

from collections.abc import Callable
from os import PathLike
from typing import Any, NoReturn

import mne_connectivity
import numpy as np

from .._version import __version__
from ._files import FORMAT_VERSION, read_file, write_file
from ._maps import MapMixin
from ._networks import by_network
from ._report import ReportMixin


class Result(ReportMixin, MapMixin):
    """What all four containers share."""

    def select(
        self,
        band: str | float | None = None,
        *,
        freq: float | None = None,
        time: float | None = None,
    ) -> "Result":
        """Return the result at one band, frequency or time.

        Corrections on the selection span its own tests only. To correct over all
        bands, call :meth:`threshold` first.

        Parameters
        ----------
        band : str | float | None
            A band's name, or a frequency as for ``freq``.
        freq : float | None
            A frequency in Hz; the nearest is taken.
        time : float | None
            A time in seconds; the nearest window is taken.

        Returns
        -------
        result : Connectivity | SpectralConnectivity | TemporalConnectivity
            A copy without the selected axes. ``attrs["selection"]`` records them.
        """
        if band is not None and freq is not None:
            raise ValueError("Select a band or a frequency, not both.")
        places = self._locate(freq if band is None else band, time)
        axes, attrs = self._axes(), self._own_attrs()
        index = (slice(None), *(places.get(name, slice(None)) for name in axes))
        selection = attrs.setdefault("selection", {})
        for name, place in places.items():
            label = axes.pop(name)[place]
            selection[name] = label if name == "band" else float(label)
        if "band" in places:
            selection["fmin"], selection["fmax"] = attrs.pop("freqs_used")[
                places["band"]
            ]
            del attrs["band_names"]
        columns = {
            name: values[index].copy() for name, values in self._columns().items()
        }
        return self._like(columns, self.names, self.indices, attrs, axes)

    def aggregate(
        self, networks: Any = "auto", *, others: str | None = "Other"
    ) -> "Result":
        """Average the edges within and between networks.

        Correlations are averaged as Fisher's z, and turned back into r. NaN edges are
        skipped. One person's edges depend on each other in unknown ways, so their means
        have no p-values. Aggregate each person's result, and give those to
        :func:`group_test` or :func:`group_glm`.

        Parameters
        ----------
        networks : dict | Series | "auto"
            A dict from each network's name to its nodes, or a Series from each node's
            name to its network. ``"auto"`` reads the networks from the names of
            Schaefer's atlas.
        others : str | None
            The network of the nodes that have none. None leaves them out.

        Returns
        -------
        result : same type
            Of shape (n_networks, n_networks, ...), with the mean within each network on
            the diagonal. That is NaN for a network of one node, and for net causality.

        Examples
        --------
        >>> import mne_lindep as ld
        >>> data = ld.datasets.simulate_filtered_ar(n_x=2, n_y=2, random_state=0)
        >>> ld.correlation(data).aggregate({"x": [0, 1], "y": [2, 3]}).names
        ['x', 'y']
        """
        means, names, attrs = by_network(self, networks, others)
        return self._like(means, names, None, attrs, self._axes())

    def _like(
        self, columns: dict, names: list[str], indices: Any, attrs: dict, axes: dict
    ) -> "Result":
        """Return a new result on those of this one's axes that are in ``axes``."""
        freqs = self.xarray["freqs"].values if axes.keys() & {"band", "freq"} else None
        indices = None if isinstance(indices, str) else indices
        return make_result(columns, names, indices, attrs, freqs, axes.get("time"))

    def rename_nodes(self, mapping: dict[str, str] | Callable[[str], str]) -> None:
        """Rename nodes in place, also in the groups and the conditioning.

        Parameters
        ----------
        mapping : dict | callable
            Maps old names to new ones.
        """
        old = list(self.names)
        super().rename_nodes(mapping)  # type: ignore[misc]
        new, attrs = dict(zip(old, self.names, strict=True)), self.attrs
        if "groups" in attrs:
            attrs["groups"] = {
                new[name]: members for name, members in attrs["groups"].items()
            }
        for key in ("conditional", "not_given"):
            if isinstance(attrs.get(key), list):
                attrs[key] = [new.get(name, name) for name in attrs[key]]

    def save(self, fname: str | PathLike) -> None:
        """Save to a netCDF file, replacing an existing one only on success.

        :func:`mne_lindep.read_connectivity` restores everything.
        ``mne_connectivity.read_connectivity`` gives the values in its own container,
        with the raveled p-values in ``attrs["pvalue"]``.

        Parameters
        ----------
        fname : path-like
            The file's name, by convention ending in ``.nc``.
        """
        write_file(self, fname)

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

    def combine(self, combine: Any = "mean") -> None:
        """Refuse, because a result has no epochs; see :func:`mne_lindep.group_test`.

        Parameters
        ----------
        combine : object
            Unused.
        """
        raise TypeError(
            "Results have no epochs to combine: the measure pooled them. To average "
            "subjects, use group_test."
        )


class _NoModel:
    """Hides the methods that would take a result's values for coefficients."""

    def predict(self, *args: Any, **kwargs: Any) -> NoReturn:
        """Refuse, because a result is no model; see :func:`mne_lindep.fit_var`.

        Parameters
        ----------
        *args
            Unused.
        **kwargs
            Unused.
        """
        raise TypeError(
            "A result holds a measure, not the coefficients of a model, so it cannot "
            "predict or simulate, and has no poles. Use mne_lindep.fit_var for a model."
        )

    simulate = is_stable = eigvals = predict

    @property
    def companion(self) -> NoReturn:
        """Absent, as a result is no model."""
        raise AttributeError(
            "A result holds a measure, and has no companion matrix. Use "
            "mne_lindep.fit_var for a model."
        )


class Connectivity(_NoModel, Result, mne_connectivity.Connectivity):
    """One value and one p-value per edge; ``[i, j]`` is source i to target j.

    The measures and :func:`read_connectivity` make these; there is no need to call
    the constructor.
    """


class SpectralConnectivity(Result, mne_connectivity.SpectralConnectivity):
    """As :class:`Connectivity`, with a last axis of bands or frequencies.

    For bands, ``freqs`` holds their centres, ``attrs["band_names"]`` their names and
    ``attrs["freqs_used"]`` their edges.
    """


class TemporalConnectivity(_NoModel, Result, mne_connectivity.TemporalConnectivity):
    """As :class:`Connectivity`, with a last axis of windows, centred on ``times``."""


class SpectroTemporalConnectivity(Result, mne_connectivity.SpectroTemporalConnectivity):
    """As :class:`SpectralConnectivity`, with a further axis of windows."""


_CLASSES: dict[tuple[str, ...], Any] = {
    (): Connectivity,
    ("freqs",): SpectralConnectivity,
    ("times",): TemporalConnectivity,
    ("freqs", "times"): SpectroTemporalConnectivity,
}


def _assemble(
    raveled: dict, names: list[str], indices: Any, attrs: dict, axes: dict
) -> Result:
    values = raveled.pop("value")
    result = _CLASSES[tuple(axes)](
        values, n_nodes=len(names), names=list(names), indices=indices, **axes
    )
    result.attrs.update(attrs)
    for name in ("pvalue", "dof"):
        raveled.setdefault(name, np.full(values.shape, np.nan))
    result.xarray.coords.update({name: (result.dims, v) for name, v in raveled.items()})
    return result


def make_result(
    columns: dict[str, np.ndarray],
    names: list[str],
    indices: tuple | None,
    attrs: dict[str, Any],
    freqs: np.ndarray | None = None,
    times: np.ndarray | None = None,
) -> Result:
    """Wrap arrays of shape (n_connections[, n_freqs][, n_times])."""
    axes = {
        k: np.asarray(v).tolist()
        for k, v in (("freqs", freqs), ("times", times))
        if v is not None
    }
    attrs = attrs | {
        "mne_lindep_version": __version__,
        "format_version": FORMAT_VERSION,
    }
    if indices is None:
        if not attrs.get("aggregated"):
            columns["value"][:: len(names) + 1] = 0
        return _assemble(columns, names, "all", attrs, axes)
    pairs = tuple(np.asarray(side).tolist() for side in indices)
    return _assemble(columns, names, pairs, attrs, axes)


def read_connectivity(fname: str | PathLike) -> Result:
    """Read a result that was saved by its ``save`` method.

    Parameters
    ----------
    fname : path-like
        The file.

    Returns
    -------
    result : Connectivity | SpectralConnectivity | TemporalConnectivity
        The result with its p-values and attrs, in the class that it was saved from.
        One with both frequencies and windows is a
        :class:`SpectroTemporalConnectivity`.
    """
    return _assemble(*read_file(fname))
