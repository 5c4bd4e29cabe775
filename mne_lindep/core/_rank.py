"""How many dimensions some signals have, beyond their rounding errors."""

import numpy as np

from . import _constants as constants
from ._linalg import RANK_TOLERANCE


def count_dimensions(sizes: np.ndarray) -> int:
    """Return how many of some singular values, largest first, belong to signals.

    A table that was saved with a few digits has full rank, but only by its rounding
    errors. Those lie far below the signals, and beyond a gap.
    """
    sizes = sizes[sizes > RANK_TOLERANCE * sizes.max(initial=0)]
    small = sizes[1:] < constants.ROUNDING_LEVEL * sizes[:1]
    gaps = np.flatnonzero(small & (sizes[:-1] > constants.ROUNDING_GAP * sizes[1:]))
    return int(gaps[0] + 1) if len(gaps) else len(sizes)
