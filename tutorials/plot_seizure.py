"""
Which electrodes drive a seizure?
=================================

If A drives B and B drives C, then A predicts C too. *Pairwise* Granger causality cannot
tell such an indirect link from a direct one. :term:`Conditional <conditioning>`
causality can: it asks whether A still helps once the past of all other channels is
known. Here the choice turns a result upside down.

The recording is intracranial EEG from one second before a seizure's onset until two
seconds after it (Li et al. 2021; OpenNeuro ds003029). The patient's clinicians named
ten electrodes as the onset zone.
"""

# %%
import matplotlib.pyplot as plt
import mne
import pandas as pd
from sklearn.metrics import roc_auc_score

import mne_lindep as ld

onset_zone = ["ATT1", "ATT2", "AD1", "AD2", "AD3", "AD4", "PD1", "PD2", "PD3", "PD4"]

folder = mne.datasets.epilepsy_ecog.data_path(update_path=False)
folder /= "sub-pt1/ses-presurgery/ieeg"
channels, events = (
    pd.read_csv(next(folder.glob(f"*_{kind}.tsv")), sep="\t")
    for kind in ("channels", "events")
)
onset = events.query("trial_type == 'onset'")["onset"].iloc[0]
raw = mne.io.read_raw(next(folder.glob("*_ieeg.vhdr")), verbose=False)
raw.pick(channels.query("status == 'good'")["name"].tolist())
raw.crop(onset - 1, onset + 2).load_data(verbose=False)
raw.set_eeg_reference("average", verbose=False)
raw.set_channel_types(dict.fromkeys(raw.ch_names, "ecog"))
print(ld.check_signals(raw))

# %%
# Two things need doing. A high-pass filter removes the drift. And after an average
# reference each channel is the negative sum of the others, so we drop one before we
# condition on all.
raw.filter(4, None, method="iir", verbose=False).drop_channels(raw.ch_names[-1])

# %%
# Pairwise and conditional
# ------------------------
# Three seconds are few for 83 channels, so the conditional model gets a shorter past.
results = {
    "Pairwise": ld.granger_causality(raw),
    "Conditional": ld.granger_causality(raw, conditional=True),
}
fig, axes = plt.subplots(1, 2, figsize=(12, 5), layout="constrained")
for ax, (name, result) in zip(axes, results.items(), strict=True):
    result.plot(alpha=None, ax=ax)
    ax.set_title(f"{name}: {result.significant().mean():.0%} of edges significant")

# %%
# Pairwise, nearly every channel predicts every other. Whatever the channels share,
# such as a driver or the reference, each is a further view of it.
#
# Whose outflow is largest?
# -------------------------
# :meth:`~mne_lindep.Connectivity.strength` sums the edges that leave each electrode,
# after we remove the :term:`bias` that an edge has by chance. The AUC is the chance
# that an electrode of the onset zone ranks above another one, so
# 0.5 is guessing.
# sphinx_gallery_thumbnail_number = 2
fig, axes = plt.subplots(2, figsize=(10, 5), layout="constrained")
for ax, (name, result) in zip(axes, results.items(), strict=True):
    table = result.debias().strength()
    table = table.sort_values("outflow", ascending=False, ignore_index=True)
    inside = table["node"].isin(onset_zone)
    for label, rows in (("Other", table[~inside]), ("Onset zone", table[inside])):
        ax.bar(rows.index + 1, rows["outflow"], label=label)
    auc = roc_auc_score(inside, table["outflow"])
    ax.set(title=f"{name}: AUC {auc:.2f}", ylabel="Outflow (nats)")
axes[1].set_xlabel("Electrodes, by rank")
legend = axes[0].legend(frameon=False, ncols=2)

# %%
# The answer
# ----------
# By conditional causality, the onset zone's electrodes tend to be the drivers. Pairwise
# causality puts them near the *bottom*. Where channels are many and share their
# drivers, condition.
#
# This is one seizure of one patient, and no clinical tool. The conditional AUC moves by
# about 0.1 with the order and with the channel that we drop.
