"""A summary of whether signals are fit for the measures."""

from collections.abc import Sequence
from typing import Any

from .._docs import fill_doc
from ..analysis._call import read
from ..analysis._summary import summarize
from ..results._summary import SignalSummary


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
) -> SignalSummary:
    """Summarise rank, flat channels, gaps, oversampling, drift and effective length.

    Returns
    -------
    summary : SignalSummary
        The findings. Print it to see what to do about each.
    """
    return summarize(read(locals()))
