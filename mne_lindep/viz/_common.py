"""What the figures share."""

from dataclasses import dataclass
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Colormap, ListedColormap, Normalize
from matplotlib.figure import Figure

from ..signals._names import locate

# Okabe and Ito's colours, which colour-blind readers can tell apart.
COLORS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
# Both serve cells and lines alike, so neither has a colour that is lost on white.
_ONE_SIGN = ListedColormap(
    plt.get_cmap("viridis")(np.linspace(0.92, 0, 256)), "strength"
)
_TWO_SIGNS = plt.get_cmap("coolwarm")
_POSITIVE_HALF = ListedColormap(_TWO_SIGNS(np.linspace(0.5, 1, 256)), "positive")


def as_text(name: str) -> str:
    """Return a user's name so that Matplotlib does not read it as mathematics."""
    return name.replace("$", r"\$")


@dataclass(frozen=True)
class View:
    """A result, ready to draw.

    ``values`` and ``marked`` have shape (n_nodes, n_nodes, ...). ``marked`` holds the
    significant edges, or all finite ones if ``tested`` is False. In a ``net`` view, an
    edge is the negative of its reverse.
    """

    names: list[str]
    values: np.ndarray
    marked: np.ndarray
    tested: bool
    directed: bool
    label: str
    title: str
    net: bool = False

    @property
    def labels(self) -> list[str]:
        """The names, safe from being read as mathematics."""
        return [as_text(name) for name in self.names]

    def edges(
        self, n_lines: int | None = None
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the strongest marked edges and their values, weakest first.

        A net pair is one edge, in its positive direction.
        """
        marked, values = self.marked, self.values
        if self.net:
            values = np.where(np.isnan(values), -values.T, values)
            marked = (marked | marked.T) & (values > 0)
        sources, targets = np.nonzero(marked if self.directed else np.triu(marked))
        values = values[sources, targets]
        order = np.argsort(np.abs(values), kind="stable")[-(n_lines or len(values)) :]
        return sources[order], targets[order], values[order]

    def named(self, show_names: Any, n_lines: int | None = None) -> np.ndarray:
        """Return the nodes to label, those of the strongest edges first."""
        wanted = np.arange(len(self.names) * (show_names is True))
        if not isinstance(show_names, bool):
            wanted = locate(show_names, self.names, "show_names")
        ends = np.column_stack(self.edges(n_lines)[:2])[::-1].ravel()
        return np.array([*dict.fromkeys([*ends[np.isin(ends, wanted)], *wanted])], int)

    def caption(self, n_shown: int) -> str:
        """Return the title, with how many of the marked edges are drawn."""
        n_marked = len(self.edges()[0])
        if not n_marked:
            return f"{self.title}: no edge survives" if self.tested else self.title
        return (
            self.title
            if n_shown == n_marked
            else f"{self.title}: strongest {n_shown} of {n_marked}"
        )


@dataclass(frozen=True)
class Colors:
    """The colour scale that a user asked for; None leaves a choice to the data."""

    vmin: float | None = None
    vmax: float | None = None
    cmap: Any = None
    colorbar: bool = True

    def scale(self, values: np.ndarray, net: bool = False) -> ScalarMappable:
        """Return the scale for some values, of which ``net`` arrows show one sign."""
        finite = values[np.isfinite(values)]
        signed = bool(np.any(finite < 0)) if self.vmin is None else self.vmin < 0
        high = self.vmax
        if high is None:
            high = float(np.abs(finite).max(initial=0)) or 1.0
        low = -high * (signed and not net) if self.vmin is None else self.vmin
        if not -np.inf < low < high < np.inf:
            raise ValueError(f"vmin must lie below vmax; got {low:g} and {high:g}.")
        default: Colormap = _POSITIVE_HALF if net else _ONE_SIGN
        cmap = _TWO_SIGNS if low < 0 else default
        cmap = cmap if self.cmap is None else plt.get_cmap(self.cmap)
        return ScalarMappable(Normalize(low, high), cmap)

    def add_bar(self, scale: ScalarMappable, ax: Axes, label: str) -> None:
        """Draw the scale beside some axes, if that is wanted."""
        if self.colorbar:
            assert ax.figure is not None
            ax.figure.colorbar(scale, ax=ax, label=label, shrink=0.65)


def get_axes(
    ax: Axes | None, size: tuple[float, float], polar: bool = False
) -> tuple[Figure, Axes]:
    """Return the caller's axes, or new ones, with their figure."""
    if ax is None:
        return plt.subplots(
            figsize=size, layout="constrained", subplot_kw={"polar": polar}
        )
    if not isinstance(ax, Axes) or (polar and ax.name != "polar"):
        raise TypeError(
            "ax must be one matplotlib Axes"
            + ", made with polar=True" * polar
            + f"; got {ax!r}."
        )
    assert ax.figure is not None
    return ax.figure.figure, ax  # that of a subfigure is the whole one
