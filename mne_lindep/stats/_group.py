"""Random-effects t-tests over subjects, with max-statistic resampling."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from ..linear._graph import batches
from ._multiple import max_statistic_pvalues

# The share of the sampling variance below which a sample variance is not believed.
_FLOOR = 0.15


@dataclass(frozen=True)
class Cohort:
    """Scores of shape (n_subjects, n_tests), NaN where a subject has none.

    ``variances`` and ``skews`` are the second and the third central moment that each
    score has from sampling alone, or 0 if they are unknown. Among skewed scores, a low
    mean comes with a low variance, which would make a plain t-test liberal.
    """

    scores: np.ndarray
    variances: np.ndarray
    skews: np.ndarray

    def moments(self, weights: np.ndarray) -> np.ndarray:
        """Describe the mean, for rows of signed counts of the subjects.

        Returns it, its estimated variance, the dof of that, and its two moments from
        sampling alone.
        """
        present = ~np.isnan(self.scores)
        scores, variances, skews = (
            np.where(present, v, 0) for v in (self.scores, self.variances, self.skews)
        )
        members = np.abs(weights)
        n = members @ present
        n = np.where(n >= 2, n, np.nan)
        mean, expected = weights @ scores / n, members @ variances / n
        variance = np.maximum(
            (members @ scores**2 - n * mean**2) / (n - 1), _FLOOR * expected
        )
        variance = np.where(variance > 1e-14 * mean**2, variance, np.nan)
        return np.array(
            [mean, variance / n, n - 1, expected / n, weights @ skews / n**3]
        )


def mean_of_present(values: np.ndarray) -> np.ndarray:
    """Return the mean over the subjects that have a value, or NaN if none has."""
    counts = np.sum(~np.isnan(values), axis=0)
    return np.nansum(values, axis=0) / np.where(counts > 0, counts, np.nan)


def _t(
    cohort: Cohort, weights: np.ndarray, n_first: int | None
) -> tuple[np.ndarray, np.ndarray]:
    """Return t and its dof, for rows of weights."""
    in_first = np.arange(weights.shape[1]) < (n_first or weights.shape[1])
    mean, variance, dof, expected, skew = first = cohort.moments(weights * in_first)
    if n_first is not None:  # Welch
        second = cohort.moments(-weights * ~in_first)
        mean, variance, _, expected, skew = first + second
        dof = variance**2 / (first[1] ** 2 / first[2] + second[1] ** 2 / second[2])
    t, skew = mean / np.sqrt(variance), skew / np.maximum(variance, expected) ** 1.5
    # Hall's monotone transformation, which takes the skew out of t.
    return t + skew * t**2 / 3 + skew**2 * t**3 / 27 + skew / 6, dof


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
    t, dof = (values[0] for values in _t(cohort, np.ones((1, n_subjects)), n_first))
    pvalue = special.stdtr(dof, -oriented(t)) * (2 if alternative == "two-sided" else 1)
    if n_first is None and not np.any(np.abs(cohort.skews) > 0):
        draws = rng.choice([-1.0, 1.0], (n_resamples, n_subjects))
    else:
        # Skewed scores cannot change sign, nor unlike cohorts their labels. Draw from
        # each cohort with replacement instead, about its own mean.
        groups = np.split(cohort.scores, [n_first] if n_first else [])
        cohort = replace(
            cohort, scores=np.vstack([one - mean_of_present(one) for one in groups])
        )
        draws = np.hstack(
            [
                rng.multinomial(len(one), np.full(len(one), 1 / len(one)), n_resamples)
                for one in groups
            ]
        ).astype(float)
    maxima = [
        np.fmax.reduce(oriented(_t(cohort, draws[part], n_first)[0]), axis=1)
        for part in batches(n_resamples, 1e6 / n_tests)
    ]
    pvalue_max = max_statistic_pvalues(oriented(t), np.concatenate(maxima))
    return {"pvalue": pvalue, "dof": dof, "pvalue_max": np.maximum(pvalue_max, pvalue)}
