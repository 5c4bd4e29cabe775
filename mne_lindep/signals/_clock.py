"""From a time coordinate, which may jump or start again, to an even axis."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from .._warnings import InputWarning, listing, warn
from ..core import _constants as constants

# Marks a time coordinate that counts samples, because the rate is unknown.
SAMPLE_UNITS = "samples"
_SECONDS = {
    "s|secs?|seconds?": 1.0,
    "ms|msecs?|milliseconds?": 1e-3,
    "[uµμ]s|[uµμ]secs?|microseconds?": 1e-6,
    "ns|nanoseconds?": 1e-9,
    "mins?|minutes?": 60.0,
    "h|hrs?|hours?": 3600.0,
    "d|days?": 86400.0,
}
_COUNTS = "samples?|volumes?|vols?|frames?|scans?|trs?|index"


def seconds_in(units: str) -> float | None:
    """Return the length of a unit; 0 if it counts samples, and None if unknown."""
    name = str(units).strip().lower().split(" since ")[0] or "s"
    known = _SECONDS | {_COUNTS: 0.0}
    return next((size for key, size in known.items() if re.fullmatch(key, name)), None)


def is_stamped(index: pd.Index) -> bool:
    """Tell whether an index holds dates or durations, which need no unit."""
    kinds = ("datetime64", "datetime", "timedelta64", "timedelta", "period")
    return index.inferred_type in kinds


def to_numbers(index: pd.Index) -> np.ndarray:
    """Return a time index as numbers. Stamps become seconds since the first."""
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    if index.inferred_type.startswith("datetime"):
        index = pd.to_datetime(index, utc=True)
        index = index - index[0]
    if is_stamped(index):
        index = pd.to_timedelta(index) / pd.Timedelta(1, "s")
    if not pd.api.types.is_numeric_dtype(index) or not np.isfinite(index).all():
        raise ValueError(
            "The time coordinate must hold finite numbers of seconds, or time stamps; "
            f"got {listing(list(index[:4]), 3)}. Convert or drop it."
        )
    return index.to_numpy(float)


@dataclass(frozen=True)
class Axis:
    """An even axis: its step, and each place's time and row, or -1 in a gap.

    ``joins`` are the places that do not follow the one before.
    """

    step: float | None
    times: np.ndarray
    rows: np.ndarray
    joins: np.ndarray

    def pad(self, data: np.ndarray) -> np.ndarray:
        """Put the last axis of some data on it, with NaN in the gaps."""
        if np.array_equal(self.rows, np.arange(data.shape[-1])):
            return data
        return np.where(self.rows >= 0, data[..., self.rows], np.nan)


def _resolution(steps: np.ndarray) -> float:
    """Return the last decimal place that some steps of a clock have, or 0."""
    some = steps[:2000]
    for place in 10.0 ** -np.arange(7):
        if some.max() > place / 2 and np.all(
            abs(some / place - np.rint(some / place)) < 0.01
        ):
            return float(place)
    return 0.0


def without_rounding(
    times: np.ndarray, cuts: np.ndarray, sfreq: float | None
) -> tuple[np.ndarray, float | None]:
    """Return the times of an even clock that was rounded to few decimals.

    Any other times come back as they are. If they have gaps so regular that they could
    be such a clock, its rate is returned too.
    """
    steps = np.diff(times)
    cuts = cuts | (steps < 0)
    if cuts.all() or not (place := _resolution(steps[~cuts])):
        return times, None
    usual = np.quantile(steps[~cuts], 0.5, method="lower")
    # Rounding makes neighbouring steps differ by one last place, and lets their sum
    # drift by at most two. The factors below leave room for floating-point error.
    near = ~cuts & (abs(steps - usual) < 1.5 * place)
    step, n_stretches = steps[near].mean(), np.sum(~near) + 1
    drift = np.ptp(np.cumsum(steps[near] - step))
    if np.ptp(steps[near]) < place / 2 or drift > 2.1 * place * n_stretches:
        return times, None
    error = 1.01 * place * n_stretches / near.sum()
    is_told = sfreq is not None and abs(1 / sfreq - step) <= error < abs(
        1 / sfreq - usual
    )
    if usual < 1.5 * place and not is_told:
        is_regular = np.sum(steps[near] > 1.5 * place) > 20 and sfreq is None
        return times, float(1 / step) if is_regular else None
    # Of the steps that fit the rounded times, prefer the roundest one.
    simple = (1 / (sfreq or np.inf), 1 / max(round(1 / step), 1), round(step, 2), step)
    step = next(one for one in simple if abs(one - step) <= error)
    counts = np.where(near, 1, np.rint(steps / step))
    cuts = cuts | (abs(steps - counts * step) > 1.5 * place)
    first = np.maximum.accumulate(np.r_[0, cuts * np.arange(1, len(times))])
    places = np.r_[0, np.cumsum(counts)]
    origin = times[0] + np.rint((times[first] - times[0]) / step) * step
    origin = np.where(abs(origin - times[first]) <= place, origin, times[first])
    return origin + (places - places[first]) * step, None


def even_axis(times: np.ndarray, cuts: np.ndarray, sfreq: float | None = None) -> Axis:
    """Put samples where their times say. ``cuts`` marks steps to a new epoch or run."""
    times, rate = without_rounding(times, cuts, sfreq)
    if rate and rate > 5:
        warn(
            "The times skip a step at regular intervals, which is taken for missing "
            "samples. If they were only rounded, pass the true sfreq, which is about "
            f"{rate:.5g}. Passing their own rate confirms the gaps.",
            InputWarning,
        )
    steps = np.diff(times)
    within = steps[~cuts]
    if not len(within):
        return Axis(None, times, np.arange(len(times)), np.arange(1, len(times)))
    forward = within[within > 0]
    if 2 * len(forward) <= len(within):
        raise ValueError("The time coordinate must increase. Sort the data by time.")
    step = np.quantile(forward, constants.CLOCK_STEP_QUANTILE, method="lower")
    step = forward[np.abs(forward / step - 1) < constants.CLOCK_JITTER].mean()
    counts = np.rint(steps / step)
    on_grid = (np.abs(steps / step - counts) < constants.GRID_TOLERANCE) & (counts >= 1)
    too_short = (within >= 0) & (within < (1 - constants.CLOCK_JITTER) * step)
    if np.mean(~on_grid[~cuts]) > constants.MOST_OFF_GRID or too_short.any():
        raise ValueError(
            "The time coordinate is not evenly sampled: its steps run from "
            f"{within.min():g} to {within.max():g}. Resample the data to a regular "
            "grid; or, if only the clock jitters, drop it and pass sfreq."
        )
    # A clock that starts again, or leaves the grid or the recording, starts a new part.
    joined = cuts | ~on_grid | (counts > len(times))
    places = np.append(0, np.cumsum(np.where(joined, 1, counts))).astype(int)
    rows = np.full(places[-1] + 1, -1)
    rows[places] = np.arange(len(times))
    starts = np.append(0, places[1:][joined])
    start = starts.repeat(np.diff([*starts, len(rows)]))
    even = times[rows[start]] + (np.arange(len(rows)) - start) * step
    return Axis(float(step), even, rows, starts[1:])
