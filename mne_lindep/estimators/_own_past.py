"""What a signal's own past says of its present."""

from collections.abc import Iterator

import numpy as np

from ..linear._bartlett import Bartlett
from ..linear._chain import Chain
from ..linear._lags import nuisance_basis
from ..linear._pairwise import regress_on_own_past
from ..linear._regression import Regression
from ..linear._samples import Samples
from ..stats._nulls import lambda_star_sf
from ._chain import chain_test, effective_dof

TESTS = ("corrected", "lambda", "f")


def own_regressions(samples: Samples, order: int) -> Iterator[Regression]:
    """Yield each channel's regression on its own lags."""
    rows = samples.timeline.rows(order)
    nuisance = nuisance_basis(samples, rows, order)
    bartlett = Bartlett(samples.timeline, rows)
    for series in samples.data:
        yield regress_on_own_past(series, order, rows, nuisance, bartlett)


def partial_autocorrelations(regression: Regression, test: str) -> np.ndarray:
    """Return the value, the p-value and the dof of each lag, shape (3, order)."""
    chain = Chain(regression)
    dof = effective_dof(regression, chain, test, symmetric=False)[0][0]
    pvalues = lambda_star_sf(chain.terms[0], dof[:, None])
    return np.array([chain.correlations[0], pvalues, dof])


def storage(regression: Regression, test: str) -> np.ndarray:
    """Return the same for the information in all lags, shape (3,)."""
    chain = Chain(regression)
    tested = chain_test(regression, chain, test, symmetric=False)
    return np.array([chain.terms.sum() / 2, tested["pvalue"][0], tested["dof"][0]])
