"""Checks of arguments, and of the memory that a request needs."""

from collections.abc import Collection
from contextlib import suppress
from numbers import Integral, Real
from pathlib import Path
from typing import Any

import numpy as np
import psutil

RandomState = int | np.random.Generator | np.random.RandomState | None


class TooLargeError(ValueError, MemoryError):
    """A request needs more memory than the machine has."""


def check_option(name: str, value: Any, allowed: Collection, context: str = "") -> None:
    """Refuse a value that is not one of those allowed, and list them."""
    if not any(isinstance(value, type(item)) and value == item for item in allowed):
        options = ", ".join(map(repr, allowed))
        raise ValueError(f"{name} must be one of {options}{context}; got {value!r}.")


def check_integer(name: str, value: Any, minimum: int = 1) -> int:
    """Return an integer that is at least ``minimum``."""
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise TypeError(f"{name} must be an integer; got {value!r}.")
    if int(value) < minimum:
        raise ValueError(f"{name} must be at least {minimum}; got {value}.")
    return int(value)


def check_number(name: str, value: Any, low: float = 0, high: float = np.inf) -> float:
    """Return a number that lies strictly between two limits."""
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(f"{name} must be a number; got {value!r}.")
    if not low < float(value) < high:
        raise ValueError(f"{name} must lie between {low} and {high}; got {value}.")
    return float(value)


def check_random_state(random_state: RandomState) -> np.random.Generator:
    """Return a generator for any seed that MNE accepts."""
    if isinstance(random_state, np.random.RandomState):
        return np.random.default_rng(random_state.randint(2**31 - 1, size=4))
    return np.random.default_rng(random_state)


def check_memory(n_bytes: float, what: str, remedy: str) -> None:
    """Refuse a computation that cannot fit, before it starts."""
    if n_bytes < 2e8:
        return
    available = psutil.virtual_memory().available
    # Containers and cluster jobs have a limit that psutil does not see.
    with suppress(OSError, ValueError):
        available = min(available, int(Path("/sys/fs/cgroup/memory.max").read_text()))
    if n_bytes > available:
        raise TooLargeError(
            f"{what} would need about {n_bytes / 1e9:.1f} GB of memory, and "
            f"{available / 1e9:.1f} GB is available. {remedy}"
        )
