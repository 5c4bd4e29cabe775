"""Reading what is given for each person: a result, a matrix, or a row of numbers."""

import re
from collections.abc import Iterable, Mapping
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from mne_connectivity.base import BaseConnectivity

from .._warnings import inform, listing
from ..core._measure import Measure
from ..designs._cells import checked_numbers
from ..designs._matching import names_a_person
from ..results._containers import Result, make_result
from ..signals._names import check_unique

# mne-connectivity fills one triangle for these too, though the other one would differ.
_ONE_WAY = re.compile(r"imcoh|cohy|dpli|phase.slope|psi|gc|gc_tr|.*-index", re.I)


def as_items(people: Any, name: str) -> tuple[list, list | None]:
    """Return one item for each person, and the people's labels if they have any."""
    labels = None
    if isinstance(people, xr.DataArray) and people.ndim == 2:
        people = people.to_pandas()
    if isinstance(people, pd.DataFrame):
        if ids := [key for key in people if names_a_person(key)]:
            people = people.set_index(ids[0])
        labels, people = list(people.index), [row for _, row in people.iterrows()]
    elif isinstance(people, Mapping | pd.Series):
        labels, people = list(people.keys()), [item for _, item in people.items()]
    elif isinstance(people, xr.DataArray) and people.dims[0] in people.indexes:
        labels = list(people.indexes[people.dims[0]])
    is_many = isinstance(people, Iterable) and not isinstance(people, str)
    items = list(people) if is_many else [people]
    for item in items:
        kinds = BaseConnectivity | np.ndarray | pd.DataFrame | pd.Series | xr.DataArray
        if not isinstance(item, kinds | Real | Mapping):
            raise TypeError(
                f"{name} must be a list of results, one per subject, or of matrices, "
                f"or a DataFrame with one row per subject; got {type(item).__name__}."
            )
    if len(items) < 2:
        raise ValueError(f"{name} needs 2 or more subjects; got {len(items)}.")
    return items, labels


def _real(values: Any, subject: str) -> np.ndarray:
    values = np.asarray(values)
    if values.dtype.kind not in "biuf" or np.isinf(values).any():
        raise ValueError(
            f"{subject} must hold real, finite numbers, with NaN where one is missing."
        )
    return values.astype(float)


def _table(items: list, subjects: list[str]) -> pd.DataFrame:
    rows = [
        pd.Series(
            {"value": one}
            if np.isscalar(one)
            else one.to_series()
            if isinstance(one, xr.DataArray)
            else one
        )
        for one in items
    ]
    for subject, row in zip(subjects, rows, strict=True):
        check_unique([*map(str, row.index)], "The names of the columns")
        if len(odd := row.index.symmetric_difference(rows[0].index)):
            raise ValueError(
                f"Only one of {subjects[0]} and {subject} has {listing(list(odd))}. "
                "Give everybody the same columns, with NaN where a number is missing."
            )
    table = pd.DataFrame([row.loc[rows[0].index] for row in rows], subjects)
    table = table.where(table.notna(), np.nan).infer_objects()
    for key, column in table.items():
        what = f"The column {key!r}"
        table[key] = checked_numbers(pd.Series(_real(column, what), subjects), what)
    return table


