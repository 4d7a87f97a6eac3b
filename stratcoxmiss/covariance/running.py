"""The sum over units of the square of a running martingale, at every time in one pass.

Were the information of the jumps only its diagonal D, a subject's influence on Λ_k(t) would be the
sum up to t of (λ_k{t} / D) dM. For a unit that is A_k − Σ_l ρ_l H_kl(t), where H is common to all
units, and A and ρ change only when one of the unit's rows enters or leaves. So the sum of squares
needs only the sums of products of (A, ρ), over the spells in which they are constant.
"""

from itertools import combinations

import numpy as np

from stratcoxmiss.covariance.clusters import ClusterSums
from stratcoxmiss.data import Floats, Ints
from stratcoxmiss.likelihood.information import Information
from stratcoxmiss.likelihood.risksets import Intervals, add_at, pick


class RunningMartingales:
    """Each unit's m_k, the sum of ``rates[k]`` dM. Of `sums`, each subject's own part is used."""

    def __init__(self, information: Information, sums: ClusterSums, rates: Floats) -> None:
        state, when = information.state, information.timeline.when
        self._state, self._when, self._rates = state, when, rates
        sample, sets, to_rows = state.sample, state.sets, state.sample.everyone.to_rows
        stratum = sample.data.known_strata[sample.order]
        own, start = to_rows(sums.own), when.stratum_start[stratum]
        rho = to_rows(state.posterior) * state.risks.risk * own
        before = Intervals(start, sets.first, sets.n_jumps)

        def exposure(during: Intervals) -> Floats:
            during = during.exact_over(2 * state.log_range)
            return np.array(
                [(rho * during.over_exposure(rate * state.jumps)).sum(axis=0) for rate in rates]
            )

        entering, final = np.vstack([exposure(before), rho]), -exposure(sets)
        # A copy has only its share of its subject's event.
        events = (own * to_rows(state.posterior.sum(axis=0)))[sets.event_rows]
        add_at(final, sets.event_rows, sets.at_events(rates) * events)
        # Each row changes its unit's (A, ρ) twice, from some jump of its known stratum on.
        self._changes = np.hstack([entering, np.vstack([final, np.zeros_like(rho)]) - entering])
        unit = sums.unit if sample.everyone.owner is None else sums.unit[sample.everyone.owner]
        self._unit, self._stratum = np.tile(unit, 2), np.tile(stratum, 2)
        self._jump = np.maximum(np.append(sets.first, sets.stop) - 1, np.tile(start, 2))

    def squares(self, until: Intervals) -> Floats:
        """Σ over units of m m', (T, K, K), up to each ``until.stop``."""
        key = self._unit * self._when.n_known_strata + self._stratum
        end = self._when.stratum_start[self._stratum + 1]
        spells, held = self._spells(key, self._jump, end, self._changes)
        factors, n_strata = self._factors(until), len(self._rates)
        out = np.zeros((len(until.stop), n_strata, n_strata))
        for a, values in enumerate(held):
            products = pick(spells.over_at_risk(held[a:] * values), until.stop - 1)
            products[0] /= 2
            out += np.einsum(
                "kt,lt->tkl", factors[:, a], np.einsum("lbt,bt->lt", factors[:, a:], products)
            )
        return out + out.transpose(0, 2, 1)

    def across(self, strata: Ints, until: Intervals, by: Floats) -> Floats:
        """Σ over units and pairs of known strata of the product of their `by` · m, (T,).

        `by` is (K, strata, T), and `until` has those rising times for each stratum in turn.
        """
        count, stops = by.shape[2], until.stop.reshape(by.shape[1:])
        factors = np.einsum(
            "kst,kast->sat", by, self._factors(until).reshape(len(by), -1, *stops.shape)
        )
        out, own = np.zeros(count), [np.flatnonzero(self._stratum == s) for s in strata]
        for pair in combinations(range(len(strata)), 2) if self.spans_strata else ():
            shared = [
                own[s][np.isin(self._unit[own[s]], self._unit[own[r]])]
                for s, r in (pair, pair[::-1])
            ]
            if not len(both := np.concatenate(shared)):
                continue
            steps = zip(stops[list(pair)], shared, strict=True)
            since = np.concatenate([s.searchsorted(self._jump[at], "right") for s, at in steps])
            side = self._stratum[both] == strata[list(pair), None, None]
            spells, (left, right) = self._spells(
                self._unit[both], since, np.full(len(both), count), side * self._changes[:, both]
            )
            for factor, values in zip(factors[pair[0]], left, strict=True):
                out += 2 * factor * (factors[pair[1]] * spells.over_at_risk(right * values)).sum(0)
        return out

    @property
    def spans_strata(self) -> bool:
        """Whether some unit has rows in two known strata."""
        one_of = np.zeros(self._unit.max() + 1, dtype=np.intp)
        one_of[self._unit] = self._stratum
        return bool((one_of[self._unit] != self._stratum).any())

    def _factors(self, until: Intervals) -> Floats:
        """(K, 2K, T), such that m = factors @ (A, ρ)."""
        state, n_strata = self._state, len(self._rates)
        exposed = until.exact_over(2 * state.log_range)
        factors = np.zeros((n_strata, 2 * n_strata, len(until.stop)))
        for k, rate in enumerate(self._rates):
            # Before its first jump a baseline has no variance, not even of rounding error.
            factors[k, k] = until.over_exposure((rate > 0).astype(float)) > 0
            factors[k, n_strata:] = -exposed.over_exposure(rate * state.jumps)
        return factors

    def _spells(
        self, key: Ints, since: Ints, end: Ints, changes: Floats
    ) -> tuple[Intervals, Floats]:
        """The spells in which each key's sum of `changes` has one value, and those values."""
        order, log_range = np.argsort(key * (end.max() + 1) + since), 2 * self._state.log_range
        key, since, place = key[order], since[order], np.arange(len(order))
        last = np.append(key[1:] != key[:-1], True)
        opening = np.maximum.accumulate(np.where(np.roll(last, 1), place, 0))
        so_far = Intervals(opening, place + 1, len(place)).exact_over(log_range)
        spells = Intervals(since, np.where(last, end[order], np.roll(since, -1)), int(end.max()))
        return spells.exact_over(log_range), so_far.over_exposure(pick(changes, order))
