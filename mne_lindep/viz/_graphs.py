"""Edges as lines and arrows: on a circle, in a glass brain, on the scalp."""

import warnings
from collections.abc import Mapping
from typing import Any

import mne
import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.patches import FancyArrowPatch, PathPatch
from mne_connectivity.viz import plot_connectivity_circle

from .._warnings import listing
from ._common import View, color_scale, get_axes


def _add_colorbar(
    figure: Figure, ax: Axes, label: str, cmap: Any, low: float, high: float
) -> None:
    figure.colorbar(
        ScalarMappable(Normalize(low, high), cmap), ax=ax, label=label, shrink=0.55
    )


def plot_circle(
    view: View, ax: Axes | None, n_lines: int | None, options: dict[str, Any]
) -> Figure:
    """Draw mne-connectivity's circle, and add the arrowheads that it lacks."""
    n = len(view.names)
    side = float(np.clip(5 + 0.06 * n, 6, 12))
    figure, ax = get_axes(ax, (side + 1, side), polar=True)
    sources, targets, values = view.edges(n_lines)
    title = options.pop("title", view.caption(len(values)))
    colorbar = options.pop("colorbar", True) and len(values)
    cmap, low, high = color_scale(values)
    if not len(values):  # it needs an edge, but skips NaN
        sources, targets, values = np.array([0]), np.array([1]), np.array([np.nan])
    style = {
        "colormap": cmap,
        "vmin": low,
        "vmax": high,
        "facecolor": "white",
        "textcolor": "black",
    }
    style |= {
        "node_colors": ["0.45"] * n,
        "node_edgecolor": "white",
        "node_linewidth": 1.0,
    }
    style |= {
        "fontsize_names": float(np.clip(700 / n, 4, 10)),
        "padding": 0.0,
        "show": False,
        "interactive": False,
    }
    style |= options
    before = len(ax.patches)
    plot_connectivity_circle(
        values, view.labels, indices=(sources, targets), colorbar=False, ax=ax, **style
    )
    for line in ax.patches[before:] if view.directed else ():
        if isinstance(line, PathPatch):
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
    # Leave room inside the axes for the names, which the layout does not see.
    ax.set_ylim(0, 11.5 + min(0.22 * max(map(len, view.names)), 7))
    ax.set_title(title, fontsize="medium", color=style["textcolor"])
    if colorbar:
        _add_colorbar(
            figure, ax, view.label, style["colormap"], style["vmin"], style["vmax"]
        )
    return figure


def plot_connectome(
    view: View,
    coords: Any,
    ax: Axes | None,
    n_lines: int | None,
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
            f"coords must have shape ({len(view.names)}, 3), one row a node; got "
            f"{np.shape(coords)}. If masking removed regions, pass a dict from names "
            "to coordinates."
        )
    figure, ax = get_axes(ax, (10, 3.6))
    sources, targets, values = view.edges(n_lines)
    matrix = np.zeros(view.values.shape)
    matrix[sources, targets] = values
    cmap, low, high = color_scale(values)
    title = options.pop("title", view.caption(len(values)))
    colorbar = options.pop("colorbar", True) and len(values)
    style = {
        "edge_cmap": cmap,
        "edge_vmin": low,
        "edge_vmax": high,
        "node_color": "0.2",
        "node_size": 20,
    } | options
    if colorbar:
        _add_colorbar(
            figure,
            ax,
            view.label,
            style["edge_cmap"],
            style["edge_vmin"],
            style["edge_vmax"],
        )
    ax.set_title(title, fontsize="medium")
    ax.set_axis_off()
    figure.draw_without_rendering()  # nilearn reads the axes' final position
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", message=".*is not symmetric.*")
        plotting.plot_connectome(
            matrix if view.directed else matrix + matrix.T,
            np.asarray(coords),
            figure=figure,
            axes=ax,
            colorbar=False,
            **style,
        )
    return figure


def plot_sensors(
    view: View,
    info: mne.Info,
    groups: dict[str, list[str]],
    ax: Axes | None,
    n_lines: int | None,
) -> Figure:
    """Draw arrows on MNE's flat sensor layout. A group sits at its members' centre."""
    members = [groups.get(name, [name]) for name in view.names]
    # A cohort's group holds the channels of all subjects.
    members = [
        [c for c in group if c in info["ch_names"]] or group for group in members
    ]
    channels = [channel for group in members for channel in group]
    if missing := [name for name in channels if name not in info["ch_names"]]:
        raise ValueError(
            f"info lacks the channels {listing(missing)}. Pass the info of the "
            "recording."
        )
    picked = mne.pick_info(info, [info["ch_names"].index(name) for name in channels])
    places = np.array([channel["loc"][:3] for channel in picked["chs"]])
    if not np.isfinite(places).all() or not places.any():
        raise ValueError(
            "Some channels have no position. Call set_montage on the recording first."
        )
    figure, ax = get_axes(ax, (6.4, 5.2))
    before, n_texts = len(ax.collections), len(ax.texts)
    mne.viz.plot_sensors(
        picked,
        ch_type="all",
        axes=ax,
        show=False,
        pointsize=12,
        linewidth=0,
        show_names=True,
    )
    # MNE sorts the sensors by type, and only its labels say which is which.
    texts, offsets = (
        [t for t in ax.texts[n_texts:] if t.get_text()],
        np.asarray(ax.collections[before].get_offsets()),
    )
    drawn = {
        text.get_text(): offset for text, offset in zip(texts, offsets, strict=True)
    }
    for text in texts:
        text.remove()
    if drawn.keys() != set(channels):
        raise ValueError(
            "MNE cannot lay out all these channels together. Use nodes of one sensor "
            "type."
        )
    offsets = np.array([drawn[name] for name in channels])
    centres = [
        part.mean(axis=0)
        for part in np.split(offsets, np.cumsum([len(g) for g in members])[:-1])
    ]
    sources, targets, values = view.edges(n_lines)
    cmap, low, high = color_scale(values)
    colors = ScalarMappable(Normalize(low, high), cmap).to_rgba(values)
    for source, target, value, color in zip(
        sources, targets, values, colors, strict=True
    ):
        # Bent, so that the two directions of a pair do not cover each other.
        arrow = FancyArrowPatch(
            centres[source],
            centres[target],
            arrowstyle="-|>" if view.directed else "-",
            connectionstyle="arc3,rad=0.15",
            mutation_scale=13,
            color=color,
            linewidth=0.8 + 2 * abs(value) / high,
            shrinkA=9,
            shrinkB=9,
            zorder=3,
        )
        ax.add_patch(arrow)
    shown = range(len(centres)) if len(centres) <= 40 else np.union1d(sources, targets)
    for i in shown:
        box = {"boxstyle": "round,pad=0.15", "facecolor": "white", "edgecolor": "0.7"}
        ax.text(
            centres[i][0],
            centres[i][1],
            view.labels[i],
            ha="center",
            va="center",
            fontsize=7.5,
            bbox=box,
            zorder=11,
        )
    ax.set_title(view.caption(len(values)), fontsize="medium")
    if len(values):
        _add_colorbar(figure, ax, view.label, cmap, low, high)
    return figure
