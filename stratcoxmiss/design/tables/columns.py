"""Clean one column. Every value that a model reads, to fit or to predict, passes through here."""

import sys
import unicodedata
from dataclasses import dataclass, replace
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from pandas.io.stata import StataMissingValue

from stratcoxmiss.data import Bools, Floats, Ints
from stratcoxmiss.design.tables.spelling import read_as_numbers
from stratcoxmiss.design.wording import as_typed, show
from stratcoxmiss.exceptions import DataError, DataWarning
from stratcoxmiss.warn import warn

Level = bool | int | float | str
Selection = Ints | slice
ALL = slice(None)
# From here on, floats cannot tell neighbouring integers apart.
EXACT_LIMIT = 2**53
_SAS_ZERO = 2.0**-260

_INVISIBLE = dict.fromkeys(map(ord, "\u200b\u2060\ufeff")) | dict.fromkeys(
    map(ord, "\u00a0\u2007\u202f"), " "
)


@dataclass(frozen=True)
class Column:
    """Values of one kind, and where they are missing.

    `values` holds numbers, booleans, durations or dates, or, if there are `levels`, positions in
    them (−1 at a gap). Integers beyond 64 bits are Python's. It may share memory with the
    caller's data, and is never written to. `declared` says that the levels and their order come
    from a categorical dtype. `header` is its name in the caller's table, if it is not computed.
    """

    name: str
    index: pd.Index
    values: Any
    gaps: Bools
    levels: list[Level] | None = None
    declared: bool = False
    ordered: bool = False
    header: str | None = None

    def __len__(self) -> int:
        return len(self.gaps)

    @property
    def is_text(self) -> bool:
        return self.levels is not None and not self.declared

    @property
    def typed(self) -> str:
        """The name as a formula must spell it."""
        return as_typed(self.name) if self.name == self.header else self.name

    def take(self, rows: Selection) -> "Column":
        if rows is ALL:
            return self
        return replace(self, index=self.index[rows], values=self.values[rows], gaps=self.gaps[rows])

    def spread(self, rows: Selection, index: pd.Index) -> "Column":
        """Undo `take`, with gaps at the rows that were not taken."""
        if rows is ALL:
            return self
        source = np.full(len(index), -1)
        source[rows] = np.arange(len(self))
        if not len(self):
            return Column(self.name, index, np.full(len(index), np.nan), source < 0)
        return replace(self.take(source), index=index).without(source < 0)

    def without(self, hidden: Bools) -> "Column":
        """Turn some values into gaps."""
        values = self.values if self.levels is None else np.where(hidden, -1, self.values)
        return replace(self, values=values, gaps=self.gaps | hidden)

    def value(self, row: int | np.integer) -> Any:
        if self.gaps[row]:
            return np.nan
        return self.values[row] if self.levels is None else self.levels[self.values[row]]

    def where(self, row: int | np.integer) -> str:
        return f"row {show(self.index[row])}"

    def first(self, offending: Bools) -> str:
        """Describe the first offending value, as in "age is -1 in row 7"."""
        row, others = offending.argmax(), offending.sum() - 1
        more = f" (and {others:,} more)" if others else ""
        return f"{self.name} is {show(self.value(row))} in {self.where(row)}{more}"

    def series(self) -> pd.Series:
        """Return a copy that an expression may do anything to."""
        if self.levels is None:
            series = pd.Series(self.values, name=self.name, copy=True)
            if not self.gaps.any():
                return series
            is_long = series.dtype.kind == "i" and _is_long(self.values)
            return (series.astype("Int64") if is_long else series).mask(self.gaps)
        if self.declared:
            values = pd.Categorical.from_codes(self.values, self.levels, ordered=self.ordered)
            return pd.Series(values, name=self.name, copy=True)
        levels = np.array([*self.levels, np.nan], dtype=object)
        return pd.Series(levels[self.values], name=self.name).infer_objects()

    def numbers(self) -> Floats:
        """Return the values as floats, durations in days, with NaN at the gaps."""
        if self.levels is not None:
            is_word = np.array([*(isinstance(level, str) for level in self.levels), False])
            if (words := is_word[self.values]).any():
                self.refuse_mistyped_numbers(may_be_factor=False)
                raise DataError(
                    f"{self.first(words)}, where a number is needed. Convert numbers with "
                    "pd.to_numeric(), dates with pd.to_datetime() and then to durations, and "
                    "categories with a formula or pd.get_dummies(drop_first=True)."
                )
            levels = [np.nan if isinstance(level, str) else level for level in self.levels]
            return np.array([*levels, np.nan], dtype=float)[self.values]
        kind = self.values.dtype.kind
        if kind == "M" and not self.gaps.all():
            raise DataError(
                f"{self.first(~self.gaps)}: a date, where a duration or a number is needed. "
                f"Subtract the date from which time is counted: ({self.typed} - time_zero).dt.days."
            )
        if kind == "M":
            return np.full(len(self), np.nan)
        values = self.values / np.timedelta64(1, "D") if kind == "m" else self.values
        numbers = np.asarray(values, dtype=float)
        return np.where(self.gaps, np.nan, numbers) if self.gaps.any() else numbers

    def finite_numbers(self) -> Floats:
        numbers = self.numbers()
        if (infinite := np.isinf(numbers)).any():
            advice = "correct the value, or leave the row out with subset=."
            if "log" in self.name and np.isneginf(numbers).any():
                advice += " The log of zero is infinite; np.log1p(x) is not."
            elif "logit(" in self.name or "/(1-" in self.name.replace(" ", ""):
                advice = "a probability of 1 has no logit. Pass chances of selection as sampling=."
            raise DataError(f"{self.first(infinite)}. It must be finite: {advice}")
        return numbers

    def refuse_mistyped_numbers(self, *, may_be_factor: bool = True) -> None:
        """Raise if this is text that mostly reads as numbers."""
        if self.levels is None or self.declared:
            return
        # Evenly spaced rows tell as well as all of them.
        sample = self.values[~self.gaps]
        sample = sample[:: len(sample) // 1000 + 1]
        used, counts = np.unique(sample, return_counts=True)
        numeric = read_as_numbers([str(self.levels[k]) for k in used])
        if 2 * counts[numeric].sum() <= len(sample) and 2 * numeric.sum() <= len(used):
            return
        parsed = pd.to_numeric(pd.Series(self.levels, dtype=object), errors="coerce")
        unreadable = parsed.isna().to_numpy()[self.values] & ~self.gaps
        factor = f"If the values are categories or ranges, write C({self.typed}). "
        raise DataError(
            f"{self.name} holds numbers as text: "
            f"{self.first(unreadable if unreadable.any() else ~self.gaps)}. "
            f"{factor * may_be_factor}For numbers, remove any unit and convert it with "
            "pd.to_numeric(), or read the file with decimal=',' or na_values=."
        )


def clean(series: pd.Series, name: str, index: pd.Index) -> Column:
    """Reduce any dtype to numbers, booleans, durations, dates or levels."""
    if hasattr(getattr(series.dtype, "pyarrow_dtype", None), "index_type"):
        series = from_arrow(series.array.__arrow_array__())
    if isinstance(series.dtype, pd.CategoricalDtype):
        column = _from_codes(name, index, series.cat.codes.to_numpy(), series.cat.categories)
        return replace(column, declared=True, ordered=bool(series.cat.ordered))
    if series.dtype.kind == "O" and not isinstance(series.dtype, pd.StringDtype):
        series = _narrow_objects(series.astype(object))
    kind = series.dtype.kind
    if kind == "f":
        if series.dtype == np.float64:
            values = series.to_numpy()
        else:
            values = series.to_numpy(dtype=float, na_value=np.nan)
            values = (
                _shortest_decimals(values) if getattr(series.dtype, "itemsize", 8) == 4 else values
            )
        column = Column(name, index, values, np.isnan(values))
        if (zeros := values == _SAS_ZERO).any():
            warn(
                f"{column.first(zeros)}, which is how pandas reads the zero of a SAS transport "
                "file. It is taken as 0. Use data.replace(2.0**-260, 0) to say so.",
                DataWarning,
            )
            return replace(column, values=np.where(zeros, 0, values))
        return column
    gaps = series.isna().to_numpy()
    if kind == "u" and int(series.to_numpy(np.uint64, na_value=0).max(initial=0)) >= 2**63:
        series, kind = series.astype(object), "O"
    if kind in "iub":
        # Narrow and unsigned integers would wrap round in arithmetic.
        dtype, filler = (bool, False) if kind == "b" else (np.int64, 0)
        return Column(name, index, series.to_numpy(dtype, na_value=filler), gaps)
    if kind in "mM":
        convert = pd.TimedeltaIndex if kind == "m" else pd.DatetimeIndex
        source = series if isinstance(series.dtype, np.dtype) else series.astype(object)
        return Column(name, index, convert(source).array, gaps)
    if kind == "c":
        raise DataError(f"{name} holds complex numbers. Take their real part or their modulus.")
    try:
        column = _from_codes(name, index, *pd.factorize(series))
    except (TypeError, NotImplementedError):
        raise DataError(f"{name} holds lists or the like. Give it one value per row.") from None
    if column.levels and isinstance(column.levels[0], str):
        return column
    # Numbers of mixed types, or with blank strings between them.
    levels = column.levels or []
    if all(isinstance(level, int) for level in levels) and _is_long(np.array(levels, dtype=object)):
        fits = all(abs(level) < 2**63 for level in levels)  # type: ignore[arg-type]
        exact = np.array([*levels, 0], dtype=np.int64 if fits else object)
        return Column(name, index, exact[column.values], column.gaps)
    return Column(name, index, column.numbers(), column.gaps)


def from_arrow(values: Any, declared: bool = False) -> pd.Series:
    """Keep integers whole. Unless `declared`, a dictionary's order is an accident of its rows."""
    is_integer = sys.modules["pyarrow"].types.is_integer(values.type)
    series = values.to_pandas(types_mapper=pd.ArrowDtype if is_integer else None)
    if series.dtype == "category" and not (declared or series.cat.ordered):
        return series.cat.reorder_categories(series.cat.categories.sort_values())
    return series


def clean_value(value: Any) -> Level | None:
    """Return a plain Python value, or None for a gap."""
    if isinstance(value, bytes):
        value = value.decode(errors="backslashreplace")
    if isinstance(value, str):
        if not value.isascii():
            value = unicodedata.normalize("NFC", value).translate(_INVISIBLE)
        return str.strip(value) or None
    if value is None or pd.isna(value) is True or isinstance(value, StataMissingValue):
        return None
    if isinstance(value, bool | np.bool_):
        return bool(value)
    if isinstance(value, Real | Decimal) and not isinstance(value, np.timedelta64):
        return int(value) if float(value).is_integer() else float(value)  # type: ignore[arg-type]
    return str(value)


def _is_long(numbers: Any) -> bool:
    return bool((np.abs(numbers) >= EXACT_LIMIT).any())


def _shortest_decimals(singles: Floats) -> Floats:
    """Read single precision's 2.70000005, as Stata stores it, as the 2.7 of a formula or of tau."""
    with np.errstate(all="ignore"):
        scale = 10.0 ** np.clip(5 - np.floor(np.log10(np.abs(singles))), 0, 22)
        short = np.round(singles * scale) / scale
        return np.where(short.astype(np.float32) == singles, short, singles)


def _narrow_objects(series: pd.Series) -> pd.Series:
    """Give Python objects that are all of one kind the dtype of that kind."""
    held = pd.api.types.infer_dtype(series, skipna=True)
    if held == "string":
        return series
    present = series.notna()
    if held.startswith("mixed"):
        present &= series.map(type) != StataMissingValue
    held = pd.api.types.infer_dtype(series[present])
    series = series.where(present, None)
    try:
        if held in ("floating", "mixed-integer-float", "decimal", "empty"):
            floats = series.astype(float)
            return series if held != "floating" and _is_long(floats.to_numpy()) else floats
        if held in ("integer", "boolean"):
            return series.astype("Int64" if held == "integer" else "boolean")
        if held in ("timedelta", "timedelta64"):
            return pd.to_timedelta(series)
        if held in ("date", "datetime", "datetime64"):
            return pd.to_datetime(series)
    except (OverflowError, TypeError, ValueError):
        pass  # Too large for the dtype: such values are cleaned one by one.
    return series


def _from_codes(name: str, index: pd.Index, codes: Ints, distinct: pd.Index) -> Column:
    """Clean the distinct values, and merge those that turn out the same."""
    cleaned = [clean_value(value) for value in distinct.tolist()]
    if any(isinstance(value, str) for value in cleaned):
        cleaned = [value if value is None else str(value) for value in cleaned]
    merged, levels = pd.factorize(np.array(cleaned, dtype=object))
    codes = np.append(merged, -1)[codes]
    return Column(name, index, codes, codes < 0, levels.tolist())
