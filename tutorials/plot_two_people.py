"""
Does one person's brain drive another's?
========================================

These people were recorded one at a time, so every link between them is false. A valid
test finds 5 % of such links. The EEG is PhysioNet's EEGMAT (Zyma et al. 2019).
"""

# %%
# Put the channels of four people side by side, and list the edges between people.
import matplotlib.pyplot as plt
import numpy as np

import mne_lindep as ld

raws = [ld.datasets.load_eegmat(subject) for subject in range(4)]
data = np.vstack(
    [raw.get_data(["F3", "F4", "C3", "C4", "P3", "P4", "O1", "O2"]) for raw in raws]
)
person = np.repeat(np.arange(4), 8)
between = np.nonzero(person[:, None] != person)

# %%
# Run each measure with the usual F-test, and with the default test. The data are
# oversampled, so we give :term:`Granger causality` every third sample. A fixed
# :term:`order` makes both tests judge the same lags.
measures = {
    "Correlation": (ld.correlation, {}),
    "Granger causality, order 4": (ld.granger_causality, {"order": 4, "decim": 3}),
}
results = {
    name: [
        measure(data, sfreq=500, indices=between, test=test, **options)
        for test in ("f", "corrected")
    ]
    for name, (measure, options) in measures.items()
}

# %%
# Without links, p-values are uniform and their curve is the diagonal. Neighbouring
# electrodes are alike, so these edges are far from independent, and the curves wander.
# :ref:`validation` has the rates over many pairs of people.
fig, axes = plt.subplots(1, 2, figsize=(10, 5), layout="constrained")
for ax, (name, pair) in zip(axes, results.items(), strict=True):
    for result in pair:
        result.plot_pvalues(ax=ax)
    ax.set_title(name)

# %%
# The answer
# ----------
# No. The usual test finds links between strangers far more often than 5 % of the time,
# because it takes each sample for new evidence. The default test allows for
# :term:`autocorrelation`, and stays near the diagonal.
