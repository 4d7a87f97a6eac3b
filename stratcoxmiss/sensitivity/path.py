"""Refits along a path of tilts of one label, each started from those next to it."""

from dataclasses import dataclass

import numpy as np

from stratcoxmiss.data import Floats
from stratcoxmiss.estimators.base import Estimator
from stratcoxmiss.estimators.fit import Fit, check_cov_type
from stratcoxmiss.exceptions import DataError
from stratcoxmiss.likelihood.maximise import TOL, maximise
from stratcoxmiss.likelihood.sample import Sample
from stratcoxmiss.likelihood.starts import long_tailed, may_have_several_maxima
from stratcoxmiss.likelihood.state import State, revived

# A start is extrapolated from at most this many fits, and from fewer where that would magnify
# their errors more than `_MAX_GAIN` times.
_NEIGHBOURS = 5
_MAX_GAIN = 40
# With fewer rows, a second fit from the usual start costs next to nothing.
_SMALL = 500


@dataclass(frozen=True)
class _Solution:
    """What a later start needs of a maximum. The whole `State` is too large to keep."""

    theta: Floats
    increment: Floats
    relative: Floats


class TiltPath:
    """The fits with δ of `label` at any value, and the rest as in `fit`.

    Attributes
    ----------
    origin : float
        The δ that `fit` itself gives the label.
    n_unmoved : int
        The unlabelled subjects in groups where nobody has a label, on whom a tilt has no bearing.
    """

    def __init__(self, fit: Fit, label: int) -> None:
        self._fit, self._label = fit, label
        self._deltas = fit.sample.settings.tilt or (0.0,) * fit.sample.data.n_strata
        self._study = fit.estimator.study.tilted(self._deltas)
        check_cov_type(Estimator(self._study), fit.cov_type)
        sample = self._study.likelihood.sample
        assert sample.everyone.tilt is not None
        moved = sample.is_unlabelled & (sample.everyone.tilt.sign != 0)
        if not moved.any():
            raise DataError(
                "The labelling terms tell exactly who has a label, which leaves nothing to tilt. "
                'Leave out the term that does so, as with labelling="1" in the model.'
                if sample.is_unlabelled.any()
                else "Every subject has a label, so there is nothing to tilt."
            )
        self.n_unmoved = int(np.count_nonzero(sample.is_unlabelled & ~moved))
        self.origin, state = self._deltas[label], fit.state
        # With no tilt, the labelling coefficients have their maximum at zero.
        theta = np.pad(state.theta, (0, sample.scaling.n_nuisance - fit.sample.scaling.n_nuisance))
        self._solutions = {self.origin: _Solution(theta, state.increment, state.relative)}

    def at(self, delta: float) -> Fit:
        if delta == self.origin:
            return self._fit
        deltas = tuple(delta if k == self._label else d for k, d in enumerate(self._deltas))
        estimator = Estimator(self._study.tilted(deltas))
        sample = estimator.likelihood.sample
        # The last digits of an estimate and its error cost most on large data, and count least.
        tol = float(np.clip(1e-8 * len(sample.data), TOL, 1e-3))
        maximum = maximise(lambda: self._start(sample, delta), tol=tol, close=True)
        doubtful = may_have_several_maxima(sample) or long_tailed(sample).size
        if not maximum.converged or len(sample.data) < _SMALL or doubtful:
            # The neighbours' maximum need not stay the highest as the tilt grows.
            afresh = estimator.likelihood.maximise()
            maximum = max(maximum, afresh, key=lambda each: (each.converged, each.state.llf))
        if maximum.converged:
            state = maximum.state
            self._solutions[delta] = _Solution(state.theta, state.increment, state.relative)
        fit = self._fit
        tolerance = max(tol, fit.variance_tolerance)
        return Fit(estimator, maximum, fit.cov_type, fit.clusters, tolerance)

    def share(self, fit: Fit) -> float:
        """The share of the unlabelled subjects that `fit` expects to have the label."""
        totals = fit.state.counts @ fit.sample.is_unlabelled
        return float(totals[self._label] / totals.sum())

    def _start(self, sample: Sample, delta: float) -> State:
        nodes = np.array(sorted(self._solutions, key=lambda d: abs(d - delta))[:_NEIGHBOURS])
        while np.abs(weights := _lagrange(nodes, delta)).sum() > _MAX_GAIN:
            nodes = nodes[:-1]
        known = [self._solutions[node] for node in nodes]
        near = known[0]

        def change(values: list[Floats]) -> Floats:
            # A parameter that is zero or runs off somewhere on the path follows no polynomial.
            moved = np.tensordot(weights, values, axes=1) - values[0]
            return np.where(np.isfinite(moved), moved, 0).clip(-1, 1)

        theta = near.theta + change([each.theta for each in known])
        increment = near.increment * np.exp(change([np.log(each.increment) for each in known]))
        relative = near.relative * np.exp(change([np.log(each.relative) for each in known]))
        state = State(sample, theta, increment, revived(sample, relative))
        if state.llf > -np.inf:
            return state
        return State(sample, near.theta, near.increment, near.relative)


def _lagrange(nodes: Floats, at: float) -> Floats:
    """The weights by which the polynomial through `nodes` gives its value `at` a point."""
    own = np.eye(len(nodes), dtype=bool)
    return np.where(own, 1, (at - nodes) / (nodes[:, None] - nodes + own)).prod(axis=1)
