"""The robust covariance: the sum over clusters of the square of each one's influence."""

from collections.abc import Iterator
from copy import copy
from functools import cached_property
from itertools import chain

import numpy as np

from stratcoxmiss.covariance.base import Covariance, Moments
from stratcoxmiss.covariance.clusters import ClusterSums
from stratcoxmiss.covariance.observed import MAX_EXACT_SOLVES, ObservedCovariance
from stratcoxmiss.covariance.running import RunningMartingales
from stratcoxmiss.data import Floats, Ints
from stratcoxmiss.likelihood.linalg import batches
from stratcoxmiss.likelihood.risksets import Intervals
from stratcoxmiss.likelihood.scores import Scores


class SandwichCovariance(Covariance):
    """`efficient` is each unit's score for θ with the baselines profiled out, (P, units)."""

    def __init__(self, bread: ObservedCovariance, sums: ClusterSums) -> None:
        self.information, self.flat, self.definite = bread.information, bread.flat, bread.definite
        self._bread, self._sums = bread, sums
        self._scores = Scores(bread.information.state, bread.information.trend)
        self.efficient = self._influence(np.eye(len(bread.theta)), bread.response)
        self.on_theta = bread.theta @ self.efficient
        self.theta = self.on_theta @ self.on_theta.T

    @property
    def rough(self) -> "SandwichCovariance":
        out = copy(self)
        out._bread = self._bread.rough
        return out

    def _influence(self, theta: Floats, baseline: Floats) -> Floats:
        parts = batches(max(len(theta), 1), self.information.cost)
        return np.vstack([self._sums(self._scores.observed(theta[b], baseline[b])) for b in parts])

    def moments(self, weights: Floats) -> Moments:
        return self.joint(weights, None)

    def joint(self, weights: Floats, terms: Floats | None) -> Moments:
        gradients = self._gradients(weights)
        influence = self._influence_on(gradients, terms).reshape(*weights.shape[:2], -1)
        along_flat = gradients @ (self.flat @ self._bread.response).T
        return Moments(
            influence @ influence.transpose(0, 2, 1),
            influence @ self.on_theta.T,
            along_flat.reshape(*weights.shape[:2], len(self.flat)),
        )

    def with_baselines(self, weights: Floats, terms: Floats | None) -> Floats:
        influence, bread = self._influence_on(self._gradients(weights), terms), self._bread
        given_theta = bread.solve_baseline(self._pull(self._sums.transpose(influence)))
        return given_theta + influence @ self.on_theta.T @ bread.response

    def _influence_on(self, gradients: Floats, terms: Floats | None) -> Floats:
        influence = np.zeros((len(gradients), self.on_theta.shape[1]))
        state, by_theta = self.information.state, np.zeros((len(gradients), len(self.theta)))
        if terms is not None:
            terms, everyone = terms.reshape(len(gradients), -1), state.sample.everyone
            if everyone.copy_of is not None:
                # A subject's term is the posterior mean of its copies', which moves with the fit.
                shared = terms * state.posterior.sum(axis=0)
                slopes = (terms - everyone.over_copies(shared)) * everyone.weights
                for batch in batches(len(terms), self.information.cost):
                    by_theta[batch] = self._scores.pull_theta(slopes[batch, None] * state.posterior)
                terms, gradients = shared, gradients + self._pull(slopes)
            influence += self._sums(terms)
        if gradients.any():
            influence += self._influence(*self._bread.solve(gradients, by_theta))
        return influence

    def cumulative_moments(self, until: Intervals) -> Moments:
        """With θ fixed, the influence is that through D⁻¹ and through a few directions more."""
        state, bread = self.information.state, self._bread
        stratum, begin = self._beginnings(until)
        together = begin[stratum] == until.first[until.stop > until.first]
        # The intervals of one known stratum must begin together, as those of whole curves do.
        few = len(until.stop) * len(state.jumps) <= MAX_EXACT_SOLVES
        if few or not together.all():
            return super().cumulative_moments(until)

        def change(baseline: Floats) -> Floats:
            return state.cumulative_change(until, baseline)

        def changes(directions: Floats) -> Floats:
            out = np.empty((len(until.stop), len(state.jumps), len(directions)))
            for j, direction in enumerate(directions):
                out[..., j] = change(direction).T
            return out

        own = self._martingales(begin).squares(until)
        low_rank = np.zeros(own.shape[::-1])
        for left, right in self._low_rank(stratum):
            low_rank += change(left)[:, None] * change(right)
        own += low_rank.T
        slopes = changes(bread.response)
        given_with_theta = changes(self._given_with_theta)
        with_theta = given_with_theta + slopes @ self.theta
        own += (given_with_theta + with_theta) @ slopes.transpose(0, 2, 1)
        return Moments((own + own.transpose(0, 2, 1)) / 2, with_theta, slopes @ self.flat.T)

    def across_known_strata(self, strata: Ints, until: Intervals, by: Floats) -> Floats:
        """What the variance of Σ `by` · Λ gains because known strata are correlated, given θ.

        They are so through shared clusters and estimated weights, and since a sandwich's θ is not
        uncorrelated with the rest. The arguments are those of `RunningMartingales.across`.
        """
        self.check_cost(len(strata) * (len(strata) - 1) // 2)
        martingales = self._martingales(self._beginnings(until)[1])
        out, given = martingales.across(strata, until, by), self._given_with_theta
        explained = zip(given, -np.linalg.pinv(self.theta, hermitian=True) @ given, strict=True)
        linked = martingales.spans_strata or len(self._sums.by_nuisance)
        for pair in chain(explained, self._low_rank(strata) if linked else ()):
            changes = self.information.state.cumulative_change(until, np.array(pair))
            left, right = (by * changes.reshape(2, *by.shape)).sum(axis=1)
            out += left.sum(axis=0) * right.sum(axis=0) - (left * right).sum(axis=0)
        return out

    def _beginnings(self, until: Intervals) -> tuple[Ints, Ints]:
        """The known stratum of each interval that is not empty; and where each stratum's begin."""
        when, first = self.information.timeline.when, until.first[until.stop > until.first]
        begin = np.zeros(when.n_known_strata, dtype=np.intp)
        begin[when.known_stratum[first]] = first
        return when.known_stratum[first], begin

    def _martingales(self, begin: Ints) -> RunningMartingales:
        information, when = self.information, self.information.timeline.when
        begun = np.arange(len(when.time)) >= begin[when.known_stratum]
        rates = information.state.jumps * begun / information.complete.diagonal
        return RunningMartingales(information, self._sums, rates)

    @cached_property
    def _given_with_theta(self) -> Floats:
        """The covariances with θ of the baseline parameters' estimates for a fixed θ."""
        return self._bread.solve_baseline(self._pull(self._sums.transpose(self.on_theta)))

    def _pull(self, values: Floats) -> Floats:
        """Sum the subjects' scores for the baselines, weighted by each row of `values`."""
        out = np.empty((len(values), self.information.timeline.n_baseline))
        for batch in batches(len(values), self.information.cost):
            out[batch] = self._scores.pull_baseline(values[batch, None] * self._scores.posterior)
        return self.information.restrict(out)

    def _low_rank(self, known_strata: Ints) -> Iterator[tuple[Floats, Floats]]:
        """Pairs of directions, whose products add up to what `RunningMartingales` leave out."""
        sums, information, coarse = self._sums, self.information, self._bread.coarse
        diagonal = information.timeline.join(
            1 / information.complete.diagonal, np.zeros(information.state.relative.shape)
        )
        # The weights' share: (own + on_nuisance' by_nuisance)² less own².
        through = 2 * sums.on_nuisance[:, sums.unit] * sums.own
        through += sums.on_nuisance @ sums.on_nuisance.T @ sums.by_nuisance
        yield from zip(
            self._pull(sums.by_nuisance) * diagonal, self._pull(through) * diagonal, strict=True
        )
        # The missing labels' share: with I⁻¹ = D⁻¹ + F'F and M the meat, I⁻¹MI⁻¹ less D⁻¹MD⁻¹.
        for row in coarse.rows(known_strata):
            image = self._pull(sums.transpose(sums(self._scores.observed(None, row[None]))))[0]
            yield row, image * diagonal + coarse.solve(image)
