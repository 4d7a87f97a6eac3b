"""Check times and events, and make times that differ by rounding error alone equal."""

import json
import re
from dataclasses import dataclass, replace
from datetime import timedelta
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from stratcoxmiss.data import TIME_TOLERANCE, Bools, Floats, Ints
from stratcoxmiss.design.tables.columns import Column, Selection, clean_value
from stratcoxmiss.design.tables.levels import among, categorise, count_distinct, identity
from stratcoxmiss.design.tables.spelling import codes_for_gap, is_gap_mark, placeholders
from stratcoxmiss.design.terms.expression import Expression
from stratcoxmiss.design.wording import listing, show, unformatted
from stratcoxmiss.exceptions import DataError, DataWarning
from stratcoxmiss.warn import warn

_MOST_CODES = 8
_SURELY_ROUNDING = TIME_TOLERANCE / 100
# Names that say that 1 is the opposite of an event. "cens" is used both ways, and mostly not so.
_CENSORING_FLAG = re.compile(
    r"(?<!un)(?<!no[nt])(cnsr|censor(ed|ing)?|alive|survived)(flag|fl|ind|indicator)?$"
)


@dataclass(frozen=True)
class Outcome:
    """Follow-up in arrays of its own. `competing` codes the other causes from 1."""

    entry: Floats | None
    time: Floats
    event: Bools
    tau: float | None
    later_event: Bools | None = None
    competing: Ints | None = None

    @property
    def ends(self) -> Bools:
        """Which rows end in any cause."""
        return self.event if self.competing is None else self.event | (self.competing > 0)

    def never_at_risk(self) -> dict[str, Bools]:
        """Return the rows that have no time in the study, by the reason."""
        if self.entry is None:
            return {}
        empty = self.entry == self.time
        reasons = {"ending as they enter, without an event": empty}
        if self.tau is not None:
            reasons[f"entering at or after tau={show(self.tau)}"] = ~empty & (
                self.entry >= self.tau
            )
        return {reason: rows for reason, rows in reasons.items() if rows.any()}

    def take(self, rows: Selection) -> "Outcome":
        entry = None if self.entry is None else self.entry[rows]
        competing = None if self.competing is None else self.competing[rows]
        return Outcome(entry, self.time[rows], self.event[rows], self.tau, competing=competing)

    def censored(self) -> "Outcome":
        if self.tau is None:
            return self
        within, time = self.time <= self.tau, np.minimum(self.time, self.tau)
        competing = None if self.competing is None else self.competing * within
        return replace(self, time=time, event=self.event & within, competing=competing)


def read_outcome(
    entry: Column | None,
    time: Column,
    event: Bools,
    tau: Any,
    in_days: bool,
    competing: Ints | None = None,
) -> Outcome:
    """Return the outcome, not yet censored at `tau`. `in_days` says that the unit is known."""
    columns = [time] if entry is None else [time, entry]
    durations = [_durations(column) for column in columns]
    if not in_days and entry is not None and entry.values.dtype.kind == "m":
        warn_of_unit(entry.name, time.name)
    if not in_days and isinstance(tau, timedelta | np.timedelta64):
        warn_of_unit("tau", time.name)
    tau = _read_tau(tau)
    pooled = np.concatenate([*durations, [] if tau is None else [tau]])
    _merge_near_ties(pooled, time.name)
    n_rows = len(time)
    times, entries = pooled[:n_rows], None if entry is None else pooled[n_rows : 2 * n_rows]
    tau = None if tau is None else float(pooled[-1])
    outcome = Outcome(entries, times, event, tau, competing=competing)
    ends = outcome.ends
    if entries is not None:
        # Among a million continuous times, some event does come this soon after its entry.
        brief = ends & (entries == times) & (durations[0] > durations[1] * (1 + _SURELY_ROUNDING))
        times[brief] *= 1 + 2 * TIME_TOLERANCE
    if entry is not None and (wrong := (entries > times) | ((entries == times) & ends)).any():
        raise DataError(
            f"{entry.first(wrong)}, which is not before {time.name}, "
            f"{show(time.value(wrong.argmax()))}. A row is at risk on (entry, time], both counted "
            "from one origin. Check their order, add the entry to a time that counts from it, "
            "correct the row, or leave it out with subset=."
        )
    return outcome


def warn_of_unit(name: str, time: str) -> None:
    warn(
        f"{name} is a timedelta and is counted in days, but {time} holds plain numbers, whose "
        f"unit is unknown. Give {name} as a number in that unit.",
        DataWarning,
    )


def _read_tau(tau: Any) -> float | None:
    if isinstance(tau, timedelta | np.timedelta64):
        tau = pd.Timedelta(tau) / pd.Timedelta(days=1)
    if tau is None:
        return None
    if isinstance(tau, bool) or not isinstance(tau, Real) or not float(tau) > 0:
        raise DataError(f"tau, the end of the study, must be a positive time, not {show(tau)}.")
    return float(tau) if np.isfinite(float(tau)) else None


