"""Giving all subjects of a cohort one sampling rate and one order."""

from collections.abc import Callable
from typing import Any

import mne
import numpy as np

from .._warnings import record_warnings
from ..results._containers import Result
from ..signals._recording import Reading
from ..signals._signals import get_signals

# Rates that differ by less are one rate, as a header may round it.
_SAME_RATE = 1e-3


def _rate(result: Result) -> float:
    return result.attrs["sfreq"] or 1 / result.attrs["decim"]


def find_common(compute: Callable[[dict], list[Result]]) -> dict[str, Any]:
    """Return the rate and the orders for all, from what each would get alone."""
    with record_warnings(silent=True):
        results = compute({})
        if "order" not in results[0].attrs:
            raise ValueError("order='common' needs a kind of Granger causality.")
        rates = np.array([*map(_rate, results)])
        common = {"sfreq": float(rates.min())}
        if np.ptp(rates) > _SAME_RATE * rates.min():
            results = compute(common)
    # A test in bands needs more lags than the order, and takes an integer order as that
    # number.
    lags = [
        (max(r.attrs["order"], r.attrs.get("memory", 0)), r.attrs.get("test_order", 0))
        for r in results
    ]
    order, tested = sorted(lags)[len(lags) // 2]
    return common | {"order": order} | ({"test_order": tested} if tested else {})


def at_rate(
    data: Any, rate: float, sfreq: float | None, may_resample: bool
) -> tuple[Any, int]:
    """Return a subject's data, resampled if need be, and the factor to decimate by."""
    runs = data if isinstance(data, list | tuple) else [data]
    is_mne = all(isinstance(run, mne.io.BaseRaw | mne.BaseEpochs) for run in runs)
    if is_mne:
        own = runs[0].info["sfreq"]
    else:
        own = get_signals(data, Reading(sfreq=sfreq)).sfreq or 1
    factor = round(own / rate)
    if is_mne and may_resample and abs(own / rate - 1) > _SAME_RATE:
        options = {"method": "polyphase", "verbose": "error"}
        runs = [run.copy().load_data().resample(rate, **options) for run in runs]
        return runs if isinstance(data, list | tuple) else runs[0], 1
    if abs(own / rate - factor) > _SAME_RATE * factor:
        raise ValueError(
            f"order='common' needs {rate:.4g} Hz, which is no whole fraction of these "
            f"data's {own:.4g} Hz. Resample all subjects to one rate first."
        )
    return data, factor
