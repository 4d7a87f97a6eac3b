"""The label as the hazard terms see it: columns whose values are set by the stratum."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from stratcoxmiss.data import Ints
from stratcoxmiss.design.tables.columns import Column, Level, clean
from stratcoxmiss.design.tables.levels import find, identity, match
from stratcoxmiss.design.tables.table import Table, name_of
from stratcoxmiss.design.terms.expression import Expression


@dataclass(frozen=True)
class LabelValues:
    """The parts of the label that some term uses; none if the terms are free of it.

    `parts` gives, by the key that terms read, the part's `values` in each stratum, and its
    `categories` and whether they are `ordered`. They are plain, and saved as they are.
    """

    parts: dict[str, dict[str, Any]] = field(default_factory=dict)

    @staticmethod
    def describe(
        column: Column, values: list[Level], unknown: list[Level], *, as_text: bool
    ) -> dict[str, Any]:
        """Return the entry of `parts` for a label with these `values` in the strata.

        The labels "1" and "2" are numbers, unless a term needs them `as_text`, as in `S == "2"`.
        """
        codes = set(map(identity, unknown))
        levels: list[Any] = [each for each in column.levels or [] if identity(each) not in codes]
        if not as_text and not any(isinstance(identity(level), str) for level in levels):
            levels = list(dict.fromkeys(map(identity, levels)))
        spelt = {identity(level): level for level in levels}
        return {
            "values": [spelt.get(identity(value), value) for value in values],
            "categories": levels if column.declared else None,
            "ordered": column.ordered,
        }

    @cached_property
    def table(self) -> Table:
        """A row for each stratum."""
        index = pd.RangeIndex(max((len(part["values"]) for part in self.parts.values()), default=1))
        columns = {}
        for key, part in self.parts.items():
            values = part["values"]
            if part["categories"] is not None:
                values = pd.Categorical(values, part["categories"], part["ordered"])
            columns[key] = clean(pd.Series(values), name_of(key), index)
        return Table({}, index, has_index=False, cleaned=columns)

    def used_by(self, expression: Expression) -> bool:
        return any(key in self.parts for key in expression.columns)

    def settles(self, expression: Expression) -> bool:
        """Whether the expression depends on the label and on nothing else."""
        return self.used_by(expression) and all(key in self.parts for key in expression.columns)

    def like(self, key: str, column: Column) -> Column:
        """Return known values of a part of the label in the form that the terms expect."""
        values = self.parts[key]["values"]
        match(column, list(dict.fromkeys(values)))
        return self.table[key].take(find(column, values))

    def set_in(self, table: Table, strata: Ints | int) -> Table:
        """Return the table as it would be if its rows were in these strata."""
        chosen = np.broadcast_to(strata, len(table))
        labels = {
            key: replace(self.table[key].take(chosen), index=table.index) for key in self.parts
        }
        return replace(table, cleaned=table.cleaned | labels)
