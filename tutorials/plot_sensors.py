"""
Is my sensor network more than volume conduction?
=================================================

Each electrode picks up every source in the brain, so any two electrodes are correlated
even if no source talks to another. This is :term:`volume conduction`. Here we see how
much of a sensor network it makes, and what is left without it.

The EEG is one minute of mental arithmetic from PhysioNet's EEGMAT (Zyma et al. 2019).
"""

# %%
# Look at the recording first
# ---------------------------
# :func:`~mne_lindep.check_signals` lists what could mislead an analysis, with advice.
import warnings

import matplotlib.pyplot as plt
import mne
import numpy as np

import mne_lindep as ld

raw = ld.datasets.load_eegmat(subject=1).set_eeg_reference("average", verbose=False)
print(ld.check_signals(raw))

# %%
# A head without any link
# -----------------------
# To know what a false network looks like, we build one. We take one channel from each
# of ten *different people*, so these sources cannot be linked, and mix them into our 19
# electrodes: each electrode picks up the sources near it most.
sources = np.vstack([ld.datasets.load_eegmat(i).get_data("Pz") for i in range(10)])
electrodes = np.array([channel["loc"][:3] for channel in raw.info["chs"]])
beneath = ["Fp2", "F3", "F8", "T3", "Cz", "C4", "P3", "T6", "O1", "O2"]
places = electrodes[[raw.ch_names.index(name) for name in beneath]]
distances = np.linalg.norm(electrodes[:, None] - places, axis=2)
unlinked = mne.io.RawArray(np.exp(-distances / 0.06) @ sources, raw.info, verbose=False)

# %%
# We put three questions to both heads, in the alpha band.
#
# - :func:`~mne_lindep.spectral_mutual_information` is coherence on another scale. It
#   counts any coupling. It warns of volume conduction, which we silence here.
# - :func:`~mne_lindep.lagged_mutual_information` counts only coupling with a delay.
#   Volume conduction has none.
# - :func:`~mne_lindep.net_granger_causality` asks which electrode leads. It subtracts
#   what it finds in the recording played backwards, for mixing looks the same both
#   ways.
bands = {"alpha": (8, 13)}


def analyse(raw):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ld.MixingWarning)
        coherent = ld.spectral_mutual_information(raw, bands=bands)
    return {
        "Any coupling": coherent,
        "Lagged coupling": ld.lagged_mutual_information(raw, bands=bands),
        "Direction": ld.net_granger_causality(raw, bands=bands),
    }


def show(results):
    _, axes = plt.subplots(1, 3, figsize=(13, 3.9), layout="constrained")
    for ax, result in zip(axes, results.values(), strict=True):
        result.plot_sensors(raw.info, n_lines=25, ax=ax)


show(analyse(unlinked))

# %%
# Every line on the left is false. The other two measures are not fooled.
#
# The real head
# -------------

# sphinx_gallery_thumbnail_number = 2
results = analyse(raw)
show(results)

# %%
# On the left, nearly all 171 pairs are significant, as they were without any link. But
# now the other two find something.
# :meth:`~mne_lindep.Connectivity.strength` sums each electrode's
# arrows, and a scalp map shows where they start (red) and end (blue).
direction = results["Direction"]
print(direction.strength().nlargest(3, "net").to_string(index=False))
fig = direction.plot_topomap(raw.info)

# %%
# The answer
# ----------
# Yes. Plain coupling cannot tell this head from one without links. But some of its
# alpha coupling has a delay, which volume conduction cannot make.
#
# The lines join electrodes, not sources: a delayed link shows
# at every electrode that picks up its ends. To ask *where*, go on to
# :doc:`plot_sources`.
#
# A result writes its own methods paragraph.
print(direction.describe())
