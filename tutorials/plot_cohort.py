"""
Does connectivity differ in autism, given age and motion?
=========================================================

Patients and controls differ in more than the diagnosis. Here we test every edge for a
group difference while allowing for age and head motion, and correct for testing 6670
edges at once.

The scans are of 24 people with autism and 24 controls from one site of ABIDE I (Di
Martino et al. 2014), prepared by the Preprocessed Connectomes Project. They are for
non-commercial use.
"""

# %%
# One connectome a person
# -----------------------
import matplotlib.pyplot as plt
import pandas as pd
from nilearn import datasets, plotting

import mne_lindep as ld

# fmt: off
numbers = [
    *range(433, 450), 453, 463, *range(466, 471), 477, *range(480, 484),
    *range(485, 489), *range(490, 495), *range(496, 505), 507,
]
# fmt: on
abide = datasets.fetch_abide_pcp(
    derivatives="rois_aal",
    SUB_ID=[50000 + number for number in numbers],
    quality_checked=False,
    verbose=0,
)
people = pd.DataFrame(abide.phenotypic).set_index("FILE_ID")

# %%
# The regions are those of the AAL atlas (Tzourio-Mazoyer et al. 2002), in its order.
# The first digit of a region's number tells its lobe.
aal = datasets.fetch_atlas_aal("SPM12", verbose=0)
numbers = pd.Series(aal.indices, aal.labels).drop("Background", errors="ignore")
parts = "Frontal Insula Limbic Occipital Parietal Subcortical Temporal Cerebellum"
lobes = numbers.str[0].map(dict(zip("23456789", parts.split(), strict=True)))
centres = pd.DataFrame(plotting.find_parcellation_cut_coords(aal.maps), lobes.index)
scans = [pd.DataFrame(scan, columns=lobes.index) for scan in abide.rois_aal]

# %%
# :class:`~mne_lindep.LinearDependence` works like nilearn's
# :class:`~nilearn.connectome.ConnectivityMeasure`, and keeps each person's full result.
# It removes each scan's trend, and leaves out the volumes with a spike.
measure = ld.LinearDependence("correlation", t_r=2.0).fit(scans)
results = dict(zip(people.index, measure.results_, strict=True))

# %%
# The design is a table with one row per person. Its rows are matched to the results by
# label, so their order does not matter. The autistic group is older.
design = pd.DataFrame(
    {
        "group": people["DX_GROUP"].map({1: "autism", 2: "control"}),
        "age": people["AGE_AT_SCAN"],
        "motion": people["func_mean_fd"],
    }
)
design.groupby("group").mean()

# %%
# Test the groups
# ---------------
# :func:`~mne_lindep.group_glm` fits all columns to each edge, and tests one
# :term:`contrast`. We also test motion itself.
effects = {
    contrast: ld.group_glm(results, design, contrast, random_state=0)
    for contrast in ("autism - control", "motion")
}
corrections = [None, "fdr", "max", "nbs", "tfnbs"]
pd.DataFrame(
    {
        contrast: [effect.significant(0.05, one).sum() // 2 for one in corrections]
        for contrast, effect in effects.items()
    },
    index=["uncorrected", *corrections[1:]],
)

# %%
# Without a correction, about 200 edges "differ" between the groups. But chance alone
# gives 5 % of 6670, which is 333. None survives any correction. (Choose yours before
# you look. We show all five only to compare them.)
group, motion = effects.values()
fig, axes = plt.subplots(1, 2, figsize=(12, 5), layout="constrained")
for ax, correction in zip(axes, (None, "tfnbs"), strict=True):
    group.plot(correction=correction, networks=lobes, ax=ax)

# %%
# What a real effect looks like
# -----------------------------
# Motion does change correlations: about 40 edges survive the correction for the false
# discovery rate. The :term:`network-based statistic` asks a stricter question, namely
# whether so large a *connected* set of edges could be chance. Its p-value belongs to
# the whole network, and to none of its edges. Here it is borderline, as only a few
# people moved much.
print(motion.networks().head(3)[["pvalue", "n_edges", "n_nodes", "value"]])

# %%
# These are the edges that survive, sorted by lobe.
fig = motion.plot_circle(networks=lobes)

# %%
# By network
# ----------
# Papers report networks, and 36 means are far fewer tests than 6670 edges.
# :meth:`~mne_lindep.Connectivity.aggregate` averages each person's edges within and
# between the lobes, and the same model tests those.
# sphinx_gallery_thumbnail_number = 3
means = {name: result.aggregate(lobes) for name, result in results.items()}
fig, axes = plt.subplots(1, 2, figsize=(12, 5), layout="constrained")
for ax, contrast in zip(axes, effects, strict=True):
    ld.group_glm(means, design, contrast, random_state=0).plot(ax=ax)

# %%
# The edges that follow motion most strongly can be named in the brain.
fig = motion.plot_connectome(centres, n_lines=8, show_names=True)

# %%
# The answer
# ----------
# Not detectably, in these 48 people. That is no proof that the groups are alike, for
# only large effects show in so small a cohort. Head motion, in contrast, changes
# dozens of edges. Had the groups differed in motion, and had we left it out of the
# design, we might have published those edges as a sign of autism.
print(group.describe(correction="tfnbs"))
