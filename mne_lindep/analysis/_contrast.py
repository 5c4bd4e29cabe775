"""Testing a difference between two conditions, by permuting their epochs.

Permutations give the difference's distribution if the epochs are exchangeable. Unequal
spectra break that, and change each side's bias and noise. The measure's own null knows
both, so the difference is moved and scaled by what that says of the real sides, next to
what it says of permuted ones.
"""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from scipy import special

from .._validation import check_random_state
from ..core import _constants as constants
from ..core._graph import Columns, Graph, batches
from ..core._samples import Samples
from ..estimators._base import Estimator
from ..signals._network import Network
from ..stats._family import Resampling, family_of_scores
from ..stats._networks import make_networks, make_topology
from ..stats._nulls import mean_of_present, sampling_variance, third_cumulant
from ..stats._permuted import permutation_scores, unlinked_pvalues
from ._inference import by_window, call_attrs, engine_attrs, fill_windows, infer_stretch
from ._labels import warn_of_undefined
from ._options import Comparison, Inference
from ._plan import Plan
from ._resampling import values_of_subsets
from ._trials import exchangeable, get_sides, join

_N_DRAWS = 199
# What is counted for each side. Windows differ in these, and report their median.
_COUNTS = ("n_samples", "n_blocks", "n_epochs_compared")


def _nulls(
    estimator: Estimator, sides: list[Samples], graph: Graph, n_jobs: int | None
) -> tuple[np.ndarray, np.ndarray]:
    """Return the value and its null's mean and deviation; (3, 2, n_edges, ...).

    The second array marks the edges that fell back on the residual engine.
    """
    found, fallback = [], np.zeros(len(graph.sources))
    for samples in sides:
        estimator.check(samples, graph)
        columns = estimator.estimate(samples, graph, estimator.null_test, n_jobs)
        values = columns["value"]
        # A side's dof change with its spectrum only where they count samples.
        n = columns.get("dof", len(samples.timeline.rows(estimator.n_lags)))
        std = columns.get("null_std", n**-0.5) + 0 * values
        found.append([values, columns.get("bias", 0 * values), std])
        fallback += columns.get("fallback", 0)
    return np.swapaxes(found, 0, 1), fallback


def _variances(nulls: np.ndarray, link: np.ndarray) -> np.ndarray:
    _, bias, std = nulls
    return sampling_variance(np.where(bias > 0, link, 0), bias, std)


def _cumulants(nulls: np.ndarray, link: np.ndarray) -> Columns:
    """Return what a test over people must know of the difference's noise and skew."""
    variances = _variances(nulls, link)
    return {
        "sampling_variance": variances.sum(axis=0),
        "third_cumulant": np.subtract(*third_cumulant(link, nulls[1], variances)),
    }


def _at_most(scores: np.ndarray, pvalues: np.ndarray) -> np.ndarray:
    """Return normal scores, cut back to those of two-sided p-values."""
    most = -special.ndtri(pvalues / 2)
    return np.clip(scores, -most, most)


