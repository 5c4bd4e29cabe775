"""
Why not filter into the band, and why condition?
================================================

Both mistakes make links that do not exist. The data are **simulated**: A oscillates at
10 Hz and drives B, which drives C.
"""

# %%
import warnings

import matplotlib.pyplot as plt
import mne
import numpy as np

import mne_lindep as ld

coefs = np.zeros((2, 3, 3))
coefs[:, 0, 0] = 2 * 0.9 * np.cos(2 * np.pi * 10 / 100), -(0.9**2)
coefs[0, 1, 0] = coefs[0, 2, 1] = 0.4
data = ld.VARModel(coefs, np.eye(3)).simulate(6000, random_state=0)
raw = mne.io.RawArray(data, mne.create_info(["A", "B", "C"], 100, "eeg"), verbose=False)

# %%
# A filter spreads each sample over the past and the future, and leaves a signal that
# no short model describes. The package warns of this.
with warnings.catch_warnings():
    warnings.simplefilter("ignore", ld.LindepWarning)
    filtered = ld.granger_causality(raw.copy().filter(8, 13, verbose=False))
print(filtered.attrs["warnings"][0])

# %%
# Fit the broadband data instead, and ask for the band.
alpha = {"alpha": (8, 13)}
results = {
    "Filtered: links run backwards": filtered,
    "Band: A seems to drive C": ld.spectral_granger_causality(raw, bands=alpha),
    "Band, conditional: the truth": ld.spectral_granger_causality(
        raw, bands=alpha, conditional=True
    ),
}
fig, axes = plt.subplots(1, 3, figsize=(13, 3.8), layout="constrained")
for ax, (title, result) in zip(axes, results.items(), strict=True):
    result.plot(alpha=0.01, ax=ax)
    ax.set_title(title)

# %%
# The whole spectrum shows where each link is strong. Dots are significant.
fig = ld.spectral_granger_causality(raw, conditional=True).plot_spectra(
    [("A", "B"), ("B", "C"), ("A", "C")]
)
