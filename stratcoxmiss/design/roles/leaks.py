"""Find the outcome among the covariates, by its name or as a copy under another."""

from dataclasses import replace

import numpy as np

from stratcoxmiss.data import Bools, Floats, Ints
from stratcoxmiss.design.roles.outcome import Outcome
from stratcoxmiss.design.roles.variables import Variables
from stratcoxmiss.design.tables.columns import ALL, Selection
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


def warn_of_outcome_in_terms(variables: Variables, rows: Selection, outcome: Outcome) -> None:
    table, (time, event) = variables.table, variables.outcome_expressions[-2:]
    hazard = [*variables.hazard_expressions, *variables.known_strata]
    hazard += filter(None, [variables.offset])
    has_entry, remedies = outcome.entry is not None, {}
    entry = np.zeros(len(outcome.time)) if outcome.entry is None else outcome.entry
    lengths = outcome.time - entry

    def uses(term: Expression, source: Expression, values: Floats | Bools | None) -> list[str]:
        if source.columns and set(source.columns) <= set(term.columns):
            return source.columns
        return [] if values is None else _carriers(term, values, table, rows)

    for term in hazard:
        keys = uses(term, time, outcome.time)
        if uses(term, event, outcome.event) or (keys and not has_entry):
            remedies[term.name] = _REMOVE
        elif keys and _looks_ahead(term, keys, outcome, table, rows):
            remedies[term.name] = _SPLIT
        elif not keys and (shared := [key for key in term.columns if key in time.columns]):
            if uses(term, time, lengths):
                remedies[term.name] = _REMOVE
            elif _lead(time, shared, entry, table, rows) > 0.01 * lengths.mean():
                remedies[term.name] = _IMMORTAL
    # Where all rows are equally long, their entry times are a copy of their ends.
    ends = None if has_entry else outcome.time
    for term in (each for terms in variables.bar_terms for each in terms.expressions):
        if uses(term, time, ends) or uses(term, event, outcome.event):
            remedies.setdefault(term.name, _REMOVE_FROM_STRATA)
    for name, remedy in remedies.items():
        warn(f"The covariate {name} uses the outcome, which biases the fit. {remedy}", DataWarning)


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


def _carriers(term: Expression, values: Floats | Bools, table: Table, rows: Selection) -> list[str]:
    """Return the columns of `term` that hold `values`, perhaps in other units or codes."""
    if len(values) < _ENOUGH_ROWS:
        return []
    # A few rows, among them the two extremes, nearly always settle it.
    few = np.append(np.arange(_ENOUGH_ROWS), [values.argmin(), values.argmax()])
    columns = {key: table[key].values[rows] for key in term.columns if key in table}
    with np.errstate(all="ignore"):
        return [
            key
            for key, column in columns.items()
            if column.dtype.kind in "biuf"
            and all(abs(np.corrcoef(column[at], values[at])[0, 1]) > 1 - 1e-12 for at in (few, ALL))
        ]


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
