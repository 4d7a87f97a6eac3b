"""What to rake on: each subject's influence on the estimates, as predicted without its label.

The working Cox fit enters every subject in every stratum, weighted by the likelihood's posterior.
The likelihood's own β all but solves it, so nothing is refitted. Raking depends only on the span of
the auxiliaries, so scores stand in for influences, and no information matrix is needed.
"""

import numpy as np

from stratcoxmiss.data import Floats
from stratcoxmiss.likelihood.posterior import Bayes
from stratcoxmiss.likelihood.risksets import add_at, pick
from stratcoxmiss.likelihood.state import State

_QUANTILES = (0.25, 0.5, 0.75)


def auxiliaries(state: State) -> list[Floats]:
    """Three sets, the most useful first: for β, for the strata's sizes and for the baselines."""
    sample, sets, risk = state.sample, state.sets, state.risks.risk
    everyone, one_baseline = sample.everyone, sample.settings.one_baseline

    def by_baseline(values: Floats) -> Floats:
        return values.sum(axis=0, keepdims=True) if one_baseline else values

    weighted_risk = state.row_counts * risk
    at_risk = by_baseline(sets.over_at_risk(weighted_risk))
    inverse = np.divide(1, at_risk, out=np.zeros_like(at_risk), where=at_risk > 1e-200)
    jumps = by_baseline(sets.over_events(pick(state.row_counts, sets.event_rows))) * inverse
    blind = _blind_posterior(state, at_risk)
    row_blind = everyone.to_rows(blind)

    def martingale(integrand: Floats) -> Floats:
        """∫ integrand dM for each row under each label, times the label's blind probability."""
        out = -risk * sets.over_exposure(integrand * jumps)
        add_at(
            out,
            sets.event_rows,
            sets.at_events(np.broadcast_to(integrand, (len(out), *integrand.shape[1:]))),
        )
        return out * row_blind

    residual = martingale(np.ones_like(jumps))
    scores = np.empty((len(state.covariates), len(sample.data)))
    for j, column in enumerate(state.covariates):
        mean = by_baseline(sets.over_at_risk(weighted_risk * column)) * inverse
        scores[j] = (residual * column - martingale(mean)).sum(axis=0)

    when, events = sample.timeline.when, sample.jump_weights
    order = np.argsort(when.time)
    reached = np.searchsorted(events[order].cumsum(), np.multiply(_QUANTILES, events.sum()))
    # One mean over the always-known strata; the floor is for a stratum with nobody left at risk.
    share = np.bincount(when.known_stratum, events)[when.known_stratum]
    per_event = share / (at_risk + 1e-3 * at_risk.sum(axis=0))
    baselines = [
        by_baseline(martingale(per_event * (when.time <= t))) for t in when.time[order[reached]]
    ]
    return [everyone.to_subjects(scores), blind[1:], everyone.to_subjects(np.vstack(baselines))]


def _blind_posterior(state: State, at_risk: Floats) -> Floats:
    """The probability of each label given all that is known of a subject but its own label."""
    sample, sets = state.sample, state.sets
    log_hazard = pick(state.risks.linear, sets.event_rows)
    if not sample.settings.one_baseline:
        log_hazard = log_hazard + np.log(_relatives_from_others(state, at_risk))
    bayes = Bayes(np.ones_like(sample.allowed), sample.everyone.owner, sets.event_rows)
    return bayes(state.prior.log_prob, log_hazard, state.exposure)[0]


def _relatives_from_others(state: State, at_risk: Floats) -> Floats:
    """The strata's relative hazards at each event, from the other events of its window.

    The fitted relative hazards would betray a subject's label: wholly so where no event is
    unlabelled.
    """
    sample, timeline = state.sample, state.sample.timeline
    predicted = timeline.over_windows(at_risk * sample.jump_weights / at_risk.sum(axis=0))
    events, prior = state.window_events, 0.5 * sample.unit
    overall = (events.sum(axis=1) + prior) / (predicted.sum(axis=1) + prior)
    others = pick(events, timeline.event_window) - pick(state.row_counts, state.sets.event_rows)
    return (others.clip(0) + prior) / pick(
        predicted + prior / overall[:, None], timeline.event_window
    )
