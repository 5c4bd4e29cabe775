"""Reading region signals from a table on disk."""

import re
import zlib
from collections.abc import Sequence
from os import PathLike
from pathlib import Path

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from scipy import io

from .._validation import check_number, check_option
from .._warnings import listing
from ..signals._regions import region_signals
from . import _text

_TIME = re.compile(
    r"(?:times?|t|onset|seconds|secs?|timestamp)"
    r"(?:[ _(\[]+(s|secs?|seconds|ms)[)\]]?)?",
    re.I,
)
_INDEX = re.compile(
    r"|unnamed: ?0|index|idx|#|tr|vol|volumes?|frames?|scans?|samples?|time ?_?points?",
    re.I,
)

Table = tuple[np.ndarray, list[str] | None]


def _read_npy(path: Path) -> np.ndarray:
    try:
        with path.open("rb") as file:
            return np.lib.format.read_array(file, allow_pickle=False)
    except (ValueError, EOFError) as error:
        raise ValueError(
            "it is truncated, or not a plain array; pickles are never loaded "
            f"({error}). Save an array of floats with numpy.save."
        ) from error


def _read_mat(path: Path, variable: str | None) -> np.ndarray:
    try:
        content = io.loadmat(path)
    except (
        ValueError,
        TypeError,
        IndexError,
        OSError,
        NotImplementedError,
        zlib.error,
        io.matlab.MatReadError,
    ) as error:
        raise ValueError(
            f"it is damaged, or not a MAT file up to version 7 ({error}). Save it "
            "with -v7."
        ) from error
    tables = [
        name
        for name, value in content.items()
        if isinstance(value, np.ndarray)
        and value.ndim == 2
        and min(value.shape) > 1
        and value.dtype.kind in "iuf"
    ]
    if variable is None and len(tables) == 1:
        return content[tables[0]]
    if variable not in tables:
        raise ValueError(
            f"its matrices are: {listing(tables) or 'none'}. Name one with variable=."
        )
    return content[variable]


def _starts_with_labels(values: np.ndarray) -> bool:
    """Tell whether a first row of numbers is a header of atlas labels."""
    first, rest = values[0], values[1:][np.isfinite(values[1:])]
    first = first[1:] if np.isnan(first[0]) else first  # above an index
    if (
        not np.all(first == np.round(first))
        or len(np.unique(first)) < len(first)
        or first.min() < 0
    ):
        return False
    counting = first[0] in (0, 1) and np.all(np.diff(first) == 1)
    share = np.mean(rest[rest != 0] == np.round(rest[rest != 0])) if rest.any() else 1.0
    if share ** len(first) < 1e-3 or (counting and len(first) > 3):
        return True
    if share > 0.9 and not np.all(np.diff(first) > 0):
        return False
    raise ValueError(
        "its first row could be data, or a header of integers. Pass header=True or "
        "header=False."
    )


def _read_text(
    path: Path,
    header: bool | None,
    in_rows: bool | None,
    encoding: str | None,
    decimal: str | None,
) -> Table:
    """Return the numbers as they lie in the file, and the regions' labels."""
    cells = _text.read_cells(_text.decode(path.read_bytes(), encoding))
    names, rows, lines = cells.header, cells.rows, cells.lines
    corner, *others = rows[0]
    if (
        names is None
        and not _text.is_value(corner)
        and corner[0] != "#"
        and all(cell.isdigit() for cell in others)
    ):
        # A header of integers, with a name above the first column.
        names, rows, lines = rows[0], rows[1:], lines[1:]
    # A delimiter at the end of each line is no column.
    while not any(row[-1] for row in rows) and not (
        names and len(names) == len(rows[0]) and names[-1]
    ):
        rows = [row[:-1] for row in rows]
        names = names and names[: len(rows[0])]
    if names is not None and len(names) < len(rows[0]):
        names = ["", *names]  # R leaves the corner out

    row_labels = None
    texts = [row[0] for row in rows if not _text.is_value(row[0])]
    if len(texts) > (0 if in_rows else len(rows) / 3):
        if not in_rows:
            raise ValueError(
                f"its first column holds text, such as {texts[0]!r}. If those are "
                "regions, pass regions_in_rows=True; if they are times, put them in "
                "seconds or remove them."
            )
        row_labels, rows = [row[0] for row in rows], [row[1:] for row in rows]
    values = _text.to_numbers(rows, lines, cells.delimiter, decimal)
    if names is None and (_starts_with_labels(values) if header is None else header):
        names, values = (
            ["" if np.isnan(v) else f"{v:.15g}" for v in values[0]],
            values[1:],
        )
        row_labels = row_labels and row_labels[1:]
    if in_rows:
        if row_labels is None and (
            _counts_up(values[:, 0]) or (names and not names[0])
        ):
            row_labels, values = [f"{v:.15g}" for v in values[:, 0]], values[:, 1:]
        names = row_labels
    _text.check_decoded(names or [])
    return values, names


def _counts_up(column: np.ndarray) -> bool:
    """Tell whether a column rises as a clock does: in whole steps, mostly of one."""
    steps = np.diff(column)
    if len(steps) < 3 or not np.all(steps > 0) or not np.isfinite(steps).all():
        return False
    counts = steps / np.median(steps)
    return bool(np.all(np.abs(counts - np.maximum(np.round(counts), 1)) < 0.2))


