"""Deciding how many lags to fit, and how many to test."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._validation import check_integer, check_option
from .._warnings import Doubt, OrderWarning
from ..core import _constants as constants
from ..core._graph import Graph
from ..core._lags import without_confounds
from ..core._samples import Samples
from ..estimators._base import Lags, check_counts
from ..regression._burg import OwnPast
from ..regression._early_lags import (
    is_filtered,
    is_truncated,
    split_fitted_and_tested_lags,
)
from ..regression._order_search import CRITERIA, choose_order, default_cap, safe_order
from ._options import Modelling

RULES = ("auto", *CRITERIA, "burg")


@dataclass(frozen=True)
class Order:
    """The lags, and the rule that chose them from up to ``cap``.

    ``may_reverse`` says that the signals have no finite order, and that too few lags
    are left untested to keep a one-way link one-way. ``resolution`` is that of a test
    of bands, in Hz. ``doubts`` are the reasons why these lags give no valid test.
    """

    lags: Lags
    rule: str = "fixed"
    cap: int | None = None
    at_cap: bool = False
    may_reverse: bool = False
    resolution: float | None = None
    doubts: tuple[Doubt, ...] = ()

    @property
    def reason(self) -> str:
        """What was chosen, in words."""
        lags = self.lags
        if lags.test_fit:
            return (
                f"The order is {lags.order}, and the test has a model of order "
                f"{lags.test_fit}, so that a one-way link stays one-way."
            )
        if self.rule == "fixed" and lags.band_order <= lags.order:
            return ""
        text = f"Modelling the past {lags.order} sample" + "s" * (lags.order > 1)
        if self.rule not in ("auto", "fixed"):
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
        if self.lags.test_fit:
            attrs["test_model_order"] = self.lags.test_fit
        if self.resolution is not None:
            attrs |= {"memory": self.lags.band_order, "resolution": self.resolution}
        return attrs


def _doubt_overfit(past: OwnPast, order: int) -> tuple[Doubt, ...]:
    # The index of overfitting is below order / sqrt(n), except for extreme spectra.
    if order < constants.SAFE_OVERFIT * np.sqrt(past.timeline.valid.sum()):
        return ()
    if order <= np.ceil(constants.OVERFIT_SLACK * (safe := safe_order(past, order))):
        return ()
    cause = (
        f"Order {order} is too high for data this short and this sharply filtered: the "
        "model fits the filter's edge."
    )
    return (Doubt(cause, f"Use order='auto', or at most {safe}.", OrderWarning),)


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
    at_cap = bool(longest == cap)
    if rule != "auto":
        lags = Lags(choice.order, choice.source_order)
        return Order(lags, rule, cap, at_cap, doubts=_doubt_overfit(past, longest))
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
    may_reverse = truncated and fitted - tested < max(
        choice.delay, constants.FEWEST_SPARE_LAGS
    )
    may_reverse = may_reverse and is_filtered(past, choice.order)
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
        found = Order(Lags(order, order), doubts=_doubt_overfit(past, order))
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
