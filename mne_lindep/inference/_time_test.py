"""The test of correlation, information and causality in time.

Their statistic is a sum of -log(1 - r^2) over sequential partial correlations. Each
term gets the degrees of freedom that autocorrelation, shared bursts and the regressors
before it leave, and is then minus the logarithm of a Beta(dof / 2, 1 / 2) variable.
"""

import numpy as np
from scipy import special

from ..core import _constants as constants
from ..core._blocked import mix
from ..core._fourier import FourierAxis
from ..core._graph import Columns
from ..regression._chain import PartialCorrelations
from ..regression._regression import PairSeries
from ..stats._nulls import lambda_star_moments, lambda_star_sf
from ..stats._saddlepoint import saddlepoint_sf
from ._bartlett import Bartlett, effective_size
from ._bursts import degrees_of_freedom, leverage_gain, pool_bursts, share_left
from ._inflation import VarianceInflation


def time_test(
    chain: PartialCorrelations,
    covariance: Bartlett | VarianceInflation | None,
    test: str,
    symmetric: bool,
    tested: np.ndarray | slice = slice(None),
) -> Columns:
    """Test the sum of the ``tested`` terms. The null's moments are those of all."""
    terms, n_rows = chain.terms[:, tested], chain.regression.n_rows
    total, n_terms, n_all = terms.sum(axis=1), terms.shape[1], chain.terms.shape[1]
    if test == "chi2":
        columns = {"pvalue": special.chdtrc(n_terms, n_rows * total)}
        moments = (n_all / n_rows, np.sqrt(2 * n_all) / n_rows)
    else:
        all_dof, dof = effective_dof(chain, covariance, test, symmetric, tested)
        if test == "f" and len(chain.stages) == 1:
            f = np.expm1(total) * dof.min() / n_terms
            pvalue = special.fdtrc(n_terms, dof.min(), f)
        elif isinstance(covariance, VarianceInflation) and n_terms > 1:
            pvalue = saddlepoint_sf(total, _chi2_weights(dof))
        else:
            pvalue = lambda_star_sf(total, np.broadcast_to(dof, terms.shape))
        columns = {"pvalue": pvalue, "dof": dof.min(axis=1) + np.zeros_like(total)}
        if isinstance(covariance, VarianceInflation):
            weights = _chi2_weights(all_dof)
            moments = weights.sum(axis=1), np.sqrt(2 * np.vecdot(weights, weights))
        else:
            moments = lambda_star_moments(all_dof)
    for name, moment in zip(("bias", "null_std"), moments, strict=True):
        columns[name] = moment + np.zeros_like(total)
    return columns


def _chi2_weights(dof: np.ndarray) -> np.ndarray:
    """Return w: with many degrees of freedom, a term is very nearly w chi2(1)."""
    return 1 / np.where(dof > 1, dof - 0.5, np.nan)


def effective_dof(
    chain: PartialCorrelations,
    covariance: Bartlett | VarianceInflation | None,
    test: str,
    symmetric: bool,
    tested: np.ndarray | slice = slice(None),
) -> tuple[np.ndarray, np.ndarray]:
    """Return the degrees of freedom of all terms, and of the tested ones alone.

    They have shape (n_edges or 1, n_terms). ``test="bursts"`` is the corrected test of
    a series against its own past. Its null says that the residuals are white, and
    Bartlett's formula would multiply their chance autocorrelations by themselves.
    """
    counts, n_rows = chain.n_conditionals, chain.regression.n_rows
    if isinstance(covariance, VarianceInflation):
        return _product_dof(chain, covariance)
    sizes = np.full((1, len(counts)), float(n_rows))
    if test != "f":
        assert covariance is not None
        variance, bursts = _term_moments(chain, covariance, symmetric, test != "lambda")
        variance = variance * covariance.lost
        sizes = sizes if test == "bursts" else effective_size(variance)
    if test in ("f", "lambda"):
        dof = sizes - counts - 2
        return dof, dof[:, tested]
    all_dof, dof = (
        degrees_of_freedom(sizes[:, i], pool_bursts(n_rows * bursts[:, i]), counts[i])
        for i in (slice(None), tested)
    )
    return all_dof, dof


def _product_dof(
    chain: PartialCorrelations, inflation: VarianceInflation
) -> tuple[np.ndarray, np.ndarray]:
    """Do as `effective_dof` does, with the factors that the product engine gives."""
    spectral, bursts = inflation.of(chain.regression)
    terms = chain.terms.reshape(*spectral.shape[:3], -1)
    counts, found = chain.n_conditionals.reshape(terms.shape[1:]), []
    sizes = chain.regression.n_rows / spectral.astype(float)
    for output, q in enumerate(dict.fromkeys([inflation.n_tested, terms.shape[-1]])):
        explained = -np.expm1(-terms[..., :q].sum(axis=(2, 3))) / (q * terms.shape[2])
        factor = inflation.burst_factor(bursts[..., output], explained)[..., None, None]
        dof = degrees_of_freedom(sizes[..., :q], factor, counts[..., :q])
        found.append(dof.reshape(len(terms), -1))
    return found[-1], found[0]


