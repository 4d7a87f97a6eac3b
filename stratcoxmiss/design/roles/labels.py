"""Read the partly observed label, and decide what the strata are."""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from stratcoxmiss.data import Bools
from stratcoxmiss.design.limits import MAX_STRATA
from stratcoxmiss.design.roles.strata import Strata
from stratcoxmiss.design.roles.subjects import Subjects
from stratcoxmiss.design.tables.columns import Column, Level, Selection
from stratcoxmiss.design.tables.levels import (
    among,
    categorise,
    count_distinct,
    identity,
    warn_of_rounded_codes,
    warn_of_spellings,
)
from stratcoxmiss.design.tables.spelling import placeholders
from stratcoxmiss.design.tables.table import Table, is_scalar
from stratcoxmiss.design.terms.expression import Expression
from stratcoxmiss.design.wording import listing, show
from stratcoxmiss.exceptions import DataError, DataWarning
from stratcoxmiss.warn import warn

# More numeric levels than this suggest a measurement; half as many do if some are fractions.
_MANY_LEVELS = 20


def read_unknown(unknown: Any) -> list[Level] | None:
    if unknown is None:
        return None
    if isinstance(unknown, Mapping):
        raise DataError("unknown must list label values, as in unknown=[-99], and not be a dict.")
    values = map(identity, [unknown] if is_scalar(unknown) else unknown)
    return [value for value in values if value is not None]


def read_label(
    part: Expression, table: Table, unknown: list[Level] | None, *, learn: bool
) -> Column:
    """Evaluate one part of the label, with gaps for the `unknown` values."""
    if not unknown:
        return part.column(table, learn=learn)
    # In strata(grade > 2), a grade of −99 is unknown rather than low.
    inputs = {key: table[key].without(among(table[key], unknown)) for key in part.columns}
    column = part.column(replace(table, cleaned=inputs), learn=learn)
    if part.source is None or (column.levels is None and column.values.dtype.kind == "b"):
        return column
    for code in unknown if learn else []:
        given = any(among(table[key], [code]).any() for key in part.columns)
        if given and not isinstance(code, str) and among(column, [code]).any():
            raise DataError(
                f"unknown= lists {show(code)}, which is both in the data and a result of "
                f"{part.name}. Compute the label as a column first."
            )
    return column.without(among(column, unknown))


def learn_labels(
    parts: list[Expression],
    table: Table,
    rows: Selection,
    subjects: Subjects | None,
    unknown: list[Level] | None,
    ordered: bool,
    reference: Any,
) -> tuple[Strata, Bools]:
    """Return the strata, and those that each of `rows` may be in."""
    if ordered and len(parts) > 1:
        raise DataError(
            f"Crossed labels, {listing([part.name for part in parts], str)}, have no order. Use "
            "link='logit', or combine them into one ordered categorical."
        )
    columns = []
    for part in parts:
        column = read_label(part, table, unknown, learn=True)
        _check_count(count_distinct(column.take(rows)), part.name)
        for key in part.columns:
            source = table[key].take(rows) if subjects is None else table[key]
            if unknown is None:
                _warn_of_placeholders(source)
            if key in part.operands and source.levels is not None:
                warn_of_spellings(source)
        warn_of_rounded_codes(column)
        declared = column.levels if column.declared else None
        if subjects is not None:
            remedy = "A subject stays in one stratum: correct the label, or make it missing."
            column = subjects.share(categorise(column), remedy)
        column = column.take(rows)
        column = categorise(_in_order(column) if ordered else column)
        warn_of_spellings(column)
        if declared is None:
            _warn_of_measurement(column)
        elif reference is None and not ordered:
            _warn_of_absent_reference(column, declared, unknown or [])
        columns.append(column)
    strata = Strata.seen_in(parts, columns)
    _check_count(len(strata), strata.name)
    if len(strata) == 0:
        raise DataError(
            f"No row has a label in {strata.name}, so the strata cannot be told apart. Check the "
            "column and unknown=, or fit without a partly observed stratum."
        )
    if len(strata) == 1 and any(column.gaps.any() for column in columns):
        raise DataError(
            f"Every labelled row has {strata.name} = {show(strata.levels[0])}, so the strata "
            "cannot be told apart. If a gap stands for the other level, fill it in with .fillna()."
        )
    return strata, strata.allowed(columns)


