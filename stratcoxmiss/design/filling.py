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
    def of_new(cls, spec: DesignSpec, new: Any, offset: Any = None) -> "Filling":
        """For new rows, which may lack a modelled variable's column altogether.

        Its `rows` have NaN as the value at a gap, and their covariates as if it were some value.
        A row with no gap in a variable needs none of its predictors, and may have NaN for them.
        """
        table = spec.table(new)
        values, filled = [], {}
        for each in spec.chain:
            own = each.read(table[each.key]) if each.key in table else np.full(len(table), np.nan)
            some = 0 if each.levels else SCALES[each.scale][0](each.high)
            values.append(own)
            filled[each.key] = each.column(np.nan_to_num(own, nan=some), table.index)
        table = replace(
            table,
            readers=table.readers | dict.fromkeys(filled, pd.Series),
            cleaned=table.cleaned | filled,
        )
        chain = []
        for each, own in zip(spec.chain, values, strict=True):
            exog = np.full((len(table), len(each.terms.names)), np.nan, order="F")
            if np.isnan(values).any():
                require_columns(each.terms.columns, table, f"the model of {each.variable}")
                exog = each.terms.encode(table)
            chain.append(Bar(own, exog, len(each.levels or [])))
        return cls(spec, replace(spec.encode(table, offset=offset)[0], chain=tuple(chain)), table)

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
        rows = Rows(**{field: getattr(self.rows, field) for field in Rows.__dataclass_fields__})
        rows = rows.take(source)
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

            terms.refill(matrix, filled.keys(), read)

        cause = rows.column_cause
        ends: Any = [] if cause is None else np.searchsorted(cause, range(1, len(spec.hazards)))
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
            inputs[each.key] = replace(
                inputs[each.key], values=inputs[each.key].values.clip(each.low, each.high)
            )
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
        values = np.column_stack([bar.value for bar in self.rows.chain])
        for column in values.T:
            gaps = np.isnan(column)
            column[gaps] = np.random.default_rng(0).choice(column[~gaps], gaps.sum())
        return self(np.arange(len(values)), values)
