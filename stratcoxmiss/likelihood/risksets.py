"""Sums between rows and jumps, by cumulative sums and never by a matrix of the two."""

from collections.abc import Callable
from copy import copy
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from stratcoxmiss.data import Bools, Floats, Ints

_SHORT = 2000


def sum_by(index: Ints, values: Floats, size: int) -> Floats:
    """Add up the last axis of `values` into `size` bins."""
    out = np.empty((*values.shape[:-1], size))
    for leading in np.ndindex(values.shape[:-1]):
        out[leading] = np.bincount(index, values[leading], size)
    return out


def add_at(target: Floats, index: Ints, values: Floats) -> None:
    """``target[..., index] += values``, several times faster and counting repeats."""
    for leading in np.ndindex(values.shape[:-1]):
        np.add.at(target[leading], index, values[leading])


class Runs:
    """Sums over the runs of a sorted index, which `sum_by` would take several times as long for."""

    def __init__(self, index: Ints, size: int) -> None:
        self.index, self._size = index, size
        self._start = np.flatnonzero(np.diff(index, prepend=-1))

    def total(self, values: Floats) -> Floats:
        out = np.zeros((*values.shape[:-1], self._size))
        if self._start.size:
            out[..., self.index[self._start]] = np.add.reduceat(values, self._start, axis=-1)
        return out


def pick(values: np.ndarray, index: Ints) -> np.ndarray:
    """Index the last axis, faster than brackets do. An index out of bounds is clipped."""
    return values.take(index, axis=-1, mode="clip")


class Intervals:
    """Ranges [first, stop) of the `n_jumps` jumps, one for each row."""

    def __init__(self, first: Ints, stop: Ints, n_jumps: int) -> None:
        self.first, self.stop, self.n_jumps = first, stop, n_jumps
        self._subtracts = bool(first.any())
        self._log_count = np.log(max(len(stop), n_jumps, 1))
        self._slices = 0
        self._tails: list[tuple[Ints | None, Ints]] = []

    def exact_over(self, log_range: float) -> Self:
        """Return these intervals, made safe for values that span a factor exp(`log_range`)."""
        return self.exact_within(log_range + self._log_count)

    def exact_within(self, log_total: float) -> Self:
        """Return these intervals, made safe for sums exp(`log_total`) times below the total."""
        # Of a double's 36 natural logarithms of precision, 16 are kept for the result.
        slices = int(np.ceil((log_total - 20) / (35 - self._log_count)))
        if slices <= 0 or not self._subtracts:
            return self
        careful = copy(self)
        careful._slices = slices
        return careful

    def over_exposure(self, values: Floats) -> Floats:
        """For each row, sum the values of the jumps to which it is exposed."""
        return self._without_cancellation(self._over_exposure, values)

    def over_at_risk(self, values: Floats) -> Floats:
        """For each jump, sum the values of the rows at risk: the adjoint of `over_exposure`."""
        return self._without_cancellation(self._over_at_risk, values)

    def _over_exposure(self, values: Floats) -> Floats:
        running = self._running_sum(values)
        out = pick(running, self.stop)
        if self._subtracts:
            out -= pick(running, self.first)
        return out

    def _over_at_risk(self, values: Floats) -> Floats:
        if not self._tails:
            ends = [self.stop, self.first] if self._subtracts else [self.stop]
            self._tails += [self._tail(end) for end in ends]
        (order, count), *beginnings = self._tails
        # Only late entry puts the rows' beginnings in another order than their ends.
        one_order = all(order is None for order, _ in self._tails)

        def running_in(order: Ints | None) -> Floats:
            ordered = values[..., ::-1] if order is None else pick(values, order)
            return self._running_sum(ordered) if one_order else running_sum(ordered, pairwise=True)

        running = running_in(order)
        out = pick(running, count)
        for order, count in beginnings:
            out -= pick(running if one_order else running_in(order), count)
        return out

    def _running_sum(self, values: Floats) -> Floats:
        return running_sum(values)

    def _tail(self, end: Ints) -> tuple[Ints | None, Ints]:
        """Order the rows by falling `end` (None: just reverse); count those beyond each jump."""
        order = None if (end[1:] >= end[:-1]).all() else np.argsort(-end)
        return order, len(end) - np.bincount(end, minlength=self.n_jumps + 1).cumsum()[:-1]

    def _without_cancellation(self, total: Callable[[Floats], Floats], values: Floats) -> Floats:
        # A difference of running sums loses small values that follow large ones. Values rounded
        # to a coarse enough grid add up with no error at all, so such slices are summed apart.
        parts = []
        for _ in range(self._slices):
            grid = 2.0 ** np.frexp(4 * np.abs(values).sum(axis=-1, keepdims=True))[1]
            coarse = (values + grid) - grid
            parts.append(total(coarse))
            values = values - coarse
        out = total(values)
        for part in reversed(parts):
            out += part
        return out


