"""Checking the events tables of a task, one for each run."""

import re
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd

from .._warnings import inform, listing
from ..readers._events import read_events_file
from ._cells import check_spelling, is_missing, tidy

_STANDARD = r"(onset|duration)s?(?: *\(s\))?|(trial[_ ]type|modulation)"
# The type of events in a table without types, and of those whose type is missing.
UNNAMED, UNKNOWN = "task", "unknown"


def _standard_name(key: object) -> str:
    match = re.fullmatch(_STANDARD, name := str(tidy(key)), re.I)
    return (match[1] or match[2]).lower().replace(" ", "_") if match else name


def event_numbers(table: pd.DataFrame, key: str) -> pd.Series:
    """Return a column as numbers, with NaN where it is missing."""
    column, missing = table[key], is_missing(table[key])
    if pd.api.types.is_numeric_dtype(column):
        return column.astype(float).mask(missing)
    text = column.astype(str).str.strip().str.replace("−", "-")
    numbers = pd.to_numeric(text.str.replace(",", "."), errors="coerce").mask(missing)
    # A comma before three digits may separate thousands, unless other cells rule that
    # out.
    grouped = text.str.fullmatch(r"[+-]?[1-9]\d{0,2},\d{3}")
    unclear = grouped & (grouped == text.str.contains(",")).all()
    if (faulty := (numbers.isna() & ~missing) | unclear).any():
        cells = [f"{value!r} in row {row}" for row, value in column[faulty].items()]
        raise ValueError(
            f"The events' {key!r} holds {listing(cells, 4)}, which is not clearly a "
            "number. Write a plain number there, or n/a."
        )
    return numbers


def _one_table(events: Any, end: float, run: str) -> pd.DataFrame:
    """Check one run's events, given the latest time at which one can start."""
    if isinstance(events, str | PathLike):
        events = read_events_file(events)
    if not isinstance(events, pd.DataFrame):
        raise TypeError(
            "events must be a DataFrame with the columns onset, duration and "
            f"trial_type, or the path of such a table; got {type(events).__name__}."
        )
    table = events.set_axis([*map(_standard_name, events)], axis=1)
    for key in ("onset", "duration"):
        if list(table).count(key) != 1:
            raise ValueError(
                f"The events{run} need one column {key!r}, in seconds; they have "
                f"{listing(list(table))}."
            )
        table = table.assign(**{key: event_numbers(table, key)})
    if (untimed := table["onset"].isna()).any():
        inform(f"Leaving out {untimed.sum()} events{run} without an onset.")
    table = table[~untimed].fillna({"duration": 0.0})
    if not len(table):
        raise ValueError(f"The events{run} have no row with an onset.")
    if "trial_type" not in table:
        inform(f"The events{run} have no trial_type, so all are called {UNNAMED!r}.")
        table = table.assign(trial_type=UNNAMED)
    # A column of numbers with an empty cell is read as floats.
    types = (
        table["trial_type"]
        .astype(object)
        .map(lambda v: re.sub(r"^(\d+)\.0$", r"\1", str(tidy(v))))
    )
    table = table.assign(
        trial_type=types.mask(is_missing(table["trial_type"]), UNKNOWN)
    )
    longest, last = table["duration"].max(), table["onset"].max()
    if last >= end or longest > end or table["duration"].min() < 0:
        raise ValueError(
            f"The events{run} start at up to {last:g} and last from "
            f"{table['duration'].min():g} to {longest:g}, but the scan ends at {end:g} "
            "s. Give both in seconds, check t_r, and drop events that follow the scan."
        )
    order = np.lexsort(
        (table["trial_type"].astype(str), table["duration"], table["onset"])
    )
    return table.iloc[order]


def get_events(events: Any, ends: list[float]) -> list[pd.DataFrame]:
    """Return each run's events, sorted by onset. ``ends`` are the runs' in seconds."""
    tables = list(events) if isinstance(events, list | tuple) else [events]
    if len(tables) != len(ends):
        raise ValueError(
            f"The signals have {len(ends)} runs, and there are {len(tables)} events "
            "tables. Pass a list with one for each run."
        )
    names = [f" of run {i}" * (len(ends) > 1) for i in range(len(ends))]
    tables = [*map(_one_table, tables, ends, names)]
    types = pd.concat([table["trial_type"] for table in tables])
    check_spelling(types, "The events' 'trial_type'", False, False)
    return tables
