"""Telling whether sensors or source estimates see the same sources."""

import numpy as np

from .._warnings import MixingWarning, warn
from ..core import _constants as constants
from ..core._graph import Graph
from ..core._lags import without_confounds
from ..core._linalg import normalize
from ..core._samples import Samples
from ..inference._effective import sample_sizes
from ..regression._burg import OwnPast
from ..signals._signals import Signals

# This tuned correlation lies between that of one head's sensors and that of unmixed
# signals with delayed links.
_STRONG = 0.3
# A common reference makes this share of the correlations positive, and an average
# reference makes as many negative. Their effect adds up over the channels, so the
# smallest correlation that counts is the second number over the root of their count.
_ONE_SIGN, _WEAK = 0.8, 0.05
_ORDER, _MOST_SAMPLES, _MOST_CHANNELS = 10, 5000, 1000
# A correlation is significant from the first number of standard errors, and cannot be
# chance from the second.
_SIGNIFICANT, _SURE = 2, 5
# Amplitude envelopes have a skewness of 0.6 or more, and their logarithms of about -1.
# Signals count as envelopes if this share of them exceeds the first number.
_SKEWED, _SKEWED_SHARE = 0.3, 0.9


def _innovation_correlations(samples: Samples) -> tuple[np.ndarray, float]:
    """Return the channels' correlations given each one's past, and chance's bound."""
    samples = without_confounds(
        samples.select(np.cumsum(samples.timeline.valid) <= _MOST_SAMPLES)
    )
    order = max(min(_ORDER, samples.timeline.longest_order(0.5)), 1)
    white = normalize(OwnPast(samples, order).innovations(order)[0])
    return white @ white.T, _SURE / np.sqrt(np.count_nonzero(white[0]) + 1)


def _correlations(samples: Samples) -> np.ndarray:
    data = without_confounds(samples).data
    products = data @ data.T
    sizes = np.sqrt(products.diagonal()) + 1e-100
    return np.asarray(products / np.outer(sizes, sizes))


def _chance(samples: Samples) -> float:
    """Return the correlation that independent signals as smooth do not reach."""
    first = samples.select(np.cumsum(samples.timeline.valid) <= 4 * _MOST_SAMPLES)
    some = first.data[first.probe(4)]
    worth = np.median(sample_sizes(some, some, first.timeline))
    worth *= samples.timeline.valid.sum() / first.timeline.valid.sum()
    return float(_SURE / np.sqrt(worth))


def _are_envelopes(samples: Samples) -> bool:
    rows = samples.timeline.rows()
    some = samples.data[samples.probe()].take(rows[:: len(rows) // 20_000 + 1], axis=1)
    some -= some.mean(axis=1, keepdims=True)
    squares = some * some
    skewness = (squares * some).mean(axis=1) / (squares.mean(axis=1) ** 1.5 + 1e-100)
    shares = np.mean(skewness > _SKEWED), np.mean(skewness < -_SKEWED)
    return bool(max(shares) >= _SKEWED_SHARE)


def _partners(r: np.ndarray, graph: Graph) -> tuple[float, np.ndarray]:
    """Return the typical node's largest correlation, and all those between nodes."""
    nodes = np.flatnonzero(graph.widths)
    channels = graph.channels(nodes)
    r = r[np.ix_(channels, channels)]
    starts = np.cumsum(graph.widths[nodes]) - graph.widths[nodes]
    sizes = np.maximum.reduceat(np.maximum.reduceat(abs(r), starts), starts, axis=1)
    ends = np.searchsorted(nodes, [graph.sources, graph.targets])
    largest = np.full(len(nodes), np.nan)
    for side in ends:
        np.fmax.at(largest, side, sizes[ends[0], ends[1]])
    owner = np.repeat(nodes, graph.widths[nodes])
    return float(np.nanmedian(largest)), r[owner[:, None] < owner]


def _look_mixed(r: np.ndarray, chance: float, graph: Graph) -> bool:
    """Tell whether correlations have a pattern that only mixtures give.

    Either the typical node has a strong partner, as behind a head or in a bipolar
    chain. Or most pairs correlate weakly with one sign, as behind a shared reference.
    """
    largest, between = _partners(r, graph)
    # The median of k pairs has a standard error of 1.25 / sqrt(k) times that of one.
    usual, sure = np.median(between), chance * 1.25 / np.sqrt(len(between))
    one_sign = usual < 0 or np.mean(between > 0) >= _ONE_SIGN
    alike = np.count_nonzero(graph.widths) > 3 and one_sign
    return bool(
        largest > max(_STRONG, chance)
        or (alike and abs(usual) > max(_WEAK / np.sqrt(graph.widths.sum()), sure))
    )


def warn_of_mixing(signals: Signals, graph: Graph, lagged: bool) -> None:
    """Warn if volume conduction or a reference alone would link the nodes.

    A measure that is not ``lagged`` sees the correlations at lag zero alone.
    """
    samples, electrical = signals.samples, signals.is_electrophysiology
    if not electrical and (signals.sfreq or 0) <= constants.FASTEST_CLEANED:
        return
    if len(samples.data) > _MOST_CHANNELS:
        graph, channels = graph.subset(
            np.arange(len(graph.sources))[:: len(graph.sources) // 200 + 1]
        ).compact()
        samples = samples.with_data(samples.data[channels])
    envelopes = _are_envelopes(samples)
    mixed = electrical and _look_mixed(*_innovation_correlations(samples), graph)
    if envelopes:  # their innovations are mostly kinks, which say little about mixing
        r, chance = _correlations(samples), _chance(samples)
        mixed &= _partners(r, graph)[0] > chance * _SIGNIFICANT / _SURE
        mixed |= _look_mixed(r, chance, graph)
    elif mixed and not lagged:  # orthogonalised signals can have correlated innovations
        least = _SIGNIFICANT / np.sqrt(samples.timeline.valid.sum())
        mixed = _partners(_correlations(samples), graph)[0] > least
    if mixed:
        warn(
            "These signals are correlated at lag zero, as when several see one source "
            "(volume conduction, leakage between labels, or a common, average or "
            "bipolar reference). That alone makes this measure significant. For "
            "coupling that mixing cannot fake, use lagged_mutual_information or "
            "spectral_connectivity(method='wpli'); for its direction, "
            "net_granger_causality(time_reversed=True)."
            + " If these are amplitude envelopes, orthogonalise the signals before "
            "taking those." * envelopes,
            MixingWarning,
        )
