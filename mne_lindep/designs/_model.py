"""From a table and a contrast in words to a linear model, for people and for trials."""

import re
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._warnings import InputWarning, listing, warn
from ..stats._glm import LinearModel
from ._cells import read_column, tidy
from ._contrasts import Coding, formula_columns
from ._matching import names_a_person


class Coded(NamedTuple):
    """A model, words for its contrast and its terms, and the columns that it tests."""

    model: LinearModel
    contrast: str
    terms: list[str]
    tested: pd.DataFrame


def check_table(table: Any, row: str) -> pd.DataFrame:
    """Return a design with its columns' names as text. ``row`` says what a row is."""
    if not isinstance(table, pd.DataFrame):
        raise TypeError(
            f"design must be a DataFrame with one row per {row}; got "
            f"{type(table).__name__}."
        )
    table = table.set_axis([str(tidy(key)) for key in table], axis=1)
    if not table.columns.is_unique:
        raise ValueError("The design's columns need different names.")
    return table


def model_columns(table: pd.DataFrame, spent: list, formula: str | None) -> list[str]:
    """Return the columns that enter the model. Those that are ``spent`` are labels."""
    keys = [
        key
        for key, column in table.items()
        if key not in spent
        and not names_a_person(key)
        # These are the row numbers and the empty columns of a saved table.
        and not re.fullmatch(r"Unnamed: 0", key)
        and not (key.startswith("Unnamed: ") and column.isna().all())
    ]
    return keys if formula is None else formula_columns(formula, table)


def _warn_of_lone_levels(table: pd.DataFrame) -> None:
    for key, column in table.select_dtypes("category").items():
        if (lone := column.astype(object).map(column.value_counts()) == 1).any():
            cells = [f"{value!r} in row {row!r}" for row, value in column[lone].items()]
            warn(
                f"The design's {key!r} has levels of one row alone: "
                f"{listing(cells)}. Each counts as a group of its own. Check their "
                "spelling.",
                InputWarning,
            )


def code_model(table: pd.DataFrame, contrast: Any, formula: str | None) -> Coded:
    """Check the cells of a table of covariates, and code it and the contrast."""
    columns = {key: read_column(table[key], f"The design's {key!r}") for key in table}
    table = pd.DataFrame({k: v.array for k, v in columns.items()}, index=table.index)
    coding = Coding(table, formula)
    weights, words = coding.parse(contrast)
    tested = table[sorted(coding.tested)]
    _warn_of_lone_levels(tested)
    # In units of their own size, age in days and motion in metres have the same rank.
    sizes = np.linalg.norm(coding.matrix, axis=0) + 1e-300
    model = LinearModel(
        coding.matrix / sizes, weights / sizes, np.zeros(len(table), int)
    )
    if not (
        np.isfinite(weights).all()
        and weights.any(axis=1).all()
        and (model.is_estimable or model.basis.shape[1] >= len(table))
    ):
        raise ValueError(
            f"The contrast {words!r} cannot be estimated, as the model has no such "
            "term. For an interaction, pass a formula such as 'group * visit + age'."
        )
    return Coded(model, words, [formula] if formula else list(table), tested)


def check_rows(model: LinearModel) -> None:
    """Refuse a model that fits its rows exactly."""
    if model.basis.shape[1] >= len(model.matrix):
        raise ValueError(
            f"The design has as many terms as its {len(model.matrix)} rows, so nothing "
            "is left to estimate the noise from. Use fewer covariates or blocks, or "
            "more rows."
        )
