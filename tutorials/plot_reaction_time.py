"""
Does coupling before a stimulus predict the reaction time?
==========================================================

Splitting trials into fast and slow ones throws information away.
:func:`~mne_lindep.trial_glm` uses each trial's own reaction time.

The EEG is EEGLAB's sample recording (SCCN), in which a person sees 80 squares and
presses a button after most of them.
"""

# %%
# One row per trial
# -----------------
# MNE builds the table of trials from the events. A square without a button press gets
# no reaction time.
import matplotlib.pyplot as plt
import mne
import numpy as np

import mne_lindep as ld

mne.set_log_level("warning")
raw = ld.datasets.load_eeglab().filter(1, 40)
events, event_id = mne.events_from_annotations(raw)
table, events, event_id = mne.epochs.make_metadata(
    events, event_id, 0, 1, raw.info["sfreq"], row_events="square"
)
epochs = mne.Epochs(
    raw, events, event_id, -1, 0, baseline=None, metadata=table, preload=True
)
epochs.metadata["trial"] = np.arange(len(epochs))
print(epochs.metadata.head())

# %%
# Fit the model
# -------------
# The epochs hold the second before each square. People get faster or tire during a
# recording, and their EEG changes too, so the trial's number is a second covariate.
# Fewer tests have more power, so we choose eight electrodes beforehand.
effect = ld.trial_glm(
    ld.spectral_connectivity,
    epochs,
    "rt",
    formula="rt + trial",
    method="wpli",
    bands={"theta": (4, 8), "alpha": (8, 13)},
    picks=["F3", "F4", "C3", "C4", "P3", "P4", "O1", "O2"],
    random_state=0,
)
rows = effect.to_dataframe()
shown = ["source", "target", "band", "value", "ci_low", "ci_high", "pvalue"]
print(rows.nsmallest(3, "pvalue")[[*shown, "pvalue_corrected"]].to_string(index=False))
print("Signals whose power follows the reaction time:", effect.attrs["power_changes"])

# %%
# Each value is a slope: the change in the debiased squared wPLI per second of reaction
# time. On the right, real effects would show as more small p-values than chance gives.
# There are even fewer, because the test is cautious where there is hardly any link.
fig, axes = plt.subplots(1, 2, figsize=(10, 4.5), layout="constrained")
effect.plot(band="alpha", ax=axes[0])
effect.plot_pvalues(ax=axes[1])

# %%
# The answer
# ----------
# No, not in this recording: no edge survives the correction. That does not show that
# there is no effect, as the intervals from 74 trials are wide. To ask about people in
# general, fit each of them like this, and pass the results to
# :func:`~mne_lindep.group_test`.
print(effect.describe())
