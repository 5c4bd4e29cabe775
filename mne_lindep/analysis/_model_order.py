"""Deciding how many lags to fit, and how many to test."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._validation import check_integer, check_option
from .._warnings import OrderWarning, warn
from ..core import _constants as constants
from ..core._graph import Graph
from ..core._lags import without_confounds
from ..core._samples import Samples
from ..estimators._base import Lags, check_counts
from ..regression._burg import OwnPast
from ..regression._early_lags import is_truncated, split_fitted_and_tested_lags
from ..regression._order_search import CRITERIA, choose_order, default_cap, safe_order
from ._options import Modelling

RULES = ("auto", *CRITERIA, "burg")
# Long recordings always gain a little from one more lag, and so mostly reach the
# default cap. Only a jump there, as a delayed link gives, is worth a warning.
_NOTABLE_GAIN = 0.005
# Leave this many lags to spare, because even a link at lag 1 affects a few further lags
# through the target's own past.
_FEWEST_SPARE = 4
# A user's order only gives a warning if it exceeds the rule's limit by this factor.
_OVERFIT_SLACK = 1.25


@dataclass(frozen=True)
class Order:
    """The lags, and the rule that chose them from up to ``cap``.

    ``may_reverse`` says that the signals have no finite order, and that too few lags
    are left untested to keep a one-way link one-way. ``resolution`` is that of a test
    of bands, in Hz.
    """

    lags: Lags
    rule: str = "fixed"
    cap: int | None = None
    at_cap: bool = False
    may_reverse: bool = False
    resolution: float | None = None

    @property
    def reason(self) -> str:
        """What a rule chose, in words; the warnings say if that is a problem."""
        lags = self.lags
        if self.rule == "fixed":
            return ""
        text = f"Modelling the past {lags.order} sample" + "s" * (lags.order > 1)
        if self.rule != "auto":
            return f"{text}, as {self.rule!r} chose."
        if lags.band_order > lags.order:
            return f"{text}, and {lags.band_order} to tell the bands apart."
        if not lags.band_order and lags.n_early < lags.source_order:
            text += f" and testing the nearest {lags.n_early}, as usual for real data"
        return f"{text}."

    @property
    def attrs(self) -> dict[str, Any]:
        """What a result records."""
        attrs: dict[str, Any] = {
            "order": self.lags.order,
            "source_order": self.lags.source_order,
            "order_rule": self.rule,
        }
        if self.cap is not None:
            attrs |= {"max_order": self.cap, "order_at_cap": self.at_cap}
        if self.lags.n_tested is not None:
            attrs["test_order"] = self.lags.n_tested
        if self.resolution is not None:
            attrs |= {"memory": self.lags.band_order, "resolution": self.resolution}
        return attrs


def _warn_of_overfit(past: OwnPast, order: int) -> None:
    # The index of overfitting is below order / sqrt(n), except for extreme spectra.
    if order < constants.SAFE_OVERFIT * np.sqrt(past.timeline.valid.sum()):
        return
    if (safe := safe_order(past, order, _OVERFIT_SLACK)) < order:
        warn(
            f"Order {order} is too high for data this short and this sharply "
            "filtered: the model fits the filter's edge, and its p-values are too "
            f"small. Use order='auto', or at most {safe}.",
            OrderWarning,
        )


def _cap(shortest: Samples, n_channels: int, rule: str, max_order: int | None) -> int:
    """Return the largest order to try."""
    check_counts(shortest, n_channels, 1)
    if max_order is None:
        return int(default_cap(shortest, n_channels, rule))
    n_variables, timeline = n_channels + len(shortest.confounds), shortest.timeline
    cap = min(max_order, int(timeline.history.max()))
    while cap > 1 and len(timeline.rows(cap)) < 1.5 * n_variables * (cap + 1):
        cap -= 1
    return cap


def _is_filtered(past: OwnPast, order: int) -> bool:
    """Tell an endless autoregression from one that is merely longer than the order."""
    return is_truncated(past, max(order, constants.LONG_MEMORY))


def _may_reverse(past: OwnPast, order: int, options: Modelling) -> bool:
    """Return `Order.may_reverse` where no rule spares lags."""
    tested = options.test_order or options.source_order or order
    return (
        options.test == "corrected"
        and order - tested < _FEWEST_SPARE
        and _is_filtered(past, order)
    )


def _search(
    samples: Samples, graph: Graph, options: Modelling, shortest: Samples
) -> Order:
    """Let a rule choose."""
    rule, max_order = str(options.order), options.max_order
    check_option("order", rule, RULES, ", or an integer")
    cap = _cap(shortest, graph.largest_model, rule, max_order)
    past = OwnPast(
        samples,
        max(2 * cap + 2, max(cap, constants.LONG_MEMORY) + constants.LAGS_AHEAD),
        options.n_jobs,
    )
    choice = choose_order(past, graph, rule, cap)
    longest = max(choice.order, choice.source_order)
    if rule != "auto":
        _warn_of_overfit(past, longest)
    at_cap = bool(longest == cap)
    if at_cap and (
        max_order is not None or (cap > 2 and choice.last_gain > _NOTABLE_GAIN)
    ):
        warn(
            f"The order search reached its cap, max_order={cap}, and longer lags may "
            "matter. Too low an order can make a one-way link look two-way. Raise "
            "max_order if the data are long enough, or decimate.",
            OrderWarning,
        )
    if rule != "auto":
        lags = Lags(choice.order, choice.source_order)
        return Order(lags, rule, cap, at_cap, _may_reverse(past, longest, options))
    fitted = tested = choice.order
    if truncated := is_truncated(past, choice.order):
        most = cap
        if max_order is None:  # a long delay may need twice the default cap
            most = default_cap(shortest, graph.largest_model, most=2 * cap)
        n_variables = graph.largest_model + len(shortest.confounds)
        n_rows = len(shortest.timeline.rows(cap))
        fitted, tested = split_fitted_and_tested_lags(
            past, choice, most, n_variables, n_rows
        )
    may_reverse = truncated and fitted - tested < max(choice.delay, _FEWEST_SPARE)
    may_reverse = may_reverse and _is_filtered(past, choice.order)
    return Order(
        Lags(fitted, fitted, tested), rule, max(cap, fitted), at_cap, may_reverse
    )


def decide_order(
    samples: Samples, graph: Graph, options: Modelling, shortest: Samples, one: bool
) -> Order:
    """Return the order that is given, or chosen by a rule.

    ``shortest`` is what a model will be fitted to, such as a typical window. With
    ``one``, the source has as many lags as the other nodes.
    """
    if (
        len(samples.data) > constants.SEARCHED_CHANNELS
        and len(graph.sources) > constants.SEARCHED_CHANNELS // 2
    ):
        spread = np.linspace(
            0, len(graph.sources) - 1, constants.SEARCHED_CHANNELS // 2, dtype=int
        )
        graph, channels = graph.subset(spread).compact()
        samples = samples.with_data(samples.data[channels])
    samples = without_confounds(samples)
    if options.fixed_order:
        order = check_integer("order", options.order)
        past = OwnPast(
            samples,
            min(
                max(order, constants.LONG_MEMORY),
                len(samples.timeline.valid) + constants.LONG_MEMORY,
            )
            + constants.LAGS_AHEAD,
            options.n_jobs,
        )
        _warn_of_overfit(past, order)
        found = Order(
            Lags(order, order), may_reverse=_may_reverse(past, order, options)
        )
    else:
        found = _search(samples, graph, options, shortest)
    order, source_order = found.lags.order, found.lags.source_order
    if one:
        order = source_order = max(order, source_order)
    source_order = options.source_order or source_order
    if options.test_order and options.test_order > source_order:
        raise ValueError(
            f"test_order={options.test_order} exceeds the source's {source_order} "
            "lags. Lower it, or raise the order."
        )
    tested = None
    if options.test == "corrected":
        tested = options.test_order or found.lags.n_tested or source_order
    lags = Lags(order, source_order, tested and min(tested, source_order))
    return replace(found, lags=lags)
