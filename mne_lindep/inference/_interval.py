"""The standard error of a value that need not be 0, for analytic intervals."""

import numpy as np
from scipy import fft

from ..core import _constants as constants
from ..regression._chain import PartialCorrelations
from ._bartlett import Bartlett


def standard_error(chain: PartialCorrelations, bartlett: Bartlett) -> np.ndarray:
    """Return the standard error of the sum, on the scale of Fisher's z.

    A stage's log variance ratio varies as 2 sin(angle) sum(u v), where u and v are
    the unit difference and sum of the target's residuals before and after it.
    Roy's formula (Cliff et al., Eq. D3) gives the variance of that sum, as
    Bartlett's plus a term for the cross-correlations of u and v. Stages count as
    independent, as they do in the test.
    """
    axis, n_rows = bartlett.axis, bartlett.axis.n_rows
    norms = [np.linalg.norm(s.slopes, axis=1) + 1e-100 for s in chain.stages]
    angles = np.arctan(norms)
    shares = np.sin(angles) / np.linalg.norm(np.sin(angles), axis=0)
    variance = np.empty(len(chain.terms))
    for part, basis, errors, _ in chain.regression.chunks(axis.n_features):
        plain = product = np.zeros(1)
        for g, stage in enumerate(chain.stages):
            source, last = stage.series(part, basis[..., :n_rows], errors[..., :n_rows])
            signal = (stage.slopes[part] / norms[g][part, None])[:, None] @ source
            half = angles[g, part, None, None] / 2
            u = (np.cos(half) * signal - np.sin(half) * last)[:, 0]
            v = (np.sin(half) * signal + np.cos(half) * last)[:, 0]
            plain = plain + shares[g, part] ** 2 * _product_variance(u, v)
            product = product + shares[g, part, None] * u * v
        variance[part] = plain * np.maximum(n_rows * np.vecdot(product, product), 1)
    variance *= bartlett.lost
    # As Fisher's 1 / (n - 3) does, allow for the samples that the fit has spent.
    left = 1 - (chain.n_conditionals[-1] + 3) * variance
    variance /= np.maximum(left, constants.LEAST_SHARE_LEFT)
    total = np.sqrt(-np.expm1(-chain.terms.sum(axis=1))) + 1e-100
    return np.sqrt(variance) * np.linalg.norm(np.sin(angles), axis=0) / total


def _product_variance(u: np.ndarray, v: np.ndarray) -> np.ndarray:
    """Return the variance of sum(u v), for uncorrelated series of unit norm."""
    n = u.shape[-1]
    size = fft.next_fast_len(2 * n, real=True)
    first, second = fft.rfft(u, size), fft.rfft(v, size)
    uu, vv, uv, vu = (
        fft.irfft(a * b.conj(), size)[..., :n]
        for a, b in ((first, first), (second, second), (first, second), (second, first))
    )
    weights = np.r_[1, 2 * (1 - np.arange(1, n) / n)] / n
    total = np.maximum((uu * vv + uv * vu) @ weights, 1e-3 / n)
    # Real cross-correlations make the errors at all the long lags correlated, which
    # adds a third of the sum of (uv + vu)^2. Estimate that sum from the short lags,
    # less what chance would give.
    reach = int(np.sqrt(n) / 2)
    squares = np.square(uv + vu)[..., 1 : reach + 1].sum(axis=-1)
    excess = 2 * (squares - 2 * reach * total) / (3 * n)
    return total - np.clip(excess, 0, total / 2)