def _test(
    estimator: Estimator,
    observed: np.ndarray,
    mixed: np.ndarray,
    draws: np.ndarray,
    usual: np.ndarray,
    link: np.ndarray,
    balanced: bool,
) -> tuple[np.ndarray, np.ndarray]:
    """Return `permutation_scores`, given the `_nulls` of real and permuted sides.

    ``usual`` is the mean of the ``draws``, and ``link`` what it has beyond its bias.
    """
    signed = estimator.measure.log_ratio is None
    ratio = _variances(observed, link).sum(0) / _variances(mixed, link).sum(0)
    if not signed:
        # Unlike links cancel when mixed, and a weak link is less noisy.
        ratio *= np.maximum(np.min(observed[0] / (usual + 1e-100), axis=0), 1)
    scale = estimator.measure.stabilize if signed else np.positive
    real, permuted = scale(observed[0]), np.subtract(*scale(draws).swapaxes(0, 1))
    moved = real - observed[1] + mixed[1]
    scores, pvalue = permutation_scores(np.subtract(*moved), permuted, ratio, balanced)
    # Only the real sides are moved and scaled, which adds noise that a maximum over
    # edges would pick up. So their score is at most that of the plain permutation test.
    plain = permutation_scores(np.subtract(*real), permuted, 1, balanced)[0][0]
    scores[0] = np.clip(scores[0], -abs(plain), abs(plain))
    if signed or not np.any(observed[1] > 0):
        return scores, pvalue
    # Without a link, the permutations' spread rests on the noisier side's chance alone.
    # So the difference must also be more than two unlinked values would give.
    floor = unlinked_pvalues(np.subtract(*observed[0]), *observed[1:])
    floor *= constants.UNLINKED_SHARE
    scores[0] = _at_most(scores[0], floor)
    # A maximum over edges must meet the same bound in the permutations, or the long
    # tails of their scores would put it out of the real ones' reach.
    for part in batches(len(permuted), 1e5 / floor.size):
        floors = unlinked_pvalues(permuted[part], *mixed[1:])
        floors *= constants.UNLINKED_SHARE_PERMUTED
        scores[1:][part] = _at_most(scores[1:][part], floors)
    return scores, np.maximum(pvalue, floor)


def _interval(
    estimator: Estimator,
    sides: list[Samples],
    graph: Graph,
    inference: Inference,
    value: np.ndarray,
    permuted: np.ndarray,
) -> Columns:
    """Combine each side's own interval, by Zou's method of recovered variances.

    Those miss a coupling that varies between epochs, and shrink near a value of 0. So
    the interval is at least as wide as the ``permuted`` differences say.
    """
    seeds = check_random_state(inference.random_state).integers(
        2**63, size=(2, max(inference.n_resamples, _N_DRAWS))
    )
    reaches = []
    for samples, own in zip(sides, seeds, strict=True):
        columns = infer_stretch(
            estimator, samples, graph, replace(inference, test=None), own
        )
        centre = columns.get("debiased_value", columns["value"])
        reaches.append((centre - columns["ci_low"], columns["ci_high"] - centre))
    (down, up), (other_down, other_up) = reaches
    spread = np.sqrt(mean_of_present(np.square(permuted - mean_of_present(permuted))))
    level = (1 + inference.confidence_level) / 2
    least = np.nan_to_num(spread) * special.stdtrit(len(permuted) - 1, level)
    return {
        "ci_low": value - np.maximum(np.hypot(down, other_up), least),
        "ci_high": value + np.maximum(np.hypot(up, other_down), least),
    }


