"""The test that a source drives a target in this band, whatever it does in others."""

from functools import partial
from itertools import groupby

import numpy as np

from ..linear._edges import map_edges
from ..linear._graph import Graph
from ..linear._lag_window import LagWindow
from ..linear._regression import Columns, Focus, Layout, Regression
from ..linear._samples import Samples
from ..var._nulls import corrected_nulls
from ._base import Lags


def _kernel(window: LagWindow, omega: np.ndarray, regression: Regression) -> Columns:
    assert regression.whiten is not None
    nulls, found, done = corrected_nulls(regression, len(omega)), [], 0
    width = regression.slopes.shape[2] // window.memory
    every = window.roots(regression.whiten, width, omega)
    for _, alike in groupby(every, key=np.shape):
        roots = np.stack(list(alike), axis=1)
        part, done = slice(done, done + roots.shape[1]), done + roots.shape[1]
        found.append(nulls.of_roots(roots, part))
    statistic = np.hstack([null.statistic for null in found])
    return {
        "pvalue": np.hstack([null.pvalue() for null in found]),
        "dof": np.hstack([null.dof for null in found]),
        "tested_value": np.log1p(np.square(window.weights).sum() * statistic),
    }


def band_test(
    samples: Samples, graph: Graph, lags: Lags, omega: np.ndarray, n_jobs: int | None
) -> Columns:
    """Regress on a long memory, and test the windowed filter of the source."""
    window = LagWindow(lags.memory, lags.n_early)
    focus = Focus(lags.memory, omega, window=window)
    layout = Layout(lags.memory, lags.memory, series=True, focus=focus)
    return map_edges(partial(_kernel, window, omega), samples, graph, layout, n_jobs)
