"""
Quickstart: which regions are really connected?
===============================================

We correlate 28 regions of a real fMRI scan, and see how many links the usual test
would have claimed. The data ship with nitime, so nothing is downloaded.
"""

# %%
# Load the signals, and the white matter, ventricle and whole-brain confounds.
import matplotlib.pyplot as plt

import mne_lindep as ld

signals, confounds = ld.datasets.load_fmri()
con = ld.correlation(signals, confounds=confounds)

strongest = con.to_dataframe().sort_values("value", key=abs, ascending=False).head(8)
print(strongest.to_string(index=False, float_format="{:.3g}".format))

# %%
# One volume resembles the next, so the scan holds less evidence than its 250 volumes
# suggest. ``dof`` says about how many independent volumes it is worth. The usual F-test
# counts every volume as new evidence. With both tests, we correct for trying 378 edges
# by the :term:`false discovery rate` (FDR).
usual = ld.correlation(signals, confounds=confounds, test="f")
for name, result in (("corrected", con), ("uncorrected", usual)):
    table = result.to_dataframe()
    n_found = (table.pvalue_corrected <= 0.05).sum()
    print(f"The {name} test claims {n_found} of {len(table)} edges (FDR 5 %).")

# %%
# The values are the same. Only the dots, which mark significance, differ.
fig, axes = plt.subplots(1, 2, figsize=(12, 5.2), layout="constrained")
for ax, name, result in zip(
    axes, ("Uncorrected", "Corrected"), (usual, con), strict=True
):
    result.plot(ax=ax)
    ax.set_title(f"{name} for autocorrelation")
fig.savefig("quickstart.png", dpi=120)
print("Wrote quickstart.png")

# %%
# The answer
# ----------
# The dots on the right. The strongest links join a region to its twin in the other
# hemisphere. The further dots on the left are correlations that two slow, unrelated
# signals could give by chance. :doc:`plot_two_people` checks that claim on data where
# we know the truth.
