"""A summary of whether signals are fit for the measures."""

from collections.abc import Sequence
from typing import Any

from .._docs import fill_doc
from .._warnings import record_warnings
from ..analysis._call import read
from ..analysis._summary import summarize
from ..results._summary import SignalSummary
from ..signals._recording import Reading


@fill_doc
def check_signals(
    data: Any,
    *,
    picks: Any = None,
    tmin: float | None = None,
    tmax: float | None = None,
    reject_by_annotation: bool = True,
    names: Sequence[str] | None = None,
    sfreq: float | None = None,
    clean: bool = True,
    as_runs: bool | None = None,
) -> SignalSummary:
    """Summarise rank, flat channels, gaps, cleaning, oversampling and effective length.

    Returns
    -------
    summary : SignalSummary
        The findings. Print it to see what to do about each.
    """
    reading = Reading(
        picks,
        tmin,
        tmax,
        reject_by_annotation,
        names,
        sfreq,
        clean=clean,
        as_runs=as_runs,
        resists_mixing=True,
    )
    with record_warnings(silent=True) as record:  # the summary holds them
        return summarize(read(data, reading), record)
