"""Running the jobs of a table on all cores, with or without their recordings."""

import warnings

import matplotlib
import mne
import pytest
from joblib import Parallel, delayed

import mne_lindep as ld


def quietly(function, *arguments):
    matplotlib.use("Agg")
    with warnings.catch_warnings(), mne.use_log_level("error"):
        warnings.simplefilter("ignore", ld.LindepWarning)
        return function(*arguments)


def _attempt(function, *arguments):
    """Return the reason for a skip and the result, as a worker cannot raise a skip."""
    try:
        return None, quietly(function, *arguments)
    except pytest.skip.Exception as skip:
        return str(skip), None


def _attempts(function, jobs):
    run = Parallel(-1, return_as="generator", batch_size=1)
    return run(delayed(_attempt)(function, *job) for job in jobs)


def all_of(function, jobs):
    """Yield each job's result. If one lacks its recordings, skip the whole table."""
    for reason, result in _attempts(function, jobs):
        if reason:
            pytest.skip(reason)
        yield result


def rows_of(function, jobs):
    """Yield the results of jobs that label their own rows, and whose data are there."""
    for reason, result in _attempts(function, jobs):
        if reason:
            print(f"Leaving out a row, which {reason}.")
        else:
            yield result
