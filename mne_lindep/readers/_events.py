"""Reading BIDS events tables, as people and spreadsheets save them."""

import csv
import re
from os import PathLike
from pathlib import Path

import pandas as pd

from ._text import decode

_DELIMITERS = "\t;,|"


def read_events_file(path: str | PathLike) -> pd.DataFrame:
    """Return an events file's cells as text, indexed by the numbers of their lines."""
    name = Path(path).name
    lines = decode(Path(path).read_bytes(), None, name).splitlines(keepends=True)
    for start, line in enumerate(lines):
        delimiter = max(_DELIMITERS, key=line.count)
        delimiter = delimiter if delimiter in line else " "
        rows = csv.reader(
            lines[start:], delimiter=delimiter, skipinitialspace=delimiter == " "
        )
        header = [cell.strip() for cell in next(rows)]
        if any(re.fullmatch(r"#? *onsets?( *\(s\))?", cell, re.I) for cell in header):
            break
    else:
        raise ValueError(
            f"{name} has no header with the column 'onset'. An events table needs "
            "'onset' and 'duration' in seconds, and usually 'trial_type'."
        )
    header[0], table = header[0].lstrip("# "), {}
    while not header[-1]:
        header.pop()
    for row in rows:
        cells = [cell.strip() for cell in row]
        if not any(cells) or cells[0].startswith("#"):
            continue
        number = start + rows.line_num
        if any(cells[len(header) :]):
            raise ValueError(
                f"Line {number} of {name} has {len(cells)} cells, and the header "
                f"{len(header)}. Mend or remove it."
            )
        table[number] = (cells + [""] * len(header))[: len(header)]
    return pd.DataFrame.from_dict(table, "index", object, header)
