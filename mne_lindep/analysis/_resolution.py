"""Finding the bands that a test cannot tell from their neighbours."""

import numpy as np

from .._warnings import Doubt, ResolutionWarning, listing
from ..checks._bandwidth import periodogram
from ..core import _constants as constants
from ..core._samples import Samples
from ..estimators._frequencies import Frequencies


def _cover_the_passband(samples: Samples, frequencies: Frequencies) -> np.ndarray:
    """Tell which bands hold all that a filter has left, and so have no neighbour."""
    low, high = frequencies.omega.T / np.pi
    spectrum = periodogram(samples)[:, None]
    places = np.linspace(0, 1, len(spectrum))[:, None]
    inside = (places >= low) & (places <= high)
    holds = (
        np.sum(spectrum * inside, axis=0) > constants.PASSBAND_SHARE * spectrum.sum()
    )
    beyond = places > constants.TRANSITION_BAND * high
    left = np.sum(spectrum * beyond, axis=0) / np.maximum(beyond.sum(axis=0), 1)
    level = np.sum(spectrum * inside, axis=0) / np.maximum(inside.sum(axis=0), 1)
    return np.asarray(holds & (left < constants.STOP_BAND * level))


def doubt_unresolved(
    samples: Samples,
    frequencies: Frequencies,
    widths: np.ndarray,
    resolution: float,
    origin: str,
    remedy: str,
) -> list[Doubt]:
    """Return a doubt of the outputs whose ``widths`` are below a test's resolution.

    Both are in Hz. ``origin`` says what limits the resolution.
    """
    is_coarse = resolution > widths * (1 + constants.RESOLUTION_TOLERANCE)
    if is_coarse.any() and frequencies.names:
        is_coarse &= ~_cover_the_passband(samples, frequencies)
    if not is_coarse.any():
        return []
    centres = frequencies.centres[is_coarse]
    if frequencies.names:
        which = listing(
            [repr(n) for n in np.compress(is_coarse, frequencies.names).tolist()]
        )
    else:
        which = " to ".join(dict.fromkeys(f"{f:.3g}" for f in centres[[0, -1]])) + " Hz"
    cause = (
        f"The test has a resolution of {resolution:.2g} Hz {origin}, and "
        f"{widths[is_coarse].min():.2g} Hz is needed. A link at other frequencies "
        f"would show in {which}."
    )
    return [Doubt(cause, remedy, ResolutionWarning, "values", tuple(centres.tolist()))]
