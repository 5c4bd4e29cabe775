"""The figures of a result. Matplotlib is loaded only when one is drawn."""

import html
import textwrap
from collections.abc import Sequence
from functools import cache
from typing import TYPE_CHECKING, Any

import mne
import numpy as np

from .._docs import fill_doc
from .._validation import check_number, check_option
from ..signals._names import locate
from ..stats._multiple import critical_level
from ._graphs import GraphMixin
from ._wording import CORRECTIONS, methods_text, value_label

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from ..viz._common import View

_MOST_ROWS = 200


@cache
def _report_escapes_titles() -> bool:
    """Tell whether MNE escapes a report's titles, as only its later versions do."""
    report = mne.Report(verbose="error")
    report.add_html("", "<probe>")
    return "<probe>" not in "".join(report.html)


class PlotMixin(GraphMixin):
    """Figures and reports."""

    def _slice(
        self, band: str | float | None, time: float | None, free: Sequence[str]
    ) -> tuple[tuple, list[str]]:
        """Return the index that leaves only the ``free`` axes, and words for it."""
        index: list[int | slice] = []
        places, words = self._locate(band, time), []
        chosen = dict(self.attrs.get("selection", {}))
        for name, labels in self._axes().items():
            if name in free and name not in places:
                index.append(slice(None))
                continue
            if name not in places and len(labels) > 1:
                option = "time" if name == "time" else "band"
                span = labels if name == "band" else f"{labels[0]:g} to {labels[-1]:g}"
                raise ValueError(
                    f"This figure shows one {name}. Choose it with {option}=, from "
                    f"{span}."
                )
            place = places.get(name, 0)
            index.append(slice(place, place + 1) if name in free else place)
            chosen[name] = labels[place]
        for name, form in (("band", "{}"), ("freq", "{:.3g} Hz"), ("time", "{:.3g} s")):
            if name in chosen:
                words.append(form.format(chosen[name]).replace("$", r"\$"))
        return (slice(None), slice(None), *index), words

    def _view(
        self,
        alpha: float | None,
        correction: str | None,
        band: str | float | None,
        time: float | None,
        free: Sequence[str] = (),
    ) -> "View":
        from ..viz._common import View

        index, words = self._slice(band, time, free)
        values = self.get_data("dense")
        tested = alpha is not None and self.attrs["test"] is not None
        marked = np.isfinite(values) & (values != 0)
        if alpha is not None and tested:
            marked &= self.significant(alpha, correction)
            words.append(f"p ≤ {alpha:g}, {CORRECTIONS[correction][0]}")
            words += ["early lags tested"] * ("tested_value" in self.xarray.coords)
        label = textwrap.fill(value_label(self.attrs), 36)
        return View(
            list(self.names),
            values[index],
            marked[index],
            tested,
            self._directed,
            label,
            ", ".join(words),
        )

    @fill_doc
    def plot(
        self,
        *,
        alpha: float | None = 0.05,
        correction: str | None = "fdr",
        band: str | float | None = None,
        time: float | None = None,
        ax: "Axes | None" = None,
    ) -> "Figure":
        """Plot the matrix, with sources in rows and a dot on each significant edge.

        Returns
        -------
        figure : matplotlib.figure.Figure
            The figure.
        """
        from ..viz._matrix import plot_matrix

        return plot_matrix(self._view(alpha, correction, band, time), ax)

    @fill_doc
    def plot_circle(
        self,
        *,
        n_lines: int | None = 150,
        alpha: float | None = 0.05,
        correction: str | None = "fdr",
        band: str | float | None = None,
        time: float | None = None,
        ax: "Axes | None" = None,
        **kwargs: Any,
    ) -> "Figure":
        """Plot the significant edges on a circle, with arrows if they are directed.

        Parameters
        ----------
        ax : matplotlib.axes.Axes | None
            Polar axes to draw in.
        **kwargs
            Passed to ``mne_connectivity.viz.plot_connectivity_circle``.

        Returns
        -------
        figure : matplotlib.figure.Figure
            The figure.
        """
        from ..viz._graphs import plot_circle

        return plot_circle(
            self._view(alpha, correction, band, time), ax, n_lines, kwargs
        )

    @fill_doc
    def plot_connectome(
        self,
        coords: Any,
        *,
        n_lines: int | None = 150,
        alpha: float | None = 0.05,
        correction: str | None = "fdr",
        band: str | float | None = None,
        time: float | None = None,
        ax: "Axes | None" = None,
        **kwargs: Any,
    ) -> "Figure":
        """Plot the significant edges in a glass brain, as arrows if directed.

        Parameters
        ----------
        coords : array_like, shape (n_nodes, 3) | dict | DataFrame
            The nodes' MNI coordinates in mm, in order or by name.
        **kwargs
            Passed to ``nilearn.plotting.plot_connectome``.

        Returns
        -------
        figure : matplotlib.figure.Figure
            The figure.
        """
        from ..viz._graphs import plot_connectome

        return plot_connectome(
            self._view(alpha, correction, band, time), coords, ax, n_lines, kwargs
        )

    @fill_doc
    def plot_sensors(
        self,
        info: Any,
        *,
        n_lines: int | None = 40,
        alpha: float | None = 0.05,
        correction: str | None = "fdr",
        band: str | float | None = None,
        time: float | None = None,
        ax: "Axes | None" = None,
    ) -> "Figure":
        """Plot the significant edges on a flat sensor layout, as arrows if directed.

        Parameters
        ----------
        info : mne.Info
            The recording's info, with positions. Groups sit at their members' centre.

        Returns
        -------
        figure : matplotlib.figure.Figure
            The figure.
        """
        from ..viz._graphs import plot_sensors

        view = self._view(alpha, correction, band, time)
        return plot_sensors(
            view, getattr(info, "info", info), self.attrs.get("groups", {}), ax, n_lines
        )

    def _critical_level(
        self, alpha: float | None, correction: str | None
    ) -> np.ndarray | None:
        """Return the level that each value must exceed to be significant."""
        if (
            alpha is None
            or self.attrs["test"] is None
            or "threshold" in self.attrs
            or "null_std" not in self.xarray.coords
        ):
            return None
        bias = self._raveled("bias")
        shift = bias * bool(self.attrs.get("debiased"))
        pvalues = self._raveled("pvalue"), self._adjusted(correction, alpha)
        moments = bias, self._raveled("null_std")
        return self._square(
            critical_level(self._raveled("value") + shift, *pvalues, *moments, alpha)
            - shift
        )

    def _curves(
        self,
        free: list[str],
        edges: Any,
        alpha: float | None,
        correction: str | None,
        band: Any,
        time: Any,
        ax: "Axes | None",
    ) -> "Figure":
        from ..viz._curves import plot_curves

        axes = self._axes()
        name = next((name for name in free if name in axes), None)
        if name is None:
            raise ValueError(
                f"This result has no {free[0]} axis. Use a spectral measure for "
                "spectra, and window for time courses."
            )
        index, _ = self._slice(band, time, free)
        pairs = (
            None
            if edges is None
            else [tuple(locate(pair, self.names, "edges")) for pair in edges]
        )
        if pairs is not None and (not pairs or any(len(pair) != 2 for pair in pairs)):
            raise ValueError(
                f"edges must be a list of pairs (source, target); got {edges!r}."
            )
        view, critical = (
            self._view(alpha, correction, band, time, free),
            self._critical_level(alpha, correction),
        )
        x = axes[name][index[2 + list(axes).index(name)]]
        label = {"band": "Band", "freq": "Frequency (Hz)", "time": "Time (s)"}[name]
        return plot_curves(
            view, x, label, pairs, None if critical is None else critical[index], ax
        )

    @fill_doc
    def plot_spectra(
        self,
        edges: Sequence[tuple] | None = None,
        *,
        alpha: float | None = 0.05,
        correction: str | None = "fdr",
        band: str | float | None = None,
        time: float | None = None,
        ax: "Axes | None" = None,
    ) -> "Figure":
        """Plot edges by frequency or band, with dots where they are significant.

        A value is significant where it lies above its dotted critical level. That comes
        from a Gamma fit to its null, and moves where the test, which weighs the lags,
        sees more or less than the value does.

        Parameters
        ----------
        band : str | float | None
            One band or frequency to show alone.

        Returns
        -------
        figure : matplotlib.figure.Figure
            The figure.
        """
        return self._curves(["freq", "band"], edges, alpha, correction, band, time, ax)

    @fill_doc
    def plot_time_courses(
        self,
        edges: Sequence[tuple] | None = None,
        *,
        alpha: float | None = 0.05,
        correction: str | None = "fdr",
        band: str | float | None = None,
        ax: "Axes | None" = None,
    ) -> "Figure":
        """Plot edges by window, with dots where they are significant.

        Returns
        -------
        figure : matplotlib.figure.Figure
            The figure.
        """
        return self._curves(["time"], edges, alpha, correction, band, None, ax)

    def plot_pvalues(
        self,
        *,
        alpha: float = 0.05,
        correction: str | None = None,
        band: str | float | None = None,
        ax: "Axes | None" = None,
    ) -> "Figure":
        """Plot the p-values against uniform, which they are without links.

        Parameters
        ----------
        alpha : float
            The level at which to report the share of significant edges.
        correction : None | str
            As in :meth:`get_pvalues`. Only uncorrected p-values should be uniform.
        band : str | float | None
            One band or frequency. The default pools all.
        ax : matplotlib.axes.Axes | None
            Where to draw. Several results can share axes.

        Returns
        -------
        figure : matplotlib.figure.Figure
            The figure.
        """
        from ..viz._diagnostics import plot_pvalues

        index, words = self._slice(band, None, ["band", "freq", "time"])
        pvalues = self._adjusted(correction, 0.05)[index[1:]][
            self._edges().rows
        ].ravel()
        label = ", ".join([f"test={self.attrs['test']!r}", *words])
        return plot_pvalues(pvalues, check_number("alpha", alpha, 0, 1), label, ax)

    def describe(self, alpha: float = 0.05, correction: str | None = "fdr") -> str:
        """Return a paragraph for a methods section, made from ``attrs``.

        Parameters
        ----------
        alpha : float
            The level to report.
        correction : None | str
            The correction to report.

        Returns
        -------
        text : str
            The paragraph, and below it the works that it cites.
        """
        check_option("correction", correction, CORRECTIONS)
        return methods_text(self.attrs, alpha, correction)

    def add_to_report(
        self,
        report: Any,
        *,
        title: str | None = None,
        alpha: float = 0.05,
        correction: str | None = "fdr",
        band: str | float | None = None,
    ) -> None:
        """Add figures, the edges, the warnings and :meth:`describe` to a report.

        Parameters
        ----------
        report : mne.Report
            The report, which is changed.
        title : str | None
            The section's title. The default is the measure's name.
        alpha : float
            The level of significance.
        correction : None | str
            As in :meth:`get_pvalues`.
        band : str | float | None
            One band or frequency to draw. The default is all.
        """
        import matplotlib.pyplot as plt

        escape = str if _report_escapes_titles() else html.escape
        section = escape(title or value_label(self.attrs))
        text, axes, tested = (
            self.describe(alpha, correction),
            self._axes(),
            self.attrs["test"] is not None,
        )
        figures = {}
        for one in axes.get("band", [None]) if band is None else [band]:
            options: dict[str, Any] = {
                "alpha": alpha,
                "correction": correction,
                "band": one,
            }
            suffix = "" if one is None else f": {one}"
            if "freq" in axes and one is None:
                for time in axes.get("time", [None]):
                    when = "" if time is None else f" at {time:.3g} s"
                    figures[f"Spectra{when}"] = self.plot_spectra(time=time, **options)
            elif "time" in axes:
                figures[f"Time courses{suffix}"] = self.plot_time_courses(**options)
            else:
                figures[f"Matrix{suffix}"] = self.plot(**options)
                figures[f"Circle{suffix}"] = self.plot_circle(**options)
        if tested:
            figures["P-values"] = self.plot_pvalues(alpha=alpha, band=band)
        for name, figure in figures.items():
            report.add_figure(figure, escape(name), section=section)
            plt.close(figure)

        table = self.to_dataframe(correction).sort_values(
            ["pvalue", "value"], ascending=[True, False]
        )
        summary = (
            f"{np.sum(table['pvalue_corrected'] <= alpha)} of {len(table)} rows are "
            "significant. " * tested
        )
        summary += f"The first {_MOST_ROWS} are listed." * (len(table) > _MOST_ROWS)
        listed = table.head(_MOST_ROWS).to_html(
            index=False,
            float_format="{:.3g}".format,
            classes="table table-sm",
            border=0,
            justify="left",
        )
        for name, paragraphs, more in (
            ("Edges", [summary], listed),
            ("Warnings", self.attrs.get("warnings") or ["None."], ""),
            ("Methods", text.split("\n\n"), ""),
        ):
            report.add_html(
                "".join(f"<p>{html.escape(p)}</p>" for p in paragraphs) + more,
                name,
                section=section,
            )
