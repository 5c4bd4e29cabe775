"""Deciding how far back a test must look to tell a band from its neighbours."""

from dataclasses import replace
from functools import partial

import numpy as np

from ..core import _constants as constants
from ..core._graph import Graph
from ..core._lags import without_confounds
from ..core._samples import Samples
from ..estimators._frequencies import Frequencies
from ..regression._burg import OwnPast
from ..regression._order_search import safe_order
from ._model_order import Order
from ._options import Modelling
from ._resolution import doubt_unresolved


def _longest(
    samples: Samples,
    shortest: Samples,
    graph: Graph,
    wanted: int,
    share: float,
    n_jobs: int | None,
) -> int:
    """Return as many of the wanted lags as have this share of their usual rows."""
    timeline, lags = shortest.timeline, np.arange(1, wanted + 1)
    n_variables = graph.largest_model + len(shortest.confounds)
    enough = (
        timeline.count_rows(lags)
        >= max(
            constants.BAND_ROWS_PER_REGRESSOR * n_variables, constants.BAND_ROWS_PER_LAG
        )
        * lags
        * share
    )
    n_lags = max(min(int(enough.sum()), timeline.longest_order(0.5)), 1)
    return safe_order(OwnPast(without_confounds(samples), n_lags + 2, n_jobs), n_lags)


def decide_band_order(
    order: Order,
    samples: Samples,
    shortest: Samples,
    graph: Graph,
    frequencies: Frequencies,
    options: Modelling,
    is_fixed: bool,
) -> Order:
    """Add the band test's order to that of the values, and any doubt of its reach.

    If it ``is_fixed``, the test has just the lags of the values.
    """
    lags, sfreq, width = order.lags, frequencies.sfreq, frequencies.finest
    needed = int(np.ceil(constants.NEEDED_BAND_CYCLES * sfreq / width - 1e-9))
    n_lags = lags.order
    remedy = "Use order='auto', or wider bands"
    if not is_fixed:
        wanted = max(
            int(np.ceil(constants.WANTED_BAND_CYCLES * sfreq / width)), 2 * lags.order
        )
        if len(graph.joint_edges()) < len(graph.sources):
            pair = 2 * int(graph.widths.max())
            wanted = min(
                wanted,
                max(needed, constants.CHEAP_PAIR_REGRESSORS // pair),
                constants.MOST_PAIR_REGRESSORS // pair,
            )
        wanted = min(
            wanted,
            constants.MOST_JOINT_REGRESSORS // graph.largest_model,
            options.max_order or wanted,
        )
        longest = partial(_longest, samples, shortest, graph, n_jobs=options.n_jobs)
        n_lags = max(n_lags, longest(wanted, 1))
        fewest = int(np.ceil(needed / (1 + constants.RESOLUTION_TOLERANCE)))
        if (
            n_lags < fewest <= wanted
            and longest(fewest, constants.FEWEST_BAND_ROWS) == fewest
        ):
            n_lags = fewest
        remedy = "Use wider bands, or longer epochs, windows or runs"
        if (typical := shortest.timeline.typical_length) < 2 * needed + 2:
            # The order is limited so that half of the samples have all their lags.
            remedy += f": they last {typical / sfreq:.3g} s, and need "
            remedy += f"{np.ceil(100 * (2 * needed + 2) / sfreq) / 100:g} s or more"
        if n_lags >= wanted:
            remedy = "Use wider bands, a lower rate, fewer nodes or a higher max_order"
    half = (n_lags + 1) // 2
    # A user's order need not reach the link's delay. So if the bands cannot be resolved
    # anyway, do not let the lag window suppress the last lags.
    if n_lags < needed or not is_fixed:
        half = max(half, lags.n_early)
    half = options.test_order or half
    resolution = constants.NEEDED_BAND_CYCLES * sfreq / min(n_lags, 2 * half)
    doubts = doubt_unresolved(
        samples,
        frequencies,
        frequencies.widths,
        resolution,
        f"from {min(n_lags, 2 * half)} lags",
        f"{remedy}; or ask with null='all' whether there is causality at any "
        "frequency.",
    )
    return replace(
        order,
        lags=replace(lags, n_tested=half, band_order=n_lags),
        may_reverse=(order.may_reverse or order.rule != "auto")
        and n_lags < 2 * min(half, lags.n_early),
        doubts=(*order.doubts, *doubts),
        resolution=resolution,
    )
