"""The information rate, from Fourier coefficients."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._parallel import Shared, run_tasks
from ..core import _catalogue as catalogue
from ..core import _constants as constants
from ..core._cleaning import Line
from ..core._graph import Columns, Graph, batches, gather, split_by, stack_columns
from ..core._samples import Samples
from ..inference._coherence_test import cell_moments, coherence_test
from ..inference._lost_dimensions import cell_inflation
from ..regression import _coherence as coherence
from ..regression._burg import OwnPast
from ..regression._order_search import safe_order
from ._base import Estimator, check_counts
from ._frequencies import Frequencies


@dataclass(frozen=True)
class _Cells(Shared):
    """One band's cells, with what the edges are conditioned on regressed out.

    ``coefs`` has shape (n_cells, n_channels, size); ``counts`` and ``n_given`` are each
    cell's coefficients and regressors. With ``dual``, the channels are residuals given
    all the others.
    """

    coefs: np.ndarray
    counts: np.ndarray
    n_given: np.ndarray
    dual: bool


@dataclass(frozen=True)
class CoherenceEstimator(Estimator):
    """The Gaussian information rate, from cells of Fourier coefficients.

    The ``notches`` of the mains hold only what leaks into them, and are left out.
    """

    frequencies: Frequencies
    notches: tuple[Line, ...] = ()

    measure = catalogue.INFORMATION_RATE
    tests = ("corrected", "f")
    untested = (
        "a band holds too few Fourier coefficients. Widen it, use more or longer "
        "epochs, or condition on less"
    )

    def engine(self, test: str | None) -> str:
        return "fourier"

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
            if first.stop - first.start < n_variables + 1:
                where = (
                    f"The band {wanted.names[i]!r} holds"
                    if wanted.names
                    else "The data hold"
                )
                raise ValueError(
                    f"{where} {first.stop - first.start} Fourier coefficients, and a "
                    f"model of {n_variables} channels and confounds needs at least "
                    f"{n_variables + 1}. Widen the band, use more or longer epochs, "
                    "or condition on less."
                )
        return cells

    def estimate(
        self, samples: Samples, graph: Graph, test: str | None, n_jobs: int | None
    ) -> Columns:
        timeline = samples.timeline
        cap = int(timeline.valid.sum() // constants.WHITENING_ROWS_PER_LAG)
        cap = min(
            cap, timeline.longest_order(constants.WHITENING_KEEPS), constants.ORDER_CAP
        )
        # Whitening across a filter's sharp edge would make the last bin before that
        # edge leak into its neighbours.
        past = OwnPast(samples, cap + 3, n_jobs)
        order = safe_order(past, max(cap, 1))
        fourier = coherence.fourier_coefficients(past, order, test == "corrected")
        for line in self.notches:
            hertz = fourier.omega * self.frequencies.sfreq / (2 * np.pi)
            fourier = fourier.select(abs(hertz - line.hertz) > line.width / 2)
        n_variables = graph.largest_model + len(samples.confounds)
        # Subtracting an evoked response takes one of each bin's coefficients.
        kept, outputs, ties = [], [], timeline.evoked_inflation
        for cells in self._cells(fourier.omega, n_variables):
            counts = np.array([cell.stop - cell.start for cell in cells])
            stacked = [
                coherence.stack_cells(c, cells)
                for c in (fourier.coefs, fourier.confounds)
            ]
            outputs.append((counts, *stacked))
            kept.append(1 / ties)
            if len(fourier.probes):
                kept[-1] /= cell_inflation(coherence.stack_cells(fourier.probes, cells))
        tasks = list(_coherence_tasks(graph, outputs))
        arguments = ((test, kept[task[0]], ties, *task[2:]) for task in tasks)
        results = run_tasks(_test_cells, arguments, len(tasks), n_jobs, "Edges")
        parts: list[list] = [[] for _ in outputs]
        for (output, edges, *_), columns in zip(tasks, results, strict=True):
            parts[output].append((edges, columns))
        gathered = [gather(part, len(graph.sources)) for part in parts]
        for columns, (counts, *_) in zip(gathered, outputs, strict=True):
            # So few coefficients give a value, but no test.
            if test and counts[0] < n_variables + 3:
                columns["pvalue"][:] = np.nan
        return stack_columns(gathered)


def _own_set_tasks(graph: Graph, outputs: list[tuple]) -> Iterator[tuple]:
    """Do as `_coherence_tasks` does, with the channels that each edge is given."""
    alike = list(graph.alike_edges())
    for output, (counts, cells, confounds) in enumerate(outputs):
        residuals, n_given = coherence.condition(cells, confounds)
        band = _Cells(residuals, counts, n_given, False)
        for edges, (given, *ends) in alike:
            for part in batches(len(edges), 1e7 / counts.sum() / (given.shape[1] + 2)):
                yield output, edges[part], band, *(one[part] for one in (*ends, given))


def _coherence_tasks(graph: Graph, outputs: list[tuple]) -> Iterator[tuple]:
    """Yield pieces of work: one band, and edges that are alike in shape."""
    if graph.sets is not None:
        yield from _own_set_tasks(graph, outputs)
        return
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
            band = _Cells(residuals, counts, n_given, dual)
            for piece, (sources, targets) in zip(pieces, ends, strict=True):
                work = counts.sum() * sources.shape[1] * targets.shape[1] + 500
                for part in batches(len(piece), 1e7 / work):
                    yield output, piece[part], band, sources[part], targets[part]


def _test_cells(
    test: str | None,
    kept: float,
    ties: float,
    band: _Cells,
    sources: np.ndarray,
    targets: np.ndarray,
    given: np.ndarray | None = None,
) -> Columns:
    """Return the mean information over some cells, and its test."""
    n_source, n_target = sources.shape[1], targets.shape[1]
    cells, counts, n_given, dual = band.coefs, band.counts, band.n_given, band.dual
    chains, n_own = [], 0 if given is None else given.shape[1]
    for part in batches(
        len(sources), 1e5 / (counts.sum() * (n_source + n_target + n_own))
    ):
        pairs = cells[:, np.hstack([sources[part], targets[part]])]
        pairs = coherence.dual_basis(pairs) if dual else pairs
        if n_own and given is not None:
            pairs = coherence.less_own(pairs, cells[:, given[part]])
        found = [
            [coherence.coherence_term(a, b)]
            + (cell_moments(a, b) if test == "corrected" else [])
            for a, b in coherence.residual_pairs(*np.split(pairs, [n_source], axis=2))
        ]
        chains.append(np.concatenate(found, axis=-1))
    terms, *moments = np.concatenate(chains, axis=2).swapaxes(1, 2)
    values = terms.sum(axis=2) @ (counts / counts.sum() / 2)
    if test is None:
        return {"value": values}
    earlier = np.add.outer(np.arange(n_target), np.arange(n_source)).ravel()
    spent = n_given[:, None] + n_own + earlier - dual * (n_source + n_target)
    return {"value": values} | coherence_test(
        values, moments or None, counts, spent, kept, ties
    )
