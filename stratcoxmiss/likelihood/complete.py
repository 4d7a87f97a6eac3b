"""The information that the data would hold if every label were known, averaged over Q."""

from functools import cached_property

import numpy as np

from stratcoxmiss.data import Floats
from stratcoxmiss.likelihood.linalg import Curvature, batches, inner
from stratcoxmiss.likelihood.state import State


class CompleteInformation:
    """The expected complete-data information, in blocks.

    Attributes
    ----------
    coefficients : (P, P)
    cross : (hazard coefficients, baseline parameters)
        The rows of γ are zero, and are left out.
    diagonal : (jumps,)
        The block of the log increments.
    """

    def __init__(self, state: State, trend: Floats | None = None) -> None:
        self.state = state
        timeline, exog = state.sample.timeline, state.covariates
        self._timeline = timeline
        self.diagonal = state.expected.sum(axis=0)
        self.window_expected = timeline.over_windows(state.expected)

        def gram(exposure: Floats) -> Floats:
            return exog.gram(state.row_counts, exposure)

        hazard = gram(state.exposure)
        if trend is not None:
            once, twice = (gram(state.exposure_to(state.jumps * trend**k)) for k in (1, 2))
            hazard = np.block([[hazard, once], [once, twice]])
        self.n_hazard = len(hazard)
        self.coefficients = np.zeros((self.n_hazard + len(state.gamma),) * 2)
        self.coefficients[: self.n_hazard, : self.n_hazard] = hazard
        self.coefficients[self.n_hazard :, self.n_hazard :] = state.prior.information(state.counts)

        self.cross = np.empty((self.n_hazard, timeline.n_baseline))
        at_risk = state.row_counts * state.risks.risk
        moment = np.empty_like(state.jumps)
        for j, column in enumerate(exog):
            # One stratum at a time, so that the temporaries stay in the cache.
            by_label = np.broadcast_to(column, at_risk.shape)
            for strata in batches(*at_risk.shape):
                moment[strata] = state.sets.over_at_risk(at_risk[strata] * by_label[strata])
            moment *= state.jumps
            self.cross[j] = timeline.collect(moment)
            if trend is not None:
                self.cross[len(exog) + j] = timeline.collect(moment * trend)

    def times_baseline(self, baseline: Floats) -> Floats:
        """Multiply by the block of the baseline parameters."""
        increments, relatives = self._timeline.split(baseline)
        return self._timeline.join(
            increments * self.diagonal + self.relatives_to_increments(relatives),
            relatives * self.window_expected + self.increments_to_relatives(increments),
        )

    def relatives_to_increments(self, relatives: Floats) -> Floats:
        return np.einsum("km,...km->...m", self.state.expected, self._timeline.at_jumps(relatives))

    def increments_to_relatives(self, increments: Floats) -> Floats:
        return self._timeline.over_windows(self.state.expected * increments[..., None, :])

    @property
    def increment_cross(self) -> Floats:
        return self.cross[:, : self._timeline.n_jumps]

    @cached_property
    def profiled(self) -> Floats:
        """The coefficients' block with the increments profiled out: Cox's information for β."""
        out = self.coefficients.copy()
        hazard = slice(self.n_hazard)
        out[hazard, hazard] -= inner(self.increment_cross, self.increment_cross, 1 / self.diagonal)
        return out

    @cached_property
    def curvature(self) -> Curvature:
        return Curvature(self.profiled, self.state.sample.unit)

    def profile(self, theta: Floats, increments: Floats) -> Floats:
        """Eliminate the increments from a right-hand side."""
        out = theta.copy()
        out[..., : self.n_hazard] -= (increments / self.diagonal) @ self.increment_cross.T
        return out
