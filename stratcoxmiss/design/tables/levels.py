"""Treat a column as categories: find its levels, or match it to levels found earlier."""

import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from stratcoxmiss.data import Bools, Ints
from stratcoxmiss.design.limits import MAX_COLUMNS
from stratcoxmiss.design.tables.columns import EXACT_LIMIT, Column, Level, clean_value
from stratcoxmiss.design.tables.spelling import codes_for_gap, is_gap_mark, skeleton
from stratcoxmiss.design.wording import listing, show
from stratcoxmiss.exceptions import DataError, DataWarning
from stratcoxmiss.warn import warn

_NUMBER = re.compile(r"(-?(?:0|[1-9][0-9]{0,39}))(?:\.0+|(\.[0-9]*[1-9]))?")


def identity(value: Any) -> Level | None:
    """Return what 1, 1.0 and "1" have in common. Codes like "01" and "1.10" stay text."""
    cleaned = clean_value(value)
    if not isinstance(cleaned, str):
        return cleaned
    if number := _NUMBER.fullmatch(cleaned):
        if not number.group(2):
            return int(number.group(1))
        return float(cleaned) if repr(float(cleaned)) == cleaned else cleaned
    return {"True": True, "False": False}.get(cleaned, cleaned)


def count_distinct(column: Column) -> int:
    return len(pd.unique(column.values[~column.gaps]))


def categorise(column: Column) -> Column:
    """Code a column by the levels that occur in it, in their natural order."""
    codes, distinct = _distinct(column)
    identities: list[Any] = [identity(value) for value in distinct]
    levels = list(dict.fromkeys(identities))
    has_text = any(isinstance(level, str) for level in levels)
    if not column.declared:
        levels.sort(key=str if has_text else None)
    position = {level: k for k, level in enumerate(levels)}
    recoded = np.array([*(position[key] for key in identities), -1], dtype=np.intp)[codes]
    return replace(column, values=recoded, levels=list(map(str, levels)) if has_text else levels)


def find(column: Column, levels: Iterable[Any]) -> Ints:
    """Return each value's position in `levels`, or −1."""
    codes, distinct = _distinct(column)
    position = {identity(level): k for k, level in enumerate(levels)}
    found = [position.get(identity(value), -1) for value in distinct]
    return np.array([*found, -1], dtype=np.intp)[codes]


def match(column: Column, levels: Sequence[Any], remedy: str = "") -> Ints:
    """Return each value's position in the fitted `levels`, and −1 only at a gap."""
    codes = find(column, levels)
    if (unseen := (codes < 0) & ~column.gaps).any():
        raise DataError(
            f"{column.first(unseen)}, a level that the fit did not see. Use one of "
            f"{listing(levels)}{remedy}."
        )
    return codes


def warn_of_text(column: Column, *, case: bool = True, source: str = "") -> None:
    """Warn of stray spellings, and of "NA" or 999, in a column that is not the label.

    A number is meant if the `source` of the expressions that read the column mentions it.
    """
    if column.levels is None:
        _warn_of_codes(column, source)
        return
    # Declaring the categories is the way to say that "NA", or "Aa" beside "aa", is meant.
    warn_of_spellings(column, case=case and column.is_text)
    if not column.is_text:
        return
    if marks := [level for level in _distinct(column)[1] if is_gap_mark(level)]:
        warn(
            f"{column.first(among(column, marks))}, which looks like a gap but is used as a "
            f"value. Read the file with na_values={marks!r}, or, if it is a level, convert the "
            "column with .astype('category').",
            DataWarning,
        )


def _warn_of_codes(column: Column, source: str) -> None:
    if column.values.dtype.kind not in "if" or column.gaps.all():
        return
    values = column.values[~column.gaps] if column.gaps.any() else column.values
    if values.min() != -1 and not codes_for_gap([values.min(), values.max()]):
        return  # This spares most columns the sort.
    distinct = np.unique(values).tolist()
    codes = [identity(code) for code in codes_for_gap(list({*distinct[:9], *distinct[-9:]}))]
    codes += [-1] * (distinct[0] == -1 and all(other > 2 for other in distinct[1:2]))
    codes = [code for code in codes if str(code) not in re.findall(r"-?[\d.]*\d", source)]
    coded = np.isin(column.values, np.array(codes)) & ~column.gaps
    # A count may well reach 9 once, and a variable with two values has none to spare.
    by_chance = codes in ([9], [-9]) and coded.sum() == 1 and len(distinct) > 4
    if codes and not by_chance and len(distinct) > len(codes) + 1:
        warn(
            f"{column.first(coded)}, far from its other values, which looks like a gap but is "
            f"used as a value. If it is a code, use .replace({codes}, np.nan) on the column; if it "
            "is a level, convert the column with .astype('category').",
            DataWarning,
        )


def warn_of_spellings(column: Column, *, case: bool = True) -> None:
    """Warn of levels that read alike. Without `case`, capitals alone do not matter."""
    levels = [level for level in _distinct(column)[1] if isinstance(level, str)]
    # More levels than a factor can have are ids, whose punctuation may well set them apart.
    reduce = skeleton if len(levels) <= MAX_COLUMNS else str.casefold
    spellings: dict[str, dict[str, str]] = defaultdict(dict)
    for level in levels:
        spellings[reduce(level)][level if case else level.casefold()] = level
    if clashes := [sorted(group.values()) for group in spellings.values() if len(group) > 1]:
        warn(
            f"{column.name} has levels that differ only in case, punctuation or form, and they are "
            f"kept apart: {listing(clashes, lambda group: ' and '.join(map(show, group)))}. If "
            "they mean the same, merge them with .str.lower() or .replace(); if not, rename one.",
            DataWarning,
        )


def warn_of_rounded_codes(column: Column) -> None:
    """Warn of ids or labels that were rounded before they came here."""
    if column.values.dtype.kind != "f":
        return
    if (long := np.isfinite(column.values) & (np.abs(column.values) >= EXACT_LIMIT)).any():
        warn(
            f"{column.first(long)}, a float too large to hold every digit, so different values "
            "may have become one. Read the column with dtype='Int64' or dtype=str.",
            DataWarning,
        )


def warn_if_absent(value: Any, column: Column, expression: str) -> None:
    """Warn of `status != "Alive"` where the column has "alive", and of "0" where it has 0."""
    if column.levels is None:
        absent = isinstance(value, str) and column.values.dtype.kind in "bifO"
    else:
        absent = value not in column.levels
    if absent:
        warn(
            f"{expression} looks for {show(value)}, which {column.name} never is: its values are "
            f"{listing(column.levels or _distinct(column)[1])}. Correct the value, or remove it.",
            DataWarning,
        )


def among(column: Column, values: Iterable[Any]) -> Bools:
    return find(column, values) >= 0


def _distinct(column: Column) -> tuple[Ints, list[Any]]:
    """Return codes, −1 at gaps, and the values that occur, in the order of any levels."""
    if column.levels is not None:
        used = np.flatnonzero(np.bincount(column.values + 1)[1:])
        renumber = np.full(len(column.levels) + 1, -1)
        renumber[used] = np.arange(len(used))
        return renumber[column.values], [column.levels[k] for k in used.tolist()]
    codes = np.full(len(column), -1)
    codes[~column.gaps], distinct = pd.factorize(column.values[~column.gaps], sort=True)
    return codes, distinct.tolist()
