"""Finding what is wrong with standardised signals."""

import numpy as np
from scipy import linalg

from ..core._linalg import RANK_TOLERANCE
from ..core._rank import count_dimensions
from ..core._samples import Samples

# A dimension holds only rounding errors if it has less than this multiple of their
# variance, or less than the next dimension by the second factor.
_ROUNDING_VARIANCE, _WIDE_GAP = 1.5, 50


def spike_shares(samples: Samples) -> np.ndarray:
    """Return the share of each channel's variance that its largest sample holds."""
    data, n = samples.data, samples.timeline.valid.sum()
    if n < 50:  # too few to tell a spike from chance
        return np.zeros(len(data))
    return np.maximum(data.max(axis=1), -data.min(axis=1)) ** 2 / (n - 1)


def find_deterministic(samples: Samples) -> np.ndarray:
    """Tell which channels follow from their last two samples, as a sine does."""
    rows = samples.timeline.rows(3)
    if len(rows) < 12:
        return np.zeros(len(samples.data), bool)

    def flagged(data: np.ndarray, rows: np.ndarray) -> np.ndarray:
        lags = data[:, rows[:, None] - np.arange(3)]
        lags = lags - lags.mean(axis=1, keepdims=True)
        sizes = np.linalg.eigvalsh(lags.mT @ lags)
        return sizes[:, 0] < RANK_TOLERANCE**2 / 4 * sizes[:, 2]

    # Check a few rows first, which is enough to clear nearly every channel.
    found = flagged(samples.data, rows[:: max(len(rows) // 16, 1)])
    if found.any():
        found[found] = flagged(samples.data[found], rows)
    return found


def find_copies(samples: Samples) -> list[tuple[int, int]]:
    """Return the pairs (original, copy) of channels that differ in scale alone."""
    data = samples.data
    # Copies have the same projection on any vector, up to its sign, and so end up
    # side by side when sorted by it.
    probe = np.random.default_rng(0).standard_normal(data.shape[1])
    keys = np.abs(data @ probe) / np.sqrt(data.shape[1])
    order = np.argsort(keys)
    pairs = []
    for alike in np.split(
        order, np.flatnonzero(np.diff(keys[order]) > 20 * RANK_TOLERANCE) + 1
    ):
        if len(alike) > 1:
            alike = np.sort(alike)
            r = data[alike] @ data[alike].T / samples.timeline.valid.sum()
            same = np.triu(1 - np.abs(r) < RANK_TOLERANCE**2, 1)
            pairs += [
                (alike[same[:, j].argmax()], alike[j])
                for j in np.flatnonzero(same.any(axis=0))
            ]
    return sorted(pairs)


def rank(data: np.ndarray) -> int:
    """Return the rank, without the dimensions that only rounding errors fill."""
    gram = data @ data.T if len(data) <= data.shape[1] else data.T @ data
    return count_dimensions(np.sqrt(np.maximum(np.linalg.eigvalsh(gram)[::-1], 0)))


def fullest_run(samples: Samples, channels: np.ndarray) -> np.ndarray:
    """Return some channels in the run where their rank is highest.

    Each run has scales of its own, so together they can seem to have a rank that none
    has. Runs with too few samples to tell do not count.
    """
    data = (
        samples.data
        if np.array_equal(channels, np.arange(len(samples.data)))
        else samples.data[channels]
    )
    valid = samples.timeline.valid
    runs = [
        data[:, run] for run in samples.timeline.runs() if valid[run].sum() > len(data)
    ]
    return max(runs, key=rank) if len(runs) > 1 else runs[0] if runs else data


def spanning_channels(data: np.ndarray) -> np.ndarray:
    """Return as few channels as span the same space as all, in their own order."""
    needed = rank(data)
    if needed == len(data):
        return np.arange(needed)
    return np.sort(linalg.qr(data @ data.T, pivoting=True)[2][:needed])


def find_dropouts(samples: Samples) -> np.ndarray:
    """Tell which channels are flat throughout some epochs, but not in most."""
    timeline = samples.timeline
    starts, lengths = timeline.segments
    whole = (lengths == timeline.lengths[timeline.block[starts]]) & (lengths >= 32)
    if whole.sum() < 2:
        return np.zeros(len(samples.data), bool)
    steps = np.linspace(0, lengths[whole] - 1, 32, dtype=int)
    flat = np.ptp(samples.data[:, starts[whole] + steps], axis=1) == 0
    return flat.any(axis=1) & (flat.mean(axis=1) <= 0.5)


def find_quanta(data: np.ndarray) -> np.ndarray | None:
    """Return the step to which each channel is rounded, if many samples repeat."""
    some = data[:, :: data.shape[1] // 20_000 + 1][:, :4000]
    some = some[:, some.any(axis=0)]
    if not 3 < len(some) < some.shape[1] / 4:
        return None
    gaps = np.diff(np.sort(some))
    if np.mean(gaps <= 1e-9) <= 0.1:
        return None
    return np.asarray(np.where(gaps > 1e-9, gaps, np.inf).min(axis=1))


def count_rounding_dimensions(data: np.ndarray, quanta: np.ndarray) -> int:
    """Return how many dimensions of some channels seem to hold only rounding errors.

    Such a dimension has no more variance than the channels' ``quanta`` explain, or far
    less than the next larger dimension. The quanta are 0 if they are not known.
    """
    data = data[:, :: data.shape[1] // 20_000 + 1]
    data = data[:, data.any(axis=0)]
    if not 3 < len(data) < data.shape[1] / 4:
        return 0
    covariance = np.cov(data)
    if quanta.all():
        errors = np.linalg.eigvalsh(covariance / np.outer(quanta, quanta) * 12)
        if errors[0] < _ROUNDING_VARIANCE:
            return int(np.sum(errors < _ROUNDING_VARIANCE))
    sizes = np.linalg.eigvalsh(covariance)[: 3 * len(data) // 4 + 1]
    wide = np.flatnonzero(sizes[1:] > _WIDE_GAP * sizes[:-1])
    return int(wide[-1]) + 1 if len(wide) else 0
