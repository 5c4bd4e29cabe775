"""Evoked responses.

Two channels that respond to one event are correlated, even if they belong to two
people. So each epoch loses the mean of its event type.
"""

from dataclasses import dataclass

import numpy as np

from ..core._samples import Timeline


@dataclass(frozen=True)
class Responses:
    """Which samples share a response.

    Attributes
    ----------
    labels : ndarray of int, shape (n_times,)
        Equal for the samples of one event type and one time; 0 for those that belong
        to no epoch.
    n_types : int
        The number of responses.
    n_lone : int
        The epochs that are the only ones of their type. They count as one type.
    """

    labels: np.ndarray
    n_types: int
    n_lone: int

    def count_epochs(self, valid: np.ndarray) -> np.ndarray:
        """Return for each sample how many valid ones its mean has; 0 if it has none."""
        counts = np.bincount(self.labels, valid)
        counts[0] = 0
        return counts[self.labels]


def find_responses(
    timeline: Timeline, types: np.ndarray, asked: bool | str | None
) -> Responses | None:
    """Return the responses to subtract, given each block's event type.

    ``asked`` is the option ``subtract_evoked``. If it is None, only epochs have a
    response. Otherwise runs may have one too.
    """
    is_epoch = np.full(len(types), bool(asked))
    for run in timeline.runs() if asked is None else ():
        is_epoch[timeline.block[run]] = timeline.has_epochs(run)
    if asked and not timeline.has_epochs(slice(None)):
        raise ValueError(
            "subtract_evoked needs two or more epochs, and these data are one "
            "continuous recording. Leave it out."
        )
    if not is_epoch.any():
        return None
    types = np.zeros_like(types) if asked == "pooled" else types
    is_lone = (np.bincount(types, is_epoch)[types] == 1) & is_epoch
    types = np.where(is_lone, types.max() + 1, types)
    times = np.rint(timeline.times - timeline.times.min()).astype(int)
    keys = (types[timeline.block] * (times.max() + 1) + times + 1) * is_epoch[
        timeline.block
    ]
    labels = np.cumsum(np.bincount(keys) > 0)[keys] - (not is_epoch.all())
    n_types = int(np.sum(np.bincount(types[is_epoch]) > 1))
    return Responses(labels, n_types, int(is_lone.sum()))
