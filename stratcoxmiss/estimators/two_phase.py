"""Weighted and raked fits: the labelled subjects, weighted to stand for the whole cohort.

The weights are 1/p from the labelling model, adjusted by exp(λ'Z) until the labelled subjects
reproduce the cohort's totals of the auxiliaries Z.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from stratcoxmiss.covariance.clusters import ClusterSums
from stratcoxmiss.data import Bools, Floats, Ints
from stratcoxmiss.estimators.auxiliaries import Forecast
from stratcoxmiss.estimators.base import CompleteCase
from stratcoxmiss.estimators.study import Study
from stratcoxmiss.exceptions import DataError
from stratcoxmiss.likelihood.labelling import Labelling, labelling_columns
from stratcoxmiss.likelihood.linalg import inner, whitened
from stratcoxmiss.likelihood.state import State

_MAX_STEPS = 30
_MAX_LEVERAGE = 0.9


class NobodyLabelledError(DataError):
    """The subjects whose first rows are `rows` have no labelled subject to stand for them."""

    def __init__(self, rows: Ints) -> None:
        super().__init__("Nobody is labelled in one group of the labelling model.")
        self.rows = rows


def _require_stand_ins(labelling: Labelling, first_rows: Ints) -> None:
    if (lacking := labelling.certain & ~labelling.measured).any():
        raise NobodyLabelledError(first_rows[lacking])


@dataclass(frozen=True)
class Weights:
    """The weights of a two-phase fit, with an entry for each subject of the study.

    Attributes
    ----------
    weights
        Zero for those with a gap. A user's weights multiply them.
    balanced : (auxiliaries, subjects)
        A basis of the Z whose totals they reproduce.
    certain
        Who was sure to be measured.
    n_wanted
        How many auxiliaries there would be, had raking to all of them succeeded.
    """

    weights: Floats
    balanced: Floats
    certain: Bools
    n_wanted: int


class Weighted(CompleteCase):
    """The complete subjects, weighted by `phase`, which is estimated unless it is given."""

    name, title = "weighted", "label weights"
    has_likelihood = drops_gaps = False

    def __init__(self, study: Study, phase: Weights | None = None) -> None:
        self._given = phase
        super().__init__(study)

    def _weigh(self) -> None:
        self.phase = self._given or self._estimate()
        weights = self.phase.weights[self.study.subjects[1]] * self.study.data.case_weights
        self.data = replace(self.data, weights=weights[self.rows])

    def _auxiliaries(self) -> list[Floats]:
        return []

    def portable(self) -> Study:
        return self.study.portable(copies=False)

    def _estimate(self) -> Weights:
        data, first_rows = self.study.data, self.study.subjects[0]
        labelling = Labelling(data, first_rows)
        measured = labelling.measured
        _require_stand_ins(labelling, first_rows)
        if (alone := np.bincount(data.known_strata, data.complete)[data.known_strata] == 0).any():
            raise NobodyLabelledError(np.flatnonzero(alone))
        sets = [labelling.basis[:1], labelling.basis[1:]]
        sets += [] if measured.all() else self._auxiliaries()
        start = labelling.weights[measured] * (1 + np.exp(-labelling.log_odds[measured]))
        n_wanted = 0
        while True:
            basis = whitened(np.vstack(sets))
            n_wanted = max(n_wanted, len(basis))
            solution = _rake(basis[:, measured], start, basis @ labelling.weights)
            if solution is not None:
                break
            if len(sets) == 2:  # Known probabilities do not show a group with nobody measured.
                terms = labelling_columns(data, np.arange(len(data))).T
                unknown = replace(data, sampling=None, exog_labelling=terms)
                _require_stand_ins(Labelling(unknown, first_rows), first_rows)
            # The constant alone can always be balanced.
            sets.pop()
        weights = np.zeros(len(measured))
        weights[measured] = solution / labelling.weights[measured]
        return Weights(weights, basis, labelling.certain, n_wanted)

    def units(self, clusters: Ints | None) -> Ints:
        return self.study.subjects[1] if clusters is None else clusters

    def cluster_sums(self, state: State, clusters: Ints | None) -> ClusterSums:
        """The two-phase influences.

        Everyone has the influence û that a regression on Z predicts, and the measured add their
        weighted residuals, each as it would be had the regression left that subject out.
        """
        sample, phase = state.sample, self.phase
        owner = self.study.subjects[1][self.source[sample.first_rows]]
        z, weights = phase.balanced[:, owner], sample.everyone.weights
        regression = np.linalg.pinv(inner(z, z, weights), 1e-12, hermitian=True) @ (z * weights)
        leverage = np.einsum("rn,rn->n", z, regression).clip(0, _MAX_LEVERAGE)
        own = phase.weights[owner] / (1 - leverage * ~phase.certain[owner])
        predicted = np.ones(len(phase.weights))
        predicted[owner] -= own
        sums = self._subject_sums(clusters)
        return sums.after(owner, own, regression, phase.balanced * predicted)

    def describe(self) -> dict[str, Any]:
        """The range of the weights, and Kish's effective numbers of those who carry them."""
        data, first_rows, phase = self.study.data, self.study.subjects[0], self.phase
        weights = phase.weights * data.case_weights[first_rows]

        def effective(weights: Floats) -> float:
            return float(weights.sum() ** 2 / (weights @ weights))

        return {
            "min_weight": float(phase.weights[weights > 0].min()),
            "max_weight": float(phase.weights.max()),
            "effective_subjects": effective(weights),
            "effective_events": effective(weights[data.subject_has_event[first_rows]]),
            "n_auxiliaries": len(phase.balanced),
            "n_wanted": phase.n_wanted,
        }


class Raked(Weighted):
    """Weighted, and balanced on each subject's influence as the likelihood predicts it."""

    name, title = "raked", "raked weights"

    def __init__(self, study: Study, phase: Weights | None = None) -> None:
        # A study afresh, so that the weights do not depend on which fits were made before.
        afresh = study.fill is not None and "working" not in vars(study)
        super().__init__(replace(study, rough=True) if afresh else study, phase)

    def portable(self) -> Study:
        return self.study.portable(copies=True, blind=True)

    @np.errstate(all="ignore")
    def _auxiliaries(self) -> list[Floats]:
        return [np.nan_to_num(z, posinf=0, neginf=0) for z in Forecast(self.study).auxiliaries()]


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
