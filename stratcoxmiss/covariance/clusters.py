"""How the influences of the fitted subjects add up to those of independent units."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from stratcoxmiss.data import Floats, Ints
from stratcoxmiss.likelihood.risksets import pick, sum_by


@dataclass(frozen=True)
class ClusterSums:
    """A linear map from influences per unit weight, (..., subjects), to (..., units).

    A subject's influence, times `own`, goes to its `unit`. Where the weights were themselves
    estimated, every unit has a further influence through them: `by_nuisance` takes a few weighted
    sums over the subjects, and `on_nuisance` says how much of each goes to each unit.
    """

    unit: Ints  # (subjects,)
    own: Floats  # (subjects,)
    by_nuisance: Floats  # (sums, subjects)
    on_nuisance: Floats  # (sums, units)

    @classmethod
    def of(cls, weights: Floats, clusters: Ints | None) -> Self:
        """Add up weighted subjects by cluster. With no clusters, the weights count repeats."""
        if clusters is None:
            clusters, weights = np.arange(len(weights)), np.sqrt(weights)
        none = np.empty((0, len(weights))), np.empty((0, clusters.max() + 1))
        return cls(clusters, weights, *none)

    def __call__(self, influence: Floats) -> Floats:
        out = sum_by(self.unit, influence * self.own, self.on_nuisance.shape[1])
        if len(self.by_nuisance):
            out += influence @ self.by_nuisance.T @ self.on_nuisance
        return out

    def transpose(self, values: Floats) -> Floats:
        """The adjoint, from (..., units) to (..., subjects)."""
        out = pick(values, self.unit) * self.own
        if len(self.by_nuisance):
            out += values @ self.on_nuisance.T @ self.by_nuisance
        return out

    def of_some(self, owner: Ints) -> Self:
        """These plain sums, for pieces that each belong to one of its subjects."""
        none = np.empty((0, len(owner)))
        return replace(self, unit=self.unit[owner], own=self.own[owner], by_nuisance=none)

    def after(
        self, owner: Ints, own: Floats, by_nuisance: Floats, on_nuisance: Floats
    ) -> "ClusterSums":
        """These plain sums, for pieces that first add up, in the same way, to their subjects."""
        return ClusterSums(self.unit[owner], self.own[owner] * own, by_nuisance, self(on_nuisance))
