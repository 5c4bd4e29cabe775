"""The test of information in a band.

In a cell of Fourier coefficients, each term -log(1 - |r|^2) is exponential under the
null. Its rate is the effective number of coefficients, less 1 and the regressors.
"""

import numpy as np
from scipy import fft

from ..core import _constants as constants
from ..core._graph import Columns
from ..stats._nulls import chi2_mixture_tails
from ._bursts import overlap


def cell_moments(a: np.ndarray, b: np.ndarray) -> list[np.ndarray]:
    """Return the effective size and the burst factor of two residuals' coefficients."""
    spectra = (v.real**2 + v.imag**2 for v in (a, b))
    # Neighbouring bins, transformed back, give the band's instantaneous variance.
    variances = (np.square(np.abs(fft.ifft(v, norm="ortho"))) for v in (a, b))
    return [a.shape[-1] / (overlap(*spectra) + 1e-100), overlap(*variances)]


def coherence_test(
    values: np.ndarray,
    moments: list[np.ndarray] | None,
    counts: np.ndarray,
    n_conditionals: np.ndarray,
    kept: float,
    ties: float,
) -> Columns:
    """Test the mean information over cells of so many coefficients.

    ``moments`` have shape (n_edges, n_cells, n_terms); without them the coefficients
    count as they are. ``kept`` is their share that cleaning has left, and ``ties`` the
    factor that the evoked responses alone have cost.
    """
    sizes = counts[:, None] + np.zeros((len(values), 1, 1))
    if moments is not None:
        chance = constants.CELL_BURST_ALLOWANCE / np.sqrt(counts.sum())
        # The epochs' residuals add up to 0, which looks like a shared pause.
        bursts = moments[1].mean(1, keepdims=True) / ties
        sizes = moments[0] / np.maximum(bursts - chance, 1)
    # A strong link looks like shared bursts. This floor keeps it from using up the
    # degrees of freedom of its own test.
    least = constants.LEAST_DOF_SHARE * (1 - (1 + n_conditionals) / counts[:, None])
    dof = np.maximum(kept * sizes - 1 - n_conditionals, least * kept * sizes)
    dof = dof.reshape(len(values), -1)
    shares = np.repeat(counts / counts.sum() / 2, n_conditionals.shape[1])
    # An exponential with rate dof is chi2(2) / (2 dof).
    means = shares / np.where(dof > 0, dof, np.nan)
    return {
        "pvalue": chi2_mixture_tails(values, means / 2, np.array(2.0))[1],
        "dof": dof.min(axis=1),
        "bias": means.sum(axis=1),
        "null_std": np.linalg.norm(means, axis=1),
    }
