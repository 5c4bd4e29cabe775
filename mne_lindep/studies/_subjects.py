"""Checking that the subjects' results can be pooled."""

import re
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from .._warnings import LindepWarning, inform, listing, recorded_warnings, warn
from ..results._containers import Result
from ..stats._family import Resampling
from ..stats._glm import Errors, LinearModel, fit_tests

# What subjects must have in common, and what the group's result then records.
_SHARED = (
    "method",
    "directed",
    "conditional",
    "band_names",
    "freqs_used",
    "selection",
    "time_reversed",
    "copula",
    "mode",
    "conditions",
    "within_contrast",
    "hrf_model",
    "high_pass",
    "aggregated",
)
# The chance at which the rates follow a contrast too closely for it to be trusted.
_CONFOUNDED = 0.01
# Recordings that differ in length by less than this factor have much the same bias.
_UNLIKE = 1.2


def as_list(results: Any, name: str) -> tuple[list[Result], list | None]:
    """Return the results, and their labels if they have any."""
    labels = None
    if isinstance(results, Mapping | pd.Series):
        labels = list(results.keys())
        results = [result for _, result in results.items()]
    items = list(results) if isinstance(results, Iterable) else [results]
    for item in items:
        if not isinstance(item, Result):
            raise TypeError(
                f"{name} must be a list of results, one a subject; got "
                f"{type(item).__name__}."
            )
        if item._lists_links:
            raise ValueError(
                "People's lists of distinct links cannot be pooled, as one link may be "
                "named by other nodes in each. Pool their lagged_mutual_information."
            )
        if item.attrs.get("statistic") == "F":
            raise ValueError(
                "F statistics cannot be pooled. Give each person a contrast of two "
                "levels, such as 'b - a', and test those."
            )
        if "threshold" in item.attrs:
            raise ValueError(
                "Thresholded results would bias a group test. Pass them as they were "
                "computed."
            )
    if len(items) < 2:
        raise ValueError(f"{name} needs 2 or more subjects; got {len(items)}.")
    return items, labels


def _option(result: Result, key: str) -> Any:
    value = result.attrs.get(key)
    if key == "null":  # which the first release did not record
        tested = result.attrs["test"] is not None and not result._is_change
        return value or ("all" if tested and result._measure.has_band_null else None)
    if key == "window":
        return value and float(f"{value:.2g}")
    if key == "subtract_evoked":
        return bool(value)
    return sorted(value) if key == "conditional" and isinstance(value, list) else value


def _check_options(results: list[Result], subjects: list[str]) -> None:
    first = results[0]
    for subject, result in zip(subjects, results, strict=True):
        for key in (*_SHARED, "null", "window", "subtract_evoked"):
            if (ours := _option(first, key)) != (theirs := _option(result, key)):
                raise ValueError(
                    f"The results differ in {key}: {ours!r} and {theirs!r} "
                    f"({subject}). Compute them with the same options."
                )
        for name in {*first.dims, *result.dims} & {"freqs", "times"}:
            axes = [
                r.xarray[name].values if name in r.dims else np.empty(0)
                for r in (first, result)
            ]
            if axes[0].shape != axes[1].shape or not np.allclose(axes[0], axes[1]):
                raise ValueError(
                    f"The results differ in their {name} ({subject}). Give all the "
                    "same bands, freqs or windows, at one sampling rate."
                )


def _check_nodes(results: list[Result], subjects: list[str]) -> None:
    """Refuse nodes that are not what their names would make them."""
    unnamed = {
        len(own): subject
        for subject, result in zip(subjects, results, strict=True)
        if (own := list(result.attrs.get("edge_nodes", result.names)))
        == [*map(str, range(len(own)))]
    }
    if len(unnamed) > 1:
        counts = [f"{n} in {subject}" for n, subject in unnamed.items()]
        raise ValueError(
            f"The signals have no names, and differ in number ({listing(counts)}), so "
            "a missing one would shift all that follow. Name them, with names= or "
            "region_signals(values, masker=masker)."
        )
    spellings: dict[str, dict[str, str]] = {}
    for subject, result in zip(subjects, results, strict=True):
        for name in result.names:
            plain = re.sub(r"^eeg |[\s._]", "", name.casefold())
            spellings.setdefault(plain, {}).setdefault(name, subject)
    for names in spellings.values():
        if len(names) > 1 and not any({*names} <= {*r.names} for r in results):
            where = [f"{name!r} in {subject}" for name, subject in names.items()]
            raise ValueError(
                f"One node seems to be spelt in several ways: {listing(where)}. Name "
                "it alike in all results, with rename_nodes."
            )


def _check_networks(results: list[Result], subjects: list[str]) -> None:
    """Refuse means over networks that were made up differently."""
    homes: dict[str, tuple[str, str]] = {}
    for subject, result in zip(subjects, results, strict=True):
        for name, own in result.attrs["groups"].items() if result._has_diagonal else ():
            for node in own:
                if (home := homes.setdefault(node, (name, subject)))[0] != name:
                    raise ValueError(
                        f"{node} belongs to {home[0]!r} in {home[1]}, and to {name!r} "
                        f"in {subject}. Aggregate all results by the same networks."
                    )


def _check_conditioning(results: list[Result], subjects: list[str]) -> None:
    """Refuse edges that were given other nodes in some people."""
    given = [
        {*(asked if isinstance(asked, list) else r.attrs.get("edge_nodes", r.names))}
        - {*r.attrs.get("not_given", ())}
        for r in results
        if (asked := r.attrs.get("conditional"))
    ]
    if given and (odd := set.union(*given) - set.intersection(*given)):
        lacking = [s for s, own in zip(subjects, given, strict=True) if odd - own]
        raise ValueError(
            f"The edges of {listing(lacking)} were not conditioned on "
            f"{listing(sorted(odd))}, as the others' were, so they measure something "
            "else. Pick the channels that are good in everybody, or leave those people "
            "out."
        )


