"""Real recordings from the folder ``$MNE_LINDEP_DATA``; tests skip without them."""

import os
from functools import cache
from pathlib import Path

import mne
import numpy as np
import pandas as pd
import pytest
from scipy import io, signal

HCP_RATE = 1 / 0.72


def files(pattern):
    root = os.environ.get("MNE_LINDEP_DATA")
    found = sorted(Path(root).glob(pattern)) if root else []
    if not found:
        pytest.skip(f"needs {pattern} in $MNE_LINDEP_DATA")
    return found


@cache
def hcp():
    return [io.loadmat(f)["tc"] for f in files("hcp/*.mat")]


@cache
def hcp_bandpassed():
    """Filter as Cliff et al. do in Appendix B2."""
    sos = signal.butter(3, [0.01, 0.08], "bandpass", fs=HCP_RATE, output="sos")
    return [signal.sosfiltfilt(sos, signal.detrend(x)) for x in hcp()]


@cache
def gw():
    return [io.loadmat(f)["tc"] for f in files("gw/*.mat")]


@cache
def cni():
    return [np.loadtxt(f, delimiter=",") for f in files("cni/*.csv")]


@cache
def abide():
    return [np.loadtxt(f).T for f in files("abide/*.1D")]


@cache
def abide_usm():
    """Return the scans, and the table of their people."""
    table = pd.read_csv(files("abide_usm/participants.tsv")[0], sep="\t", index_col=0)
    return [np.loadtxt(files(f"abide_usm/{i}_*.1D")[0]).T for i in table.index], table


@cache
def eegmat_raws():
    raws = [
        mne.io.read_raw_edf(f, preload=True, verbose="error")
        for f in files("eegmat/*_2.edf")
    ]
    return [raw.pick(range(19)).crop(0, 60, include_tmax=False) for raw in raws]


@cache
def eegmat(sfreq=125, filtered=False):
    raws = [raw.copy() for raw in eegmat_raws()]
    if filtered:
        raws = [raw.filter(1, 40, verbose="error") for raw in raws]
    return [raw.resample(sfreq, verbose="error").get_data() for raw in raws]


@cache
def eeglab_raw():
    fname = files("eeglab/*.set")[0]
    return mne.io.read_raw_eeglab(
        fname, eog=["EOG1", "EOG2"], preload=True, verbose="error"
    )


@cache
def eegmmidb_raws(run="*"):
    """Return whole minutes of 64 channels at 160 Hz, without the padding."""
    raws = [
        mne.io.read_raw_edf(f, preload=True, verbose="error")
        for f in files(f"eegmmidb/S*R{run}.edf")
    ]
    return [raw.crop(0, raw.times[-1] // 60 * 60, include_tmax=False) for raw in raws]


@cache
def eegmmidb(filtered=False):
    """Return each person's two minutes of the motor task."""
    raws = [raw.copy() for raw in eegmmidb_raws("04")]
    if filtered:
        raws = [raw.filter(1, 40, verbose="error") for raw in raws]
    return [raw.get_data() for raw in raws]


@cache
def eeg_study(minutes=5, sfreq=250):
    """Return 64 channels of joined recordings, filtered from 1 to 40 Hz."""
    data = np.hstack([raw.get_data() for raw in eegmmidb_raws()])[:, : 9600 * minutes]
    info = mne.create_info(eegmmidb_raws()[0].ch_names, 160, "eeg")
    raw = mne.io.RawArray(data, info, verbose="error").resample(sfreq, verbose="error")
    return raw.filter(1, 40, verbose="error")


@cache
def forward():
    return mne.read_forward_solution(files("forward/*.fif")[0], verbose="error")
