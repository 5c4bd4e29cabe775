"""One first-level model for each trial: least squares separate."""

import numpy as np
import pandas as pd

from .._warnings import inform
from ..core import _constants as constants
from ..signals._runs import standardize
from ..signals._signals import Signals
from ..signals._task import check_room
from ._task import Run


def fit_trials(
    signals: Signals, run: Run, scales: np.ndarray, noise_model: str
) -> pd.DataFrame:
    """Return one run's estimates, indexed by the trials' type and onset.

    ``scales`` are the regions' standard deviations in the user's units.
    """
    from nilearn.glm.first_level import run_glm

    samples, events = signals.samples, run.events
    valid = samples.timeline.valid[run.rows]
    data, confounds = (x[:, run.rows[valid]] for x in (samples.data, samples.confounds))
    live = standardize(data, valid[valid]) > 0
    nuisance = np.vstack(
        [confounds[confounds.any(axis=1)], run.drifts().to_numpy()[valid].T]
    )
    own = np.array([run.convolve(events[i : i + 1])[valid] for i in range(len(events))])
    types = pd.factorize(events["trial_type"])[0]
    totals = np.equal.outer(np.unique(types), types) @ own
    check_room(int(valid.sum()), len(nuisance) + len(totals) + 1)
    sizes = pd.Series(np.vecdot(own, own))
    usual = sizes.groupby(types).transform("median")
    seen = (sizes > constants.LEAST_RESPONSE * usual).to_numpy()
    if not seen.all():
        inform(f"Leaving out {np.sum(~seen)} trials whose response the volumes miss.")
    betas = np.full((len(events), len(data)), np.nan)
    for i in np.flatnonzero(seen):
        others = totals - np.outer(np.unique(types) == types[i], own[i])
        design = np.vstack(
            [own[i], others[abs(others).max(axis=1) > 1e-12], nuisance]
        ).T
        if np.linalg.matrix_rank(design) == np.linalg.matrix_rank(design[:, 1:]):
            raise ValueError(
                f"The trial of type {events['trial_type'].iloc[i]!r} at "
                f"{events['onset'].iloc[i]:g} s cannot be told from other events or "
                "confounds. Drop events that repeat it."
            )
        labels, fits = run_glm(data[live].T, design, noise_model)
        for label, fit in fits.items():
            betas[i, np.flatnonzero(live)[labels == label]] = fit.theta[0]
    index = pd.MultiIndex.from_frame(events[["trial_type", "onset"]])
    return pd.DataFrame(betas * scales, index)[seen]
