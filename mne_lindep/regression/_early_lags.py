"""Keeping some of a model's lags out of its test, where no order is high enough.

A filtered signal has an endless autoregression. If x drives y, the oldest lags of y
then tell of values of x from before the model's last lag, and so help to predict x:
the link seems to run backwards too. The early lags of y only tell of values that the
model has already. A test of the first half of the lags is therefore free of this
leak, as long as the link's response is shorter than the second half.
"""

import numpy as np

from ..core import _constants as constants
from ._burg import OwnPast
from ._order_search import Choice, safe_order


def is_truncated(past: OwnPast, order: int) -> bool:
    """Tell whether the channels' own autoregressions go on beyond an order.

    A low-pass gives large partial autocorrelations there. A high-pass gives tiny
    ones, but all of one sign.
    """
    timeline = past.timeline
    last = min(order + constants.LAGS_AHEAD, timeline.longest_order(0.25))
    if last <= order:
        return False
    counts = timeline.count_rows(np.arange(order + 1, last + 1))
    reflections = past.of_probe(last)
    scores = reflections[:, order:] * np.sqrt(counts)
    largest = max(-scores.mean(), (np.square(scores).mean() - 1) / np.sqrt(2))
    return bool(largest * np.sqrt(scores.size) > constants.TRUNCATION_SCORE)


def is_filtered(past: OwnPast, order: int) -> bool:
    """Tell an endless autoregression from one that is merely longer than the order."""
    return is_truncated(past, max(order, constants.LONG_MEMORY))


def split_fitted_and_tested_lags(
    past: OwnPast, choice: Choice, most: int, n_variables: int, n_rows: int
) -> tuple[int, int]:
    """Return the order to fit, at most ``most``, and the number of lags to test."""
    order = choice.order
    needed = min(order, max(choice.delay + 1, 2))
    roomy = n_rows // (constants.DOUBLING_ROWS_PER_REGRESSOR * n_variables)
    wanted = min(max(min(2 * order, choice.cap), 2 * needed), most, roomy)
    if wanted > order:
        order = max(order, safe_order(past, wanted))
    return order, max(min(choice.order, -(-order // 2)), needed)
