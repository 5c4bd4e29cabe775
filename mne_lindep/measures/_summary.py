"""A summary of whether signals are fit for the measures."""

import textwrap
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._warnings import listing
from ..signals import _bandwidth as bandwidth
from ..signals import _faults as faults
from ..signals._screening import STRONG_EVOKED, STRONG_SPIKE
from ..signals._signals import get_signals
from ..signals._transients import find_transients
from ..stats._effective import sample_sizes


@dataclass(frozen=True, repr=False)
class SignalSummary:
    """What :func:`check_signals` found. Printing it gives the advice too.

    Attributes
    ----------
    n_channels, n_samples : int
        The channels, and the samples that count.
    sfreq : float | None
        The sampling rate in Hz.
    rank : int
        The rank of the channels that are not flat.
    flat, degenerate, drifting, evoked : list of str
        The channels that are flat; a spike, a sine or a copy; mostly drift; or
        strongly evoked.
    n_censored, n_segments : int
        The censored samples, and the unbroken stretches.
    oversampling : int
        The largest decimation without aliasing.
    narrow_band : tuple of float | None
        The narrow band that the data look filtered to.
    n_transient_samples : int
        The samples in a high-pass filter's transients, at the ends of epochs or runs.
    filtered_by_epoch : bool
        Whether each epoch looks high-pass filtered on its own.
    effective_sample_size : float
        The median over neighbouring pairs of channels, for a correlation.
    """

    n_channels: int
    n_samples: int
    sfreq: float | None
    rank: int
    flat: list[str]
    degenerate: list[str]
    drifting: list[str]
    evoked: list[str]
    n_censored: int
    n_segments: int
    oversampling: int
    narrow_band: tuple[float, float] | None
    n_transient_samples: int
    filtered_by_epoch: bool
    effective_sample_size: float

    def __repr__(self) -> str:
        n_live, size = self.n_channels - len(self.flat), self.effective_sample_size
        band = (
            "{:.3g} to {:.3g}".format(*self.narrow_band) if self.narrow_band else "no"
        )
        rows = [
            (
                "Rank",
                f"{self.rank} of {n_live}",
                self.rank < n_live,
                "Pairwise measures are fine. To condition on all channels, drop "
                f"{n_live - self.rank}.",
            ),
            (
                "Flat channels",
                listing(self.flat) or "none",
                self.flat,
                "Their edges will be NaN.",
            ),
            (
                "Spikes, sines, copies",
                listing(self.degenerate) or "none",
                self.degenerate,
                "Leave them out with picks, or censor the spike.",
            ),
            (
                "Gaps",
                f"{self.n_censored} censored samples, {self.n_segments} unbroken "
                "stretches",
                self.n_segments > 1,
                "Nothing to do: no lag spans a gap. Each stretch loses as many "
                "samples as the order.",
            ),
            (
                "Oversampling",
                f"by {self.oversampling}" if self.oversampling > 1 else "none",
                self.oversampling > 1,
                "Granger causality decimates by itself. With an integer order, pass "
                f"decim={self.oversampling}.",
            ),
            (
                "Narrow band",
                band,
                self.narrow_band,
                "For Granger causality, use broadband data and the bands option.",
            ),
            (
                "Filter transients",
                "in each epoch"
                if self.filtered_by_epoch
                else f"{self.n_transient_samples or 'no'} samples",
                self.filtered_by_epoch or self.n_transient_samples,
                "For Granger causality, filter before cutting epochs."
                if self.filtered_by_epoch
                else "Granger causality leaves them out. With an integer order, crop "
                "the ends.",
            ),
            (
                "Stationarity",
                f"drift in {listing(self.drifting)}"
                if self.drifting
                else "no strong drift",
                self.drifting,
                "Detrend or high-pass filter, or subtract each run's mean.",
            ),
            (
                "Evoked response",
                listing(self.evoked) or "not strong",
                self.evoked,
                "Pass subtract_evoked=True.",
            ),
            (
                "Effective sample size",
                f"{size:.0f} of {self.n_samples}",
                size < self.n_samples / 2,
                "Keep the default test, and condition on far fewer channels than this.",
            ),
        ]
        rate = f" at {self.sfreq:g} Hz" if self.sfreq else ""
        lines = [f"{self.n_channels} channels, {self.n_samples} samples{rate}"]
        for title, finding, notable, advice in rows:
            lines.append(f"  {title + ':':<24}{finding}")
            if notable:
                lines.append(
                    textwrap.fill(
                        advice, 88, initial_indent=" " * 26, subsequent_indent=" " * 26
                    )
                )
        return "\n".join(lines)


def check_signals(
    data: Any,
    *,
    picks: Any = None,
    tmin: float | None = None,
    tmax: float | None = None,
    reject_by_annotation: bool = True,
    names: Sequence[str] | None = None,
    sfreq: float | None = None,
) -> SignalSummary:
    """Summarise rank, flat channels, gaps, oversampling, drift and effective length.

    Parameters
    ----------
    data : Raw | Epochs | DataArray | DataFrame | ndarray | list
        The signals. An array is ``([n_epochs,] n_nodes, n_times)``; a list holds runs
        or epochs of one process. See :ref:`inputs`.
    picks : str | list | slice | None
        The channels, as in MNE. The default is the good data channels.
    tmin, tmax : float | None
        The first and the last time to use, in seconds.
    reject_by_annotation : bool
        Whether to leave out the stretches that are annotated as bad.
    names : list of str | None
        The nodes' names, for data that carry none.
    sfreq : float | None
        The sampling rate in Hz, for data that carry none.

    Returns
    -------
    summary : SignalSummary
        The findings. Print it to see what to do about each.
    """
    everything = get_signals(
        data,
        picks=picks,
        tmin=tmin,
        tmax=tmax,
        reject_by_annotation=reject_by_annotation,
        names=names,
        sfreq=sfreq,
    )
    if not everything.scales.any():
        raise ValueError("Every channel is flat. Check the picks and the time range.")
    signals = everything.pick(np.flatnonzero(everything.scales))
    samples, timeline = signals.samples, signals.samples.timeline

    def named(mask: np.ndarray) -> list[str]:
        return [signals.names[i] for i in np.flatnonzero(mask)]

    degenerate = (
        faults.spike_shares(samples) > STRONG_SPIKE
    ) | faults.find_deterministic(samples)
    degenerate[[copy for _, copy in faults.find_copies(samples)]] = True
    power = bandwidth.mean_power(bandwidth.frame_coefficients(samples))
    transients, by_epoch = find_transients(samples)
    some = samples.data[:: -(-len(samples.data) // 64)]
    return SignalSummary(
        len(everything.names),
        int(timeline.valid.sum()),
        signals.sfreq,
        faults.rank(samples.data),
        [name for name in everything.names if name not in signals.names],
        named(degenerate),
        named(faults.find_drifting(samples)),
        named(faults.evoked_shares(samples) > STRONG_EVOKED),
        int((~timeline.valid).sum()),
        len(timeline.segments[0]),
        bandwidth.oversampling_factor(samples, power),
        bandwidth.narrow_band(signals, power),
        int(transients.sum()),
        by_epoch,
        float(np.median(sample_sizes(some, np.roll(some, 1, axis=0), timeline))),
    )
