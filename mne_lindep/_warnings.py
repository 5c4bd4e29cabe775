"""Warnings about the validity of a result, and notes on what a call chose."""

import inspect
import logging
import re
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field

logger = logging.getLogger("mne")


class LindepWarning(UserWarning):
    """Base class of every warning about the validity of a result."""


class DegenerateSignalWarning(LindepWarning):
    """Signals are flat, padded, duplicated, deterministic or dominated by a spike."""


class UndefinedEdgeWarning(LindepWarning):
    """Some values or p-values could not be computed, and are NaN."""


class OversamplingWarning(LindepWarning):
    """The upper part of the spectrum is empty and the data were not decimated."""


class FilteringWarning(LindepWarning):
    """A filter or aliasing makes Granger causality unreliable."""


class StationarityWarning(LindepWarning):
    """The data drift or wander."""


class EvokedResponseWarning(LindepWarning):
    """An evoked response that looks like a link was left in the epochs."""


class CommonSignalWarning(LindepWarning):
    """Channels share mains hum, or one signal that dominates them all."""


class InputWarning(LindepWarning):
    """The input could be read in several ways, or not all of it could be used."""


class MixingWarning(LindepWarning):
    """Volume conduction or source leakage could make this result."""


class OrderWarning(LindepWarning):
    """The order is too low or too high for the test, or its search hit the cap."""


class ResolutionWarning(LindepWarning):
    """A test cannot resolve a band, or has too few resamples to be significant."""


@dataclass
class Record:
    """The warnings of one call, each message with its class; and its notes.

    A record that ``passes_on`` gives its warnings to the calls inside it, for their
    results.
    """

    silent: bool
    caught: dict[str, type[LindepWarning]] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    passes_on: bool = False


_INTERNAL = ("mne_lindep", "contextlib", "sklearn", "joblib")
_record: ContextVar[Record | None] = ContextVar("record", default=None)


def warn(message: str, category: type[LindepWarning]) -> None:
    """Warn once per call of a measure, at the line of the user's code."""
    if (record := _record.get()) is not None:
        known = message in record.caught
        record.caught.setdefault(message, category)
        if known or record.silent:
            return
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").split(".")[0] in _INTERNAL:
        frame, level = frame.f_back, level + 1
    # mne.utils.warn would be silenced by verbose="error".
    warnings.warn(message, category, stacklevel=level)


def inform(*sentences: str) -> None:
    """Log some sentences as one line, or keep them if the call is a silent one."""
    if (record := _record.get()) is not None and record.silent:
        record.notes += sentences
    elif sentences:
        logger.info(" ".join(sentences))


def merge_notes(notes: Sequence[Sequence[str]]) -> list[str]:
    """Say once what many subjects' notes say, with ranges where numbers differ."""
    found: dict[tuple[str, ...], list[list[str]]] = {}
    for sentence in (one for own in notes for one in own):
        parts = re.split(r"(?<![\w.])(\d+(?:\.\d+)?)(?!\w)", sentence)
        found.setdefault(tuple(parts[::2]), []).append(parts[1::2])
    merged = []
    for words, rows in found.items():
        ends = ([f(n, key=float) for f in (min, max)] for n in zip(*rows, strict=True))
        spans = ["–".join(dict.fromkeys(pair)) for pair in ends]
        text = "".join(map(str.__add__, words, [*spans, ""]))
        merged.append(f"In {len(rows)} of them: " * (len(rows) < len(notes)) + text)
    return sorted(merged, key=lambda text: text.startswith("In "))


@contextmanager
def record_warnings(silent: bool = False) -> Iterator[Record]:
    """Keep the warnings given inside, for a result's attrs, and show them or not."""
    outer = _record.get()
    record = Record(silent or bool(outer and outer.silent))
    if outer and outer.passes_on and not silent:
        record.caught |= outer.caught
    token = _record.set(record)
    try:
        yield record
    finally:
        _record.reset(token)
        if outer and not silent:
            outer.caught |= record.caught
            outer.notes += record.notes


def recorded_warnings() -> list[str]:
    """Return the messages kept so far."""
    record = _record.get()
    return list(record.caught) if record else []


def listing(items: Sequence[object], most: int = 8) -> str:
    """Join items for a message, cutting a long list short."""
    text = ", ".join(map(str, items[:most]))
    return text if len(items) <= most else f"{text} and {len(items) - most} more"
