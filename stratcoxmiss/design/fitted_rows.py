"""The checked arrays of a model, with their coding and their place in the caller's table."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from stratcoxmiss.data import Bar, Ints, SurvivalData
from stratcoxmiss.design.filling import Filling
from stratcoxmiss.design.roles.strata import Strata
from stratcoxmiss.design.roles.subjects import Subjects
from stratcoxmiss.design.spec import DesignSpec
from stratcoxmiss.design.tables.columns import ALL, Column, Selection, clean
from stratcoxmiss.design.tables.indexes import index_from_record, index_to_record
from stratcoxmiss.design.tables.levels import warn_of_rounded_codes, warn_of_text
from stratcoxmiss.design.tables.table import Table, as_series, as_table, name_of, require_index
from stratcoxmiss.design.wording import count, show
from stratcoxmiss.exceptions import DataError
from stratcoxmiss.keys import Keys

_KEYS = Keys("n_dropped positions n_table_rows has_index")
_BAR_KEYS = Keys("value exog n_levels")
_COLUMN_KEYS = Keys("name gaps levels declared ordered")
_DATA_KEYS = Keys(
    "exog exog_strata allowed offset loadings time event entry subject weights later_event "
    "exog_labelling labelling_offset sampling competing column_cause source copy_of "
    "copy_number log_weight",
    known_stratum="centre",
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
    table_index : pandas.Index or None
        That table's index, if rows were left out. Formats 1 and 2 did not save it.
    has_index : bool
        Whether `index` is the caller's own, rather than made of positions.
    table : Table or None
        That table, for columns named later. It is not saved.
    copies : dict
        The variables that `data` does not hold as they were given.
    """

    data: SurvivalData
    spec: DesignSpec
    index: pd.Index
    subject_ids: pd.Index | None
    n_dropped: int
    positions: Ints | None
    n_table_rows: int
    table_index: pd.Index | None
    has_index: bool
    table: Table | None = field(default=None, repr=False)
    copies: dict[str, Column] = field(default_factory=dict, repr=False)

    @classmethod
    def at_rows(
        cls,
        table: Table,
        rows: Selection,
        data: SurvivalData,
        spec: DesignSpec,
        subjects: Subjects | None,
    ) -> "Design":
        """The design whose `data` were read from these `rows` of the table."""
        n_table_rows, is_whole = len(table.whole_index), rows is ALL and table.rows is ALL
        design = cls(
            data=data,
            spec=spec,
            index=table.index[rows].copy(),
            subject_ids=None if subjects is None else subjects.ids,
            n_dropped=len(table) - len(data),
            positions=None if is_whole else np.arange(n_table_rows)[table.rows][rows],
            n_table_rows=n_table_rows,
            table_index=None if is_whole else table.whole_index.copy(),
            has_index=table.has_index,
            table=None if spec.formula is None else table,
        )
        if design.table is not None:
            held = design._held()
            for key in design._keys():
                if key in table and (key not in held or table[key].values.dtype.kind != "f"):
                    column = table[key].take(rows)
                    # The caller may write to their table later.
                    design.copies[key] = replace(column, values=column.values.copy())
            table.cleaned.clear()
        return design

    def table_rows(self) -> tuple[pd.Index, Selection]:
        """The index of the caller's table, and where the fitted rows are in it."""
        if self.positions is None:
            return self.index, ALL
        if self.table_index is not None:
            return self.table_index, self.positions
        if self.index.equals(pd.Index(self.positions)):
            return pd.RangeIndex(self.n_table_rows), self.positions
        return self.index, ALL  # An older file has no labels for the rows that were left out.

    def variables(self) -> pd.DataFrame:
        """The rows of the fit, with a column for each variable that the model conditions on.

        These are the inputs of the hazard terms, the stratum model, the offset and the known
        strata, and each part of the label under its own name, as a categorical that is missing
        where the label is unknown. A file of format 1 lacks the variables that a formula
        transformed or coded as categories.
        """
        data, spec = self.data, self.spec
        hazard, held = data.exog_under(0), self._held()
        columns: dict[str, Any] = {}
        if spec.known_stratum is not None and data.known_stratum is not None:
            columns |= _parts(
                spec.known_stratum, spec.known_stratum.combinations[data.known_stratum]
            )
        for key in self._keys():
            name = name_of(key)
            if key in self.copies:
                columns[name] = self.copies[key].series().array
            elif key in held and held[key] in spec.hazard.names:
                columns[name] = hazard[:, spec.hazard.names.index(held[key])]
            elif key in held:
                columns[name] = data.exog_strata[:, spec.strata_names.index(held[key])]
        if spec.offset is not None and spec.offset.source is None:
            columns.setdefault(spec.offset.name, data.offset)
        if spec.label is not None:
            possible = spec.label.combinations
            first = possible[data.allowed.argmax(axis=1)]
            doubtful = [
                (data.allowed & (part != chosen[:, None])).any(axis=1)
                for part, chosen in zip(possible.T, first.T, strict=True)
            ]
            columns |= _parts(spec.label, np.where(np.transpose(doubtful), -1, first))
        return pd.DataFrame(columns, self.index)

    def filling(self) -> Filling | None:
        """What fills in the gaps of the chain, if there is one."""
        if not self.spec.chain:
            return None
        first_rows, subject = self.data.subjects()
        table = as_table(self.variables())
        table.cleaned.update(self.copies)
        return Filling(
            self.spec, self.data, table, None if self.data.subject is None else first_rows[subject]
        )

    def subject_index(self, rows: Selection) -> pd.Index:
        """The caller's name for each subject of `rows`."""
        if self.subject_ids is None or self.data.subject is None:
            return self.index[rows]
        return self.subject_ids[np.unique(self.data.subject[rows])]

    def column(self, name: str) -> Column | None:
        """The fit's rows of any column of the caller's table, while that is at hand."""
        return self._kept_values(name) if self.table is not None and name in self.table else None

    def _keys(self) -> list[str]:
        spec = self.spec
        keys = [key for terms in spec.all_terms for key in terms.columns]
        keys += [each.key for each in spec.chain]
        for expression in [*(spec.known_stratum.parts if spec.known_stratum else []), spec.offset]:
            keys += [] if expression is None or expression.source is None else expression.columns
        labels = [part.name for part in spec.label.parts] if spec.label else []
        return [key for key in dict.fromkeys(keys) if key not in labels]

    def _held(self) -> dict[str, str]:
        """The variables that are themselves a column of a design matrix, and its name."""
        return {
            factor.expression.columns[0]: factor.expression.name
            for fitted in (self.spec.strata, self.spec.hazard)
            for factor in fitted.factors
            if factor.expression.source is None and factor.expression.name in fitted.names
        }

    def clusters(self, groups: Any) -> Ints:
        """Code each kept row's cluster from 0, given a column's name or its values."""
        column = self._kept_values(groups)
        if column.gaps.any():
            raise DataError(
                f"{column.name} is missing in {column.where(column.gaps.argmax())}. Give every row "
                "a cluster; a subject who is alone needs a value of their own."
            )
        warn_of_text(column)
        warn_of_rounded_codes(column)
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
        self.table.require("groups", name)
        return self.table.readers[name]()

    def to_record(self) -> dict[str, Any]:
        """Return plain values and arrays. Saved files hold them, so keys keep their meaning."""
        return {
            "data": data_to_record(self.data),
            "coding": self.spec.to_record(),
            "index": index_to_record(self.index),
            "subject_ids": None if self.subject_ids is None else index_to_record(self.subject_ids),
            "table_index": None if self.table_index is None else index_to_record(self.table_index),
            "copies": {key: _column_to_record(column) for key, column in self.copies.items()},
            **_KEYS.record(self),
        }

    @classmethod
    def from_record(cls, record: dict[str, Any]) -> "Design":
        index = index_from_record(record["index"])
        copies, table_index = record.get("copies", {}), record.get("table_index")
        return cls(
            data=data_from_record(record["data"]),
            spec=DesignSpec.from_record(record["coding"]),
            index=index,
            table_index=table_index and index_from_record(table_index),
            copies={key: _column_from_record(each, index) for key, each in copies.items()},
            subject_ids=record["subject_ids"] and index_from_record(record["subject_ids"]),
            **_KEYS.fields(record),
        )


def _parts(strata: Strata, codes: Ints) -> dict[str, pd.Categorical]:
    return {
        part.name: pd.Categorical.from_codes(own, levels)
        for part, levels, own in zip(strata.parts, strata.part_levels, codes.T, strict=True)
    }


def _column_to_record(column: Column) -> dict[str, Any]:
    return _COLUMN_KEYS.record(column) | {"values": index_to_record(pd.Index(column.values))}


def _column_from_record(record: dict[str, Any], index: pd.Index) -> Column:
    values = index_from_record(record["values"])
    array = values.array if values.dtype.kind in "mM" else values.to_numpy()
    return Column(values=array, index=index, **_COLUMN_KEYS.fields(record))


def data_to_record(data: SurvivalData) -> dict[str, Any]:
    return {**_DATA_KEYS.record(data), "chain": list(map(_BAR_KEYS.record, data.chain))}


def data_from_record(record: dict[str, Any]) -> SurvivalData:
    chain = tuple(Bar(**_BAR_KEYS.fields(bar)) for bar in record.get("chain", []))
    return SurvivalData(chain=chain, **_DATA_KEYS.fields(record))