def running_sum(values: Floats, *, pairwise: bool = False) -> Floats:
    """Sum the first 0, 1, 2, … values along the last axis.

    `pairwise` is three times faster on long rows. But adding a zero may then change the last bit,
    so it suits neither a difference that must be exactly zero nor a curve that must never fall.
    """
    out = np.empty((*values.shape[:-1], values.shape[-1] + 1))
    out[..., 0] = 0
    if pairwise and values.shape[-1] > _SHORT:
        for leading in np.ndindex(values.shape[:-1]):
            _scan_in_pairs(values[leading], out[leading][1:])
    else:
        np.cumsum(values, axis=-1, out=out[..., 1:])
    return out


def _scan_in_pairs(values: Floats, out: Floats) -> None:
    """Brent and Kung's scan, in which no addition has to wait for the one before it."""
    if len(values) <= _SHORT:
        values.cumsum(out=out)
        return
    pairs = values[:-1:2] + values[1::2]
    _scan_in_pairs(pairs, pairs)
    out[0], out[1::2] = values[0], pairs
    np.add(pairs[: (len(values) - 1) // 2], values[2::2], out=out[2::2])


@dataclass(frozen=True)
class Ties:
    """Sets of events that share a jump, which Efron's rule splits into a part for each event."""

    parts: Ints

    @cached_property
    def is_split(self) -> bool:
        return bool((self.parts > 1).any())

    @cached_property
    def start(self) -> Ints:
        return self.parts.cumsum() - self.parts

    @cached_property
    def withheld(self) -> Floats:
        """The share of each part to which the events of its own set are not exposed."""
        rank = np.arange(self.parts.sum()) - self.start.repeat(self.parts)
        return rank / self.parts.repeat(self.parts)

    def total(self, values: Floats) -> Floats:
        return np.add.reduceat(values, self.start, axis=-1) if self.is_split else values

    def spread(self, values: Floats) -> Floats:
        return values.repeat(self.parts, axis=-1) if self.is_split else values


class RiskSets(Intervals):
    """Rows' intervals, and the set of tied events to which each row that ends in one belongs."""

    def __init__(self, first: Ints, stop: Ints, event: Bools, tie: Ints, ties: Ties) -> None:
        super().__init__(first, stop, int(ties.parts.sum()))
        self.event, self.tie, self.ties = event, tie, ties
        self.event_rows = np.flatnonzero(event)

    def _running_sum(self, values: Floats) -> Floats:
        return running_sum(values, pairwise=not self._subtracts)

    def subset(self, rows: Bools) -> "RiskSets":
        tie = self.tie[rows[self.event_rows]]
        return RiskSets(self.first[rows], self.stop[rows], self.event[rows], tie, self.ties)

    def at_events(self, values: Floats) -> Floats:
        """For each event, the value of its jump: under Efron's rule, the mean over the parts."""
        if self.ties.is_split:
            values = self.ties.total(values) / self.ties.parts
        return pick(values, self.tie)

    def over_events(self, values: Floats) -> Floats:
        """For each jump, sum the values of its events: the adjoint of `at_events`."""
        totals = sum_by(self.tie, values, len(self.ties.parts))
        return self.ties.spread(totals / self.ties.parts) if self.ties.is_split else totals

    def over_exposure(self, values: Floats) -> Floats:
        out = super().over_exposure(values)
        if self.ties.is_split:
            withheld = self.ties.total(values * self.ties.withheld)
            add_at(out, self.event_rows, -pick(withheld, self.tie))
        return out

    def over_at_risk(self, values: Floats) -> Floats:
        out = super().over_at_risk(values)
        if self.ties.is_split:
            tied = sum_by(self.tie, pick(values, self.event_rows), len(self.ties.parts))
            out -= self.ties.spread(tied) * self.ties.withheld
        return out
