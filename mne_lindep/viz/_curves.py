"""Edges along frequency or time."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from ._common import COLORS, View, as_text, get_axes

_DASHES = ("-", "--", "-.")


def plot_curves(
    view: View,
    x: np.ndarray | list[str],
    x_label: str,
    edges: list[tuple[int, int]] | None,
    critical: np.ndarray | None,
    ax: Axes | None,
) -> Figure:
    """Draw one curve an edge, with dots where it is significant."""
    if edges is None:
        peaks = np.fmax.reduce(np.abs(view.values), axis=-1)
        candidates = np.isfinite(peaks) & ~np.eye(len(peaks), dtype=bool)
        sources, targets = np.nonzero(
            candidates if view.directed else np.triu(candidates)
        )
        order = np.lexsort(
            (-peaks[sources, targets], ~view.marked[sources, targets].any(axis=-1))
        )
        edges = list(zip(sources[order], targets[order], strict=True))[: len(COLORS)]
    figure, ax = get_axes(ax, (8, 4))
    x = [as_text(name) for name in x] if isinstance(x, list) else x
    handles = []
    for k, (i, j) in enumerate(edges):
        color, dashes = (
            COLORS[k % len(COLORS)],
            _DASHES[k // len(COLORS) % len(_DASHES)],
        )
        name = f"{view.labels[i]} {'→' if view.directed else '–'} {view.labels[j]}"
        marks = view.marked[i, j].tolist() if view.tested else [False] * len(x)
        handles += ax.plot(
            x,
            view.values[i, j],
            dashes,
            color=color,
            label=name,
            marker="o",
            markersize=4,
            markevery=marks,
        )
        if critical is not None:
            ax.plot(x, critical[i, j], ":", color=color, linewidth=1)
    if critical is not None:
        handles.append(
            Line2D(
                [],
                [],
                linestyle=":",
                color="0.3",
                label="critical level",
            )
        )
    ax.legend(
        handles,
        [str(line.get_label()) for line in handles],  # also those that start with "_"
        loc="upper left",
        bbox_to_anchor=(1, 1),
        frameon=False,
        fontsize="small",
    )
    marks_note = (
        (" (dots)" if view.marked.any() else ": no edge survives")
        if view.tested
        else ""
    )
    ax.set(xlabel=x_label, ylabel=view.label)
    ax.set_title(view.title + marks_note, fontsize="medium")
    ax.spines[["top", "right"]].set_visible(False)
    return figure
