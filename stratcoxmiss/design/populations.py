"""The subjects over whom curves are averaged: those of a fit, or of a new table."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from stratcoxmiss.data import Bools, Floats, Ints, Rows
from stratcoxmiss.design.fitted_rows import Design
from stratcoxmiss.design.new_rows import Coding
from stratcoxmiss.design.tables.arrays import new_table
from stratcoxmiss.design.tables.columns import Column
from stratcoxmiss.design.tables.table import Table, as_table, name_of
from stratcoxmiss.design.terms.expression import Expression
from stratcoxmiss.exceptions import DataError, DataWarning
from stratcoxmiss.warn import warn


@dataclass(frozen=True)
class Population:
    """Each subject's earliest row, which is at `positions` in the `table`, and its weight."""

    coding: Coding
    table: Table
    positions: Ints
    rows: Rows
    weights: Floats
    entry: Floats | None = None

    @classmethod
    def of_table(cls, design: Design, new: Any) -> Self:
        """Read the subjects of new rows, by the columns that gave the fit its ids and weights."""
        coding = design.coding
        (rows, index), table = coding.encode(new), read_table(coding, new)
        if not len(rows):
            raise DataError("The new data have no rows. Check how they were selected.")
        fitted = design.data
        # Weights and ids that were passed as arrays have no column, but belong to the fit's rows.
        if index.equals(design.index) and np.array_equal(rows.exog, fitted.exog):
            entry, subject, weights = fitted.entry, fitted.subject, fitted.weights
        else:
            entry = subject = weights = None
        if (column := _optional(coding.entry, table)) is not None:
            entry = column.finite_numbers()
        if (column := _optional(coding.id, table)) is not None:
            subject = _subject_codes(column)
        if (column := _optional(coding.weights, table)) is not None:
            weights = column.finite_numbers()
            if not (weights > 0).all():
                raise DataError(f"{column.first(~(weights > 0))}, but weights must be positive.")
        if len(rows) in (len(fitted), design.n_table_rows):
            _warn_if_lost("weights", fitted.weights, weights, coding.weights)
            if fitted.subject is not None and len(np.unique(fitted.subject)) < len(fitted):
                _warn_if_lost("ids", fitted.subject, subject, coding.id)
        positions = np.arange(len(rows))
        if subject is not None:
            order = np.lexsort((positions if entry is None else entry, subject))
            positions = np.sort(order[np.diff(subject[order], prepend=-1) != 0])
        rows = rows.take(positions)
        return cls(
            coding,
            table,
            positions,
            replace(rows, allowed=_told_of_all(coding, rows.allowed)),
            np.ones(len(positions)) if weights is None else weights[positions],
            None if entry is None else entry[positions],
        )

    def rows_with(self, variable: str, value: Any) -> Rows:
        """The rows as they would be with this value in the hazard. W and the labels stay."""
        coding, table = self.coding, with_constant(self.table, variable, value)
        moves_offset = coding.offset is not None and variable in map(name_of, coding.offset.columns)
        offset = None if moves_offset or coding.offset is None else 0.0
        changed = coding.encode(table, strata=False, offset=offset)[0].take(self.positions)
        return replace(
            self.rows,
            exog=changed.exog,
            centre=changed.centre,
            offset=changed.offset if moves_offset else self.rows.offset,
        )


def _told_of_all(coding: Coding, allowed: Bools) -> Bools:
    """Keep the label, or those of several crossed ones, that every row has.

    Own labels for some and π for the rest is biased if labelling depends on the outcome.
    """
    kept = np.ones_like(allowed)
    for part in coding.label.combinations.T if coding.label else ():
        agrees = part == part[allowed.argmax(axis=1), None]
        if not (allowed & ~agrees).any():
            kept &= agrees
    return kept


def _warn_if_lost(what: str, fitted: Any, found: Any, source: Expression | None) -> None:
    if fitted is not None and found is None:
        column = f"give it the column {source.name!r}" if source else "fit again"
        warn(
            f"This table is as long as the fit's but lacks its {what}, so each row counts alike. "
            f"If it is the same cohort, {column}, or use adjusted() without data=.",
            DataWarning,
        )


def read_table(coding: Coding, new: Any) -> Table:
    if isinstance(new, Table):
        return new
    if coding.array_layout is None:
        return as_table(new.to_dict() if isinstance(new, pd.Series) else new)
    return new_table(new, coding.array_layout)


def with_constant(table: Table, variable: str, value: Any) -> Table:
    column = pd.Series([value]).take(np.zeros(len(table), dtype=np.intp))
    keys = [variable, *(key for key in table.readers if name_of(key) == variable)]
    return replace(table, readers=table.readers | dict.fromkeys(keys, column.copy), cleaned={})


def entry_times(coding: Coding, new: Any) -> Floats | None:
    """When the subject of each new row entered, if the rows say."""
    table = read_table(coding, new)
    entry, ids = _optional(coding.entry, table), _optional(coding.id, table)
    if entry is None or ids is None:
        return None if entry is None else entry.finite_numbers()
    return (
        pd.Series(entry.finite_numbers()).groupby(_subject_codes(ids)).transform("min").to_numpy()
    )


def _subject_codes(ids: Column) -> Ints:
    """A row without an id is a subject of its own."""
    codes = pd.factorize(ids.values)[0]
    return np.where(ids.gaps, len(codes) + np.arange(len(codes)), codes)


def _optional(expression: Expression | None, table: Table) -> Column | None:
    if expression is None:
        return None
    if all(key in table for key in expression.columns):
        return expression.column(table, learn=False)
    # What was passed beside the table goes by its name.
    name = expression.name
    return table[name] if name in table.column_names else None
