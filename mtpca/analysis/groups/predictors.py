"""From a list of columns, their values or a formula, to the numbers that the scores are regressed on."""

from __future__ import annotations

import ast
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from mtpca.data.choosing.covariates import column_in_role
from mtpca.data.profiles.profile import profile_table
from mtpca.data.table.encoding import with_gaps
from mtpca.data.table.row_values import row_frame, row_values
from mtpca.data.table.schema import COVARIATE, Schema
from mtpca.data.table.sources import Table, as_table
from mtpca.data.table.values import as_codes, as_numbers, plain
from mtpca.support.errors import InputError, listing, unknown, warn
from mtpca.support.numerics.arrays import Array, Indices
from mtpca.support.remedies import Remedy, argument

# Text without any of these is a column's name, however it is misspelled.
FORMULA_SIGNS = re.compile(r"[~+*:(`|{]")
IN_BACKTICKS = re.compile(r"`([^`]*)`")


@dataclass(frozen=True)
class Predictors:
    """Of the rows that have a weight, and a value of every predictor."""

    rows: Indices  # their places in the table
    columns: pd.DataFrame  # as they were given: each is floats or a Categorical
    names: list[str]  # of the coefficients
    terms: list[str]  # for each coefficient, the column or the formula's term that it belongs to
    values: Array  # (coefficients, rows)

    @classmethod
    def of(
        cls, schema: Schema, table: Table, given: Any, weights: Array | None, groups: bool = False
    ) -> Predictors:
        """With `groups`, numbers are labels too."""
        formula = None if groups else _formula(table, given)
        wanted = [] if given is None else given if formula is None else _variables(table, formula)
        frame = _frame(with_gaps(table, schema), wanted, "group" if groups else "predictor")
        typed = {key: _typed(schema, values, groups) for key, values in frame.items()}
        columns = pd.DataFrame(typed, pd.RangeIndex(table.n_rows))
        columns = _complete(columns if weights is None else columns[weights > 0])
        parts = _plain_terms(columns) if formula is None else _formula_terms(formula, columns, table)
        values = np.array([values for *_, values in parts], float).reshape(len(parts), len(columns))
        names, terms = [name for name, *_ in parts], [term for _, term, _ in parts]
        return cls(columns.index.to_numpy(), columns, names, terms, values)

    @property
    def baselines(self) -> dict[str, Any]:
        """Each label's first level."""
        return {
            str(name): values.cat.categories[0] for name, values in self.columns.items() if is_label(values)
        }


def is_label(values: pd.Series) -> bool:
    return isinstance(values.dtype, pd.CategoricalDtype)


def _frame(table: Table, given: Any, word: str) -> pd.DataFrame:
    """Values without a name are called by `word`: as x0 they could pass for a column of the fit."""
    frame = row_frame(table, given, f"{word}s")
    if isinstance(given, pd.DataFrame | Mapping) or getattr(given, "name", None) is not None:
        return frame
    names = {}
    for j, (name, values) in enumerate(frame.items()):
        if name == f"x{j}" and not (name in table.names and values.equals(row_values(table, name, word))):
            names[name] = word if frame.shape[1] == 1 else f"{word} {j + 1}"
    return frame.rename(columns=names)


def _typed(schema: Schema, values: pd.Series, label: bool) -> Any:
    """Numbers or labels, as a covariate would be."""
    name = str(values.name)
    fitted = next((column for column in schema.columns if column.name == name), None)
    label = label or bool(fitted and fitted.levels and (fitted.role or fitted.family == "categorical"))
    (profile,) = profile_table(as_table(values.to_frame()), None)
    levels = column_in_role(name, COVARIATE, "categorical" if label else None, profile, "column").levels
    if levels:
        codes = np.nan_to_num(as_codes(values.array, levels), nan=-1, posinf=-1).astype(int)
        return pd.Categorical.from_codes(codes, pd.Index(levels, dtype=object))
    numbers = np.asarray(as_numbers(values.array), float)
    if len(bad := np.flatnonzero(np.isinf(numbers))):
        raise InputError(
            f"The predictor {name!r} holds {plain(values.iloc[bad[0]])!r} in row {values.index[bad[0]]}, "
            "which is not a finite number. Correct the cell, or make it missing."
        )
    return numbers


