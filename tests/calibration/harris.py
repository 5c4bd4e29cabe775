"""The categorical example of Harris's shift test."""

import numpy as np

from mne_lindep.stats import shift_test


def markov_pair(rng, dependent, n_times=300):
    """Each series jumps at 10 % of steps, and if dependent so do both together."""
    jumps, states = rng.random((2, n_times)) < 0.1, rng.integers(2, size=(2, n_times))
    if dependent:
        common = rng.random(n_times) < 0.1
        jumps |= common
        states[1, common] = states[0, common]
    return np.take_along_axis(
        states, np.maximum.accumulate(jumps * np.arange(n_times), axis=1), axis=1
    )


def log_odds(x, y):
    counts = 0.1 + np.bincount(2 * x + y, minlength=4)
    return np.log(counts[0] * counts[3] / (counts[1] * counts[2]))


def harris_ranks(dependent, n_draws):
    """Return how many of the 39 shifts reach the unshifted statistic."""
    rng = np.random.default_rng(0)
    results = [
        shift_test(*markov_pair(rng, dependent), log_odds, 19, "approximate")
        for _ in range(n_draws)
    ]
    return np.array([round(39 * result.pvalue) for result in results])
