"""What every covariance estimator gives."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, fields, replace

import numpy as np

from stratcoxmiss.data import Bools, Floats
from stratcoxmiss.likelihood.information import Information
from stratcoxmiss.likelihood.linalg import batches
from stratcoxmiss.likelihood.risksets import Intervals

# A few minutes of solving.
_MAX_WORK = 10**10
_ALWAYS_AFFORDABLE = 1000


@dataclass(frozen=True)
class Moments:
    """Covariances of T sets of L linear functions of the baselines' jumps.

    Attributes
    ----------
    own : (T, L, L)
        Within each set.
    with_theta : (T, L, P)
        With the standardised coefficients.
    along_flat : (T, L, directions)
        How the functions move along the directions of θ that have no information.
    """

    own: Floats
    with_theta: Floats
    along_flat: Floats

    @classmethod
    def join(cls, parts: list["Moments"]) -> "Moments":
        return cls(*(np.concatenate([getattr(p, f.name) for p in parts]) for f in fields(cls)))


class Covariance(ABC):
    """The joint covariance of the standardised coefficients and the baselines.

    Attributes
    ----------
    theta : (P, P)
        Finite even where a direction has no information: such a direction is held fixed.
    flat : (directions, P)
        Those directions. Whatever changes along one of them has no standard error.
    definite : bool
        Whether the information is free of negative curvature.
    """

    information: Information
    theta: Floats
    flat: Floats
    definite: bool

    @property
    def undetermined(self) -> Bools:
        """Which of the user's coefficients have no standard error."""
        return self.information.state.sample.scaling.moved_by(self.flat)

    @property
    def rough(self) -> "Covariance":
        """This covariance with the coarse inverse, which is the quicker for many solves."""
        return self

    @abstractmethod
    def moments(self, weights: Floats) -> Moments:
        """Covariances of the sums of jumps with `weights` of shape (T, L, K, jumps)."""

    def cumulative_moments(self, until: Intervals) -> Moments:
        """Covariances of the K cumulative hazards at the end of each interval."""
        return Moments.join([self.moments(weights) for weights in self.indicators(until)])

    def indicators(self, until: Intervals) -> Iterator[Floats]:
        """The `weights` of those cumulative hazards, in batches."""
        n_strata, n_jumps = self.information.state.jumps.shape
        self.check_cost(n_strata * len(until.stop))
        jump = np.arange(n_jumps)
        for batch in batches(len(until.stop), n_strata * self.information.cost):
            inside = (until.first[batch, None] <= jump) & (jump < until.stop[batch, None])
            yield inside[:, None, None] * np.eye(n_strata)[:, :, None]

    def joint(self, weights: Floats, terms: Floats | None) -> Moments:
        """As `moments`, for functions to which each subject also adds `terms` per unit weight.

        Those, (T, L, subjects), depend on what the model conditions on. Under the model they are
        therefore uncorrelated with its estimates. That is not so for copies, whose weights depend
        on the outcome: only the sandwich takes those.
        """
        sizes = weights.shape[1], len(self.theta), len(self.flat)
        moments = Moments(*(np.zeros((*weights.shape[:2], size)) for size in sizes))
        if weights.any():
            moments = self.moments(weights)
        if terms is None:
            return moments
        assert self.information.state.sample.everyone.copy_of is None
        weighted = terms * self.information.state.sample.everyone.weights
        return replace(moments, own=moments.own + weighted @ terms.transpose(0, 2, 1))

    def with_baselines(self, weights: Floats, terms: Floats | None) -> Floats:
        """The covariances of L such functions with every baseline parameter, a row for each."""
        gradients = self._gradients(weights)
        return self.solve(gradients)[1] if gradients.any() else gradients

    def solve(self, baseline: Floats) -> tuple[Floats, Floats]:
        """Multiply (0, `baseline`) by the covariance, where that is an inverse information."""
        raise NotImplementedError

    def check_cost(self, n_solves: int) -> None:
        """Refuse a request whose cost would grow with the square of the rows."""
        work = self.information.cost * (10 if self.information.has_missing else 1)
        affordable = max(_MAX_WORK // work, _ALWAYS_AFFORDABLE)
        if n_solves > affordable:
            raise ValueError(
                f"These intervals need {n_solves:,} solves with the information matrix, and the "
                f"limit for data of this size is {affordable:,}. Ask for fewer times or rows at "
                "once, or use predict() for the estimates alone."
            )

    def _gradients(self, weights: Floats) -> Floats:
        """The functions' derivatives in the baseline parameters, one in each row."""
        information = self.information
        gradients = information.timeline.collect(weights * information.state.jumps)
        return information.restrict(gradients.reshape(-1, gradients.shape[-1]))
