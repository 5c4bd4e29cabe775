"""The chain of partial correlations behind every time-domain measure.

A log ratio of generalised variances is a sum of -log(1 - r^2) over partial
correlations (Cliff et al. 2021, Eqs. 38 and 51). Terms run over the target's channels
outermost; each conditions on the earlier variables of both the target and the source.
"""

from dataclasses import dataclass

import numpy as np
from scipy import fft

from ._bartlett import CHAIN_SHARE, MIN_LEFT, Bartlett, unshrink
from ._flat import inner, mix, triple_sums
from ._regression import Regression


@dataclass(frozen=True)
class _Stage:
    """The terms of one channel of the target.

    ``slopes`` (n_edges, n_terms) are in units of the last residual's norm.
    ``rotation`` maps the regression's basis and errors to this stage's.
    """

    slopes: np.ndarray
    rotation: np.ndarray | None

    @property
    def remaining(self) -> np.ndarray:
        """The target's sum of squares before each term, and after the last."""
        total = np.ones((len(self.slopes), self.slopes.shape[1] + 1))
        total[:, :-1] += np.cumsum(self.slopes[:, ::-1] ** 2, axis=1)[:, ::-1]
        return total

    def series(self, part: slice, basis: np.ndarray, errors: np.ndarray) -> tuple:
        """Return the features of this stage's basis and last residual."""
        if self.rotation is None:
            return basis, errors[:, :1]
        rotation, n_terms = self.rotation[part].astype(np.float32), basis.shape[1]
        series = rotation[..., :n_terms] @ basis + rotation[..., n_terms:] @ errors
        return series[:, :-1], series[:, -1:]