def _contrast(
    estimator: Estimator,
    plan: Plan,
    inference: Inference,
    seeds: np.ndarray,
    window: int | None,
) -> Columns:
    """Return the difference in one stretch, its p-value, and all deals' scores."""
    graph, n_jobs, sides = plan.graph, inference.n_jobs, get_sides(plan, window)
    paired = plan.windows is not None and plan.windows.baseline is not None
    whole = [side.samples for side in sides]
    whole = whole if len(whole) == 2 else [whole[0], join(whole[1:])]
    reported, fallback = _nulls(estimator, whole, graph, n_jobs)
    trials, deal = exchangeable(sides, estimator.n_lags, inference.block_length, paired)

    def nulls_of(seed: int | None) -> np.ndarray:
        both = [trials.blocks(side) for side in deal.sides(seed)]
        return _nulls(estimator, both, graph, n_jobs)[0]

    observed = nulls_of(None) if deal.cut else reported
    n_own = max(constants.REFERENCE_PERMUTATIONS, len(seeds) // constants.PER_REFERENCE)
    mixed = mean_of_present(np.array([*map(nulls_of, seeds[:n_own])]))
    if deal.is_balanced:
        mixed[:] = mixed.mean(axis=1, keepdims=True)
    subsets = np.array([deal.first(seed) for seed in seeds])
    draws = values_of_subsets(estimator, trials, graph, [subsets, ~subsets], n_jobs)

    usual = mean_of_present(draws)
    link = np.mean(usual - mixed[1], axis=0)
    scores, pvalue = _test(
        estimator, observed, mixed, draws, usual, link, deal.is_balanced
    )
    value = np.subtract(*(reported[0] - reported[1]))
    if not estimator.measure.signed and not deal.is_balanced:
        value -= np.subtract(*(usual - mixed[1]))
    # Cut data, or another scale, must not vouch for a value of the other sign.
    pvalue[value * scores[0] < 0] = 1
    columns = {"value": value, "pvalue": pvalue, "scores": np.moveaxis(scores, 0, -1)}
    if not estimator.measure.signed:
        columns |= _cumulants(reported, link)
    if inference.ci:
        permuted = draws[:, 0] - draws[:, 1]
        columns |= _interval(estimator, whole, graph, inference, value, permuted)
    return columns | {
        "n_samples": np.array([len(s.timeline.rows(estimator.n_lags)) for s in whole]),
        "n_blocks": np.array([len(side) for side in deal.sides(None)]),
        "n_epochs_compared": np.array([len(side.numbers) for side in sides[:2]]),
        "cut": np.array([deal.cut]),
        "fallback": fallback,
    }


def infer_contrast(
    estimator: Estimator,
    plan: Plan,
    network: Network,
    inference: Inference,
    asked: Comparison,
) -> tuple[Columns, dict[str, Any]]:
    """Do as `infer` does, for the difference between two conditions."""
    inference.check(estimator)
    n_resamples = asked.n_resamples or estimator.n_permutations(plan.graph)
    rng = check_random_state(asked.random_state)
    seeds = rng.integers(2**63, size=n_resamples)
    inference = replace(
        inference,
        n_resamples=n_resamples,
        random_state=int(seeds[0]),
        block_length=asked.block_length,
    )
    work = partial(_contrast, estimator, plan, inference, seeds)
    columns, done = (
        by_window(work, plan, inference.n_jobs) if plan.windows else (work(None), None)
    )
    counts = {
        name: np.median(columns.pop(name).reshape(2, -1), axis=1).astype(int).tolist()
        for name in _COUNTS
    }
    was_cut = columns.pop("cut").mean() > 0.5
    columns["pvalue"][np.isnan(columns["value"])] = np.nan
    warn_of_undefined(columns, plan.graph, network, "conditions", None)
    attrs = call_attrs(estimator, plan, inference)
    attrs |= engine_attrs(estimator.engine(estimator.null_test), columns)
    scores = columns.pop("scores")
    scores[np.isnan(columns["pvalue"])] = np.nan
    # Windows that were left out must keep their neighbours apart in a network.
    columns = fill_windows(columns | {"scores": np.moveaxis(scores, -1, 0)}, done)
    bands = plan.frequencies.attrs.get("freqs_used") if plan.frequencies else None
    edges, shape = (plan.graph.sources, plan.graph.targets), columns["value"].shape[1:]
    networks = make_networks(
        make_topology(edges, shape, bands), asked.cluster_alpha, True
    )
    options = Resampling("two-sided", n_resamples, networks, inference.n_jobs)
    scores = np.moveaxis(columns.pop("scores"), 0, -1)
    columns |= family_of_scores(scores, columns["pvalue"], options)
    attrs.pop("n_runs", None)
    return columns, attrs | {
        "test": "conditions",
        "design": "conditions",
        "conditions": list(asked.labels),
        "alternative": "two-sided",
        **counts,
        "exchanged": "blocks" if was_cut else "epochs",
        "against_baseline": asked.baseline is not None,
        "n_resamples": n_resamples,
        "cluster_alpha": asked.cluster_alpha,
        "debiased": not estimator.measure.signed,
    }
