"""Random-effects t-tests over subjects, with max-statistic resampling."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from ..linear._graph import batches
from ._multiple import max_statistic_pvalues


@dataclass(frozen=True)
class Cohort:
    """Scores of shape (n_subjects, n_tests), NaN where a subject has none.

    ``floors`` is the variance that each score has from sampling alone. Skewed scores
    often have a sample variance far below it, which would inflate t.
    """

    scores: np.ndarray
    floors: np.ndarray

    def moments(self, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return means, their variances and dof, for rows of weights in {-1, 0, 1}."""
        present = ~np.isnan(self.scores)
        scores, floors = (
            np.where(present, self.scores, 0),
            np.where(present, self.floors, 0),
        )
        members = np.abs(weights)
        n = members @ present
        n = np.where(n >= 2, n, np.nan)
        mean = weights @ scores / n
        variance = (members @ scores**2 - n * mean**2) / (n - 1)
        variance = np.maximum(variance, members @ floors / n)
        return mean, np.where(variance > 1e-14 * mean**2, variance, np.nan) / n, n - 1


def _t(
    cohort: Cohort, weights: np.ndarray, two_groups: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Return t and its dof. For two groups the weights mark the first with 1."""
    mean, variance, dof = cohort.moments(weights)
    if two_groups:  # Welch
        other_mean, other_variance, other_dof = cohort.moments(1 - weights)
        total = variance + other_variance
        dof = total**2 / (variance**2 / dof + other_variance**2 / other_dof)
        mean, variance = mean - other_mean, total
    return mean / np.sqrt(variance), dof


def random_effects(
    cohort: Cohort,
    n_first: int | None,
    alternative: str,
    n_resamples: int,
    rng: np.random.Generator,
) -> dict[str, np.ndarray]:
    """Test the mean against 0, or that of the first subjects against the others'."""

    def oriented(t: np.ndarray) -> np.ndarray:
        return {"two-sided": np.abs(t), "greater": t, "less": -t}[alternative]

    n_subjects, n_tests = cohort.scores.shape
    two_groups = n_first is not None
    weights = (np.arange(n_subjects) < (n_first or n_subjects)).astype(float)[None]
    t, dof = (values[0] for values in _t(cohort, weights, two_groups))
    pvalue = special.stdtr(dof, -oriented(t)) * (2 if alternative == "two-sided" else 1)
    if two_groups:
        draws = rng.permuted(weights.repeat(n_resamples, axis=0), axis=1)
    else:
        draws = rng.choice([-1.0, 1.0], (n_resamples, n_subjects))
    maxima = [
        np.fmax.reduce(oriented(_t(cohort, draws[part], two_groups)[0]), axis=1)
        for part in batches(n_resamples, 1e6 / n_tests)
    ]
    pvalue_max = max_statistic_pvalues(oriented(t), np.concatenate(maxima))
    return {"pvalue": pvalue, "dof": dof, "pvalue_max": np.maximum(pvalue_max, pvalue)}
