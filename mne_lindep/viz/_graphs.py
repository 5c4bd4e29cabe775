"""Edges as lines and arrows: on a circle, and in a glass brain."""

import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib import colormaps, patheffects
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import FancyArrowPatch, Patch, PathPatch
from matplotlib.text import Text
from mne_connectivity.viz import plot_connectivity_circle

from .._warnings import listing
from ._common import MOST_NAMES, Colors, View, add_echoes, add_title, as_text, get_axes
from ._names import add_names, thin_radial_names


def _by_network(n: int, networks: dict[str, np.ndarray]) -> dict[str, Any]:
    """Return the circle's angles and colours, with a gap after each network."""
    order, sizes = np.concatenate([*networks.values()]), [*map(len, networks.values())]
    gap, step = 40 / max(len(sizes), 8), np.arange(len(sizes)).repeat(sizes)
    width, angles = (360 - gap * len(sizes)) / n, np.empty(n)
    angles[order] = 90 - (width * (np.arange(n) + 0.5) + gap * (step + 0.5))
    palette = colormaps["tab10" if len(sizes) <= 10 else "tab20"]
    colors = [palette(k % palette.N) for k in step[np.argsort(order)]]
    return {"node_angles": angles % 360, "node_colors": colors, "node_width": width}


def _name_networks(
    ax: Axes, networks: dict[str, np.ndarray], style: dict[str, Any], beside: bool
) -> list[Text]:
    """Name the networks round the circle, or ``beside`` it in a legend."""
    if beside:
        colors = (style["node_colors"][own[0]] for own in networks.values())
        ax.legend(
            [Patch(color=color) for color in colors],
            [*map(as_text, networks)],
            loc="upper right",
            bbox_to_anchor=(0, 1),
            frameon=False,
            fontsize="small",
        )
        return []
    texts = []
    for name, own in networks.items():
        angle = np.unwrap(np.radians(np.take(style["node_angles"], own))).mean()
        left = np.cos(angle) < 0
        turn: Any = {
            "rotation": np.degrees(angle) + 180 * left,
            "rotation_mode": "anchor",
        }
        place: Any = {"ha": "right" if left else "left", "va": "center", "size": 9}
        color = style["textcolor"]
        texts.append(ax.text(angle, 10.4, as_text(name), color=color, **turn, **place))
    return texts


def plot_circle(
    view: View,
    networks: dict[str, np.ndarray] | None,
    ax: Axes | None,
    n_lines: int | None,
    colors: Colors,
    show_names: Any,
    options: dict[str, Any],
) -> Figure:
    """Draw mne-connectivity's circle, and add the arrowheads that it lacks."""
    n = len(view.names)
    side = float(np.clip(5 + 0.06 * n, 6, 10))
    figure, ax = get_axes(ax, (side + 1, side), polar=True)
    sources, targets, values = view.edges(n_lines)
    title, note = options.pop("title", view.title), view.note_on_lines(len(values))
    colors = replace(colors, cmap=options.pop("colormap", colors.cmap))
    scale = colors.scale(view, lines=True)
    if len(values):
        colors.add_bar(scale, ax, view.label)
    else:
        # MNE's circle plot needs at least one edge, and does not draw one that is NaN.
        sources, targets, values = np.array([0]), np.array([1]), np.array([np.nan])
    style: dict[str, Any] = {
        "colormap": scale.cmap,
        "vmin": scale.norm.vmin,
        "vmax": scale.norm.vmax,
        "facecolor": "white",
        "textcolor": "black",
        "node_colors": ["0.45"] * n,
        "node_edgecolor": "white",
        "node_linewidth": min(60 / n, 1.0),
        "fontsize_names": float(np.clip(700 / n, 7, 10)),
        "padding": 0.0,
        "show": False,
        "interactive": False,
    }
    style |= (_by_network(n, networks) if networks else {}) | options
    before, n_texts = len(ax.patches), len(ax.texts)
    plot_connectivity_circle(
        values, view.labels, indices=(sources, targets), colorbar=False, ax=ax, **style
    )
    lines = [line for line in ax.patches[before:] if isinstance(line, PathPatch)]
    # mne-connectivity draws the edges in the order that they are in.
    for line, source, target in zip(lines, sources, targets, strict=False):
        if view.is_arrow(source, target):
            # Lines end under the ring of nodes, at radius 10. Stop short of it.
            vertices = np.asarray(line.get_path().vertices)
            angle, radius = vertices[-1, 0], 10 - style.get("node_height", 1)
            vertices[-1, 1] = radius - 0.2
            head = FancyArrowPatch(
                (angle, radius - 0.6),
                (angle, radius),
                arrowstyle="-|>",
                mutation_scale=np.clip(500 / n, 15, 20),
                color=line.get_edgecolor(),
                linewidth=0,
                shrinkA=0,
                shrinkB=0,
                zorder=3,
            )
            ax.add_patch(head)
    texts, wanted = ax.texts[n_texts:], view.named(show_names, n_lines)
    if networks and show_names is True and n > MOST_NAMES:
        wanted = wanted[:0]
    for i in np.setdiff1d(np.arange(n), wanted):
        texts[i].remove()
    texts = [texts[i] for i in wanted]
    if networks:
        texts += _name_networks(ax, networks, style, bool(texts))
    thin_radial_names(ax, texts)
    # Leave room inside the axes for the names, which the layout does not see.
    longest = max(
        (one.get_window_extent().size for one in texts), key=np.max, default=0
    )
    share = np.max(longest) / (0.45 * min(ax.bbox.size))
    ax.set_ylim(0, 10.6 / (1 - min(share, 0.6)))
    add_title(ax, title, note, color=style["textcolor"])
    return figure


