"""
Which brain regions share the alpha rhythm?
===========================================

Electrodes are not brain regions. Here we go from sensors through a beamformer to ten
regions, ask which of them are coupled, and then how few links would account for that.

The EEG is the minute with closed eyes from :doc:`plot_eyes` (PhysioNet's EEGMMIDB,
Schalk et al. 2004).
"""

# %%
import warnings
from importlib.resources import files

import matplotlib.pyplot as plt
import mne
import numpy as np
from nilearn import plotting

import mne_lindep as ld

mne.set_log_level("warning")


raw = ld.datasets.load_eegbci(1, run=2).pick(range(60)).filter(1, 40)
raw = raw.set_eeg_reference(projection=True)

# %%
# From sensors to sources
# -----------------------
# This part is plain MNE. To spare you a download, the head is a sphere that is filled
# with a grid of sources. For a study, use each person's own anatomy.
sphere = mne.make_sphere_model("auto", "auto", raw.info)
src = mne.setup_volume_source_space(pos=10, sphere=sphere)
forward = mne.make_forward_solution(raw.info, None, src, sphere)
filters = mne.beamformer.make_lcmv(
    raw.info, forward, mne.compute_raw_covariance(raw), pick_ori="vector", rank="info"
)

# %%
# From sources to labels
# ----------------------
# A label can be an :class:`mne.Label`, a region of an atlas, or a set of vertices. Ours
# are the sources within 25 mm of ten points in MNI space.
right = {
    "Occipital": (20, -82, 10),
    "Parietal": (28, -56, 50),
    "Motor": (38, -16, 54),
    "Temporal": (54, -26, -2),
    "Frontal": (28, 34, 26),
}
centres = {f"{name} R": xyz for name, xyz in right.items()}
centres |= {f"{name} L": (-x, y, z) for name, (x, y, z) in reversed(right.items())}
vertices = forward["src"][0]["vertno"]
to_mni = mne.read_trans(files("mne") / "data/fsaverage/fsaverage-trans.fif")
places = 1000 * mne.transforms.apply_trans(to_mni, src[0]["rr"][vertices])
labels = {
    name: vertices[np.linalg.norm(places - xyz, axis=1) < 25]
    for name, xyz in centres.items()
}

# %%
# Averaging a label's sources would let opposite signs cancel.
# :func:`~mne_lindep.label_signals` keeps its three main components instead, and each
# measure treats those as one node.
signals = ld.label_signals(raw, labels, inverse=filters)
print(dict(signals.sizes))

# %%
# Sources still leak
# ------------------
# A beamformer cannot separate the sources fully, so neighbouring labels are mixed.
# Plain coupling therefore links every pair, and mostly reflects distance. Lagged
# coupling is not made by such :term:`leakage <volume conduction>`.
bands = {"alpha": (8, 13)}
with warnings.catch_warnings():
    warnings.simplefilter("ignore", ld.MixingWarning)
    plain = ld.spectral_mutual_information(signals, bands=bands)
lagged = ld.lagged_mutual_information(signals, bands=bands)

fig, axes = plt.subplots(1, 2, figsize=(12, 4.8), layout="constrained")
for ax, result in zip(axes, (plain, lagged), strict=True):
    result.plot(ax=ax)

# %%
# :meth:`~mne_lindep.Connectivity.to_source_estimate` paints one seed's edges back on
# the sources, for any of MNE's or nilearn's viewers.
stc = lagged.to_source_estimate(forward["src"], labels, seed="Occipital R", alpha=0.05)
painted = stc.data[:, 0] > 0
display = plotting.plot_markers(
    stc.data[painted, 0],
    places[painted],
    node_size=15,
    node_cmap="viridis_r",
    node_vmin=0,
    title="Lagged coupling with Occipital R",
)

# %%
# One link, many edges
# --------------------
# Lagged coupling is widespread too. But one delayed link shows between all labels that
# pick up its two ends. :func:`~mne_lindep.distinct_links` keeps the few links that
# account for it, and lists the edges that go with each as its *echoes*.
links = ld.distinct_links(signals, bands=bands)
table = links.to_dataframe().dropna(subset="rank").sort_values("rank")
table["echoes"] = table["echoes"].map(len)
print(f"{lagged.significant().sum() // 2} significant edges, and {len(table)} links:")
print(table[["source", "target", "pvalue", "direction", "echoes"]].to_string())

# %%
# Coordinates go by name, so they cannot fall out of step with the labels.
# sphinx_gallery_thumbnail_number = 3
fig = links.plot_connectome(centres, show_names=True)

# %%
# The answer
# ----------
# Three posterior links stand out, and over a third of the other edges are their echoes.
# The rest show lagged coupling that is too weak to be placed. A link's labels are those
# that pick it up best, so with 60 electrodes and a spherical head, trust the lobe and
# not the label. :ref:`distinct` says how often that is right.
