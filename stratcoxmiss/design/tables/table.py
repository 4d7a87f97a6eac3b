"""One view of pandas, polars and Arrow tables and of dicts, which cleans columns on demand."""

import sys
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any
from weakref import WeakKeyDictionary

import narwhals.stable.v1 as nw
import numpy as np
import pandas as pd

from stratcoxmiss.data import Bools
from stratcoxmiss.design.tables.columns import (
    ALL,
    EXACT_LIMIT,
    Column,
    Selection,
    clean,
    from_arrow,
)
from stratcoxmiss.design.wording import count, show, suggest
from stratcoxmiss.exceptions import DataError

# An Arrow stream can be read only once, but a prediction reads its new rows in several steps.
_READ_STREAMS: WeakKeyDictionary[Any, Any] = WeakKeyDictionary()


@dataclass
class Table:
    """The rows in use of the caller's table, which is known by position from here on.

    `readers` give whole columns, `whole_index` is the index of the whole table, and `has_index`
    says whether that is the caller's own, which other pandas input must then agree with.
    """

    readers: dict[str, Callable[[], pd.Series]]
    whole_index: pd.Index
    has_index: bool
    rows: Selection = field(default_factory=lambda: ALL)
    cleaned: dict[str, Column] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.index = self.whole_index if self.rows is ALL else self.whole_index[self.rows]

    def __len__(self) -> int:
        return len(self.index)

    def __contains__(self, key: str) -> bool:
        return key in self.readers

    def __getitem__(self, key: str) -> Column:
        if key not in self.cleaned:
            if key not in self:
                raise DataError(
                    f"The data have no column {show(key)}. {suggest(key, self.column_names)}"
                )
            series = self.readers[key]()
            series = series if self.rows is ALL else series.iloc[self.rows]
            self.cleaned[key] = replace(clean(series, name_of(key), self.index), header=key)
        return self.cleaned[key]

    @property
    def column_names(self) -> list[str]:
        return [key for key in self.readers if key == name_of(key)]

    def add(self, key: str, values: Any) -> None:
        """Add a column that was passed beside the table."""
        name, n_rows = name_of(key), len(self.whole_index)
        series = as_series(values, name)
        if len(series) != n_rows:
            raise DataError(
                f"{name} has {count(len(series), 'value')}, but the data have "
                f"{count(n_rows, 'row')}. Give one value per row."
            )
        if isinstance(values, pd.Series) and self.has_index:
            require_index(values.index, self.whole_index, name)
        self.readers[key] = partial(as_series, series, name)

    def require(self, option: str, name: str, of: str = "the data") -> None:
        """Check the `name` of a column that was passed as `option`."""
        if name not in self:
            advice = suggest(name, self.column_names)
            raise DataError(f"{option}={name!r} is not a column of {of}. {advice}")

    def select(self, subset: Any) -> "Table":
        """Keep the rows picked by a boolean mask or by index labels."""
        if subset is None:
            return self
        return replace(self, rows=_subset_rows(subset, self), cleaned={})


def private_key(role: str, name: str) -> str:
    """Return a key for values passed as an argument, which no column's name can clash with."""
    return f"{role}\0{name}"


def role_of(key: str) -> str:
    return key.rpartition("\0")[0]


def name_of(key: str) -> str:
    return key.rpartition("\0")[2]


def selection(mask: Bools) -> Selection:
    """Return the rows where `mask` holds, in a form that copies nothing if that is all of them."""
    return ALL if mask.all() else np.flatnonzero(mask)


def as_table(data: Any) -> Table:
    if isinstance(data, np.ndarray) and data.dtype.names:
        data = {name: data[name] for name in data.dtype.names}
    if isinstance(data, Mapping):
        return _from_mapping({str(key): values for key, values in data.items()})
    if isinstance(data, pd.DataFrame):
        # Shields the row order from later changes, and copies no values.
        frame = data.copy(deep=False)
        readers = _readers(frame.columns, frame.__getitem__)
        return Table(readers, frame.index, has_index=True)
    if _is_arrow(data) and hasattr(data, "schema"):  # Also a batch of records, or a stream of them.
        data = _arrow_table(data)
        declared = data.schema.pandas_metadata is not None
        readers = _readers(data.column_names, lambda name: from_arrow(data[name], declared))
        return Table(readers, pd.RangeIndex(len(data)), has_index=False)
    other = nw.from_native(data, pass_through=True)
    if isinstance(other, nw.LazyFrame):
        other = other.collect()
    if not isinstance(other, nw.DataFrame):
        raise DataError(
            "The data must be a pandas, polars or Arrow table or a dict of columns, not a "
            f"{type(data).__name__}."
        )
    readers = _readers(other.columns, lambda name: _from_narwhals(other.get_column(name)))
    return Table(readers, pd.RangeIndex(len(other)), has_index=False)


def is_table(data: Any) -> bool:
    if _is_arrow(data):
        return hasattr(data, "schema")
    return isinstance(data, pd.DataFrame) or isinstance(
        nw.from_native(data, pass_through=True), nw.DataFrame
    )


def is_scalar(value: Any) -> bool:
    return not pd.api.types.is_list_like(value)