def _annotate_brain(
    display: Any, view: View, coords: np.ndarray, n_lines: int | None, show_names: Any
) -> None:
    """Add the names, the echoes and the directions of links to each projection."""
    sources, targets, _ = view.edges(n_lines)
    wanted = view.named_in_space(show_names, n_lines)
    halo = [patheffects.withStroke(linewidth=2, foreground="white")]
    for direction, panel in display.axes.items():
        places = np.delete(coords, max("xyz".find(direction), 0), axis=1)
        side = {"l": -1, "r": 1}.get(direction, 0)
        shown = side * coords[:, 0] >= 0
        add_echoes(panel.ax, view, np.where(shown[:, None], places, np.nan))
        for i, j in zip(sources, targets, strict=True):
            if view.leads is not None and view.leads[i, j] and shown[i] and shown[j]:
                # Halfway along, where no name covers it.
                tail, tip = places[i] + np.outer([0.55, 0.65], places[j] - places[i])
                style: Any = {"arrowstyle": "-|>", "mutation_scale": 22, "linewidth": 0}
                style |= {"shrinkA": 0, "shrinkB": 0, "color": "0.1", "zorder": 1500}
                head = FancyArrowPatch(tail, tip, **style)
                panel.ax.add_artist(head)
        own = wanted[shown[wanted]]
        add_names(
            panel.ax, view.labels, places, own, [], zorder=2000, path_effects=halo
        )


def plot_connectome(
    view: View,
    coords: Any,
    ax: Axes | None,
    n_lines: int | None,
    colors: Colors,
    show_names: Any,
    options: dict[str, Any],
) -> Figure:
    """Draw nilearn's glass brain."""
    from nilearn import plotting

    if isinstance(coords, xr.DataArray):
        coords = coords.to_pandas()
    if isinstance(coords, pd.DataFrame):
        labels = coords.index.astype(str)
        if not pd.api.types.is_integer_dtype(coords.index) or set(view.names) <= set(
            labels
        ):
            columns = (
                ["x", "y", "z"] if {*"xyz"} <= {*coords.columns} else coords.columns
            )
            coords = dict(zip(labels, coords[columns].to_numpy(), strict=True))
    if isinstance(coords, Mapping):
        if missing := [name for name in view.names if name not in coords]:
            raise ValueError(f"coords lacks the nodes {listing(missing)}.")
        coords = [coords[name] for name in view.names]
    if np.shape(coords) != (len(view.names), 3):
        raise ValueError(
            f"coords must have shape ({len(view.names)}, 3), one row per node; got "
            f"{np.shape(coords)}. If masking removed regions, pass a dict from names "
            "to coordinates."
        )
    figure, ax = get_axes(ax, (10, 3.6))
    sources, targets, values = view.edges(n_lines)
    matrix = np.zeros(view.values.shape)
    matrix[sources, targets] = values
    title = options.pop("title", view.title)
    theirs = [name for name in ("vmin", "vmax", "cmap") if f"edge_{name}" in options]
    colors = replace(colors, **{name: options.pop(f"edge_{name}") for name in theirs})
    scale = colors.scale(view, lines=True)
    style = {
        "edge_cmap": scale.cmap,
        "edge_vmin": scale.norm.vmin,
        "edge_vmax": scale.norm.vmax,
        "node_color": "0.2",
        "node_size": 20 if len(view.names) < 50 else 6,
    } | options
    if len(values):
        colors.add_bar(scale, ax, view.label)
    ax.set_axis_off()
    add_title(ax, title, view.note_on_lines(len(values), True))
    figure.draw_without_rendering()  # nilearn reads the axes' final position
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", message=".*is not symmetric.*")
        display = plotting.plot_connectome(
            matrix if view.directed else matrix + matrix.T,
            np.asarray(coords),
            figure=figure,
            axes=ax,
            colorbar=False,
            **style,
        )
    _annotate_brain(display, view, np.asarray(coords, float), n_lines, show_names)
    return figure
