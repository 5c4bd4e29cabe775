"""Geweke's spectral causality between two nodes alone, which has a closed form.

Let d be the target's filter on the source, whitened by the target's noise. Let a be the
source's own filter, less what its noise shares with the target's, and whitened by the
rest of its noise. The causality is then

    log |a*a + d*d| - log |a*a|.
"""

from collections.abc import Iterator

import numpy as np

from ..core._graph import batches, split_by
from ..core._linalg import cholesky
from ._quadrature import Panels, band_means
from ._reduction import System


def _gram_schmidt(columns: np.ndarray, others: np.ndarray | None = None) -> np.ndarray:
    """Make shape (n_columns, n_rows, ...) orthogonal in place; return squared norms.

    ``others`` undergo the same steps. The matrices are tiny and many, so LAPACK would
    spend its time on the calls.
    """
    squares = np.empty((len(columns), *columns.shape[2:]))
    for k, column in enumerate(columns):
        squares[k] = (column.real**2 + column.imag**2).sum(axis=0) + 1e-100
        for j in range(k + 1, len(columns)):
            slope = (column.conj() * columns[j]).sum(axis=0) / squares[k]
            columns[j] -= column * slope
            if others is not None:
                others[j] -= others[k] * slope
    return squares


class PairCausality:
    """Does as `Causality` does at frequencies, for models of a source and a target.

    The values are the same. A form is the spectrum of the source's lags given all of
    the target, which is that of `Causality` if there is no link. With a link its trace,
    and so the bias, is larger: by 3 to 10 % within one head of real EEG. For two
    channels, both forms still give the fitted coefficients the same statistic. With
    ``rough``, the forms are integrated to a few per cent only.
    """

    def __init__(self, system: System, rough: bool = False):
        self._rough = rough
        source, target = system.source, system.targets[0]
        n_models, n, _ = system.coefs.shape
        coefs = system.coefs.reshape(n_models, n, n, -1)[:, :, source]
        filters = np.zeros((n_models, n, len(source), coefs.shape[-1] + 1))
        filters[:, source, np.arange(len(source)), 0] = 1
        filters[..., 1:] = -coefs
        # With the target first, the noise's triangular factor makes both d and a.
        both = np.r_[target, source]
        whitener = np.linalg.inv(cholesky(system.noise_cov[:, both[:, None], both]))
        white = whitener @ filters[:, both].reshape(n_models, n, -1)
        self._filters = white.reshape(filters.shape).transpose(2, 1, 0, 3)
        self._whitener = np.linalg.inv(system.lag_factor)
        slopes = whitener[:, : len(target), : len(target)] @ system.slopes[:, target]
        ratio = np.linalg.det(np.eye(len(target)) + slopes @ slopes.mT)
        self._gain = ratio ** (1 / len(target))
        self.solved = np.ones(n_models, bool)

    def _waves(
        self, omega: np.ndarray, band: np.ndarray | int = 0
    ) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Yield panels that have the same nodes, and exp(-i omega lag) there."""
        keys = np.unique(
            omega[:, 0] + 1j * (omega[:, -1] + 4 * band), return_inverse=True
        )[1]
        for same in split_by(keys):
            step = np.exp(-1j * omega[same[0]])
            yield same, np.vander(step, self._filters.shape[-1], True).T.copy()

    def _response(self, model: np.ndarray, waves: np.ndarray) -> np.ndarray:
        """Return d above a, shape (n_source, n_variables, n_panels, n_nodes)."""
        filters = self._filters[:, :, model]
        flat = filters.reshape(-1, len(waves)) @ waves.view(float)
        return flat.view(complex).reshape(*filters.shape[:3], -1)

    def _curves(self, model: np.ndarray, omega: np.ndarray) -> np.ndarray:
        """Return the causality first in shape (n_panels, 1 or 2, n_nodes)."""
        width = len(self._filters)
        response = np.empty((*self._filters.shape[:2], *omega.shape), complex)
        for same, waves in self._waves(omega):
            response[:, :, same] = self._response(model[same], waves)
        own = _gram_schmidt(response[:, -width:].copy())
        whole = _gram_schmidt(response)
        values = np.maximum(np.log(whole / own).sum(axis=0), 0)
        # Only the forms of two channels make a p-value, so the panels resolve them too.
        tested = response.shape[1] == 2
        return np.stack([values, 1 / whole[0]] if tested else [values], axis=1)

    def _forms(self, panels: Panels, n_bands: int) -> np.ndarray:
        """Return each band's mean spectrum of the basis, given all of the target."""
        n_models, n_terms, _ = self._whitener.shape
        width, order = len(self._filters), self._filters.shape[-1] - 1
        forms = np.zeros((n_models, n_bands, n_terms, n_terms))
        for same, waves in self._waves(panels.omega, panels.band):
            item = panels.item[same]
            lags = self._whitener[item].reshape(-1, order) @ waves[:order].view(float)
            lags = lags.view(complex).reshape(len(item), n_terms, width, -1)
            # The steps that whiten the filters turn the lags into independent series.
            by_channel = lags.transpose(2, 1, 0, 3)
            squares = _gram_schmidt(self._response(item, waves), by_channel)
            weights = panels.weights[same] * self._gain[item, None]
            by_channel *= np.sqrt(weights / squares)[:, None]
            roots = lags.view(float).reshape(len(item), n_terms, -1)
            forms[item, panels.band[same[0]]] += roots @ roots.mT
        return forms

    def parts(
        self, omega: np.ndarray | None, with_forms: bool
    ) -> Iterator[tuple[np.ndarray, np.ndarray | None]]:
        """Yield values (n_edges, n) and forms (n_edges, n, n_terms, n_terms)."""
        assert omega is not None
        n_models, n_terms, _ = self._whitener.shape
        at_once = 2e4 / self._filters[..., 0, 0].size
        for part in batches(len(omega), 3e6 / (n_models * n_terms**2)):
            wanted = omega[part]
            if omega.ndim == 1:
                item, band = np.indices((n_models, len(wanted))).reshape(2, -1)
                panels = Panels(item, band, wanted[band, None], np.ones((len(item), 1)))
                values = self._curves(item, panels.omega)[:, 0].reshape(n_models, -1)
            else:
                means, panels = band_means(self._curves, n_models, wanted, at_once)
                values = means[..., 0]
                # A constant needs no more than the first panels.
                if self._rough and with_forms:
                    _, panels = band_means(
                        lambda _, at: np.ones_like(at)[:, None],
                        n_models,
                        wanted,
                        20_000,
                    )
            yield values, self._forms(panels, len(wanted)) if with_forms else None
