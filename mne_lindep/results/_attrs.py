"""A result's attrs as text that a file can hold."""

import json
from typing import Any

import numpy as np


def _plain(value: Any) -> Any:
    if isinstance(value, np.generic | np.ndarray):
        return value.tolist()
    raise TypeError(
        f"attrs holds {value!r}, which cannot be saved. Use numbers, text, lists and "
        "dicts."
    )


def to_json(value: Any) -> str:
    """Return JSON text, with NumPy's numbers and arrays as plain ones."""
    return json.dumps(value, default=_plain)


def flat_attrs(attrs: dict[str, Any]) -> dict[str, Any]:
    """Return attrs that netCDF can hold: numbers, text, and the rest as JSON."""
    return {
        name: value if type(value) in (str, int, float) else to_json(value)
        for name, value in attrs.items()
    }