def read_events(event: Column, template: str) -> Bools:
    """Return where there is an event. `template` shows how to pass an expression in its place."""
    if event.levels is None and event.values.dtype.kind in "biuf":
        ones = event.values == 1
        if (ones | (event.values == 0) | event.gaps).all():
            return ones & ~event.gaps
    name, in_formula = event.typed, template.startswith("Surv")
    if not (name.isidentifier() or event.header == event.name):
        name = f"({name})" if in_formula else "status"
    if (n_values := count_distinct(event)) > _MOST_CODES:
        raise DataError(
            f"The event must be 0/1 or boolean, but {event.name} has {n_values:,} different "
            f"values. Check the order of the arguments, {template.format('event')}, or say which "
            f"values are events: {template.format(f'{name}.isin([...])')}."
        )
    coded = categorise(event)
    levels = coded.levels or []
    if set(levels) <= {0, 1}:
        return coded.numbers() == 1
    if any(isinstance(level, str) for level in levels):
        event.refuse_mistyped_numbers(may_be_factor=False)
    # Each choice is written as the column holds it, which may be as text.
    examples = np.unique(coded.values, return_index=True)[1][-len(levels) :]
    tests = [f"{name} == {clean_value(event.value(row))!r}" for row in examples]
    advice = f"Say which is the event: {' or '.join(map(template.format, tests))}."
    if len(levels) > 2:
        advice += f" For several, use {name}.isin([...])."
    if len(levels) > 2 and in_formula:
        competing = json.dumps({"other cause": tests[-2]}, ensure_ascii=False)
        advice += (
            f" If one is a competing event, name it too, as in {template.format(tests[-1])} with "
            f"competing={competing}."
        )
    raise DataError(
        f"The event must be 0/1 or boolean, but {event.name} has the values {listing(levels)}. "
        + advice
    )


def read_causes(causes: dict[str, Column], event: Bools) -> Ints | None:
    """Return the competing cause that ends each row, coded from 1."""
    ends = [event]
    for name, column in causes.items():
        own = read_events(column, "competing={{" + unformatted(repr(name)) + ": '{}'}}")
        if (both := own & np.any(ends, axis=0)).any():
            raise DataError(
                f"In {column.where(both.argmax())}, {column.name} holds beside the event or "
                "another cause, but a row ends in one cause at most. Say which came first."
            )
        ends.append(own)
    return np.argmax(ends, axis=0) if causes else None


def warn_of_unknown_status(status: Column, expression: Expression) -> None:
    """Warn of a code for "not known" that a comparison reads as censoring, or as an event."""
    if status.values.dtype.kind not in "if" or count_distinct(status) > 4 * _MOST_CODES:
        return
    levels: list[Any] = [identity(level) for level in categorise(status).levels or []]
    source = expression.source or ""
    # Those that every column is checked for have had their warning.
    told = [level for level in levels if status.is_text and is_gap_mark(level)]
    told += codes_for_gap(levels) if status.levels is None else []
    codes = [c for c in placeholders(levels) if c not in told and repr(c) not in source]
    if codes:
        warn(
            f"{status.first(among(status, codes))}, which looks like a gap, but {expression.name} "
            f"takes it for a known outcome. To drop such rows, use .mask(lambda s: "
            f"s.isin({codes!r})) on the column; to keep them, give them the value that they mean.",
            DataWarning,
        )


def warn_of_doubtful_event(expression: Expression, event: Column, template: str) -> None:
    """Warn of a condition that always holds, and of a column named for the opposite of an event."""
    if expression.operands and event.values.dtype.kind == "b" and event.values.all():
        warn(
            f"Nobody is censored: {event.name} holds in every row used. Check which value "
            f"marks an event; if all are events, write {template.format(1)}.",
            DataWarning,
        )
    if expression.source is None and _CENSORING_FLAG.search(
        re.sub(r"[\W\d_]", "", event.name.lower())
    ):
        zero, one = (template.format(f"{expression.typed} == {code}") for code in (0, 1))
        warn(
            f"{event.name} is named like a censoring flag, but its 1 is being read as an event. "
            f"If 1 means censored, write {zero}; if it means an event, write {one}.",
            DataWarning,
        )


def _durations(column: Column) -> Floats:
    numbers = column.numbers()
    if not (numbers.min() >= 0 and numbers.max() < np.inf):
        raise DataError(
            f"{column.first((numbers < 0) | np.isinf(numbers))}, but a time must be finite and not "
            "negative. Correct it, or leave the row out with subset=."
        )
    return numbers


def _merge_near_ties(times: Floats, name: str) -> None:
    """Replace, in place, each run of nearly equal times by its smallest."""
    ordered = np.sort(times)
    steps = np.diff(ordered)
    near = np.flatnonzero((steps > 0) & (steps < TIME_TOLERANCE * ordered[1:]))
    if not len(near):
        return
    lower, upper = ordered[near], ordered[near + 1]
    starts_run = np.append(True, lower[1:] != upper[:-1])
    smallest = lower[starts_run][np.cumsum(starts_run) - 1]
    # Rounding error does not add up along a run, and is small beside the spread of the times.
    spread = ordered[-1] - ordered[0]
    most = np.clip(1e-4 * spread, _SURELY_ROUNDING * upper, 100 * TIME_TOLERANCE * upper)
    if (drift := upper - smallest > most).any():
        raise DataError(
            f"The values of {name} near {show(upper[drift][0])} differ too little, for their size, "
            "to be told from rounding error. Measure time from the start of follow-up."
        )
    position = pd.Index(upper).get_indexer(times)
    times[position >= 0] = smallest[position[position >= 0]]
