"""
Does coupling change while a person imagines a movement?
========================================================

Any measure can follow a trial in sliding windows, and :func:`~mne_lindep.compare` can
test each window against a baseline.

The EEG is 15 trials in which a person imagines closing a fist, from PhysioNet's
EEGMMIDB (Schalk et al. 2004).
"""

# %%
# Filter first, and then cut the epochs: a filter would leave swings at each epoch's
# ends.
import warnings

import matplotlib.pyplot as plt
import mne

import mne_lindep as ld

mne.set_log_level("warning")
raw = ld.datasets.load_eegbci(1, run=4).pick(range(60)).filter(1, 40)
raw.set_eeg_reference("average")
events, _ = mne.events_from_annotations(raw, {"T1": 1, "T2": 1})
epochs = mne.Epochs(raw, events, tmin=-3, tmax=4, baseline=None, preload=True)

# %%
# One question, not 1770
# ----------------------
# With so few trials, we cannot afford to test all pairs. ``groups`` makes one node of
# several channels, and we ask about one edge. Each window pools all trials. The cue's
# evoked response is the same in each trial and would look like a link, so we subtract
# it.
options = {
    "groups": {"central": ["FC3", "C3", "C5"], "parietal": ["CP3", "P3", "P5"]},
    "bands": {"alpha": (8, 13)},
    "subtract_evoked": True,
    "baseline": (None, 0),
    "window": 1.5,
    "n_resamples": 199,
    "random_state": 0,
}
with warnings.catch_warnings():
    warnings.simplefilter("ignore", ld.MixingWarning)
    plain = ld.compare(ld.spectral_mutual_information, epochs, **options)
lagged = ld.compare(ld.lagged_mutual_information, epochs, **options)

fig, axes = plt.subplots(1, 2, figsize=(12, 3.8), layout="constrained")
for ax, name, result in zip(axes, ("Any", "Lagged"), (plain, lagged), strict=True):
    result.plot_time_courses(vmin=-0.5, vmax=0.2, ax=ax)
    ax.axhline(0, color="0.7", zorder=0)
    ax.set_title(f"{name} coupling\n{ax.get_title()}", fontsize="medium")

# %%
# Plain coupling falls after the cue. But these electrodes are neighbours, and hear the
# same sensorimotor rhythm. If that rhythm just gets quieter, they have less in common.
before, during = (
    epochs.compute_psd(
        fmin=8, fmax=13, tmin=start, tmax=start + 3, picks="C3"
    ).get_data()
    for start in (-3, 1)
)
print(f"Alpha power at C3 changes by {during.mean() / before.mean() - 1:+.0%}.")

# %%
# The answer
# ----------
# These trials do not show it. Plain coupling falls, but a quieter rhythm and
# :term:`volume conduction` are enough to explain that. The coupling that they cannot
# make does not change detectably.
