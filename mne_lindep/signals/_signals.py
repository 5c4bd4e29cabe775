"""The one place where input is read."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import xarray as xr

from .._limits import check_reading
from .._parallel import one_blas_thread
from .._warnings import Doubt
from ..core import _constants as constants
from ..core._cleaning import Cleaning
from ..core._graph import split_by
from ..core._samples import Samples, Timeline
from . import _runs
from ._clock import SAMPLE_UNITS
from ._confounds import doubt_task_regressors, read_confounds
from ._earlier import EarlierCleaning
from ._filters import doubt_unfiltered_confounds
from ._items import list_items, read_items
from ._labelled import BASIS, GROUPS
from ._missing import (
    describe_bridges,
    describe_padding,
    find_bridges,
    find_padding,
    find_valid,
)
from ._overlap import find_places
from ._recording import Device, Reading, Recording


@dataclass(frozen=True)
class Faults:
    """What was wrong with single channels as they came in, which cleaning would hide.

    Attributes
    ----------
    lone_spike, predictable, dropouts : frozenset of str
        The channels that are flat but for one sample; that follow from their last two
        samples; and that are flat throughout some epochs.
    quanta : dict
        The step to which each channel was rounded, in the input's units, if they were.
    """

    lone_spike: frozenset[str] = frozenset()
    predictable: frozenset[str] = frozenset()
    dropouts: frozenset[str] = frozenset()
    quanta: dict[str, float] = field(default_factory=dict)


@dataclass(frozen=True)
class Signals:
    """Any input, standardised.

    Attributes
    ----------
    samples : Samples
        The data, with mean 0 and variance 1; all 0 for a flat channel.
    names : list of str
        The channels' names.
    scales : ndarray, shape (n_channels,)
        Their standard deviations in the input's units; 0 if flat.
    sfreq : float | None
        The sampling rate in Hz.
    start : float
        The time at which the timeline's clock is 0.
    passband : tuple of float | None
        The filter edges in Hz that the input reports.
    types : ndarray of int, shape (n_blocks,)
        The event type of each block that was read.
    counted : list of str | None
        The channels that a user's positions count, if those are not ``names``.
    lacking : dict
        The runs in which a channel is missing, by its name. It then counts as flat.
    n_padded : int
        The samples of flat padding, which are censored.
    mixed : bool
        Whether the channels are EEG or MEG sensors, or source estimates.
    labels : dict | None
        The label that each channel is a component of.
    bases : dict | None
        The checksum of each such component's weights.
    copula : bool
        Whether the data are the normal scores of their ranks.
    first_side : ndarray of bool, shape (n_trials,) | None
        If a change is asked for, the trials on the first side of the contrast.
    scales_by_run : ndarray, shape (n_channels, n_runs)
        What reading divided each run by. It holds until the signals are cleaned.
    device : Device | None
        The recording system, for MNE's objects.
    earlier : EarlierCleaning
        What the user's own pipeline has cost.
    cleaning : Cleaning
        What the standard cleaning has done.
    faults : Faults
        The channels that are degenerate.
    notes : tuple of str
        Sentences for the log, on the samples that reading has left out.
    doubts : tuple of Doubt
        The reasons to give no p-values, whatever the measure.
    """

    samples: Samples
    names: list[str]
    scales: np.ndarray
    sfreq: float | None
    start: float
    passband: tuple[float, float] | None
    types: np.ndarray
    counted: list[str] | None = None
    lacking: dict[str, list[int]] = field(default_factory=dict)
    n_padded: int = 0
    mixed: bool = False
    labels: dict[str, str] | None = None
    bases: dict[str, int] | None = None
    copula: bool = False
    first_side: np.ndarray | None = None
    scales_by_run: np.ndarray = field(default_factory=lambda: np.empty((0, 1)))
    device: Device | None = None
    earlier: EarlierCleaning = field(default_factory=EarlierCleaning)
    cleaning: Cleaning = field(default_factory=Cleaning)
    faults: Faults = field(default_factory=Faults)
    notes: tuple[str, ...] = ()
    doubts: tuple[Doubt, ...] = ()

    @property
    def is_electrophysiology(self) -> bool:
        """Whether the signals may be mixed by a head or a reference, typed or not."""
        return self.mixed or (self.sfreq or 0) >= constants.FAST_RATE

    @property
    def reasons(self) -> list[str]:
        """What was left out, counted and cleaned, for the log."""
        return [*self.notes, *self.earlier.reasons, *self.cleaning.sentences.values()]

    @property
    def groups(self) -> dict[str, list[str]] | None:
        """The channels of each label, if the input has labels."""
        if self.labels is None:
            return None
        groups: dict[str, list[str]] = {}
        for name in self.names:
            groups.setdefault(self.labels[name], []).append(name)
        return groups

    def pick(self, channels: np.ndarray) -> "Signals":
        """Return some of the channels."""
        if np.array_equal(channels, np.arange(len(self.names))):
            return self
        return replace(
            self,
            samples=self.samples.with_data(self.samples.data[channels]),
            names=[self.names[i] for i in channels],
            scales=self.scales[channels],
        )

    def decimate(self, factor: int, low_pass: bool = False) -> "Signals":
        """Keep every ``factor``-th sample, after a filter against aliasing or none."""
        if factor == 1:
            return self
        sfreq = self.sfreq and self.sfreq / factor
        reach = (
            constants.RESAMPLING_REACH
            if self.cleaning.resampled
            else constants.ALIAS_FILTER_REACH
        )
        samples = self.samples.low_pass(factor, reach) if low_pass else self.samples
        samples = samples.decimate(factor)
        left = (
            _runs.standardize(samples.data, samples.timeline.valid) if low_pass else 1
        )
        return replace(self, samples=samples, sfreq=sfreq, scales=self.scales * left)

    def to_xarray(self, values: np.ndarray) -> xr.DataArray | list[xr.DataArray]:
        """Label other values on the same axes; a list if blocks differ in times."""
        timeline, runs = self.samples.timeline, []
        told, lost = {}, self.earlier.n_found + self.earlier.n_declared
        if lost:  # the new values have lost as many dimensions as these
            told["n_removed"] = -(-lost // len(timeline.lengths))
            told["n_cleaned"] = int(timeline.lengths.min())
        for index in split_by(timeline.block):
            block = values[:, index]
            times = self.start + timeline.times[index] / (self.sfreq or 1)
            time = (
                "time",
                times,
                told | {"units": "s" if self.sfreq else SAMPLE_UNITS},
            )
            coords = {"node": self.names, "time": time}
            if self.labels is not None:
                labels = [self.labels[name] for name in self.names]
                coords["label"] = ("node", labels, {"mne_lindep": GROUPS})
            if self.bases is not None:
                marks = [self.bases[name] for name in self.names]
                coords["basis"] = ("node", marks, {"mne_lindep": BASIS})
            runs.append(xr.DataArray(block, coords, ("node", "time")))
        if len(runs) == 1:
            return runs[0]
        if not all(run.time.equals(runs[0].time) for run in runs):
            return runs
        epochs = xr.concat(runs, "epoch")
        if timeline.run is not None:
            epochs = epochs.assign_coords(run=("epoch", timeline.run[timeline.starts]))
        return (
            epochs.assign_coords(event=("epoch", self.types))
            if self.types.any()
            else epochs
        )


def _join(recordings: list[Recording]) -> np.ndarray:
    """Return a new array with all blocks end to end, shape (n_channels, n_times)."""
    first, n_times = recordings[0], sum(recording.size for recording in recordings)
    if first.owned and n_times == first.data.shape[-1] and first.data.dtype == float:
        return np.ascontiguousarray(first.data[0])
    n_channels, end = first.data.shape[1], 0
    check_reading(n_channels, n_times)
    values = np.empty((n_channels, n_times))
    for recording in recordings:
        start, end = end, end + recording.size
        view = values[:, start:end].reshape(n_channels, len(recording.data), -1)
        view[:] = recording.data.swapaxes(0, 1)
    return values


def _clock(recordings: list[Recording]) -> tuple[float, np.ndarray | None]:
    """Return the first time, and each sample's from then unless all blocks start so."""
    start = min(float(recording.times.min()) for recording in recordings)
    if all(r.times[i] == start for r in recordings for i in (0, *r.joins)):
        return start, None
    times = np.concatenate([r.spread(r.times) for r in recordings])
    return start, (times - start) * (recordings[0].sfreq or 1)


