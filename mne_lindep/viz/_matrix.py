"""The connectivity matrix."""

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ._common import View, color_scale, get_axes


def plot_matrix(view: View, ax: Axes | None) -> Figure:
    """Draw sources down and targets across, with a dot on significant edges."""
    n = len(view.names)
    side = float(np.clip(3.5 + 0.09 * n, 4.5, 12))
    figure, ax = get_axes(ax, (side + 1.2, side))
    values = np.where(np.eye(n, dtype=bool), np.nan, view.values)
    _, low, high = color_scale(values)
    colors = plt.get_cmap("RdBu_r" if low < 0 else "viridis").with_extremes(bad="0.8")
    image = ax.imshow(values, cmap=colors, vmin=low, vmax=high, interpolation="nearest")
    figure.colorbar(image, ax=ax, label=view.label, shrink=0.75)

    # The side of a cell in points sizes the dots, and says how many labels fit.
    cell = 0.85 * 72 * min(ax.bbox.width, ax.bbox.height) / figure.dpi / n
    if view.tested:
        rows, columns = np.nonzero(view.marked)
        size = np.clip(0.35 * cell, 1.8, 7)
        face, rim = ("black", "white") if low < 0 else ("white", "black")
        ax.scatter(columns, rows, size**2, face, edgecolors=rim, linewidths=size / 8)
    step = int(np.ceil(5.5 / cell))
    ticks, size = np.arange(0, n, step), min(0.95 * cell * step, 10)
    crowded = max(map(len, view.names)) * size * 0.6 > cell * step
    ax.set_xticks(ticks, view.labels[::step], fontsize=size, rotation=90 * crowded)
    ax.set_yticks(ticks, view.labels[::step], fontsize=size)
    ax.set(xlabel="Target", ylabel="Source", xlim=(-0.5, n - 0.5), ylim=(n - 0.5, -0.5))
    marks = " (dots)" if view.tested and view.marked.any() else ""
    ax.set_title(view.caption(len(view.edges()[0])) + marks, fontsize="medium")
    return figure
