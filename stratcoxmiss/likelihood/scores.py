"""Each subject's complete-data score in each stratum, as a linear operator."""

import numpy as np

from stratcoxmiss.data import Floats
from stratcoxmiss.likelihood.risksets import add_at, pick
from stratcoxmiss.likelihood.state import State


class Scores:
    """The derivative of the log of a subject's term for stratum k, along a direction.

    A direction has a part for the coefficients and a part for the baseline parameters. With a
    `trend`, a value for each jump, the coefficients of X · trend(t) stand between β and γ.
    """

    def __init__(
        self, state: State, trend: Floats | None = None, *, uncertain: bool = False
    ) -> None:
        sample = state.sample
        self._state, self._timeline = state, sample.timeline
        self.subjects = sample.uncertain if uncertain else sample.everyone
        self._sets = self.subjects.sets.exact_within(state.log_total)
        self._exog, self._risk, self.prior = state.covariates, state.risks.risk, state.prior
        exposure, self.posterior = state.exposure, state.posterior
        if uncertain:
            rows = sample.uncertain_rows
            cut_off = state.risks.within is not None
            self._exog = state.covariates.take(rows) if cut_off else self.subjects.covariates
            self._risk, exposure = pick(self._risk, rows), pick(exposure, rows)
            self.posterior = pick(state.posterior, sample.uncertain_subjects)
            self.prior = self.subjects.prior(state.gamma)

        self._residuals = [self._sets.event - exposure]
        if trend is not None:
            residual = -self._risk * self._sets.over_exposure(state.jumps * trend)
            residual[:, self._sets.event_rows] += self._sets.at_events(trend)
            self._residuals.append(residual)

    def push(self, theta: Floats | None, baseline: Floats | None) -> Floats:
        """Return the scores along a batch of directions, (directions, K, subjects)."""
        out = self.subjects.to_subjects(self.push_rows(theta, baseline))
        if theta is not None:
            out += self.prior.push(self._split(theta)[-1])
        return out

    def push_rows(self, theta: Floats | None, baseline: Floats | None) -> Floats:
        """The part of `push` that comes from the hazards, row by row."""
        rows = None
        if baseline is not None:
            change = self._timeline.expand(baseline)
            at_events = self._sets.at_events(change)
            change *= self._state.jumps
            rows = self._sets.over_exposure(change)
            rows *= -self._risk
            add_at(rows, self._sets.event_rows, at_events)
        if theta is not None:
            for beta, residual in zip(self._split(theta), self._residuals, strict=False):
                part = self._exog.linear(beta) * residual
                rows = part if rows is None else np.add(rows, part, out=rows)
        assert rows is not None
        return rows

    def _split(self, theta: Floats) -> list[Floats]:
        return np.split(theta, len(self._exog) * np.arange(1, len(self._residuals) + 1), axis=1)

    def pull_theta(self, values: Floats) -> Floats:
        """Sum the scores of the coefficients, weighted by `values`: an adjoint of `push`."""
        rows = self.subjects.to_rows(values)
        betas = [self._exog.pull(rows, residual) for residual in self._residuals]
        return np.concatenate([*betas, self.prior.pull(values)], axis=-1)

    def pull_baseline(self, values: Floats) -> Floats:
        """Sum the scores of the baseline parameters, weighted by `values`."""
        rows = self.subjects.to_rows(values)
        exposed = self._sets.over_at_risk(rows * self._risk)
        exposed *= self._state.jumps
        events = pick(rows, self._sets.event_rows)
        out = self._timeline.join(
            self._sets.over_events(events.sum(axis=-2)), self.subjects.event_windows.total(events)
        )
        out -= self._timeline.collect(exposed)
        return out

    def observed(self, theta: Floats | None, baseline: Floats | None) -> Floats:
        """Each subject's unweighted posterior mean score; a real one's sums its copies."""
        return np.einsum("kn,rkn->rn", self.posterior, self.push(theta, baseline))
