"""Edges along frequency or time."""

from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ._common import COLORS, Colors, View, add_title, as_text, get_axes

_DASHES, _DOTS = ("-", "--", "-."), "os^"


def plot_curves(
    view: View,
    x: np.ndarray | list[str],
    x_label: str,
    edges: list[tuple[int, int]] | None,
    ax: Axes | None,
    colors: Colors,
) -> Figure:
    """Draw a curve per edge, or a point per band, filled where it is significant."""
    edges = edges or view.peaks(len(COLORS))
    figure, ax = get_axes(ax, (8, 4))
    bands, handles = isinstance(x, list), []
    palette: Any = COLORS
    if colors.cmap is not None:
        cmap = plt.get_cmap(colors.cmap)
        listed = cmap.N <= 20  # such as tab10
        palette = cmap(np.arange(cmap.N) if listed else np.linspace(0, 1, len(edges)))
    if bands:
        ax.set_xticks(range(len(x)), map(as_text, x))
        ax.set_xlim(-0.5, len(x) - 0.5)
    for k, (i, j) in enumerate(edges):
        color, cycle = palette[k % len(palette)], k // len(palette) % len(_DASHES)
        marks = view.marked[i, j].tolist() if view.tested else [bands] * len(x)
        places, line, dot = x, _DASHES[cycle], "o"
        if bands:  # side by side, and not joined: nothing lies between two bands
            places = np.arange(len(x)) + 0.6 * ((k + 0.5) / len(edges) - 0.5)
            line, dot = "none", _DOTS[cycle]
        style = {"color": color, "marker": dot, "markersize": 6 if bands else 4}
        handles += ax.plot(
            places,
            view.values[i, j],
            linestyle=line,
            label=view.edge_name(i, j),
            markevery=marks,
            **style,
        )
        if bands:
            ax.plot(
                places, view.values[i, j], linestyle=line, fillstyle="none", **style
            )
    if colors.vmin is not None or colors.vmax is not None:
        ax.set_ylim(colors.vmin, colors.vmax)
    legend = ax.legend(
        handles,
        ["edge"] * len(handles),
        loc="upper left",
        bbox_to_anchor=(1, 1),
        frameon=False,
        fontsize="small",
    )
    # Set afterwards, as Matplotlib would skip a name that starts with "_".
    for text, handle in zip(legend.get_texts(), handles, strict=True):
        text.set_text(str(handle.get_label()))
    ax.set(xlabel=x_label, ylabel=view.label)
    add_title(ax, view.title, view.note("Filled dots", view.marked.any()))
    ax.spines[["top", "right"]].set_visible(False)
    return figure
