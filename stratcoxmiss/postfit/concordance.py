"""Harrell's concordance within strata, in O(n log n)."""

import numpy as np

from stratcoxmiss.data import Floats, Ints
from stratcoxmiss.estimators.fit import Fit
from stratcoxmiss.likelihood.risksets import pick, running_sum
from stratcoxmiss.postfit.predictor import Predictor, centres


def concordance(fit: Fit, predictor: Predictor) -> float:
    """Weigh each pair by the probability that its two subjects share a stratum."""
    data = fit.problem.data
    weights = fit.posterior().T * (1.0 if data.weights is None else data.weights)
    rank = _ranks(predictor.log_risk(data)[0])
    centre, events = centres(data), np.flatnonzero(data.event)
    times = np.unique(data.time)

    def key(time: Floats) -> Ints:
        return 2 * (centre * (len(times) + 1) + np.searchsorted(times, time, side="right"))

    def outlasting(keys: Ints) -> Floats:
        order = np.argsort(keys)
        start = np.searchsorted(keys[order], key(data.time)[events], side="right")
        stop = np.searchsorted(centre[order], centre[events], side="right")
        sums = _weight_below(rank[order], pick(weights, order), start, stop, rank[events])
        return (sums * pick(weights, events)).sum(axis=(1, 2))

    # A subject censored at the time of an event outlasts it; one who enters then is not compared.
    pairs = outlasting(key(data.time) + ~data.event)
    if data.entry is not None:
        pairs -= outlasting(key(data.entry) + 1)
    concordant, tied, total = pairs
    return float((concordant + tied / 2) / total) if total > 0 else np.nan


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
    for bit in reversed(range(int(rank.max()).bit_length())):
        is_low, limit_high = (rank >> bit) & 1 == 0, (limit >> bit) & 1 == 1
        below += limit_high * in_range(weights * is_low)
        lows = np.append(0, is_low.cumsum())
        start, stop = (np.where(limit_high, lows[-1] + e - lows[e], lows[e]) for e in (start, stop))
        order = np.argsort(~is_low, kind="stable")
        rank, weights = rank[order], pick(weights, order)
    return np.array([below, in_range(weights), total])
