"""The weights of the chi-squared terms in the nulls of single-regression causality."""

from dataclasses import dataclass

import numpy as np

from ..linear._bartlett import BAND_SHARE, MIN_LEFT, unshrink
from ..linear._chain import effective_size
from ..linear._flat import weighted_grams
from ..linear._regression import Regression
from ..stats._nulls import chi2_ratio_sf
from ..stats._saddlepoint import saddlepoint_sf
from ._granger import Causality
from ._reduction import as_system, lag_whitener, reduce_system
from ._representations import lags_of, spectral_radius


@dataclass(frozen=True)
class QuadraticNull:
    """A statistic whose null is sum(weights * chi2(1)) / (chi2(dof) / dof).

    ``statistic`` and ``dof`` have shape (n_edges, n), ``weights`` one more axis.
    """

    statistic: np.ndarray
    weights: np.ndarray
    dof: np.ndarray
    quick: bool = False

    def moments(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the mean and the standard deviation of the weighted sum."""
        weights = self.weights
        return weights.sum(axis=-1), np.sqrt(2 * np.vecdot(weights, weights))

    def pvalue(self) -> np.ndarray:
        """Return the upper tail; if ``quick``, by the saddlepoint approximation."""
        tail = saddlepoint_sf if self.quick else chi2_ratio_sf
        weights = self.weights.reshape(self.dof.size, -1)
        return tail(self.statistic.ravel(), weights, self.dof.ravel()).reshape(
            self.dof.shape
        )


def _root(matrices: np.ndarray) -> np.ndarray:
    values, vectors = np.linalg.eigh(matrices)
    return vectors * np.sqrt(np.maximum(values, 0))[..., None, :]


class Sandwich:
    """The covariance of the target's coefficients on the source, under the null.

    Bartlett's formula gives it from the autocorrelation of the target's residuals and
    the cross-correlations of the source's basis, without assuming white residuals.

    Fitting shrinks the residuals most at the frequencies and times where the regressors
    have most leverage, such as a filter's edges and spikes. That is undone first.
    """

    def __init__(self, regression: Regression):
        bartlett = regression.bartlett
        assert bartlett is not None and regression.leverage is not None
        self._regression = regression
        self._slopes = np.linalg.solve(regression.noise, regression.slopes)
        shape = (*self._slopes.shape, self._slopes.shape[-1])
        self._covariance, self._bursts = np.empty((2, *shape))
        for part, basis, errors in regression.chunks():
            samples, cosines, sines = bartlett.split(basis)
            left = 1 - regression.leverage(part, basis) - bartlett.leverage(basis)
            left = np.maximum(left, MIN_LEFT)[:, None]
            by_bin = left[..., bartlett.n_rows :]
            level = by_bin.mean(axis=-1, keepdims=True)
            weights = bartlett.weights(
                bartlett.power(errors) * unshrink(by_bin, BAND_SHARE) / level
            )
            # Squared, as in HC3: a few samples carry the leverage, and HC2 falls short.
            loudness = np.square(
                errors[..., : bartlett.n_rows] / left[..., : bartlett.n_rows]
            )
            loudness /= loudness.sum(axis=-1, keepdims=True)
            self._covariance[part] = weighted_grams(cosines, weights) + weighted_grams(
                sines, weights
            )
            self._bursts[part] = weighted_grams(samples, loudness)

    def _forms(
        self, roots: np.ndarray, terms: np.ndarray | slice
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the matrices whose eigenvalues are the weights, and the size of M."""
        covariance, bursts = (
            matrices[:, None][..., terms, :][..., terms]
            for matrices in (self._covariance, self._bursts)
        )
        roots = roots[:, :, None, terms]  # the same for each channel of the target
        size = np.square(roots).sum(axis=(3, 4)) + 1e-100
        factor = (roots * (bursts @ roots)).sum(axis=(3, 4)) / size
        factor = np.maximum(factor * self._regression.n_rows, 1)
        return roots.mT @ covariance @ roots * factor[..., None, None], size

    def moments(self, forms: np.ndarray, part: slice) -> tuple[np.ndarray, np.ndarray]:
        """Return the mean and the standard deviation of some outputs' forms."""
        forms, _ = self._forms(_root(forms), slice(None))
        mean = np.maximum(np.einsum("...gii->...", forms), 0)
        return mean, np.sqrt(2 * np.square(forms).sum(axis=(2, 3, 4)))

    def null(
        self, forms: np.ndarray, part: slice, tested: np.ndarray | None
    ) -> QuadraticNull:
        """Return the test of some outputs' forms, on some terms or on all."""
        if tested is None:
            return self.of_roots(_root(forms), part)
        roots = np.zeros((*forms.shape[:3], len(tested)))
        roots[:, :, tested] = _root(forms.take(tested, -1).take(tested, -2))
        return self.of_roots(roots, part, tested)

    def of_roots(
        self, roots: np.ndarray, part: slice, terms: np.ndarray | slice = slice(None)
    ) -> QuadraticNull:
        """Return the test of the forms with roots (n_edges or 1, n, n_terms, rank)."""
        forms, size = self._forms(roots, terms)
        statistic = self._slopes[:, None][..., terms] @ roots[:, :, terms]
        weights = np.maximum(np.linalg.eigvalsh(forms), 0)
        _, width, _ = self._slopes.shape
        # The weights already allow for the regressors: for white residuals, this is
        # the F-test's denominator.
        dof = effective_size((weights.sum(axis=-1) / size).mean(axis=-1)) - width
        statistic = np.square(statistic).sum(axis=(2, 3))
        return QuadraticNull(statistic, weights.reshape(*dof.shape, -1), dof)


class Inflated:
    """The same null from products: the white one, times one factor an edge and band."""

    def __init__(self, regression: Regression, n_outputs: int):
        assert regression.inflation is not None
        self._inflation, self._n_outputs = regression.inflation, n_outputs
        self._slopes = np.linalg.solve(regression.noise, regression.slopes)
        n_terms = self._slopes.shape[2]
        self._dof = regression.n_rows - regression.n_given - n_terms - 1

    def _factor(
        self, squares: np.ndarray, forms: np.ndarray, slopes: np.ndarray, outputs: slice
    ) -> np.ndarray:
        """Return each target channel's factor, shape (n_edges, n, width)."""
        size = np.einsum("...ii->...", forms)[:, None] + 1e-100
        explained = squares.mT / size / (1 + np.vecdot(slopes, slopes))[..., None]
        factor = self._inflation.spectral[..., outputs].mean(axis=2)
        return (
            factor * self._inflation.burst_factor(outputs, explained) / self._dof
        ).mT

    def _null(
        self, squares: np.ndarray, forms: np.ndarray, slopes: np.ndarray, outputs: slice
    ) -> QuadraticNull:
        factor = self._factor(squares, forms, slopes, outputs)
        weights = (
            np.maximum(np.linalg.eigvalsh(forms), 0)[:, :, None] * factor[..., None]
        )
        dof = 1 / factor.mean(axis=2) + 1 - factor.shape[2]
        return QuadraticNull(
            squares.sum(axis=2), weights.reshape(*dof.shape, -1), dof, True
        )

    def moments(self, forms: np.ndarray, part: slice) -> tuple[np.ndarray, np.ndarray]:
        """Return the mean and the standard deviation of some outputs' forms."""
        shift = self._inflation.spectral.shape[-1] - self._n_outputs
        of_all, slopes = slice(part.start + shift, part.stop + shift), self._slopes
        squares = np.vecdot(slopes[:, None] @ forms, slopes[:, None])
        factor = self._factor(squares, forms, slopes, of_all)
        mean = np.maximum(np.einsum("...ii->...", forms), 0) * factor.sum(axis=2)
        flat = forms.reshape(*forms.shape[:2], -1)
        return mean, np.sqrt(2 * np.vecdot(flat, flat) * np.vecdot(factor, factor))

    def null(
        self, forms: np.ndarray, part: slice, tested: np.ndarray | None
    ) -> QuadraticNull:
        """Return the test of some outputs' forms, on some terms or on all."""
        slopes = self._slopes
        if tested is not None:
            forms, slopes = forms.take(tested, -1).take(tested, -2), slopes[..., tested]
        squares = np.vecdot(slopes[:, None] @ forms, slopes[:, None])
        return self._null(squares, forms, slopes, part)

    def of_roots(self, roots: np.ndarray, part: slice) -> QuadraticNull:
        """Return the test of the forms with roots (n_edges or 1, n, n_terms, rank)."""
        squares = np.square(self._slopes[:, None] @ roots).sum(axis=-1)
        return self._null(squares, roots.mT @ roots, self._slopes, part)


def corrected_nulls(regression: Regression, n_outputs: int) -> Sandwich | Inflated:
    """Return the nulls of a regression, from its products or from its series."""
    if regression.inflation is None:
        return Sandwich(regression)
    return Inflated(regression, n_outputs)


def projection_weights(
    flat: np.ndarray,
    noise_cov: np.ndarray,
    source: np.ndarray,
    target: np.ndarray,
    omega: np.ndarray | None,
) -> np.ndarray:
    """Return the weights of Gutknecht & Barnett (2021), Theorems 3.1 and 3.3.

    They come from the model with the source's coefficients on the target set to 0,
    and have shape (n, n_terms), ascending. They are NaN if that model is unstable.
    """
    lags = lags_of(source, flat.shape[1] // len(flat))
    projected = flat.copy()
    projected[target[:, None], lags] = 0
    weights = np.full((1 if omega is None else len(omega), len(lags)), np.nan)
    if spectral_radius(projected) >= 1:
        return weights
    # In this basis the source's block of the inverse covariance is the identity.
    system = as_system(
        projected, noise_cov, lag_whitener(projected, noise_cov), source, target[None]
    )
    causality = Causality(reduce_system(system), target[None])
    if causality.solved[0]:
        parts = [
            forms[0] for _, forms in causality.parts(omega, True) if forms is not None
        ]
        weights = np.linalg.eigvalsh(np.concatenate(parts))
        weights *= weights > 1e-14 * weights[:, -1:]
    return weights
