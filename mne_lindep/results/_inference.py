"""What a result knows beyond its values: which of them could be chance."""

from typing import Any, Self

import numpy as np
from scipy import special

from .._validation import check_number, check_option
from .._warnings import Doubt, LindepWarning, ResolutionWarning, warn
from ..core import _constants as constants
from ..stats._multiple import CORRECTIONS, adjust
from ._edges import Edges
from ._layout import LayoutMixin

# The corrections that need resamples, and so are made with the result.
RESAMPLED = ("max", "nbs", "tfnbs")
# No effect across people can be expected to exceed so many standard deviations.
_LARGEST_EFFECT = 5
# A result counts as a seed map if it has this many edges that all share one node.
_SEED_MAP = 8


def unlike_bias(ratio: float, what: str) -> Doubt:
    """Return the doubt of something that adds up the errors in many edges' bias."""
    return Doubt(
        f"The recordings' bias differs along the contrast, by a factor of {ratio:.2g}, "
        f"as when they differ in length. {what} adds up the small errors in that bias.",
        "Crop all to one length, or test single edges with one contrast and "
        "correction='fdr'.",
    )


class InferenceMixin(LayoutMixin):
    """P-values, corrections, bias and intervals."""

    def _adjusted(self, correction: str | None, alpha: float) -> np.ndarray:
        check_option("correction", correction, [None, *CORRECTIONS, *RESAMPLED])
        if self._lists_links:  # their p-values are family-wise already
            return self._raveled("pvalue")
        smallest = self.attrs.get("smallest_pvalue", 0)
        if correction in RESAMPLED:
            remedy = (
                f"correction={correction!r} needs compare, group_test or group_glm, or "
                "trial_glm or task_glm with n_resamples"
            )
            remedy += (
                ", or test='surrogate' or 'permutation'."
                if correction == "max"
                else ", and a cluster_alpha."
            )
            pvalues, n_tests = self._raveled(f"pvalue_{correction}", remedy), 1
            smallest = 1 / (self.attrs.get("n_resamples", np.inf) + 1)
            if correction != "max":
                self._warn_of_seed_map(correction)
            # Files of version 0.2.0 call this attr "length_ratio".
            if ratio := self.attrs.get("bias_ratio", self.attrs.get("length_ratio")):
                unlike_bias(ratio, f"correction={correction!r}").announce()
                return np.full_like(pvalues, np.nan)
        else:
            pvalues, n_tests = self._raveled("pvalue"), 1
        if correction in CORRECTIONS:
            edges = self._edges()
            once, same = self._distinct_tests(edges)
            adjusted = adjust(pvalues[edges.rows[once]], correction)
            pvalues = self._place(adjusted[same], edges)
            n_tests = int(np.sum(~np.isnan(adjusted)))
        if correction and "n_subjects" in self.attrs and not np.any(pvalues <= alpha):
            self._warn_of_few_people(correction, alpha, n_tests)
        if (
            correction
            and smallest * n_tests > alpha * (1 + 1e-9)
            and not np.any(pvalues <= alpha)
        ):
            warn(
                f"The smallest p-value that this test can give is {smallest:.2g}, too "
                f"large for one edge to survive correction={correction!r} at "
                f"alpha={alpha:g}. Use {int(np.ceil(n_tests / alpha)) - 1} or more "
                "shifts or resamples, test fewer edges, or use correction='max' with "
                "surrogates or permutations.",
                ResolutionWarning,
            )
        return pvalues

    def _warn_of_seed_map(self, correction: str) -> None:
        """Warn that the edges of one seed are all neighbours in a network."""
        edges = self._edges()
        degrees = np.bincount(np.r_[edges.sources, edges.targets])
        if degrees.max() == len(edges.rows) >= _SEED_MAP:
            warn(
                f"All edges share the node {self.names[degrees.argmax()]}, so "
                f"correction={correction!r} joins them wherever they lie, and its "
                "clusters are not spatial. For those, give each person's to_image to "
                "nilearn.glm.second_level.non_parametric_inference.",
                LindepWarning,
            )

    def _distinct_tests(self, edges: Edges) -> tuple[Any, Any]:
        """Return the edges that count as tests, and the test of each edge.

        A two-sided test of a measure like imaginary coherency is the same both ways.
        """
        measure, sides = self._measure, self.attrs.get("alternative", "two-sided")
        if measure.symmetry == "antisymmetric" and (
            measure.alternative == sides == "two-sided"
        ):
            low, high = np.sort(edges[:2], axis=0)
            keys = low * self.n_nodes + high
            return np.unique(keys, return_index=True, return_inverse=True)[1:]
        return slice(None), slice(None)

    def _warn_of_few_people(self, correction: str, alpha: float, n_tests: int) -> None:
        """Warn if a cohort's null result could hardly have been otherwise."""
        n = sum(self.attrs["n_subjects"])
        dof = np.fmax.reduce(self._raveled("dof"), None)
        if correction in RESAMPLED:
            count = self.attrs.get("n_arrangements", np.inf)
            hopeless = count * alpha < 1
            cause = f"they can be rearranged in only {count:g} ways"
        else:
            needed = -special.stdtrit(dof, alpha / max(n_tests, 1) / 2)
            hopeless = needed > _LARGEST_EFFECT * np.sqrt(n)
            cause = f"one edge of {n_tests} would need a t of {needed:.0f}"
        if hopeless:
            warn(
                f"{n} people are too few for anything to survive "
                f"correction={correction!r} at alpha={alpha:g}: {cause}. An empty "
                "result is therefore no evidence against an effect. Add people, or "
                "test fewer edges.",
                ResolutionWarning,
            )

    def get_pvalues(self, correction: str | None = None) -> np.ndarray:
        """Return the p-values.

        Parameters
        ----------
        correction : None | str
            The correction for multiple comparisons. ``"fdr"`` and ``"fdr_by"`` control
            the false discovery rate (Benjamini-Hochberg, Benjamini-Yekutieli), and
            ``"holm"`` and ``"bonferroni"`` the family-wise error rate.
            ``"max"`` is the max-statistic of a resampling test. ``"nbs"`` and
            ``"tfnbs"``, the network-based statistic and its threshold-free form,
            control that rate for whole :meth:`networks`. The family is the tested
            edges, an undirected pair once, at all bands and times.

        Returns
        -------
        pvalues : ndarray, shape (n_nodes, n_nodes, ...)
            ``[i, j]`` is source i to target j. NaN on the diagonal and where no test
            was made.
        """
        return self._square(self._adjusted(correction, 0.05))

    def significant(
        self, alpha: float = 0.05, correction: str | None = "fdr"
    ) -> np.ndarray:
        """Tell which edges are significant.

        Parameters
        ----------
        alpha : float
            The level. An edge is significant if its p-value is at most this.
        correction : None | str
            As in :meth:`get_pvalues`.

        Returns
        -------
        significant : ndarray of bool, shape (n_nodes, n_nodes, ...)
            ``[i, j]`` is source i to target j.
        """
        return self._square(self._significant(alpha, correction), False)

    def _significant(self, alpha: float, correction: str | None) -> np.ndarray:
        if self.attrs["test"] is None:
            raise ValueError(
                "Means over networks have no p-values. Test them over people, with "
                "group_test or group_glm."
                if self._has_diagonal
                else "This result has no p-values. Compute it without test=None."
            )
        alpha = check_number("alpha", alpha, 0, 1)
        return self._adjusted(correction, alpha) <= alpha

    def threshold(self, alpha: float = 0.05, correction: str | None = "fdr") -> Self:
        """Return a copy in which the edges that are not significant are 0.

        Parameters
        ----------
        alpha : float
            The level.
        correction : None | str
            As in :meth:`get_pvalues`.

        Returns
        -------
        result : same type
            The copy. NaN edges are 0 too, so that any plot accepts it.
        """
        out = self.copy()
        out.xarray.values[~self._significant(alpha, correction)] = 0
        out.attrs["threshold"] = {"alpha": alpha, "correction": correction}
        return out

    def get_bias(self) -> np.ndarray:
        """Return the value that each edge would have on average without a link.

        Returns
        -------
        bias : ndarray, shape (n_nodes, n_nodes, ...)
            The mean of the test's null distribution. It grows with the number of
            terms and with autocorrelation, and shrinks with length.
        """
        return self._square(self._bias())

    def _bias(self) -> np.ndarray:
        return self._raveled(
            "bias",
            "The bias is the mean of a test's null. Results of test=None or 'shift', "
            "canonical correlations, net causality and differences have none; use "
            "another test, or mutual_information.",
        )

    def _debiased(self) -> np.ndarray:
        """Return the values less their bias, or their debiased squares."""
        if self.attrs.get("debiased"):
            return self._raveled("value")
        if "debiased_square" in self.xarray.coords:
            return self._raveled("debiased_square")
        return np.asarray(self._raveled("value") - self._bias())

    def _null_std(self) -> np.ndarray:
        """Return the deviation of the values, or of Fisher's z, without a link."""
        if "null_std" in self.xarray.coords:
            return self._raveled("null_std")
        dof = self._raveled("dof")
        if not self._holds_correlations or np.isnan(dof).all():
            # The variance of a difference is the sum of its sides'.
            counts = np.ravel(self.attrs.get("n_samples", 1))
            dof = np.full_like(dof, 1 / np.sum(1 / counts))
        return np.asarray(dof**-0.5)

    def _normal_scores(self) -> np.ndarray:
        """Return scores whose null is symmetric about 0, for any recording."""
        if "mean_score" in self.xarray.coords:
            return self._raveled("mean_score")
        if "debiased_square" in self.xarray.coords:
            return np.asarray(self._debiased() / self._null_std())
        pvalues = self._raveled("pvalue") - self.attrs.get("smallest_pvalue", 0) / 2
        scores = -special.ndtri(np.clip(pvalues, 1e-300, 1 - 1e-12))
        if self._measure.uses_bartlett:
            # Sample autocorrelations fall short, so Bartlett's variance does too. One
            # p-value hardly shows that, but a mean over subjects would. Tests without
            # degrees of freedom do not use that variance.
            scores -= np.nan_to_num(constants.BARTLETT_SHORTFALL / self._raveled("dof"))
        return scores

    def debias(self) -> Self:
        """Return a copy with :meth:`get_bias` subtracted from the values.

        Coherence, PLV, ciPLV, PLI and wPLI have that bias only without a link. They
        are replaced by their debiased squares, which are unbiased at any strength of
        coupling.

        Returns
        -------
        result : same type
            The copy. Values without a link scatter around 0, so some are negative.
        """
        if self.attrs.get("debiased") or "threshold" in self.attrs:
            raise ValueError(
                "This result is debiased or thresholded already. Debias the original."
            )
        values, out = self._debiased(), self.copy()
        if isinstance(self.indices, str) and not self._has_diagonal:
            values[:: self.n_nodes + 1] = 0
        out.xarray.values[:] = values
        out.attrs["debiased"] = True
        return out

    def get_confidence_interval(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the confidence limits that the measure's ``ci`` option asked for.

        Returns
        -------
        low, high : ndarray, shape (n_nodes, n_nodes, ...)
            Limits for the true value, at ``attrs["confidence_level"]``. They allow
            for the bias, so a raw value can lie above both; the table has the
            ``debiased_value`` that they surround.
        """
        remedy = (
            "This result has no interval. Compute it with ci='analytic' or "
            "ci='bootstrap'."
        )
        return self._dense("ci_low", remedy), self._dense("ci_high", remedy)
