"""Lay out local copies of the tutorials' data where the fetchers look for them.

The tutorials call the fetchers that users call. With copies in ``$MNE_LINDEP_DATA``,
those find their files in a temporary folder, and download nothing.
"""

import atexit
import os
import shutil
import tempfile
from pathlib import Path

import nibabel
import numpy as np
import pandas as pd


def _eegmat(source, root):
    shutil.copytree(source, root / "eegmat")


def _eeglab(source, root):
    shutil.copytree(source, root / "eeglab")


def _eegmmidb(source, root):
    for fname in source.glob("*.edf"):
        folder = root / "MNE-eegbci-data/files/eegmmidb/1.0.0" / fname.name[:4]
        folder.mkdir(parents=True, exist_ok=True)
        shutil.copy(fname, folder)
    os.environ["MNE_DATASETS_EEGBCI_PATH"] = str(root)


def _hcp_nback(source, root):
    shutil.copytree(source, root / "hcp_nback")


def _santafe(source, root):
    (root / "santa-fe").mkdir()
    values = np.loadtxt(next(source.glob("*.txt")), comments="%")
    np.savetxt(root / "santa-fe/b1.txt", values[:17_000])


def _abide_usm(source, root):
    shutil.copytree(source, root / "ABIDE_pcp/cpac/nofilt_noglobal")
    people = pd.read_csv(source / "participants.tsv", sep="\t")
    columns = {
        "SUB_ID": people["file_id"].str[-5:],
        "FILE_ID": people["file_id"],
        "SITE_ID": "USM",
        "DX_GROUP": people["group"].map({"autism": 1, "control": 2}),
        "AGE_AT_SCAN": people["age"],
        "func_mean_fd": people["mean_fd"],
    }
    pd.DataFrame(columns).to_csv(root / "ABIDE_pcp/Phenotypic_V1_0b_preprocessed1.csv")
    os.environ["NILEARN_DATA"] = str(root)


def _atlas(source, root):
    """Write the AAL atlas's names and numbers, with a voxel at each region's centre."""
    table = pd.read_csv(source / "aal116.tsv", sep="\t")
    scan = next((source.parent / "abide_usm").glob("*.1D"))
    numbers = pd.read_csv(scan, sep="\t", nrows=0).columns.str[1:].astype(int)
    folder = root / "aal_SPM12/aal/atlas"
    folder.mkdir(parents=True)
    labels = (
        f"<label><index>{number}</index><name>{name}</name></label>"
        for number, name in zip(numbers, table["name"], strict=True)
    )
    (folder / "AAL.xml").write_text(f"<atlas>{''.join(labels)}</atlas>")
    volume, affine = np.zeros((70, 70, 70), np.int16), np.diag([3.0, 3, 3, 1])
    affine[:3, 3] = -105
    places = (table[["x.mni", "y.mni", "z.mni"]].to_numpy() + 105) / 3
    volume[*places.round().astype(int).T] = numbers
    nibabel.Nifti1Image(volume, affine).to_filename(folder / "AAL.nii")


def _seizure(source, root):
    """Write the clip as the BIDS recording that it was cut from."""
    clip = np.load(next(source.glob("*.npz")))
    folder = root / "MNE-epilepsy-ecog-data/sub-pt1/ses-presurgery/ieeg"
    folder.mkdir(parents=True)
    stem, names = "sub-pt1_ses-presurgery_task-ictal", clip["ch_names"]
    clip["data"].T.astype("<f4").tofile(folder / f"{stem}_ieeg.eeg")
    header = [
        "Brain Vision Data Exchange Header File Version 1.0",
        "[Common Infos]",
        f"DataFile={stem}_ieeg.eeg",
        "DataFormat=BINARY",
        "DataOrientation=MULTIPLEXED",
        f"NumberOfChannels={len(names)}",
        f"SamplingInterval={1e6 / clip['sfreq']}",
        "[Binary Infos]",
        "BinaryFormat=IEEE_FLOAT_32",
        "[Channel Infos]",
        *(f"Ch{i}={name},,1,nV" for i, name in enumerate(names, 1)),
    ]
    (folder / f"{stem}_ieeg.vhdr").write_text("\n".join(header))
    for kind, table in (
        ("channels", {"name": names, "type": "ECOG", "status": "good"}),
        ("events", {"onset": [-clip["times"][0]], "trial_type": "onset"}),
    ):
        pd.DataFrame(table).to_csv(folder / f"{stem}_{kind}.tsv", sep="\t", index=False)
    os.environ["MNE_DATASETS_EPILEPSY_ECOG_PATH"] = str(root)


def use_local_copies():
    """Point the fetchers at whichever copies there are."""
    if not (copies := os.environ.get("MNE_LINDEP_DATA")):
        return
    root = Path(tempfile.mkdtemp())
    atexit.register(shutil.rmtree, root, ignore_errors=True)
    for lay_out in (
        _eegmat,
        _eeglab,
        _eegmmidb,
        _hcp_nback,
        _santafe,
        _abide_usm,
        _atlas,
        _seizure,
    ):
        if (source := Path(copies, lay_out.__name__[1:])).is_dir():
            lay_out(source, root)
    os.environ["MNE_LINDEP_DATA"] = str(root)
