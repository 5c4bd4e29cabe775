"""Regressions in which each pair of nodes has a model of its own.

Each node's lags are orthonormalised once. One matrix product then gives the Gram
matrices of all pairs, in a basis where they keep their digits.
"""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.linalg import blas

from ._bartlett import Bartlett
from ._flat import mix
from ._lags import (
    MIN_GRAM_PIVOT,
    MIN_PIVOT,
    cholesky,
    lag_matrix,
    lag_offsets,
    orthonormalize,
    project_out,
)
from ._regression import Layout, Regression, System


@dataclass(frozen=True)
class NodeBases:
    """The past and then the present of equally wide nodes, orthonormalised.

    Attributes
    ----------
    factor, whitener : ndarray, shape (n_nodes, n_variables, n_variables)
        The variables in their basis, and the inverse.
    defined : ndarray of bool, shape (n_nodes,)
        False where the variables are collinear.
    width, n_rows : int
        The channels of a node, and the samples.
    min_pivot : float
        The least that a pair's variables leave of one another, beyond rounding error.
    basis : ndarray, shape (n_nodes, n_variables, n_rows) | None
        The basis, unless the factor comes from products.
    features : ndarray, shape (n_nodes, n_variables, n_features) | None
        Its features for Bartlett's formula.
    leverage : ndarray, shape (n_nodes, n_rows + n_bins) | None
        That of the node's past and of what was regressed out before.
    """

    factor: np.ndarray
    whitener: np.ndarray
    defined: np.ndarray
    width: int
    n_rows: int
    min_pivot: float
    basis: np.ndarray | None = None
    features: np.ndarray | None = None
    leverage: np.ndarray | None = None


