"""The connectivity matrix."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter

from ._common import Colors, View, get_axes
from ._names import RoomyTicks


def plot_matrix(view: View, ax: Axes | None, colors: Colors, show_names: Any) -> Figure:
    """Draw sources down and targets across, with a dot on significant edges."""
    n, labels = len(view.names), dict(enumerate(view.labels))
    side = float(np.clip(3.5 + 0.09 * n, 4.5, 9))
    figure, ax = get_axes(ax, (side + 1.2, side))
    values = np.where(np.eye(n, dtype=bool), np.nan, view.values)
    scale = colors.scale(values)
    ax.imshow(values, scale.cmap, interpolation="nearest").set_clim(scale.get_clim())
    colors.add_bar(scale, ax, view.label)

    # The side of a cell in points sizes the dots and the names.
    cell = 0.85 * 72 * min(ax.bbox.width, ax.bbox.height) / figure.dpi / n
    if view.tested:
        rows, columns = np.nonzero(view.marked)
        light = scale.to_rgba(values[rows, columns])[:, :3] @ [0.3, 0.6, 0.1] > 0.5
        # A few dots must stand out, and many must not hide the colours.
        least = min(2.2, cell) if view.marked.mean() < 0.1 else min(1.3, 0.5 * cell)
        size = np.clip(0.35 * cell, least, 7)
        ax.scatter(columns, rows, size**2, np.where(light, "k", "w"), linewidths=0)
    size = float(np.clip(0.9 * cell, 7, 10))
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_locator(RoomyTicks(view.named(show_names), n, 1.05 * size))
        axis.set_major_formatter(FuncFormatter(lambda x, _: labels.get(round(x), "")))
    crowded = max(map(len, view.names)) * size * 0.75 > cell
    ax.tick_params(labelsize=size)
    ax.tick_params("x", labelrotation=90 * crowded)
    ax.set(xlim=(-0.5, n - 0.5), ylim=(n - 0.5, -0.5))
    if view.directed:
        ax.set(xlabel="Target", ylabel="Source")
    marks = " (dots)" if view.tested and view.marked.any() else ""
    ax.set_title(view.caption(len(view.edges()[0])) + marks, fontsize="medium")
    return figure
