"""Present arrays as a table with a column per variable, so that they take the formula's path."""

from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from stratcoxmiss.design.tables.table import (
    Table,
    as_series,
    as_table,
    is_scalar,
    is_table,
    private_key,
)
from stratcoxmiss.design.wording import count, listing, show, suggest
from stratcoxmiss.exceptions import DataError

# Columns by their own name, or by position if they have none.
Columns = dict[str | int, Any]
_ROLES = ("exog", "strata", "exog_strata", "offset")


def split_columns(values: Any, role: str) -> Columns:
    """Cut a vector, a matrix or a table into its columns."""
    if values is None:
        return {}
    if isinstance(values, pd.DataFrame):
        columns = [column for _, column in values.items()]
        names = [name if isinstance(name, str) else k for k, name in enumerate(values.columns)]
        if repeated := [name for name, copies in Counter(names).items() if copies > 1]:
            raise DataError(f"{role} has several columns named {show(repeated[0])}. Rename them.")
        return dict(zip(names, columns, strict=True))
    if isinstance(values, Mapping):
        return {str(name): column for name, column in values.items()}
    if is_table(values) or getattr(getattr(values, "dtype", None), "names", None):
        return {name: read().array for name, read in as_table(values).readers.items()}
    if hasattr(values, "toarray"):
        raise DataError(f"{role} is a sparse matrix. Pass {role}.toarray().")
    if isinstance(values, list | tuple) and len(values) and not is_scalar(values[0]):
        values = np.array(values, dtype=object)
    if isinstance(values, np.ndarray) and values.ndim == 2:
        return dict(enumerate(np.asarray(values).T if isinstance(values, np.matrix) else values.T))
    as_series(values, role)
    name = getattr(values, "name", None)
    return {name if isinstance(name, str) and name else 0: values}


def name_columns(columns: Columns, role: str, default: str) -> dict[str, Any]:
    """Key columns for a table. `default` names those without a name; {} stands for a number."""
    named = {
        private_key(role, name if isinstance(name, str) else default.format(name + 1)): values
        for name, values in columns.items()
    }
    if len(named) < len(columns):
        raise DataError(f"The names of the columns of {role} clash. Name all of them, or none.")
    return named


def table_of(columns: Mapping[str, Any]) -> Table:
    """Join columns that must agree in length and, if they have one, in their index."""
    first = next(iter(columns.values()))
    n_rows = len(as_series(first, "The first array"))
    indexes = [v.index for v in columns.values() if isinstance(v, pd.Series) and len(v) == n_rows]
    table = Table({}, indexes[0] if indexes else pd.RangeIndex(n_rows), bool(indexes))
    for key, values in columns.items():
        table.add(key, values)
    return table


def new_table(new: Any, layout: dict[str, Any]) -> Table:
    """Arrange new data as the arrays of the fit were.

    `layout` gives for each role the `names` of its columns, and whether the caller `named` them.
    """
    if isinstance(new, pd.Series) and set(layout["exog"]["names"]) <= set(new.index):
        new = new.to_dict()
    if isinstance(new, Mapping) and new.keys() & set(_ROLES):
        if extra := [key for key in new if key not in _ROLES]:
            raise DataError(f"New data have the key {show(extra[0])}. Use {listing(_ROLES)}.")
        columns: dict[str, Any] = {}
        for role, expected in layout.items():
            if new.get(role) is not None:
                columns |= _match_columns(new[role], role, expected)
        return _broadcast(columns)
    if isinstance(new, Mapping) or is_table(new):
        table = as_table(new)
        if layout["exog"]["named"] or all(name in table for name in layout["exog"]["names"]):
            # One table can hold the label and the stratum covariates as well.
            table.readers |= {
                private_key(role, name): table.readers[name]
                for role, expected in layout.items()
                for name in expected["names"]
                if name in table
            }
            return table
    if not layout["exog"]["names"] and np.ndim(new) == 2 and np.shape(new)[1] == 0:
        return Table({}, pd.RangeIndex(len(new)), has_index=False)
    return _broadcast(_match_columns(new, "exog", layout["exog"]))


def _match_columns(values: Any, role: str, expected: dict[str, Any]) -> dict[str, Any]:
    names = expected["names"]
    if isinstance(values, pd.Series) and len(names) > 1:
        values = (
            values.to_dict() if expected["named"] and values.index.dtype.kind == "O" else values
        )
    columns = {0: values} if is_scalar(values) else split_columns(values, role)
    is_vector = len(columns) == 1 and not is_table(values) and np.ndim(values) == 1
    if is_vector and len(names) > 1:
        columns = dict(enumerate(values))  # One row.
    has_names = not is_vector and all(isinstance(name, str) for name in columns)
    if has_names and (expected["named"] or set(names) <= set(columns)):
        if absent := [name for name in names if name not in columns]:
            advice = suggest(absent[0], map(str, columns))
            raise DataError(f"The new {role} has no column {show(absent[0])}. {advice}")
        return {private_key(role, name): columns[name] for name in names}
    if len(columns) != len(names):
        raise DataError(
            f"The new {role} has {count(len(columns), 'column')}, but the fit had {len(names)}: "
            f"{listing(names, str) or 'none'}. Pass those, in that order."
        )
    return {private_key(role, n): v for n, v in zip(names, columns.values(), strict=True)}


def _broadcast(columns: dict[str, Any]) -> Table:
    n_rows = next((len(values) for values in columns.values() if not is_scalar(values)), 1)
    if not columns:
        return Table({}, pd.RangeIndex(n_rows), has_index=False)
    return table_of({k: [v] * n_rows if is_scalar(v) else v for k, v in columns.items()})