def find_reference(reference: Any, strata: Strata | None, ordered: bool) -> int:
    if strata is None and (ordered or reference is not None):
        raise DataError(
            f"{'An ordered link' if ordered else 'reference='} needs a partly observed stratum. "
            "Add | strata(S) to the formula, or pass strata= with arrays."
        )
    if strata is None or reference is None:
        return 0
    if ordered:
        raise DataError("An ordered link has no reference stratum. Leave out reference=.")
    crossed = isinstance(reference, tuple | list)
    wanted = identity(", ".join(str(identity(v)) for v in reference) if crossed else reference)
    for position, level in enumerate(strata.levels):
        if identity(level) == wanted:
            return position
    raise DataError(
        f"reference={show(reference)} is not a level of {strata.name}. Use one of "
        f"{listing(strata.levels)}."
    )


def _check_count(n_strata: int, name: str) -> None:
    if n_strata > MAX_STRATA:
        raise DataError(
            f"{name} has {n_strata:,} levels, and the limit is {MAX_STRATA} partly observed "
            f"strata. Merge levels; for a measurement, write | normal({name}) or group it with "
            "pd.cut(); or, if it is always known, put its strata() term before the bar."
        )


def _in_order(column: Column) -> Column:
    if column.ordered:
        return column
    column = categorise(replace(column, declared=False))
    if any(isinstance(level, str) for level in column.levels or []):
        raise DataError(
            f"An ordered link needs the order of {column.name}, whose levels are text: "
            f"{listing(column.levels or [])}. Convert it with pd.Categorical(..., "
            "categories=[lowest, ..., highest], ordered=True), or use numbers."
        )
    return column


def _warn_of_placeholders(column: Column) -> None:
    if count_distinct(column) <= 10 * MAX_STRATA:
        levels = [identity(level) for level in categorise(column).levels or []]
    elif column.levels is None and column.values.dtype.kind in "if":
        # A measurement that an expression cuts into strata: only its extremes can be codes.
        distinct = np.unique(column.values[~column.gaps])
        levels = list(map(identity, [*distinct[:9], *distinct[-9:]]))
    else:
        return
    suspects = placeholders(levels)
    if suspects:
        typed = re.sub(r"(?<=[\[ -])inf(?=[,\]])", "np.inf", repr(suspects))
        warn(
            f"{column.first(among(column, suspects))}, which looks like a missing label but is "
            f"used as a known one. If it means 'not observed', pass unknown={typed}; if it "
            "is a label, pass unknown=[].",
            DataWarning,
        )


def _warn_of_measurement(column: Column) -> None:
    levels = column.levels or []
    most = _MANY_LEVELS // 2 if any(isinstance(level, float) for level in levels) else _MANY_LEVELS
    if len(levels) > most and not isinstance(levels[0], str):
        warn(
            f"The label {column.name} has {len(levels)} numeric values, from {show(levels[0])} to "
            f"{show(levels[-1])}, and each will be a stratum, so the fit will be slow and "
            f"unstable. If it is a measurement, write | normal({column.name}) or group it with "
            "pd.cut(); if these are categories, convert it with .astype('category').",
            DataWarning,
        )


def _warn_of_absent_reference(column: Column, declared: list[Level], unknown: list[Level]) -> None:
    expected = [level for level in declared if identity(level) not in unknown]
    if column.levels and identity(expected[0]) != identity(column.levels[0]):
        warn(
            f"No row used has {column.name} = {show(expected[0])}, its first category, so the "
            f"reference stratum is {show(column.levels[0])}. Choose one with reference=.",
            DataWarning,
        )
