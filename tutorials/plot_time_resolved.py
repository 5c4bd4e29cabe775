"""
When does a link switch on?
===========================

Granger causality in sliding windows across epochs. The data are **simulated**: V1
drives V4 from 0.2 to 0.6 s after the stimulus.
"""

# %%
# Both channels also get an evoked response, V4 a little later.
import mne
import numpy as np

import mne_lindep as ld

times = np.arange(-0.4, 1.0, 0.01)
data = np.random.default_rng(0).standard_normal((80, 2, len(times)))
for t in range(1, len(times)):
    data[:, :, t] += 0.6 * data[:, :, t - 1]
    data[:, 1, t] += 0.3 * (0.2 <= times[t] < 0.6) * data[:, 0, t - 1]
data += 4 * np.exp(-(((times - [[0.05], [0.07]]) / 0.02) ** 2))
epochs = mne.EpochsArray(
    data, mne.create_info(["V1", "V4"], 100, "seeg"), tmin=times[0], verbose=False
)

# %%
# The evoked response would look like a link, so subtract it. Each window pools all
# epochs, and one order serves all windows.
con = ld.granger_causality(epochs, window=0.15, step=0.03, subtract_evoked=True)

# %%
# A window blurs the onset, and shows it a little early: its first samples serve only
# as lags. The correction spans all windows.
fig = con.plot_time_courses(correction="holm")
true_link = fig.axes[0].axvspan(0.2, 0.6, color="0.92", zorder=0)
