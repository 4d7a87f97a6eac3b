"""A variable whose gaps are modelled, other than the label; and a competing cause."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from stratcoxmiss.data import Floats
from stratcoxmiss.design.tables.columns import Column, Level
from stratcoxmiss.design.tables.levels import match
from stratcoxmiss.design.tables.table import name_of
from stratcoxmiss.design.terms.expression import Expression
from stratcoxmiss.design.terms.fitted import FittedTerms
from stratcoxmiss.design.wording import as_typed
from stratcoxmiss.exceptions import DataError
from stratcoxmiss.keys import Keys

# Each scale's function, and its inverse.
SCALES: dict[str | None, tuple[Any, Any]] = {
    None: (np.asarray, np.asarray),
    "log": (np.log, np.exp),
    "log2": (np.log2, np.exp2),
    "log10": (np.log10, lambda values: 10**values),
    "log1p": (np.log1p, np.expm1),
}
_KEYS = Keys("key scale levels declared ordered low high n_gaps")


@dataclass(frozen=True, kw_only=True)
class Modelled:
    """The column `key`: a factor if it has `levels`, or else a number that is normal on a `scale`.

    Attributes
    ----------
    declared, ordered
        As for a factor's `Column`.
    low, high
        The range of a number's observed values.
    n_gaps
        How many subjects lack it.
    terms
        What predicts it.
    """

    key: str
    terms: FittedTerms
    n_gaps: int
    scale: str | None = None
    levels: list[Level] | None = None
    declared: bool = False
    ordered: bool = False
    low: float = -np.inf
    high: float = np.inf

    @property
    def variable(self) -> str:
        return name_of(self.key)

    @property
    def name(self) -> str:
        """The variable on its modelled scale."""
        return f"np.{self.scale}({as_typed(self.variable)})" if self.scale else self.variable

    def read(self, column: Column) -> Floats:
        """The values as the model has them, with NaN at the gaps."""
        if self.levels is not None:
            return np.where(column.gaps, np.nan, match(column, self.levels))
        with np.errstate(all="ignore"):
            values = SCALES[self.scale][0](column.finite_numbers())
        if (undefined := ~np.isfinite(values) & ~column.gaps).any():
            raise DataError(
                f"{column.first(undefined)}, where {self.name} has no finite value. Correct it, or "
                "use another scale: np.log1p() allows a zero."
            )
        return np.array(values)

    def column(self, values: Floats, index: Any) -> Column:
        """Undo `read`, for values with no gaps."""
        known = np.zeros(len(values), dtype=bool)
        if self.levels is None:
            return Column(self.variable, index, SCALES[self.scale][1](values), known)
        codes = values.astype(np.intp)
        if self.declared or any(isinstance(level, str) for level in self.levels):
            return Column(
                self.variable, index, codes, known, self.levels, self.declared, self.ordered
            )
        return Column(self.variable, index, np.array(self.levels)[codes], known)

    def to_record(self) -> dict[str, Any]:
        return {**_KEYS.record(self), "terms": self.terms.to_record()}

    @classmethod
    def from_record(cls, record: dict[str, Any]) -> "Modelled":
        return cls(terms=FittedTerms.from_record(record["terms"]), **_KEYS.fields(record))


@dataclass(frozen=True)
class Cause:
    """A competing cause: when a row ends in it, and the terms of its hazard."""

    name: str
    event: Expression
    terms: FittedTerms

    def to_record(self) -> dict[str, Any]:
        return {"name": self.name, "event": self.event.to_record(), "terms": self.terms.to_record()}

    @classmethod
    def from_record(cls, record: dict[str, Any]) -> "Cause":
        event = Expression.from_record(record["event"])
        return cls(record["name"], event, FittedTerms.from_record(record["terms"]))
