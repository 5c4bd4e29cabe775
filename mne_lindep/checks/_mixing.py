"""Telling from the channels' types that they see the same sources."""

import numpy as np

from .._warnings import MixingWarning, warn
from ..core._graph import Graph
from ..signals._signals import Signals


def warn_of_mixing(signals: Signals, graph: Graph) -> None:
    """Warn if an edge joins two sensors of one head, or two source estimates."""
    if not signals.mixed:
        return
    if signals.device is not None:
        is_sensor = np.array([name in signals.device.sensors for name in signals.names])
        has_sensor = np.array([is_sensor[node].any() for node in graph.nodes])
        if not np.any(has_sensor[graph.sources] & has_sensor[graph.targets]):
            return
    warn(
        "Several of these channels see one source (volume conduction, leakage between "
        "labels, or a common, average or bipolar reference). That alone makes this "
        "measure significant. For coupling that mixing cannot fake, use "
        "lagged_mutual_information or spectral_connectivity(method='wpli'); for its "
        "direction, net_granger_causality.",
        MixingWarning,
    )
