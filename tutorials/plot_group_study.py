"""
Does alpha coupling hold across people?
=======================================

A link in one person may be that person's own. :func:`~mne_lindep.group_test` goes from
one result per person to a claim about the population.

The EEG is ten people of PhysioNet's EEGMAT (Zyma et al. 2019), doing mental arithmetic.
"""

# %%
# These are sensors, so we take a measure that :term:`volume conduction` cannot fake.
import matplotlib.pyplot as plt
import numpy as np
from scipy import stats

import mne_lindep as ld

raws = [ld.datasets.load_eegmat(subject) for subject in range(10)]
picks, bands = ["F3", "F4", "C3", "C4", "P3", "P4", "O1", "O2"], {"alpha": (8, 13)}
results = [ld.lagged_mutual_information(raw, picks=picks, bands=bands) for raw in raws]

# %%
# The wrong way: a t-test against 0
# ---------------------------------
# Information is never negative, so its mean is above 0 even without a link. That is its
# :term:`bias`. To see what this does, we make ten false heads, in which each channel is
# from a different person.
channels = np.array([raw.get_data(picks) for raw in raws])
eight = np.arange(len(picks))
false = [
    ld.lagged_mutual_information(
        channels[(i + eight) % 10, eight], sfreq=500, bands=bands
    )
    for i in range(10)
]
values = [result.to_dataframe()["value"] for result in false]
naive = stats.false_discovery_control(stats.ttest_1samp(values, 0).pvalue)
right = ld.group_test(false).to_dataframe()["pvalue_corrected"]
print(f"Of 28 false edges, a t-test finds {np.sum(naive <= 0.05)} (FDR 5 %).")
print(f"group_test finds {np.sum(right <= 0.05)}.")

# %%
# The right way
# -------------
# :func:`~mne_lindep.group_test` allows for each person's bias. ``correction="max"``
# keeps the chance of even one false edge at 5 %.
group = ld.group_test(results, random_state=0)
fig, axes = plt.subplots(1, 2, figsize=(11, 4.6), layout="constrained")
group.plot(correction="max", ax=axes[0])
fig = group.plot_sensors(raws[0].info, correction="max", ax=axes[1])

# %%
# The answer
# ----------
# Yes. Lagged alpha coupling is found across these people, on most of these pairs. To
# compare two groups, pass two lists; to allow for age or motion, see
# :doc:`plot_cohort`.
print(group.describe(correction="max"))
