"""
In which band, and which way?
=============================

The heart speeds up as we breathe in. Does breathing drive the heart rate, or the
reverse, and at which frequencies? We know the physiology, so this is a good place to
learn :term:`Granger causality`: one signal "causes" another if its past helps to
predict the other, beyond what the other's own past does.

The recording is ten minutes of a sleeper, from data set B of the Santa Fe competition
(Rigney et al. 1993).
"""

# %%
# The sleeper has apnoea: bouts of breaths, about three seconds apart, and long pauses.
import warnings

import matplotlib.pyplot as plt
from scipy import signal

import mne_lindep as ld

data = ld.datasets.load_santafe()[["chest", "heart"]].iloc[2350:3550]
axes = data.iloc[:400].plot(subplots=True, figsize=(9, 4), xlabel="Time (s)")

# %%
# Which way?
# ----------
# The table's index gives the sampling rate. The call says how much of the past it uses.
ld.granger_causality(data).to_dataframe()

# %%
# The chest predicts the heart, and the heart does not detectably predict the chest.
#
# The wrong way to get a band: filter first
# -----------------------------------------
# It seems natural to filter into a band, and to measure what is left. But a model of
# the past can undo a filter, so the link is still there, whichever band we keep. The
# package gives no p-value where it can recognise the filter.
bands = {"slow": (0.02, 0.15), "breathing": (0.15, 0.4), "fast": (0.4, 0.9)}
for name, edges in bands.items():
    band_pass = signal.butter(2, edges, "bandpass", fs=2, output="sos")
    narrow = data.copy()
    narrow[:] = signal.sosfiltfilt(band_pass, data, axis=0)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ld.LindepWarning)
        filtered = ld.granger_causality(narrow, verbose=False)
    value, pvalue = filtered.get_data()[0, 1], filtered.get_pvalues()[0, 1]
    print(f"{name}: chest → heart is {value:.3f} nats, p = {pvalue:.3f}")

# %%
# By these values, the link would be in all three bands.
#
# The right way: ask for the band
# -------------------------------
# :func:`~mne_lindep.spectral_granger_causality` models the unfiltered signals, and then
# splits the link by frequency. Each band has its own test.
by_band = ld.spectral_granger_causality(data, bands=bands)
spectrum = ld.spectral_granger_causality(data, test=None)

# sphinx_gallery_thumbnail_number = 2
edges = [("chest", "heart"), ("heart", "chest")]
fig, axes = plt.subplots(1, 2, figsize=(12, 3.8), layout="constrained")
spectrum.plot_spectra(edges, ax=axes[0])
fig = by_band.plot_spectra(edges, ax=axes[1])

# %%
# The values are above 0 everywhere, as they would be without any link. That is their
# :term:`bias`, so do not read a bump as a finding. A filled dot marks a band in which
# the link is significant.
by_band.to_dataframe()[["source", "target", "band", "value", "pvalue_corrected"]]

# %%
# The answer
# ----------
# Breathing drives the heart rate, and does so at the frequency of breathing. These ten
# minutes show nothing the other way, which does not prove that there is nothing. With
# brain sensors, ask the same of :func:`~mne_lindep.net_granger_causality`, as in
# :doc:`plot_sensors`.
