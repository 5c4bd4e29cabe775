"""Settings that the tests and the docstrings' examples share."""

import mne
import pytest
from threadpoolctl import threadpool_limits


@pytest.fixture(autouse=True, scope="session")
def _quiet_and_single_threaded():
    # The suite runs on several processes, which BLAS threads would slow down.
    with mne.use_log_level("warning"), threadpool_limits(1):
        yield
