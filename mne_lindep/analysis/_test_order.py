"""Giving the test of causality enough further lags to keep a one-way link one-way.

Where signals have no finite order, the last lags of any model make a link seem to run
backwards too; see `regression/_early_lags.py`. If those lags are to be tested, the test
gets a longer model of its own, in which they are the early ones. The value keeps the
order that was asked for.
"""

from dataclasses import replace

import numpy as np

from .._warnings import Doubt, OrderWarning
from ..core import _constants as constants
from ..core._graph import Graph
from ..core._lags import without_confounds
from ..core._samples import Samples
from ..regression._burg import OwnPast
from ..regression._early_lags import is_filtered, is_truncated
from ..regression._order_search import safe_order
from ._model_order import Order
from ._options import Modelling

TOO_FEW_LAGS = Doubt(
    "The signals are filtered or have a long memory, and are too short for the further "
    "lags that would keep a one-way link one-way.",
    "Use longer or unfiltered data.",
    OrderWarning,
)


def _affordable(shortest: Samples, graph: Graph, order: int, wanted: int) -> int:
    """Return as many of the wanted lags as the samples support."""
    lags = np.arange(order, wanted + 1)
    n_rows = shortest.timeline.count_rows(lags)
    n_regressors = (graph.largest_model + len(shortest.confounds)) * lags
    fits = (
        (n_rows >= constants.TEST_ROWS_PER_REGRESSOR * n_regressors)
        & (n_rows >= constants.TEST_KEEPS * n_rows[0])
        & (n_regressors <= constants.MOST_JOINT_REGRESSORS)
    )
    return int(lags[fits].max(initial=order))


def decide_test_order(
    order: Order, samples: Samples, shortest: Samples, graph: Graph, options: Modelling
) -> Order:
    """Add the lags of the test's own model, if it needs one."""
    lags = order.lags
    is_default = order.rule == "auto" and not (options.max_order or options.test_order)
    if (
        lags.n_tested is None
        or lags.band_order
        or (is_default and not order.may_reverse)
    ):
        return order
    tested, fitted = lags.n_tested, lags.order
    if options.test_order and fitted >= 2 * tested:
        return order
    longest = max(2 * tested, tested + constants.LONG_MEMORY, fitted)
    some = without_confounds(samples.with_data(samples.data[samples.probe()]))
    reach = min(longest, some.data.shape[1] + constants.LONG_MEMORY)
    past = OwnPast(some, reach + constants.LAGS_AHEAD, options.n_jobs)
    filtered = is_filtered(past, fitted)
    if not (filtered or is_truncated(past, fitted)):
        return order
    # A link's delay may lie beyond a low order, so a filter needs more than twice that.
    wanted = longest if filtered else max(2 * tested, fitted)
    n_lags = max(safe_order(past, _affordable(shortest, graph, fitted, wanted)), fitted)
    is_enough = n_lags - tested >= max(
        constants.FEWEST_SPARE_LAGS, constants.SPARE_LAG_SHARE * tested
    )
    return replace(
        order,
        lags=replace(lags, test_fit=n_lags if n_lags > fitted else 0),
        may_reverse=filtered and not is_enough,
    )
