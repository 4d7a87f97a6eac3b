"""Find the outcome among the covariates, by its name or as a copy under another."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from stratcoxmiss.data import Floats, Ints
from stratcoxmiss.design.roles.outcome import Outcome, warn_of_unknown_status
from stratcoxmiss.design.tables.columns import ALL, Column, Selection
from stratcoxmiss.design.tables.table import Table
from stratcoxmiss.design.terms.expression import Expression
from stratcoxmiss.exceptions import DataError, DataWarning
from stratcoxmiss.warn import warn

# On fewer rows, two indicators may agree by chance.
_ENOUGH_ROWS = 30

_REMOVE = "Remove it. For an effect that changes with time, split follow-up into several rows."
_SPLIT = (
    "A row's end stands for the current time only if follow-up is split at every event time. "
    "Split it so, or use the row's entry time."
)
_IMMORTAL = (
    "It is part of the exit time but not of the entry time, so subjects count as at risk before "
    "they could have had an event. Put it in both, as in Surv(age, age + years, event), or neither."
)
_REMOVE_FROM_STRATA = (
    "Leave it out of the stratum model: the likelihood already lets the outcome inform a missing "
    "label."
)


def warn_of_outcome_in_terms(
    hazard: Iterable[Expression],
    strata: Iterable[Expression],
    time: Expression,
    event: Expression,
    outcome: Outcome,
    table: Table,
    rows: Selection,
) -> None:
    """`hazard` has all that acts on the hazard, and `strata` all that predicts the label."""
    times, events = _Source(time, outcome.time), _Source(event, outcome.event.astype(float))
    has_entry, remedies = outcome.entry is not None, {}
    entry = np.zeros(len(outcome.time)) if outcome.entry is None else outcome.entry
    lengths = _Source(time, outcome.time - entry) if has_entry else times
    for term in hazard:
        keys = times.read_by(term, table, rows)
        if events.read_by(term, table, rows) or (keys and not has_entry):
            remedies[term.name] = _REMOVE
        elif keys and _looks_ahead(term, keys, outcome, table, rows):
            remedies[term.name] = _SPLIT
        elif not keys and (shared := [key for key in term.columns if key in time.columns]):
            if lengths.read_by(term, table, rows):
                remedies[term.name] = _REMOVE
            elif _lead(time, shared, entry, table, rows) > 0.01 * (outcome.time - entry).mean():
                remedies[term.name] = _IMMORTAL
    for term in strata:
        # Where all rows are equally long, their entry times are a copy of their ends.
        keys = times.named_in(term) if has_entry else times.read_by(term, table, rows)
        if keys or events.read_by(term, table, rows):
            remedies.setdefault(term.name, _REMOVE_FROM_STRATA)
    for name, remedy in remedies.items():
        warn(f"The covariate {name} uses the outcome, which biases the fit. {remedy}", DataWarning)
    for key in event.columns if event.source else []:
        warn_of_unknown_status(table[key].take(rows), event)


def _lead(time: Expression, keys: list[str], entry: Floats, table: Table, rows: Selection) -> float:
    """The mean time beyond entry that the columns `keys` guarantee, were the others all zero.

    An origin that is subtracted, as in Surv(age_at_exit - age, event), guarantees none.
    """
    inputs = {key: table[key].take(rows) for key in time.columns}
    try:
        for key in inputs.keys() - keys:
            inputs[key] = replace(inputs[key], values=0 * inputs[key].values)
        least = time.apply(replace(table, rows=rows, cleaned=inputs), ALL).columns[0].numbers()
    except (DataError, TypeError):  # Dates have no zero.
        return 0
    return float(np.fmax(least - entry, 0).mean()) if np.isfinite(least).all() else 0


class _Source:
    """The time or the event: how the formula gives it, and its values in the rows used."""

    def __init__(self, expression: Expression, values: Floats) -> None:
        self._keys, self._values = expression.columns, values
        self._ends = np.array([values.argmin(), values.argmax()])

    def named_in(self, term: Expression) -> list[str]:
        return self._keys if set(self._keys) <= set(term.columns) else []

    def read_by(self, term: Expression, table: Table, rows: Selection) -> list[str]:
        """Return the columns through which `term` knows these values."""
        return self.named_in(term) or [
            k for k in term.columns if k in table and self._is_copy(table[k], rows)
        ]

    def _is_copy(self, column: Column, rows: Selection) -> bool:
        """Whether the column holds the same values, perhaps in other units or codes."""
        low, high = self._values[self._ends]
        if column.values.dtype.kind not in "biuf" or len(self._values) < _ENOUGH_ROWS:
            return False
        values = column.values[rows]
        first, last = values[self._ends].astype(float)
        if low == high or first == last or not np.isfinite([first, last]).all():
            return False
        # The first rows nearly always settle it.
        return all(
            np.allclose(
                (values[part] - first) / (last - first),
                (self._values[part] - low) / (high - low),
                atol=1e-9,
            )
            for part in (slice(_ENOUGH_ROWS), ALL)
        )


def _looks_ahead(
    term: Expression, keys: list[str], outcome: Outcome, table: Table, rows: Selection
) -> bool:
    """Whether a row's term would have another value had the row ended at an earlier event."""
    earlier = _first_event_within(outcome)
    try:
        own = {key: table[key].take(rows) for key in term.columns}
        moved = own | {key: own[key].take(earlier) for key in keys}
        before, after = (
            term.apply(replace(table, rows=rows, cleaned=inputs), ALL).columns
            for inputs in (own, moved)
        )
    except DataError:  # The term cannot be evaluated row by row.
        return bool((outcome.time[earlier] < outcome.time).any())
    return not all(a.series().equals(b.series()) for a, b in zip(before, after, strict=True))


def _first_event_within(outcome: Outcome) -> Ints:
    """Return for each row the first row to have an event while it is at risk, or else itself."""
    assert outcome.entry is not None
    events = np.flatnonzero(outcome.event)
    events = events[np.argsort(outcome.time[events])]
    following = np.searchsorted(outcome.time[events], outcome.entry, side="right")
    first = events[following.clip(max=len(events) - 1)]
    within = (outcome.entry < outcome.time[first]) & (outcome.time[first] < outcome.time)
    return np.where(within, first, np.arange(len(first)))
