"""
Does it hold across people?
===========================

From one result a subject to a claim about the population. The EEG is ten people of
PhysioNet's EEGMAT (Zyma et al. 2019), doing mental arithmetic.
"""

# %%
# These are sensors, so take a measure that volume conduction cannot fake. For Granger
# causality, give everyone the same decimation and order, so that values are comparable.
import matplotlib.pyplot as plt

import mne_lindep as ld

raws = [ld.datasets.load_eegmat(subject) for subject in range(10)]
options = {
    "picks": ["F3", "F4", "C3", "C4", "P3", "P4", "O1", "O2"],
    "bands": {"alpha": (8, 13)},
}
halves = [
    [
        ld.lagged_mutual_information(raw, tmin=start, tmax=start + 30, **options)
        for raw in raws
    ]
    for start in (0, 30)
]

# %%
# Information is positive even without a link, so a t-test of the raw values
# against 0 would always succeed. ``group_test`` allows for each subject's bias.
present = ld.group_test(halves[0], random_state=0)
change = ld.group_test(*halves, paired=True, random_state=0)
print(change.describe(correction="max"))

# %%
# Dots mark the significant pairs; look at the sizes too.
# For a classifier on such values, see :class:`mne_lindep.LinearDependence`.
fig, axes = plt.subplots(1, 2, figsize=(12, 5.6), layout="constrained")
titles = ("First 30 s", "First less second 30 s")
for ax, title, result in zip(axes, titles, (present, change), strict=True):
    result.plot(correction="max", ax=ax)
    ax.set_title(f"{title}\n{ax.get_title()}", fontsize="medium")
