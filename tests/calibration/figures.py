"""The papers' figures, drawn from our own runs."""

import matplotlib.pyplot as plt
import numpy as np
from scipy import stats

import mne_lindep as ld
from mne_lindep.viz._common import COLORS
from tests.calibration import barnett, cliff
from tests.calibration.harris import harris_ranks
from tests.tables import MEASURED

MI, GC = ld.mutual_information, ld.granger_causality
FILTERS = ("fir", "iir")
# Figure: the measure, the draws per point, what varies and its values, fixed options.
SWEEPS = {
    1: (MI, 1000, "filter_order", [0, 2, 4, 8, 16], {}),
    2: (MI, 1000, "n_times", [128, 512, 2048], {}),
    3: (MI, 1000, "filter_order", [0, 2, 4, 8, 16], {"n_conditionals": 1}),
    4: (MI, 1000, "n_conditionals", [1, 50, 100, 200], {}),
    5: (MI, 500, "width", [1, 2, 3, 5], {}),
    6: (GC, 500, "filter_order", [0, 2, 4, 8], {}),
    7: (GC, 300, "source_order", [1, 20, 60, 120], {}),
    8: (GC, 300, "n_times", [256, 1024, 4096], {}),
    9: (GC, 200, "width", [1, 2, 3, 4], {"source_order": 1}),
}
AXES = {
    "filter_order": "Filter order",
    "n_times": "Samples",
    "n_conditionals": "Conditioning channels",
    "width": "Channels per group",
    "source_order": "Source order",
}


def interval(pvalues):
    """Return the percentage at or below 0.05, and Wilson's 95 % limits."""
    tested = pvalues[~np.isnan(pvalues)]
    if not len(tested):
        return np.full(3, np.nan)
    result = stats.binomtest(int(np.sum(tested <= 0.05)), len(tested))
    return 100 * np.array([result.statistic, *result.proportion_ci(method="wilson")])


def _quote(pvalues):
    return (
        "{:.1f} % ({:.1f}–{:.1f})".format(*interval(pvalues))
        + f", n = {np.sum(~np.isnan(pvalues))}"
    )


def _panels(n_rows, n_columns):
    figure, axes = plt.subplots(
        n_rows,
        n_columns,
        figsize=(3.1 * n_columns, 2.5 * n_rows + 0.4),
        layout="constrained",
    )
    return figure, axes.ravel()


def _rates(ax, x, points, title, x_label, misses=False):
    for color, marker, test in zip(COLORS, "os^D", points[0], strict=False):
        rates = np.array([interval(point[test]) for point in points]).T
        rate, low, high = 100 - rates if misses else rates
        ax.plot(x, rate, color=color, marker=marker, markersize=4, label=test)
        ax.fill_between(x, low, high, color=color, alpha=0.15, linewidth=0)
    if not misses:
        ax.axhline(5, color="0.3", linestyle=":")
    if x_label == "Samples":
        ax.set_xscale("log", base=2)
    ax.set(
        xlabel=x_label,
        ylabel="Missed (%)" if misses else "False positives (%)",
        ylim=(0, None),
    )
    ax.set_xticks(x, map(str, x))
    ax.set_title(title, fontsize="medium")


def _save(figure, name):
    handles, labels = figure.axes[0].get_legend_handles_labels()
    figure.legend(
        handles, labels, loc="outside upper center", ncols=len(labels), frameon=False
    )
    figure.savefig(MEASURED / f"{name}.png", dpi=80)
    plt.close(figure)


