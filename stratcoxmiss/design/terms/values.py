"""What an expression evaluates to, as clean columns."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from stratcoxmiss.design.limits import check_width
from stratcoxmiss.design.tables.columns import Column, Selection, clean
from stratcoxmiss.design.tables.levels import categorise, find
from stratcoxmiss.design.tables.table import as_series
from stratcoxmiss.design.terms import engines
from stratcoxmiss.design.wording import count
from stratcoxmiss.exceptions import FormulaError


class LengthError(ValueError):
    """An expression gave another number of values than it was given rows."""


@dataclass(frozen=True)
class Value:
    """One column, or several with suffixes such as "[1]".

    `marked` holds the arguments of C(). With `spans_constant`, the columns add up to a constant,
    and the first is left out wherever a category would lose a level.
    """

    columns: list[Column]
    suffixes: list[str]
    marked: engines.Categorical | None = None
    reordered: bool = False
    spans_constant: bool = False

    @classmethod
    def of(cls, result: Any, name: str, index: pd.Index) -> "Value":
        marked = result if isinstance(result, engines.Categorical) else None
        spans_constant = engines.formulaic.spans_constant(result)
        result = engines.formulaic.unwrap(result if marked is None else marked.data)
        if isinstance(result, pd.DataFrame | dict):
            parts = {f"[{key}]": values for key, values in result.items()}
            if isinstance(result, pd.DataFrame) and result.shape[1] == 1:
                parts = {"": result.iloc[:, 0]}
        elif getattr(result, "ndim", 1) == 2 and result.shape[1] > 1:
            parts = {f"[{k}]": values for k, values in enumerate(np.asarray(result).T)}
        else:
            parts = {"": result}
        check_width(len(parts), name)
        columns = []
        for suffix, values in parts.items():
            series = as_series(values, name)
            if len(series) != len(index):
                raise LengthError(f"it gives {count(len(series), 'value')} for {len(index):,} rows")
            columns.append(clean(series, name + suffix, index))
        return cls(columns, list(parts), marked, _is_reordered(result), spans_constant)

    def single(self, name: str) -> Column:
        if len(self.columns) != 1:
            raise FormulaError(f"{name} gives {len(self.columns)} columns, where one is needed.")
        return self.columns[0]

    def take(self, rows: Selection) -> "Value":
        return replace(self, columns=[column.take(rows) for column in self.columns])

    def agrees(self, rows: Selection, other: "Value") -> bool:
        """Whether `other` is what this has at `rows`."""
        return self.suffixes == other.suffixes and all(
            _agrees(whole, rows, part)
            for whole, part in zip(self.columns, other.columns, strict=True)
        )


def _is_reordered(result: Any) -> bool:
    """Whether pandas has shuffled the rows, which it got numbered from 0."""
    if not isinstance(result, pd.Series | pd.DataFrame):
        return False
    rows = result.index.get_level_values(-1)
    return rows.dtype.kind == "i" and rows.is_unique and not rows.is_monotonic_increasing


def _agrees(whole: Column, rows: Selection, part: Column) -> bool:
    taken, known = whole.take(rows), ~part.gaps
    if (taken.gaps != part.gaps).any():
        return False
    if taken.levels is not None or part.levels is not None:
        taken = categorise(taken)
        return bool((find(part, taken.levels or []) == taken.values).all())
    if not known.any() or "f" not in (taken.values.dtype.kind, part.values.dtype.kind):
        return bool(np.all(taken.values[known] == part.values[known]))
    first, second = taken.numbers()[known], part.numbers()[known]
    # Matrix products round differently for one row than for many.
    sizes = np.abs(np.append(whole.take(slice(100)).numbers(), first))
    size = np.median(sizes[np.isfinite(sizes)]) if np.isfinite(sizes).any() else 0
    return bool(np.isclose(first, second, rtol=1e-9, atol=1e-9 * size).all())
