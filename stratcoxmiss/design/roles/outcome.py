"""Check times and events, and make times that differ by rounding error alone equal."""

from dataclasses import dataclass
from datetime import timedelta
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from stratcoxmiss.data import TIME_TOLERANCE, Bools, Floats
from stratcoxmiss.design.tables.columns import Column, Selection
from stratcoxmiss.design.tables.levels import categorise, count_distinct, is_gap_mark
from stratcoxmiss.design.wording import listing, show
from stratcoxmiss.exceptions import DataError

_EVENT_WORDS = ("dead", "death", "died", "deceased", "event", "failed", "relapse", "yes", "true")


@dataclass(frozen=True)
class Outcome:
    """Follow-up in arrays of its own, not yet censored at `tau`."""

    entry: Floats | None
    time: Floats
    event: Bools
    tau: float | None

    def in_study(self) -> Bools:
        if self.entry is None or self.tau is None:
            return np.ones(len(self.time), dtype=bool)
        return self.entry < self.tau

    def censored(self, rows: Selection) -> "Outcome":
        entry = None if self.entry is None else self.entry[rows]
        time, event = self.time[rows], self.event[rows]
        if self.tau is not None:
            time, event = np.minimum(time, self.tau), event & (time <= self.tau)
        return Outcome(entry, time, event, self.tau)


def read_tau(tau: Any) -> float | None:
    if isinstance(tau, timedelta | np.timedelta64):
        tau = pd.Timedelta(tau) / pd.Timedelta(days=1)
    if tau is None:
        return None
    if isinstance(tau, bool) or not isinstance(tau, Real) or not float(tau) > 0:
        raise DataError(f"tau, the end of the study, must be a positive time, not {show(tau)}.")
    return float(tau) if np.isfinite(float(tau)) else None


def read_outcome(entry: Column | None, time: Column, event: Bools, tau: float | None) -> Outcome:
    columns = [time] if entry is None else [time, entry]
    pooled = np.concatenate([*map(_durations, columns), [] if tau is None else [tau]])
    _merge_near_ties(pooled, time.name)
    n_rows = len(time)
    times, entries = pooled[:n_rows], None if entry is None else pooled[n_rows : 2 * n_rows]
    if entry is not None and (empty := entries >= times).any():
        raise DataError(
            f"{entry.first(empty)}, which is not before {time.name}, "
            f"{show(time.value(empty.argmax()))}. A row is at risk on (entry, time]: correct it, "
            "or leave it out with subset=."
        )
    return Outcome(entries, times, event, None if tau is None else float(pooled[-1]))


def read_events(event: Column, template: str) -> Bools:
    """Return where there is an event. `template` shows how to pass an expression in its place."""
    if event.levels is None and event.values.dtype.kind in "biuf":
        ones = event.values == 1
        if (ones | (event.values == 0) | event.gaps).all():
            return ones & ~event.gaps
    if count_distinct(event) > 20:
        raise DataError(
            f"The event must be 0/1 or boolean, but {event.name} has {count_distinct(event):,} "
            f"different values. Check the order of the arguments: {template.format('event')}."
        )
    coded = categorise(event)
    levels = coded.levels or []
    if set(levels) <= {0, 1}:
        return coded.numbers() == 1
    if any(isinstance(level, str) for level in levels):
        event.refuse_mistyped_numbers()
    likely = [level for level in levels if str(level).casefold() in _EVENT_WORDS]
    # The guess is written as the column holds it, which may be as text.
    guess = (likely or [level for level in levels if not is_gap_mark(level)] or levels)[-1]
    guess = event.value(np.argmax(coded.values == levels.index(guess)))
    raise DataError(
        f"The event must be 0/1 or boolean, but {event.name} has the values {listing(levels)}. Say "
        f"which is the event, as in {template.format(f'{event.name} == {show(guess)}')}."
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
    if (drift := upper - smallest > 100 * TIME_TOLERANCE * upper).any():
        raise DataError(
            f"The values of {name} near {show(upper[drift][0])} differ too little, for their size, "
            "to be told from rounding error. Measure time from the start of follow-up."
        )
    position = pd.Index(upper).get_indexer(times)
    times[position >= 0] = smallest[position[position >= 0]]
