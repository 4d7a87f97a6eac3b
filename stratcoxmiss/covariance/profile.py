"""The curvature of the profile log-likelihood, by numerical differentiation."""

import numpy as np

from stratcoxmiss.covariance.observed import ObservedCovariance
from stratcoxmiss.data import Floats
from stratcoxmiss.likelihood.maximise import maximise
from stratcoxmiss.likelihood.steps import update_baselines

# In complete-data standard errors.
_STEP = 0.02


class ProfileCovariance(ObservedCovariance):
    """Central differences of the profile likelihood's gradient, refitting the baselines each time.

    The profile says nothing about the baselines at fixed θ, so that part of their variance still
    comes from the observed information.
    """

    @np.errstate(all="ignore")
    def _profile_curvature(self) -> Floats:
        state, curvature = self.information.state, self.information.complete.curvature
        directions = curvature.root()
        # A flat direction has an enormous standard error, across which nothing is quadratic.
        steps = _STEP / np.maximum(np.abs(directions).max(axis=1, initial=0), 1)
        nothing_free = np.empty((0, len(state.theta)))

        def gradient(theta: Floats) -> Floats:
            profile = maximise(lambda: update_baselines(state, theta), nothing_free)
            return profile.information.score()[0] * (1 if profile.converged else np.nan)

        changes = np.empty_like(directions)
        for j, (direction, step) in enumerate(zip(directions, steps, strict=True)):
            move = step * direction
            changes[j] = (gradient(state.theta - move) - gradient(state.theta + move)) / (2 * step)
        matrix = curvature.inverse_root() @ changes
        return (matrix + matrix.T) / 2
