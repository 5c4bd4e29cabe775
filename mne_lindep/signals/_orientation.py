"""Telling from its numbers whether time runs in a table, and which way."""

import numpy as np

NOT_A_SERIES = (
    "The table {}, so it looks like a connectivity matrix and not like signals over "
    "time. Pass the signals that it came from. For many people's matrices, use "
    "group_test or group_glm."
)


def refuse_matrix(values: np.ndarray) -> None:
    """Refuse a table that is square, and symmetric or triangular."""
    if values.shape[0] != values.shape[1] or len(values) < 3:
        return
    values = np.nan_to_num(values, posinf=0, neginf=0).astype(float)
    upper, lower = (one[np.triu_indices(len(values), 1)] for one in (values, values.T))
    size = max(np.ptp(upper), np.ptp(lower))
    if size and (
        abs(upper - lower).max() < 1e-3 * size or not (upper.any() and lower.any())
    ):
        raise ValueError(NOT_A_SERIES.format("is symmetric or triangular"))


def _smoothness(values: np.ndarray) -> float:
    """Return how much more alike near rows are than distant ones, from 0 to 1."""
    values = values - values.mean(axis=0)
    values = values - values.mean(axis=1, keepdims=True)  # regions differ in level
    near, far = (
        np.mean((values[lag:] - values[:-lag]) ** 2) for lag in (1, len(values) // 2)
    )
    return 1 - near / far if far else 0.0


def _bend(values: np.ndarray) -> float:
    """Return the partial autocorrelation down the columns, at lag 2."""
    values = values - values.mean(axis=0)
    first, second = (
        np.vdot(values[lag:], values[:-lag]) / (np.vdot(values, values) + 1e-300)
        for lag in (1, 2)
    )
    return float((second - first**2) / (1 - first**2)) if first > 0.3 else 0.0


def smoothness_by_axis(values: np.ndarray) -> tuple[float, float]:
    """Return how smooth a table is down its columns, and along its rows."""
    values = np.nan_to_num(values[:200, :200], posinf=0, neginf=0)
    # A filter gives time a strong second lag, which neighbouring regions never have.
    down, across = (_smoothness(v) + (_bend(v) < -0.3) for v in (values, values.T))
    return down, across


def runs_along_rows(values: np.ndarray) -> bool:
    """Tell whether a table is smooth along its rows, as if time ran there."""
    if min(values.shape) < 8:
        return False
    down, across = smoothness_by_axis(values)
    return across > max(0.5, down + 0.3)


def runs_down_columns(values: np.ndarray) -> bool:
    """Tell whether the columns of a nearly square array look like the series.

    A series has a level of its own, or else has been centred, and most are smooth.
    """
    if not 30 <= len(values) > values.shape[1] / 10 or not np.isfinite(values).all():
        return False
    values = values / (abs(values.astype(float)).max() + 1e-300)
    columns, rows = values.mean(axis=0), values.mean(axis=1, keepdims=True)
    size = np.std(values - columns - rows)
    has_levels = columns.std() > 5 * max(size, rows.std())
    chance = size / np.sqrt(len(values))
    # An average reference centres the columns too, but leaves the rows smooth.
    is_centred = columns.std() < min(chance / 2, rows.std() / 4)
    is_centred = is_centred and smoothness_by_axis(values)[1] < 0.8
    return bool(has_levels or is_centred or runs_along_rows(values.T))
