"""From the bytes of a text table to its header and its numbers."""

import codecs
import io
import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

_BOMS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_DELIMITERS = ("\t", ";", "|", ",", " ")
_MISSING = {"", "n/a", "na", "nan", "-nan", "#n/a", "null", "none", "<na>"}
_SPREADSHEET_ERROR = re.compile(r"#N/A|#[A-Z/0]+[!?]", re.I)
_UNDECODED = "\ufffd"


def _number_pattern(decimal: str) -> re.Pattern:
    grouping = re.escape("," if decimal == "." else ".") + " '’"
    whole, mark = rf"(?:\d+|[1-9]\d{{0,2}}(?:[{grouping}]\d{{3}})+)", re.escape(decimal)
    return re.compile(
        rf"[+-]?(?:(?:{whole}(?:{mark}\d*)?|{mark}\d+)(?:e[+-]?\d+)?|inf)", re.I
    )


_NUMBERS = {decimal: _number_pattern(decimal) for decimal in ".,"}


@dataclass(frozen=True)
class Cells:
    """A table's header, if one stands out, and its rows with their line numbers."""

    header: list[str] | None
    rows: list[list[str]]
    lines: list[int]
    delimiter: str


def decode(content: bytes, encoding: str | None) -> str:
    """Decode by the byte-order mark, or as UTF-8. Other bytes are marked."""
    marked = next(
        (name for bom, name in _BOMS.items() if content.startswith(bom)), None
    )
    if encoding is None and marked is None and content.count(0) > len(content) / 3:
        marked = (
            "utf-16-le"
            if content[1::2].count(0) > content[::2].count(0)
            else "utf-16-be"
        )
    try:
        text = content.decode(marked or encoding or "utf-8", errors="replace")
    except LookupError as error:
        raise ValueError(
            f"encoding={encoding!r} is not one that Python knows."
        ) from error
    if "\0" in text:
        raise ValueError("it is not a text table. Save it as TSV, CSV, .npy or .mat.")
    spaces = dict.fromkeys(map(ord, "\xa0\u202f\u2009"), " ")
    return text.translate(
        {**spaces, 0x2212: "-", 0xFEFF: None, 0x200B: None, 0x1A: None}
    )


def check_decoded(names: list[str]) -> None:
    """Refuse names whose spelling depends on a code page."""
    if garbled := [name for name in names if _UNDECODED in name]:
        raise ValueError(
            f"the name {garbled[0]!r} is not UTF-8, and a file does not say which "
            "code page it has. Pass one, such as encoding='cp1252' (Western Windows) "
            "or 'mac_roman'."
        )


def is_number(cell: str) -> bool:
    """Tell whether a cell is a number, with either decimal mark."""
    return any(pattern.fullmatch(cell) for pattern in _NUMBERS.values())


def is_value(cell: str) -> bool:
    """Tell whether a cell is a number or a missing one."""
    return cell.lower() in _MISSING or is_number(cell)


def _split(lines: list[str], delimiter: str) -> list[list[str]]:
    if delimiter == " ":
        lines = [line.replace("\t", " ").strip() for line in lines]
    # A stray quote would swallow the lines below it.
    lines = [line.replace('"', "") if line.count('"') % 2 else line for line in lines]
    try:
        table = pd.read_csv(
            io.StringIO("\n".join(lines)),
            sep=delimiter,
            header=None,
            names=range(max(line.count(delimiter) for line in lines) + 1),
            dtype=object,
            na_filter=False,
            skipinitialspace=True,
            skip_blank_lines=False,
            engine="python",
        )
    except pd.errors.ParserError as error:
        raise ValueError(
            f"its quotes are malformed ({error}). Save it again."
        ) from error
    return [
        [cell.strip() for cell in row if isinstance(cell, str)]
        for row in table.to_numpy()
    ]


