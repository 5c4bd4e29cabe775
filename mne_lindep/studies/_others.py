"""The responses to a task that its events do not list, from other people's signals.

Each picture within a block evokes a response, which differs from block to block. No
model of the events can remove that. But it is all that survives in the mean of other
people who had the same timing.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy import linalg

from .._warnings import inform, record_warnings
from ..cleaning._spikes import find_spikes
from ..core import _constants as constants
from ..core._linalg import normalize
from ..designs._task import Run, response_regressors
from ..signals._items import list_items
from ..signals._recording import Reading
from ..signals._runs import standardize
from ..signals._signals import Signals, get_signals


def list_others(others: Any) -> list:
    """Return the other people, each as one run or a list of runs."""
    if isinstance(others, Mapping):
        return list(others.values())
    if isinstance(others, pd.DataFrame | str) or getattr(others, "ndim", 3) < 3:
        raise TypeError(
            "others must be a list or dict with each other person's signals, or () if "
            f"the events list every stimulus; got one {type(others).__name__}."
        )
    return list(others)


def _aligned(
    person: Any, signals: Signals, runs: list[Run], clean: bool
) -> tuple[list[str], np.ndarray]:
    """Return a person's regions and their values at the ``signals``' times, or NaN."""
    items = list_items(person)
    with record_warnings(silent=True):
        reading = Reading(sfreq=signals.sfreq, as_runs=len(items) > 1 or None)
        other = get_signals(items, reading)
    # Steps and trends stay in, as a response to the task can look like either.
    samples = (
        other.samples.censor(find_spikes(other.samples)) if clean else other.samples
    )
    timeline, ours = samples.timeline, signals.samples.timeline
    if len(timeline.runs()) != len(runs):
        raise ValueError(
            f"The signals have {len(runs)} runs, and one of others has "
            f"{len(timeline.runs())}. Give each person a list of the same runs."
        )
    assert signals.sfreq is not None
    shift = (other.start - signals.start) * signals.sfreq
    values = np.full((len(other.names), len(ours.valid)), np.nan)
    for run, own in zip(runs, timeline.runs(), strict=True):
        valid = timeline.valid[own]
        volumes = pd.Index(np.rint(timeline.times[own] + shift)[valid])
        places = volumes.get_indexer(np.rint(ours.times[run.rows]))
        series = samples.data[:, own][:, valid]
        standardize(series, valid[valid])
        values[:, run.rows[places >= 0]] = series[:, places[places >= 0]]
    return other.names, values


def _is_same_person(ours: np.ndarray, theirs: np.ndarray) -> bool:
    """Tell whether two people's regions have the same quick changes."""
    steps = [normalize(np.nan_to_num(np.diff(one))) for one in (ours, theirs)]
    return bool(np.median(np.vecdot(*steps)) > constants.SAME_PERSON)


def _mean_of_others(
    people: list, signals: Signals, runs: list[Run], clean: bool
) -> np.ndarray:
    """Return the mean of each region that the others have, (n_regions, n_times)."""
    names, sums, counts, n_people = None, 0.0, 0, 0
    for person in people:
        regions, values = _aligned(person, signals, runs, clean)
        places = pd.Index(signals.names).get_indexer(regions)
        if np.any(places >= 0) and _is_same_person(
            signals.samples.data[places[places >= 0]], values[places >= 0]
        ):
            inform("Leaving the person's own signals out of others.")
            continue
        names = names or regions
        if sorted(regions) != sorted(names):
            raise ValueError(
                "The people in others need the same regions. Use one atlas."
            )
        values = values[pd.Index(regions).get_indexer(names)]
        sums, counts = sums + np.nan_to_num(values), counts + np.isfinite(values)
        n_people += 1
    if n_people < constants.FEWEST_OTHERS:
        raise ValueError(
            f"others holds {n_people} other people, and their mean shows the responses "
            f"only from {constants.FEWEST_OTHERS} on. Add people, or test a difference "
            "between conditions."
        )
    lacking = ~np.any(counts, axis=0) & signals.samples.timeline.valid
    if lacking.any():
        raise ValueError(
            f"None of others has {lacking.sum()} of the signals' volumes. They need "
            "the same timing, and runs that are as long."
        )
    return np.asarray(sums / np.maximum(counts, 1))


def shared_responses(
    people: list, signals: Signals, runs: list[Run], clean: bool
) -> list[np.ndarray]:
    """Return for each run the leading components of the others' mean, in rows.

    The listed responses and the drifts are removed first, as the model has those.
    """
    mean, found = _mean_of_others(people, signals, runs, clean), []
    for run, responses in zip(runs, response_regressors(runs), strict=True):
        valid = signals.samples.timeline.valid[run.rows][:, None]
        known = linalg.orth(np.c_[responses, run.drifts()] * valid, 1e-7)
        left = mean[:, run.rows] * valid.T
        left -= left @ known @ known.T
        _, sizes, components = np.linalg.svd(left, full_matrices=False)
        found.append(components[sizes > 1e-7 * sizes[0]][: constants.OTHERS_COMPONENTS])
    return found
