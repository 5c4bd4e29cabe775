"""Regressions in which all edges share one model of all nodes."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from .._parallel import Shared
from ._bartlett import Bartlett
from ._graph import Graph, split_by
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
    filters : ndarray, shape (n_channels, order + 1, order + 1) | None
        If given, the regressors are these filters of each channel's lags, and its
        present stands less what their first row predicts; see `lattice_filters`.
    """

    whitener: np.ndarray
    coordinates: np.ndarray
    noise_cov: np.ndarray
    filters: np.ndarray | None = None

    @cached_property
    def weights(self) -> np.ndarray:
        """The regression coefficients, shape (n_channels, n_regressors)."""
        weights = self.coordinates @ self.whitener
        if self.filters is None:
            return weights
        n = len(weights)
        raw = (
            weights.reshape(n, n, -1).swapaxes(0, 1) @ self.filters[:, 1:, 1:]
        ).swapaxes(0, 1)
        raw[range(n), range(n)] -= self.filters[:, 0, 1:] / self.filters[:, 0, :1]
        return raw.reshape(n, -1)

    def seen_from(self, source: "Source") -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the source's basis, its lags in that, and all channels' slopes."""
        directions, lags = residual_basis(self.whitener, source.regressors)
        slopes = self.coordinates @ directions.T
        if self.filters is not None:
            own = self.filters[source.channels]
            by_channel = np.linalg.solve(
                own[:, 1:, 1:], lags.reshape(len(own), -1, len(lags))
            )
            slopes[source.channels] -= (own[:, :1, 1:] @ by_channel)[:, 0] / own[
                :, 0, :1
            ]
            lags = by_channel.reshape(lags.shape)
        return directions, lags, slopes

    def whiten(
        self, source: "Source", directions: np.ndarray, columns: np.ndarray
    ) -> np.ndarray:
        """Do as `Regression.whiten` does, for a basis from `seen_from`."""
        if self.filters is not None:
            own = self.filters[source.channels, 1:, 1:]
            columns = np.vstack(own @ columns.reshape(*own.shape[:2], -1))
        return (directions @ self.whitener[:, source.regressors] @ columns)[None]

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
    n_rows, n_nuisance : int
        The samples, and the intercepts and confounds.
    first_lag : int
        Where the lags start among the fit's regressors.
    radius : float | None
        The spectral radius, where the `System` is wanted.
    errors, leverage : ndarray | None
        The residuals' features, and the leverage of all regressors.
    """

    fit: JointFit
    n_rows: int
    n_nuisance: int
    first_lag: int
    radius: float | None
    errors: np.ndarray | None = None
    leverage: np.ndarray | None = None


class Source(NamedTuple):
    """A source's regressors and channels, its targets' channels, and its edges."""

    regressors: np.ndarray
    channels: np.ndarray
    targets: list[np.ndarray]
    edges: np.ndarray


def list_sources(
    graph: Graph,
    by_source: list[np.ndarray],
    members: Sequence[np.ndarray],
    orders: np.ndarray,
    first_lag: int,
) -> list[Source]:
    """Locate sources in a model. ``members`` holds each node's channels there."""
    owner, sources = np.repeat(np.arange(len(orders)), orders), []
    for edges in by_source:
        own = members[graph.sources[edges[0]]]
        regressors = first_lag + np.concatenate(
            [np.flatnonzero(owner == i) for i in own]
        )
        targets = [members[i] for i in graph.targets[edges]]
        sources.append(Source(regressors, own, targets, edges))
    return sources


def regress_jointly(
    model: JointModel,
    sources: list[Source],
    design: Design | None = None,
    bartlett: Bartlett | None = None,
) -> Iterator[tuple[np.ndarray, tuple[np.ndarray, np.ndarray], Regression]]:
    """Regress targets on the lags of each source, given all other regressors.

    A source's basis does not depend on the target, so it is built once; as series only
    with a design and its axis. Yields some edges, their channels and their regression.
    """
    fit, errors, leverage, radius = (
        model.fit,
        model.errors,
        model.leverage,
        model.radius,
    )
    directions, lag_factors, all_slopes = zip(*map(fit.seen_from, sources), strict=True)
    if bartlett is not None and design is not None:
        weights = np.vstack(directions) @ fit.whitener
        series = design.combine(weights, rough=True)
        bases = np.split(series, np.cumsum([len(d) for d in directions])[:-1])
    coefs = fit.weights[None, :, model.first_lag :] if radius is not None else None
    n_others = len(fit.whitener) - model.first_lag + model.n_nuisance - 1

    for i, (regressors, channels, targets, edges) in enumerate(sources):
        slopes = all_slopes[i]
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
                n_rows=model.n_rows,
                n_given=n_others - len(regressors),
                bartlett=bartlett,
                features=_SharedBasis(basis, errors, picks, noise),
                system=system,
                leverage=None if others is None else _always(others),
                shared=True,
                whiten=partial(fit.whiten, sources[i], directions[i]),
            )
            yield edges[part], (channels[None], picks), regression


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
