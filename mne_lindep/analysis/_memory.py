"""Deciding how far back a test must look to tell a band from its neighbours."""

from dataclasses import replace

import numpy as np

from .._warnings import ResolutionWarning, warn
from ..estimators._frequencies import Frequencies
from ..linear._burg import OwnPast
from ..linear._graph import Graph
from ..linear._lags import without_confounds
from ..linear._samples import Samples
from ..var._order import safe_order
from ._options import Modelling
from ._order import Order

# In cycles of the narrowest band's width: the memory that holds nearly all of the
# window's main lobe inside the band, and the memory that leaves room for its margins.
_NEEDED, _WANTED = 1.5, 2.4
# Time grows with the cube of a model's lags. Those of a pair go beyond the first number
# only as needed, and no model's beyond the others.
_CHEAP_PAIR, _MOST_PAIR, _MOST_JOINT = 256, 1024, 4000
# Tuned: with fewer rows than these, the test turns conservative.
_ROWS_A_REGRESSOR, _ROWS_A_LAG = 5, 20


def _longest(
    samples: Samples, shortest: Samples, graph: Graph, wanted: int, n_jobs: int | None
) -> int:
    """Return as much of a memory as the data support."""
    timeline, lags = shortest.timeline, np.arange(1, wanted + 1)
    n_variables = graph.largest_model + len(shortest.confounds)
    enough = (
        timeline.count_rows(lags)
        >= max(_ROWS_A_REGRESSOR * n_variables, _ROWS_A_LAG) * lags
    )
    memory = max(min(int(enough.sum()), timeline.longest_order(0.5)), 1)
    return safe_order(OwnPast(without_confounds(samples), memory + 2, n_jobs), memory)


def decide_memory(
    order: Order,
    samples: Samples,
    shortest: Samples,
    graph: Graph,
    frequencies: Frequencies,
    options: Modelling,
) -> Order:
    """Add the memory of a test of bands to an order; warn if it is too short."""
    lags, sfreq, width = order.lags, frequencies.sfreq, frequencies.finest
    needed, memory = int(np.ceil(_NEEDED * sfreq / width - 1e-9)), lags.order
    remedy = "Use order='auto', or wider bands"
    if not options.fixed_order:
        wanted = max(int(np.ceil(_WANTED * sfreq / width)), 2 * lags.order)
        if len(graph.joint_edges()) < len(graph.sources):
            pair = 2 * int(graph.widths.max())
            wanted = min(wanted, max(needed, _CHEAP_PAIR // pair), _MOST_PAIR // pair)
        wanted = min(
            wanted, _MOST_JOINT // graph.largest_model, options.max_order or wanted
        )
        memory = max(memory, _longest(samples, shortest, graph, wanted, options.n_jobs))
        remedy = "Use wider bands, or longer epochs, windows or runs"
        if memory >= wanted:
            remedy = "Use wider bands, a lower rate, fewer nodes or a higher max_order"
    half = (memory + 1) // 2
    # An integer order says nothing of the link's delay. If the window cannot resolve
    # the bands anyway, it should not hide the last lags.
    if memory < needed or not options.fixed_order:
        half = max(half, lags.n_early)
    half = options.test_order or half
    resolution = _NEEDED * sfreq / min(memory, 2 * half)
    if resolution > width * (1 + 1e-9):
        warn(
            f"The test has a resolution of {resolution:.2g} Hz, from "
            f"{min(memory, 2 * half)} lags, and {width:.2g} Hz is asked for. A link "
            f"in one band can make its neighbours significant. {remedy}; or ask with "
            "null='all' whether there is causality at any frequency.",
            ResolutionWarning,
        )
    return replace(
        order,
        lags=replace(lags, n_tested=half, memory=memory),
        leaks=order.leaks and memory < 2 * lags.n_early,
        resolution=resolution,
    )
