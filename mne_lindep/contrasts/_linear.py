"""A design matrix with its contrasts, for trials, volumes and people alike."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import linalg, sparse

TOLERANCE = 1e-8


@dataclass(frozen=True)
class LinearModel:
    """A design (n, p), its contrasts (k, p), and the number of each row's block."""

    matrix: np.ndarray
    contrast: np.ndarray
    blocks: np.ndarray

    def rows(self, kept: np.ndarray) -> "LinearModel":
        """Return the model of some rows."""
        return LinearModel(self.matrix[kept], self.contrast, self.blocks[kept])

    def combined(self, weights: sparse.csr_array) -> "LinearModel":
        """Return the model of weighted sums (m, n) of the rows, as independent rows."""
        return LinearModel(
            weights @ self.matrix, self.contrast, np.arange(weights.shape[0])
        )

    @cached_property
    def block_means(self) -> sparse.csr_array:
        """The weights (n_blocks, n) that give each block's mean."""
        _, own, sizes = np.unique(self.blocks, return_inverse=True, return_counts=True)
        return sparse.csr_array((1 / sizes[own], (own, np.arange(len(own)))))

    def within_blocks(self) -> "LinearModel":
        """Return the model in which each block has an intercept of its own.

        Subtracting the blocks' means gives the same estimates as a column for each
        block would, in time that is linear in the blocks.
        """
        centred = self.matrix - (self.block_means > 0).T @ (
            self.block_means @ self.matrix
        )
        varies = abs(centred).max(axis=0) > 1e-12 * abs(self.matrix).max(axis=0)
        return replace(self, matrix=centred * varies)

    @cached_property
    def basis(self) -> np.ndarray:
        """An orthonormal basis of the design, shape (n, rank)."""
        return linalg.orth(self.matrix, TOLERANCE)

    @cached_property
    def estimator(self) -> np.ndarray:
        """The weights (k, n) that give the contrasts from the rows."""
        return self.contrast @ np.linalg.pinv(self.matrix, TOLERANCE)

    @property
    def independent_estimator(self) -> np.ndarray:
        """The rows of `estimator` that the earlier ones do not determine."""
        weights = self.estimator
        unit = weights / np.linalg.norm(weights, axis=1, keepdims=True)
        ranks = [np.linalg.matrix_rank(unit[: i + 1], 1e-6) for i in range(len(unit))]
        return weights[np.diff(ranks, prepend=0) > 0]

    @cached_property
    def tested(self) -> np.ndarray:
        """An orthonormal basis (n, rank) of those weights, in their order."""
        basis, triangle = np.linalg.qr(self.independent_estimator.T)
        return np.asarray(basis * np.sign(triangle.diagonal()))

    @property
    def is_used(self) -> np.ndarray:
        """Which rows count: all but those that only fix a nuisance column's slope."""
        has_residual = np.vecdot(self.basis, self.basis) < 1 - TOLERANCE
        return np.asarray(has_residual | (abs(self.tested).max(axis=1) > TOLERANCE))

    @property
    def is_estimable(self) -> bool:
        """Whether the rows determine the contrasts."""
        error = abs(self.estimator @ self.matrix - self.contrast).max(axis=1)
        return bool(np.all(error < 1e-6 * abs(self.contrast).max(axis=1)))

    @property
    def tests_a_mean(self) -> bool:
        """Whether adding a constant to all rows changes a contrast."""
        weights = self.estimator
        return bool(np.any(abs(weights.sum(axis=1)) > 1e-6 * abs(weights).sum(axis=1)))
