"""Choose the rows that can be used, and say which were dropped and why."""

from dataclasses import replace

import numpy as np

from stratcoxmiss.data import Bools
from stratcoxmiss.design.formula.parts import with_known_as_label
from stratcoxmiss.design.options import InputOptions
from stratcoxmiss.design.roles.outcome import Outcome, read_causes, read_events, read_outcome
from stratcoxmiss.design.roles.variables import Variables
from stratcoxmiss.design.tables.columns import ALL, Column, Selection
from stratcoxmiss.design.tables.levels import count_distinct
from stratcoxmiss.design.tables.table import name_of, selection
from stratcoxmiss.design.wording import as_typed, count, listing, show
from stratcoxmiss.exceptions import DataError, DataWarning
from stratcoxmiss.warn import warn

# A covariate with so few values, and gaps in such a share of the rows, could be the label.
_FEW_VALUES, _MANY_GAPS = 10, 0.1


def usable_rows(variables: Variables, options: InputOptions) -> tuple[Selection, Outcome]:
    """Drop what is incomplete or never at risk, and return the rest with its outcome."""
    time, subjects = variables.time, variables.subjects
    gaps = _gaps(variables)
    advice = _how_to_keep(variables, gaps)
    complete = np.ones(len(time), dtype=bool)
    for mask in gaps.values():
        complete &= ~mask
    reasons = [_describe_gaps(gaps, complete, time, options.missing, advice)] if gaps else []

    rows, events = selection(complete), read_events(variables.event, variables.event_template)
    entry = None if variables.entry is None else variables.entry.take(rows)
    causes = {name: column.take(rows) for name, column in variables.causes.items()}
    competing = read_causes(causes, events[rows])
    outcome = read_outcome(
        entry, time.take(rows), events[rows], options.tau, variables.time_in_days, competing
    )
    later = np.zeros_like(complete)
    if outcome.tau is not None:
        later[rows] = outcome.event & (outcome.time > outcome.tau)
        if subjects is not None:
            later = np.isin(subjects.codes, subjects.codes[later])
    if idle := outcome.never_at_risk():
        for reason, mask in idle.items():
            first = time.take(rows).where(mask.argmax())
            reasons.append(f"{mask.sum():,} {reason}, first {first}")
        at_risk = np.flatnonzero(~np.any(list(idle.values()), axis=0))
        rows, outcome = np.flatnonzero(complete)[at_risk], outcome.take(at_risk)
    if subjects is not None:
        subjects.take(rows).require_disjoint(outcome.entry, outcome.time)

    dropped = f"Dropped {len(time) - len(outcome.time):,} of {count(len(time), 'row')}: "
    dropped += "; ".join(reasons)
    if not events.any():
        raise DataError(
            f"There are no events: {variables.event.name} is 0 or False in every row. Check which "
            "value marks an event."
        )
    final = outcome.censored()
    if not final.event.any():
        if outcome.tau is not None and (outcome.event.any() or not gaps):
            raise DataError(f"There are no events up to tau={show(outcome.tau)}. Use a later tau.")
        raise DataError(f"There are no events in the rows that remain. {dropped}.{advice}")
    if reasons:
        if outcome.event.all() and not events.all():
            dropped += (
                ". Only events remain, which biases the fit: a censored row needs its values too, "
                "with the end of its follow-up as its time"
            )
        else:
            dropped += _uneven_loss(variables, ~complete, events)
        warn(
            f"{dropped}. To drop rows without this warning, leave them out with subset=.{advice}",
            DataWarning,
        )
    for code, (name, column) in enumerate(causes.items(), 1):
        if not np.any(final.competing == code):
            raise DataError(
                f"The cause {name!r} has no events: {column.name} holds in no row used. "
                "Check the condition, or leave the cause out of competing=."
            )
    return rows, replace(final, later_event=later[rows] if later.any() else None)


def _gaps(variables: Variables) -> dict[str, Bools]:
    """Return the rows that each variable makes incomplete."""
    gaps = variables.fixed_gaps()
    skipped = {*variables.label_use.keys, *variables.modelled}
    for group, source in ((variables.hazards, ALL), (variables.bar_terms, variables.earliest)):
        for key in (k for terms in group for e in terms.expressions for k in e.required):
            if key not in skipped and (mask := variables.table[key].gaps[source]).any():
                gaps[name_of(key)] = gaps.get(name_of(key), False) | mask
    return gaps


def _how_to_keep(variables: Variables, gaps: dict[str, Bools]) -> str:
    """Show the options and formulas under which the incomplete rows would stay."""
    parts = variables.parts
    if parts.formula is None:
        return ""
    advice = ""
    if gaps.keys() - variables.fixed_gaps().keys():
        advice = " To keep the rows that lack covariates, pass missing='model'."
    for code, column in zip(parts.known_strata, variables.known_values, strict=True):
        if column.gaps.any() and (formula := with_known_as_label(parts.formula, code)):
            return f"{advice} To keep the rows that lack {column.name}, write\n    {formula}"
    if parts.labels or parts.chain:
        return advice
    keys = {key for each in variables.hazard_expressions for key in each.required if key in gaps}
    for key in sorted(keys, key=lambda key: (-gaps[key].sum(), key)):
        if gaps[key].mean() >= _MANY_GAPS and count_distinct(variables.table[key]) <= _FEW_VALUES:
            # A dot leaves out the label.
            named = f" + {as_typed(key)}" if parts.hazard.has_dot else ""
            return (
                f"{advice} To keep the rows that lack only {key}, make it a partly observed "
                f"label:\n    {parts.formula.strip()}{named} | {as_typed(key)}"
            )
    return advice


def _describe_gaps(
    gaps: dict[str, Bools], complete: Bools, time: Column, missing: str, advice: str
) -> str:
    """Say where the gaps are, or raise if they cannot be dropped."""
    where = listing([f"{name} ({mask.sum():,})" for name, mask in gaps.items()], str)
    first = time.where(complete.argmin())
    if not complete.any():
        raise DataError(f"No row is complete: there are gaps in {where}. Check those columns.")
    if missing == "raise":
        raise DataError(
            f"There are gaps in {where}, first in {first}. Fill them in, or pass "
            f"missing='drop' to drop such rows.{advice}"
        )
    return f"{(~complete).sum():,} with a gap in {where}, first {first}"


def _uneven_loss(variables: Variables, lost: Bools, events: Bools) -> str:
    """Say so if a group loses a far larger share of its rows than the rest does."""
    groups, unknown = {"events": events}, variables.event.gaps
    keys = [*(key for each in variables.labels for key in each.required), *variables.modelled]
    if keys and variables.subjects is None:
        groups["the unlabelled"] = np.any([variables.table[key].gaps for key in keys], axis=0)
    for name, members in groups.items():
        if not (members & lost).any() or (members | unknown).all():
            continue
        own, rest = lost[members & ~unknown], lost[~members & ~unknown]
        share = lost[~unknown].mean()
        error = np.sqrt(share * (1 - share) * (1 / max(len(own), 1) + 1 / len(rest)))
        if len(own) and own.mean() - rest.mean() > max(3 * error, rest.mean()):
            return (
                f". That is {own.mean():.0%} of {name} and {rest.mean():.0%} of the other rows, "
                "and so uneven a loss biases the fit"
            )
    return ""
