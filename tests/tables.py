"""Tables of measured figures, for the terminal and the manual."""

import csv
from pathlib import Path

MEASURED = Path(__file__).parents[1] / "docs" / "measured"


def publish(name, rows, write=True):
    """Print rows as they come, and then save them for the manual to include."""
    kept = []
    for row in rows:
        print(" | ".join(map(str, row)), flush=True)
        kept.append(row)
    if write:
        MEASURED.mkdir(exist_ok=True)
        with (MEASURED / f"{name}.csv").open("w", encoding="utf-8", newline="") as file:
            csv.writer(file, lineterminator="\n").writerows(kept)
