"""Where the baselines jump, and the windows within which the strata share their jumps."""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from stratcoxmiss.data import TIME_TOLERANCE, Bools, Floats, Ints
from stratcoxmiss.likelihood.risksets import Intervals, RiskSets, Ties

Pooling = Literal["auto", "none"] | int | tuple[float, ...]


@dataclass(frozen=True)
class JumpTimes:
    """When each jump happens, sorted by known stratum and then by time."""

    time: Floats
    known_stratum: Ints
    n_known_strata: int

    @cached_property
    def stratum_start(self) -> Ints:
        return np.searchsorted(self.known_stratum, np.arange(self.n_known_strata + 1))

    @cached_property
    def distinct(self) -> Ints:
        """The first jump at each distinct time of each known stratum."""
        return np.flatnonzero(_changes(self.known_stratum) | _changes(self.time))

    def until(self, stratum: Ints, time: Floats) -> Intervals:
        """The jumps of each known stratum up to each `time` inclusive, forgiving rounding."""
        stop = self.first_after(stratum, time * (1 + TIME_TOLERANCE))
        return Intervals(self.stratum_start[stratum], stop, len(self.time))

    def first_after(self, stratum: Ints, time: Floats) -> Ints:
        """Where the jumps of each `stratum` that come after each `time` begin."""
        times, keys = self._lookup
        key = stratum * (len(times) + 1) + np.searchsorted(times, time, side="right")
        return np.searchsorted(keys, key, side="right")

    @cached_property
    def _lookup(self) -> tuple[Floats, Ints]:
        times, rank = np.unique(self.time, return_inverse=True)
        return times, self.known_stratum * (len(times) + 1) + rank + 1


