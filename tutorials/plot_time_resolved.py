"""
When, and at which frequency, does coupling change?
===================================================

Any measure can follow a trial in sliding windows, and :func:`~mne_lindep.compare` can
test each window against a baseline.

The EEG is EEGLAB's sample recording (SCCN), in which a person sees 80 squares and
presses a button after each.
"""

# %%
# Filter first, and then cut the epochs: a filter would leave swings at each epoch's
# ends.
import mne
import numpy as np

import mne_lindep as ld

mne.set_log_level("warning")
raw = ld.datasets.load_eeglab().filter(1, 40)
events, _ = mne.events_from_annotations(raw, {"square": 1})
epochs = mne.Epochs(raw, events, tmin=-1, tmax=1.9, baseline=None, preload=True)

# %%
# One edge, in time and frequency
# -------------------------------
# Every window and frequency is a test, so we ask about one edge. Each window pools all
# trials. The square's evoked response is the same in each trial and would look like a
# link, so it is subtracted. These are electrodes, so we take the measure that
# :term:`volume conduction` cannot fake.
options = {"picks": ["Fz", "Oz"], "window": 0.75, "step": 0.125}
coupling = ld.lagged_mutual_information(epochs, freqs=np.arange(4, 31, 2), **options)
fig = coupling.plot_time_frequency()

# %%
# The outline holds the cells in which there *is* lagged coupling. Windows overlap, and
# one of 0.75 s blurs about 4 Hz, so neighbouring cells are no new evidence.
#
# Is it more than before the square?
# ----------------------------------
# A cell outside the outline may hardly differ from one inside. To claim a change, test
# the difference from a baseline.
change = ld.compare(
    ld.lagged_mutual_information,
    epochs,
    baseline=(None, 0),
    bands={"alpha": (8, 13)},
    random_state=0,
    **options,
)
fig = change.plot_time_courses()
print(change.to_dataframe().nsmallest(3, "pvalue").to_string(index=False))

# %%
# The answer
# ----------
# Lagged alpha coupling between the front and the back of the head rises after the
# square, and is furthest above its baseline in the windows from 0.6 to 0.9 s. As ever,
# a stronger rhythm would raise it too, so report the power beside it.
