"""Real example recordings."""

import os
from importlib.util import find_spec
from pathlib import Path

import mne
import pandas as pd
import xarray as xr

from .._validation import check_integer, check_option
from ..signals._regions import region_signals

_EEGMAT_URL = "https://physionet.org/files/eegmat/1.0.0/"
_EEGMAT_CONDITIONS = {"rest": 1, "arithmetic": 2}
_EEGMAT_SUBJECTS = 36


def load_fmri() -> tuple[xr.DataArray, pd.DataFrame]:
    """Load the real fMRI region table that nitime ships. Nothing is downloaded.

    The data are the nitime developers'. Install them with the ``data`` extra.

    Returns
    -------
    signals : xarray.DataArray, shape (250, 28)
        The regions' signals, with a repetition time of 1.89 s.
    confounds : pandas.DataFrame, shape (250, 3)
        White matter, ventricles and whole brain.
    """
    spec = find_spec("nitime")
    if spec is None or spec.origin is None:
        raise ImportError(
            "load_fmri reads a table from nitime. Run: pip install nitime"
        )
    table = pd.read_csv(Path(spec.origin).parent / "data" / "fmri_timeseries.csv")
    return region_signals(table.iloc[:, 3:], t_r=1.89), table.iloc[:, :3]


def _check_edf(fname: str) -> None:
    """Refuse a download that is not a whole EDF file, such as an error page."""
    content = Path(fname).read_bytes()
    try:
        n_records, n_signals = int(content[236:244]), int(content[252:256])
        first = 256 + 216 * n_signals
        n_samples = sum(
            int(content[i : i + 8]) for i in range(first, first + 8 * n_signals, 8)
        )
    except ValueError as error:
        raise OSError(
            "The server did not send an EDF file. Check the URL and the connection."
        ) from error
    if len(content) < 256 * (n_signals + 1) + 2 * n_records * n_samples:
        raise OSError("The download was cut short. Try again.")


def fetch_eegmat(
    subject: int = 0,
    condition: str = "arithmetic",
    *,
    path: str | os.PathLike | None = None,
    url: str = _EEGMAT_URL,
) -> Path:
    """Return a file of PhysioNet's EEGMAT, downloading it if it is not there.

    "EEG During Mental Arithmetic Tasks" 1.0.0 is by Zyma et al. (2019), under the
    ODC-By 1.0 licence.

    Parameters
    ----------
    subject : int
        From 0 to 35.
    condition : {"arithmetic", "rest"}
        The recording during or before the task.
    path : path-like | None
        The folder that holds ``eegmat/``. The default is ``$MNE_LINDEP_DATA``, or
        else MNE's data folder.
    url : str
        The server's folder, or a mirror of it.

    Returns
    -------
    fname : pathlib.Path
        The EDF file.
    """
    import pooch

    check_option("condition", condition, _EEGMAT_CONDITIONS)
    if check_integer("subject", subject, 0) >= _EEGMAT_SUBJECTS:
        raise ValueError(f"subject must be below {_EEGMAT_SUBJECTS}; got {subject}.")
    root = (
        path
        or mne.get_config("MNE_LINDEP_DATA")
        or mne.get_config("MNE_DATA")
        or "~/mne_data"
    )
    fname = (
        Path(root).expanduser()
        / "eegmat"
        / f"Subject{subject:02}_{_EEGMAT_CONDITIONS[condition]}.edf"
    )

    def download(address: str, draft: str, _: object) -> None:
        pooch.HTTPDownloader(timeout=60)(address, draft, None)
        _check_edf(draft)

    if not fname.is_file():
        try:
            # pooch moves the file into place only once it is whole.
            pooch.retrieve(
                f"{url.rstrip('/')}/{fname.name}",
                None,
                fname.name,
                fname.parent,
                downloader=download,
            )
        except OSError as error:
            raise OSError(
                f"Could not download {fname.name} from {url} ({error}). You can put "
                f"it in {fname.parent} by hand."
            ) from error
    return fname


def load_eegmat(
    subject: int = 0,
    condition: str = "arithmetic",
    *,
    path: str | os.PathLike | None = None,
) -> mne.io.BaseRaw:
    """Load the 19 scalp channels of an EEGMAT recording; see :func:`fetch_eegmat`.

    Parameters
    ----------
    subject : int
        From 0 to 35.
    condition : {"arithmetic", "rest"}
        The recording during or before the task.
    path : path-like | None
        The folder that holds ``eegmat/``.

    Returns
    -------
    raw : mne.io.Raw
        At 500 Hz, with 10-20 names and positions. The last 2 s are cut off: they are
        flat padding, which would make different people look dependent.
    """
    raw = mne.io.read_raw_edf(
        fetch_eegmat(subject, condition, path=path), preload=True, verbose="error"
    )
    raw.pick(range(19)).crop(0, raw.n_times / raw.info["sfreq"] - 2, include_tmax=False)
    raw.rename_channels(lambda name: name.removeprefix("EEG "))
    # MNE 1.13 renamed the montage.
    builtin = mne.channels.get_builtin_montages()
    return raw.set_montage(
        "colin27_1020" if "colin27_1020" in builtin else "standard_1020"
    )
