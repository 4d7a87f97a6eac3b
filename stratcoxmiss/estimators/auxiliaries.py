"""Each subject's influence on the estimates, as foreseen without its modelled variables.

Raking balances its mean, and planning samples by its spread. The working Cox fit enters every
subject in every stratum and copy, weighted by the likelihood's posterior. The likelihood's own β
all but solves it, so nothing is refitted. Raking depends only on the span of the auxiliaries, so
there scores stand in for influences, and no information matrix is needed.
"""

from itertools import product

import numpy as np

from stratcoxmiss.data import Floats
from stratcoxmiss.estimators.study import Study
from stratcoxmiss.likelihood.likelihood import Likelihood
from stratcoxmiss.likelihood.linalg import Curvature, inner
from stratcoxmiss.likelihood.posterior import Bayes
from stratcoxmiss.likelihood.risksets import add_at, pick, sum_by

_QUANTILES = (0.25, 0.5, 0.75)


class Forecast:
    """The scores that each subject would have under each label and blind copy.

    Attributes
    ----------
    posterior : (K, copies)
        B, the probability of each given all that is known of a subject but its modelled variables.
    """

    def __init__(self, study: Study) -> None:
        self._working = self._blind = working = study.working
        sample, sets = working.sample, working.sets
        if study.data.chain:
            # A far node may have a risk beyond computing. It gets no weight, and must not stop us.
            likelihood = Likelihood(study.blind_copies, sample.settings, working)
            self._blind = likelihood.e_step(working.theta, working.increment, working.relative)
        blind = self._blind.sample
        rows = (
            blind.first_rows if blind.data.source is None else blind.data.source[blind.first_rows]
        )
        self._subject, self._n_subjects = study.subjects[1][rows], len(study.subjects[0])

        self._weighted_risk = working.row_counts * working.risks.risk
        self._at_risk = at_risk = self._by_baseline(sets.over_at_risk(self._weighted_risk))
        # With late entry the sums are differences, and an empty risk set is left with rounding.
        someone = at_risk > 1e-10 * np.abs(at_risk).sum(axis=0)
        self._inverse = np.divide(1, at_risk, out=np.zeros_like(at_risk), where=someone)
        events = sets.over_events(pick(working.row_counts, sets.event_rows))
        self._jumps = self._by_baseline(events) * self._inverse
        self._residual = self._martingale(np.ones_like(self._jumps))
        self.posterior = self._blind_posterior()

    def _by_baseline(self, values: Floats) -> Floats:
        shared = self._working.sample.settings.one_baseline
        return values.sum(axis=0, keepdims=True) if shared else values

    def _martingale(self, integrand: Floats) -> Floats:
        """∫ integrand dM for each row of the blind copies under each label."""
        sets = self._blind.sets
        out = -self._blind.risks.risk * sets.over_exposure(integrand * self._jumps)
        integrand = np.broadcast_to(integrand, (len(out), integrand.shape[1]))
        add_at(out, sets.event_rows, sets.at_events(integrand))
        return out

    def _blind_posterior(self) -> Floats:
        state, sample = self._blind, self._blind.sample
        log_hazard, everyone = pick(state.risks.linear, state.sets.event_rows), sample.everyone
        if len(self._at_risk) > 1:
            log_hazard = log_hazard + np.log(self._relatives_from_others())
        anything = np.ones_like(sample.allowed)
        bayes = Bayes(anything, everyone.owner, state.sets.event_rows, everyone.copy_of)
        return bayes(state.prior.log_prob, log_hazard, state.exposure)[0]

    def _relatives_from_others(self) -> Floats:
        """The strata's relative hazards at each event, from the other events of its window.

        The fitted ones would betray a subject's label: wholly so where no event is unlabelled.
        """
        state, sample, at_risk = self._blind, self._blind.sample, self._at_risk
        timeline, everyone = sample.timeline, sample.everyone
        predicted = timeline.over_windows(at_risk * sample.jump_weights / at_risk.sum(axis=0))
        events, prior = state.window_events, 0.5 * sample.unit
        overall = (events.sum(axis=1) + prior) / (predicted.sum(axis=1) + prior)
        own = pick(everyone.to_rows(everyone.over_copies(state.counts)), state.sets.event_rows)
        others = (pick(events, timeline.event_window) - own).clip(0)
        return (others + prior) / pick(predicted + prior / overall[:, None], timeline.event_window)

    def _risk_set_mean(self, direction: Floats) -> Floats:
        values = self._weighted_risk * self._working.covariates.linear(direction)
        return self._by_baseline(self._working.sets.over_at_risk(values)) * self._inverse

    def score(self, direction: Floats) -> Floats:
        """Cox's score along a direction of the standardised β, (1 or K, copies)."""
        rows = self._residual * self._blind.covariates.linear(direction)
        rows -= self._martingale(self._risk_set_mean(direction))
        return self._blind.sample.everyone.to_subjects(rows)

    def influence_moments(self) -> tuple[Floats, Floats]:
        """The means and variances under B of the influences on the user's β, (p, subjects)."""
        working, p = self._working, len(self._working.covariates)
        means = np.reshape([self._risk_set_mean(d) for d in np.eye(p)], (p, -1))
        exposure = working.sets.over_exposure(self._jumps)
        information = working.covariates.gram(self._weighted_risk, exposure)
        information -= inner(means, means, (self._jumps * self._at_risk).ravel())
        inverse = Curvature(information, working.sample.unit).inverse()
        influences = map(self.score, working.sample.scaling.to_original[:p, :p] @ inverse)
        mean, square = np.stack([(self.mean(h), self.mean(h**2)) for h in influences], axis=1)
        return mean, (square - mean**2).clip(0)

    def mean(self, values: Floats) -> Floats:
        """Each subject's mean of `values`, (1 or K, copies), under B; in the study's order."""
        return self._over_copies((values * self.posterior).sum(axis=0))

    def _over_copies(self, values: Floats) -> Floats:
        return sum_by(self._subject, values, self._n_subjects)

    def auxiliaries(self) -> list[Floats]:
        """Three sets, the most useful first: for β, for the labels' shares, for the baselines."""
        sample, at_risk = self._blind.sample, self._at_risk
        n_hazard, n_causes = sample.scaling.n_hazard, sample.settings.n_causes
        scores = np.reshape(
            [self.mean(self.score(d)) for d in np.eye(n_hazard)], (n_hazard, self._n_subjects)
        )
        when, events = sample.timeline.when, sample.jump_weights
        order = np.argsort(when.time)
        reached = np.searchsorted(events[order].cumsum(), np.multiply(_QUANTILES, events.sum()))
        # One mean over each cause's known strata; the floor is for a label with nobody at risk.
        share = np.bincount(when.known_stratum, events)[when.known_stratum]
        per_event = share / (at_risk + 1e-3 * at_risk.sum(axis=0))
        cause, baselines = when.known_stratum // (when.n_known_strata // n_causes), []
        for j, time in product(range(n_causes), when.time[order[reached]]):
            rows = self._martingale(per_event * ((when.time <= time) & (cause == j)))
            baselines.append(self._by_baseline(sample.everyone.to_subjects(rows) * self.posterior))
        return [scores, *map(self._over_copies, (self.posterior[1:], np.vstack(baselines)))]
