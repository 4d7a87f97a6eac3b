"""Strata as combinations of one or more columns: the label, and the known stratum."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from stratcoxmiss.data import Bools, Ints
from stratcoxmiss.design.tables.columns import Column, Level
from stratcoxmiss.design.terms.expression import Expression
from stratcoxmiss.design.wording import listing, show
from stratcoxmiss.exceptions import DataError


@dataclass(frozen=True)
class Strata:
    """`combinations` has a row per stratum, which gives a position in each of `part_levels`."""

    parts: list[Expression]
    part_levels: list[list[Level]]
    combinations: Ints

    @classmethod
    def seen_in(cls, parts: list[Expression], columns: list[Column]) -> "Strata":
        """Take the combinations in the rows where all the categorised `columns` are known."""
        levels = [column.levels or [] for column in columns]
        if len(columns) == 1:
            return cls(parts, levels, np.arange(len(levels[0]))[:, None])
        codes = np.column_stack([column.values for column in columns])
        seen = pd.DataFrame(codes[(codes >= 0).all(axis=1)]).drop_duplicates().to_numpy()
        return cls(parts, levels, seen[np.lexsort(seen.T[::-1])])

    def __len__(self) -> int:
        return len(self.combinations)

    @property
    def name(self) -> str:
        return ", ".join(part.name for part in self.parts)

    @property
    def levels(self) -> list[Level]:
        if len(self.parts) == 1:
            return list(self.part_levels[0])
        return [
            ", ".join(str(levels[k]) for levels, k in zip(self.part_levels, row, strict=True))
            for row in self.combinations.tolist()
        ]

    def allowed(self, columns: list[Column]) -> Bools:
        """Return the strata that agree with what is known of each row."""
        allowed = np.ones((len(columns[0]), len(self)), dtype=bool)
        for column, levels, of_stratum in zip(
            columns, self.part_levels, self.combinations.T, strict=True
        ):
            # The last row serves the code −1.
            agrees = np.vstack([np.equal.outer(range(len(levels)), of_stratum), [True] * len(self)])
            allowed &= agrees.take(column.values, axis=0)
        if len(columns) > 1:
            self._require_seen(columns, allowed.sum(axis=1) == 0)
        return allowed

    def codes(self, columns: list[Column]) -> Ints:
        """Return each row's stratum, or −1 if a part is missing."""
        if len(columns) == 1:
            return columns[0].values
        seen = pd.MultiIndex.from_arrays(self.combinations.T)
        codes = seen.get_indexer(pd.MultiIndex.from_arrays([column.values for column in columns]))
        self._require_seen(columns, (codes < 0) & ~np.any([c.gaps for c in columns], axis=0))
        return codes

    def _require_seen(self, columns: list[Column], unseen: Bools) -> None:
        if unseen.any():
            row = unseen.argmax()
            known = [f"{c.name} is {show(c.value(row))}" for c in columns if not c.gaps[row]]
            raise DataError(
                f"In {columns[0].where(row)}, {' and '.join(known)}, which matches no stratum seen "
                f"in full in the fit: {listing(self.levels)}. Merge rare levels, or make the value "
                "missing."
            )

    def to_record(self) -> dict[str, Any]:
        return {
            "parts": [part.to_record() for part in self.parts],
            "part_levels": self.part_levels,
            "combinations": self.combinations,
        }

    @classmethod
    def from_record(cls, record: dict[str, Any]) -> "Strata":
        parts = [Expression.from_record(part) for part in record["parts"]]
        return cls(parts, record["part_levels"], np.asarray(record["combinations"], dtype=np.intp))


def recoded(column: Column, codes: Ints, levels: list[Level]) -> Column:
    return replace(column, values=codes, gaps=codes < 0, levels=levels)
