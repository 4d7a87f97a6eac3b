"""Choose the rows that can be used, and say which were dropped and why."""

from dataclasses import dataclass, replace

import numpy as np

from stratcoxmiss.data import Bools
from stratcoxmiss.design.options import InputOptions
from stratcoxmiss.design.roles.outcome import Outcome, read_events, read_outcome
from stratcoxmiss.design.roles.subjects import Subjects
from stratcoxmiss.design.tables.columns import Column, Selection
from stratcoxmiss.design.tables.table import selection
from stratcoxmiss.design.wording import count, listing, show
from stratcoxmiss.exceptions import DataError, DataWarning
from stratcoxmiss.warn import warn


@dataclass(frozen=True)
class Gaps:
    """The rows that each variable makes incomplete, and `advice` on how to keep them.

    `modelled` marks the rows that lack a label or another modelled variable.
    """

    masks: dict[str, Bools]
    advice: str
    modelled: Bools | None


def usable_rows(
    entry: Column | None,
    time: Column,
    event: Column,
    subjects: Subjects | None,
    found: Gaps,
    options: InputOptions,
    *,
    in_days: bool,
    event_template: str,
) -> tuple[Selection, Outcome]:
    """Drop what is incomplete or never at risk, and return the rest with its outcome."""
    gaps, advice = found.masks, found.advice
    kept = np.ones(len(time), dtype=bool)
    for mask in gaps.values():
        kept &= ~mask
    reasons = [_describe_gaps(gaps, kept, time, options.missing, advice)] if gaps else []
    rows, events = selection(kept), read_events(event, event_template)
    uneven = _uneven_loss(~kept, {"events": events, "the unlabelled": found.modelled}, event.gaps)
    entry = None if entry is None else entry.take(rows)
    outcome = read_outcome(entry, time.take(rows), events[rows], options.tau, in_days)
    later = np.zeros_like(kept)
    if outcome.tau is not None:
        later[rows] = outcome.event & (outcome.time > outcome.tau)
        if subjects is not None:
            later = np.isin(subjects.codes, subjects.codes[later])
    if idle := outcome.never_at_risk():
        for reason, mask in idle.items():
            first = time.take(rows).where(mask.argmax())
            reasons.append(f"{mask.sum():,} {reason}, first {first}")
        at_risk = ~np.any(list(idle.values()), axis=0)
        kept[rows] = at_risk
        rows, outcome = selection(kept), outcome.take(selection(at_risk))
    if subjects is not None:
        subjects.take(rows).require_disjoint(outcome.entry, outcome.time)

    dropped = f"Dropped {len(time) - len(outcome.time):,} of {count(len(time), 'row')}: "
    dropped += "; ".join(reasons)
    if not events.any():
        raise DataError(
            f"There are no events: {event.name} is 0 or False in every row. Check which value "
            "marks an event."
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
            dropped += uneven
        warn(
            f"{dropped}. To drop rows without this warning, leave them out with subset=.{advice}",
            DataWarning,
        )
    return rows, replace(final, later_event=later[rows] if later.any() else None)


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


def _uneven_loss(lost: Bools, groups: dict[str, Bools | None], unknown: Bools) -> str:
    """Say so if a group loses a far larger share of its rows than the rest does."""
    for name, members in groups.items():
        if members is None or not (members & lost).any() or (members | unknown).all():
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
