"""Tables of measured figures, for the terminal and the manual."""

import csv
import re
from pathlib import Path

import pytest

MEASURED = Path(__file__).parents[1] / "docs" / "measured"
# Rows from data that `tests.fetch_data` cannot download get a dagger.
_NO_ADDRESS = re.compile(
    r"\bcni\b|sparse_var|n-back|by lobe|One head|lead field"
    r"|\*\*(time test|order rule|sign flips|direct links|distinct links)"
)
_WHOLE_TABLES = ("mixing", "mixing_power", "links", "netsim", "task_during")


def marked(name, row):
    """Return a row of a table, with a dagger if an outsider cannot repeat it."""
    text = " ".join(map(str, row))
    lacks = "†" not in text and (name in _WHOLE_TABLES or _NO_ADDRESS.search(text))
    return (f"{row[0]} †", *row[1:]) if lacks else row


def publish(name, rows, write=True):
    """Print rows as they come, and then save them for the manual to include."""
    kept = []
    for row in rows:
        print(" | ".join(map(str, row)), flush=True)
        kept.append(marked(name, row) if kept else row)
    if write and len(kept) > 1:
        MEASURED.mkdir(exist_ok=True)
        with (MEASURED / f"{name}.csv").open("w", encoding="utf-8", newline="") as file:
            csv.writer(file, lineterminator="\n").writerows(kept)


def run_parts(parts, names):
    """Run some parts of the validation or the benchmarks, if their data are there."""
    if unknown := [name for name in names if name not in parts]:
        raise SystemExit(f"{unknown} are unknown. The parts are {list(parts)}.")
    for name in names:
        try:
            parts[name]()
        except pytest.skip.Exception as skip:
            print(f"Leaving out the rest of {name!r}, which {skip}.")
