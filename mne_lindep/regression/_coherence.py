"""Sequential partial correlations of Fourier coefficients.

Coefficients of nearby frequencies form a *cell*, and act as independent samples of one
cross-spectrum. In a cell, 1 - |r|^2 is Beta(dof, 1) under the null.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import fft

from ..core import _constants as constants
from ..core._linalg import MIN_GRAM_PIVOT, cholesky, normalize
from ..core._samples import Timeline
from ._burg import OwnPast


@dataclass(frozen=True)
class Fourier:
    """Untapered coefficients of all segments, sorted by frequency.

    ``coefs`` has shape (n_channels, n_coefs), as have the confounds and any probes of
    the timeline, and ``omega`` (n_coefs,), in radians per sample. 0 and Nyquist are
    left out.
    """

    coefs: np.ndarray
    confounds: np.ndarray
    probes: np.ndarray
    omega: np.ndarray

    def select(self, keep: np.ndarray) -> "Fourier":
        """Return the coefficients of a mask."""
        parts = self.coefs, self.confounds, self.probes, self.omega
        return Fourier(*(part[..., keep] for part in parts))


def fourier_coefficients(past: OwnPast, cap: int, with_probes: bool) -> Fourier:
    """Transform each segment, whitened against leakage with up to ``cap`` lags."""
    samples, timeline = past.samples, past.timeline
    white, orders = past.innovations(cap)
    if len(samples.confounds):
        more = OwnPast(samples.with_data(samples.confounds), cap).innovations(cap)
        white, orders = np.vstack([white, more[0]]), np.append(orders, more[1])
    counts = [len(samples.data), len(white)]
    if with_probes and timeline.probes is not None:
        probes = samples.with_data(timeline.probes.T * timeline.valid.astype(float))
        longest = int(orders.max())
        white = np.vstack([white, OwnPast(probes, longest).innovations(longest)[0]])
    coefs, omega = [np.empty((len(white), 0), complex)], [np.empty(0)]
    for index in Timeline(
        timeline.history >= orders.max(), timeline.lengths
    ).segment_indices():
        bins = np.arange(1, (index.shape[1] + 1) // 2)
        coefs.append(
            fft.rfft(white[:, index], norm="ortho")[..., bins].reshape(len(white), -1)
        )
        omega.append(np.tile(2 * np.pi * bins / index.shape[1], len(index)))
    order = np.argsort(np.concatenate(omega), kind="stable")
    channels, confounds, lost = np.split(np.hstack(coefs)[:, order], counts)
    return Fourier(channels, confounds, lost, np.concatenate(omega)[order])


def cell_size(n_coefs: int, n_variables: int) -> int:
    """Return a cell's size. More data buy both less bias and finer cells."""
    return int(
        max(
            constants.SMALLEST_CELL,
            constants.CELL_GROWTH * np.sqrt(n_coefs),
            constants.CELL_PER_VARIABLE * n_variables,
        )
    )


def cells_of_band(omega: np.ndarray, band: np.ndarray, size: int) -> list[slice]:
    """Cut a band into cells of about ``size`` or more. A bin is never split."""
    first = int(np.searchsorted(omega, band[0] - 1e-12))
    stop = int(np.searchsorted(omega, band[1] + 1e-12))
    cuts = [first]
    for cut in np.linspace(first, stop, max((stop - first) // size, 1) + 1)[1:-1]:
        cut = int(np.searchsorted(omega, omega[int(cut)]))
        if min(cut - cuts[-1], stop - cut) >= constants.SHORTEST_CELL_SHARE * size:
            cuts.append(cut)
    return [slice(a, b) for a, b in zip(cuts, [*cuts[1:], stop], strict=True)]


def cell_around(omega: np.ndarray, centre: float, size: int) -> list[slice]:
    """Return the one cell of the ``size`` coefficients nearest to a frequency."""
    distance = np.abs(omega - centre)
    if not len(omega):
        return [slice(0, 0)]
    reach = np.partition(distance, min(size, len(omega)) - 1)[min(size, len(omega)) - 1]
    inside = np.flatnonzero(distance <= reach + 1e-12)
    return [slice(inside[0], inside[-1] + 1)]


def stack_cells(coefs: np.ndarray, cells: list[slice]) -> np.ndarray:
    """Return shape (n_cells, n_channels, size), padded with zeros, of unit norm."""
    out = np.zeros(
        (len(cells), len(coefs), max(c.stop - c.start for c in cells)), complex
    )
    for stacked, cell in zip(out, cells, strict=True):
        stacked[:, : cell.stop - cell.start] = coefs[:, cell]
    return normalize(out)


def condition(cells: np.ndarray, given: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Regress ``given`` out of each cell; return the residuals and each cell's rank."""
    if not given.shape[1]:
        return cells, np.zeros(len(cells), int)
    _, sizes, basis = np.linalg.svd(given, full_matrices=False)
    basis = basis * (sizes > 1e-8)[..., None]
    return cells - cells @ basis.conj().mT @ basis, np.sum(sizes > 1e-8, axis=1)


def less_own(pairs: np.ndarray, given: np.ndarray) -> np.ndarray:
    """Regress each edge's own ``given`` out of its cells; (..., width, size) both."""
    adjoint = given.conj().mT
    gram = given @ adjoint + constants.SET_RIDGE * np.eye(given.shape[-2])
    return pairs - np.linalg.solve(gram.mT, (pairs @ adjoint).mT).mT @ given


def dual_basis(variables: np.ndarray) -> np.ndarray:
    """Return each variable's residual given the others, up to scale.

    Applied to a pair's rows of its own output, it gives the pair's residuals given
    all variables but the two.
    """
    inverse = np.linalg.inv(cholesky(variables @ variables.conj().mT))
    return normalize(inverse.conj().mT @ (inverse @ variables))


def residual_pairs(sources: np.ndarray, targets: np.ndarray) -> Iterator[tuple]:
    """Yield the target's and the source's residual of each term, shape (..., 1, size).

    Both inputs have shape (..., width, size). The target's channels are outermost.
    """

    def less(values: np.ndarray, direction: np.ndarray) -> np.ndarray:
        unit = normalize(direction)
        return values - np.vecdot(unit, values)[..., None] * unit

    for _ in range(targets.shape[-2]):
        a, rest = targets[..., :1, :], sources
        for _ in range(sources.shape[-2]):
            b, rest = rest[..., :1, :], rest[..., 1:, :]
            yield a, b
            if rest.shape[-2]:
                a, rest = less(a, b), less(rest, b)
        first, targets = targets[..., :1, :], targets[..., 1:, :]
        if targets.shape[-2]:
            sources, targets = less(sources, first), less(targets, first)


def coherence_term(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Return -log(1 - |r|^2) of two residuals; NaN where they are collinear."""
    a_total, b_total = np.vecdot(a, a).real, np.vecdot(b, b).real
    totals = np.where(np.minimum(a_total, b_total) > 1e-20, a_total * b_total, np.nan)
    coherence = np.abs(np.vecdot(b, a)) ** 2 / totals
    return -np.log1p(-np.where(coherence < 1 - MIN_GRAM_PIVOT**2, coherence, np.nan))
