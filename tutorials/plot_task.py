"""
Does working memory change the coupling between regions?
========================================================

People do blocks of a hard and an easy memory task, called 2-back and 0-back. We go from
their region signals and events to a group result.

The data are those of the WU-Minn Human Connectome Project, as extracted by `Taghia et
al. (2018) <https://github.com/scsnl/Taghia_Cai_NatureComm_2018>`_, and may not be
passed on. We read their first 61 people from two files. ``bold.npz`` has each run as an
array of people × volumes × regions, and ``events.tsv`` has everybody's BIDS events. For
your own study, take ``signals`` from :doc:`../start`, and the paths of your events.
"""

# %%
# Signals and events
# ------------------
# Each person has two runs, so both go into lists.
import os
from pathlib import Path

import matplotlib.pyplot as plt
import mne
import numpy as np
import pandas as pd

import mne_lindep as ld

mne.set_log_level("warning")
folder = Path(os.environ["MNE_LINDEP_DATA"], "hcp_nback")
bold = dict(np.load(folder / "bold.npz"))
tables = pd.read_csv(folder / "events.tsv", sep="\t").groupby(["subject", "run"])
signals, events = {}, {}
for i, person in enumerate(bold["subject"]):
    signals[person] = [
        ld.region_signals(bold[run][i], t_r=0.72, names=list(bold["region"]))
        for run in ("LR", "RL")
    ]
    events[person] = [tables.get_group((person, run)) for run in ("LR", "RL")]
print(events[person][0])

# %%
# Each person, and then the group
# -------------------------------
# These regions were chosen because they respond to the load, so they rise and fall
# together. :func:`~mne_lindep.task_glm` removes those responses before it compares the
# correlations of the two conditions.
effects = {
    person: ld.task_glm(
        ld.correlation, signals[person], events[person], "2back - 0back"
    )
    for person in signals
}
group = ld.group_test(effects, random_state=0)
table = group.to_dataframe().query("pvalue_corrected <= 0.05").sort_values("pvalue")
shown = ["source", "target", "value", "ci_low", "ci_high", "pvalue_corrected"]
print(table[shown].to_string(index=False))

# %%
# Each value is the mean change in Fisher's z, and the marked edges survive the
# correction for the false discovery rate. The histogram shows how much people differ in
# the clearest edge.
fig, axes = plt.subplots(1, 2, figsize=(10, 4.5), layout="constrained")
group.plot(ax=axes[0])
edge = tuple(table.iloc[0][["source", "target"]])
people = [
    one.to_dataframe().set_index(["source", "target"]) for one in effects.values()
]
axes[1].hist([one.loc[edge, "value"] for one in people], 15, color="0.6")
axes[1].axvline(0, color="k")
axes[1].set(title=" – ".join(edge), xlabel="Change in Fisher's z", ylabel="People")

# %%
# For the paper
# -------------
print(group.describe())