def _matrix(item: Any, subject: str) -> tuple[np.ndarray, list[str], dict[str, Any]]:
    """Return values (n_nodes, n_nodes, ...), the nodes' names, and any further axes."""
    names, axes = None, {}
    if isinstance(item, BaseConnectivity):
        is_grouped = isinstance(item.indices, tuple) and np.ndim(item.indices[0][0])
        if is_grouped or {"epochs", "components"} & {*item.dims}:
            raise ValueError(
                f"{subject} has epochs, or groups of channels. Average epochs with "
                "combine(). For groups, pass a DataFrame with one row per person."
            )
        axes = {k: item.xarray[k].values for k in ("freqs", "times") if k in item.dims}
        names, values = item.names, item.get_data("dense")
        # A vector autoregression has its targets in rows.
        item = values.swapaxes(0, 1) if str(item.method).startswith("VAR") else values
    if isinstance(item, xr.DataArray) and item.ndim == 2:
        item = item.to_pandas()
    if isinstance(item, pd.DataFrame):
        item = item.rename(index=str, columns=str)
        if sorted(item.index) != sorted(item.columns):
            raise ValueError(
                f"{subject} is no matrix with the same nodes in its rows and columns. "
                "For numbers of another kind, give each person a Series, such as "
                "strength().set_index('node')['outflow']."
            )
        names, item = item.columns, item.loc[item.columns]
    values = np.array(item)
    if values.ndim != 2 + len(axes) or values.shape[0] != values.shape[1]:
        raise ValueError(
            f"{subject} has the shape {values.shape}, and is no square matrix. Pass a "
            "stack (n_people, n_nodes, n_nodes), or compute a measure first."
        )
    values[np.diag_indices(len(values))] = 0  # Fisher's z is infinite there
    names = [*map(str, range(len(values)) if names is None else names)]
    check_unique(names, f"The nodes of {subject}")
    return _real(values, subject), names, axes


def _as_results(items: list, subjects: list[str]) -> list[Result]:
    """Wrap matrices that were computed elsewhere, to be modelled as they are."""
    found = [*map(_matrix, items, subjects)]
    methods = [str(getattr(item, "method", None) or "connectivity") for item in items]
    # An entry that is empty in everybody was not computed.
    same = all(names == found[0][1] for _, names, _ in found)
    filled = [
        np.nan_to_num(v).reshape(len(v), len(v), -1).any(axis=2) for v, *_ in found
    ]
    is_half = not any(np.triu(m).any() for m in filled) or not any(
        np.tril(m).any() for m in filled
    )
    directed = bool(_ONE_WAY.fullmatch(methods[0])) or not (
        is_half
        or all(
            not np.any(abs(v - v.swapaxes(0, 1)) > 1e-6 * np.nanmax(abs(v)))
            for v, *_ in found
        )
    )
    inform(
        "The matrices are modelled as they are, as "
        + ("directed from row to column." if directed else "undirected.")
    )
    is_lower, results = any(np.tril(mask).any() for mask in filled), []
    for method, (values, names, axes) in zip(methods, found, strict=True):
        if is_half:
            values[(np.triu_indices if is_lower else np.tril_indices)(len(names))] = (
                np.nan
            )
        if not directed:
            values = np.where(np.isnan(values), values.swapaxes(0, 1), values)
        known = ~np.isnan(values).reshape(len(names), len(names), -1).all(axis=2)
        np.fill_diagonal(known, False)
        pairs = np.nonzero(known if directed else np.triu(known))
        is_full = known.sum() == len(names) * (len(names) - 1) or (
            not same and not is_half
        )
        measure = Measure(
            method,
            method,
            symmetry="directed" if directed else "symmetric",
            signed=True,
            alternative="two-sided",
        )
        attrs = measure.attrs | {"test": None, "directed": directed, "foreign": True}
        raveled = values.reshape(-1, *values.shape[2:]) if is_full else values[pairs]
        indices = None if is_full else pairs
        results.append(make_result({"value": raveled}, names, indices, attrs, **axes))
    return results


def read_people(items: list, subjects: list[str]) -> list[Result] | pd.DataFrame:
    """Return results, or a table with one row per person for plain numbers."""
    ours = [isinstance(item, Result) for item in items]
    if all(ours):
        return items
    if any(ours):
        raise TypeError(
            f"{subjects[ours.index(False)]} is no result of mne_lindep, as "
            f"{subjects[ours.index(True)]} is. Pass everybody's in the same form."
        )
    if all(not isinstance(one, BaseConnectivity) and np.ndim(one) < 2 for one in items):
        return _table(items, subjects)
    return _as_results(items, subjects)