def _find_delimiter(lines: list[str]) -> str:
    """Return the delimiter that leaves the largest share of numbers."""
    sample = lines[len(lines) // 2 :][:9]
    scores = {}
    for delimiter in _DELIMITERS if sample else ():
        try:
            rows = _split(sample, delimiter)
        except ValueError:
            continue
        if np.median([len(row) for row in rows]) > 1:
            scores[delimiter] = np.median(
                [np.mean([is_value(c) for c in row]) for row in rows]
            )
    if not scores or max(scores.values()) < 0.3:
        raise ValueError("it holds no table of numbers with two or more columns.")
    return max(scores, key=scores.__getitem__)


def _is_data(row: list[str]) -> bool:
    """Tell a row of values, which may start with a label, from a title or a header."""
    if all(cell.lower() in _MISSING for cell in row):
        return any(row)  # a censored volume, unless it is blank
    return any(row[1:]) and any(map(is_number, row)) and all(map(is_value, row[1:]))


def _find_header(
    above: list[tuple[int, list[str]]], width: int, delimiter: str
) -> list[str] | None:
    """Return the names among the lines above the data. The others are titles."""
    found = []
    for number, row in above:
        commented = row[0].startswith("#")
        row = (
            [
                cell.lstrip("#").strip()
                for cell in row[row[0] == "#" and delimiter == " " :]
            ]
            if commented
            else row
        )
        while len(row) > width and not row[-1]:
            row = row[:-1]
        n_filled = sum(map(bool, row))
        if len(row) in (width, width - 1) and n_filled > max(len(row) / 2, 1):
            if not commented and 2 * sum(
                bool(re.search(r"\d[.,]\d", c)) and is_number(c) for c in row
            ) >= len(row):
                bad = next((cell for cell in row if not is_value(cell)), None)
                fault = (
                    f"holds {bad!r}, which is not a number"
                    if bad
                    else f"has {len(row)} cells, and the rows below {width}"
                )
                raise ValueError(f"line {number} {fault}. Mend or remove it.")
            found.append((number, row, commented))
        elif (
            not commented
            and n_filled > max(width / 2, 2)
            and (delimiter != " " or all(map(is_value, row)))
        ):
            raise ValueError(
                f"line {number} has {len(row)} cells, and the rows below {width}. "
                "Mend or remove it."
            )
    plain = [number for number, _, commented in found if not commented]
    if len(plain) > 1 and delimiter != " ":
        raise ValueError(
            f"lines {plain[-2]} and {plain[-1]} could both be the header. Remove one."
        )
    return found[-1][1] if found else None


def read_cells(text: str) -> Cells:
    """Find the table in a text, below any title and above any footer."""
    numbered = [
        (i, line)
        for i, line in enumerate(re.split(r"\r\n|\r|\n", text), 1)
        if line.strip(" ")
    ]
    if sum(bool(line.strip()) for _, line in numbered) < 2:
        raise ValueError("it has fewer than two lines.")
    delimiter = _find_delimiter(
        [line for _, line in numbered if re.search(r"\d", line)]
    )
    numbered = [
        (i, line) for i, line in numbered if line.strip() or line.count(delimiter) > 1
    ]
    rows = list(
        zip(
            (i for i, _ in numbered),
            _split([line for _, line in numbered], delimiter),
            strict=True,
        )
    )

    def is_comment(row: list[str]) -> bool:
        return row[0].startswith("#") and not _SPREADSHEET_ERROR.fullmatch(row[0])

    data = [
        k
        for k, (_, row) in enumerate(rows)
        if row and not is_comment(row) and _is_data(row)
    ]
    if not data:
        number, row = rows[len(rows) // 2]
        bad = next((cell for cell in row[1:] if not is_value(cell)), row[0])
        raise ValueError(
            f"line {number} holds {bad!r}, which is not a number. Remove such columns."
        )
    width = int(np.median([len(rows[k][1]) for k in data]))
    # A title such as "Subject,12" is far shorter than the rows.
    first = next(
        k
        for k in data
        if 2 * sum(map(bool, rows[k][1])) > width or is_value(rows[k][1][0])
    )
    # Below the data, a line with numbers is a damaged row, unless it reads as prose.
    damaged = [
        k
        for k, (_, row) in enumerate(rows)
        if any(map(is_number, row))
        and not is_comment(row)
        and (delimiter != " " or len(row) == width)
    ]
    last = max(data + damaged)
    header = _find_header([r for r in rows[:first] if any(r[1])], width, delimiter)
    body = [
        (number, row)
        for number, row in rows[first : last + 1]
        if row and not is_comment(row)
    ]
    for number, row in body:
        if not any(row):
            raise ValueError(
                f"line {number} has only empty cells: it could be a censored volume "
                "or a blank row. Fill it with n/a, or remove it."
            )
        if len(row) != width:
            raise ValueError(
                f"line {number} has {len(row)} cells, and most lines {width}. Mend or "
                "remove it."
            )
    return Cells(
        header, [row for _, row in body], [number for number, _ in body], delimiter
    )


def to_numbers(
    rows: list[list[str]], lines: list[int], delimiter: str, decimal: str | None
) -> np.ndarray:
    """Convert cells, by the one decimal mark under which all of them are numbers."""
    cells = pd.Series([cell for row in rows for cell in row], dtype=object)
    cells = cells[~cells.str.lower().isin(_MISSING)]
    fits = {
        mark: cells.map(_NUMBERS[mark].fullmatch).notna() for mark in decimal or ".,"
    }
    mark = max(fits, key=lambda mark: fits[mark].sum())
    if not fits[mark].all():
        place = fits[mark].idxmin()
        raise ValueError(
            f"line {lines[place // len(rows[0])]} holds {cells[place]!r}, which is "
            f"not a number with the decimal mark {mark!r}. Mend it, or write n/a for "
            "a missing value."
        )
    if len(fits) > 1 and all(fit.all() for fit in fits.values()):
        unclear = cells[cells.str.contains("[,.]" if delimiter == ";" else ",")]
        if len(unclear):
            raise ValueError(
                f"{unclear.iloc[0]!r} could have a decimal mark or a thousands "
                "separator. Pass decimal=',' or decimal='.'."
            )
    plain = cells.str.replace(rf"[^\w+\-{mark}]", "", regex=True).str.replace(",", ".")
    values = np.full(len(rows) * len(rows[0]), np.nan)
    values[plain.index] = plain.astype(float)
    return values.reshape(len(rows), -1)
