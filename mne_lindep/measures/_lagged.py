"""Getting data ready for an autoregression: decimation, then the order."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._parallel import logger
from .._validation import check_integer, check_option
from .._warnings import OrderWarning, warn
from ..linear._graph import Graph
from ..linear._samples import Samples
from ..signals._bandwidth import decimate
from ..signals._screening import screen
from ..signals._signals import Signals
from ..var._order import (
    CRITERIA,
    SAFE_OVERFIT,
    choose_order,
    default_cap,
    overfit,
    safe_order,
)
from ._estimator import check_counts
from ._frequencies import Frequencies
from ._windows import Windows, get_windows

RULES = ("auto", *CRITERIA, "burg")
# Long recordings always gain a little from one more lag, and so mostly reach the
# default cap. Only a jump there, as a delayed link gives, is worth a warning.
_NOTABLE_GAIN = 0.005


@dataclass(frozen=True)
class Lagged:
    """Screened and decimated signals, with the orders to fit."""

    signals: Signals
    graph: Graph
    frequencies: Frequencies | None
    windows: Windows | None
    order: int
    source_order: int
    attrs: dict[str, Any]


def _warn_of_overfit(samples: Samples, order: int) -> None:
    # The index is below order / sqrt(n) but for the most extreme spectra.
    if order < SAFE_OVERFIT * np.sqrt(samples.timeline.valid.sum()):
        return
    index = overfit(samples, order)
    if len(index) == order and index[-1] > 1.25 * SAFE_OVERFIT:
        warn(
            f"Order {order} is too high for data this short and this sharply "
            "filtered: the model fits the filter's edge, and its p-values are too "
            f"small. Use order='auto', or at most {safe_order(index)}.",
            OrderWarning,
        )


def resolve_order(
    samples: Samples,
    graph: Graph,
    order: int | str,
    max_order: int | None,
    shortest: Samples | None = None,
) -> dict[str, Any]:
    """Return the attrs of an order that is given, or chosen by a rule.

    ``shortest`` is a window, if the model will be fitted to windows.
    """
    if max_order is not None:
        max_order = check_integer("max_order", max_order)
    if not isinstance(order, str):
        order = check_integer("order", order)
        _warn_of_overfit(samples, order)
        return {"order": order, "source_order": order, "order_rule": "fixed"}
    check_option("order", order, RULES, ", or an integer")
    shortest = samples if shortest is None else shortest
    check_counts(shortest, graph.largest_model, 1)
    cap = default_cap(shortest, graph.largest_model, order)
    if max_order is not None:
        n_variables = graph.largest_model + len(samples.confounds)
        cap = min(max_order, shortest.timeline.history.max())
        while cap > 1 and len(shortest.timeline.rows(cap)) < 1.5 * n_variables * (
            cap + 1
        ):
            cap -= 1
    choice = choose_order(samples, graph, order, int(cap))
    if order != "auto":
        _warn_of_overfit(samples, max(choice.order, choice.source_order))
    at_cap = bool(max(choice.order, choice.source_order) == cap)
    logger.info(
        "Order %d, chosen by %r from 1 to %d%s.",
        choice.order,
        order,
        cap,
        ": the search reached its cap" * at_cap,
    )
    if at_cap and (
        max_order is not None or (cap > 1 and choice.last_gain > _NOTABLE_GAIN)
    ):
        warn(
            f"The order search reached its cap, max_order={cap}, and longer lags may "
            "matter. Too low an order can make a one-way link look two-way. Raise "
            "max_order if the data are long enough, or decimate.",
            OrderWarning,
        )
    return {
        "order": choice.order,
        "source_order": choice.source_order,
        "order_rule": order,
        "max_order": int(cap),
        "order_at_cap": at_cap,
    }


def prepare_lagged(
    signals: Signals,
    graph: Graph,
    *,
    order: int | str | None,
    max_order: int | None,
    decim: int | str,
    source_order: int | None = None,
    one_order: bool = True,
    frequencies: Frequencies | None = None,
    window: float | None = None,
    step: float | None = None,
) -> Lagged:
    """Screen, decimate and choose the order, as all Granger measures do.

    ``order`` is None for a measure without a model. With ``one_order``, the source
    has as many lags as the other nodes.
    """
    signals, graph = screen(signals, graph, lagged=True, directed=True)
    highest = frequencies.highest if frequencies else None
    signals, factor = decimate(
        signals, decim, not isinstance(order, str | None), highest
    )
    frequencies = frequencies.decimate(factor) if frequencies else None
    windows = get_windows(signals, window, step)
    if order is None:
        return Lagged(signals, graph, frequencies, windows, 0, 0, {"decim": factor})
    shortest = windows.cut(signals.samples, 0) if windows else None
    attrs = resolve_order(signals.samples, graph, order, max_order, shortest) | {
        "decim": factor
    }
    if one_order:
        attrs["order"] = attrs["source_order"] = max(
            attrs["order"], attrs["source_order"]
        )
    attrs["source_order"] = source_order or attrs["source_order"]
    return Lagged(
        signals,
        graph,
        frequencies,
        windows,
        attrs["order"],
        attrs["source_order"],
        attrs,
    )
