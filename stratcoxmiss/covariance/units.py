"""How the influences of the fitted subjects add up to those of independent units."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from stratcoxmiss.data import Floats, Ints
from stratcoxmiss.likelihood.risksets import pick, sum_by


@dataclass(frozen=True)
class Collector:
    """A linear map from influences per unit weight, (..., subjects), to (..., units).

    A subject's influence, times `own`, goes to its `unit`. Where the weights were themselves
    estimated, every unit has a further influence through them: `gather` takes a few weighted sums
    over the subjects, and `spread` says how much of each goes to each unit.
    """

    unit: Ints  # (subjects,)
    own: Floats  # (subjects,)
    gather: Floats  # (sums, subjects)
    spread: Floats  # (sums, units)

    @classmethod
    def of(cls, weights: Floats, clusters: Ints | None) -> Self:
        """Add up weighted subjects by cluster. With no clusters, the weights count repeats."""
        if clusters is None:
            clusters, weights = np.arange(len(weights)), np.sqrt(weights)
        none = np.empty((0, len(weights))), np.empty((0, clusters.max() + 1))
        return cls(clusters, weights, *none)

    def __call__(self, influence: Floats) -> Floats:
        out = sum_by(self.unit, influence * self.own, self.spread.shape[1])
        if len(self.gather):
            out += influence @ self.gather.T @ self.spread
        return out

    def transpose(self, values: Floats) -> Floats:
        """The adjoint, from (..., units) to (..., subjects)."""
        out = pick(values, self.unit) * self.own
        if len(self.gather):
            out += values @ self.spread.T @ self.gather
        return out

    def after(self, owner: Ints, own: Floats, gather: Floats, spread: Floats) -> "Collector":
        """Collect pieces that first add up, in the same way, to this plain collector's subjects."""
        return Collector(self.unit[owner], self.own[owner] * own, gather, self(spread))
