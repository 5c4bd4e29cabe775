"""Regressions in which each edge is conditioned on a set of its own."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse

from ..core import _constants as constants
from ..core._fourier import FourierAxis
from ..core._graph import Graph, batches
from ..core._linalg import MIN_GRAM_PIVOT, cholesky, invert_factor
from ..core._samples import Samples
from . import _regression as limits
from ._channel_bases import ChannelBases, channel_bases
from ._regression import LagBasis, ModelSpec, Regression, Regressions, Stage

# The entries of the Gram matrices that are factored at once.
_BATCH_ENTRIES = 1e6


class EdgeSeries(NamedTuple):
    """The residual series of edges, as mixtures of all channels' features.

    ``rows`` (n_edges, n_variables) holds each edge's rows of the features, and
    ``factor`` gives those from its basis. The first ``n_given`` are conditioned on.
    """

    bases: ChannelBases
    axis: FourierAxis
    rows: np.ndarray
    factor: np.ndarray
    n_given: int

    def take(self, part: slice, n_terms: int) -> tuple:
        """Do as `PairSeries.take` does."""
        features, index = self.bases.features, self.rows[part]
        assert features is not None
        weights = np.array([*map(invert_factor, self.factor[part])], np.float32)
        if self.bases.leverage is not None:
            given, series = np.split(weights @ features[index], [self.n_given], axis=1)
            leverage = self.bases.leverage + self.axis.leverage(given)
            return series[:, :n_terms], series[:, n_terms:], leverage
        # Without lags only the last few series are needed, which spares the copies.
        weights, size = weights[:, self.n_given :], index.shape[1]
        columns = np.broadcast_to(index[:, None], weights.shape).ravel()
        starts = np.arange(0, weights.size + 1, size)
        shape = len(starts) - 1, len(features)
        series = sparse.csr_array((weights.ravel(), columns, starts), shape) @ features
        series = series.reshape(*weights.shape[:2], -1)
        return series[:, :n_terms], series[:, n_terms:], None


def _lower_gram(
    gram: np.ndarray, pieces: list[tuple[np.ndarray, slice]], size: int
) -> np.ndarray:
    """Return the lower blocks of each edge's Gram matrix, from channels and places."""
    out, top = np.zeros((len(pieces[0][0]), size, size)), 0
    for i, (first, rows) in enumerate(pieces):
        left = 0
        for second, columns in pieces[: i + 1]:
            block = gram[first[:, :, None], rows, second[:, None], columns].swapaxes(
                2, 3
            )
            height, width = math.prod(block.shape[1:3]), math.prod(block.shape[3:])
            view = out[:, top : top + height, left : left + width]
            view.reshape(block.shape)[:] = block  # splitting axes never copies
            left += width
        top += height
    return out


def _regress(
    bases: ChannelBases,
    axis: FourierAxis | None,
    spec: ModelSpec,
    given_order: int,
    edges: np.ndarray,
    channels: list[np.ndarray],
) -> Regressions:
    """Regress edges of one shape, given the channels of their sets and their ends."""
    p, (given, sources, targets) = spec.n_lags, channels
    pieces = [
        (given, slice(max(given_order, 1))),
        (targets, slice(p)),
        (sources, slice(max(p, 1))),
        (targets, slice(p, p + 1)),
    ]
    places = np.arange(p + 1)
    rows = [(c[..., None] * (p + 1) + places[k]).reshape(len(c), -1) for c, k in pieces]
    _, n_given, stop, size = np.cumsum([one.shape[1] for one in rows])
    terms, present = slice(n_given, stop), slice(stop, size)
    every = np.hstack(rows)
    for part in batches(len(edges), _BATCH_ENTRIES / size**2):
        index = every[part]
        own = _lower_gram(bases.gram, [(c[part], k) for c, k in pieces], size)
        diagonal = np.einsum("...ii->...i", own)
        # The source's and the target's sets were chosen separately, and may be
        # collinear.
        diagonal[:, :n_given] += constants.SET_RIDGE
        diagonal += spec.ridge
        factor = cholesky(own)
        pivots = np.einsum("...ii->...i", factor)[:, n_given:]
        defined = pivots.min(axis=1) > MIN_GRAM_PIVOT
        factor[~defined] = np.eye(size)
        series = lags = None
        if axis is not None:
            series = EdgeSeries(bases, axis, index, factor, n_given)
        if spec.for_bands:
            whiteners = bases.whitener[sources[part], :p, :p]
            whiteners = np.array([linalg.block_diag(*one) for one in whiteners])
            lags = LagBasis(whiteners, np.arange(len(index)), factor[:, terms, terms])
        yield (
            edges[part],
            Regression(
                factor[:, present, terms],
                factor[:, present, present],
                defined,
                bases.n_rows,
                bases.n_nuisance + int(n_given),
                series,
                (sources[part], targets[part]),
                lag_basis=lags,
            ),
        )


def own_set_stages(
    samples: Samples, graph: Graph, spec: ModelSpec, n_jobs: int | None
) -> Iterator[Stage]:
    """Yield the tasks of all edges."""
    assert graph.rule is not None
    bases, axis, residuals = channel_bases(samples, spec, n_jobs)
    given_order, tasks = min(graph.rule.order, spec.n_lags), []
    for edges, channels in graph.alike_edges():
        size = sum(one.shape[1] for one in channels) * (spec.n_lags + 1)
        work = size * (size + (axis.n_features / 4 if axis else 0))
        for part in batches(len(edges), limits.TASK_WORK / work):
            some = [one[part] for one in channels]
            tasks.append((_regress, bases, axis, spec, given_order, edges[part], some))
    yield Stage(np.arange(len(graph.sources)), tasks, len(tasks), axis, residuals)
