"""The connectivity matrix."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter

from ._common import MOST_NAMES, Colors, View, add_title, as_text, get_axes
from ._names import RoomyTicks


def _label(axis: Any, names: dict[float, str], n_cells: int, size: float) -> None:
    """Put those of some names on an axis that find room."""
    axis.set_major_locator(RoomyTicks(np.array(list(names)), n_cells, 1.05 * size))
    axis.set_major_formatter(FuncFormatter(lambda x, _: names.get(x, "")))
    axis.set_tick_params(labelsize=size)


def _room(ax: Axes) -> np.ndarray:
    """Return the height and width in points that a matrix can expect in some axes."""
    assert ax.figure is not None
    # The layout changes with each label and panel that is added. The grid does not.
    slot: Any = ax.get_subplotspec()
    box = ax.get_position() if slot is None else slot.get_position(ax.figure)
    size = np.multiply(box.size, ax.figure.bbox.size)
    return 0.85 * 72 * np.flip(size) / ax.figure.dpi


def _divide(ax: Axes, k: int, owners: list[str]) -> dict[float, str]:
    """Part the networks along the rows or columns, and return their names' places."""
    starts = [i for i, name in enumerate(owners) if not i or name != owners[i - 1]]
    for start in starts[1:]:
        (ax.axhline, ax.axvline)[k](start - 0.5, color="k", linewidth=0.7)
    spans = zip(starts, [*starts[1:], len(owners)], strict=True)
    return {(start + stop - 1) / 2: as_text(owners[start]) for start, stop in spans}


def plot_matrix(
    view: View,
    sides: tuple[np.ndarray, np.ndarray],
    networks: dict[str, np.ndarray] | None,
    ax: Axes | None,
    colors: Colors,
    show_names: Any,
) -> Figure:
    """Draw some sources down and targets across, with a dot on significant edges."""
    owner = {i: name for name, own in (networks or {}).items() for i in own}
    rows, columns = ([i for i in owner or own if i in own] for own in sides)
    height, width = (np.clip(3.5 + 0.09 * len(own), 4.5, 9) for own in (rows, columns))
    square = len(rows) == len(columns)
    height = height if square else min(height, 2.2 + 0.35 * len(rows))
    width = width if square else min(width, 2.8 + 0.35 * len(columns))
    figure, ax = get_axes(ax, (width + 1.2, height))
    values, marked = (v[np.ix_(rows, columns)] for v in (view.values, view.marked))
    values[np.equal.outer(rows, columns) & (not view.has_diagonal)] = np.nan
    scale = colors.scale(view, values)
    style: Any = {"interpolation": "nearest", "aspect": "equal" if square else "auto"}
    ax.imshow(values, scale.cmap, **style).set_clim(scale.get_clim())
    colors.add_bar(scale, ax, view.label)

    # The sides of a cell in points size the dots and the names.
    cells = _room(ax) / values.shape
    cell = cells.min()
    if view.tested:
        i, j = np.nonzero(marked)
        light = scale.to_rgba(values[i, j])[:, :3] @ [0.3, 0.6, 0.1] > 0.5
        # A few dots must stand out, and many must not hide the colours.
        least = min(2.2, cell) if marked.mean() < 0.1 else min(1.3, 0.5 * cell)
        size = np.clip(0.35 * cell, least, 7)
        ax.scatter(j, i, size**2, np.where(light, "k", "w"), linewidths=0)
    wanted = set(view.named(show_names))
    for k, (axis, nodes) in enumerate(((ax.yaxis, rows), (ax.xaxis, columns))):
        size = float(np.clip(0.9 * cell, 7, 10))
        names = {float(i): view.labels[n] for i, n in enumerate(nodes) if n in wanted}
        groups = _divide(ax, k, [owner[i] for i in nodes]) if owner else {}
        if groups and (not names or (show_names is True and len(nodes) > MOST_NAMES)):
            names, size = groups, 9
        elif groups:
            far: Any = ax.secondary_xaxis("top") if k else ax.secondary_yaxis("right")
            _label(far.xaxis if k else far.yaxis, groups, len(nodes), 9)
            far.tick_params(length=0, labelrotation=90 * k)
        _label(axis, names, len(nodes), size)
    crowded = max(map(len, names.values()), default=0) * size * 0.75 > cells[1]
    ax.tick_params("x", labelrotation=90 * crowded)
    ax.set(xlim=(-0.5, len(columns) - 0.5), ylim=(len(rows) - 0.5, -0.5))
    if view.directed:
        ax.set(xlabel="Target", ylabel="Source")
    add_title(ax, view.title, view.note("Dots", marked.any()))
    return figure