def _complete(columns: pd.DataFrame) -> pd.DataFrame:
    gaps = columns.isna()
    if count := int(gaps.any(axis=1).sum()):
        names = listing(columns.columns[gaps.any()])
        if count == len(columns):
            raise InputError(f"No row has a value of each of {names}. Leave out the emptiest.")
        warn(f"{count:,} of the {len(columns):,} rows lack {names}, and were left out of this comparison.")
    columns = columns.dropna().copy()
    for name, values in columns.items():
        if values.nunique() < 2:
            raise InputError(
                f"{name!r} is {plain(values.iloc[0])!r} in every row, so there is nothing to compare. "
                "Give a column that varies."
            )
        if is_label(values):
            columns[name] = values.cat.remove_unused_categories()
    return columns


def _plain_terms(columns: pd.DataFrame) -> list[tuple[str, str, Any]]:
    parts: list[tuple[str, str, Any]] = []
    for name, values in columns.items():
        if is_label(values):
            levels = enumerate(values.cat.categories[1:], 1)
            parts += [(f"{name}={level}", str(name), values.cat.codes == code) for code, level in levels]
        else:
            parts.append((str(name), str(name), values))
    return parts


def _formula(table: Table, given: Any) -> Any:
    """None unless `given` is the text of a formula."""
    if not isinstance(given, str) or given in table.names or not FORMULA_SIGNS.search(given):
        return None
    from formulaic import Formula, SimpleFormula
    from formulaic.errors import FormulaicError

    if re.search(r"\(\s*1\s*\|", given):
        raise InputError(f"A formula takes no random term. Name that column in {Remedy('clusters')}.")
    try:
        formula = Formula(given)
    except (FormulaicError, SyntaxError) as error:
        raise InputError(
            f"{argument('predictors')} is no column, and cannot be read as a formula: "
            f"{str(error).splitlines()[0]} A name with spaces or signs goes in backticks, as in `body mass`."
        ) from None
    if not isinstance(formula, SimpleFormula) or all(term.degree for term in formula):
        raise InputError(
            f"The formula {given!r} must be a right side alone, such as 'age + sex', and keep its intercept."
        )
    return formula


def _variables(table: Table, formula: Any) -> list[str]:
    """The columns that a formula reads. formulaic's own list drops those named like its functions."""
    from formulaic.transforms import TRANSFORMS

    names: list[str] = []
    for factor in (factor for term in formula for factor in term.factors):
        if factor.eval_method.value == "lookup":
            names.append(factor.expr)
        elif factor.eval_method.value == "python":
            nodes = list(ast.walk(ast.parse(IN_BACKTICKS.sub("0", factor.expr))))
            called = [node.func for node in nodes if isinstance(node, ast.Call)]
            read = [node.id for node in nodes if isinstance(node, ast.Name) and node not in called]
            names += IN_BACKTICKS.findall(factor.expr)
            names += [name for name in read if name in table.names or name not in TRANSFORMS]
    for name in names:
        if name not in table.names:
            raise unknown("column", name, table.names)
    return list(dict.fromkeys(names))


def _formula_terms(formula: Any, columns: pd.DataFrame, table: Table) -> list[tuple[str, str, Any]]:
    from formulaic.errors import FormulaicError

    try:
        with np.errstate(all="ignore"):
            matrix = formula.get_model_matrix(columns, context={}, na_action="ignore")
    except (FormulaicError, ValueError, TypeError) as error:
        raise InputError(f"The formula cannot be worked out: {str(error).splitlines()[0]}") from None
    spec, parts = matrix.model_spec, []
    for term, places in spec.term_indices.items():
        for place in places if term.degree else ():
            name, values = matrix.columns[place], matrix.iloc[:, place].to_numpy(float)
            for factor in term.factors:
                column = re.sub(r"^C\(`?(.*?)`?(,.*)?\)$", r"\1", factor.expr)
                for level in spec.encoder_state.get(factor.expr, (None, {}))[1].get("categories", ()):
                    for mark in ("T.", ""):
                        name = name.replace(f"{factor.expr}[{mark}{level}]", f"{column}={plain(level)}")
            if len(bad := np.flatnonzero(~np.isfinite(values))):
                row = table.index[columns.index[bad[0]]]
                raise InputError(f"{name} is {values[bad[0]]} in row {row}. Use a term that suits every row.")
            parts.append((name, ":".join(factor.expr for factor in term.factors), values))
    return parts
