"""Checks of arguments."""

from collections.abc import Collection
from numbers import Integral, Real
from typing import Any

import numpy as np

from ._limits import check_limit

RandomState = int | np.random.Generator | np.random.RandomState | None
_LIMITED = {"n_nodes": "nodes", "n_resamples": "resamples", "n_shifts": "resamples"}
_LIMITED |= dict.fromkeys(("order", "source_order", "test_order", "n_lags"), "lags")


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
    if name in _LIMITED:
        check_limit(_LIMITED[name], int(value), name)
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


def check_labels(labels: Any) -> list[str]:
    """Return the names of the two sides of a difference."""
    if np.shape(labels) != (2,):
        raise ValueError(f"labels must be a pair of names; got {labels!r}.")
    return [str(label) for label in labels]


def as_real(values: object) -> np.ndarray:
    """Return a copy as floats. NumPy alone would drop an imaginary part."""
    if np.iscomplexobj(np.asarray(values)):
        raise TypeError("they are complex; pass real signals, or their absolute value")
    return np.array(values, float)
