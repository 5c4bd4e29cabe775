"""Checking that the subjects' results can be pooled."""

import re
from collections import Counter
from typing import Any

import numpy as np

from .._warnings import LindepWarning, inform, listing, warn
from ..contrasts._across import Sample, fit_tests
from ..contrasts._linear import LinearModel
from ..core import _constants as constants
from ..results._containers import Result
from ..stats._family import Resampling
from ._cohort import SHARED_OPTIONS


def _check_kinds(results: list[Result]) -> None:
    for result in results:
        if result._lists_links:
            raise ValueError(
                "People's lists of distinct links cannot be pooled, as one link may be "
                "named by other nodes in each. Pool their lagged_mutual_information."
            )
        if result.attrs.get("statistic") == "F":
            raise ValueError(
                "F statistics cannot be pooled. Give each person a contrast of two "
                "levels, such as 'b - a', and test those."
            )
        if "threshold" in result.attrs:
            raise ValueError(
                "Thresholded results would bias a group test. Pass them as they were "
                "computed."
            )


def _option(result: Result, key: str) -> Any:
    value = result.attrs.get(key)
    # Results of version 0.1 do not record their null, which was always "all".
    if key == "null":
        tested = result.attrs["test"] is not None and not result._is_change
        return value or ("all" if tested and result._measure.has_band_null else None)
    if key == "window":
        return value and float(f"{value:.2g}")
    return sorted(value) if key == "conditional" and isinstance(value, list) else value


def _check_options(results: list[Result], subjects: list[str]) -> None:
    first = results[0]
    for subject, result in zip(subjects, results, strict=True):
        for key in (*SHARED_OPTIONS, "null", "window"):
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


def _check_cleaning(results: list[Result], subjects: list[str]) -> None:
    """Refuse results that were asked for another cleaning. What it found may differ."""
    asked: dict[str, dict[bool, str]] = {"clean": {}, "subtract_evoked": {}}
    for subject, result in zip(subjects, results, strict=True):
        attrs = result.attrs
        if "clean" in attrs:
            asked["clean"].setdefault(attrs["clean"], subject)
        # Continuous data have no evoked response to subtract.
        has_epochs = (attrs.get("n_epochs_used") or 1) > attrs.get("n_runs", 1)
        subtracted = bool(attrs.get("subtract_evoked"))
        if subtracted or attrs.get("has_epochs", has_epochs):
            asked["subtract_evoked"].setdefault(subtracted, subject)
    for key, who in asked.items():
        if len(who) > 1:
            raise ValueError(
                f"The results differ in {key}: True ({who[True]}) and False "
                f"({who[False]}). Compute them with the same options."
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


def follows(model: LinearModel, sizes: np.ndarray) -> bool:
    """Tell whether the contrast would find a difference in some positive numbers."""
    logs = np.log(sizes / sizes.min())[:, None]
    found = fit_tests(model, Sample.of(logs), Resampling("two-sided", 0, None, None))
    follows = abs(model.estimator @ logs).max() > 1e-6 * abs(model.estimator).max()
    return (
        follows
        and not model.tests_a_mean
        and not found["pvalue"][0] > constants.CONFOUNDED
    )


def _check_orders(results: list[Result], subjects: list[str]) -> None:
    """Refuse models whose orders were set to different values."""
    fixed = {
        (r.attrs["order"], r.attrs.get("source_order", r.attrs["order"])): subject
        for subject, r in zip(subjects, results, strict=True)
        if "order" in r.attrs and r.attrs.get("order_rule", "fixed") == "fixed"
    }
    if len(fixed) > 1:
        where = [f"{order} in {subject}" for (order, _), subject in fixed.items()]
        raise ValueError(
            f"The results differ in their order or source_order: {listing(where)}. "
            "Compute them with the same options, or with "
            "LinearDependence(order='common')."
        )


def _check_confounds(
    results: list[Result], subjects: list[str], model: LinearModel
) -> None:
    """Refuse a contrast between results with confounds and results without."""
    counts = np.array([result.attrs.get("n_confounds", 0) for result in results])
    if not np.ptp(counts):
        return
    message = (
        f"The results differ in their confounds: {counts.min()} in "
        f"{subjects[counts.argmin()]}, and {counts.max()} in "
        f"{subjects[counts.argmax()]}. Compute them with the same options."
    )
    if follows(model, 1.0 + (counts > 0)):
        raise ValueError(f"{message} As it is, the contrast would find the confounds.")
    if not counts.all() or follows(model, 1.0 + counts):
        warn(message, LindepWarning)


def _check_members(
    results: list[Result], subjects: list[str], model: LinearModel
) -> None:
    """Refuse groups of one name that are made up differently, beyond bad channels."""
    groups = [result.attrs.get("groups", {}) for result in results]
    homes: dict[str, set[str]] = {}
    for own in groups:
        for name, members in own.items():
            for member in members:
                homes.setdefault(member, set()).add(name)
    for name in dict.fromkeys(name for own in groups for name in own):
        sets = {
            s: {*own[name]}
            for s, own in zip(subjects, groups, strict=True)
            if name in own
        }
        shared = set.intersection(*sets.values())
        if not (odd := sorted(set.union(*sets.values()) - shared)):
            continue
        lacking = [subject for subject, own in sets.items() if odd[0] not in own]
        message = (
            f"The group {name!r} has different members: {odd[0]} is not among them in "
            f"{listing(lacking)}. Give everybody the same networks or groups, of "
            "channels that are good in all."
        )
        has = [[1.0 + (one in sets.get(s, odd)) for s in subjects] for one in odd]
        moved = any(len(homes[one]) > 1 for one in odd)
        if moved or any(follows(model, np.array(one)) for one in has[:20]):
            raise ValueError(message)
        # Bad channels make a group's members vary from person to person. Another
        # definition of the group shows as one variant that several people share.
        counts = sorted(Counter(map(frozenset, sets.values())).values())
        if not shared or counts[-2] >= max(2, len(sets) / 4):
            warn(message, LindepWarning)
        else:
            inform(message)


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
    if follows(model, rates):
        raise ValueError(f"{message} As it is, the contrast would find the rates.")
    warn(message, LindepWarning)


def check_alike(results: list[Result], subjects: list[str], model: LinearModel) -> None:
    """Refuse results that measure different things."""
    _check_kinds(results)
    _check_options(results, subjects)
    _check_cleaning(results, subjects)
    _check_orders(results, subjects)
    _check_confounds(results, subjects, model)
    _check_members(results, subjects, model)
    _check_nodes(results, subjects)
    _check_conditioning(results, subjects)
    _check_rates(results, subjects, model)
