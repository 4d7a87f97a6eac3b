"""New rows with their outcomes, on which a fit can be validated."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from stratcoxmiss.data import Bools, SurvivalData
from stratcoxmiss.design.formula.parts import split_formula
from stratcoxmiss.design.new_rows import Coding
from stratcoxmiss.design.roles.outcome import read_events, read_outcome
from stratcoxmiss.design.roles.subjects import Subjects
from stratcoxmiss.design.tables.columns import Column
from stratcoxmiss.design.tables.table import Table, as_table, private_key
from stratcoxmiss.design.terms.scope import Scope
from stratcoxmiss.design.wording import count, suggest
from stratcoxmiss.exceptions import DataError, DataWarning
from stratcoxmiss.warn import warn

_OUTCOME = ("entry", "endog", "status")


def encode_with_outcomes(coding: Coding, new: Any, weights: Any, id: Any) -> SurvivalData:
    """Code the complete rows of `new`. `weights` and `id` name columns, or hold values."""
    if coding.formula is not None:
        table, expressions = as_table(new), [coding.entry, coding.time, coding.event]
        if is_old := coding.time is None:
            # A file of format 1 has the outcome only in the formula's text.
            parts, scope = split_formula(coding.formula), Scope(table, {}, "formulaic")
            expressions = [
                scope.bind(c) if c else None for c in (parts.entry, parts.time, parts.event)
            ]
        roles = zip(_OUTCOME, expressions, strict=True)
        columns = {role: each.column(table, learn=is_old) for role, each in roles if each}
        if id is None and coding.id is not None and coding.id.name in table:
            id = coding.id.name
    elif isinstance(new, Mapping) and new.keys() >= set(_OUTCOME[coding.entry is None :]):
        table = as_table({key: new[key] for key in _OUTCOME if key in new})
        columns = {key: table[key] for key in _OUTCOME if key in new}
        new = {key: values for key, values in new.items() if key not in _OUTCOME}
    else:
        raise DataError(
            'For a model built from arrays, pass a dict with the keys "endog", "status" and '
            '"exog", and with "entry", "strata" and "exog_strata" if the model has them.'
        )
    options = {"weights": weights, "id": id}
    columns |= {k: _option(table, k, given) for k, given in options.items() if given is not None}
    rows, _ = coding.encode(new)
    if len(rows) != len(table):
        raise DataError(f"There are {len(table):,} outcomes for {count(len(rows), 'row')}.")

    gaps: list[Any] = [column.gaps for column in columns.values()]
    gaps += [
        np.isnan(rows.exog).any(axis=1),
        np.isnan(rows.exog_strata).any(axis=1) & ~rows.labelled,
    ]
    gaps += [] if rows.offset is None else [np.isnan(rows.offset)]
    gaps += [] if rows.centre is None else [rows.centre < 0]
    kept = _complete_rows(np.any(gaps, axis=0), columns["endog"])
    columns = {key: column.take(kept) for key, column in columns.items()}

    event = read_events(columns["status"], "{}")
    outcome = read_outcome(columns.get("entry"), columns["endog"], event, coding.tau, True)
    idle = np.any([np.zeros_like(event), *outcome.never_at_risk().values()], axis=0)
    kept, outcome = kept[~idle], outcome.take(np.flatnonzero(~idle)).censored()
    columns = {key: column.take(np.flatnonzero(~idle)) for key, column in columns.items()}
    subjects = Subjects.of(columns["id"]) if "id" in columns else None
    if subjects is not None:
        subjects.require_disjoint(outcome.entry, outcome.time)
    given = columns["weights"].finite_numbers() if "weights" in columns else None
    if given is not None and (given <= 0).any():
        raise DataError(f"{columns['weights'].first(given <= 0)}, but weights must be positive.")
    return SurvivalData(
        **vars(rows.take(kept)),
        time=outcome.time,
        event=outcome.event,
        entry=outcome.entry,
        subject=None if subjects is None else subjects.codes,
        weights=given,
    )


def _option(table: Table, option: str, given: Any) -> Column:
    if not isinstance(given, str):
        table.add(key := private_key(option, option), given)
        return table[key]
    if given not in table:
        advice = suggest(given, table.column_names)
        raise DataError(f"{option}={given!r} is not a column of the new data. {advice}")
    return table[given]


def _complete_rows(gaps: Bools, time: Column) -> np.ndarray:
    if gaps.all():
        raise DataError("No row of the new data is complete. Check the model's variables there.")
    if gaps.any():
        warn(
            f"Dropped {gaps.sum():,} of {count(len(gaps), 'new row')} for a gap in a variable that "
            f"the model needs, first {time.where(gaps.argmax())}.",
            DataWarning,
        )
    return np.flatnonzero(~gaps)
