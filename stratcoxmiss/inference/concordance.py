"""Harrell's concordance within strata and its standard error, in O(n log n).

A row stands under each label and value that it may have, with the posterior probability as its
weight. So the pairs that are counted are those expected if nothing were missing. Ranking by the
posterior mean risk instead would let a subject's outcome choose its rank.
"""

from functools import cached_property

import numpy as np

from stratcoxmiss.curves.predictor import Predictor
from stratcoxmiss.data import Floats, Ints, SurvivalData
from stratcoxmiss.estimators.fit import Fit
from stratcoxmiss.likelihood.posterior import Bayes
from stratcoxmiss.likelihood.risksets import pick, running_sum, sum_by
from stratcoxmiss.likelihood.scores import Scores


class Pairs:
    """The pairs of rows in one risk set, of which one has its event while the other goes on."""

    def __init__(
        self, data: SurvivalData, posterior: Floats, log_risk: Floats, one_baseline: bool
    ) -> None:
        self.data, self.posterior = data, posterior
        self._label, self._row = label, row = np.nonzero(posterior)
        self._weights = posterior[label, row] * data.case_weights[row]
        self._rank = _ranks(np.broadcast_to(log_risk, posterior.shape)[label, row])
        self._events = np.flatnonzero(data.event[row])

        times = np.unique(data.time)
        stratum = data.known_strata[row] * data.n_strata + (0 if one_baseline else label)
        # Keys order the strata and then the times. Those of events are even, so that a subject
        # censored at the time of an event outlasts it, and one who enters then is not compared.
        first = stratum * (span := 2 * len(times) + 2)
        self._exit = first + (2 * np.searchsorted(times, data.time, "right") + ~data.event)[row]
        self._entry, self._end = first + 1, first + span
        if data.entry is not None:
            self._entry += 2 * np.searchsorted(times, data.entry, "right")[row]

    def _compare(self, others: Ints, keys: Ints, these: Ints, low: Ints, high: Ints) -> Floats:
        """The weight of the `others` with keys in [low, high) that rank below each of `these`,
        counting a tie as half; and their whole weight."""
        order = others[np.argsort(keys[others])]
        start, stop = (np.searchsorted(keys[order], limit[these]) for limit in (low, high))
        below, tied, total = _weight_below(
            self._rank[order], self._weights[order], start, stop, self._rank[these]
        )
        return np.array([below + tied / 2, total])

    @cached_property
    def _as_survivor(self) -> Floats:
        everyone = np.arange(len(self._row))
        lower, total = self._compare(self._events, self._exit, everyone, self._entry, self._exit)
        return np.array([total - lower, total])

    def concordance(self) -> float:
        concordant, total = self._as_survivor @ self._weights
        return float(concordant / total) if total > 0 else np.nan

    def influence(self) -> Floats:
        """The derivative of the concordance in each row's weight under each label, (K, rows)."""
        everyone, events, counts = np.arange(len(self._row)), self._events, self._as_survivor.copy()
        counts[:, events] += self._compare(everyone, self._exit, events, self._exit + 1, self._end)
        if self.data.entry is not None:
            counts[:, events] -= self._compare(everyone, self._entry, events, self._exit, self._end)
        out = np.zeros_like(self.posterior)
        with np.errstate(all="ignore"):
            excess = counts[0] - self.concordance() * counts[1]
            out[self._label, self._row] = excess / (self._as_survivor[1] @ self._weights)
        return out


def fitted_se(pairs: Pairs, fit: Fit) -> float:
    """The infinitesimal jackknife, which follows the posterior as the estimates move.

    Like R's, it holds the order of the risks fixed and reads weights as sampling weights.
    """
    sample, state = fit.sample, fit.state
    by_label = sample.everyone.to_subjects(pick(pairs.influence(), sample.order))
    influence = (state.posterior * by_label).sum(axis=0)
    if sample.uncertain_subjects.size:
        scores = Scores(state)
        slopes = (state.counts * (by_label - sample.everyone.over_copies(influence)))[None]
        change = fit.observed.solve(scores.pull_baseline(slopes), scores.pull_theta(slopes))
        influence += scores.observed(*change)[0]
    units = fit.estimator.study.subjects[1] if fit.clusters is None else fit.clusters
    return float(np.linalg.norm(fit.estimator.cluster_sums(state, units)(influence)))


def new_se(pairs: Pairs, clusters: Ints) -> float:
    """The infinitesimal jackknife with the posterior held fixed; `clusters` has each row's."""
    influence = (pairs.posterior * pairs.influence()).sum(axis=0)
    return float(np.linalg.norm(np.bincount(clusters, influence * pairs.data.case_weights)))


def new_posterior(predictor: Predictor, data: SurvivalData, cuts: list[Floats]) -> Floats:
    """The posterior, (K, rows), of new rows in a model with no label terms and no tilt.

    A new event need not fall on a jump, so it takes the strata's hazards over its whole window.
    `cuts` has the windows' cut points in each known stratum.
    """
    known_stratum, (first, subject) = data.known_strata, data.subjects()

    def gained(start: Floats, stop: Floats) -> Floats:
        ends = (np.minimum(time, predictor.last_time[known_stratum]) for time in (stop, start))
        return np.subtract(*(predictor.cumulative(known_stratum, time) for time in ends))

    window = np.empty((2, len(data)))
    for code, own in enumerate(cuts):
        edges, here = np.array([-1, *own, np.inf]), known_stratum == code
        window[:, here] = edges[np.searchsorted(own, data.time[here]) + np.array([[0], [1]])]
    entry = np.full(len(data), -1.0) if data.entry is None else data.entry
    # A label on any of a subject's rows holds for all of them, and W is read from the first.
    allowed = sum_by(subject, (~data.allowed.T).astype(float), len(first)) == 0
    if not allowed.any(axis=0).all():
        raise ValueError("A subject of the new data has two labels. Correct one, or check id=.")
    log_hazard = np.log(gained(*window).clip(np.finfo(float).tiny))[:, data.event]
    exposure = gained(entry, data.time) * np.exp(predictor.log_risk(data))
    with np.errstate(divide="ignore"):
        log_prior = np.log(predictor.mixture(data.take(first)))
    bayes = Bayes(allowed, subject, np.flatnonzero(data.event))
    return pick(bayes(log_prior, log_hazard, exposure)[0], subject)


def _ranks(values: Floats) -> Ints:
    distinct, place = np.unique(values, return_inverse=True)
    return np.append(0, np.cumsum(np.diff(distinct) > 1e-12))[place]


def _weight_below(rank: Ints, weights: Floats, start: Ints, stop: Ints, limit: Ints) -> Floats:
    """Within each range [start, stop): the weight ranked below `limit`, at it, and in all.

    A wavelet matrix: the ranges follow the items through a stable partition on each bit.
    """

    def in_range(values: Floats) -> Floats:
        running = running_sum(values)
        return pick(running, stop) - pick(running, start)

    total = in_range(weights)
    below = np.zeros_like(total)
    for bit in reversed(range(int(max(rank.max(initial=0), limit.max(initial=0))).bit_length())):
        is_low, limit_high = (rank >> bit) & 1 == 0, (limit >> bit) & 1 == 1
        below += limit_high * in_range(weights * is_low)
        lows = np.append(0, is_low.cumsum())
        start, stop = (np.where(limit_high, lows[-1] + e - lows[e], lows[e]) for e in (start, stop))
        order = np.argsort(~is_low, kind="stable")
        rank, weights = rank[order], pick(weights, order)
    return np.array([below, in_range(weights), total])
