"""Edges over time and frequency."""

from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from ._common import Colors, View, add_title, as_text, get_axes

_MOST_PANELS, _MOST_COLUMNS = 3, 3


def _borders(centres: np.ndarray) -> np.ndarray:
    if len(centres) == 1:
        return centres[0] + np.array([-0.5, 0.5])
    middles = (centres[1:] + centres[:-1]) / 2
    return np.r_[2 * centres[0] - middles[0], middles, 2 * centres[-1] - middles[-1]]


def _outline(marked: np.ndarray, x: np.ndarray, y: np.ndarray) -> list:
    """Return the sides that part marked cells, of shape (n_y, n_x), from others."""
    padded = np.pad(marked, 1)
    across = np.argwhere(padded[1:, 1:-1] != padded[:-1, 1:-1])
    upright = np.argwhere(padded[1:-1, 1:] != padded[1:-1, :-1])
    return [[(x[j], y[i]), (x[j + 1], y[i])] for i, j in across] + [
        [(x[j], y[i]), (x[j], y[i + 1])] for i, j in upright
    ]


def plot_time_frequency(
    view: View,
    times: np.ndarray,
    freqs: np.ndarray | list[str],
    edges: list[tuple[int, int]] | None,
    ax: Any,
    colors: Colors,
) -> Figure:
    """Draw one panel per edge, on one scale, with its significant cells outlined."""
    edges = edges or view.peaks(_MOST_PANELS if ax is None else np.size(ax))
    if ax is None:
        columns = min(len(edges), _MOST_COLUMNS)
        rows = -(-len(edges) // columns)
        size = 4.2 * columns + 1.5, 3.6 * rows
        _, grid = plt.subplots(rows, columns, figsize=size, layout="constrained")
        ax = np.ravel(grid)[: len(edges)]
        for spare in np.ravel(grid)[len(edges) :]:
            spare.remove()
    panels = [get_axes(one, (0, 0))[1] for one in np.ravel(np.array(ax, object))]
    if len(panels) != len(edges):
        raise ValueError(
            f"Got {len(panels)} axes for {len(edges)} edges. Pass one each."
        )
    bands = isinstance(freqs, list)
    x, y = (
        _borders(times),
        _borders(np.arange(len(freqs)) if bands else np.array(freqs)),
    )
    scale = colors.scale(view, view.values[*np.transpose(edges)])
    for panel, edge in zip(panels, edges, strict=True):
        mesh = panel.pcolormesh(x, y, view.values[edge], cmap=scale.cmap)
        mesh.set_clim(scale.get_clim())
        if view.tested:
            sides = _outline(view.marked[edge], x, y)
            for color, width in (("white", 3.0), ("black", 1.4)):
                style: Any = {
                    "color": color,
                    "linewidth": width,
                    "capstyle": "projecting",
                }
                panel.add_collection(LineCollection(sides, **style))
        panel.set(xlabel="Time (s)", ylabel="Band" if bands else "Frequency (Hz)")
        if isinstance(freqs, list):
            panel.set_yticks(range(len(freqs)), map(as_text, freqs))
        note = view.note("Outlined", view.marked[edge].any(), "cell")
        add_title(panel, f"{view.title}: {view.edge_name(*edge)}", note)
    colors.add_bar(scale, panels, view.label)
    return get_axes(panels[0], (0, 0))[0]