def _take_clock(
    table: Table, t_r: float | None
) -> tuple[Table, np.ndarray | None, float | None]:
    """Remove index and time columns; return the volumes and the t_r that they give."""
    values, names = table
    volumes, keep = None, np.ones(values.shape[1], bool)
    for i, column in enumerate(values.T):
        name = names[i] if names else None
        time = _TIME.fullmatch(name) if name else None
        expected = time or (name is not None and _INDEX.fullmatch(name))
        if not expected and keep[:i].any():
            continue
        if not _counts_up(column):
            if name == "" or (time and len(time[0]) > 1):
                what = (
                    f"column {name!r} does not rise evenly"
                    if name
                    else f"column {i + 1} has no name"
                )
                raise ValueError(
                    f"its {what}. If it is a time or an index, sort the rows or split "
                    "the runs; if it is a region, name it."
                )
            continue
        keep[i], steps = False, np.diff(column)
        counts = np.round(steps / np.median(steps))
        step = float(f"{steps.sum() / counts.sum():.6g}")
        start = round(column[0] / step) if counts.max() > 1 else 0
        volumes = max(start, 0) + np.append(0, np.cumsum(counts)).astype(int)
        # A "time" that counts in ones is as likely to count volumes.
        if time and (step != 1 or time[1]):
            step /= 1000 if (time[1] or "").lower() == "ms" else 1
            if t_r is not None and not np.isclose(t_r, step, rtol=5e-3):
                raise ValueError(
                    f"t_r={t_r:g} contradicts its column {name!r}, which steps by "
                    f"{step:g} s. Leave t_r out, or remove the column."
                )
            t_r = t_r or step
    return (
        (
            values[:, keep],
            names and [n for n, kept in zip(names, keep, strict=True) if kept],
        ),
        volumes,
        t_r,
    )


def _smoothness(values: np.ndarray) -> float:
    """Return how much more alike near rows are than distant ones, from 0 to 1."""
    values = np.nan_to_num(values, posinf=0, neginf=0)
    values = values - values.mean(axis=0)
    values = values - values.mean(
        axis=1, keepdims=True
    )  # regions differ in their level
    near, far = (
        np.mean((values[lag:] - values[:-lag]) ** 2) for lag in (1, len(values) // 2)
    )
    return 1 - near / far if far else 0.0


def _check_orientation(values: np.ndarray, names: list[str] | None) -> None:
    """Refuse a table without named columns that looks as if regions were its rows."""
    if names is not None and not all(map(_text.is_number, names)):
        return
    wide = values.shape[1] > len(values) and names is None
    across = min(values.shape) >= 8 and _smoothness(values.T) > max(
        0.5, _smoothness(values) + 0.3
    )
    if wide or across:
        reason = (
            "has more columns than rows"
            if wide
            else "is smoother along its rows than down its columns"
        )
        raise ValueError(
            f"the table, of shape {values.shape}, {reason}, so the regions may be its "
            "rows. Pass regions_in_rows=True if they are, or regions_in_rows=False "
            "if they are columns."
        )


def read_region_signals(
    path: str | PathLike,
    *,
    t_r: float | None = None,
    names: Sequence[str] | None = None,
    sample_mask: ArrayLike | None = None,
    regions_in_rows: bool | None = None,
    header: bool | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    variable: str | None = None,
) -> xr.DataArray:
    """Read region signals from TSV, CSV, ``.1D``, other text, ``.npy`` or ``.mat``.

    The delimiter, the decimal mark, a title, a header, and an index or time column
    are detected. Where a file is ambiguous, the error names the option to set.

    Parameters
    ----------
    path : path-like
        The file.
    t_r : float | None
        The repetition time in seconds. The default is that of a time column, if any.
    names : list of str | None
        The regions' names, in place of the file's.
    sample_mask : array_like | None
        The kept volumes, as in :func:`region_signals`.
    regions_in_rows : bool | None
        Whether each row is a region. By default each column is, but a table that
        looks otherwise is refused.
    header : bool | None
        Whether a first row of numbers holds labels.
    encoding : str | None
        The code page of a text that is not Unicode, such as ``"cp1252"``.
    decimal : None | {".", ","}
        The decimal mark.
    variable : str | None
        The matrix to read from a ``.mat`` file that holds several.

    Returns
    -------
    signals : xarray.DataArray, shape (n_times, n_regions)
        As from :func:`region_signals`. ``n/a`` and empty cells are NaN.
    """
    check_option("decimal", decimal, [None, ".", ","])
    file = Path(path).expanduser()
    t_r = None if t_r is None else check_number("t_r", t_r)
    if not file.is_file():
        raise FileNotFoundError(f"There is no file {file}.")
    try:
        labels = None
        if file.suffix.lower() == ".npy":
            values = _read_npy(file)
        elif file.suffix.lower() == ".mat":
            values = _read_mat(file, variable)
        else:
            values, labels = _read_text(
                file, header, regions_in_rows, encoding, decimal
            )
        if values.ndim != 2 or min(values.shape) < 2 or values.dtype.kind not in "iuf":
            raise ValueError(
                f"it holds shape {values.shape} of {values.dtype}, not a table of "
                "real numbers."
            )
        values = (values.T if regions_in_rows else values).astype(float)
        (values, labels), volumes, t_r = _take_clock((values, labels), t_r)
        if regions_in_rows is None and volumes is None:
            _check_orientation(values, labels)
        if sample_mask is None:
            sample_mask = volumes
        elif volumes is not None and volumes[-1] - volumes[0] >= len(volumes):
            raise ValueError(
                "its index or time column has gaps already. Leave sample_mask out."
            )
        return region_signals(
            values,
            names=labels if names is None else names,
            t_r=t_r,
            sample_mask=sample_mask,
        )
    except ValueError as error:
        raise ValueError(f"Cannot read {file.name}: {error}") from error
