"""
Does closing the eyes change alpha coupling?
============================================

Papers rarely report that a link exists. They report that it *differs* between two
conditions. :func:`~mne_lindep.compare` tests that, within one person.

The EEG is a minute with the eyes open and a minute with them closed, from PhysioNet's
EEGMMIDB (Schalk et al. 2004).
"""

# %%
# Load the two recordings
# -----------------------
# :func:`~mne_lindep.datasets.load_eegbci` uses MNE's fetcher. We leave out the last
# four channels, which in this person were filtered differently from the rest.
import matplotlib.pyplot as plt
import mne
import numpy as np

import mne_lindep as ld

mne.set_log_level("warning")
closed, opened = (
    ld.datasets.load_eegbci(1, run, realign=False).pick(range(60)) for run in (2, 1)
)

# %%
# These are sensors, so we take the measure that volume conduction cannot fake (see
# :doc:`plot_sensors`). Its log tells of a skew in this amplifier.
bands = {"alpha": (8, 13)}
aligned = ld.lagged_mutual_information(closed, bands=bands, verbose=True)

# %%
# The amplifier reads its 64 channels one after another, within each sample. So one
# source seems to reach two electrodes at different times. The measure has estimated
# that delay and undone it. As we know the delay, we can do better: we delay channel *k*
# by *k* / 64 of a sample, as the loader does by default, and only then re-reference.
closed, opened = (
    ld.correct_skew(raw, delay=1 / (64 * 160)).set_eeg_reference("average")
    for raw in (closed, opened)
)

# %%
# The wrong way: two tests, side by side
# --------------------------------------
# It is tempting to test each condition, and to report the edges that are significant in
# one but not in the other. The same ``vmax`` gives both figures one scale.
each = [ld.lagged_mutual_information(raw, bands=bands) for raw in (closed, opened)]
vmax = max(result.get_data().max() for result in each)
fig, axes = plt.subplots(1, 2, figsize=(11, 4.6), layout="constrained")
for ax, name, result in zip(axes, ("closed", "open"), each, strict=True):
    result.plot_sensors(closed.info, vmax=vmax, colorbar=name == "open", ax=ax)
    ax.set_title(f"Eyes {name}", fontsize="medium")

# %%
# But an edge with p = 0.04 here and p = 0.06 there has hardly changed. To see how far
# that misleads, we deal the epochs of *one* recording into two heaps, which differ by
# chance alone.
epochs = mne.make_fixed_length_epochs(closed, 2, preload=True)
heaps = epochs[::2], epochs[1::2]
one, other = (ld.lagged_mutual_information(x, bands=bands).significant() for x in heaps)
chance = ld.compare(ld.lagged_mutual_information, *heaps, bands=bands, random_state=0)
print(f"Significant in one heap only: {np.sum(one != other) // 2} edges")
print(f"Significantly different: {chance.significant().sum() // 2} edges")

# %%
# The right way: test the difference
# ----------------------------------
# :func:`~mne_lindep.compare` learns from the scatter between epochs how large a
# difference chance would give. The result is closed minus open.
change = ld.compare(
    ld.lagged_mutual_information,
    *(mne.make_fixed_length_epochs(raw, 2) for raw in (closed, opened)),
    bands=bands,
    labels=("closed", "open"),
    random_state=0,
)
table = change.to_dataframe().query("pvalue_corrected <= 0.05")
print(f"{np.sum(table.value > 0)} edges rise, and {np.sum(table.value < 0)} fall.")

# sphinx_gallery_thumbnail_number = 2
fig, axes = plt.subplots(1, 2, figsize=(11, 4.6), layout="constrained")
change.plot_sensors(closed.info, ax=axes[0])
fig = change.plot_topomap(closed.info, extrapolate="local", ax=axes[1])

# %%
# The answer
# ----------
# Yes, but not as the two figures above suggested. With closed eyes more edges are
# significant, yet hardly any is significantly *stronger*. The reliable change is a fall
# over the left sensorimotor cortex. Two cautions go with that.
#
# - Two recordings can show only that *these two* differ. For a claim about people, give
#   each person's difference to :func:`~mne_lindep.group_test`.
# - These measures change with the ratio of signal to noise, even if the link does not.
#   Closing the eyes makes the posterior alpha rhythm far stronger, and it may simply
#   drown out the sensorimotor one. So report the power too.
power = [raw.compute_psd(fmin=8, fmax=13).get_data().mean() for raw in (closed, opened)]
print(f"Alpha power rises {power[0] / power[1]:.1f}-fold.")
