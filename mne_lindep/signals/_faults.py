"""Finding what is wrong with standardised signals."""

import numpy as np
from scipy import linalg

from ..linear._lags import RANK_TOLERANCE
from ..linear._samples import Samples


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

    # A few rows clear nearly every channel.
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
    """Return the rank, with a tolerance that sees through a float32 round trip."""
    sizes = np.linalg.eigvalsh(data @ data.T)
    return int(np.sum(sizes > RANK_TOLERANCE**2 * sizes.max(initial=0)))


def spanning_channels(data: np.ndarray) -> np.ndarray:
    """Return as few channels as span the same space as all, in their own order."""
    needed = rank(data)
    if needed == len(data):
        return np.arange(needed)
    return np.sort(linalg.qr(data @ data.T, pivoting=True)[2][:needed])


def _slow_share(series: np.ndarray, valid: np.ndarray, n_cosines: int) -> np.ndarray:
    """Return the share of (n_channels, n_blocks, length) in the slowest cosines."""
    phase = np.pi * (np.arange(len(valid)) + 0.5) / len(valid)
    basis = np.linalg.qr(
        np.cos(np.outer(phase, np.arange(n_cosines))) * valid[:, None]
    )[0]
    slow = np.square(series.reshape(-1, len(valid)) @ basis).reshape(len(series), -1)
    return slow.sum(axis=1) / (np.vecdot(series, series).sum(axis=1) + 1e-100)


def find_drifting(samples: Samples) -> np.ndarray:
    """Tell which channels are mostly drift, over the recording or within its epochs."""
    data, timeline = samples.data, samples.timeline
    found = np.zeros(len(data), bool)
    if timeline.valid.sum() >= 100:
        # Long recordings can spare more cosines, and then hardly a walk escapes.
        n_cosines = int(np.clip(np.sqrt(timeline.valid.sum()) / 3, 4, 16))
        found |= _slow_share(data[:, None], timeline.valid, n_cosines) > 0.75
    length = timeline.lengths[0]
    if len(timeline.lengths) > 1 and timeline.has_equal_blocks and length >= 100:
        epochs = data.reshape(len(data), -1, length)
        found |= _slow_share(epochs, np.ones(length, bool), 4) > 0.9
    return found


def evoked_shares(samples: Samples) -> np.ndarray:
    """Return the share of each channel's variance that all epochs have in common.

    It is 0 where there are no epochs to compare, or where chance would explain it.
    """
    timeline = samples.timeline
    n_epochs, length = len(timeline.lengths), timeline.lengths[0]
    if n_epochs < 4 or not timeline.has_equal_blocks:
        return np.zeros(len(samples.data))
    epochs = samples.data.reshape(len(samples.data), n_epochs, length)
    evoked = epochs.mean(axis=1)
    ratio = (
        n_epochs
        * np.vecdot(evoked, evoked)
        / (np.vecdot(epochs, epochs).sum(axis=1) / n_epochs + 1e-100)
    )
    shares = (ratio - 1) / (n_epochs - 1)
    suspects = np.flatnonzero(shares > 0.05)
    # By chance the ratio is chi2(dof) / dof, with few dof for a smooth signal.
    power = np.square(
        np.abs(np.fft.rfft(epochs[suspects] - evoked[suspects, None]))
    ).mean(axis=1)
    dof = (
        np.maximum(
            2 * power.sum(axis=1) ** 2 / (np.square(power).sum(axis=1) + 1e-100), 2
        )
        / 2
    )
    found = np.zeros(len(shares))
    chance = 1 + 4.5 * np.sqrt(2 / dof) + 10 / dof
    found[suspects] = np.where(ratio[suspects] > chance, shares[suspects], 0)
    return found
