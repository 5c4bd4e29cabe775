"""Finding each result's row in a table of subjects, by its label or not at all."""

import re
from collections.abc import Sequence
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._warnings import listing

# These are the usual names of a column that identifies people.
_PERSON = re.compile(
    r"(participant|subject|subj|sub|person|individual)s?[ _.-]?(id|no|nr|code|label)?"
    r"|(patient|animal)[ _.-]?(id|no|nr|code)|p?id|eid",
    re.I,
)
_PLACE = re.compile(
    r"((scan|study|recording)[ _.-]?)?"
    r"(site|scanner|cent(er|re)|batch|cohort|study|lab|hospital)"
    r"s?[ _.-]?(id|no|nr|code|label|name)?",
    re.I,
)
_BIDS = re.compile(r"(?:(sub|ses|run|task|acq)-)?0*(.+)", re.S)


def names_a_person(name: Any) -> bool:
    """Tell whether a column's name says that it identifies people."""
    return bool(_PERSON.fullmatch(str(name).strip()))


def names_a_place(name: Any) -> bool:
    """Tell whether a column's whole name says that it holds sites, or the like."""
    return bool(_PLACE.fullmatch(str(name).strip()))


class _Source(NamedTuple):
    """A column or an index level. It is ``sure`` if its purpose is to hold labels."""

    name: Any
    values: list
    is_column: bool
    sure: bool


def is_counter(index: pd.Index) -> bool:
    """Tell whether an index may only number the rows, as pandas does by itself."""
    return index.name is None and pd.api.types.is_integer_dtype(index)


def _sources(table: pd.DataFrame) -> list[_Source]:
    levels = [table.index.get_level_values(i) for i in range(table.index.nlevels)]
    return [
        _Source(one.name, list(one), False, len(levels) > 1 or not is_counter(one))
        for one in levels
    ] + [_Source(k, list(one), True, names_a_person(k)) for k, one in table.items()]


def _plain(labels: Sequence) -> tuple[list[str], set[str]]:
    """Return labels without BIDS's prefix and leading zeros, and their prefixes."""
    texts = (
        f"{one:.0f}" if isinstance(one, float) and one.is_integer() else str(one)
        for one in labels
    )
    parts = [_BIDS.fullmatch(text.strip() or " ") for text in texts]
    return [p[2] for p in parts if p], {p[1] for p in parts if p and p[1]}


def _comparable(
    keys: Sequence, source: _Source, part: bool
) -> tuple[list, list] | None:
    """Return both in one spelling, or None unless the source holds all the keys."""
    if set(keys) <= set(source.values):
        return list(keys), source.values
    # Do not match "sub-1" to an unnamed column of integers, which may only number the
    # rows. The parts of a tuple may be matched so, since all of them have to agree.
    is_text = any(isinstance(one, str) for one in source.values)
    if not (source.sure or is_text or (part and source.is_column)):
        return None
    (ours, prefixes), (theirs, others) = _plain(keys), _plain(source.values)
    kept_apart = len({*ours}) == len({*keys}) and all(
        len({a for a, b in zip(source.values, theirs, strict=True) if b == one}) == 1
        for one in {*ours}
    )
    return (ours, theirs) if kept_apart and len(prefixes | others) < 2 else None


def _refuse_unmatched(keys: list, sources: list[_Source], name: str) -> ValueError:
    firsts = [key[0] if isinstance(key, tuple) else key for key in keys]
    plain = _plain(firsts)[0]
    best = max(sources, key=lambda s: (s.sure, len({*plain} & {*_plain(s.values)[0]})))
    held = {*_plain(best.values)[0]} if best.sure or best.is_column else set()
    missing = [key for key, one in zip(keys, plain, strict=True) if one not in held]
    where = f"column {best.name!r}" if best.is_column else "index"
    return ValueError(
        f"{name} has no row for the results {listing([*map(repr, missing or keys)])}; "
        f"its {where} holds {listing([*map(repr, best.values)], 3)}. Label both alike, "
        "with set_index if need be, or pass the results as a list in the order of the "
        "rows."
    )


def find_rows(table: pd.DataFrame, keys: list, name: str) -> tuple[np.ndarray, list]:
    """Return the place of each key's row, and the columns that only hold the keys.

    Keys are looked up in the index and in the columns; a tuple in one for each part.
    """
    sources, found, repeated = _sources(table), [], []
    is_tuple = all(isinstance(k, tuple) and len(k) == len(keys[0]) for k in keys)
    # An index of tuples is one label, like any other.
    is_tuple = is_tuple and not set(keys) <= set(sources[0].values)
    parts = list(zip(*keys, strict=True)) if is_tuple else [tuple(keys)]
    options = [
        [(s, pair) for s in sources if (pair := _comparable(part, s, is_tuple))]
        for part in parts
    ]
    for choice in product(*options):
        used, pairs = zip(*choice, strict=True)
        wanted, held = (
            list(zip(*side, strict=True)) for side in zip(*pairs, strict=True)
        )
        places: dict[tuple, list[int]] = {}
        for i, label in enumerate(held):
            places.setdefault(label, []).append(i)
        rows = [places.get(label, []) for label in wanted]
        if all(len(one) == 1 for one in rows):
            found.append((sum(s.sure for s in used), used, np.ravel(rows)))
        elif all(rows) and used[0].sure:
            repeated += [k for k, one in zip(keys, rows, strict=True) if len(one) > 1]
    # If the table has labels of its own, do not take its row numbers for labels.
    labelled = any(s.sure and len({*s.values}) == len(table) for s in sources)
    best = max((score for score, *_ in found), default=0)
    kept = [
        (used, rows)
        for score, used, rows in found
        if score == best and (best or used[0].is_column or not labelled)
    ]
    if repeated and not best:
        raise ValueError(
            f"{name} has several rows for {listing(repeated)}. Give each result a "
            "label of its own, such as (subject, visit), and pass the subject in "
            "blocks."
        )
    if not kept:
        raise _refuse_unmatched(keys, sources, name)
    if any(not np.array_equal(rows, kept[0][1]) for _, rows in kept):
        where = [" and ".join(str(s.name or "index") for s in u) for u, _ in kept]
        raise ValueError(
            f"The results' labels are in {name}'s {listing(where)}, in different rows. "
            "Make the right one its index with set_index, and drop the others."
        )
    spent = [used[0].name for used, _ in kept if used[0].is_column and not is_tuple]
    return np.asarray(kept[0][1]), spent


def beside(index: pd.Index, values: Any, name: str) -> pd.Series:
    """Return one value for each row: by label if the values have any, else in order."""
    if isinstance(values, dict):
        values = pd.Series(values)
    if not isinstance(values, pd.Series):
        if np.ndim(values) != 1 or len(values) != len(index):
            raise ValueError(
                f"{name} needs a column's name, or one label for each of the "
                f"{len(index)} rows; got shape {np.shape(values)}."
            )
        return pd.Series(np.asarray(values), index, name=getattr(values, "name", None))
    if not values.index.equals(index):
        lookup = pd.DataFrame(index=values.index)
        if not is_counter(index) and is_counter(values.index):
            # Row numbers must not be matched with people whose labels happen to be
            # numbers.
            lookup = lookup[:0]
        values = values.iloc[find_rows(lookup, list(index), name)[0]]
    return values.set_axis(index)


def pick_by_label(items: Any, keys: list, name: str) -> list:
    """Return the item of a dict or a Series that belongs to each key."""
    labels, values = zip(*items.items(), strict=True)
    table = pd.DataFrame(index=pd.Index(labels, name=name, tupleize_cols=False))
    return [values[i] for i in find_rows(table, keys, name)[0]]
