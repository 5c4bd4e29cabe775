"""Regressions in which all edges share one model of all nodes."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._parallel import Shared
from ._bartlett import Bartlett
from ._graph import split_by
from ._lags import MIN_PIVOT, Design, cholesky, pivots, residual_basis
from ._regression import Regression, System


class RankError(ValueError):
    """The variables of a joint model determine one another."""

    def __str__(self) -> str:
        return (
            "The variables of the joint model (channels, their lags and confounds) do "
            "not have full rank. Either a signal is a delayed copy of others, a sum of "
            "sines or a confound, or filtering has left too few independent samples. "
            "Leave such signals out, condition on fewer nodes, lower the order, or "
            "decimate."
        )


@dataclass(frozen=True)
class JointFit(Shared):
    """The factored design of every channel's past and present.

    Attributes
    ----------
    whitener : ndarray, shape (n_regressors, n_regressors)
        Maps the regressors to an orthonormal basis.
    coordinates : ndarray, shape (n_channels, n_regressors)
        Each channel's present in that basis.
    noise_cov : ndarray, shape (n_channels, n_channels)
        The residuals' sums of products.
    """

    whitener: np.ndarray
    coordinates: np.ndarray
    noise_cov: np.ndarray

    @property
    def weights(self) -> np.ndarray:
        """The regression coefficients, shape (n_channels, n_regressors)."""
        return self.coordinates @ self.whitener

    def residuals(self, design: Design) -> np.ndarray:
        """Return the residuals, shape (n_channels, n_rows)."""
        return design.combine(np.hstack([-self.weights, np.eye(len(self.noise_cov))]))


def factor_design(design: Design) -> tuple[np.ndarray, np.ndarray]:
    """Factor a design, refusing one without full rank."""
    factor, whitener = design.factor()
    if pivots(factor).min() < MIN_PIVOT:
        raise RankError
    return factor, whitener


def fit_jointly(design: Design, n_channels: int) -> JointFit:
    """Regress the last ``n_channels`` variables of a design on the others."""
    factor, whitener = factor_design(design)
    past, present = slice(-n_channels), slice(-n_channels, None)
    noise = factor[present, present]
    return JointFit(whitener[past, past], factor[present, past], noise @ noise.T)


def dual_series(design: Design) -> np.ndarray:
    """Return each channel's residual given all other variables, with unit norm."""
    _, whitener = factor_design(design)
    directions = whitener[:, len(design.nuisance) :].T
    directions = directions / np.linalg.norm(directions, axis=1, keepdims=True)
    return design.combine(directions @ whitener)


@dataclass(frozen=True)
class JointModel(Shared):
    """A fit, and what the edges of all its sources need of it.

    Attributes
    ----------
    fit : JointFit
        The fit.
    offsets : ndarray of int
        Its design's variables.
    errors, leverage : ndarray | None
        The residuals' features, and the leverage of all regressors.
    radius : float | None
        The spectral radius, where the `System` is wanted.
    """

    fit: JointFit
    offsets: np.ndarray
    errors: np.ndarray | None
    leverage: np.ndarray | None
    radius: float | None


class Source(NamedTuple):
    """A source's regressors and channels, its targets' channels, and its edges."""

    regressors: np.ndarray
    channels: np.ndarray
    targets: list[np.ndarray]
    edges: np.ndarray


def regress_jointly(
    design: Design, model: JointModel, sources: list[Source], bartlett: Bartlett | None
) -> Iterator[tuple[np.ndarray, Regression]]:
    """Regress targets on the lags of each source, given all other regressors.

    A source's basis does not depend on the target, so it is built once. Yields some
    edges and their regression.
    """
    fit, errors, leverage, radius = (
        model.fit,
        model.errors,
        model.leverage,
        model.radius,
    )
    directions, lag_factors = zip(
        *(residual_basis(fit.whitener, source.regressors) for source in sources),
        strict=True,
    )
    if bartlett is not None:
        weights = np.vstack(directions) @ fit.whitener
        series = design.combine(weights, rough=True)
        bases = np.split(series, np.cumsum([len(d) for d in directions])[:-1])
    coefs = fit.weights[None, :, len(design.nuisance) :] if radius is not None else None

    for i, (regressors, channels, targets, edges) in enumerate(sources):
        slopes = fit.coordinates @ directions[i].T
        basis = None if bartlett is None else bartlett.features(bases[i])[None]
        others = None
        if bartlett is not None and basis is not None and leverage is not None:
            others = leverage - bartlett.leverage(basis)
        for part in split_by(np.array([len(target) for target in targets])):
            picks = np.array([targets[j] for j in part])
            noise = cholesky(fit.noise_cov[picks[:, :, None], picks[:, None]])
            system = None
            if coefs is not None:
                system = System(
                    coefs,
                    fit.noise_cov[None],
                    lag_factors[i][None],
                    slopes[None],
                    channels,
                    picks,
                    np.array([radius]),
                )
            regression = Regression(
                slopes[picks],
                noise,
                np.ones(len(picks), bool),
                n_rows=len(design.rows),
                n_given=len(fit.whitener) - len(regressors) - 1,
                bartlett=bartlett,
                features=_SharedBasis(basis, errors, picks, noise),
                system=system,
                leverage=None if others is None else _always(others),
                shared=True,
            )
            yield edges[part], regression


def _always(value: np.ndarray) -> Callable[..., np.ndarray]:
    return lambda *_: value


@dataclass(frozen=True)
class _SharedBasis:
    """The features of one source and of the whitened residuals of its targets."""

    basis: np.ndarray | None
    errors: np.ndarray | None
    picks: np.ndarray
    noise: np.ndarray

    def __call__(self, part: slice) -> tuple[np.ndarray, np.ndarray]:
        assert self.basis is not None and self.errors is not None
        whitener = np.linalg.inv(self.noise[part]).astype(np.float32)
        errors = self.errors[self.picks[part]]
        return self.basis, whitener * errors if errors.shape[
            1
        ] == 1 else whitener @ errors
