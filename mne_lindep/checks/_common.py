"""Finding one signal that dominates all channels."""

import numpy as np

from ..core._samples import Samples

# Brain signals under a common reference reach about 0.8.
DOMINANT = 0.88


def dominant_share(samples: Samples) -> float:
    """Return the share of the channels' variance in their first principal component.

    It is 0 for fewer than four channels, where a strong link looks the same.
    """
    some = samples.data[samples.probe(64), :: samples.data.shape[1] // 20_000 + 1]
    products = some @ some.T
    sizes = np.sqrt(np.diag(products))
    live = np.flatnonzero(sizes > 1e-6 * sizes.max())
    if len(live) < 4 or samples.timeline.valid.sum() < 30:
        return 0.0
    correlations = products[np.ix_(live, live)] / np.outer(sizes[live], sizes[live])
    return float((np.linalg.eigvalsh(correlations)[-1] - 1) / (len(live) - 1))
