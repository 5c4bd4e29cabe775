"""
Which electrodes lead in the alpha band?
========================================

From a ``Raw`` to conditional, band-limited Granger causality on the scalp. The EEG is
one minute of mental arithmetic from PhysioNet's EEGMAT (Zyma et al. 2019).
"""

# %%
# First see what the recording is like.
import matplotlib.pyplot as plt

import mne_lindep as ld

raw = ld.datasets.load_eegmat(subject=1)
raw.pick(["Fp1", "Fp2", "F3", "F4", "T3", "Cz", "T4", "P3", "P4", "O1", "O2"])
print(ld.check_signals(raw))

# %%
# Do not filter into the bands: ask for them. Each edge is conditioned on all other
# electrodes. Decimation and the model's order are chosen from the data.
con = ld.spectral_granger_causality(
    raw, bands={"alpha": (8, 13), "beta": (13, 30)}, conditional=True
)
con.to_dataframe().nlargest(5, "value")

# %%
# The result can describe itself for a methods section.
print(con.describe())

# %%
# These arrows join electrodes, not sources. Each electrode mixes many sources and
# adds noise, which by itself makes links: see :ref:`limits`.
fig, axes = plt.subplots(1, 2, figsize=(11, 4.6), layout="constrained")
for ax, band in zip(axes, ("alpha", "beta"), strict=True):
    con.plot_sensors(raw.info, band=band, n_lines=12, ax=ax)
