"""The checked arrays of a model, with their coding and their place in the caller's table."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from stratcoxmiss.data import Ints, SurvivalData
from stratcoxmiss.design.new_rows import Coding
from stratcoxmiss.design.roles.subjects import Subjects
from stratcoxmiss.design.tables.columns import Column, clean
from stratcoxmiss.design.tables.indexes import index_from_record, index_to_record
from stratcoxmiss.design.tables.levels import warn_of_text
from stratcoxmiss.design.tables.table import Table, as_series, require_index
from stratcoxmiss.design.wording import count, show, suggest
from stratcoxmiss.exceptions import DataError

_PLAIN = ("n_dropped", "positions", "n_table_rows", "has_index")
_ARRAYS = (
    *("exog", "exog_strata", "allowed", "centre", "offset", "loadings"),
    *("time", "event", "entry", "subject", "weights", "exog_labelling", "labelling_offset"),
)


@dataclass(frozen=True, kw_only=True, eq=False)
class Design:
    """All that a model knows of its input.

    Attributes
    ----------
    index : pandas.Index
        The caller's index, for the rows kept.
    subject_ids : pandas.Index or None
        The caller's id for each subject code.
    n_dropped : int
        Rows dropped for a gap or for entering after `tau`; not those outside `subset`.
    positions, n_table_rows
        Where the kept rows are in the caller's table (None for all), and its length.
    has_index : bool
        Whether `index` is the caller's own, rather than made of positions.
    table : Table or None
        That table, for columns named later. It is not saved.
    """

    data: SurvivalData
    coding: Coding
    index: pd.Index
    subject_ids: pd.Index | None
    n_dropped: int
    positions: Ints | None
    n_table_rows: int
    has_index: bool
    table: Table | None = field(default=None, repr=False)

    def clusters(self, groups: Any) -> Ints:
        """Code each kept row's cluster from 0, given a column's name or its values."""
        column = self._kept_values(groups)
        if column.gaps.any():
            raise DataError(
                f"{column.name} is missing in {column.where(column.gaps.argmax())}. Give every row "
                "a cluster; a subject who is alone needs a value of their own."
            )
        warn_of_text(column)
        if self.data.subject is not None and self.subject_ids is not None:
            Subjects(self.data.subject, self.subject_ids).require_constant(
                column, "All of a subject's rows must be in one cluster."
            )
        codes, distinct = pd.factorize(column.values)
        if len(distinct) < 2:
            raise DataError(
                f"{column.name} is {show(column.value(0))} in every row, but at least two clusters "
                "are needed. Leave out groups= to make each subject a cluster."
            )
        return codes

    def _kept_values(self, groups: Any) -> Column:
        if isinstance(groups, str):
            name, series, check_index = groups, self._column(groups), False
        else:
            name, series = "groups", as_series(groups, "groups")
            check_index = self.has_index and isinstance(groups, pd.Series)
        already_kept = check_index and series.index.equals(self.index)
        if len(series) == self.n_table_rows and self.positions is not None and not already_kept:
            series = series.iloc[self.positions]
        if len(series) != len(self.index):
            raise DataError(
                f"groups has {count(len(series), 'value')}, but the data have "
                f"{count(self.n_table_rows, 'row')}, of which {len(self.index):,} are used. Give "
                "one value per row."
            )
        if check_index:
            require_index(series.index, self.index, name)
        return clean(series, name, self.index)

    def _column(self, name: str) -> pd.Series:
        if self.table is None:
            raise DataError(
                f"groups={name!r} names a column, but a model that was loaded or built from arrays "
                f"has no table. Pass the values, as in groups=data[{name!r}]."
            )
        if name not in self.table:
            advice = suggest(name, self.table.column_names)
            raise DataError(f"groups={name!r} is not a column of the data. {advice}")
        return self.table.readers[name]()

    def to_record(self) -> dict[str, Any]:
        """Return plain values and arrays. Saved files hold them, so keys keep their meaning."""
        return {
            "data": {name: getattr(self.data, name) for name in _ARRAYS},
            "coding": self.coding.to_record(),
            "index": index_to_record(self.index),
            "subject_ids": None if self.subject_ids is None else index_to_record(self.subject_ids),
            **{name: getattr(self, name) for name in _PLAIN},
        }

    @classmethod
    def from_record(cls, record: dict[str, Any]) -> "Design":
        arrays = dict(record["data"])
        for name in ("exog", "exog_strata"):
            arrays[name] = np.asfortranarray(arrays[name])
        return cls(
            data=SurvivalData(**arrays),
            coding=Coding.from_record(record["coding"]),
            index=index_from_record(record["index"]),
            subject_ids=record["subject_ids"] and index_from_record(record["subject_ids"]),
            **{name: record[name] for name in _PLAIN},
        )

    def __reduce__(self) -> tuple[Any, ...]:
        return self.from_record, (self.to_record(),)