def as_series(values: Any, name: str) -> pd.Series:
    """Wrap any one-dimensional sequence, without changing a value's type."""
    if isinstance(values, pd.Series):
        return values
    if isinstance(values, pd.DataFrame) and values.shape[1] == 1:
        return values.iloc[:, 0]
    if not isinstance(values, np.ndarray | list | tuple | pd.Index | pd.DataFrame):
        if _is_arrow(values) and hasattr(values, "null_count"):
            return from_arrow(values)
        other = nw.from_native(values, pass_through=True, allow_series=True)
        if isinstance(other, nw.Series):
            return _from_narwhals(other)
        if hasattr(values, "to_pandas"):
            return as_series(values.to_pandas(), name)
    if isinstance(values, np.ndarray):
        values = values[:, 0] if values.ndim == 2 and values.shape[1] == 1 else values
        if values.dtype.kind in "SUT" or np.ma.isMaskedArray(values):
            values = values.astype(object)
        elif not values.dtype.isnative:
            values = values.astype(values.dtype.newbyteorder())
    if is_scalar(values) or isinstance(values, Mapping | set) or getattr(values, "ndim", 1) != 1:
        shape = f" of shape {values.shape}" if hasattr(values, "shape") else ""
        raise DataError(
            f"{name} must have one value per row, but has the type {type(values).__name__}{shape}."
        )
    # For one None, pandas would turn a list of integers into floats.
    series = pd.Series(values, copy=False)
    if (
        series.dtype.kind == "f"
        and not hasattr(values, "dtype")
        and series.abs().max() >= EXACT_LIMIT
    ):
        return pd.Series(values, dtype=object)
    return series


def require_index(index: pd.Index, expected: pd.Index, name: str) -> None:
    """Refuse to choose between matching rows by position and matching them by label."""
    if not index.equals(expected):
        raise DataError(
            f"The index of {name} differs from that of the other data, so their rows may not "
            "correspond. Align it with .reindex(), or pass .to_numpy() to match by position."
        )


def _readers(names: Iterable[Any], read: Callable[[Any], pd.Series]) -> dict[str, Any]:
    names = list(names)
    copies = Counter(map(str, names))
    return {
        str(name): partial(read if copies[str(name)] == 1 else _refuse_repeated, name)
        for name in names
    }


def _refuse_repeated(name: Any) -> pd.Series:
    raise DataError(
        f"The data have several columns named {show(name)}. Rename or drop all but one."
    )


def _from_mapping(data: dict[str, Any]) -> Table:
    vectors = [values for values in data.values() if not is_scalar(values)]
    indexes = [values.index for values in vectors if isinstance(values, pd.Series)]
    lengths = Counter(len(values) for values in vectors)
    n_rows = lengths.most_common(1)[0][0] if lengths else 1
    indexes = [index for index in indexes if len(index) == n_rows]
    index = indexes[0] if indexes else pd.RangeIndex(n_rows)

    def read(name: str) -> pd.Series:
        # Checked only now, since an entry that no formula uses may be anything.
        single = Table({}, index, bool(indexes))
        single.add(name, [data[name]] * n_rows if is_scalar(data[name]) else data[name])
        return single.readers[name]()

    return Table(_readers(data, read), index, bool(indexes))


def _is_arrow(value: Any) -> bool:
    return type(value).__module__.partition(".")[0] == "pyarrow"


def _arrow_table(data: Any) -> Any:
    if not hasattr(data, "read_all"):
        return sys.modules["pyarrow"].table(data)
    if data not in _READ_STREAMS:
        _READ_STREAMS[data] = data.read_all()
    return _READ_STREAMS[data]


def _from_narwhals(series: Any) -> pd.Series:
    if series.implementation.is_pyarrow():
        return from_arrow(series.to_native())
    if not series.implementation.is_polars():
        return series.to_pandas()
    # polars needs pyarrow for to_pandas(), and only an Enum's categories have an order.
    dtype = series.dtype
    if dtype == nw.Enum:
        categories = series.to_native().dtype.categories.to_list()
        return pd.Series(pd.Categorical(series.to_numpy(), categories, ordered=True))
    if dtype in (nw.Int128, nw.UInt128):
        return pd.Series(series.to_list(), dtype=object)
    if dtype.is_integer() and series.null_count():
        values, gaps = series.fill_null(0).to_numpy(), series.is_null().to_numpy()
        return pd.Series(pd.arrays.IntegerArray(values, gaps))
    converted = as_series(series.to_numpy(), series.name)
    zone = getattr(dtype, "time_zone", None)
    return converted if zone is None else converted.dt.tz_localize("UTC").dt.tz_convert(zone)


def _subset_rows(subset: Any, table: Table) -> Selection:
    index = table.whole_index
    if isinstance(subset, slice):
        return np.arange(len(index))[index.slice_indexer(subset.start, subset.stop, subset.step)]
    if isinstance(subset, pd.MultiIndex):
        subset = subset.to_flat_index()
    if isinstance(subset, str) or callable(subset):
        raise DataError("subset must be a mask or index labels, as in subset=data['age'] > 50.")
    labels = as_series(subset, "subset")
    if len(labels) and isinstance(labels.iloc[0], np.ndarray | list):
        raise DataError("subset must be a mask or index labels. Pass the mask, not np.where(mask).")
    if pd.api.types.infer_dtype(labels, skipna=True) == "boolean":
        key = private_key("subset", "subset")
        table.add(key, subset)
        return selection(table[key].values & ~table[key].gaps)
    if len(labels) == len(index) > 2 and labels.isin([0, 1]).all():
        raise DataError(
            "subset holds only 0 and 1, which would be read as index labels. For a mask, pass "
            "subset == 1."
        )
    rows = index.get_indexer_for(labels if index.is_unique else labels.unique())
    if (rows < 0).any():
        absent = labels[~labels.isin(index.to_flat_index())].iloc[0]
        raise DataError(
            f"subset holds {show(absent)}, which is not in the index of the data. Pass index "
            "labels or a boolean mask."
        )
    return rows if index.is_unique else np.sort(rows)
