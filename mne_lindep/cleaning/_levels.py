"""The levels of epochs.

A baseline, a drift or a list of runs gives each epoch a level of its own. All its
samples share that level, so the levels weigh more than any test can allow for.
"""

import numpy as np
from scipy import sparse

from ..core import _constants as constants
from ..core._graph import batches
from ..core._samples import Timeline


def subtract_means(values: np.ndarray, labels: np.ndarray, valid: np.ndarray) -> None:
    """Subtract from (n_series, n_times) the mean of each label's samples, in place."""
    rows = np.flatnonzero(valid)
    counts = np.bincount(labels[rows], minlength=labels.max() + 1)
    averaging = sparse.csr_array(
        (1 / counts[labels[rows]], (labels[rows], rows)), (len(counts), len(valid))
    )
    for part in batches(len(values), 1e5 / len(valid)):
        values[part] -= (averaging @ values[part].T).T[:, labels] * valid


def may_centre(timeline: Timeline, sfreq: float | None, has_lags: bool) -> bool:
    """Tell whether some run has several blocks, and they are long enough to centre.

    An epoch's mean holds its later samples too. In short epochs, a model that
    ``has_lags`` would learn the future from it, and find one-way links to be two-way.
    """
    if len(timeline.lengths) <= len(timeline.runs()):
        return False
    shortest: float = constants.SHORTEST_RUN
    if has_lags:
        shortest = max(
            constants.CENTRED_SAMPLES, constants.CENTRED_SECONDS * (sfreq or 0)
        )
    return bool(np.median(timeline.lengths.repeat(timeline.lengths)) >= shortest)
