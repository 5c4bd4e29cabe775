"""The epochs or blocks that a comparison exchanges between its two sides."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg

from ..core import _constants as constants
from ..core._samples import Samples, Timeline, join_probes
from ..signals._runs import standardize
from ..stats._surrogates import as_trials, cut_length
from ._plan import Plan


@dataclass(frozen=True)
class Side:
    """One side's samples, and the number that each of its blocks has in all windows."""

    samples: Samples
    numbers: np.ndarray

    @classmethod
    def of(cls, samples: Samples, index: np.ndarray) -> "Side":
        """Take some samples, without those that epochs repeat, or empty epochs."""
        blocks = samples.timeline.block[index]
        some = samples.take(index, np.bincount(blocks))
        if some.timeline.place is not None:
            some = some.censor(np.logical_or(*some.timeline.repeats()))
        timeline = some.timeline
        filled = np.bincount(timeline.block, timeline.valid) > 0
        some = some if filled.all() else some.select(filled[timeline.block])
        confounds = some.confounds[some.confounds.any(axis=1)]
        some = Samples(some.data, replace(some.timeline, place=None), confounds)
        return cls(some, np.unique(blocks)[filled])

    @property
    def epoch(self) -> int | None:
        """The usual length of its blocks, if they are enough to be exchanged whole."""
        lengths = self.samples.timeline.lengths
        return (
            int(np.median(lengths)) if len(lengths) >= constants.FEWEST_EPOCHS else None
        )


def get_sides(plan: Plan, window: int | None) -> list[Side]:
    """Return the two conditions; or a window, and then the pieces of the baseline."""
    samples, windows = plan.signals.samples, plan.windows
    index = np.arange(samples.data.shape[1])
    if windows is not None and window is not None:
        index = windows.index(window)
        if windows.baseline is not None:
            pieces = windows.baseline_indices()
            sides = [Side.of(samples, one) for one in (index, *pieces)]
            whole = np.sort(np.concatenate(pieces))
            return sides if sides[0].epoch else [sides[0], Side.of(samples, whole)]
    first = plan.signals.is_first(samples)[index]
    if first.all() or not first.any():
        raise ValueError(
            "a and b have no window of time in common. To test windows against an "
            "earlier stretch of the same epochs, pass baseline in place of b."
        )
    return [Side.of(samples, index[first]), Side.of(samples, index[~first])]


def join(parts: list[Samples]) -> Samples:
    """Put samples end to end as one run, each part with mean 0 and variance 1."""
    data = np.hstack([part.data for part in parts])
    confounds = linalg.block_diag(*(part.confounds for part in parts))
    start = 0
    for part in parts:
        stop, timeline = start + part.data.shape[1], part.timeline
        for run in timeline.runs():
            own = data[:, start:stop][:, run]
            standardize(own, timeline.valid[run])
            data[:, start:stop][:, run] = own
        start = stop
    valid = np.concatenate([part.timeline.valid for part in parts])
    lengths = np.concatenate([part.timeline.lengths for part in parts])
    probes = join_probes([part.timeline for part in parts])
    timeline = Timeline(valid, lengths, parts[0].timeline.n_evoked, probes=probes)
    return Samples(data, timeline, confounds)


@dataclass(frozen=True)
class Deal:
    """How to deal out blocks, of which the ``n_first`` first are one side's.

    They are exchanged within ``strata``, by random keys that their ``numbers`` look up,
    so that all windows are permuted alike. ``cut`` says that they are not the epochs.
    """

    n_first: int
    numbers: np.ndarray
    strata: np.ndarray
    cut: bool

    @property
    def is_balanced(self) -> bool:
        """Whether every deal is as likely as its mirror image."""
        first, second = (np.sort(self.strata[side]) for side in self.sides(None))
        return np.array_equal(first, second)

    def first(self, seed: int | None) -> np.ndarray:
        """Tell which blocks go to the first side; without a seed, as they were."""
        first = np.arange(len(self.numbers)) < self.n_first
        if seed is not None:
            keys = np.random.default_rng(seed).random(self.numbers.max() + 1)
            order = np.lexsort((keys[self.numbers], self.strata))
            first[order] = first[np.argsort(self.strata, kind="stable")]
        return first

    def sides(self, seed: int | None) -> tuple[np.ndarray, np.ndarray]:
        """Return each side's blocks."""
        first = self.first(seed)
        return np.flatnonzero(first), np.flatnonzero(~first)


def _stretches(parts: list[Samples]) -> list[Samples] | None:
    """Return the stretches between gaps as blocks, if every side has several.

    Those are a task's own blocks, which need no cutting to be apart.
    """
    found = []
    for part in parts:
        starts, lengths = part.timeline.segments
        starts, lengths = (
            v[lengths >= constants.SHORTEST_STRETCH] for v in (starts, lengths)
        )
        if (
            len(starts) < constants.FEWEST_STRETCHES
            or 2 * lengths.sum() < part.timeline.valid.sum()
        ):
            return None
        index = np.concatenate([*map(np.arange, starts, starts + lengths)])
        found.append(part.take(index, lengths))
    return found


def exchangeable(
    sides: list[Side], n_lags: int, length: int | None, paired: bool
) -> tuple[Samples, Deal]:
    """Pool whole epochs if all sides have enough of one length; or else cut blocks."""
    parts = [side.samples for side in sides]
    epochs = [side.epoch or 0 for side in sides]
    if length is not None or min(epochs) <= constants.ALIKE_EPOCHS * max(epochs):
        asked = length
        length = length or min(
            epoch or cut_length(part.timeline, n_lags, constants.PERMUTED_BLOCKS)
            for epoch, part in zip(epochs, parts, strict=True)
        )
        if (
            length < constants.SHORTEST_BLOCK
            and not asked
            and (whole := _stretches(parts))
        ):
            parts = whole
        elif length < constants.SHORTEST_BLOCK:
            counts = [part.timeline.valid.sum() for part in parts]
            raise ValueError(
                f"Blocks of {length} samples are too short to permute: they would "
                f"resemble their neighbours. The sides have {counts[0]} and "
                f"{counts[1]} samples; use longer ones, or a block_length of "
                f"{constants.SHORTEST_BLOCK} or more."
            )
        else:
            parts = [
                as_trials(p, n_lags, length, constants.PERMUTED_BLOCKS) for p in parts
            ]
        counts = [len(part.timeline.lengths) for part in parts]
        numbers = np.arange(sum(counts))
        return join(parts), Deal(counts[0], numbers, 0 * numbers, True)
    counts = [len(side.numbers) for side in sides]
    numbers = np.concatenate([side.numbers for side in sides])
    strata = numbers * paired
    if paired:
        numbers = numbers * len(sides) + np.arange(len(sides)).repeat(counts)
    return join(parts), Deal(counts[0], numbers, strata, False)
