"""What the baselines absorb: whatever is the same for all who are at risk together."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from stratcoxmiss.data import Bools, Floats, Ints
from stratcoxmiss.design.roles.outcome import Outcome
from stratcoxmiss.design.terms.fitted import Factor, FactorData
from stratcoxmiss.design.terms.label_values import LabelValues


def risk_groups(
    entry: Floats | None, time: Floats, event: Bools, known_stratum: Ints | None
) -> Ints:
    """Number the rows alike if a chain of risk sets joins them.

    Without entry times these are just the known strata. With them, episodes of time fall apart too.
    """
    known_stratum = np.zeros(len(time), dtype=np.intp) if known_stratum is None else known_stratum
    if entry is None:
        return known_stratum
    # One axis holds the event times of each known stratum in turn.
    times = np.unique(time[event])
    start, stop = (
        known_stratum * (len(times) + 1) + times.searchsorted(t, "right") for t in (entry, time)
    )
    jumps = np.unique(stop[event])
    first, end = jumps.searchsorted(start, "right"), jumps.searchsorted(stop, "right")
    at_risk = end > first
    opened, closed = (np.bincount(k[at_risk], minlength=len(jumps) + 1) for k in (first, end - 1))
    is_last = np.cumsum(opened - closed) == 0
    group_of_jump = np.cumsum(is_last) - is_last
    return np.where(at_risk, group_of_jump[first], len(jumps) + np.cumsum(~at_risk))


@dataclass(frozen=True)
class Baselines:
    """The baselines of a model, as far as the coding of its hazard terms needs them."""

    outcome: Outcome
    known_stratum: Ints | None
    label: LabelValues
    one_baseline: bool

    @cached_property
    def _witness(self) -> Ints:
        """For each row, a row that stands for its risk group."""
        outcome = self.outcome
        groups = risk_groups(outcome.entry, outcome.time, outcome.ends, self.known_stratum)
        witness = np.zeros(groups.max() + 1, dtype=np.intp)
        witness[groups] = np.arange(len(groups))
        return witness[groups]

    def absorb(self, factor: Factor, data: FactorData) -> bool:
        if self.label.used_by(factor.expression):
            return self.label.settles(factor.expression) and not self.one_baseline
        return all(np.array_equal(column, column[self._witness]) for column in data)
