"""
How do I get from a NIfTI image to a connectome?
================================================

A nilearn masker, confounds and scrubbing, then partial correlation. The image and the
atlas are **simulated**, so that we know the answer: two networks of three regions.
"""

# %%
# Simulate the scan. Motion adds to every voxel, and ruins a few volumes.
import nibabel
import numpy as np
import pandas as pd
from nilearn import image, maskers, plotting
from scipy import signal

import mne_lindep as ld

centres = {
    "PCC": (0, -52, 26),
    "mPFC": (0, 52, -6),
    "Angular L": (-46, -66, 30),
    "Motor L": (-38, -22, 56),
    "Motor R": (38, -22, 56),
    "SMA": (0, -4, 56),
}
affine = nibabel.affines.from_matvec(8 * np.eye(3), [-80, -104, -48])
places = nibabel.affines.apply_affine(affine, np.indices((21, 24, 18)).T).T
atlas = np.zeros(places.shape[1:], np.int32)
for number, centre in enumerate(centres.values(), 1):
    atlas[np.linalg.norm(places.T - centre, axis=-1).T < 12] = number

rng = np.random.default_rng(0)
slow = signal.lfilter([1], [1, -0.7], rng.standard_normal((10, 300)))
regions, motion = slow[:7], slow[9]
regions[1:] += 1.2 * np.repeat(slow[7:9], 3, axis=0)
volumes = regions[atlas] + motion + rng.standard_normal((*atlas.shape, 300))
volumes[..., 140:146] += 30 * rng.standard_normal(6)
img = nibabel.Nifti1Image(volumes.astype(np.float32), affine)
atlas_img = image.new_img_like(img, atlas)

# %%
# With fMRIPrep's output, ``nilearn.interfaces.fmriprep.load_confounds`` gives these
# two.
confounds = pd.DataFrame({"motion": motion})
sample_mask = np.delete(np.arange(300), np.arange(140, 146))

# %%
# The masker hides the gap that scrubbing leaves, so ``region_signals`` gets the mask
# too. Give the confounds to the measure, which counts the degrees of freedom they cost.
lut = pd.DataFrame({"index": range(1, 7), "name": list(centres)})
masker = maskers.NiftiLabelsMasker(atlas_img, lut=lut, t_r=2.0, standardize=None)
values = masker.fit_transform(img, sample_mask=sample_mask)
signals = ld.region_signals(values, masker=masker, sample_mask=sample_mask)

con = ld.correlation(signals, confounds=confounds, conditional=True)
con.to_dataframe().query("pvalue_corrected < 0.05")

# %%
# Coordinates by name cannot fall out of step with the regions.
coords, numbers = plotting.find_parcellation_cut_coords(
    atlas_img, return_label_names=True
)
names = lut.set_index("index").name[numbers]
fig = con.plot_connectome(dict(zip(names, coords, strict=True)))
