"""Dealing the samples out to the sides of a contrast, and to the units of its test."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg

from ..contrasts._within import Units
from ..core import _constants as constants
from ..core._graph import split_by
from ..core._samples import Samples, Timeline, join_probes
from ..core._side import Side
from ..signals._runs import standardize
from ..signals._trials import Trials
from ..stats._surrogates import cut_length
from ._plan import Plan


def _standardize_runs(samples: Samples) -> np.ndarray:
    """Standardise in place, and return the mean log power; (n_channels, 1, 1)."""
    scales = []
    for run in samples.timeline.runs():
        own = samples.data[:, run]
        scales.append(standardize(own, samples.timeline.valid[run]))
        samples.data[:, run] = own
    return np.log(np.mean(np.square(scales), axis=0) + 1e-100).reshape(-1, 1, 1)


def _join(parts: list[Samples]) -> Samples:
    """Put samples end to end as one run."""
    valid = np.concatenate([part.timeline.valid for part in parts])
    lengths = np.concatenate([part.timeline.lengths for part in parts])
    probes = join_probes([part.timeline for part in parts])
    timeline = Timeline(valid, lengths, parts[0].timeline.n_evoked, probes=probes)
    confounds = linalg.block_diag(*(part.confounds for part in parts))
    return Samples(np.hstack([part.data for part in parts]), timeline, confounds)


def _take(samples: Samples, index: np.ndarray) -> tuple[Samples, np.ndarray]:
    """Copy some samples, without repeats and empty epochs; return their places too."""
    some = samples.take(index, np.bincount(samples.timeline.block[index]))
    if some.timeline.place is not None:
        some = some.censor(np.logical_or(*some.timeline.repeats()))
    timeline = some.timeline
    kept = (np.bincount(timeline.block, timeline.valid) > 0)[timeline.block]
    some = some if kept.all() else some.select(kept)
    confounds = some.confounds[some.confounds.any(axis=1)]
    timeline = replace(some.timeline, place=None)
    return Samples(some.data, timeline, confounds), index[kept]


@dataclass(frozen=True)
class Layout:
    """The units of a plan's samples, numbered in the order of time.

    ``unit`` holds each sample's. They are ``cut`` from continuous data, or else are
    trials or groups of trials. A baseline that is cut has units of its own, from
    ``n_units // 2`` on.
    """

    plan: Plan
    trials: Trials
    unit: np.ndarray
    n_units: int
    cut: bool

    @property
    def is_paired(self) -> bool:
        """Whether each unit lies on both sides, as a window and as its baseline."""
        windows = self.plan.windows
        return windows is not None and windows.baseline is not None and not self.cut

    def _side(self, samples: Samples, index: np.ndarray, weights: np.ndarray) -> Side:
        trial = self.plan.signals.samples.timeline.trials[index]
        if not samples.timeline.valid.any():
            raise ValueError(
                "a and b have no window of time in common. To test windows against an "
                "earlier stretch of the same epochs, pass baseline in place of b."
            )
        own, numbers = np.abs(weights[trial]), np.unique(trial)
        side = Side(
            samples, own / own.mean(), self.unit[index], self.n_units, len(numbers)
        )
        if self.trials.may_cut:
            return side
        # Fitting the evoked responses costs degrees of freedom. Each side loses its own
        # trials' share of them.
        basis, timeline = linalg.orth(self.trials.matrix, 1e-8), samples.timeline
        share = np.square(basis[numbers]).sum() / basis.shape[1]
        samples = replace(
            samples, timeline=replace(timeline, n_evoked=timeline.n_evoked * share)
        )
        return replace(side, samples=samples, log_scales=_standardize_runs(samples))

    def sides(self, weights: np.ndarray, window: int | None) -> tuple[Side, Side]:
        """Return the two sides of a contrast, or a window and the baseline."""
        samples, windows = self.plan.signals.samples, self.plan.windows
        index = np.arange(samples.data.shape[1])
        if windows is not None and window is not None:
            samples = replace(samples, timeline=replace(samples.timeline, trends=None))
            index = windows.index(window)
        if windows is None or windows.baseline is None:
            signs = np.sign(weights)[samples.timeline.trials[index]]
            first, second = (
                self._side(*_take(samples, index[signs == sign]), weights)
                for sign in (1, -1)
            )
            return first, second
        pieces = windows.baseline_indices()
        pieces = [np.sort(np.concatenate(pieces))] if self.cut else pieces
        parts, places = zip(*(_take(samples, piece) for piece in pieces), strict=True)
        joined, logs = parts[0], np.zeros(1)
        if len(parts) > 1:
            # Each piece gets its own mean and scale, as a window does.
            logs = np.mean([*map(_standardize_runs, parts)], axis=0)
            joined = _join(list(parts))
        baseline = self._side(joined, np.concatenate(places), weights)
        unit = baseline.unit + self.cut * self.n_units // 2
        baseline = replace(baseline, unit=unit, log_scales=logs)
        return self._side(*_take(samples, index), weights), baseline

    def unit_means(self, by_trial: np.ndarray) -> np.ndarray:
        """Average values of shape (n_trials, k) to (n_units, k)."""
        trial, n = self.plan.signals.samples.timeline.trials, len(by_trial)
        unit, trial = np.divmod(np.unique(self.unit * n + trial), n)
        means = np.zeros((self.n_units, by_trial.shape[1]))
        np.add.at(means, unit, by_trial[trial] / np.bincount(unit)[unit, None])
        return means

    def units(self, sides: list[tuple[Side, Side]]) -> Units:
        """Return the units' design, given both sides of each contrast."""
        weights, counts = [], np.zeros(self.n_units)
        for pair in sides:
            first, second = (side.totals(side.weights) for side in pair)
            sign = 1 if self.is_paired else -1
            weights.append(first / first.sum() + sign * second / second.sum())
            counts = np.maximum(counts, pair[0].totals() + pair[1].totals())
        return Units(np.array(weights), counts, self.unit_means(self.trials.matrix))


