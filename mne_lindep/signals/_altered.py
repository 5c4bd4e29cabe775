"""Finding the volumes that a pipeline made up, and the places where it cut and joined.

Both show only because they are at the same times in all regions.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import interpolate

from ..core import _constants as constants


def _spline_misfit(series: np.ndarray) -> np.ndarray:
    """Return each jump in the third derivative of the cubic spline through a series.

    A spline that was fitted without a sample has no knot there, and so no jump.
    """
    cubic = interpolate.CubicSpline(np.arange(series.shape[1]), series, axis=1).c[0].T
    jumps = np.full(series.shape, np.nan)
    jumps[:, 2:-2] = np.diff(cubic)[:, 1:-1]
    return jumps


def _line_misfit(series: np.ndarray) -> np.ndarray:
    return np.pad(np.diff(series, 2), ((0, 0), (1, 1)), constant_values=np.nan)


def _copy_misfit(series: np.ndarray) -> np.ndarray:
    return np.diff(series, prepend=np.nan)


def _blank_misfit(series: np.ndarray) -> np.ndarray:
    """Return the distance from the one value that blanked volumes would share."""
    ordered = np.sort(series)
    third = np.argmin(ordered[:, 2:] - ordered[:, :-2], axis=1)[:, None]
    return series - np.take_along_axis(ordered, third + 1, 1)


def _vanishes(misfit: np.ndarray) -> np.ndarray:
    """Tell where a misfit is about 0 in all regions, if chance could not do that."""
    sizes, known = np.abs(misfit), ~np.isnan(misfit[0])
    usual = np.quantile(sizes[:, known], 0.75, axis=1, keepdims=True)
    sizes = sizes[usual[:, 0] > 0] / usual[usual[:, 0] > 0]
    if not len(sizes):
        return np.zeros(misfit.shape[1], bool)
    largest = sizes.max(axis=0)
    found = largest < constants.INTERPOLATION_MISFIT
    # Guard against chance: correlated regions often have small misfits at the same
    # time, and counts often repeat.
    near = np.sum(largest < 10 * constants.INTERPOLATION_MISFIT) - found.sum()
    others = sizes[:, known & ~found] < constants.INTERPOLATION_MISFIT
    chance = known.sum() * np.prod((others.sum(axis=1)[:8] + 1) / (others.shape[1] + 1))
    return found & (4 * near < found.sum()) & (chance < 0.01 * max(found.sum(), 1))


def find_interpolated(series: np.ndarray) -> np.ndarray:
    """Tell which samples of unbroken (n_regions, n_times) follow from the others."""
    found = np.zeros(series.shape[1], bool)
    if len(found) >= constants.SHORTEST_CLEANED_RUN and len(series) > 1:
        for misfit in (_copy_misfit, _line_misfit, _spline_misfit, _blank_misfit):
            found |= _vanishes(misfit(series))
    # If hardly two measured samples are neighbours, the whole run was upsampled.
    return found & (2 * np.sum(~found[1:] & ~found[:-1]) > np.sum(~found))


def find_joins(series: np.ndarray, valid: np.ndarray) -> np.ndarray:
    """Tell which samples of low-passed signals do not follow from those before them.

    Such signals cannot jump. So the runs were filtered apart and then joined, or
    volumes were taken out after the filter.
    """
    p, found = constants.JOIN_ORDER, np.zeros(len(valid), bool)
    if valid.sum() < constants.SHORTEST_CLEANED_RUN or len(series) < 3:
        return found
    windows = sliding_window_view(series, p + 1, axis=1)
    whole = sliding_window_view(valid, p + 1).all(axis=1)
    grams, kept = np.einsum("rti,rtj->tij", windows, windows), whole
    if whole.sum() < constants.SHORTEST_CLEANED_RUN:
        return found
    # Fit the best predicting filter repeatedly, each time to the windows in which it
    # finds no jump.
    for _ in range(6):
        sizes, filters = np.linalg.eigh(grams[kept].mean(axis=0))
        errors = np.sqrt(np.maximum(grams @ filters[:, 0] @ filters[:, 0], 0))
        usual = np.quantile(errors[whole], 0.25)
        kept = whole & (errors <= 2 * usual)
    # Signals that merely drift are predictable too, but their steps are not.
    steps = np.square(np.diff(windows[:, kept])).sum(axis=0).mean()
    if sizes[0] > constants.PREDICTABLE * min(sizes.mean(), steps):
        return found
    # No step within a window that is predicted well can be a join.
    sound = np.convolve(whole & (errors < constants.JOIN_ERROR * usual), np.ones(p)) > 0
    broken = (
        np.convolve(whole & (errors >= constants.JOIN_ERROR * usual), np.ones(p)) > 0
    )
    found[1:] = broken & ~sound
    return found
