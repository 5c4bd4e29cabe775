"""Checking a vector autoregression against data."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from scipy import special

from .._docs import fill_doc
from .._validation import check_integer
from ..estimators._base import check_counts
from ..signals._signals import Signals
from ..var import _diagnostics as diagnostics

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class VARDiagnostics:
    """How well a model describes data; see :meth:`VARModel.diagnose`.

    Attributes
    ----------
    names : list of str
        The nodes.
    spectral_radius : float
        Below 1 for a stable model.
    whiteness_statistic, whiteness_pvalue : float
        Hosking's portmanteau test. A small p-value says that the residuals are not
        white.
    durbin_watson : ndarray, shape (n_nodes,)
        Near 2 for white residuals.
    consistency : float
        The share of the standardised data's covariance that the predictions reproduce.
    r_squared, r_squared_adjusted : ndarray, shape (n_nodes,)
        The share of each node's variance that is predicted.
    residual_autocorrelation : ndarray, shape (n_nodes, n_lags)
        From lag 1.
    n_samples : int
        The number of residuals.
    """

    names: list[str]
    spectral_radius: float
    whiteness_statistic: float
    whiteness_pvalue: float
    durbin_watson: np.ndarray
    consistency: float
    r_squared: np.ndarray
    r_squared_adjusted: np.ndarray
    residual_autocorrelation: np.ndarray
    n_samples: int

    @property
    def stable(self) -> bool:
        """Whether the spectral radius is below 1."""
        return self.spectral_radius < 1

    @fill_doc
    def plot(self, *, alpha: float = 0.05, ax: "Axes | None" = None) -> "Figure":
        """Plot the residuals' autocorrelations, with the band of white noise.

        Parameters
        ----------
        alpha : float
            The share of white residuals' autocorrelations that would leave the band.

        Returns
        -------
        figure : matplotlib.figure.Figure
            The figure.
        """
        from ..viz._diagnostics import plot_residuals

        return plot_residuals(self, alpha, ax)


def diagnose(
    coefs: np.ndarray, radius: float, signals: Signals, n_lags: int | None
) -> VARDiagnostics:
    """Check a model's coefficients against the signals of its nodes, at its rate."""
    order, n, _ = coefs.shape
    samples, timeline = signals.samples, signals.samples.timeline
    check_counts(samples, n, order)
    longest = int(timeline.history.max()) - order
    n_lags = min(
        2 * order + 10 if n_lags is None else check_integer("n_lags", n_lags), longest
    )
    if n_lags <= order:
        raise ValueError(
            f"The whiteness test needs more lags than the order, {order}; got "
            f"{n_lags}. Raise n_lags, or use epochs of more than twice the order."
        )
    errors = diagnostics.residuals(
        coefs * signals.scales / signals.scales[:, None], samples
    )
    products, counts = diagnostics.lagged_products(errors, timeline, order, n_lags)
    statistic = diagnostics.portmanteau(products, counts)
    own = np.einsum("kii->ik", products) / counts
    rows = timeline.rows(order)
    present = samples.data[:, rows] - samples.data[:, rows].mean(axis=1, keepdims=True)
    unexplained = own[:, 0] / present.var(axis=1)
    return VARDiagnostics(
        signals.names,
        radius,
        statistic,
        float(special.chdtrc(n**2 * (n_lags - order), statistic)),
        2 * (1 - own[:, 1] / own[:, 0]),
        diagnostics.consistency(present, errors[:, rows]),
        1 - unexplained,
        1 - unexplained * (len(rows) - 1) / (len(rows) - n * order - 1),
        own[:, 1:] / own[:, :1],
        len(rows),
    )