def _stretches(timeline: Timeline, lengths: np.ndarray) -> np.ndarray:
    """Cut each block into stretches of about its entry in ``lengths``; number them."""
    n_valid, block = timeline.block_sums(timeline.valid), timeline.block
    counts = np.maximum(np.rint(n_valid / lengths), 1).astype(int)
    rank = np.cumsum(timeline.valid) - 1 - (np.cumsum(n_valid) - n_valid)[block]
    return np.asarray(
        np.maximum(rank, 0) * counts[block] // np.maximum(n_valid, 1)[block]
    )


def lay_out(
    plan: Plan, trials: Trials, n_lags: int, refits: bool, block_length: int | None
) -> Layout:
    """Choose the units. If the measure ``refits`` without each, they must be few."""
    timeline, windows = plan.signals.samples.timeline, plan.windows
    trial, n_trials = timeline.trials, trials.weights.shape[1]
    rank = np.argsort(np.argsort(trials.onsets, kind="stable"))
    kinds = np.unique(np.sign(trials.weights), axis=1, return_inverse=True)[1].ravel()
    strata, present = (
        split_by(kinds),
        np.isin(np.arange(n_trials), trial[timeline.valid]),
    )
    fewest = min(present[own].sum() for own in strata)
    cut = trials.may_cut and bool(block_length or fewest < constants.FEWEST_EPOCHS)
    if not cut:
        for own in strata if refits else ():
            own = own[np.argsort(rank[own])]
            n_groups = max(
                2 * constants.REFITS // max(len(strata), 2), constants.FEWEST_BLOCKS
            )
            for group in np.array_split(own, min(n_groups, len(own))):
                rank[group] = rank[group[len(group) // 2]]
        unit = np.unique(rank, return_inverse=True)[1]
        return Layout(plan, trials, unit[trial], int(unit.max()) + 1, False)

    # Choose the block length for one side of the contrast in a typical window.
    lengths = np.full(n_trials, block_length or 1.0)
    index = windows.index(windows.typical) if windows else np.arange(len(trial))
    for own in () if block_length else strata:
        mine = index[np.isin(trial[index], own)]
        mine = (
            mine if timeline.valid[mine].any() else np.flatnonzero(np.isin(trial, own))
        )
        typical = timeline.take(mine, np.bincount(timeline.block[mine]))
        length = max(typical.valid.sum() / constants.STRETCHES, 1)
        lengths[own] = (
            cut_length(typical, n_lags, constants.REFITS) if refits else length
        )
    stretch = _stretches(timeline, lengths[trial[timeline.starts]])
    unit = np.unique(rank[trial] * len(trial) + stretch, return_inverse=True)[1]
    n_copies = 1 + (windows is not None and windows.baseline is not None)
    return Layout(plan, trials, unit, n_copies * (int(unit.max()) + 1), True)
