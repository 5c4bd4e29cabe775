"""The score of time-reversed net causality, segment by segment.

Net causality from x to y, less the same played backwards, is log |Sb_yy| / |S_yy| less
that for x, where S and Sb are the innovation covariances of the forward and the
backward model. Both are one model where the cross-spectrum is real. Near it, the
difference is linear in the imaginary parts, with weights that come from the real parts
alone.
"""

import numpy as np
from scipy import fft

from ..core import _constants as constants
from ..var._representations import inverse_transfer


def reversible_model(
    coefs: np.ndarray, order: int, n_source: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return the coefficients and the noise of a model of segments played both ways.

    ``coefs`` (n_edges, n, n_bins, n_segments) are those of segments padded by the
    order.
    """
    by_bin = coefs.view(float).swapaxes(1, 2)
    spectrum, n = by_bin @ by_bin.mT, coefs.shape[1]
    sides = np.split(np.einsum("efii->efi", spectrum), [n_source], axis=2)
    usual = np.quantile(
        [side.mean(axis=2) for side in sides], constants.USUAL_POWER_QUANTILE, axis=2
    )
    floor = constants.EMPTY_FREQUENCY * usual.T.repeat([n_source, n - n_source], axis=1)
    lags = fft.irfft(spectrum + floor[:, None, None] * np.eye(n), axis=1)[
        :, : order + 1
    ]
    steps = np.arange(order)
    toeplitz = lags[:, np.abs(steps[:, None] - steps)].swapaxes(2, 3)
    ahead = lags[:, 1:].reshape(len(lags), -1, n)
    weights = np.linalg.solve(toeplitz.reshape(len(lags), order * n, -1), ahead)
    return weights.reshape(len(lags), order, n, n).mT, lags[:, 0] - ahead.mT @ weights


def reversal_scores(
    model: tuple[np.ndarray, np.ndarray],
    n_source: int,
    coefs: np.ndarray,
    omega: np.ndarray,
) -> np.ndarray:
    """Return shape (n_edges, n_segments): positive where the source leads.

    They add up to the linear part of the time-reversed net causality, in nats.
    """
    filters, weights = inverse_transfer(model[0], omega), 0
    for sign, side in ((-1, slice(n_source)), (1, slice(n_source, None))):
        rows, noise = filters[..., side, :], model[1][:, None, side, side]
        weights = weights + sign * (rows.conj().mT @ np.linalg.inv(noise) @ rows).imag
    by_bin = coefs.swapaxes(1, 2)
    # Each imaginary part counts in both triangles, and forwards as well as backwards.
    scores = np.einsum("efis,efis->es", weights @ by_bin.imag.copy(), by_bin.real)
    return 4 * scores / len(omega)