def node_bases(
    data: np.ndarray,
    order: int,
    rows: np.ndarray,
    given: np.ndarray,
    bartlett: Bartlett | None,
) -> NodeBases:
    """Orthonormalise nodes of shape (n_nodes, width, n_times), less ``given``."""
    n_nodes, width, n_times = data.shape
    offsets = lag_offsets(np.arange(width), order, n_times)
    size = len(offsets)
    factor = np.empty((n_nodes, size, size))
    basis = np.empty((n_nodes, size, len(rows)))
    defined = np.empty(n_nodes, bool)
    features = None
    if bartlett is not None:
        features = np.empty((n_nodes, size, bartlett.n_features), np.float32)
    step = max(2**17 // basis[0].size, 1)
    for start in range(0, n_nodes, step):
        part = slice(start, start + step)
        first = np.arange(len(data[part]))[:, None] * width * n_times
        variables = lag_matrix(data[part], first + offsets, rows)
        norms = np.sqrt(np.vecdot(variables, variables))
        factor[part], basis[part] = orthonormalize(project_out(variables, given))
        left = np.einsum("...ii->...i", factor[part])
        defined[part] = np.all(left > MIN_PIVOT * norms + 1e-70, axis=1)
        if bartlett is not None and features is not None:
            features[part] = bartlett.features(basis[part])
    factor[~defined] = np.eye(size)
    leverage = None
    if order and bartlett is not None and features is not None:
        leverage = bartlett.leverage(features[:, : width * order])
        leverage += bartlett.leverage(bartlett.features(given))
    return NodeBases(
        factor,
        np.linalg.inv(factor),
        defined,
        width,
        len(rows),
        MIN_GRAM_PIVOT,
        basis,
        features,
        leverage,
    )


class Pairs(NamedTuple):
    """Two sets of nodes, their `cross_products`, and each edge's node in either."""

    sources: NodeBases
    targets: NodeBases
    cross: np.ndarray
    source: np.ndarray
    target: np.ndarray


def cross_products(first: NodeBases, second: NodeBases) -> np.ndarray:
    """Return shape (n_first, n_second, size_first, size_second)."""
    assert first.basis is not None and second.basis is not None
    left = first.basis.reshape(-1, first.basis.shape[-1])
    right = second.basis.reshape(-1, second.basis.shape[-1])
    shape = (*first.basis.shape[:2], *second.basis.shape[:2])
    return (left @ right.T).reshape(shape).transpose(0, 2, 1, 3)


def regress_pairs(
    pairs: Pairs,
    layout: Layout,
    n_given: int,
    bartlett: Bartlett | None,
    dual: bool = False,
) -> Regression:
    """Regress targets on sources.

    With ``dual``, the nodes hold each channel's residual given all the others, and
    a pair's variables are its own residuals given all nodes but the two.
    """
    sources, targets, cross, source, target = pairs
    n_rows = sources.n_rows
    n_source, n_target = cross.shape[2:]
    defined = sources.defined[source] & targets.defined[target]
    min_pivot = max(sources.min_pivot, targets.min_pivot)
    if layout.order and bartlett is None and not layout.system:
        return _regress_bare(pairs, layout, n_given)

    # Number the target's variables first; then order them as they enter the model.
    size = n_target + n_source
    n_past = targets.width * layout.order
    n_terms = sources.width * max(layout.source_order, 1)
    enter = np.r_[:n_past, n_target : n_target + n_terms, n_past:n_target]
    if layout.system:
        enter = np.r_[enter, n_target + n_terms : size]
    terms = slice(n_past, n_past + n_terms)
    present = slice(terms.stop, terms.stop + targets.width)
    used = slice(n_past, present.stop)

    place = np.argsort(enter)
    of_target, of_source = place[:n_target], place[n_target:, None]
    products = cross[source, target][:, : len(of_source)] * defined[:, None, None]
    gram = np.tile(np.eye(len(enter)), (len(source), 1, 1))
    gram[:, of_source, of_target] = gram[:, of_target, of_source] = products
    factor = cholesky(gram)
    defined &= np.einsum("...ii->...i", factor).min(axis=1) > min_pivot
    factor[~defined] = np.eye(len(enter))

    def of_pair(of_targets: np.ndarray, of_sources: np.ndarray) -> np.ndarray:
        both = np.zeros((len(source), size, size))
        both[:, place[:n_target, None], place[:n_target]] = of_targets[target]
        both[:, place[n_target:, None], place[n_target:]] = of_sources[source]
        return both

    system, mixing = None, None
    if dual:
        own = of_pair(targets.factor, sources.factor)
        inverse = np.linalg.inv(own @ factor)
        factor = cholesky(inverse.mT @ inverse)
        mixing = factor.mT @ own
    elif bartlett is not None:
        mixing = np.linalg.inv(factor)[:, used]
    if layout.system:
        whitener = of_pair(targets.whitener, sources.whitener)
        past = slice(terms.stop)
        # In the nodes' bases, where smooth signals lose no digits.
        slopes = np.linalg.solve(
            factor[:, past, past].mT, factor[:, past.stop :, past].mT
        ).mT
        errors = whitener[:, past.stop :, past] - slopes @ whitener[:, past, past]
        coefs = -np.linalg.solve(whitener[:, past.stop :, past.stop :], errors)
        factor = of_pair(targets.factor, sources.factor) @ factor
        system = _system(coefs, factor, terms, targets.width)
    if mixing is not None:
        weights = np.zeros((len(source), mixing.shape[1], size), np.float32)
        weights[..., enter] = mixing

    def features(part: slice) -> tuple[np.ndarray, np.ndarray]:
        assert sources.features is not None and targets.features is not None
        # One edge is indexed without a copy.
        pick = part.start if part.stop - part.start == 1 else part
        series = mix(weights[part, :, :n_target], targets.features[target[pick]])
        series += mix(weights[part, :, n_target:], sources.features[source[pick]])
        return series[:, :n_terms], series[:, n_terms:]

    def leverage(part: slice, basis: np.ndarray) -> np.ndarray:
        assert targets.leverage is not None
        return targets.leverage[target[part]]

    return Regression(
        factor[:, present, terms],
        factor[:, present, present],
        defined,
        n_rows,
        n_given + n_past,
        bartlett=bartlett,
        features=features,
        system=system,
        leverage=leverage if layout.order else None,
        whiten=partial(_whiten, pairs, factor[:, terms, terms])
        if system is None
        else None,
    )


def _regress_bare(pairs: Pairs, layout: Layout, n_given: int) -> Regression:
    """Do the same without series or a system, by a factor of half the size."""
    sources, targets, cross, source, target = pairs
    n_past, n = targets.width * layout.order, sources.width * layout.source_order
    defined = sources.defined[source] & targets.defined[target]
    products = cross[source, target, :n]
    products[~defined] = 0
    # The target's own past is orthonormal, and its errors are free of it already.
    past, size = products[..., :n_past], n + targets.width
    gram = np.zeros((len(source), size, size))
    np.matmul(-past, past.mT, out=gram[:, :n, :n])
    gram[:, n:, :n] = products[..., n_past:].mT
    gram[:, :n, n:] = products[..., n_past:]
    np.einsum("...ii->...i", gram)[:] += 1 + layout.ridge
    factor = cholesky(gram)
    min_pivot = max(sources.min_pivot, targets.min_pivot)
    defined &= np.einsum("...ii->...i", factor).min(axis=1) > min_pivot
    factor[~defined] = np.eye(size)
    return Regression(
        factor[:, n:, :n],
        factor[:, n:, n:],
        defined,
        sources.n_rows,
        n_given + n_past,
        whiten=partial(_whiten, pairs, factor[:, :n, :n]),
    )


def _whiten(pairs: Pairs, factor: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """Do as `Regression.whiten` does, given the source's own basis in an edge's."""
    n = factor.shape[-1]
    out = (pairs.sources.whitener[:, :n, :n] @ columns)[pairs.source]
    for one, lower in zip(out, factor, strict=True):
        one[:] = blas.dtrsm(1.0, lower.T, one.T, side=1).T
    return out


def _system(
    coefs: np.ndarray, factor: np.ndarray, terms: slice, target_width: int
) -> System:
    """Read the pairs' autoregressions off the factors of past and present."""
    present = slice(terms.stop, None)
    noise = factor[:, present, present]
    variables = np.arange(noise.shape[-1])
    return System(
        coefs,
        noise @ noise.mT,
        factor[:, terms, terms],
        factor[:, present, terms],
        variables[target_width:],
        variables[None, :target_width],
    )


def regress_single_series(
    pairs: Pairs,
    n_given: int,
    bartlett: Bartlett | None,
) -> Regression:
    """Do as `regress_pairs` does, in closed form, for one variable a node."""
    sources, targets, cross, source, target = pairs
    r = cross[source, target]
    left = (1 - r) * (1 + r)
    defined = sources.defined[source] & targets.defined[target]
    defined &= left[:, 0, 0] > MIN_GRAM_PIVOT**2
    r[~defined], left[~defined] = 0, 1
    noise = np.sqrt(left)
    plain = None
    if sources.features is not None and targets.features is not None:
        plain = (sources.features[:, 0], source, target)
        if sources is not targets:
            both = np.concatenate([sources.features, targets.features])[:, 0]
            plain = (both, source, target + len(sources.features))

    def features(part: slice) -> tuple[np.ndarray, np.ndarray]:
        assert plain is not None
        basis = plain[0][plain[1][part], None]
        return basis, (plain[0][plain[2][part], None] - r[part] * basis) / noise[part]

    n_rows = sources.n_rows
    return Regression(
        r, noise, defined, n_rows, n_given, bartlett, features, plain=plain
    )


def regress_on_own_past(
    series: np.ndarray,
    order: int,
    rows: np.ndarray,
    given: np.ndarray,
    bartlett: Bartlett,
) -> Regression:
    """Regress one series on its own lags, which take the place of a source."""
    own = node_bases(series[None, None], order, rows, given, bartlett)

    def features(_: slice) -> tuple[np.ndarray, np.ndarray]:
        assert own.features is not None
        return own.features[:, :-1], own.features[:, -1:]

    slopes, noise = own.factor[:, -1:, :-1], own.factor[:, -1:, -1:]
    return Regression(
        slopes,
        noise,
        own.defined,
        len(rows),
        len(given) - 1,
        bartlett,
        features,
        own_past=True,
    )
