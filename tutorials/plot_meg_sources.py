"""
Which cortical system drives which?
===================================

Granger causality between groups of label time courses. The source estimates are
**simulated**; yours would come from ``mne.minimum_norm.apply_inverse_epochs``. Here
the visual system drives the parietal one, which drives the frontal one.
"""

# %%
# Simulate six areas of ten vertices each, for 60 epochs.
import matplotlib.pyplot as plt
import mne
import numpy as np

import mne_lindep as ld

areas = ["V1", "V2", "IPS", "SPL", "FEF", "DLPFC"]
coefs = np.array([1.2 * np.eye(6), -0.6 * np.eye(6)])
coefs[0, [2, 3, 4, 5], [0, 1, 2, 3]] = 0.15
activity = ld.VARModel(coefs, np.eye(6)).simulate(100, n_epochs=60, random_state=0)
vertices = [np.arange(60), np.arange(0)]
stcs = [
    mne.SourceEstimate(1e-9 * x.repeat(10, axis=0), vertices, 0, 0.01) for x in activity
]
labels = [
    mne.Label(np.arange(10) + 10 * i, hemi="lh", name=name)
    for i, name in enumerate(areas)
]

# %%
# Label time courses carry neither names nor a rate, so pass both. A group keeps all
# its members' signals, where an average could cancel them.
courses = mne.extract_label_time_course(
    stcs, labels, src=None, mode="mean", verbose=False
)
groups = {
    "visual": ["V1", "V2"],
    "parietal": ["IPS", "SPL"],
    "frontal": ["FEF", "DLPFC"],
}
options = {"names": areas, "sfreq": 100, "groups": groups}
results = {
    "Pairwise": ld.granger_causality(courses, **options),
    "Conditional": ld.granger_causality(courses, conditional=True, **options),
}

# %%
# Pairwise, the visual system also seems to drive the frontal one. Conditioning shows
# that this runs through the parietal system.
fig, axes = plt.subplots(
    1, 2, figsize=(11, 4.6), layout="constrained", subplot_kw={"polar": True}
)
for ax, (name, result) in zip(axes, results.items(), strict=True):
    result.plot_circle(alpha=0.01, ax=ax, title=f"{name} (simulated; FDR 1 %)")
