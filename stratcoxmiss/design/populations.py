"""The subjects over whom curves are averaged: those of a fit, or of a new table."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from stratcoxmiss.data import Bools, Floats, Ints, Rows
from stratcoxmiss.design.filling import Filling, values_of
from stratcoxmiss.design.fitted_rows import Design
from stratcoxmiss.design.new_rows import read_subjects
from stratcoxmiss.design.spec import DesignSpec
from stratcoxmiss.design.tables.table import Table, name_of
from stratcoxmiss.design.terms.expression import Expression
from stratcoxmiss.exceptions import DataError, DataWarning
from stratcoxmiss.warn import warn


@dataclass(frozen=True)
class Change:
    """What setting a variable does to rows. Only the `columns` of `exog` that move are kept."""

    columns: Bools
    exog: Floats
    known_stratum: Ints | None
    offset: Floats | None

    def applied_to(self, rows: Rows) -> Rows:
        exog = rows.exog.copy()
        exog[:, self.columns] = self.exog
        return replace(rows, exog=exog, known_stratum=self.known_stratum, offset=self.offset)


@dataclass(frozen=True)
class Population:
    """Each subject's earliest row, which is at `positions` in the `table`, and its weight.

    Where gaps are filled in there is a row for each copy. Those of a new table await its `filling`.
    """

    spec: DesignSpec
    table: Table
    positions: Ints
    rows: Rows
    weights: Floats
    entry: Floats | None = None
    filling: Filling | None = None

    @classmethod
    def of_table(cls, design: Design, new: Any) -> Self:
        """Read the subjects of new rows, by the columns that gave the fit its ids and weights."""
        spec = design.spec
        filling, table = Filling.of_new(spec, new), spec.table(new)
        rows = filling.rows
        if not len(rows):
            raise DataError("The new data have no rows. Check how they were selected.")
        fitted = design.data
        # Weights and ids that were passed as arrays have no column, but belong to the fit's rows.
        entry, subject, weights = read_subjects(spec, table)
        if table.index.equals(design.index) and np.all(
            (rows.exog == fitted.exog) | np.isnan(fitted.exog)
        ):
            entry = fitted.entry if entry is None else entry
            subject = fitted.subject if subject is None else subject
            weights = fitted.weights if weights is None else weights
        if len(rows) in (len(fitted), design.n_table_rows):
            _warn_if_lost("weights", fitted.weights, weights, spec.weights)
            if fitted.subject is not None and len(np.unique(fitted.subject)) < len(fitted):
                _warn_if_lost("ids", fitted.subject, subject, spec.id)
        positions = np.arange(len(rows))
        if subject is not None:
            order = np.lexsort((positions if entry is None else entry, subject))
            positions = np.sort(order[np.diff(subject[order], prepend=-1) != 0])
        allowed = rows.allowed.copy()
        allowed[positions] = _told_of_all(spec, allowed[positions])
        rows = replace(rows, allowed=allowed)
        return cls(
            spec,
            table,
            positions,
            rows.take(positions),
            np.ones(len(positions)) if weights is None else weights[positions],
            None if entry is None else entry[positions],
            replace(filling, rows=rows),
        )

    def change(self, variable: str, value: Any) -> Change:
        """Give every row this value in the hazard. W and the labels stay."""
        spec, table = self.spec, with_constant(self.table, variable, value)
        moves_offset = spec.offset is not None and variable in map(name_of, spec.offset.columns)
        offset = None if moves_offset or spec.offset is None else 0.0
        filling = Filling.of_new(spec, table, strata=False, offset=offset)
        changed = filling.rows.take(self.positions)
        if self.rows.chain:
            values = values_of(changed)
            changed = filling(
                self.positions, np.where(np.isnan(values), values_of(self.rows), values)
            )
        moves = (changed.exog != self.rows.exog).any(axis=0)
        offsets = changed.offset if moves_offset else self.rows.offset
        return Change(moves, changed.exog[:, moves], changed.known_stratum, offsets)


def hazard_keys(spec: DesignSpec) -> list[str]:
    """The columns of the hazard terms, the known strata and the offset."""
    others: list[Any] = [
        *(spec.known_stratum.parts if spec.known_stratum else []),
        *filter(None, [spec.offset]),
    ]
    return [key for each in [*spec.hazards, *others] for key in each.columns]


def _told_of_all(spec: DesignSpec, allowed: Bools) -> Bools:
    """Keep the label, or those of several crossed ones, that every row has.

    Own labels for some and π for the rest is biased if labelling depends on the outcome.
    """
    kept = np.ones_like(allowed)
    for part in spec.label.combinations.T if spec.label else ():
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


def with_constant(table: Table, variable: str, value: Any) -> Table:
    column = pd.Series([value]).take(np.zeros(len(table), dtype=np.intp))
    keys = [variable, *(key for key in table.readers if name_of(key) == variable)]
    return replace(table, readers=table.readers | dict.fromkeys(keys, column.copy), cleaned={})
