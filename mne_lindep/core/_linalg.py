"""Triangular factors that keep their digits. Variables are rows."""

from contextlib import suppress

import numpy as np
from scipy import linalg

# A variable that keeps less of its norm than this, given those before it, is theirs.
MIN_PIVOT = 1e-10
# The same where the factor comes from a Gram matrix alone, which halves the digits.
MIN_GRAM_PIVOT = 2e-6
# Signals that passed through float32 keep about 1e-7 of a lost dimension.
RANK_TOLERANCE = 1e-6
MAX_PASSES = 3


def normalize(values: np.ndarray, axis: int = -1) -> np.ndarray:
    """Scale to unit length along an axis. What is 0 stays 0."""
    return values / (np.linalg.norm(values, axis=axis, keepdims=True) + 1e-300)


def cholesky(gram: np.ndarray) -> np.ndarray:
    """Factor Gram matrices. A singular one gets a tiny pivot instead of an error."""
    with suppress(np.linalg.LinAlgError):
        return np.linalg.cholesky(gram)
    # Factor the matrices one by one, so that only the singular ones get a ridge.
    if gram.ndim > 2:
        return np.array([cholesky(matrix) for matrix in gram])
    diagonal = np.diagonal(gram).real
    for ridge in (1e-15, 1e-14, 1e-13, 1e-12):
        with suppress(np.linalg.LinAlgError):
            return np.linalg.cholesky(
                gram + np.diag(ridge * diagonal + 1e-150 * (diagonal <= 0))
            )
    return 1e-100 * np.eye(len(gram))


def pivots(factor: np.ndarray) -> np.ndarray:
    """Return the share of each variable's norm that those before it leave."""
    return np.abs(np.einsum("...ii->...i", factor)) / np.maximum(
        np.linalg.norm(factor, axis=-1), 1e-100
    )


def invert_factor(factor: np.ndarray) -> np.ndarray:
    """Invert lower triangular matrices."""
    if factor.ndim > 2:
        return np.linalg.inv(factor)
    return linalg.lapack.dtrtri(factor.T)[0].T if factor.size else factor


def is_accurate(factor: np.ndarray, inverse: np.ndarray) -> bool:
    """Tell whether Gram matrices were conditioned well enough to keep 11 digits."""
    scaled = inverse * np.linalg.norm(factor, axis=-1)[..., None, :]
    return bool(np.abs(scaled).max() < 100)


def orthonormalize(variables: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return ``factor`` and ``basis`` with ``variables = factor @ basis``.

    This is Gram-Schmidt on shape (..., n_variables, n_rows), done by Cholesky
    factors. Each further pass wins back the digits that the one before lost.
    """
    total = np.eye(variables.shape[-2])
    for _ in range(MAX_PASSES):
        factor = cholesky(variables @ variables.mT)
        inverse = invert_factor(factor)
        variables, total = inverse @ variables, total @ factor
        if is_accurate(factor, inverse):
            break
    return total, variables


def project_out(variables: np.ndarray, basis: np.ndarray) -> np.ndarray:
    """Remove an orthonormal basis from variables of shape (..., n_rows), in place."""
    flat = variables.reshape(-1, variables.shape[-1])
    if len(basis) == 1:  # the intercept alone
        flat -= flat.mean(axis=1, keepdims=True)
    else:
        flat -= (flat @ basis.T) @ basis
    return flat.reshape(variables.shape)


def residual_basis(
    whitener: np.ndarray, variables: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Orthonormalise in turn what all other variables leave of some.

    Returns that basis in whitened coordinates, and those residuals in the basis.
    """
    # The whitener's columns are the dual basis. Orthonormalising them in reverse is
    # orthonormalising the residuals in order.
    q, r = np.linalg.qr(whitener[:, variables[::-1]])
    return q.T[::-1], np.linalg.inv(r[::-1, ::-1])
