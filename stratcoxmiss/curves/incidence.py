"""A weighted mean of cumulative incidences, and its gradient.

With h the hazard of all causes in a step and S the survival before it, a cause gains
S · (1 − exp(−h)) times its share of h. That is no function of one Λ, so the rows are summed in
each step; and if they are many, neighbouring event times are merged into one step.
"""

from typing import Any

import numpy as np

from stratcoxmiss.curves.averages import Average, Parts, Risk
from stratcoxmiss.curves.grid import by_known_stratum, spread_ranks
from stratcoxmiss.curves.mixtures import Mixtures
from stratcoxmiss.curves.predictor import Filled
from stratcoxmiss.data import Floats, Ints, count_reached
from stratcoxmiss.likelihood.linalg import batches
from stratcoxmiss.likelihood.risksets import running_sum, sum_by

# Up to so many event times, or pairs of one and a part, nothing is merged.
_EXACT_TIMES = 400
_EXACT_PAIRS = 10_000_000
_EVEN_STEPS = 100
_IN_CACHE = 30_000


class Incidence:
    """As `Risk`, for one `cause` or for any; and for rows whose copies are weighed by the model.

    Only the one that `at` returns has gradients.
    """

    @np.errstate(all="ignore")
    def __init__(
        self, parts: Parts, times: Floats, area: bool, cause: int | None, *, full: bool = False
    ) -> None:
        mixtures, predictor = parts.mixtures, parts.predictor
        self.average, self.times, self.area, self._cause = parts, times, area, cause
        self.start, self.known, self._full = max(mixtures.start, 0), parts.known(times), full
        self._by_beta = np.zeros((len(predictor.beta), len(times) * full))
        self._by_share = np.zeros((len(times) * full, *parts.share.shape))
        self._steps: list[tuple[Ints, Ints, Floats, Floats]] = []
        self._values = np.zeros((predictor.n_causes, len(times)))
        everyone = np.arange(len(mixtures.rows) * self.known.any())
        for stratum, rows in by_known_stratum(everyone, mixtures.known_stratum).items():
            self._add_stratum(stratum, rows)
        for by_share in self._by_share:
            by_share -= parts.share * by_share.sum()
        self.choose(cause)

    def choose(self, cause: int | None) -> None:
        """Turn to another cause, at no cost."""
        self._cause, value = cause, self._values.sum(0) if cause is None else self._values[cause]
        self.value = np.where(self.known, value.clip(0, 1), np.nan)
        self.survival = 1 - self.value

    def at(self, chosen: Ints) -> "Incidence":
        return Incidence(self.average, self.times[chosen], self.area, self._cause, full=True)

    def _add_stratum(self, stratum: int, rows: Ints) -> None:
        parts, predictor, times = self.average, self.average.predictor, self.times
        last = np.full(predictor.n_causes, times[self.known].max())
        until = predictor.until(predictor.of_causes(stratum), last, parts.mixtures.start)
        own = np.concatenate(list(map(np.arange, until.first, until.stop)))
        if not len(own):
            return
        cause = np.arange(len(last)).repeat(until.stop - until.first)
        events, event = np.unique(predictor.when.time[own], return_inverse=True)
        reached, ends = count_reached(events, times), np.arange(len(events)) + 1
        if len(events) > max(affordable := _EXACT_PAIRS // parts.share.size, _EXACT_TIMES):
            asked = reached[reached > 0] if self._full or len(times) <= _EVEN_STEPS else ends[:0]
            # Errors need less precision than estimates.
            even = max(affordable, _EVEN_STEPS) // (8 if self._full else 1)
            ends = np.union1d(spread_ranks(len(events), even) + 1, asked)
        step = ends.searchsorted(event, "right")
        cell, jumps = cause * len(ends) + step, predictor.jumps[:, own]
        steps = sum_by(cell, jumps, len(last) * len(ends)).reshape(len(jumps), len(last), -1)
        # How much of each step's gain there is at each time.
        counts = (ends <= reached[: len(self._by_share), None]).astype(float)
        if self._full and self.area:
            middle = np.bincount(step, events[event]) / np.bincount(step)
            counts *= (times[:, None] - middle) / (times[:, None] - self.start)
        totals = np.zeros((3, *steps.shape))
        for label, k in enumerate(parts.strata):
            present = rows[parts.share[label, rows] > 0]
            for batch in batches(len(present), len(ends), _IN_CACHE):
                totals[:, k] += self._add_rows(label, present[batch], steps[k], counts)
        self._steps.append((own, cell, counts, totals[1:]))
        gains = np.zeros(self._values.shape[:1] + events.shape)
        np.add.at(gains, (cause, event), (totals[0][:, cause, step] * jumps).sum(axis=0))
        value = running_sum(gains)[:, reached]
        if self.area:
            value = (value * times - running_sum(gains * events)[:, reached]) / (times - self.start)
        self._values += value

    def _add_rows(self, label: int, rows: Ints, steps: Floats, counts: Floats) -> Floats:
        """For each cause's Λ in each step: the gain per unit of it, that gain's derivative in it,
        and what a unit of it in an earlier step takes from that gain."""
        mixtures, k = self.average.mixtures, self.average.strata[label]
        stacked = rows + len(mixtures.rows) * np.arange(len(steps))[:, None]
        risk = np.exp(np.minimum(mixtures.log_risk[k, stacked], 300))
        counted = np.array([self._cause in (None, j) for j in range(len(steps))])[:, None]
        share, before = self.average.share[label, rows], running_sum(steps)[:, :-1]
        hazard, survival = risk.T @ steps + 1e-300, np.exp(risk.T @ -before)
        change = np.expm1(-hazard)
        change *= survival
        rate, weights = change / hazard, share * risk
        out = np.zeros((3, *steps.shape))
        out[0] = -weights @ rate
        if not self._full:
            return out
        wanted = (risk * -1.0 * counted).T @ steps
        gain = rate * wanted
        # In place, as these are the largest arrays: (survival + change + rate) · wanted / hazard.
        bend = np.add(survival, change, out=survival)
        bend += rate
        bend *= wanted
        bend /= hazard
        exog = mixtures.covariates.take(stacked.ravel()).linear(np.eye(len(self._by_beta)))
        exog = exog[:, k % exog.shape[1]].reshape(len(exog), *risk.shape) * weights
        exog = np.concatenate([weights[None], exog]).reshape(-1, len(rows))
        bent, direct, taken = ((exog @ m).reshape(-1, *steps.shape) for m in (bend, rate, gain))
        direct = -bent - direct * counted
        out[1], out[2] = direct[0], taken[0]
        self._by_beta += (direct[1:] * steps - taken[1:] * before).sum(axis=1) @ counts.T
        self._by_share[:, label, rows] = counts @ gain.T * share
        return out

    def in_full(self, batch: Ints) -> tuple[Floats, Floats, Floats | None]:
        by_share = self._by_share[batch]
        jumps, terms = self.average.through_shares(by_share)
        for own, cell, counts, (direct, taken) in self._steps:
            count = counts[batch, None, None]
            later = running_sum((count * taken)[..., ::-1])[..., -2::-1]
            jumps[..., own] += (count * direct - later).reshape(*jumps.shape[:2], -1)[..., cell]
        by_params = self.average.mixtures.pull_sums(None, by_share)
        by_params[:, : len(self._by_beta)] += self._by_beta[:, batch].T
        return by_params, jumps, terms


def mean_risk(
    mixtures: Mixtures, *weighing: Any, times: Floats, area: bool = False, cause: int | None = None
) -> Risk | Incidence:
    """The mean risk of a `cause`, or of any, by the quickest way. `weighing` is as for `Parts`."""
    if mixtures.predictor.n_causes == 1 and not isinstance(mixtures.rows, Filled):
        return Risk(Average(mixtures, *weighing), times, area=area)
    return Incidence(Parts(mixtures, *weighing), times, area, cause)
