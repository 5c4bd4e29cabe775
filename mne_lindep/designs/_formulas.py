"""Building a design matrix with formulaic, and saying what was built."""

import re
from math import prod
from typing import Any

import numpy as np
import pandas as pd

from .._warnings import listing

_NAME = r"`[^`]*`|[^\W\d][\w.]*"
_ALL_COLUMNS = r"(?<![\w.)`])\.(?![\w.])"
# formulaic would take minutes to expand a formula of more terms.
_MOST_TERMS = 1e5


def _operators(formula: str) -> str:
    """Return a formula with an underscore for each name in backticks and each call."""
    text = re.sub(r"`[^`]*`|\{[^{}]*\}", "_", formula)
    pattern = r"[\w.]+\((?:[^()]|\((?:[^()]|\([^()]*\))*\))*\)"
    return re.sub(pattern, "_", text)


def formula_columns(
    formula: str, table: pd.DataFrame, covariates: list[str]
) -> list[str]:
    """Return the columns that a formula names. A dot names all ``covariates``."""
    names = {name.strip("`") for name in re.findall(_NAME, formula)}
    names |= {name.split(".")[0] for name in names - {*table}}  # as in age.mean()
    if re.search(_ALL_COLUMNS, _operators(formula)):
        names |= {*covariates}
    return [key for key in table if key in names]


def _too_large(formula: str, table: pd.DataFrame, parse: Any) -> bool:
    """Tell, without building them, whether a formula has more columns than rows."""
    plain, n = _operators(formula), len(table)
    sums = re.findall(r"(\([^()]*\)|[\w.]+)\s*(?:\*\*|\^)\s*(\d+)", plain)
    bases = [table.shape[1] if "." in own else own.count("+") + 1 for own, _ in sums]
    powers = (
        max(b, 2) ** min(int(k), 99) for b, (_, k) in zip(bases, sums, strict=True)
    )
    chains = re.sub(r"\([^()]*\)|\*\*", "x", plain).split("+")
    if max(*powers, *(2 ** own.count("*") for own in chains), 1) > _MOST_TERMS:
        return True

    def width(factor: str) -> int:
        name = re.sub(r"^C\(\s*`?([^`,)]*).*", r"\1", factor)
        if name in table and table[name].dtype != float:
            return max(table[name].nunique() - 1, 1)
        size = re.match(
            r"(?:poly|bs|cr|cc|cs)\([^,]*,\s*(?:df|degree)?=?\s*(\d+)", factor
        )
        return int(size[1]) if size else 1

    return sum(prod(width(f.expr) for f in term.factors) for term in parse()) > n


class Formula:
    """The design ``matrix`` of a table of floats and categories.

    ``names`` are those of its columns, ``terms`` maps each term to its columns, and
    ``words`` say what the model is.
    """

    def __init__(self, table: pd.DataFrame, formula: str | None):
        import formulaic

        # formulaic gives these names a meaning of its own, even in backticks.
        odd = [key for key in table if re.fullmatch(r"Intercept|[\d.]*|.*`.*", key)]
        self._safe = {key: f"_column_{i}_" for i, key in enumerate(odd)}
        renamed = table.rename(columns=self._safe)
        text = " + ".join(["1", *(f"`{key}`" for key in renamed)])
        if formula:
            text = re.sub(
                _NAME, lambda m: self._safe.get(m[0].strip("`"), m[0]), formula
            )
            every = f"({' + '.join(f'`{key}`' for key in renamed)})"
            text = re.sub(
                f"`[^`]*`|({_ALL_COLUMNS})", lambda m: every if m[1] else m[0], text
            )
        try:
            too_large = formula and _too_large(
                text, renamed, lambda: formulaic.Formula(text)
            )
            if not too_large:
                with np.errstate(all="ignore"):
                    coded = formulaic.model_matrix(
                        text, renamed, context={"np": np}, na_action="ignore"
                    )
                self._spec, self.matrix = coded.model_spec, np.asarray(coded, float)
        except (
            formulaic.errors.FormulaicError,
            AttributeError,
            ValueError,
            SyntaxError,
        ) as error:
            raise ValueError(
                f"formula={formula!r} cannot be built from the columns "
                f"{listing(list(table), 20)}. Give its right side alone, as in 'group "
                "* visit + age', with odd names in backticks."
            ) from error
        if too_large:
            raise ValueError(
                f"formula={formula!r} has more columns than the design's {len(table)} "
                "rows. Use fewer terms."
            )
        self.names = [self._own(name) for name in coded.columns]
        self.has_intercept = coded.columns[0] == "Intercept"
        self.terms = {
            self._own(" : ".join(f.expr for f in term.factors)): list(columns)
            for term, columns in self._spec.term_indices.items()
            if str(term) != "1"
        }
        self.words = list(table)
        if formula:
            self._check(formula, table)
            is_plain = not re.search(r"\*\*|[\^.-]", _operators(formula))
            expanded = [term.replace(" : ", ":") for term in self.terms]
            self.words = [formula] if is_plain else expanded

    def _own(self, text: str) -> str:
        for key, safe in self._safe.items():
            text = text.replace(safe, key)
        return text

    def _check(self, formula: str, table: pd.DataFrame) -> None:
        if (faulty := ~np.isfinite(self.matrix)).any():
            names = np.compress(faulty.any(axis=0), self.names).tolist()
            raise ValueError(
                f"The formula's {listing(names)} has no finite value in the rows "
                f"{listing(list(table.index[faulty.any(axis=1)]))}. Use a function "
                "that is defined there, such as np.log1p for values of 0."
            )
        power = r"(?<![\w.])([\w.]+)\s*(?:(?:\*\*|\^)\s*\d|[*:]\s*\1(?![\w.]))"
        plain = _operators(
            re.sub("`([^`]*)`", lambda m: re.sub(r"\W", "_", m[1]), formula)
        )
        if name := min({*re.findall(power, plain)} - {"_", "."}, default=None):
            raise ValueError(
                f"In a formula, a power of {name} is its interaction with itself, and "
                f"adds nothing. For a square, write I({name}**2)."
            )

    def evaluate(self, tables: list[pd.DataFrame]) -> np.ndarray:
        """Return the matrices of some changed tables, or NaN if they have none.

        They are evaluated as one table, so opposite changes leave a column's mean as it
        is.
        """
        import formulaic

        joined = pd.concat(tables, ignore_index=True).rename(columns=self._safe)
        shape = (len(tables), *self.matrix.shape)
        try:
            with np.errstate(all="ignore"):
                coded = self._spec.get_model_matrix(joined, context={"np": np})
        except (formulaic.errors.FormulaicError, ValueError):
            # This happens for values beyond a spline's range, for example.
            return np.full(shape, np.nan)
        return np.asarray(coded, float).reshape(shape)
