"""Small processes and comparisons that many tests share."""

from functools import partial

import numpy as np
from numpy.testing import assert_allclose
from scipy import signal

import mne_lindep as ld

BANDS = {"alpha": (8, 13), "beta": (13, 30)}
MEASURES = {
    "correlation": ld.correlation,
    "mi": ld.mutual_information,
    "gc": ld.granger_causality,
    "single": partial(ld.granger_causality, estimator="single"),
    "band_gc": partial(ld.spectral_granger_causality, bands=BANDS),
    "band_mi": partial(ld.spectral_mutual_information, bands=BANDS),
}


def linked(rng, n_times=4000, n_channels=4, strength=0.4):
    """Channel 0 is AR(2) and drives channel 1; the others are white."""
    x = rng.standard_normal((n_channels, n_times + 100))
    x[0] = signal.lfilter([1], [1, -0.9, 0.5], x[0])
    x[1] = signal.lfilter([1], [1, -0.5], x[1] + strength * np.roll(x[0], 1))
    return x[:, 100:]


def smooth(rng, *shape, pole=0.8):
    """Independent AR(1) series."""
    noise = rng.standard_normal((*shape[:-1], shape[-1] + 100))
    return signal.lfilter([1], [1, -pole], noise)[..., 100:]


def assert_same(first, second, rtol=1e-8):
    """Bartlett's sums are in float32, so log p-values agree to about 1e-5."""
    assert first.attrs.get("order") == second.attrs.get("order")
    assert_allclose(
        first.get_data("dense"), second.get_data("dense"), rtol, rtol * 1e-2
    )
    logs = [np.log(result.get_pvalues() + 1e-300) for result in (first, second)]
    assert_allclose(*logs, rtol=1e-4, atol=1e-4)
