"""Variances that allow for any dependence among one person's rows.

This is the cluster-robust variance CR2 of Bell & McCaffrey (2002), with the degrees of
freedom of Pustejovsky & Tipton (2018). With one row per person it is HC2.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from ._linear import TOLERANCE


@dataclass(frozen=True)
class People:
    """The number of each row's person, from 0 up, and whether each has an intercept."""

    of_row: np.ndarray
    have_intercepts: bool = False

    @cached_property
    def sums(self) -> sparse.csr_array:
        """The weights (n_people, n) that add up each person's rows."""
        n = len(self.of_row)
        return sparse.csr_array((np.ones(n), (self.of_row, np.arange(n))))

    @cached_property
    def _sizes(self) -> np.ndarray:
        return np.bincount(self.of_row)

    def centre(self, values: np.ndarray) -> np.ndarray:
        """Return (n, m) values without the people's intercepts, if they have any."""
        if not self.have_intercepts:
            return values
        means = self.sums @ values / self._sizes[:, None]
        return np.asarray(values - means[self.of_row])

    def _each(self, function: Callable, *arrays: np.ndarray) -> np.ndarray:
        """Map the people's own rows of some arrays to rows like those of the first."""
        order, out = np.argsort(self.of_row, kind="stable"), np.empty_like(arrays[0])
        starts = np.cumsum(self._sizes) - self._sizes
        for size in np.unique(self._sizes):
            rows = order[starts[self._sizes == size, None] + np.arange(size)]
            out[rows] = function(*(one[rows] for one in arrays))
        return out

    def unshrink(self, values: np.ndarray, basis: np.ndarray) -> np.ndarray:
        """Undo how a fit on an orthonormal ``basis`` shrinks each person's residuals.

        A direction that the fit takes entirely becomes 0.
        """

        def one_size(own: np.ndarray, fitted: np.ndarray) -> np.ndarray:
            size = own.shape[1]
            left = np.eye(size) - self.have_intercepts / size - fitted @ fitted.mT
            shares, axes = np.linalg.eigh(left)
            gains = (shares > TOLERANCE) / np.sqrt(np.maximum(shares, TOLERANCE))
            return np.asarray(axes * gains[:, None] @ axes.mT @ own)

        return self._each(one_size, values, basis)

    def principal(self, weights: np.ndarray) -> np.ndarray:
        """Turn each person's columns of (n, k) weights so that the largest is first."""

        def one_size(own: np.ndarray) -> np.ndarray:
            return np.asarray(own @ np.linalg.eigh(own.mT @ own)[1][..., ::-1])

        return self._each(one_size, weights)

    def unit(self, weights: np.ndarray) -> np.ndarray:
        """Give each person's part of an (n, 1) column a length of 1, or else 0."""
        sizes = np.sqrt(self.sums @ np.square(weights))[self.of_row]
        return np.asarray(weights * (sizes > TOLERANCE) / np.maximum(sizes, TOLERANCE))


class Sandwich:
    """The covariance of k weighted sums of residuals, from its scatter over people.

    It is scaled to be unbiased for independent errors of one size. ``weights`` have
    shape (n, k), and ``basis`` is an orthonormal basis of the design. A covariance is
    kept as the entries of its upper triangle.
    """

    def __init__(self, weights: np.ndarray, basis: np.ndarray, people: People):
        n, k = weights.shape
        self.pairs = list(zip(*np.triu_indices(k), strict=True))

        def by_person(other: np.ndarray) -> np.ndarray:
            products = (weights[:, :, None] * other[:, None]).reshape(n, -1)
            return np.asarray(people.sums @ products).reshape(-1, k, other.shape[1])

        loadings = by_person(basis)
        fitted = loadings @ loadings.mT
        # Person I's sums covary with person J's by own[I] if I is J, and otherwise by
        # -loadings[I] @ loadings[J].T. This avoids a matrix of people by people.
        own = by_person(weights) - fitted
        total = np.einsum("iss->", own)
        self._scale = k / total if total > TOLERANCE else 0.0
        grams = np.einsum("isa,itb->satb", loadings, loadings, optimize=True)

        def spread(blocks: np.ndarray) -> float:
            return float(np.sum(blocks**2) + np.sum(np.einsum("iss->i", blocks) ** 2))

        everybody = np.sum(grams**2) + np.einsum("satb,tasb->", grams, grams)
        variance = self._scale**2 * (everybody - spread(fitted) + spread(own))
        self.dof = k * (k + 1) / (variance + 1e-100)
        self._sums = [people.sums * one for one in weights.T]
        loadings = loadings[people.of_row]
        self.duals = [
            self._scale
            * (
                weights[:, [s]] * loadings[:, t]
                + weights[:, [t]] * loadings[:, s]
                - basis @ grams[s, :, t]
            )
            for s, t in self.pairs
        ]

    def of(self, residuals: np.ndarray) -> np.ndarray:
        """Return the covariance for (n, n_tests) residuals, shape (n_pairs, n_tests).

        For errors ``e`` that are yet to be fitted, each entry is less by
        ``(basis.T @ e) @ (dual.T @ e)``.
        """
        sums = [one @ residuals for one in self._sums]
        products = [np.einsum("ie,ie->e", sums[s], sums[t]) for s, t in self.pairs]
        return np.asarray(self._scale * np.array(products))
