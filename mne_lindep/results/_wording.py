"""A result in a few words, for its figures."""

import re
import textwrap
from typing import Any

import numpy as np

from ..core._catalogue import measure_of

CORRECTIONS = {
    None: ("uncorrected", "were not corrected for multiple comparisons"),
    "fdr": (
        "FDR",
        "were corrected for the false discovery rate (Benjamini & Hochberg, 1995)",
    ),
    "fdr_by": (
        "FDR-BY",
        "were corrected for the false discovery rate by Benjamini and Yekutieli's "
        "method",
    ),
    "holm": ("Holm", "were corrected by Holm's method"),
    "bonferroni": ("Bonferroni", "were corrected by Bonferroni's method"),
    "max": ("max-statistic", "were corrected by the maximum statistic"),
    "nbs": (
        "NBS",
        "were corrected by the network-based statistic (Zalesky et al., 2010)",
    ),
    "tfnbs": (
        "TFNBS",
        "were corrected by the threshold-free network-based statistic (Baggio et "
        "al., 2018)",
    ),
}


def measure_name(attrs: dict[str, Any], plain: bool = False) -> str:
    """Return what the values are. A ``plain`` name does not mention the bias."""
    measure = measure_of(attrs)
    name = f"{measure.conditioned} " * bool(attrs.get("conditional")) + measure.label
    debiased = bool(attrs.get("debiased")) and measure.scale != "square"
    name = "squared " * (debiased and measure.scale == "magnitude") + name
    return (
        "time-reversed " * bool(attrs.get("time_reversed"))
        + "Gaussian-copula " * bool(attrs.get("copula"))
        + "debiased " * (debiased and not plain)
        + name
    )


def capitalize(text: str) -> str:
    return text[0].upper() + text[1:]


def of_changes(attrs: dict[str, Any]) -> bool:
    """Tell whether the values are changes within people, or a model of such."""
    return "conditions" in attrs or "within_contrast" in attrs


def difference_text(attrs: dict[str, Any]) -> str:
    """Return what was taken from what; empty for a result that is no difference."""
    parts = [" - ".join(attrs["conditions"])] if "conditions" in attrs else []
    parts += [attrs["within_contrast"]] if "within_contrast" in attrs else []
    if "contrast" in attrs:
        parts.append(attrs["contrast"])
    elif attrs.get("design") in ("two-sample", "paired"):
        parts.append(" - ".join(attrs.get("cohorts", "ab")))
    return "; ".join(parts).replace(" - ", " − ")


def value_label(attrs: dict[str, Any]) -> str:
    """Return the name of the values, with their unit and what was subtracted."""
    measure, difference = measure_of(attrs), difference_text(attrs)
    unit = measure.unit
    if attrs.get("statistic") == "F":
        unit = "F"
    elif "hrf_model" in attrs or (
        "contrast" in attrs and measure.is_correlation and not of_changes(attrs)
    ):
        unit = "Fisher's z"
    name = measure_name(attrs, plain=bool(difference))
    name += f" ({unit})" * bool(unit)
    return capitalize(name) + f", {difference}" * bool(difference)


def wrapped(label: str) -> str:
    """Break a colour bar's label into lines, but not a unit or a difference."""
    tied = re.sub(r"\(.*?\)| − ", lambda m: m[0].replace(" ", "\xa0"), label)
    return textwrap.fill(tied, 34).replace("\xa0", " ").replace("$", r"\$")


def title_text(attrs: dict[str, Any], words: list[str]) -> str:
    """Return what a figure shows: the measure, any contrast, and a band or a time."""
    name = measure_of(attrs).title or measure_name(attrs, plain=True)
    parts = [capitalize(name), difference_text(attrs).replace("$", r"\$"), *words]
    return ", ".join(filter(None, parts))


def level_text(
    attrs: dict[str, Any], alpha: float | None, correction: str | None
) -> str:
    """Return the level of significance, for the note below a figure."""
    if alpha is None:
        return ""
    if measure_of(attrs).lists_links:
        return f"p ≤ {min(alpha, attrs['alpha']):g} (family-wise)"
    early = (
        "memory" not in attrs
        and attrs.get("test") == "corrected"
        and (
            attrs.get("test_order", np.inf)
            < attrs.get("source_order", attrs.get("order", 0))
        )
    )
    return (
        f"p ≤ {alpha:g} ({CORRECTIONS[correction][0]}{'; early lags tested' * early})"
    )
