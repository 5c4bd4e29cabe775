"""From a table of subjects and a contrast in words to a linear model."""

import re
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from .._validation import check_option
from .._warnings import InputWarning, inform, listing, warn
from ..stats._glm import LinearModel
from ._cells import check_complete, check_spelling, tidy
from ._matching import beside, find_rows, names_a_person
from ._model import check_rows, check_table, code_model, model_columns

# What blocks are called whose rows are different people.
_PLACE = re.compile(r"site|scanner|cent(er|re)|batch|cohort|study|lab|hospital", re.I)
# Fewer blocks of no telling name are more likely places than people.
_FEWEST_PEOPLE = 6


@dataclass(frozen=True)
class Design:
    """A model with one row a result, and words for its contrast and its terms.

    ``level`` says whether the contrast varies "within" the model's blocks or only
    "between" them; None without blocks. If it is ``by_block``, they are the units.
    """

    model: LinearModel
    contrast: str
    terms: list[str]
    level: str | None = None
    by_block: bool = False

    @property
    def n_units(self) -> int:
        """The number of people."""
        blocks = self.model.blocks
        return len(np.unique(blocks)) if self.by_block else len(blocks)


def _labelled_columns(table: pd.DataFrame) -> dict[Any, pd.Series]:
    """Return the columns and the named levels of the index."""
    levels = {
        name: table.index.get_level_values(name).to_series(table.index)
        for name in table.index.names
        if name is not None
    }
    return levels | dict(table.items())


def _rows_of_results(
    table: pd.DataFrame, labels: list | None, n: int
) -> tuple[np.ndarray, list]:
    """Return the place of each result's row, and the columns that only hold labels."""
    if labels is not None:
        return find_rows(table, labels, "design")
    # A spreadsheet's empty rows are no subjects.
    rows = np.flatnonzero(table.notna().any(axis=1) | (len(table) == n))
    if len(rows) != n:
        raise ValueError(
            f"design has {len(rows)} rows, and there are {n} results. Give one row a "
            "result, or pass the results as a dict whose keys are in its index."
        )
    return rows, []


def _read_blocks(table: pd.DataFrame, blocks: Any) -> pd.Series | None:
    """Return each row's block. People who have several rows are always the blocks."""
    people = [
        column.map(tidy)
        for key, column in _labelled_columns(table).items()
        if names_a_person(key) and column.dropna().map(tidy).duplicated().any()
    ]
    if blocks is None and people:
        blocks = people[0]
        inform(f"Some people have several results, so blocks={blocks.name!r}.")
    if blocks is None:
        return None
    check_complete(blocks, "blocks")
    blocks = blocks.astype(object).map(lambda one: str(tidy(one)))
    check_spelling(blocks, "blocks", False, False)
    # The same number at two sites is two people, so the blocks may be the finer.
    if people and people[0].groupby(blocks.to_numpy()).nunique().max() > 1:
        nested = blocks.groupby(people[0].to_numpy()).nunique().max() == 1
        if nested:
            raise ValueError(
                f"The design's {people[0].name!r} repeats, so its rows are not "
                f"different people. Pass blocks={people[0].name!r}, and leave "
                f"{blocks.name or 'the other blocks'} in the design as a column."
            )
    return blocks


def _are_people(blocks: pd.Series, unit: str | None) -> bool:
    check_option("unit", unit, [None, "block", "row"])
    if unit or names_a_person(blocks.name) or _PLACE.search(str(blocks.name)):
        return unit == "block" or (unit is None and names_a_person(blocks.name))
    if (n := blocks.nunique()) < _FEWEST_PEOPLE:
        warn(
            f"The {n} blocks are taken for sites, whose rows are different people. If "
            "they are people, the p-values are too small: pass unit='block'. "
            "unit='row' confirms the sites.",
            InputWarning,
        )
    return n >= _FEWEST_PEOPLE


def _check_changes(table: pd.DataFrame, blocks: pd.Series, words: str) -> None:
    """Refuse to turn a comparison of people into one of the few who changed."""
    grouped = table.groupby(blocks.to_numpy())
    changes = grouped.nunique()[grouped.size() > 1] > 1
    for key, changed in changes.items():
        if 0 < changed.mean() <= 1 / 3:
            raise ValueError(
                f"The design's {key!r} changes within "
                f"{listing(list(changed.index[changed]))} alone, so {words!r} would "
                "rest on their rows and ignore everybody else. Correct or drop those "
                "rows. To test that change itself, keep only the people who have it."
            )


def _with_blocks(design: Design) -> Design:
    """Give each block a level of its own; or, if that hides the contrast, a row."""
    model = design.model
    members = np.equal.outer(model.blocks, np.unique(model.blocks)).astype(float)
    contrast = np.pad(model.contrast, ((0, 0), (0, members.shape[1])))
    within = LinearModel(np.hstack([model.matrix, members]), contrast, model.blocks)
    if within.is_estimable:
        return replace(design, model=within, level="within")
    between = model.combined(model.block_means)
    if not between.is_estimable or between.basis.shape[1] >= len(between.matrix):
        raise ValueError(
            f"The contrast {design.contrast!r} cannot be estimated within the blocks, "
            f"nor from their {members.shape[1]} means. Test effects within and between "
            "blocks one at a time; an effect that follows the blocks cannot be told "
            "from them."
        )
    return replace(design, level="between", by_block=True)


def make_design(
    table: Any,
    contrast: Any,
    labels: list | None,
    n: int,
    *,
    formula: str | None,
    blocks: Any,
    unit: str | None,
) -> Design:
    """Check and code the arguments of `group_glm`, for ``n`` results."""
    table = check_table(table, "result")
    if isinstance(blocks, str):
        if blocks not in (known := _labelled_columns(table)):
            raise ValueError(
                f"blocks={blocks!r} is none of the design's {listing(list(known))}."
            )
        blocks = known[blocks]
    elif blocks is not None:
        blocks = beside(table.index, blocks, "blocks")
    rows, spent = _rows_of_results(table, labels, n)
    # A message names a row by its result's label.
    table = table.iloc[rows]
    blocks = _read_blocks(table, None if blocks is None else blocks.iloc[rows])
    if labels is not None:
        table = table.set_axis(pd.Index(labels, tupleize_cols=False))
    spent += [] if blocks is None else [blocks.name]
    table = table[model_columns(table, spent, formula)]
    model, words, terms, tested = code_model(table, contrast, formula)
    if blocks is not None:
        model = replace(model, blocks=pd.factorize(blocks)[0])
    design = Design(model, words, terms)
    if blocks is not None:
        design = _with_blocks(design)
        if design.level == "within" and _are_people(blocks, unit):
            _check_changes(tested, blocks, words)
            design = replace(design, by_block=True)
    if design.level != "between":
        check_rows(design.model)
    return design
