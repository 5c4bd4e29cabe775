"""Undoing the delays of a multiplexing amplifier."""

from functools import partial
from itertools import pairwise
from typing import TypeVar

import mne
import numpy as np

from .._validation import check_number
from .._warnings import MixingWarning, inform, warn
from ..analysis._options import Verbose, reporting
from ..cleaning._skew import align, channel_skew
from ..signals._mne import read_device
from ..signals._recording import Reading
from ..signals._signals import get_signals

Instance = TypeVar("Instance", mne.io.BaseRaw, mne.BaseEpochs)


def _delay(
    data: np.ndarray,
    delays: np.ndarray,
    is_rereferenced: np.ndarray,
    bounds: np.ndarray,
) -> np.ndarray:
    """Delay each channel by so many samples, in each stretch between the bounds."""
    parts = [
        align(data[..., a:b], delays, is_rereferenced) for a, b in pairwise(bounds)
    ]
    return np.concatenate(parts, axis=-1)


def _stretches(inst: mne.io.BaseRaw | mne.BaseEpochs) -> np.ndarray:
    """Return the samples at which recordings were joined, and both ends."""
    joins = np.zeros(0, int)
    if isinstance(inst, mne.io.BaseRaw):
        notes = inst.annotations
        edges = [text.lower().startswith("edge") for text in notes.description]
        joins = inst.time_as_index(notes.onset[edges] - inst.first_time, True)
    return np.unique(np.r_[0, joins, len(inst.times)].clip(0, len(inst.times)))


def _estimate(inst: mne.io.BaseRaw | mne.BaseEpochs) -> float:
    """Return the skew in samples."""
    if not (skew := channel_skew(get_signals(inst, Reading()))):
        warn(
            "These data show no skew between their channels, so the copy is unchanged. "
            "Detecting a skew needs at least 12 channels that share sources, in the "
            "amplifier's order. If you know the delay, pass it.",
            MixingWarning,
        )
    return skew


def correct_skew(
    inst: Instance, delay: float | None = None, *, verbose: Verbose = None
) -> Instance:
    """Align channels that an amplifier has read one after another.

    Such an amplifier makes one source reach two sensors at different times, which the
    lagged measures take for a link. They correct it themselves if they can see it,
    which takes 12 channels. Call this before you pick fewer or go to source space, or
    if you know the delay. After re-referencing, it costs the data two dimensions.

    Parameters
    ----------
    inst : mne.io.Raw | mne.Epochs
        The recording, with all channels in the amplifier's order. Mark unwanted ones as
        bad, and drop them afterwards.
    delay : float | None
        How many seconds after the previous one each channel was read. For n channels
        that is mostly ``1 / (n * sfreq)``. None estimates it from sensors that share
        sources, to about a fifth.
    verbose : bool | str | int | None
        The level of MNE's log.

    Returns
    -------
    inst : mne.io.Raw | mne.Epochs
        A copy, in which channel k is delayed by ``k * delay``. Stimulus channels stay
        as they are.

    Examples
    --------
    >>> import mne, numpy as np, mne_lindep as ld
    >>> times = np.arange(1000) / 100 + [[0], [0.004]]
    >>> raw = mne.io.RawArray(np.sin(times), mne.create_info(2, 100), verbose=False)
    >>> first, second = ld.correct_skew(raw, 0.004).get_data()[:, 100:-100]
    >>> bool(np.allclose(first, second, atol=1e-4))
    True
    """
    if not isinstance(inst, mne.io.BaseRaw | mne.BaseEpochs):
        raise TypeError(f"correct_skew takes Raw or Epochs; got {type(inst).__name__}.")
    sfreq, kinds = inst.info["sfreq"], inst.get_channel_types()
    with reporting(verbose):
        inst = inst.copy().load_data()
        if delay is None:
            delay = _estimate(inst) / sfreq
        if not (delay := check_number("delay", delay, -1 / sfreq, 1 / sfreq)):
            return inst
        picks = np.flatnonzero(np.array(kinds) != "stim")
        # A pending average reference has not yet been subtracted.
        changed = read_device(inst.info).rereferenced - {*inst.info["bads"]}
        is_applied = bool(inst.info["custom_ref_applied"] or inst.proj)
        is_rereferenced = np.isin(inst.ch_names, list(changed))[picks] & is_applied
        if is_rereferenced.any():
            inform("Projecting out the new reference, which the delays would skew.")
        shift = partial(
            _delay,
            delays=picks * delay * sfreq,
            is_rereferenced=is_rereferenced,
            bounds=_stretches(inst),
        )
        inst.apply_function(shift, picks, channel_wise=False)
        if not np.isfinite(inst.get_data(picks)).all():
            raise ValueError(
                "The data hold NaN or infinite values, which a delay would spread over "
                "the whole channel. Replace them, and annotate those stretches as bad."
            )
        inform(f"Delayed each channel by {1000 * delay:.2g} ms more than the last.")
    return inst
