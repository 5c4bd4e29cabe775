"""Choosing between the two engines, and cutting a graph's edges into tasks.

Both give the same values. The product engine is far quicker on long data, and its
corrected test approximates that of the residual engine.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..core import _constants as constants
from ..core._graph import Graph
from ..core._samples import Samples
from ._own_sets import own_set_stages
from ._product_engine import product_stages
from ._regression import PRODUCTS, RESIDUALS, ModelSpec, Stage
from ._residual_engine import residual_stages


@dataclass(frozen=True)
class Engines:
    """The engines of untested values, of their corrected test, and of the band test."""

    values: str = RESIDUALS
    corrected: str = RESIDUALS
    band_test: str = RESIDUALS


def choose_engine(samples: Samples, n_lags: int, n_variables: int) -> str:
    """Return the engine for a test of so many channels; 0 of them for no test.

    With few samples the fit itself shapes the residuals, so each edge needs its own.
    """
    n_rows = samples.timeline.count_rows(np.array([n_lags]))[0]
    needed = constants.PRODUCT_ROWS_PER_REGRESSOR * n_variables * n_lags
    enough = n_lags and n_rows >= max(constants.PRODUCT_ROWS, needed)
    return PRODUCTS if enough else RESIDUALS


def schedule(
    samples: Samples, graph: Graph, spec: ModelSpec, n_jobs: int | None
) -> Iterator[Stage]:
    """Do the work that edges share, and yield the tasks that remain."""
    stages = product_stages if spec.engine == PRODUCTS else residual_stages
    stages = stages if graph.sets is None else own_set_stages
    return stages(samples, graph, spec, n_jobs)
