"""
Is it more than volume conduction, and which way?
=================================================

From a ``Raw`` to coupling and direction on the scalp. The EEG is one minute of mental
arithmetic from PhysioNet's EEGMAT (Zyma et al. 2019).
"""

# %%
# First see what the recording is like.
import matplotlib.pyplot as plt

import mne_lindep as ld

raw = ld.datasets.load_eegmat(subject=1)
raw.pick(["Fp1", "Fp2", "F3", "F4", "T3", "Cz", "T4", "P3", "P4", "O1", "O2"])
print(ld.check_signals(raw))

# %%
# Every electrode sees every source, so plain coherence or Granger causality would link
# nearly all of them. Lagged information counts only what such mixing cannot make. Do
# not filter into the bands: ask for them.
bands = {"alpha": (8, 13), "beta": (13, 30)}
coupling = ld.lagged_mutual_information(raw, bands=bands)
coupling.to_dataframe().nsmallest(5, "pvalue")

# %%
# Time-reversed net causality says which end leads. A result can describe itself for a
# methods section.
direction = ld.net_granger_causality(raw, bands=bands, time_reversed=True)
print(direction.describe())

# %%
# These lines join electrodes, not sources: a delayed link shows at every electrode that
# sees its ends. See :ref:`limits`.
fig, axes = plt.subplots(1, 2, figsize=(11, 4.6), layout="constrained")
for ax, result in zip(axes, (coupling, direction), strict=True):
    result.plot_sensors(raw.info, band="alpha", n_lines=12, ax=ax)
