import json
from pathlib import Path

import matplotlib
import mne
import numpy as np
import pytest
from hypothesis import HealthCheck, settings

from tests.simulations import linked

matplotlib.use("Agg")
settings.register_profile(
    "seeded",
    derandomize=True,
    max_examples=12,
    deadline=None,
    database=None,
    suppress_health_check=[HealthCheck.function_scoped_fixture, HealthCheck.too_slow],
)
settings.load_profile("seeded")


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture(scope="session")
def reference():
    """Outputs of the papers' own toolboxes; each case's "about" gives the credit."""
    return json.loads((Path(__file__).parent / "fixtures/toolboxes.json").read_text())


@pytest.fixture
def series(rng):
    """4 channels of 4000 samples in which 0 drives 1, read-only."""
    data = linked(rng)
    data.flags.writeable = False
    return data


@pytest.fixture
def epoched(series):
    return series.reshape(4, 20, 200).swapaxes(0, 1)


@pytest.fixture
def raw(series):
    return mne.io.RawArray(series * 1e-6, mne.create_info(list("abcd"), 100, "eeg"))
