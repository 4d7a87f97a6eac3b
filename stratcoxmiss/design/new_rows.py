"""What new rows say beyond their covariates: entry, subject, weight and outcome."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from stratcoxmiss.data import Bools, Floats, Ints, SurvivalData
from stratcoxmiss.design.formula.parts import split_formula
from stratcoxmiss.design.roles.outcome import read_events, read_outcome
from stratcoxmiss.design.roles.subjects import Subjects, read_weights
from stratcoxmiss.design.spec import DesignSpec
from stratcoxmiss.design.tables.columns import Column
from stratcoxmiss.design.tables.table import Table, as_table, private_key
from stratcoxmiss.design.terms.expression import Expression
from stratcoxmiss.design.terms.scope import Scope
from stratcoxmiss.design.wording import count
from stratcoxmiss.exceptions import DataError, DataWarning
from stratcoxmiss.warn import warn

_OUTCOME = ("entry", "endog", "status")


def read_subjects(
    spec: DesignSpec, table: Table
) -> tuple[Floats | None, Ints | None, Floats | None]:
    """Each row's entry time, subject and weight, if the table has the fit's columns for them."""
    entry, ids, weights = (_optional(each, table) for each in (spec.entry, spec.id, spec.weights))
    subject = None
    if ids is not None:  # A row without an id is a subject of its own.
        subject = np.where(ids.gaps, len(ids) + np.arange(len(ids)), pd.factorize(ids.values)[0])
    return None if entry is None else entry.finite_numbers(), subject, read_weights(weights)


def entry_times(spec: DesignSpec, new: Any) -> Floats | None:
    """When the subject of each new row entered, if the rows say."""
    entry, subject, _ = read_subjects(replace(spec, weights=None), spec.table(new))
    if entry is None or subject is None:
        return entry
    return pd.Series(entry).groupby(subject).transform("min").to_numpy()


def _optional(expression: Expression | None, table: Table) -> Column | None:
    if expression is not None and all(key in table for key in expression.columns):
        return expression.column(table, learn=False)
    # What was passed beside the table goes by its name.
    return table[expression.name] if expression and expression.name in table.column_names else None


def encode_with_outcomes(spec: DesignSpec, new: Any, weights: Any, id: Any) -> SurvivalData:
    """Code the complete rows of `new`. `weights` and `id` name columns, or hold values."""
    if spec.formula is not None:
        table, expressions = as_table(new), [spec.entry, spec.time, spec.event]
        if is_old := spec.time is None:
            # A file of format 1 has the outcome only in the formula's text.
            parts, scope = split_formula(spec.formula), Scope(table, {}, "formulaic")
            expressions = [
                scope.bind(c) if c else None for c in (parts.entry, parts.time, parts.event)
            ]
        roles = zip(_OUTCOME, expressions, strict=True)
        columns = {role: each.column(table, learn=is_old) for role, each in roles if each}
        if id is None and spec.id is not None and spec.id.name in table:
            id = spec.id.name
    elif isinstance(new, Mapping) and new.keys() >= set(_OUTCOME[spec.entry is None :]):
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
    rows, _ = spec.encode(new)
    if len(rows) != len(table):
        raise DataError(f"There are {len(table):,} outcomes for {count(len(rows), 'row')}.")

    gaps: list[Any] = [column.gaps for column in columns.values()]
    gaps += [
        np.isnan(rows.exog).any(axis=1),
        np.isnan(rows.exog_strata).any(axis=1) & ~rows.labelled,
    ]
    gaps += [] if rows.offset is None else [np.isnan(rows.offset)]
    gaps += [] if rows.known_stratum is None else [rows.known_stratum < 0]
    kept = _complete_rows(np.any(gaps, axis=0), columns["endog"])
    columns = {key: column.take(kept) for key, column in columns.items()}

    event = read_events(columns["status"], "{}")
    outcome = read_outcome(columns.get("entry"), columns["endog"], event, spec.tau, True)
    idle = np.any([np.zeros_like(event), *outcome.never_at_risk().values()], axis=0)
    kept, outcome = kept[~idle], outcome.take(np.flatnonzero(~idle)).censored()
    columns = {key: column.take(np.flatnonzero(~idle)) for key, column in columns.items()}
    subjects = Subjects.of(columns["id"]) if "id" in columns else None
    if subjects is not None:
        subjects.require_disjoint(outcome.entry, outcome.time)
    return SurvivalData(
        **vars(rows.take(kept)),
        time=outcome.time,
        event=outcome.event,
        entry=outcome.entry,
        subject=None if subjects is None else subjects.codes,
        weights=read_weights(columns.get("weights")),
    )


def _option(table: Table, option: str, given: Any) -> Column:
    if not isinstance(given, str):
        table.add(key := private_key(option, option), given)
        return table[key]
    table.require(option, given, "the new data")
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
