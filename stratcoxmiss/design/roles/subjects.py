"""Several rows per subject: what they share, and how they must fit together."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from stratcoxmiss.data import TIME_TOLERANCE, Bools, Floats, Ints
from stratcoxmiss.design.tables.columns import EXACT_LIMIT, Column, Selection
from stratcoxmiss.design.tables.levels import warn_of_rounded_codes
from stratcoxmiss.design.wording import show
from stratcoxmiss.exceptions import DataError


@dataclass(frozen=True)
class Subjects:
    """`codes` gives each row's position in `ids`, or −1 where the id is missing."""

    codes: Ints
    ids: pd.Index

    @classmethod
    def of(cls, column: Column) -> "Subjects":
        warn_of_rounded_codes(column)
        codes = np.full(len(column), -1)
        codes[~column.gaps], ids = pd.factorize(column.values[~column.gaps])
        if column.levels is not None:
            ids = pd.Index(column.levels).take(ids)
        elif ids.dtype.kind == "f" and np.all((np.abs(ids) < EXACT_LIMIT) & (ids == np.round(ids))):
            ids = ids.astype(np.int64)  # They became floats through a gap.
        return cls(codes, pd.Index(ids, name=column.name))

    def take(self, rows: Selection) -> "Subjects":
        """Select rows that have an id, and number their subjects afresh."""
        codes, used = pd.factorize(self.codes[rows])
        return Subjects(codes, self.ids[used])

    def describe(self, row: int | np.integer) -> str:
        return f"Subject {show(self.ids[self.codes[row]])} (by {self.ids.name})"

    def earliest_rows(self, start: Floats, stop: Floats) -> Ints:
        """Return for each row its subject's earliest row; a row without an id is its own."""
        empty = start * (1 + TIME_TOLERANCE) > stop
        order = np.lexsort((start, empty | (stop == 0), self.codes))
        leads = order[np.diff(self.codes[order], prepend=-2) != 0]
        earliest = np.zeros(len(self.ids) + 1, dtype=np.intp)
        earliest[self.codes[leads]] = leads
        return np.where(self.codes < 0, np.arange(len(start)), earliest[self.codes])

    def require_constant(self, column: Column, remedy: str) -> None:
        rows = np.flatnonzero(~column.gaps & (self.codes >= 0))
        witness = np.zeros(len(self.ids), dtype=np.intp)
        witness[self.codes[rows]] = rows
        others = witness[self.codes[rows]]
        if len(differs := np.flatnonzero(column.values[rows] != column.values[others])):
            pair = rows[differs[0]], others[differs[0]]
            both = " but ".join(f"{show(column.value(k))} in {column.where(k)}" for k in pair)
            raise DataError(f"{self.describe(pair[0])} has {column.name} = {both}. {remedy}")

    def share(self, column: Column, remedy: str) -> Column:
        """Give a value on any of a subject's rows to all of them."""
        self.require_constant(column, remedy)
        own, known = np.arange(len(column)), ~column.gaps & (self.codes >= 0)
        witness = np.full(len(self.ids) + 1, -1)
        witness[self.codes[known]] = own[known]
        source = witness[self.codes]
        return replace(column.take(np.where(source < 0, own, source)), index=column.index)

    def require_disjoint(self, entry: Floats | None, time: Floats) -> None:
        order = np.lexsort((time, self.codes))
        earlier, later = order[:-1], order[1:]
        clash = self.codes[earlier] == self.codes[later]
        if entry is not None:
            clash &= entry[later] < time[earlier]
        if not clash.any():
            return
        first, second = earlier[clash.argmax()], later[clash.argmax()]
        if entry is None:
            raise DataError(
                f"{self.describe(first)} has several rows, but there is no entry time. Use "
                "Surv(entry, time, event), or entry= with arrays. If the rows are members of a "
                "cluster, leave out id= and use fit(cov_type='robust', groups=...)."
            )
        both = " and ".join(f"({show(entry[k])}, {show(time[k])}]" for k in (first, second))
        raise DataError(
            f"{self.describe(first)} has overlapping intervals, {both}. Each row must start at or "
            "after the end of the one before. Correct the times, drop repeated rows, or give "
            "different subjects different ids; for members of a cluster, use groups= and not id=."
        )


def rows_continue(entry: Floats | None, ends: Floats) -> bool:
    """Whether nearly every row that begins where others end does so as one of theirs would.

    Then no more rows begin at a time than end there, and few more end than begin.
    """
    assert entry is not None
    begun = pd.Series(entry[entry > entry.min()]).value_counts()
    ended = pd.Series(ends).value_counts().reindex(begun.index, fill_value=0)
    matched = begun[(begun <= ended) & (ended <= 1.1 * begun)].sum()
    # Nearly equal times have been merged, so in large data some match by chance.
    by_chance = 10 * TIME_TOLERANCE * len(begun) * len(ends)
    return bool(matched >= 20 + int(by_chance) and matched > 0.9 * begun[ended > 0].sum())


def read_weights(column: Column | None, subjects: Subjects | None = None) -> Floats | None:
    if column is None:
        return None
    weights = column.numbers().copy()
    if (invalid := ~(weights > 0) | np.isinf(weights)).any():
        raise DataError(
            f"{column.first(invalid)}, but weights must be positive and finite. To leave rows "
            "out, use subset= rather than a weight of zero."
        )
    if subjects is not None:
        subjects.require_constant(
            column,
            "A weight belongs to a subject, whose rows share one label. For weights that change "
            "with time, every label must be known: put any strata() term before the bar, leave "
            "out id=, and pass the ids to fit(cov_type='robust', groups=...).",
        )
    return weights


def read_sampling(column: Column, subjects: Subjects | None, complete: Bools) -> Floats:
    """Each row's known probability of being measured."""
    values = column.numbers().copy()
    if (invalid := ~((values > 0) & (values <= 1))).any():
        raise DataError(
            f"{column.first(invalid)}, but every subject needs a probability above 0 and at "
            "most 1. No weight stands for those who could not be drawn: leave them out."
        )
    if (invalid := (values == 1) & ~complete).any():
        raise DataError(
            f"{column.first(invalid)}, but that subject has a gap. If some who were drawn went "
            "unmeasured, multiply the probabilities by the share that was measured."
        )
    if subjects is not None:
        subjects.require_constant(column, "A subject has one probability.")
    return values