def _follows(model: LinearModel, sizes: np.ndarray) -> bool:
    """Tell whether the contrast would find a difference in some positive numbers."""
    logs = np.log(sizes / sizes.min())[:, None]
    found = fit_tests(
        model, logs, Errors.of(logs), Resampling("two-sided", 0, None, None)
    )
    follows = abs(model.estimator @ logs).max() > 1e-6 * abs(model.estimator).max()
    return follows and not model.tests_a_mean and not found["pvalue"][0] > _CONFOUNDED


def _check_rates(
    results: list[Result], subjects: list[str], model: LinearModel
) -> None:
    """Refuse a contrast that follows the models' rate, and warn if that varies."""
    known = all(result.attrs.get("sfreq") for result in results)
    rates = np.array(
        [r.attrs["sfreq"] if known else 1 / r.attrs.get("decim", 1) for r in results]
    )
    if not results[0]._measure.depends_on_rate or np.ptp(rates) < 0.01 * rates.min():
        return
    unit = "Hz" if known else "of the samples"
    ends = [
        f"{rates[i]:.4g} {unit} in {subjects[i]}"
        for i in (rates.argmin(), rates.argmax())
    ]
    message = (
        f"The models' sampling rate, after decimation, runs from {ends[0]} to "
        f"{ends[1]}, and the size of a link depends on it. Use "
        "LinearDependence(order='common'), or bring all to one rate and pass decim=1 "
        "and one order."
    )
    if _follows(model, rates):
        raise ValueError(f"{message} As it is, the contrast would find the rates.")
    warn(message, LindepWarning)


def _check_lengths(results: list[Result], model: LinearModel) -> None:
    """Warn if a contrast of biased means over networks follows the lengths."""
    lengths = np.array([np.sum(result.attrs.get("n_samples", 1)) for result in results])
    biased = results[0]._has_diagonal and not is_signed(results[0])
    if biased and lengths.max() > _UNLIKE * lengths.min() and _follows(model, lengths):
        warn(
            f"The recordings have {lengths.min()} to {lengths.max()} samples, and that "
            "goes with the contrast. A mean over a network adds up the small errors in "
            "its edges' bias, so the p-values can be too small. Crop all to one "
            "length.",
            LindepWarning,
        )


def _check_balance(results: list[Result], model: LinearModel) -> None:
    """Warn of a mean of differences that are skewed by an unknown amount."""
    attrs = results[0].attrs
    biased = results[0]._is_change and attrs.get("debiased")
    if not biased or not model.tests_a_mean or all(map(knows_its_skew, results)):
        return
    fewer, more = np.sort(np.median([r.attrs["n_samples"] for r in results], axis=0))
    if more > _UNLIKE * fewer:
        warn(
            f"The conditions have about {fewer:.0f} and {more:.0f} samples, which "
            "skews their differences. Means over networks and results of version 0.2 "
            "do not say how much, so the p-values can be too small. Run compare again, "
            "and for means over networks give it equally many epochs of each.",
            LindepWarning,
        )


def check_alike(results: list[Result], subjects: list[str], model: LinearModel) -> None:
    """Refuse results that measure different things, and warn of those that mislead."""
    _check_options(results, subjects)
    _check_nodes(results, subjects)
    _check_networks(results, subjects)
    _check_conditioning(results, subjects)
    _check_rates(results, subjects, model)
    _check_lengths(results, model)
    _check_balance(results, model)
    pairs = zip(subjects, results, strict=True)
    naive = [
        name
        for name, result in pairs
        if result.attrs.get("edge_test", result.attrs["test"]) in ("f", "chi2")
    ]
    if naive and not is_signed(results[0]):
        warn(
            "Uncorrected tests understate the bias of autocorrelated data, and a "
            f"group test adds that error up. Compute subjects {listing(naive)} with "
            "the default test.",
            LindepWarning,
        )


def is_signed(result: Result) -> bool:
    """Tell whether values scatter around 0 by chance, and so have no bias."""
    return result._is_change or result._measure.signed


def knows_its_skew(result: Result) -> bool:
    """Tell whether a difference between conditions holds its own cumulants."""
    return "third_cumulant" in result.xarray.coords


def effects(result: Result) -> np.ndarray:
    """Return the values to model: debiased, or Fisher's z of correlations."""
    if not is_signed(result):
        return result._debiased()
    values = result._raveled("value")
    return np.arctanh(values) if result._holds_correlations else values


def shared_attrs(results: list[Result], subjects: list[str]) -> dict[str, Any]:
    """Return what a cohort's result takes over from the subjects', and its warnings."""
    model, concerned = results[0], dict[str, list[str]]()
    attrs = {key: model.attrs[key] for key in (*_SHARED, "null") if key in model.attrs}
    attrs |= model._measure.attrs
    for key in ("order", "decim", "sfreq"):
        if all(result.attrs.get(key) for result in results):
            attrs[f"subject_{key}"] = [result.attrs[key] for result in results]
    for subject, result in zip(subjects, results, strict=True):
        for message in result.attrs.get("warnings", ()):
            concerned.setdefault(message, []).append(subject)
    inherited = [f"{listing(who)}: {message}" for message, who in concerned.items()]
    if n_warned := len({one for who in concerned.values() for one in who}):
        inform(f"{n_warned} of the results had warnings; see attrs['warnings'].")
    warnings = recorded_warnings() + inherited
    return attrs | {"debiased": not is_signed(model), "warnings": warnings}
