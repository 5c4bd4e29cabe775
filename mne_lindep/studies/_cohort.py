"""Joining many people's results: their edges by name, their values and their attrs."""

from collections import Counter
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._limits import check_memory
from .._warnings import (
    UndefinedEdgeWarning,
    inform,
    listing,
    merge_notes,
    recorded_warnings,
    warn,
)
from ..results._containers import Result
from ..results._edges import place_rows
from ..stats._networks import Networks, make_networks, make_topology

# What subjects must have in common, and what the group's result then records.
SHARED_OPTIONS = (
    "method",
    "directed",
    "conditional",
    "band_names",
    "freqs_used",
    "selection",
    "time_reversed",
    "copula",
    "mode",
    "conditions",
    "within_contrast",
    "hrf_model",
    "high_pass",
    "aggregated",
    "foreign",
)


@dataclass(frozen=True)
class Cohort:
    """All nodes and edges that any result has.

    ``rows`` holds each result's edges among its connections, and ``places`` among the
    cohort's edges. ``left_out`` marks the frequencies at which a result does not count,
    shape (n_results, n_freqs or 1).
    """

    results: list[Result]
    names: list[str]
    edges: tuple[np.ndarray, np.ndarray]
    rows: list[np.ndarray]
    places: list[np.ndarray]
    left_out: np.ndarray | None = None

    def stack(self, tables: list[np.ndarray]) -> np.ndarray:
        """Map each result's (k, n_connections, ...) to (k, n_results, n_tests)."""
        k, _, *axes = tables[0].shape
        shape = (k, len(tables), len(self.edges[0]), *axes)
        check_memory(
            32 * np.prod(shape, dtype=float), "This cohort", "Test fewer edges."
        )
        out = np.full(shape, np.nan)
        for i, table in enumerate(tables):
            out[:, i, self.places[i]] = table[:, self.rows[i]]
        if self.left_out is not None and self.left_out.any():
            by_frequency = out.reshape(*shape[:3], self.left_out.shape[1], -1)
            by_frequency.swapaxes(2, 3)[:, self.left_out] = np.nan
        return out.reshape(k, len(tables), -1)

    def networks(self, cluster_alpha: float | None, two_sided: bool) -> Networks | None:
        """Return how the cohort's tests join into networks."""
        model = self.results[0]
        shape, bands = model.xarray.shape[1:], model.attrs.get("freqs_used")
        topology = make_topology(self.edges, shape, bands)
        return make_networks(topology, cluster_alpha, two_sided)

    def warn_of_untested(self, mask: np.ndarray, subjects: list[str]) -> None:
        """Warn of NaN p-values, and name the nodes that one subject alone has."""
        if not mask.any():
            return
        counts = Counter(name for result in self.results for name in result.names)
        odd = [
            f"{name} in {subject}"
            for subject, result in zip(subjects, self.results, strict=True)
            for name in result.names
            if counts[name] == 1
        ]
        warn(
            "Some edges have a NaN p-value: too few subjects have them for the design, "
            "or all have the same value or difference. Check that nodes are named "
            "alike in all subjects"
            + f" (found once: {listing(odd)})" * bool(odd)
            + ".",
            UndefinedEdgeWarning,
        )

    def label(self, columns: dict[str, np.ndarray], attrs: dict[str, Any]) -> Result:
        """Return a result from columns that hold the tests, edge by edge."""
        model, n = self.results[0], len(self.names)
        indices = None
        if not any(isinstance(result.indices, str) for result in self.results):
            same = all(
                r.names == model.names and r.indices == model.indices
                for r in self.results
            )
            indices = model.indices if same else self.edges
        groups: dict[str, dict] = {}
        for result in self.results:  # a member may be a bad channel in some subjects
            for name, members in result.attrs.get("groups", {}).items():
                groups.setdefault(name, {}).update(dict.fromkeys(members))
        if groups:
            attrs = attrs | {
                "groups": {name: list(one) for name, one in groups.items()}
            }
        shape = (-1, *model.xarray.shape[1:])
        raveled = {
            name: place_rows(
                values.reshape(shape), self.edges, n, model._directed, indices
            )
            for name, values in columns.items()
        }
        return model._like(raveled, self.names, indices, attrs, model._axes())


def align(results: list[Result]) -> Cohort:
    """Find each result's edges among those of all."""
    names = list(dict.fromkeys(name for result in results for name in result.names))
    numbers, keys, rows = {name: i for i, name in enumerate(names)}, [], []
    for result in results:
        edges = result._edges()
        ends = np.array([numbers[name] for name in result.names])[
            [edges.sources, edges.targets],
        ]
        first, second = ends if result._directed else np.sort(ends, axis=0)
        keys.append(first * len(names) + second)
        rows.append(edges.rows)
    union = np.unique(np.concatenate(keys))
    places = [np.searchsorted(union, own) for own in keys]
    return Cohort(results, names, np.divmod(union, len(names)), rows, places)


def is_signed(result: Result) -> bool:
    """Tell whether values scatter around 0 by chance, and so have no bias."""
    return result._is_change or result._measure.signed


def knows_its_skew(result: Result) -> bool:
    """Tell whether a difference between conditions holds its own cumulants."""
    return "third_cumulant" in result.xarray.coords


def effects(result: Result) -> np.ndarray:
    """Return the values to model: debiased, or Fisher's z of correlations."""
    if not is_signed(result):
        return result._debiased()
    values = result._raveled("value")
    return np.arctanh(values) if result._holds_correlations else values


def _merged_cleaning(results: list[Result]) -> dict[str, str]:
    """Return what the standard cleaning did to the results, with ranges of numbers."""
    records = [result.attrs["cleaning"] for result in results]
    return {
        step: " ".join(
            merge_notes([[own[step]] if step in own else [] for own in records])
        )
        for step in dict.fromkeys(step for own in records for step in own)
    }


def shared_attrs(results: list[Result], subjects: list[str]) -> dict[str, Any]:
    """Return what a cohort's result takes over from the subjects', and its warnings."""
    model, concerned = results[0], dict[str, list[str]]()
    attrs = {
        key: model.attrs[key] for key in (*SHARED_OPTIONS, "null") if key in model.attrs
    }
    attrs |= model._measure.attrs
    for key in ("order", "decim", "sfreq"):
        if all(result.attrs.get(key) for result in results):
            attrs[f"subject_{key}"] = [result.attrs[key] for result in results]
    if all("cleaning" in result.attrs for result in results):
        attrs["cleaning"] = _merged_cleaning(results)
    for subject, result in zip(subjects, results, strict=True):
        for message in result.attrs.get("warnings", ()):
            concerned.setdefault(message, []).append(subject)
    inherited = [f"{listing(who)}: {message}" for message, who in concerned.items()]
    if n_warned := len({one for who in concerned.values() for one in who}):
        inform(f"{n_warned} of the results had warnings; see attrs['warnings'].")
    warnings = recorded_warnings() + inherited
    return attrs | {"debiased": not is_signed(model), "warnings": warnings}
