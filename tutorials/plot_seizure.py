"""
Which electrodes drive a seizure?
=================================

If A drives B and B drives C, then A predicts C too. *Pairwise* Granger causality cannot
tell such an indirect link from a direct one. :term:`Conditional <conditioning>`
causality can: it asks whether A still helps once the past of all other channels is
known. With many channels and little data, ``conditional="auto"`` asks that of each
edge's own neighbours alone.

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
contacts = channels.query("status == 'good' and type in ['ECOG', 'SEEG']")
raw.pick(contacts["name"].tolist())
raw.crop(onset - 1, onset + 2).load_data(verbose=False)
raw.set_eeg_reference("average", verbose=False)
raw.set_channel_types(dict.fromkeys(raw.ch_names, "ecog"))
print(ld.check_signals(raw))

# %%
# A high-pass filter removes the drift.
raw.filter(4, None, method="iir", verbose=False)

# %%
# Pairwise and direct
# -------------------
# After an average reference each channel is the negative sum of the others, so
# ``conditional=True`` is refused. ``"auto"`` needs no channel dropped. Both calls warn
# that the reference mixes the channels, and conditioning does not undo that.
results = {
    "Pairwise": ld.granger_causality(raw),
    "Direct": ld.granger_causality(raw, conditional="auto"),
}
fig, axes = plt.subplots(1, 2, figsize=(12, 5), layout="constrained")
for ax, (name, result) in zip(axes, results.items(), strict=True):
    result.plot(alpha=None, ax=ax)
    ax.set_title(f"{name}: {result.significant().mean():.1%} of edges significant")

# %%
# Pairwise, most channels predict one another. Whatever the channels share,
# such as a driver or the reference, each is a further view of it. Given their
# neighbours, few edges are left. These are the nodes that some edges were given.
results["Direct"].conditioning().head()

# %%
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
# Is that more than amplitude? Each channel's plain variance is a fair rival.
inside = [name in onset_zone for name in raw.ch_names]
print(f"Variance: AUC {roc_auc_score(inside, raw.get_data().var(axis=1)):.2f}")

# %%
# The answer
# ----------
# Pairwise causality puts the onset zone near the *bottom*, and direct links put it
# above the middle. So where channels share their drivers, conditioning decides the
# result. But the variance finds the onset zone better than either, and a strong channel
# also tends to look like a driver. These three seconds do not show that the onset zone
# drives the rest. They are one seizure of one patient, and this is no clinical tool.
