"""The null of a quadratic form c' M c in a target's slopes on a source.

If c is Gaussian with covariance V, the form is a sum of chi-squared variables whose
weights are the eigenvalues of V M. Each engine has its own estimate of V.
"""

from dataclasses import dataclass

import numpy as np

from ..core import _constants as constants
from ..core._blocked import weighted_grams
from ..regression._regression import Regression
from ..stats._nulls import chi2_ratio_sf
from ..stats._saddlepoint import saddlepoint_sf
from ._bartlett import Bartlett, effective_size
from ._bursts import leverage_gain, share_left
from ._inflation import VarianceInflation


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

    def __init__(self, regression: Regression, bartlett: Bartlett):
        axis, self._n_rows, self._lost = bartlett.axis, regression.n_rows, bartlett.lost
        self._slopes = np.linalg.solve(regression.noise, regression.slopes)
        shape = (*self._slopes.shape, self._slopes.shape[-1])
        self._covariance, self._bursts = np.empty((2, *shape))
        for part, basis, errors, others in regression.chunks(axis.n_features, True):
            samples, cosines, sines = axis.split(basis)
            leverage = (others + axis.leverage(basis))[:, None]
            by_sample, by_bin = np.split(leverage, [axis.n_rows], axis=-1)
            gain = leverage_gain(by_bin, constants.BAND_LEVERAGE_EXPONENT)
            gain /= share_left(by_bin).mean(axis=-1, keepdims=True)
            weights = bartlett.weights(axis.power(errors) * gain)
            # Square the correction as HC3 does. HC2 is too small here, because a few
            # samples have most of the leverage.
            variances = np.square(errors[..., : axis.n_rows] / share_left(by_sample))
            variances /= variances.sum(axis=-1, keepdims=True)
            self._covariance[part] = weighted_grams(cosines, weights)
            self._covariance[part] += weighted_grams(sines, weights)
            self._bursts[part] = weighted_grams(samples, variances)

    def _forms(
        self, roots: np.ndarray, part: slice, terms: np.ndarray | slice
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the matrices whose eigenvalues are the weights, and the size of M."""
        covariance, bursts = (
            matrices[:, None][..., terms, :][..., terms]
            for matrices in (self._covariance, self._bursts)
        )
        roots = roots[:, :, None, terms]  # the same for each channel of the target
        size = np.square(roots).sum(axis=(3, 4)) + 1e-100
        factor = (roots * (bursts @ roots)).sum(axis=(3, 4)) / size
        factor = np.maximum(factor * self._n_rows, 1) * self._lost[part, None]
        return roots.mT @ covariance @ roots * factor[..., None, None], size

    def moments(self, forms: np.ndarray, part: slice) -> tuple[np.ndarray, np.ndarray]:
        """Return the mean and the standard deviation of some outputs' forms."""
        forms, _ = self._forms(_root(forms), part, slice(None))
        mean = np.maximum(np.einsum("...gii->...", forms), 0)
        return mean, np.sqrt(2 * np.square(forms).sum(axis=(2, 3, 4)))

    def null(
        self, forms: np.ndarray, part: slice, tested: np.ndarray | None
    ) -> QuadraticNull:
        """Return the test of some outputs' forms, on some terms or on all."""
        if tested is None:
            return self.null_of_roots(_root(forms), part)
        roots = np.zeros((*forms.shape[:3], len(tested)))
        roots[:, :, tested] = _root(forms.take(tested, -1).take(tested, -2))
        return self.null_of_roots(roots, part, tested)

    def null_of_roots(
        self, roots: np.ndarray, part: slice, terms: np.ndarray | slice = slice(None)
    ) -> QuadraticNull:
        """Return the test of the forms with roots (n_edges or 1, n, n_terms, rank)."""
        forms, size = self._forms(roots, part, terms)
        statistic = self._slopes[:, None][..., terms] @ roots[:, :, terms]
        weights = np.maximum(np.linalg.eigvalsh(forms), 0)
        _, width, _ = self._slopes.shape
        # The weights already allow for the regressors: for white residuals, this is
        # the F-test's denominator.
        dof = effective_size((weights.sum(axis=-1) / size).mean(axis=-1)) - width
        statistic = np.square(statistic).sum(axis=(2, 3))
        return QuadraticNull(statistic, weights.reshape(*dof.shape, -1), dof)


class Inflated:
    """The same from products: the white covariance, times a factor per output."""

    def __init__(self, regression: Regression, inflation: VarianceInflation, n: int):
        self._inflation, self._n_outputs = inflation, n
        self._spectral, self._bursts = inflation.of(regression)
        self._slopes = np.linalg.solve(regression.noise, regression.slopes)
        n_terms = self._slopes.shape[2]
        self._dof = regression.n_rows - regression.n_given - n_terms - 1

    def _factor(
        self, squares: np.ndarray, forms: np.ndarray, slopes: np.ndarray, outputs: slice
    ) -> np.ndarray:
        """Return each target channel's factor, shape (n_edges, n, width)."""
        size = np.einsum("...ii->...", forms)[:, None] + 1e-100
        explained = squares.mT / size / (1 + np.vecdot(slopes, slopes))[..., None]
        bursts = self._inflation.burst_factor(self._bursts[..., outputs], explained)
        return (self._spectral[..., outputs].mean(axis=2) * bursts / self._dof).mT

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
        shift = self._spectral.shape[-1] - self._n_outputs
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

    def null_of_roots(self, roots: np.ndarray, part: slice) -> QuadraticNull:
        """Return the test of the forms with roots (n_edges or 1, n, n_terms, rank)."""
        squares = np.square(self._slopes[:, None] @ roots).sum(axis=-1)
        return self._null(squares, roots.mT @ roots, self._slopes, part)


def score_covariance(
    regression: Regression, covariance: Bartlett | VarianceInflation, n_outputs: int
) -> Sandwich | Inflated:
    """Return the covariance of some edges' slopes, from their series or products."""
    if isinstance(covariance, Bartlett):
        return Sandwich(regression, covariance)
    return Inflated(regression, covariance, n_outputs)