def _sweeps(numbers, name, n_columns):
    figure, axes = _panels(2 * len(numbers) // n_columns, n_columns)
    axes, last = iter(axes), {}
    for kind in FILTERS:
        for number in numbers:
            measure, n_draws, option, values, fixed = SWEEPS[number]
            points = [
                cliff.simulated(measure, n_draws, kind, **{option: value}, **fixed)
                for value in values
            ]
            _rates(
                next(axes),
                values,
                points,
                f"Fig. {number}, {kind.upper()} (n = {n_draws})",
                AXES[option],
            )
            last[number, kind] = dict(zip(values, points, strict=True))
    _save(figure, name)
    return last


def cliff_information():
    points = _sweeps([1, 2], "cliff_1_2", 4) | _sweeps([3, 4, 5], "cliff_3_5", 3)
    return [
        (
            "Cliff, Fig. 1: χ², IIR of order 8",
            "over 15 %",
            _quote(points[1, "iir"][8]["chi2"]),
        ),
        ("Cliff, Fig. 1: Λ, the same", "5 %", _quote(points[1, "iir"][8]["lambda"])),
        *(
            (
                f"Cliff, Fig. 5: χ², 5 × 5, {kind.upper()}",
                "over 70 %",
                _quote(points[5, kind][5]["chi2"]),
            )
            for kind in FILTERS
        ),
    ]


def cliff_causality():
    points = _sweeps([6, 7, 8, 9], "cliff_6_9", 4)
    return [
        (
            "Cliff, Fig. 6: Λ, IIR of order 8",
            "about 5 %",
            _quote(points[6, "iir"][8]["lambda"]),
        ),
        (
            "Cliff, Fig. 9: χ², 4 × 4, IIR",
            "near 100 %",
            _quote(points[9, "iir"][4]["chi2"]),
        ),
    ]


def cliff_prewhitening():
    figure, axes = _panels(1, 4)
    for k, kind in enumerate(FILTERS):
        information, causality = zip(
            *(cliff.prewhitened(kind, order) for order in (2, 8)), strict=True
        )
        _rates(axes[k], [2, 8], information, f"Fig. 10, {kind.upper()}", "Filter order")
        _rates(
            axes[2 + k], [2, 8], causality, f"Fig. 11, {kind.upper()}", "Filter order"
        )
    _save(figure, "cliff_10_11")
    return [
        (
            "Cliff, Fig. 11: F after ARMA(1, 1), IIR of order 8",
            "over 60 %",
            _quote(causality[1]["ARMA(1, 1)"]),
        )
    ]


def cliff_brains():
    figure, axes = _panels(1, 4)
    cases = {
        "MI": (cliff.brains(MI, 1000), 41.8, 4.7),
        "MI, 2 × 2": (cliff.brains(MI, 1000, width=2), 83, 5.2),
        "GC, Burg's orders": (cliff.brains(GC, 1000), 16.9, 5.5),
        "GC, order 100": (cliff.brains(GC, 300, order=100, source_order=100), 66, 6.5),
    }
    rows = []
    for ax, (name, (found, chi2, modified)) in zip(axes, cases.items(), strict=True):
        for color, (test, pvalues) in zip(COLORS, found.items(), strict=False):
            if not np.isnan(pvalues).all():
                ax.ecdf(pvalues[~np.isnan(pvalues)], color=color, label=test)
        ax.plot([0, 1], [0, 1], ":", color="0.3")
        ax.set(
            title=f"Fig. 12, {name}",
            xlabel="Nominal level",
            ylabel="False-positive rate",
        )
        rows.append((f"Cliff, Fig. 12: χ², {name}", f"{chi2} %", _quote(found["chi2"])))
        rows.append(
            (f"Cliff, Fig. 12: Λ, {name}", f"{modified} %", _quote(found["lambda"]))
        )
    _save(figure, "cliff_12")
    return rows


def barnett_seth():
    figure, axes = _panels(3, 4)
    x = np.array([0.25, 0.5, 1, 2, 3])
    summaries = [("Mean", np.nanmean), ("SD", np.nanstd)]
    coupled, noisy = (
        [barnett.minimal_var(c, 0) for c in x],
        [barnett.minimal_var(1, noise) for noise in x],
    )
    panels = [
        (number, points, x_label, direction, *summary)
        for number, points, x_label in (
            (2, coupled, "Coupling c"),
            (3, noisy, "Noise ν"),
        )
        for direction in (0, 1)
        for summary in summaries
    ]
    panels += [
        (3, noisy, "Noise ν", direction, "Share rejected", barnett.asymptotic_f_rate)
        for direction in (0, 1)
    ]
    for ax, (number, points, x_label, direction, y_label, summary) in zip(
        axes, panels, strict=False
    ):
        for color, marker, estimator in zip(
            COLORS, "os", ("single", "dual"), strict=False
        ):
            ax.plot(
                x,
                [summary(point[estimator][direction]) for point in points],
                color=color,
                marker=marker,
                label=estimator,
            )
        ax.set(
            title=f"Fig. {number}, {'null' if direction else 'true'} link",
            xlabel=x_label,
            ylabel=y_label,
        )
    delta = 1.81 + x**2
    axes[0].plot(
        x,
        np.log((delta + np.sqrt(delta**2 - 3.24)) / 2),
        ":",
        color="black",
        label="closed form",
    )
    for ax in axes[len(panels) :]:
        ax.remove()
    _save(figure, "barnett_seth")
    rates = [
        f"{100 * barnett.asymptotic_f_rate(noisy[2][estimator][1]):.0f} %"
        for estimator in ("dual", "single")
    ]
    return [
        (
            "Barnett & Seth, Fig. 3: false reverse links at ν = 1, dual and single",
            "dual much worse",
            " and ".join(rates) + ", n = 2000",
        )
    ]


def gutknecht_barnett():
    figure, axes = _panels(2, 3)
    lengths, rows = [256, 1024, 4096], []
    for k, radius in enumerate((0.9, 0.99)):
        for row, (number, causality) in enumerate(((3, 0), (5, 0.007))):
            points = [
                barnett.random_models(radius, causality, n_times) for n_times in lengths
            ]
            _rates(
                axes[3 * row + k],
                lengths,
                points,
                f"Fig. {number}, radius {radius} (n = 200)",
                "Samples",
                misses=bool(causality),
            )
            if not causality:
                rows.append(
                    (
                        f"Gutknecht & Barnett, Fig. 3: projection, radius {radius}, "
                        "4096 samples",
                        "tends to 5 %",
                        _quote(points[-1]["projection"]),
                    )
                )
    for shade, n_times in zip(("0.75", "0.55", "0.3"), lengths, strict=True):
        null, values = barnett.null_distribution(n_times)
        axes[2].ecdf(values[~np.isnan(values)], color=shade, label=f"{n_times} samples")
    x = np.linspace(null.isf(0.9999), null.isf(1e-6), 200)
    mean, variance = null.df * null.weights.sum(), 2 * null.df * np.sum(null.weights**2)
    gamma = stats.gamma.cdf(x, mean**2 / variance, scale=variance / mean)
    axes[2].plot(x, null.cdf(x), color=COLORS[3], label="generalised χ²")
    axes[2].plot(x, gamma, ":", color="black", label="Γ")
    axes[2].set(
        title="Fig. 1 (n = 500)", xlabel="Samples × GC", ylabel="Distribution function"
    )
    axes[5].legend(
        *axes[2].get_legend_handles_labels(),
        title="Fig. 1",
        loc="upper center",
        frameon=False,
    )
    axes[5].set_axis_off()
    _save(figure, "gutknecht_barnett")
    return [
        (
            "Gutknecht & Barnett, Fig. 1: Γ against generalised χ²",
            "barely distinguishable",
            f"differ by at most {np.abs(gamma - null.cdf(x)).max():.4f}",
        ),
        *rows,
    ]


def harris():
    figure, axes = _panels(1, 2)
    rows, m = [], np.arange(40)
    for ax, dependent, quoted in zip(
        axes, (False, True), ("1.0 %", "86.9 %"), strict=True
    ):
        ranks, name = (
            harris_ranks(dependent, 1000),
            "dependent" if dependent else "independent",
        )
        ax.ecdf(ranks, color=COLORS[0], label="observed")
        ax.plot(
            m, np.minimum(m / 20, 1), "--", color=COLORS[1], label="conservative bound"
        )
        ax.plot(m, m / 39, ":", color=COLORS[2], label="approximate bound")
        ax.set(
            title=f"Fig. 2D, {name}",
            xlabel="Rank m of shift 0",
            ylabel="Share at or below",
        )
        rows.append(
            (f"Harris, Fig. 2: {name} pairs rejected", quoted, _quote(ranks / 20))
        )
    _save(figure, "harris")
    return rows


FIGURES = [
    cliff_information,
    cliff_causality,
    cliff_prewhitening,
    cliff_brains,
    barnett_seth,
    gutknecht_barnett,
    harris,
]
