"""Telling explosive fits from those with a root that is merely at 1.

A high-pass filter gives the true process roots on the unit circle, and least squares
misses them on either side: by a few per cent, if the filter's swings at the ends excite
a direction that is otherwise empty. The causality of such a fit is still that of one
that is stable by construction. So a root makes a model unusable only if the data grow
too, or if it lies far outside.
"""

import numpy as np

from ..core import _constants as constants
from ..core._samples import Samples
from ._representations import spectral_radius

_MOST_STEPS = 3000
_MOST_VARIABLES, _MOST_STATES = 12, 200


def _may_exceed(flat: np.ndarray, limit: float) -> np.ndarray:
    """Tell by Schur and Cohn's test which models of two variables have such a root."""
    order = flat.shape[-1] // 2
    # Rounding raises false alarms for smooth signals, and each costs an eigenproblem.
    taps = np.zeros((len(flat), 2, 2, order + 1), np.longdouble)
    taps[..., 0] = np.eye(2)
    taps[..., 1:] = -flat.reshape(-1, 2, 2, order) / limit ** np.arange(1, order + 1)
    determinant = np.zeros((len(flat), 2 * order + 1), np.longdouble)
    for k in range(order + 1):
        determinant[:, k : k + order + 1] += (
            taps[:, 0, 0, k, None] * taps[:, 1, 1]
            - taps[:, 0, 1, k, None] * taps[:, 1, 0]
        )
    found = np.zeros(len(flat), bool)
    for _ in range(2 * order):
        found |= np.abs(determinant[:, -1]) >= 1
        r = np.where(found, 0, determinant[:, -1])[:, None]
        determinant = (determinant - r * determinant[:, ::-1])[:, :-1] / (1 - r * r)
    return found


def _may_wind(flat: np.ndarray, limit: float) -> np.ndarray:
    """Tell by the argument principle which models may have a root beyond a limit.

    The determinant of the model's filter turns once round 0 for each such root, along
    the circle of that radius. A large step may hide a turn, and counts as one.
    """
    n, order = flat.shape[1], flat.shape[2] // flat.shape[1]
    lags = np.arange(1, order + 1)
    waves = np.exp(-1j * np.outer(lags, np.linspace(0, np.pi, 8 * order + 32)))
    waves /= limit ** lags[:, None]
    found = np.empty(len(flat), bool)
    for i, model in enumerate(flat):
        filters = (model.reshape(-1, order) @ waves.view(float)).view(complex)
        signs = np.linalg.slogdet(np.eye(n) - filters.T.reshape(-1, n, n))[0]
        steps = np.angle(signs[1:] * signs[:-1].conj())
        found[i] = abs(steps).max() > 2 or abs(steps.sum()) > 1 or not signs.all()
    return found


def _grows(flat: np.ndarray, limit: float) -> bool:
    """Tell whether one large model's free response may outgrow powers of the limit."""
    n, order = len(flat), flat.shape[1] // len(flat)
    weights = flat.reshape(n, n, order)[..., ::-1] / limit ** np.arange(order, 0, -1)
    weights = np.ascontiguousarray(weights.swapaxes(1, 2)).reshape(n, -1)
    series = np.zeros((order + _MOST_STEPS, n))
    series[order - 1] = np.random.default_rng(0).standard_normal(n)
    for t in range(order, len(series)):
        series[t] = weights @ series[t - order : t].ravel()
        if t % 50 == 0 and np.abs(series[t]).max() > 1e30:
            return True
    _, middle, late = (np.abs(part).max() for part in np.array_split(series, 3))
    return bool(late > middle / 2)


def largest_root(samples: Samples) -> float:
    """Return the largest spectral radius that a fit to these samples may have."""
    timeline, data = samples.timeline, samples.data
    early, late = (
        np.einsum("ct,ct,t->c", data, data, part / max(part.sum(), 1))
        for part in (
            timeline.valid & (timeline.history <= timeline.longest_order(0.5)),
            timeline.valid & (timeline.history >= timeline.longest_order(0.1)),
        )
    )
    if np.all(late <= constants.GROWING_POWER * early):
        return constants.HARMLESS_ROOT
    return float(
        np.exp(
            constants.EXPLOSIVE_GROWTH / min(timeline.segments[1].max(), _MOST_STEPS)
        )
    )


def explosive_radius(flat: np.ndarray, limit: float) -> np.ndarray:
    """Return the spectral radius of the models beyond a limit, and 0 for others."""
    models = flat.reshape(-1, *flat.shape[-2:])
    radius = np.zeros(len(models))
    if models.shape[1] == 2:
        suspect = _may_exceed(models, limit)
    elif models.shape[1] <= _MOST_VARIABLES:
        suspect = _may_wind(models, limit)
    else:
        suspect = np.ones(len(models), bool)
    if models.shape[1] > 2 and models.shape[2] > _MOST_STATES:
        suspect[suspect] = [_grows(model, limit) for model in models[suspect]]
    if suspect.any():
        radius[suspect] = spectral_radius(models[suspect])
    return (radius * (radius > limit)).reshape(flat.shape[:-2])
