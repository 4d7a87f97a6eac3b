"""The robust covariance: the sum over clusters of the square of each one's influence."""

import numpy as np

from stratcoxmiss.covariance.base import Covariance, Moments
from stratcoxmiss.covariance.observed import ObservedCovariance
from stratcoxmiss.covariance.units import Collector
from stratcoxmiss.data import Floats
from stratcoxmiss.likelihood.linalg import batches
from stratcoxmiss.likelihood.scores import Scores


class SandwichCovariance(Covariance):
    """`meat` is the empirical covariance of θ's score with the baselines profiled out."""

    def __init__(self, bread: ObservedCovariance, collect: Collector) -> None:
        self.information, self.flat, self.definite = bread.information, bread.flat, bread.definite
        self._bread, self._collect = bread, collect
        self._scores = Scores(bread.information.state, bread.information.trend)
        efficient = self._influence(np.eye(len(bread.theta)), bread.response)
        self.meat = efficient @ efficient.T
        self._on_theta = bread.theta @ efficient
        self.theta = self._on_theta @ self._on_theta.T

    def _influence(self, theta: Floats, baseline: Floats) -> Floats:
        parts = batches(max(len(theta), 1), self.information.cost)
        return np.vstack(
            [self._collect(self._scores.observed(theta[b], baseline[b])) for b in parts]
        )

    def moments(self, weights: Floats) -> Moments:
        gradients = self._gradients(weights)
        influence = self._influence(*self._bread.solve(gradients)).reshape(*weights.shape[:2], -1)
        along_flat = gradients @ (self.flat @ self._bread.response).T
        return Moments(
            influence @ influence.transpose(0, 2, 1),
            influence @ self._on_theta.T,
            along_flat.reshape(*weights.shape[:2], len(self.flat)),
        )
