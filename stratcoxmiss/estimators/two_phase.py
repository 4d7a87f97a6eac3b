"""Weighted and raked fits: the labelled subjects, weighted to stand for the whole cohort.

The weights are 1/p from the labelling model, adjusted by exp(λ'Z) until the labelled subjects
reproduce the cohort's totals of the auxiliaries Z.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from stratcoxmiss.covariance.units import Collector
from stratcoxmiss.data import Bools, Floats, Ints, SurvivalData
from stratcoxmiss.estimators.auxiliaries import auxiliaries
from stratcoxmiss.exceptions import DataError
from stratcoxmiss.likelihood.labelling import Labelling
from stratcoxmiss.likelihood.likelihood import Likelihood
from stratcoxmiss.likelihood.linalg import inner, whitened

_MAX_STEPS = 30
# Auxiliaries are valid whatever they come from, so their likelihood fit need not be exact.
_WORKING_TOL = 1e-4
_WORKING_MAXITER = 50
_MAX_LEVERAGE = 0.9


class NobodyLabelledError(DataError):
    """The subjects whose first rows are `rows` have no labelled subject to stand for them."""

    def __init__(self, rows: Ints) -> None:
        super().__init__("Nobody is labelled in one group of the labelling model.")
        self.rows = rows


@dataclass(frozen=True)
class TwoPhase:
    """The label weights of `data`, with an entry for each subject as ``data.subjects()`` has them.

    Attributes
    ----------
    weights
        Zero for the unlabelled. A user's weights multiply them.
    balanced : (auxiliaries, subjects)
        A basis of the Z whose totals they reproduce.
    certain
        Who was sure to be labelled.
    n_wanted
        How many auxiliaries there would be, had raking to all of them succeeded.
    """

    data: SurvivalData
    weights: Floats
    balanced: Floats
    certain: Bools
    n_wanted: int

    @classmethod
    def estimate(cls, full: Likelihood, *, raked: bool) -> Self:
        data = full.sample.data
        first_rows, subject = data.subjects()
        labelling = Labelling(data, first_rows)
        labelled = labelling.labelled
        if (lacking := labelling.certain & ~labelled).any():
            raise NobodyLabelledError(first_rows[lacking])
        if data.centre is not None:
            alone = np.bincount(data.centre, data.labelled)[data.centre] == 0
            if alone.any():
                raise NobodyLabelledError(np.flatnonzero(alone))
        sets = [labelling.basis[:1], labelling.basis[1:]]
        if raked and not labelled.all():
            working = full.maximise(None, _WORKING_MAXITER, _WORKING_TOL, starts=1).state
            order = np.argsort(subject[full.sample.first_rows])
            with np.errstate(all="ignore"):
                sets += [
                    np.nan_to_num(z[:, order], posinf=0, neginf=0) for z in auxiliaries(working)
                ]
        start = labelling.weights[labelled] * (1 + np.exp(-labelling.log_odds[labelled]))
        n_wanted = 0
        while True:
            basis = whitened(np.vstack(sets))
            n_wanted = max(n_wanted, len(basis))
            solution = _rake(basis[:, labelled], start, basis @ labelling.weights)
            if solution is not None:
                break
            # The constant alone can always be balanced.
            sets.pop()
        weights = np.zeros(len(labelled))
        weights[labelled] = solution / labelling.weights[labelled]
        return cls(data, weights, basis, labelling.certain, n_wanted)

    @cached_property
    def _subjects(self) -> tuple[Ints, Ints]:
        return self.data.subjects()

    @cached_property
    def case_weights(self) -> Floats:
        """The user's weight of each subject."""
        return self.data.case_weights[self._subjects[0]]

    def weighted_rows(self) -> SurvivalData:
        """The rows of the labelled subjects, with both kinds of weight."""
        weights = (self.weights * self.case_weights)[self._subjects[1]]
        return replace(self.data, weights=weights).take(np.flatnonzero(self.data.labelled))

    def collector(self, rows: Ints, clusters: Ints | None) -> Collector:
        """The two-phase influences, for the fitted subjects whose first rows in `data` are `rows`.

        Everyone has the influence û that a regression on Z predicts, and the labelled add their
        weighted residuals, each as it would be had the regression left that subject out.
        """
        first_rows, subject = self._subjects
        owner = subject[rows]
        z, weights = self.balanced[:, owner], (self.weights * self.case_weights)[owner]
        regression = np.linalg.pinv(inner(z, z, weights), 1e-12, hermitian=True) @ (z * weights)
        leverage = np.einsum("rn,rn->n", z, regression).clip(0, _MAX_LEVERAGE)
        own = self.weights[owner] / (1 - leverage * ~self.certain[owner])
        predicted = np.ones(len(first_rows))
        predicted[owner] -= own
        units = np.arange(len(first_rows)) if clusters is None else clusters[first_rows]
        return Collector.of(self.case_weights, units).after(
            owner, own, regression, self.balanced * predicted
        )

    def describe(self) -> dict[str, Any]:
        """The range of the weights, and Kish's effective numbers of those who carry them."""
        labelled, weights = self.weights > 0, self.weights * self.case_weights
        with_event = self.data.subject_has_event[self._subjects[0]]

        def effective(weights: Floats) -> float:
            return float(weights.sum() ** 2 / (weights @ weights))

        return {
            "min_weight": float(self.weights[labelled].min()),
            "max_weight": float(self.weights.max()),
            "effective_subjects": effective(weights),
            "effective_events": effective(weights[with_event]),
            "n_auxiliaries": len(self.balanced),
            "n_wanted": self.n_wanted,
        }

    def to_record(self) -> dict[str, Any]:
        return {
            name: getattr(self, name) for name in ("weights", "balanced", "certain", "n_wanted")
        }


@np.errstate(over="ignore", invalid="ignore")
def _rake(z: Floats, weights: Floats, totals: Floats) -> Floats | None:
    """Tilt `weights` by exp(λ'z) to reach `totals`, by Newton's method; None if none do.

    λ minimises the convex function Σ weights · exp(λ'z) − λ'totals.
    """
    weights = weights * totals[0] / weights.sum()
    for _ in range(_MAX_STEPS):
        gap = totals - z @ weights
        if np.abs(gap).max() < 1e-10 * totals[0]:
            # A total on the edge of what the labelled can reach is met only as weights vanish.
            return weights if weights.min() > 1e-8 * weights.mean() else None
        step = np.linalg.lstsq(inner(z, z, weights), gap, rcond=1e-12)[0]
        change, gain = step @ z, step @ totals
        for length in 0.5 ** np.arange(_MAX_STEPS):
            if weights @ np.expm1(length * change) <= length * gain + 1e-12 * totals[0]:
                break
        else:
            break
        weights = weights * np.exp(length * change)
    return None