@one_blas_thread()
def get_signals(data: Any, reading: Reading) -> Signals:
    """Read any supported input into a new array. `clean_signals` comes next."""
    items = list_items(data)
    recordings, earlier = read_items(items, reading)
    first, values = recordings[0], _join(recordings)
    assert first.names is not None
    plain = all(isinstance(item, np.ndarray) for item in items)
    run = _runs.find_runs(recordings, reading.as_runs, plain)
    start, clock = _clock(recordings)
    lengths = np.concatenate([recording.lengths for recording in recordings])
    timeline = Timeline(np.ones(values.shape[1], bool), lengths, run=run, clock=clock)
    if first.probes is not None:
        probes = [
            part for one in recordings if one.probes is not None for part in one.probes
        ]
        timeline = replace(timeline, probes=np.vstack(probes))

    timeline = replace(timeline, valid=find_valid(values, timeline, recordings))
    notes, doubts = [], list(earlier.doubts)
    if (padding := find_padding(values, timeline)).any():
        notes.append(describe_padding(padding, recordings))
        timeline = replace(timeline, valid=timeline.valid & ~padding)
    if (bridges := find_bridges(values, timeline)).any():
        notes.append(describe_bridges(bridges, timeline, start, first.sfreq))
        timeline = replace(timeline, valid=timeline.valid & ~bridges)
        earlier = replace(
            earlier, n_interpolated=earlier.n_interpolated + int(bridges.sum())
        )
    timeline = _runs.without_empty_runs(values, timeline)
    timeline = replace(timeline, place=find_places(values, timeline, recordings))

    confounds = np.empty((0, values.shape[1]))
    if reading.confounds is not None:
        confounds = read_confounds(reading.confounds, items, recordings, timeline)
        confounds = _runs.separate_confounds(confounds, timeline)
    scales, by_run, lacking = _runs.standardize_runs(values, timeline, confounds)
    types = _runs.event_types(recordings, run is not None)
    if types.any():
        timeline = replace(timeline, kind=types[timeline.block])
    if first.units:
        scales = scales * [first.units.get(name, 1) for name in first.names]
    samples = Samples(values, timeline, confounds)
    if len(confounds) and earlier.n_left is not None:
        doubts += doubt_unfiltered_confounds(samples)
    doubts += doubt_task_regressors(reading.confounds)
    return Signals(
        samples,
        first.names,
        scales,
        first.sfreq,
        start,
        first.passband,
        types,
        counted=first.counted,
        lacking={first.names[i]: runs for i, runs in lacking.items()},
        n_padded=int(padding.sum()),
        mixed=first.mixed,
        labels=first.groups,
        bases=first.bases,
        scales_by_run=by_run,
        device=first.device,
        earlier=earlier,
        notes=tuple(notes),
        doubts=tuple(doubts),
    )
