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
from ..signals._transients import censor_transients
from ..var._guard import guard
from ..var._order import (
    CRITERIA,
    SAFE_OVERFIT,
    choose_order,
    default_cap,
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
    test_order: int | None
    attrs: dict[str, Any]


def _warn_of_overfit(samples: Samples, order: int) -> None:
    # The index is below order / sqrt(n) but for the most extreme spectra.
    if order < SAFE_OVERFIT * np.sqrt(samples.timeline.valid.sum()):
        return
    if (safe := safe_order(samples, order, 1.25)) < order:
        warn(
            f"Order {order} is too high for data this short and this sharply "
            "filtered: the model fits the filter's edge, and its p-values are too "
            f"small. Use order='auto', or at most {safe}.",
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
        max_order is not None or (cap > 2 and choice.last_gain > _NOTABLE_GAIN)
    ):
        warn(
            f"The order search reached its cap, max_order={cap}, and longer lags may "
            "matter. Too low an order can make a one-way link look two-way. Raise "
            "max_order if the data are long enough, or decimate.",
            OrderWarning,
        )
    attrs = {
        "order": choice.order,
        "source_order": choice.source_order,
        "order_rule": order,
        "max_order": int(cap),
        "order_at_cap": at_cap,
    }
    if order == "auto":
        most = cap
        if max_order is None:  # a long delay may need twice the default cap
            most = default_cap(shortest, graph.largest_model, most=2 * cap)
        n_rows = len(shortest.timeline.rows(cap))
        fitted, tested = guard(samples, choice, most, graph.largest_model, n_rows)
        attrs |= {"order": fitted, "source_order": fitted, "test_order": tested}
        attrs["max_order"] = max(int(cap), fitted)
        if tested < fitted:
            logger.info(
                "No order whitens the signals: fitting %d lags, and testing %d.",
                fitted,
                tested,
            )
    return attrs


def prepare_lagged(
    signals: Signals,
    graph: Graph,
    *,
    order: int | str | None,
    max_order: int | None,
    decim: int | str,
    source_order: int | None = None,
    test: str | None = None,
    test_order: int | None = None,
    one_order: bool = True,
    frequencies: Frequencies | None = None,
    window: float | None = None,
    step: float | None = None,
) -> Lagged:
    """Screen, decimate and choose the order, as all Granger measures do.

    ``order`` is None for a measure without a model. With ``one_order``, the source
    has as many lags as the other nodes.
    """
    if test_order is not None:
        test_order = check_integer("test_order", test_order)
        if test != "corrected" or order is None:
            raise ValueError(
                "test_order needs test='corrected', and a model with lags."
            )
    signals, graph = screen(signals, graph, lagged=True, directed=True)
    highest = frequencies.highest if frequencies else None
    fixed_order = not isinstance(order, str | None)
    signals, n_censored = censor_transients(signals, not fixed_order and window is None)
    signals, factor = decimate(signals, decim, fixed_order, highest)
    frequencies = frequencies.decimate(factor) if frequencies else None
    windows = get_windows(signals, window, step)
    attrs = {"decim": factor, "n_transient_samples": n_censored}
    if order is None:
        return Lagged(signals, graph, frequencies, windows, 0, 0, None, attrs)
    shortest = windows.cut(signals.samples, 0) if windows else None
    attrs |= resolve_order(signals.samples, graph, order, max_order, shortest)
    if one_order:
        attrs["order"] = attrs["source_order"] = max(
            attrs["order"], attrs["source_order"]
        )
    attrs["source_order"] = n_lags = source_order or attrs["source_order"]
    chosen = attrs.pop("test_order", n_lags)
    if test_order is not None and test_order > n_lags:
        raise ValueError(
            f"test_order={test_order} exceeds the source's {n_lags} lags. Lower it, or "
            "raise the order."
        )
    if test == "corrected":
        attrs["test_order"] = test_order or min(chosen, n_lags)
    return Lagged(
        signals,
        graph,
        frequencies,
        windows,
        attrs["order"],
        n_lags,
        attrs.get("test_order"),
        attrs,
    )
