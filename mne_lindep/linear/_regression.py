"""What the regression of a target on a source leaves for the measures."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from ._bartlett import Bartlett, Taper
from ._graph import batches
from ._lag_window import LagWindow

# Features are processed in pieces that stay in the processor's cache.
_CHUNK_BYTES = 2e6


@dataclass(frozen=True)
class Focus:
    """Which combinations of a source's lags a test looks at.

    They are its first ``n_tested`` lags, and then all, at each of ``omega`` (bands or a
    grid) or overall. With ``by_term``, each lag has a spectral factor of its own.
    With a ``window``, they are its roots alone.
    """

    n_tested: int
    omega: np.ndarray | None = None
    by_term: bool = False
    window: LagWindow | None = None


@dataclass(frozen=True)
class Inflation:
    """By how much the scores of some edges vary more than for white, steady noise.

    ``spectral`` allows for the autocorrelation of the target's errors, and ``bursts``
    for their being loud when the source is. Their shape is (n_edges, target_width,
    source_width, n), for the n outputs or terms of a `Focus`. With ``own_errors``, the
    errors are those before the source enters the model.
    """

    spectral: np.ndarray
    bursts: np.ndarray
    own_errors: bool

    def burst_factor(self, outputs: slice, explained: np.ndarray) -> np.ndarray:
        """Return shape (n_edges, width, n), given the share that each term explains."""
        # The link itself makes errors loud with the source, as any correlation would.
        bursts = (
            self.bursts[..., outputs].mean(axis=2) - 2 * explained * self.own_errors
        )
        return np.maximum(bursts, 1)


@dataclass(frozen=True)
class Layout:
    """Which regression to run for every edge.

    Attributes
    ----------
    order, source_order : int
        The lags of the target and of the conditioning nodes, and those of the
        source. With 0, the present of each is used.
    series : bool
        Whether the residual series are needed, as they are for Bartlett's formula.
    taper : tuple | None
        The lag window for that formula.
    focus : Focus | None
        If given, long recordings may do without the series: the test takes the
        `Inflation` of these combinations of the source's lags instead.
    radius_of : callable | None
        Maps flat coefficients to a spectral radius. It is given where the whole vector
        autoregression is needed.
    """

    order: int = 0
    source_order: int = 0
    series: bool = False
    taper: Taper = None
    focus: Focus | None = None
    radius_of: Callable[[np.ndarray], np.ndarray] | None = None

    @property
    def system(self) -> bool:
        """Whether the whole vector autoregression is needed."""
        return self.radius_of is not None

    @property
    def tests_bands(self) -> bool:
        """Whether it serves the test of bands, which needs few digits."""
        return self.focus is not None and self.focus.window is not None

    @property
    def ridge(self) -> float:
        """What a test of bands adds to the squares of orthonormal lags.

        A long memory isolates a line that channels share, such as the ringing of FFT
        resampling, so well that their lags are collinear. The size is tuned: it must
        exceed the rounding errors of a large joint model.
        """
        return 1e-4 * self.tests_bands

    @property
    def n_lags(self) -> int:
        """The longest lag."""
        return max(self.order, self.source_order)


@dataclass(frozen=True)
class System:
    """Fitted vector autoregressions, each seen from one source.

    The edges are every model with every set of targets.

    Attributes
    ----------
    coefs : ndarray, shape (n_models, n_variables, n_variables * order)
        The coefficients, channel by channel and lag 1 first.
    noise_cov : ndarray, shape (n_models, n_variables, n_variables)
        The residuals' sums of products.
    lag_factor : ndarray, shape (n_models, n_terms, n_terms)
        The source's lags, less all other regressors, in the source's basis.
    slopes : ndarray, shape (n_models, n_variables, n_terms)
        Every variable's coordinates in that basis.
    source : ndarray of int, shape (source_width,)
        The source's variables.
    targets : ndarray of int, shape (n_targets, target_width)
        The targets' variables.
    radius : ndarray, shape (n_models,) | None
        The spectral radius, where it is known already.
    """

    coefs: np.ndarray
    noise_cov: np.ndarray
    lag_factor: np.ndarray
    slopes: np.ndarray
    source: np.ndarray
    targets: np.ndarray
    radius: np.ndarray | None = None


@dataclass(frozen=True)
class Regression:
    """A batch of edges, with everything that they condition on regressed out.

    What is left of the target is ``slopes @ basis + noise @ errors``. Here ``basis``
    is the source's variables, orthonormalised in turn, and ``errors`` is orthonormal
    too.

    Attributes
    ----------
    slopes : ndarray, shape (n_edges, target_width, n_terms)
        The target's coordinates in the source's basis.
    noise : ndarray, shape (n_edges, target_width, target_width)
        The lower triangular factor of the residuals.
    defined : ndarray of bool, shape (n_edges,)
        False where the variables are collinear. The numbers there mean nothing.
    n_rows, n_given : int
        The samples, and the regressors besides the source and the intercept.
    bartlett : Bartlett | None
        The axis of the series.
    features : callable
        Maps a slice of edges to the features of ``basis`` and ``errors``. The first
        has a leading axis of 1 if the edges share it.
    system : System | None
        The vector autoregressions.
    leverage : callable | None
        With lags and series: maps a slice of edges and their basis to the leverage of
        the regressors besides the source, shape (n_edges or 1, n_rows + n_bins).
    own_past : bool
        Whether the source is the target's own past.
    shared : bool
        Whether all edges have the same source and basis.
    plain : tuple | None
        Where edges join single series as they are: the features of those, and the
        source and the target of each edge. Matrix products then serve all pairs.
    inflation : Inflation | None
        What stands in for the series, where the edges come from products.
    whiten : callable | None
        Multiplies shape (n_terms, k) by the matrices that make ``basis`` from the
        source's lags; (n_edges or 1, n_terms, k). Solving with their inverses instead
        would lose all digits on very smooth signals.
    """

    slopes: np.ndarray
    noise: np.ndarray
    defined: np.ndarray
    n_rows: int
    n_given: int
    bartlett: Bartlett | None = None
    features: Callable[[slice], tuple[np.ndarray, np.ndarray]] | None = None
    system: System | None = None
    leverage: Callable[[slice, np.ndarray], np.ndarray] | None = None
    own_past: bool = False
    shared: bool = False
    plain: tuple[np.ndarray, np.ndarray, np.ndarray] | None = None
    inflation: Inflation | None = None
    whiten: Callable[[np.ndarray], np.ndarray] | None = None

    def chunks(self) -> Iterator[tuple[slice, np.ndarray, np.ndarray]]:
        """Yield slices of edges with the features of their basis and errors."""
        assert self.bartlett is not None and self.features is not None
        n_edges, width, n_terms = self.slopes.shape
        edge_bytes = 4 * (width + n_terms) * self.bartlett.n_features
        size = _CHUNK_BYTES / edge_bytes
        if self.shared and width == 1:  # this pays off in bulk
            size = 16 * _CHUNK_BYTES / (4 * self.bartlett.n_features)
        for part in batches(n_edges, size):
            yield part, *self.features(part)


Columns = dict[str, np.ndarray]
Kernel = Callable[[Regression], Columns]
