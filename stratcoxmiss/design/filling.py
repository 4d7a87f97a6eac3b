"""Evaluate a model's terms at filled-in values of its modelled variables."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from stratcoxmiss.data import Bar, Bools, Floats, Ints, Rows
from stratcoxmiss.design.roles.chain import is_just
from stratcoxmiss.design.spec import DesignSpec, require_columns
from stratcoxmiss.design.tables.columns import ALL, Column
from stratcoxmiss.design.tables.table import Table
from stratcoxmiss.design.terms.fitted import Factor, FactorData, FittedTerms
from stratcoxmiss.design.terms.modelled import SCALES
from stratcoxmiss.design.wording import as_typed
from stratcoxmiss.exceptions import DataError


def plain(rows: Rows) -> Rows:
    """Without any outcomes or weights."""
    return Rows(**{name: getattr(rows, name) for name in Rows.__dataclass_fields__})


def values_of(rows: Rows) -> Floats:
    """The values of the chain, (rows, bars)."""
    return np.column_stack([bar.value for bar in rows.chain])


@dataclass(frozen=True, eq=False)
class Filling:
    """A `Filler` for `rows`, whose variables are `columns`.

    `subject_row` is the row from which each takes the terms of its bars; by default its own.
    """

    spec: DesignSpec
    rows: Rows
    columns: Any  # by key
    subject_row: Ints | None = None

    @classmethod
    def of_new(cls, spec: DesignSpec, new: Any, **options: Any) -> "Filling":
        """For new rows, which may lack a modelled variable's column; `options` are `encode`'s.

        Its `rows` have NaN as the value at a gap, and their covariates as if it were some value.
        They have no predictors of the chain until `with_bars`.
        """
        table = spec.table(new)
        if not spec.chain:
            return cls(spec, spec.encode(new, **options)[0], table)
        chain, filled = [], {}
        for each in spec.chain:
            own, spelt = np.full(len(table), np.nan), each.variable.casefold()
            if any(name.strip().casefold() == spelt for name in table.column_names):
                require_columns([each.key], table, "the model")  # A slip is not a gap.
            if each.key in table and not table[each.key].gaps.all():
                own = each.read(table[each.key])
            chain.append(Bar(own, np.empty((len(own), 0)), len(each.levels or [])))
            column = each.column(np.nan_to_num(own), table.index)
            if each.levels is None:
                seen = own if np.isnan(own).all() else table[each.key].finite_numbers()
                column = replace(column, values=np.where(np.isnan(own), each.high, seen))
            filled[each.key] = column
        readers = table.readers | {key: column.series for key, column in filled.items()}
        table = replace(table, readers=readers, cleaned=table.cleaned | filled)
        return cls(spec, replace(spec.encode(table, **options)[0], chain=tuple(chain)), table)

    def _lacking(self, *terms: FittedTerms) -> Bools:
        out, keys = np.zeros(len(self.rows), dtype=bool), {k for t in terms for k in t.columns}
        for each, bar in zip(self.spec.chain, self.rows.chain, strict=True):
            out |= np.isnan(bar.value) & (each.key in keys)
        return out

    @property
    def in_hazard(self) -> Bools:
        """Which rows have a gap in a variable of their hazard terms."""
        return self._lacking(*self.spec.hazards) & bool(self.rows.exog.size)

    @property
    def needed(self) -> Bools:
        """Which rows have such a gap, or one in the model of a label that they lack."""
        return self.in_hazard | (self._lacking(self.spec.strata) & ~self.rows.labelled)

    @property
    def typical(self) -> Floats:
        """A value that each modelled variable can have."""
        ranges = (0 if e.levels else SCALES[e.scale][0]([e.low, e.high]) for e in self.spec.chain)
        return np.array(list(map(np.mean, ranges)))

    def with_bars(self) -> "Filling":
        """With the predictors of the chain, and those of the label if it says anything of a gap."""
        spec, rows, chain = self.spec, self.rows, []
        for bar, each in zip(rows.chain, spec.chain, strict=True):
            if not bar.exog.size:
                require_columns(each.terms.columns, self.columns, f"the model of {each.variable}")
            chain.append(
                bar if bar.exog.size else replace(bar, exog=each.terms.encode(self.columns))
            )
        if any(each.key in spec.strata.columns for each in spec.chain):
            require_columns(spec.strata.columns, self.columns, "the stratum model")
        else:
            rows = replace(rows, exog_strata=np.where(rows.labelled[:, None], 0, rows.exog_strata))
        return replace(self, rows=replace(rows, chain=tuple(chain)))

    @property
    def names(self) -> list[str]:
        return [each.variable for each in self.spec.chain]

    @cached_property
    def curved(self) -> Bools:
        numbers = {each.key: each.scale for each in self.spec.chain if each.levels is None}
        found = set()
        for terms in self.spec.all_terms:
            for block in terms.blocks:
                expressions = [terms.factors[k].expression for k in block.factors]
                uses = [
                    (each, key) for each in expressions for key in each.columns if key in numbers
                ]
                if len(uses) > 1 or not all(is_just(each, key, numbers[key]) for each, key in uses):
                    found |= {key for _, key in uses}
        return np.array([each.key in found for each in self.spec.chain])

    def __call__(self, source: Ints, values: Floats) -> Rows:
        spec, index = self.spec, pd.RangeIndex(len(source))
        rows = plain(self.rows).take(source)
        filled = {each.key: each.column(values[:, j], index) for j, each in enumerate(spec.chain)}
        known: dict[Any, FactorData] = {}

        def refill(matrix: Floats, terms: FittedTerms, of_subject: bool) -> None:
            at = self.subject_row[source] if of_subject and self.subject_row is not None else source

            def read(factor: Factor) -> FactorData:
                # A transform that learns from the data is not the same in another model.
                alike = factor.expression.name if not factor.expression.states else id(factor)
                key = alike, str(factor.levels), at is source
                if key not in known:
                    known[key] = self._read(factor, terms, filled, at, index)
                return known[key]

            if matrix.size:
                terms.refill(matrix, filled.keys(), read)

        cause = rows.column_cause
        ends: Any = np.searchsorted([] if cause is None else cause, range(1, len(spec.hazards)))
        for matrix, terms in zip(np.split(rows.exog, ends, axis=1), spec.hazards, strict=True):
            refill(matrix, terms, False)
        refill(rows.exog_strata, spec.strata, True)
        for j, (bar, each) in enumerate(zip(rows.chain, spec.chain, strict=True)):
            refill(bar.exog, each.terms, True)
            bar.value[:] = values[:, j]
        return rows

    def _read(
        self,
        factor: Factor,
        terms: FittedTerms,
        filled: dict[str, Column],
        at: Ints,
        index: pd.Index,
    ) -> FactorData:
        expression, inputs = factor.expression, {}
        numbers = [e for e in self.spec.chain if e.levels is None and e.key in expression.columns]
        for key in expression.columns:
            if key in filled:
                inputs[key] = filled[key]
            elif key not in terms.label.parts:
                own = self.columns[key]
                inputs[key] = replace(own, index=index, values=own.values[at], gaps=own.gaps[at])
        for each in numbers if expression.is_spline else ():
            # A new row's own value is not cut back to the range of the fit's.
            own = np.where(self.columns[each.key].gaps, each.low, self.columns[each.key].values)[at]
            kept = inputs[each.key].values.clip(own.clip(max=each.low), own.clip(min=each.high))
            inputs[each.key] = replace(inputs[each.key], values=kept)
        table = Table({}, index, has_index=False, cleaned=inputs)
        try:
            return factor.read_under(terms.label, table, ALL, probe=False)
        except DataError as error:
            if not (numbers and expression.row_wise):
                raise
            name = as_typed(numbers[0].variable)
            raise DataError(
                f"{expression.name} has no finite value at some of the values that the model of "
                f"{numbers[0].name} fills in, which go beyond those observed. If {name} is always "
                f"positive, model it on the log scale: | normal(np.log({name})). Otherwise use a "
                "term that is defined for any number."
            ) from error

    def with_observed_values(self) -> Rows:
        """The rows with each gap filled by another row's value: as if none were missing."""
        values = values_of(self.rows)
        for column in values.T:
            gaps = np.isnan(column)
            column[gaps] = np.random.default_rng(0).choice(column[~gaps], gaps.sum())
        return self(np.arange(len(values)), values)