def _term_moments(
    chain: PartialCorrelations, bartlett: Bartlett, symmetric: bool, corrected: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Return each term's Bartlett variance, and sum(a^2 b^2); (n_edges, n_terms).

    Here b is the source's unit residual, and a the target's after b. With ``symmetric``
    the sum is averaged over both roles, so that an undirected edge does not depend on
    its direction. With ``corrected``, both allow for the leverage of lagged regressors.
    """
    regression, axis = chain.regression, bartlett.axis
    if regression.is_plain:
        return _plain_moments(chain, bartlett)
    n_edges, width, n_terms = regression.slopes.shape
    out, previous = np.empty((2, n_edges, width, n_terms)), None
    remaining = [stage.remaining for stage in chain.stages]
    for part, basis, errors, leverage in regression.chunks(axis.n_features):
        for g, stage in enumerate(chain.stages):
            source, last = stage.series(part, basis, errors)
            if source is not previous:  # targets may share it
                previous, weights = source, bartlett.weights(axis.power(source))
                squares = np.square(source[..., : axis.n_rows])
                if corrected and leverage is not None:
                    by_sample, by_bin = np.split(leverage, [axis.n_rows], axis=-1)
                    _undo_shrinkage(squares, by_sample)
                    exponent = constants.TIME_LEVERAGE_EXPONENT
                    weights *= leverage_gain(by_bin[:, None], exponent)
            slopes, left = stage.slopes[part], remaining[g][part]
            sums = _sums(axis, source, weights, squares, last, slopes, left, symmetric)
            out[:, part, g] = sums[0] / left[:, :-1], sums[1] / left[:, 1:]
    return out[0].reshape(n_edges, -1), out[1].reshape(n_edges, -1)


def _undo_shrinkage(squares: np.ndarray, leverage: np.ndarray) -> None:
    """Weight the squares of a source's basis up where fitting shrinks the residual."""
    leverage = leverage + np.zeros_like(squares[:, 0])
    for j in range(squares.shape[1]):
        leverage += squares[:, j]
        squares[:, j] *= (1 - leverage.mean(axis=-1, keepdims=True)) / share_left(
            leverage
        )


def _sums(
    axis: FourierAxis,
    source: np.ndarray,
    weights: np.ndarray,
    squares: np.ndarray,
    last: np.ndarray,
    slopes: np.ndarray,
    remaining: np.ndarray,
    symmetric: bool,
) -> tuple[np.ndarray, np.ndarray]:
    """Return both moments for one channel of the target, before its normalisation."""
    n_terms = slopes.shape[1]
    # The target's residual before each term, and after the last.
    mixing = np.triu(np.ones((n_terms + 1, n_terms), "f")) * slopes[:, None].astype("f")
    target = mix(mixing, source) if n_terms > 1 else mixing * source
    target += last
    if symmetric:
        before = target[:, :-1, : axis.n_rows]
        pull = (slopes / remaining[:, :-1]).astype(np.float32)[..., None]
        mirrored = (source[..., : axis.n_rows] - pull * before) * before
    samples, cosines, sines = axis.split(np.square(target, out=target))
    variance = np.vecdot(cosines[:, :-1], weights) + np.vecdot(sines[:, :-1], weights)
    bursts = np.vecdot(samples[:, 1:], squares)
    if symmetric:
        bursts = (bursts + np.vecdot(mirrored, mirrored)) / 2
    return variance, bursts


def _plain_moments(
    chain: PartialCorrelations, bartlett: Bartlett
) -> tuple[np.ndarray, np.ndarray]:
    """Do as `_term_moments` does for all pairs of single series, by matrix products."""
    series, r = chain.regression.series, chain.correlations[:, 0]
    assert isinstance(series, PairSeries)
    i, j, features = series.source, series.target, (series.sources, series.targets)
    variance = bartlett.between(*(one[:, 0] for one in features))[i, j].astype(float)
    # The expansion of (x - r y)^2 y^2 cancels as r nears 1, so it needs float64.
    x, y = (one[:, 0, : bartlett.axis.n_rows].astype(float) for one in features)
    xx, yy = x * x, y * y
    odd = (xx * x) @ y.T
    odd = odd + (odd.T if series.sources is series.targets else x @ (yy * y).T)
    fourth = np.vecdot(xx, xx)[i] + np.vecdot(yy, yy)[j]
    bursts = (xx @ yy.T)[i, j] - r * odd[i, j] + r * r * fourth / 2
    return variance[:, None], (bursts / (1 - r * r))[:, None]
