"""What the figures share."""

from dataclasses import dataclass
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure

# Okabe and Ito's colours, which colour-blind readers can tell apart.
COLORS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
# Viridis without its yellow end, which is lost as a thin line on white.
_LINE_COLORS = LinearSegmentedColormap.from_list(
    "edges", plt.get_cmap("viridis")(np.linspace(0.85, 0, 64))
)


def as_text(name: str) -> str:
    """Return a user's name so that Matplotlib does not read it as mathematics."""
    return name.replace("$", r"\$")


@dataclass(frozen=True)
class View:
    """A result, ready to draw.

    ``values`` and ``marked`` have shape (n_nodes, n_nodes, ...). ``marked`` holds the
    significant edges, or all finite ones if ``tested`` is False.
    """

    names: list[str]
    values: np.ndarray
    marked: np.ndarray
    tested: bool
    directed: bool
    label: str
    title: str

    @property
    def labels(self) -> list[str]:
        """The names, safe from being read as mathematics."""
        return [as_text(name) for name in self.names]

    def edges(
        self, n_lines: int | None = None
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the strongest marked edges and their values, weakest first."""
        sources, targets = np.nonzero(
            self.marked if self.directed else np.triu(self.marked)
        )
        values = self.values[sources, targets]
        order = np.argsort(np.abs(values), kind="stable")[-(n_lines or len(values)) :]
        return sources[order], targets[order], values[order]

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


def color_scale(values: np.ndarray) -> tuple[Any, float, float]:
    """Return a colour map and its limits: diverging if there are negative values."""
    finite = values[np.isfinite(values)]
    top = float(np.abs(finite).max(initial=0)) or 1.0
    return ("coolwarm", -top, top) if np.any(finite < 0) else (_LINE_COLORS, 0.0, top)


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
    figure = ax.get_figure(root=True)
    assert figure is not None
    return figure, ax
