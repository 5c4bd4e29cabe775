"""The null distributions as objects, in SciPy's manner."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import optimize

from .._limits import check_memory
from .._validation import RandomState, check_random_state
from ._nulls import chi2_mixture_tails, lambda_star_moments, lambda_star_tails


class _Distribution(ABC):
    """What both distributions offer."""

    _support = (0.0, np.inf)

    @abstractmethod
    def _tails(self, x: np.ndarray) -> np.ndarray:
        """Return the cdf and the sf at a vector of points."""

    @abstractmethod
    def _draw(self, shape: tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
        """Return random variates."""

    @abstractmethod
    def _scale(self) -> float:
        """Return a typical magnitude."""

    def _tail(self, x: ArrayLike, side: int) -> Any:
        points = np.asarray(x, float)
        return self._tails(points.ravel())[side].reshape(points.shape)[()]

    def cdf(self, x: ArrayLike) -> Any:
        """Return the probability of a value of at most ``x``.

        Parameters
        ----------
        x : array_like
            The values.

        Returns
        -------
        p : float | ndarray
            The lower tail, with the shape of ``x``.
        """
        return self._tail(x, 0)

    def sf(self, x: ArrayLike) -> Any:
        """Return the probability of a value above ``x``: the p-value.

        Parameters
        ----------
        x : array_like
            The values.

        Returns
        -------
        p : float | ndarray
            The upper tail, with the shape of ``x``. It is computed directly, and
            so keeps its relative accuracy when it is tiny.
        """
        return self._tail(x, 1)

    def isf(self, q: ArrayLike) -> Any:
        """Return the value that is exceeded with probability ``q``.

        Parameters
        ----------
        q : array_like
            The probabilities.

        Returns
        -------
        x : float | ndarray
            The critical values, with the shape of ``q``; NaN outside [0, 1].
        """
        return np.vectorize(self._critical_value, otypes=[float])(q)[()]

    def _critical_value(self, q: float) -> float:
        if not 0 < q < 1:
            return {0.0: self._support[1], 1.0: self._support[0]}.get(q, np.nan)

        def excess(x: float) -> float:
            return self.sf(x) / q - 1 if q < 0.5 else 1 - self.cdf(x) / (1 - q)

        low, high = -self._scale(), self._scale()
        while excess(high) > 0:
            low, high = high, 2 * high
        while excess(low) < 0:
            low, high = 2 * low, low
        low, high = max(low, self._support[0]), min(high, self._support[1])
        return optimize.brentq(excess, low, high, xtol=1e-300, rtol=1e-12, maxiter=500)

    def rvs(
        self, size: int | tuple[int, ...] = (), random_state: RandomState = None
    ) -> Any:
        """Draw random values.

        Parameters
        ----------
        size : int | tuple of int
            The shape of the output. The default is one number.
        random_state : None | int | numpy.random.Generator
            The seed.

        Returns
        -------
        x : float | ndarray
            The values.
        """
        shape = tuple(np.atleast_1d(size).astype(int))
        check_memory(24 * np.prod(shape, dtype=float), f"size={size}", "Draw fewer.")
        return self._draw(shape, check_random_state(random_state))[()]


def _vector(name: str, values: ArrayLike, positive: bool) -> np.ndarray:
    array = np.array(values, float, ndmin=1)
    if array.ndim > 1 or not array.size or not np.isfinite(array).all():
        raise ValueError(f"{name} must be one or more finite numbers; got {values!r}.")
    if positive and array.min() <= 0:
        raise ValueError(f"{name} must be positive; got {values!r}.")
    return array


class lambda_star(_Distribution):
    r"""The null distribution of :math:`-\log \Lambda^*`.

    :math:`\Lambda^*` is a product of independent Beta(dof / 2, 1 / 2) variables, one
    for each partial correlation (Cliff et al. 2021). Its negative logarithm is on the
    scale of Granger causality, and of twice the mutual information, so ``sf`` of the
    measure is its p-value. Tails come from numerical inversion, not from sampling.

    Parameters
    ----------
    dof : array_like, shape (n_terms,)
        The effective degrees of freedom of each term.

    Examples
    --------
    >>> from mne_lindep import stats
    >>> round(float(stats.lambda_star([301.2, 267.0]).sf(0.02)), 4)
    0.0594
    """

    def __init__(self, dof: ArrayLike):
        self.dof = _vector("dof", dof, positive=True)

    def _tails(self, x: np.ndarray) -> np.ndarray:
        return lambda_star_tails(x, np.broadcast_to(self.dof, (len(x), len(self.dof))))

    def _draw(self, shape: tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
        draws = rng.f(1, self.dof, (*shape, len(self.dof)))
        return np.log1p(draws / self.dof).sum(axis=-1)

    def _scale(self) -> float:
        return float(lambda_star_moments(self.dof[None])[0][0])


class generalized_chi2(_Distribution):
    """The distribution of a weighted sum of independent chi-squared variables.

    It is the large-sample null of single-regression Granger causality (Gutknecht &
    Barnett 2021). Tails come from numerical inversion, not from sampling.

    Parameters
    ----------
    weights : array_like, shape (n_terms,)
        The weights, of either sign.
    df : float | array_like, shape (n_terms,)
        The degrees of freedom of each variable.

    Examples
    --------
    >>> from mne_lindep import stats
    >>> round(float(stats.generalized_chi2([1.0, 1.0]).isf(0.05)), 3)
    5.991
    """

    def __init__(self, weights: ArrayLike, df: ArrayLike = 1):
        self.weights = _vector("weights", weights, positive=False)
        self.df = _vector("df", df, positive=True)
        if not self.weights.any():
            raise ValueError("weights must hold at least one number that is not 0.")
        if len(self.df) not in (1, len(self.weights)):
            raise ValueError(
                f"df must be one number, or one for each of the {len(self.weights)} "
                f"weights; got {len(self.df)}."
            )
        self._support = (
            -np.inf if self.weights.min() < 0 else 0.0,
            np.inf if self.weights.max() > 0 else 0.0,
        )

    def _tails(self, x: np.ndarray) -> np.ndarray:
        weights = np.broadcast_to(self.weights, (len(x), len(self.weights)))
        return chi2_mixture_tails(x, weights, self.df)

    def _draw(self, shape: tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
        return rng.chisquare(self.df, (*shape, len(self.weights))) @ self.weights

    def _scale(self) -> float:
        return float(np.sum(np.abs(self.weights) * self.df))
