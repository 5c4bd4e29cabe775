"""The network-based statistic (Zalesky et al. 2010), and its threshold-free form.

Tests run edge by edge, and within an edge over *slices*: its bands and windows. Two
tests are joined if they share a node in one slice, whatever their direction, or are one
edge in neighbouring slices. Effects of opposite signs are never joined.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy import sparse, special
from scipy.sparse.csgraph import connected_components

from .._validation import check_number
from ..core import _constants as constants
from ._multiple import max_statistic_pvalues


def normal_scores(t: np.ndarray, dof: np.ndarray | float) -> np.ndarray:
    """Return about the z with the tail of Student's t, by Wallace's quick formula."""
    size = (8 * dof + 1) / (8 * dof + 3) * np.sqrt(dof * np.log1p(t * t / dof))
    return np.copysign(size, t)


def f_scores(f: np.ndarray, n_terms: float, dof: np.ndarray | float) -> np.ndarray:
    """Return about the z with F's tail: Bartlett's χ², then its cube root."""
    mean_square = (dof + n_terms / 2 - 1) * np.log1p(n_terms * f / dof) / n_terms
    variance = 2 / (9 * n_terms)
    return (np.cbrt(mean_square) - 1 + variance) / np.sqrt(variance)


def _merge(n: int, first: np.ndarray, second: np.ndarray) -> tuple[int, np.ndarray]:
    links = sparse.coo_array((np.ones(len(first)), (first, second)), shape=(n, n))
    return connected_components(links, directed=False)


@dataclass(frozen=True)
class Topology:
    """Which tests are neighbours.

    ``following`` (n_axes, n_slices) holds each slice's next along each axis, or -1.
    """

    sources: np.ndarray
    targets: np.ndarray
    following: np.ndarray

    def _links(self, levels: np.ndarray) -> tuple[tuple, np.ndarray, np.ndarray]:
        """Return the tests with a level, and the ends and levels of all links.

        ``levels`` has shape (n_maps, n_tests). A vertex is a node in one slice of one
        map. The tests' own links come first, and then those between slices.
        """
        n_slices = self.following.shape[1]
        n_nodes = max(self.sources.max(), self.targets.max()) + 1
        maps, tests = np.divmod(np.flatnonzero(levels), levels.shape[1])
        edge, place = np.divmod(tests, n_slices)
        first, own = (maps * n_slices + place) * n_nodes, levels[maps, tests]
        sources = first + self.sources[edge]
        ends, found = [np.array([sources, first + self.targets[edge]])], [own]
        for following in self.following:
            step = np.where(following < 0, 0, following - np.arange(n_slices))[place]
            level = np.minimum(own, levels[maps, tests + step]) * (step != 0)
            kept = level > 0
            ends.append(np.array([sources, sources + step * n_nodes])[:, kept])
            found.append(level[kept])
        return (maps, tests), np.hstack(ends), np.concatenate(found)

    def components(self, mask: np.ndarray) -> np.ndarray:
        """Return the number of the component of each test that is in a mask."""
        (_, tests), ends, _ = self._links(mask[None])
        return _merge(ends.max(initial=0) + 1, *ends)[1][ends[0, : len(tests)]]

    def sweep(
        self, z: np.ndarray, heights: np.ndarray, weights: np.ndarray, power: float
    ) -> tuple[tuple, np.ndarray]:
        """Return the tests that pass a height, and their sums of weight × extent^power.

        All maps of ``z`` (n_maps, n_tests) form one graph, which grows from the top
        height down, so that each link is looked at once.
        """
        levels, passed = np.zeros(z.shape, np.int8), z >= heights[0]
        above = z[passed]
        levels[passed] = np.searchsorted(heights, above, side="right")
        tests, ends, level = self._links(levels)
        counts = np.zeros(len(level))
        # Break the ties among small components, which would make the test conservative.
        counts[: len(above)] = 1 + 1e-6 * np.minimum(above, 40)
        order = np.argsort(-level, kind="stable")
        ends, level, counts = ends[:, order], level[order], counts[order]
        # The vertices are numbered in order of appearance, so each level has the first
        # few.
        top = np.zeros(ends.max(initial=0) + 1, np.int8)
        np.maximum.at(top, ends.ravel(), np.tile(level, 2))
        rank = np.empty(len(top), int)
        rank[np.argsort(-top, kind="stable")] = np.arange(len(top))
        ends, totals, before = rank[ends], np.zeros(len(top)), np.empty(len(level))
        labels = np.empty(0, int)
        sizes: np.ndarray = np.empty(0)
        steps = np.arange(level.max(initial=0), -1, -1)
        bounds = np.searchsorted(-level, -steps)
        for step, (start, stop) in zip(steps, pairwise(bounds), strict=False):
            new = ends[:, start:stop]
            n_new = max(new.max(initial=-1) + 1 - len(labels), 0)
            labels = np.r_[labels, len(sizes) + np.arange(n_new)]
            n, merged = _merge(len(sizes) + n_new, *labels[new])
            labels = merged[labels]
            sizes = np.bincount(
                np.r_[merged[: len(sizes)], labels[new[0]]],
                np.r_[sizes, counts[start:stop]],
                n,
            )
            before[start:stop] = totals[new[0]]
            totals[: len(labels)] += weights[step - 1] * (sizes**power)[labels]
        scores = np.empty(len(level))
        scores[order] = totals[ends[0]] - before
        return tests, scores[: len(above)]


def make_topology(
    edges: tuple[np.ndarray, np.ndarray], shape: tuple[int, ...], bands: list | None
) -> Topology:
    """Return that of edges with further axes of this shape, the first maybe ``bands``.

    Bands are neighbours if the gap between them is narrower than both.
    """
    slices = np.arange(np.prod(shape, dtype=int)).reshape(shape)
    following = np.empty((len(shape), slices.size), int)
    for axis, n in enumerate(shape):
        after = np.r_[1:n, -1]
        if bands is not None and axis == 0:
            order = np.argsort(np.mean(bands, axis=1), kind="stable")
            low, high = np.array(bands)[order].T
            width = np.minimum((high - low)[1:], (high - low)[:-1])
            near = low[1:] - high[:-1] < width
            after[order] = np.r_[np.where(near, order[1:], -1), -1]
        padded = np.concatenate([slices, np.full_like(slices, -1)], axis)
        following[axis] = padded.take(after, axis).ravel()
    return Topology(*edges, following)


@dataclass(frozen=True)
class Networks:
    """Both network corrections, on maps of normal scores.

    ``alpha`` is the uncorrected level at which tests enter a component of the first.
    """

    topology: Topology
    alpha: float
    two_sided: bool

    def _scores(self, z: np.ndarray) -> np.ndarray:
        """Return both statistics, shape (2, n_maps, n_tests)."""
        cut = -special.ndtri(np.array([self.alpha / (1 + self.two_sided)]))
        out, heights = np.zeros((2, *z.shape)), np.arange(*constants.TFNBS_HEIGHTS)
        for signed in (z, -z)[: 1 + self.two_sided]:
            tests, scores = self.topology.sweep(signed, cut, np.ones(1), 1)
            out[0][tests] = scores
            tests, scores = self.topology.sweep(
                signed, heights, heights**constants.TFNBS_HEIGHT, constants.TFNBS_EXTENT
            )
            out[1][tests] = scores
        return out

    def maxima(self, z: np.ndarray) -> np.ndarray:
        """Return each map's largest of both statistics, shape (2, n_maps)."""
        return self._scores(z).max(axis=2)

    def pvalues(self, z: np.ndarray, maxima: np.ndarray) -> dict[str, np.ndarray]:
        """Return the corrected p-values of one map, given the resamples' `maxima`."""
        scores = np.where(np.isnan(z), np.nan, self._scores(z[None])[:, 0])
        found = map(max_statistic_pvalues, scores, maxima)
        return dict(zip(("pvalue_nbs", "pvalue_tfnbs"), found, strict=True))


def make_networks(
    topology: Topology, alpha: float | None, two_sided: bool
) -> Networks | None:
    """Return the corrections, unless ``cluster_alpha`` is None."""
    if alpha is None:
        return None
    return Networks(topology, check_number("cluster_alpha", alpha, 0, 0.5), two_sided)
