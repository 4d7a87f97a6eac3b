"""The inverse of the observed information, through its Schur complement.

With h the baseline parameters, cov(θ) = (I_θθ − I_θh I_hh⁻¹ I_hθ)⁻¹. I_hh is never formed: it is
solved by conjugate gradients, or for whole curves through a matrix of low rank.
"""

from copy import copy
from dataclasses import replace
from functools import cached_property

import numpy as np

from stratcoxmiss.covariance.base import Covariance, Moments
from stratcoxmiss.covariance.coarse import CoarseInverse
from stratcoxmiss.data import Floats
from stratcoxmiss.likelihood.information import Information
from stratcoxmiss.likelihood.linalg import Curvature, Solved, batches, conjugate_gradients, inner
from stratcoxmiss.likelihood.risksets import Intervals

VARIANCE_TOLERANCE = 1e-6
_LINEAR_TOLERANCE = 1e-8
_MAX_PRODUCTS = 500
# Beyond this many solves, the approximate inverse is the cheaper way to the cumulative hazards.
MAX_EXACT_SOLVES = 48


class ObservedCovariance(Covariance):
    """The default estimator. `schur` is the curvature of the profile log-likelihood."""

    _is_rough = False

    def __init__(self, information: Information, tolerance: float = VARIANCE_TOLERANCE) -> None:
        self.information, self._tolerance = information, tolerance
        self.schur = self._profile_curvature()
        solved = bool(np.isfinite(self.schur).all())
        usable = self.schur if solved else np.zeros_like(self.schur)
        curvature = Curvature(usable, information.state.sample.unit)
        self.theta, self.flat = curvature.inverse(), curvature.flat
        self.definite = solved and not curvature.indefinite

    def _profile_curvature(self) -> Floats:
        information = self.information
        if not information.has_missing:
            return information.complete.profiled
        # Along directions of unit curvature, one absolute tolerance suits them all.
        curvature = information.complete.curvature
        block, cross = self._blocks(curvature.root())
        block = block @ curvature.root().T
        # The rows of I_θh are much alike; this rotation leaves most of them little to solve.
        rotation = np.linalg.eigh(inner(cross, cross, information.rough_variances))[1].T
        block = rotation @ block @ rotation.T
        for part in batches(cross.shape[1], len(cross)):
            cross[:, part] = rotation @ cross[:, part]
        least = np.linalg.eigvalsh(block).min(initial=1).clip(1e-3)
        atol = np.sqrt(self._tolerance * least)
        for batch in batches(len(cross), information.cost):
            solved = self._solve(cross[batch], 0, atol)
            block[batch, batch.start :] -= solved.solution @ cross[batch.start :].T
            # With the residual's term the error is the square of the solver's, and a last step of
            # the preconditioner removes most of that. In one triangle a solved row is not needed
            # again, so its residual takes its place.
            cross[batch], done = solved.residual, slice(batch.stop)
            block[done, batch] -= cross[done] @ (solved.solution + solved.smoothed).T
        back = curvature.inverse_root() @ rotation.T
        return back @ (np.triu(block) + np.triu(block, 1).T) @ back.T

    def _blocks(self, directions: Floats) -> tuple[Floats, Floats]:
        """Multiply directions of θ by I_θθ and by I_θh."""
        information = self.information
        block = np.empty_like(directions)
        cross = np.empty((len(directions), information.timeline.n_baseline))
        for batch in batches(len(directions), information.cost):
            block[batch], cross[batch] = information.times(directions[batch], None)
        return block, cross

    def _solve(self, rhs: Floats, rtol: float, atol: float = 0.0) -> Solved:
        """Solve with I_hh for a batch. On failure the solutions are NaN."""
        times, precondition = self.information.times_baseline, self.information.precondition
        solved = conjugate_gradients(times, precondition, rhs, rtol, _MAX_PRODUCTS, atol)
        return solved if solved.converged else replace(solved, solution=rhs * np.nan)

    def solve_baseline(self, rhs: Floats) -> Floats:
        """I_hh⁻¹ times each row."""
        if self._is_rough:
            return np.array(list(map(self.coarse.solve, rhs))).reshape(rhs.shape)
        solutions = np.empty_like(rhs)
        for batch in batches(len(rhs), self.information.cost):
            solutions[batch] = self._solve(rhs[batch], _LINEAR_TOLERANCE).solution
        return solutions

    @cached_property
    def _cross(self) -> Floats:
        return self._blocks(np.eye(len(self.theta)))[1]

    @cached_property
    def response(self) -> Floats:
        """How the maximising baseline parameters move with each coefficient: −I_θh I_hh⁻¹."""
        return -self.solve_baseline(self._cross)

    def solve(self, baseline: Floats, theta: Floats | float = 0.0) -> tuple[Floats, Floats]:
        """Multiply (`theta`, `baseline`) by the inverse of the whole matrix."""
        theta = (theta + baseline @ self.response.T) @ self.theta
        return theta, self.solve_baseline(baseline) + theta @ self.response

    def moments(self, weights: Floats) -> Moments:
        gradients = self._gradients(weights)
        solution = self.solve_baseline(gradients)
        shape = (*weights.shape[:2], -1)
        given_theta = gradients.reshape(shape) @ solution.reshape(shape).transpose(0, 2, 1)
        slopes = -solution @ self._cross.T
        return self._add_theta(given_theta, slopes.reshape(*weights.shape[:2], len(self.theta)))

    def cumulative_moments(self, until: Intervals) -> Moments:
        state = self.information.state
        if self.information.has_missing and len(until.stop) * len(state.jumps) <= MAX_EXACT_SOLVES:
            return super().cumulative_moments(until)
        slopes = np.empty((len(until.stop), len(state.jumps), len(self.theta)))
        for j, cross in enumerate(self._cross):
            slopes[..., j] = -state.cumulative_change(until, self.coarse.solve(cross)).T
        return self._add_theta(self.coarse.cumulative(until), slopes)

    @cached_property
    def coarse(self) -> CoarseInverse:
        return CoarseInverse(self.information)

    @cached_property
    def rough(self) -> "ObservedCovariance":
        out = copy(self)
        out._is_rough, out.coarse = True, self.coarse
        return out

    def _add_theta(self, given_theta: Floats, slopes: Floats) -> Moments:
        """Add what the uncertainty of θ passes on to the functions through their `slopes`."""
        with_theta = np.tensordot(slopes, self.theta, axes=1)
        own = given_theta + with_theta @ slopes.transpose(0, 2, 1)
        return Moments(own, with_theta, np.tensordot(slopes, self.flat.T, axes=1))