class Chain:
    """The terms of a batch of edges. Their arrays have shape (n_edges, n_terms)."""

    def __init__(self, regression: Regression):
        self._regression = regression
        slopes, noise = regression.slopes, regression.noise
        n_edges, width, n_terms = slopes.shape
        self._stages = [_Stage(slopes[:, 0] / noise[:, 0, :1], None)]
        for g in range(1, width):
            target = np.concatenate([slopes, noise], axis=2)
            source = np.tile(np.eye(n_terms, n_terms + width), (n_edges, 1, 1))
            ordered = np.concatenate(
                [target[:, :g], source, target[:, g, None]], axis=1
            )
            q, r = np.linalg.qr(ordered.mT)
            self._stages.append(_Stage(r[:, g:-1, -1] / r[:, -1:, -1], q.mT[:, g:]))

        remaining = [stage.remaining for stage in self._stages]
        pairs = list(zip(self._stages, remaining, strict=True))
        self.correlations = np.hstack([s.slopes / np.sqrt(t[:, :-1]) for s, t in pairs])
        self.terms = np.hstack([np.log1p(s.slopes**2 / t[:, 1:]) for s, t in pairs])
        earlier = np.add.outer(np.arange(width), np.arange(n_terms)).ravel()
        self.n_conditionals = regression.n_given + earlier

    def sample_sizes(
        self, symmetric: bool, corrected: bool
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return each term's effective sample size, and its burst factor.

        The burst factor is mean(a^2 b^2) for the standardised residuals b of the
        source and a of the target after b. With ``symmetric`` it is averaged over
        both roles, so that an undirected edge does not depend on its direction.
        With ``corrected``, both allow for the leverage of lagged regressors.
        """
        regression, bartlett = self._regression, self._regression.bartlett
        assert bartlett is not None
        if regression.plain is not None:
            variance, bursts = _plain_moments(
                bartlett, self.correlations, *regression.plain
            )
        else:
            variance, bursts = self._stage_moments(bartlett, symmetric, corrected)
        return effective_size(variance), bursts * regression.n_rows

    def _stage_moments(
        self, bartlett: Bartlett, symmetric: bool, corrected: bool
    ) -> np.ndarray:
        """Return `_moments` of all stages, shape (2, n_edges, n_terms)."""
        regression = self._regression
        out = np.empty(
            (2, len(self.terms), len(self._stages), regression.slopes.shape[2])
        )
        remaining = [stage.remaining for stage in self._stages]
        previous = None
        for part, basis, errors in regression.chunks():
            for g, stage in enumerate(self._stages):
                source, last = stage.series(part, basis, errors)
                if source is not previous:  # targets may share it
                    previous, weights = source, bartlett.weights(bartlett.power(source))
                    squares = np.square(source[..., : bartlett.n_rows])
                    if corrected and regression.leverage is not None:
                        leverage = regression.leverage(part, basis)
                        _undo_shrinkage(squares, leverage)
                        left = 1 - leverage[:, None, bartlett.n_rows :]
                        weights *= unshrink(left, CHAIN_SHARE)
                target = (last, stage.slopes[part], remaining[g][part])
                out[:, part, g] = _moments(
                    bartlett, source, weights, squares, *target, symmetric
                )
        return out.reshape(2, *self.terms.shape)

    def standard_error(self) -> np.ndarray:
        """Return the standard error of the sum, on the scale of Fisher's z.

        A stage's log variance ratio varies as 2 sin(angle) sum(u v), where u and v are
        the unit difference and sum of the target's residuals before and after it.
        Roy's formula (Cliff et al., Eq. D3) gives the variance of that sum, as
        Bartlett's plus a term for the cross-correlations of u and v. Stages count as
        independent, as they do in the test.
        """
        regression = self._regression
        n_rows = regression.n_rows
        norms = [np.linalg.norm(s.slopes, axis=1) + 1e-100 for s in self._stages]
        angles = np.arctan(norms)
        shares = np.sin(angles) / np.linalg.norm(np.sin(angles), axis=0)
        variance = np.empty(len(self.terms))
        for part, basis, errors in regression.chunks():
            plain = product = np.zeros(1)
            for g, stage in enumerate(self._stages):
                source, last = stage.series(
                    part, basis[..., :n_rows], errors[..., :n_rows]
                )
                signal = (stage.slopes[part] / norms[g][part, None])[:, None] @ source
                half = angles[g, part, None, None] / 2
                u = (np.cos(half) * signal - np.sin(half) * last)[:, 0]
                v = (np.sin(half) * signal + np.cos(half) * last)[:, 0]
                plain = plain + shares[g, part] ** 2 * _product_variance(u, v)
                product = product + shares[g, part, None] * u * v
            variance[part] = plain * np.maximum(n_rows * np.vecdot(product, product), 1)
        # As Fisher's 1 / (n - 3) does, allow for the samples that the fit has spent.
        left = 1 - (self.n_conditionals[-1] + 3) * variance
        variance /= np.maximum(left, MIN_LEFT)
        total = np.sqrt(-np.expm1(-self.terms.sum(axis=1))) + 1e-100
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
    # Real cross-correlations tie the errors at all the long lags together, which adds
    # a third of the sum of (uv + vu)^2. The short lags estimate that, beyond chance.
    reach = int(np.sqrt(n) / 2)
    squares = np.square(uv + vu)[..., 1 : reach + 1].sum(axis=-1)
    excess = 2 * (squares - 2 * reach * total) / (3 * n)
    return total - np.clip(excess, 0, total / 2)


def effective_size(variance: np.ndarray) -> np.ndarray:
    """Return the effective sample size (Eq. 9), or NaN for a variance of 0 or less."""
    return 1 + 1 / np.where(variance > 0, variance, np.nan)


def canonical_correlations(regression: Regression) -> np.ndarray:
    """Return the canonical correlations, largest first, shape (n_edges, n_pairs)."""
    ratios = np.linalg.svdvals(np.linalg.solve(regression.noise, regression.slopes))
    return ratios / np.hypot(1, ratios)


def _undo_shrinkage(squares: np.ndarray, leverage: np.ndarray) -> None:
    """Weight the squares of a source's basis up where fitting shrinks the residual.

    A spike enters the regressors at every lag, and is fitted almost alone each time.
    That hides just the samples where both signals are loud.
    """
    n_terms, n_rows = squares.shape[1:]
    left = np.ones_like(squares[:, 0]) - leverage[:, :n_rows]
    level = (
        left.mean(axis=-1)[:, None]
        - np.arange(1, n_terms + 1, dtype=np.float32) / n_rows
    )
    for j in range(n_terms):
        left -= squares[:, j]
        squares[:, j] /= np.maximum(left, MIN_LEFT)
    squares *= level[..., None]


def _shared_sums(
    basis: np.ndarray,
    weights: np.ndarray,
    last: np.ndarray,
    slopes: np.ndarray,
    skip: int,
) -> np.ndarray:
    """Return the sum of weights[j] (last + slopes[j + skip:] @ basis[j + skip:])^2.

    Expanding the square gives matrix products that serve all targets of one source.
    """
    tails = np.triu(np.ones((len(basis),) * 2), skip) * slopes[:, None]
    mixed, own = np.split(triple_sums([last, basis], weights, basis), [len(last)])
    tails_own = np.einsum("tjl,ljk->tjk", tails, own)
    return inner(np.square(last), weights) + np.vecdot(tails, 2 * mixed + tails_own)


def _moments(
    bartlett: Bartlett,
    source: np.ndarray,
    weights: np.ndarray,
    squares: np.ndarray,
    last: np.ndarray,
    slopes: np.ndarray,
    remaining: np.ndarray,
    symmetric: bool,
) -> tuple[np.ndarray, np.ndarray]:
    """Return Bartlett's variance and sum(a^2 b^2) for the terms of one stage."""
    n_terms = slopes.shape[1]
    if len(source) == 1 < len(slopes) and not symmetric:
        times, *spectra = zip(
            bartlett.split(source[0]), bartlett.split(last[:, 0]), strict=True
        )
        variance = sum(_shared_sums(b, weights[0], e, slopes, 0) for b, e in spectra)
        bursts = _shared_sums(times[0], squares[0], times[1], slopes, 1)
        return variance / remaining[:, :-1], bursts / remaining[:, 1:]
    # The target's residual before each term, and after the last.
    mixing = (np.triu(np.ones((n_terms + 1, n_terms))) * slopes[:, None]).astype(
        np.float32
    )
    target = mix(mixing, source) if n_terms > 1 else mixing * source
    target += last
    if symmetric:
        before = target[:, :-1, : bartlett.n_rows]
        pull = (slopes / remaining[:, :-1]).astype(np.float32)[..., None]
        mirrored = (source[..., : bartlett.n_rows] - pull * before) * before
    samples, cosines, sines = bartlett.split(np.square(target, out=target))
    variance = np.vecdot(cosines[:, :-1], weights) + np.vecdot(sines[:, :-1], weights)
    bursts = np.vecdot(samples[:, 1:], squares)
    if symmetric:
        bursts = (bursts + np.vecdot(mirrored, mirrored)) / 2
    return variance / remaining[:, :-1], bursts / remaining[:, 1:]


def _plain_moments(
    bartlett: Bartlett,
    r: np.ndarray,
    features: np.ndarray,
    source: np.ndarray,
    target: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Do as `_moments` does for all pairs of single series, by matrix products."""
    variance = bartlett.all_variances(features)[source, target].astype(float)
    # The expansion of (x - r y)^2 y^2 cancels as r nears 1, so it needs float64.
    series = features[:, : bartlett.n_rows].astype(float)
    squares = series * series
    even, odd = squares @ squares.T, (squares * series) @ series.T
    fourth, r = np.diagonal(even), r[:, 0]
    bursts = even[source, target] - r * (odd + odd.T)[source, target]
    bursts += r * r * (fourth[source] + fourth[target]) / 2
    return variance[:, None], (bursts / (1 - r * r))[:, None]
