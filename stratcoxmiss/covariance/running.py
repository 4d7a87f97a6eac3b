"""The sum over units of the square of a running martingale, at every time in one pass.

Were the information of the jumps only its diagonal D, a subject's influence on Λ_k(t) would be the
sum up to t of (λ_k{t} / D) dM. For a unit that is A_k − Σ_l ρ_l H_kl(t), where H is common to all
units, and A and ρ change only when one of the unit's rows enters or leaves. So the sum of squares
needs only the sums of products of (A, ρ), over the spells in which they are constant.
"""

import numpy as np

from stratcoxmiss.covariance.clusters import ClusterSums
from stratcoxmiss.data import Floats
from stratcoxmiss.likelihood.information import Information
from stratcoxmiss.likelihood.risksets import Intervals, add_at, pick


def running_squares(
    information: Information, sums: ClusterSums, rates: Floats, until: Intervals
) -> Floats:
    """Σ over units of m m', (T, K, K), where m_k sums ``rates[k]`` dM up to each ``until.stop``.

    Of `sums`, only each subject's own part is used.
    """
    state, n_strata = information.state, len(rates)
    spells, held = _spells(information, sums, rates)
    spells = spells.exact_over(2 * state.log_range)
    exposed = until.exact_over(2 * state.log_range)
    # m = factors @ (A, ρ)
    factors = np.zeros((n_strata, 2 * n_strata, len(until.stop)))
    for k, rate in enumerate(rates):
        # Before its first jump a baseline has no variance, not even of rounding error.
        factors[k, k] = until.over_exposure((rate > 0).astype(float)) > 0
        factors[k, n_strata:] = -exposed.over_exposure(rate * state.jumps)
    out = np.zeros((len(until.stop), n_strata, n_strata))
    for a, values in enumerate(held):
        products = pick(spells.over_at_risk(held[a:] * values), until.stop - 1)
        products[0] /= 2
        out += np.einsum(
            "kt,lt->tkl", factors[:, a], np.einsum("lbt,bt->lt", factors[:, a:], products)
        )
    return out + out.transpose(0, 2, 1)


def _spells(information: Information, sums: ClusterSums, rates: Floats) -> tuple[Intervals, Floats]:
    """The jumps after which each unit has one value of (A, ρ), and those values."""
    state, when = information.state, information.timeline.when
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
    add_at(final, sets.event_rows, sets.at_events(rates) * own[sets.event_rows])
    changes = np.hstack([entering, np.vstack([final, np.zeros_like(rho)]) - entering])

    unit = sums.unit if sample.everyone.owner is None else sums.unit[sample.everyone.owner]
    key = np.tile(unit * when.n_known_strata + stratum, 2)
    jump = np.maximum(np.append(sets.first, sets.stop) - 1, np.tile(start, 2))
    order = np.argsort(key * (sets.n_jumps + 1) + jump)
    key, jump, place = key[order], jump[order], np.arange(len(order))
    last = np.append(key[1:] != key[:-1], True)
    opening = np.maximum.accumulate(np.where(np.roll(last, 1), place, 0))
    so_far = Intervals(opening, place + 1, len(place)).exact_over(2 * state.log_range)
    end = np.where(last, when.stratum_start[key % when.n_known_strata + 1], np.roll(jump, -1))
    return Intervals(jump, end, sets.n_jumps), so_far.over_exposure(pick(changes, order))