class Timeline:
    """The jumps of the baselines, in order of known stratum and time.

    Stratum k's jump j is ``increment[j] * relative[k, window[j]] * support[k, j]``. In a pooled
    window, one that holds an unlabelled event, every stratum takes part in every jump. Elsewhere a
    jump belongs to one stratum and the relative hazards are 1.

    Parameters
    ----------
    time, stratum : (events,)
        Sorted by known stratum and then by time.
    allowed : (K, events)
    counted : (events,)
        False for the events of a subject's further copies, which are not events of their own.
    n_known_strata, efron
    pooling
        None gives all strata one baseline: each takes part in every jump, and the relative hazards
        are 1.
        `JumpTimes` are cut points for each known stratum.
    late_share
        The share of subjects who enter after the first event.
    """

    def __init__(
        self,
        time: Floats,
        stratum: Ints,
        allowed: Bools,
        counted: Bools,
        n_known_strata: int,
        pooling: Pooling | JumpTimes | None,
        efron: bool,
        late_share: float,
    ) -> None:
        n_strata = len(allowed)
        labelled = (allowed.sum(axis=0) == 1) & counted
        new_stratum = _changes(stratum)
        new_moment = new_stratum | _changes(time)
        moment = new_moment.cumsum() - 1

        if pooling is None:
            new_window = new_stratum
        elif pooling == "none":
            new_window = new_moment
        elif isinstance(pooling, tuple):
            side = np.searchsorted(np.multiply(pooling, 1 + TIME_TOLERANCE), time)
            new_window = new_stratum | _changes(side)
        elif isinstance(pooling, JumpTimes):
            new_window = new_stratum | _changes(
                pooling.first_after(stratum, time / (1 + TIME_TOLERANCE))
            )
        else:
            cuts = _quantile_events(stratum, labelled, n_known_strata, pooling, late_share)
            cuts = cuts[_changes(moment[cuts])]
            follows_cut = np.zeros(moment[-1] + 2, dtype=bool)
            follows_cut[moment[cuts] + 1] = True
            new_window = new_stratum | (new_moment & follows_cut[moment])
            self._cuts = JumpTimes(time[cuts], stratum[cuts], n_known_strata)

        self.event_window = new_window.cumsum() - 1
        first_event = np.flatnonzero(new_window)
        self.labelled_events = np.add.reduceat(labelled, first_event, dtype=np.intp)
        self.unlabelled_events = np.add.reduceat(counted & ~labelled, first_event, dtype=np.intp)
        self.pooled = (self.unlabelled_events > 0) & (pooling is not None)
        # Only these relative hazards can be positive at the maximum, and only they are estimated.
        self.possible = np.logical_or.reduceat(allowed, first_event, axis=1) & self.pooled

        shared = self.pooled[self.event_window] | (pooling is None)
        if shared.all() or n_strata == 1 or counted.sum() == moment[-1] + 1:
            example, self.event_tie = np.flatnonzero(new_moment), moment
        else:
            key = moment * n_strata + np.where(shared, 0, allowed.argmax(axis=0))
            _, example, self.event_tie = np.unique(key, return_index=True, return_inverse=True)
        self.ties = Ties(np.bincount(self.event_tie[counted]) if efron else np.ones_like(example))
        example = example.repeat(self.ties.parts)

        self.when = JumpTimes(time[example], stratum[example], n_known_strata)
        self.window = self.event_window[example]
        self.support = (allowed.take(example, axis=1) | shared[example]).astype(float)
        self.n_jumps = len(example)
        self.window_start = np.flatnonzero(_changes(self.window))
        self._window_length = np.diff(self.window_start, append=self.n_jumps)

    def cuts_by_known_stratum(self) -> list[Floats]:
        """The cut points, where they were chosen from the labelled events."""
        return np.split(self._cuts.time, self._cuts.stratum_start[1:-1])

    @property
    def n_baseline(self) -> int:
        """The length of a baseline vector: log increments, then log relative hazards."""
        return self.n_jumps + self.possible.size

    def split(self, baseline: Floats) -> tuple[Floats, Floats]:
        """View baseline vectors as their increments and their relative hazards."""
        shape = (*baseline.shape[:-1], *self.possible.shape)
        return baseline[..., : self.n_jumps], baseline[..., self.n_jumps :].reshape(shape)

    def join(self, increments: Floats, relatives: Floats) -> Floats:
        flat = relatives.reshape(*increments.shape[:-1], self.possible.size)
        return np.concatenate([increments, flat], axis=-1)

    def over_windows(self, values: Floats) -> Floats:
        """For each window, sum the values of its jumps."""
        return np.add.reduceat(values, self.window_start, axis=-1)

    def at_jumps(self, values: Floats) -> Floats:
        """For each jump, the value of its window."""
        return values.repeat(self._window_length, axis=-1)

    def expand(self, baseline: Floats) -> Floats:
        """Turn a change of the baseline parameters into the change of each stratum's log jumps."""
        increments, relatives = self.split(baseline)
        out = self.at_jumps(relatives)
        out += increments[..., None, :]
        return out

    def collect(self, values: Floats) -> Floats:
        """Turn derivatives by log jumps into derivatives by the baseline parameters."""
        return self.join(values.sum(axis=-2), self.over_windows(values))

    def risk_sets(
        self, time: Floats, stratum: Ints, event: Bools, entry: Floats | None
    ) -> RiskSets:
        """Place the sorted rows whose events made this timeline."""
        # Reading positions off the rows' order spares a search for every row.
        moment = (_changes(stratum) | _changes(time)).cumsum() - 1
        tie_moment = np.empty_like(self.ties.parts)
        tie_moment[self.event_tie] = moment[event]
        jumps = np.bincount(tie_moment.repeat(self.ties.parts), minlength=moment[-1] + 1)
        first = self.when.stratum_start[stratum]
        if entry is not None:
            # Near ties are merged already. Searching for sorted values is several times faster.
            order = np.argsort(entry)
            first[order] = self.when.first_after(stratum[order], entry[order])
        return RiskSets(first, jumps.cumsum()[moment], event, self.event_tie, self.ties)


def _changes(values: Floats | Ints) -> Bools:
    out = np.ones(len(values), dtype=bool)
    out[1:] = values[1:] != values[:-1]
    return out


def _quantile_events(
    stratum: Ints, labelled: Bools, n_known_strata: int, windows: str | int, late_share: float
) -> Ints:
    """Pick, in each known stratum with L labelled events, the ceil(jL/J)-th for j = 1 … J − 1."""
    count = np.bincount(stratum[labelled], minlength=n_known_strata)
    if isinstance(windows, str):
        # Late entry thins the early events, and would leave the first windows too wide.
        factor = 2 * (1 + late_share)
        # The subtraction keeps a perfect cube from being rounded up.
        n_windows = np.ceil(factor * np.cbrt(count) - 1e-9).astype(np.intp)
    else:
        # More windows than this give the same cuts.
        n_windows = np.minimum(min(windows, len(stratum) + 1), count + 1)
    n_cuts = np.maximum(n_windows - 1, 0)
    owner = np.arange(n_known_strata).repeat(n_cuts)
    j = np.arange(len(owner)) - (n_cuts.cumsum() - n_cuts)[owner] + 1
    rank = (j * count[owner] - 1) // n_windows[owner]
    return np.flatnonzero(labelled)[(count.cumsum() - count)[owner] + rank]
