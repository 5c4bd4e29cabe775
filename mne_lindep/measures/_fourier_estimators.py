"""Spectral measures that fit no joint model."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import interpolate

from .._parallel import run_tasks
from .._validation import check_memory
from ..linear import _coherence as coherence
from ..linear._edges import gather
from ..linear._graph import Graph, batches, split_by
from ..linear._lags import without_confounds
from ..linear._regression import Columns
from ..linear._samples import Samples
from ..stats._nulls import chi2_mixture_tails
from ..var._order import safe_order
from ..var._wilson import count_tapers, factored_causality, multitaper_spectrum, wilson
from ._estimator import Estimator, check_counts
from ._frequencies import Frequencies


@dataclass(frozen=True)
class CoherenceEstimator(Estimator):
    """The Gaussian information rate, from cells of Fourier coefficients."""

    frequencies: Frequencies

    method = "spectral_mutual_information"
    log_ratio = 2.0
    tests = ("corrected", "f")

    def check(self, samples: Samples, graph: Graph) -> None:
        check_counts(samples, graph.largest_model, 0)

    def _cells(self, omega: np.ndarray, n_variables: int) -> list[list[slice]]:
        """Return the cells of each band or frequency."""
        wanted, size = self.frequencies, coherence.cell_size(len(omega), n_variables)
        find: Any = (
            coherence.cell_around if wanted.names is None else coherence.cells_of_band
        )
        cells = [find(omega, place, size) for place in wanted.omega]
        for i, (first, *_) in enumerate(cells):
            if first.stop - first.start < n_variables + 3:
                where = (
                    f"The band {wanted.names[i]!r} holds"
                    if wanted.names
                    else "The data hold"
                )
                raise ValueError(
                    f"{where} {first.stop - first.start} Fourier coefficients, and a "
                    f"model of {n_variables} channels and confounds needs at least "
                    f"{n_variables + 3}. Widen the band, use more or longer epochs, "
                    "or condition on less."
                )
        return cells

    def estimate(
        self, samples: Samples, graph: Graph, test: str | None, n_jobs: int | None
    ) -> Columns:
        timeline = samples.timeline
        cap = min(timeline.longest_order(0.8), int(timeline.valid.sum()) // 20, 30)
        # Whitening across a cliff would let its last bin leak into its neighbours.
        cap = safe_order(samples, max(cap, 1))
        fourier = coherence.fourier_coefficients(samples, cap)
        n_variables = graph.largest_model + len(samples.confounds)
        # Subtracting the evoked response takes one of each bin's coefficients.
        kept = 1 - samples.timeline.evoked_removed / len(samples.timeline.lengths)
        outputs = []
        for cells in self._cells(fourier.omega, n_variables):
            counts = np.array([cell.stop - cell.start for cell in cells])
            stacked = [
                coherence.stack_cells(c, cells)
                for c in (fourier.coefs, fourier.confounds)
            ]
            outputs.append((counts, *stacked))
        tasks = list(_coherence_tasks(graph, outputs))
        arguments = ((test, kept, *task[2:]) for task in tasks)
        results = run_tasks(_test_cells, arguments, len(tasks), n_jobs, "Edges")
        parts: list[list] = [[] for _ in outputs]
        for (output, edges, *_), columns in zip(tasks, results, strict=True):
            parts[output].append((edges, columns))
        gathered = [gather(part, len(graph.sources)) for part in parts]
        return {
            name: np.stack([one[name] for one in gathered], axis=1)
            for name in gathered[0]
        }


def _coherence_tasks(graph: Graph, outputs: list[tuple]) -> Iterator[tuple]:
    """Yield pieces of work: one band, and edges that are alike in shape."""
    sets = [(given, edges, False) for given, edges in graph.pairwise_edges()]
    if len(joint := graph.joint_edges()):
        sets.append(([], joint, True))
    for given, edges, dual in sets:
        shape = graph.widths[graph.sources[edges]] * (graph.widths.max() + 1)
        pieces = [
            edges[part] for part in split_by(shape + graph.widths[graph.targets[edges]])
        ]
        ends = [
            [
                np.array([graph.nodes[i] for i in side[piece]])
                for side in (graph.sources, graph.targets)
            ]
            for piece in pieces
        ]
        for output, (counts, cells, confounds) in enumerate(outputs):
            regressors = np.concatenate(
                [confounds, cells[:, graph.channels(given)]], axis=1
            )
            residuals, n_given = coherence.condition(cells, regressors)
            if dual:
                channels = graph.channels(graph.given)
                residuals = residuals.copy()
                residuals[:, channels] = coherence.dual_basis(residuals[:, channels])
                n_given = n_given + len(channels)
            for piece, (sources, targets) in zip(pieces, ends, strict=True):
                work = counts.sum() * sources.shape[1] * targets.shape[1] + 500
                for part in batches(len(piece), 1e7 / work):
                    yield (
                        output,
                        piece[part],
                        residuals,
                        counts,
                        n_given,
                        sources[part],
                        targets[part],
                        dual,
                    )


def _test_cells(
    test: str | None,
    kept: float,
    cells: np.ndarray,
    counts: np.ndarray,
    n_given: np.ndarray,
    sources: np.ndarray,
    targets: np.ndarray,
    dual: bool,
) -> Columns:
    """Return the mean information over some cells, and its test."""
    n_source, n_target = sources.shape[1], targets.shape[1]
    chains = []
    for part in batches(len(sources), 1e5 / (counts.sum() * (n_source + n_target))):
        pairs = cells[:, np.hstack([sources[part], targets[part]])]
        pairs = coherence.dual_basis(pairs) if dual else pairs
        chains.append(
            coherence.complex_chain(pairs[:, :, :n_source], pairs[:, :, n_source:])
        )
    terms, sizes, bursts = np.concatenate(chains, axis=2).swapaxes(1, 2)
    shares = (counts / counts.sum() / 2)[:, None]
    columns = {"value": (shares * terms).sum(axis=(1, 2))}
    if test is None:
        return columns
    earlier = np.add.outer(np.arange(n_target), np.arange(n_source)).ravel()
    n_conditionals = n_given[:, None] + earlier - dual * (n_source + n_target)
    # By chance the burst factor scatters by 1 / sqrt(n), which for the few
    # coefficients of a band is too much to charge for.
    bursts = bursts.mean(axis=1, keepdims=True) - 1.25 / np.sqrt(counts.sum())
    sizes = sizes / np.maximum(bursts, 1)
    if test == "f":
        sizes = np.broadcast_to(counts[:, None], sizes.shape)
    dof = (kept * sizes - 1 - n_conditionals).reshape(len(terms), -1)
    # Each term is exponential with rate dof, which is chi2(2) / (2 dof).
    means = np.repeat(shares, len(earlier)) / np.where(dof > 0, dof, np.nan)
    return columns | {
        "pvalue": chi2_mixture_tails(columns["value"], means / 2, np.array(2.0))[1],
        "dof": dof.min(axis=1),
        "bias": means.sum(axis=1),
        "null_std": np.linalg.norm(means, axis=1),
    }


@dataclass(frozen=True)
class MultitaperEstimator(Estimator):
    """Spectral causality from a multitaper cross-spectrum and Wilson's factors."""

    frequencies: Frequencies
    bandwidth: float | None

    method = "spectral_granger_causality"

    @property
    def attrs(self) -> dict[str, Any]:
        return {"mt_bandwidth": self.bandwidth}

    def _frames(self, samples: Samples) -> tuple[np.ndarray, float]:
        """Return the samples of equal frames, and the tapers' half bandwidth."""
        timeline = samples.timeline
        length = int(np.median(timeline.segments[1].repeat(timeline.segments[1])))
        if len(timeline.lengths) < 8 or not timeline.has_equal_blocks:
            length = min(length, int(4 * np.sqrt(timeline.valid.sum())))
        half = (
            2.0
            if self.bandwidth is None
            else self.bandwidth * length / self.frequencies.sfreq / 2
        )
        if not 1 <= half < length / 4:
            unit = 2 * self.frequencies.sfreq / length
            raise ValueError(
                f"With frames of {length} samples, mt_bandwidth must lie between "
                f"{unit:g} and {unit * length / 4:g} Hz; got {unit * half:g}. Change "
                "it, or use longer epochs."
            )
        return timeline.frames(length), half

    def check(self, samples: Samples, graph: Graph) -> None:
        frames, half = self._frames(samples)
        if (n_estimates := len(frames) * count_tapers(half)) < 2 * graph.largest_model:
            raise ValueError(
                f"A cross-spectrum of {graph.largest_model} channels needs at least "
                f"{2 * graph.largest_model} tapered frames; the data give "
                f"{n_estimates}. Raise mt_bandwidth, condition on fewer nodes, or use "
                "estimator='single'."
            )
        n_bytes = (
            16
            * frames.shape[1]
            * (2 * len(samples.data) ** 2 + 24 * graph.largest_model**2)
        )
        check_memory(
            n_bytes, "The cross-spectrum", "Pick fewer channels, or use shorter epochs."
        )

    def estimate(
        self, samples: Samples, graph: Graph, test: str | None, n_jobs: int | None
    ) -> Columns:
        data = without_confounds(samples)
        frames, half = self._frames(samples)
        spectrum = multitaper_spectrum(data[:, frames], half)
        models: dict[tuple, list[int]] = {}
        for edge, pair in enumerate(zip(graph.sources, graph.targets, strict=True)):
            models.setdefault(tuple(sorted({*pair, *graph.given})), []).append(edge)

        def tasks() -> Iterator[tuple]:
            for edges in models.values():
                small, channels = graph.subset(np.array(edges)).as_one_model()
                yield spectrum[:, channels[:, None], channels], small

        results = run_tasks(self._factor, tasks(), len(models), n_jobs, "Models")
        return gather(
            zip(map(np.array, models.values()), results, strict=True),
            len(graph.sources),
        )

    def _factor(self, spectrum: np.ndarray, graph: Graph) -> Columns:
        factors = wilson(spectrum)
        values = np.empty((len(graph.sources), len(spectrum)))
        for edges in split_by(graph.sources):
            targets = [graph.nodes[i] for i in graph.targets[edges]]
            values[edges] = factored_causality(
                spectrum, factors, graph.nodes[graph.sources[edges[0]]], targets
            )
        grid, omega = np.linspace(0, np.pi, len(spectrum)), self.frequencies.omega
        curve = interpolate.make_interp_spline(
            grid, values, k=1, axis=1, check_finite=False
        )
        if omega.ndim == 1:
            return {"value": curve(omega)}
        return {
            "value": np.transpose([curve.integrate(a, b) / (b - a) for a, b in omega])
        }
