"""The units' influence on any measure, by computing it again without each."""

import numpy as np

from ..core import _constants as constants
from ..core._graph import Columns, Graph
from ..core._side import Side
from ..estimators._base import Estimator
from ..stats._nulls import mean_of_present
from ._resampling import values_of_subsets


def jackknife(
    estimator: Estimator, side: Side, graph: Graph, n_jobs: int | None
) -> Columns:
    """Do as `Estimator.influence` does, and add the jackknife's own ``refit_bias``."""
    samples = side.weighted
    columns = estimator.estimate(samples, graph, estimator.null_test, n_jobs)
    # A continuous recording is cut between its units, so that each can be left out.
    is_start = (np.diff(side.unit, prepend=-1) != 0) | (samples.timeline.position == 0)
    starts = np.flatnonzero(is_start)
    if len(starts) > len(samples.timeline.lengths):
        index = np.arange(len(is_start))
        samples = samples.take(index, np.diff(starts, append=len(index)))
    shares = side.totals(side.weights)
    units = np.flatnonzero(shares)
    if len(units) < constants.FEWEST_UNITS:
        raise ValueError(
            f"One side of the contrast has {len(units)} trials or stretches of data, "
            "which is too short for a test. Add data, or lower the order."
        )
    kept = side.unit[starts] != np.r_[-1, units][:, None]
    estimator.check(
        samples.blocks(np.flatnonzero(kept[1 + shares[units].argmax()])), graph
    )
    found = values_of_subsets(estimator, samples, graph, kept, n_jobs)
    whole, without = found[0], np.moveaxis(found[1:], 0, -1)
    rest = 1 - shares[units] / shares.sum()
    # The fit can fail when some unit is left out. The other units are then given more
    # weight.
    known = np.mean(~np.isnan(without), axis=-1, keepdims=True)
    errors = rest * (mean_of_present(found[1:])[..., None] - without)
    influence = np.zeros((*whole.shape, side.n_units))
    influence[..., units] = np.nan_to_num(errors) / np.sqrt(
        np.where(known >= 0.5, known, np.nan)
    )
    bias = np.nan_to_num(without - whole[..., None]) @ rest
    return columns | {"influence": influence, "refit_bias": bias}
