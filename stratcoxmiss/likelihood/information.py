"""The observed information: the complete-data information less the missing information."""

from functools import cached_property

import numpy as np

from stratcoxmiss.data import Floats, Ints
from stratcoxmiss.likelihood.complete import CompleteInformation
from stratcoxmiss.likelihood.risksets import pick
from stratcoxmiss.likelihood.scores import Scores
from stratcoxmiss.likelihood.state import State


class Information:
    """The negative Hessian of ℓ in (θ, log increments, log relatives), as products with directions.

    Relative hazards that are not parameters get zeros. See `Scores` for `trend`.
    """

    def __init__(self, state: State, trend: Floats | None = None) -> None:
        self.state, self.trend = state, trend
        self.timeline = state.sample.timeline
        self.complete = CompleteInformation(state, trend)
        self.has_missing = bool(state.sample.uncertain_subjects.size)
        self._fixed = self.timeline.n_jumps + np.flatnonzero(~state.free_relatives)

    @property
    def cost(self) -> int:
        """How many numbers one product keeps in memory."""
        return self.state.exposure.size

    def restrict(self, baseline: Floats) -> Floats:
        """Zero, in place, the relative hazards that are not parameters."""
        baseline[..., self._fixed] = 0
        return baseline

    def score(self) -> tuple[Floats, Floats]:
        """The gradient of ℓ, which is the expected complete-data score."""
        state = self.state
        theta = Scores(state, self.trend).pull_theta(state.counts)
        increments = state.sample.jump_weights - self.complete.diagonal
        return theta, self.restrict(self.timeline.join(increments, state.window_excess))

    @cached_property
    def _uncertain(self) -> tuple[Scores, Floats]:
        scores = Scores(self.state, self.trend, uncertain=True)
        return scores, scores.posterior * scores.subjects.weights

    def _deviations(self, theta: Floats | None, baseline: Floats | None) -> Floats:
        """Pulled back through the scores, this gives their covariance over labels and copies."""
        scores, counts = self._uncertain
        change = scores.push(theta, baseline)
        mean = np.einsum("kn,rkn->rn", scores.posterior, change)
        change -= scores.subjects.over_copies(mean)[:, None]
        change *= counts
        return change

    def times(self, theta: Floats, baseline: Floats | None) -> tuple[Floats, Floats]:
        """Multiply a batch of directions by the whole matrix."""
        complete, n_hazard = self.complete, self.complete.n_hazard
        out_theta = theta @ complete.coefficients
        out_baseline = theta[:, :n_hazard] @ complete.cross
        if baseline is not None:
            out_theta[:, :n_hazard] += baseline @ complete.cross.T
            out_baseline += complete.times_baseline(baseline)
        if self.has_missing:
            scores, deviations = self._uncertain[0], self._deviations(theta, baseline)
            out_theta -= scores.pull_theta(deviations)
            out_baseline -= scores.pull_baseline(deviations)
        return out_theta, self.restrict(out_baseline)

    def times_baseline(self, baseline: Floats) -> Floats:
        """Multiply a batch of directions by the block of the baseline parameters."""
        out = self.complete.times_baseline(baseline)
        if self.has_missing:
            out -= self._uncertain[0].pull_baseline(self._deviations(None, baseline))
        return self.restrict(out)

    def precondition(self, baseline: Floats) -> Floats:
        """Solve roughly with the baselines' block; exactly if no label is missing."""
        complete = self.complete
        increments, relatives = self.timeline.split(baseline)
        increments, solved = increments / complete.diagonal, np.zeros_like(relatives)
        windows, inverses = self._window_inverses
        if windows.size:
            relatives = relatives - complete.increments_to_relatives(increments)
            solved[..., windows] = np.einsum("bkl,rlb->rkb", inverses, relatives[..., windows])
            increments -= complete.relatives_to_increments(solved) / complete.diagonal
        return self.timeline.join(increments, solved)

    @property
    def rough_variances(self) -> Floats:
        """The diagonal of `precondition`, but for the relatives' effect on the increments."""
        windows, inverses = self._window_inverses
        relatives = np.zeros_like(self.state.relative)
        relatives[:, windows] = np.einsum("bkk->kb", inverses)
        return self.timeline.join(1 / self.complete.diagonal, relatives)

    @cached_property
    def _window_inverses(self) -> tuple[Ints, Floats]:
        """For each window with a free relative, the inverse of what its events say about them.

        That is the scatter of the events' posteriors around the shares that the risk sets
        predict. Unlike the complete-data block it shrinks as labels go missing, and unlike the
        observed block it is never indefinite.
        """
        state, sample = self.state, self.state.sample
        windows = np.flatnonzero(state.free_relatives.any(axis=0))
        n_strata = len(state.relative)
        if not windows.size:
            return windows, np.empty((0, n_strata, n_strata))
        surprise, weights = self._event_posterior()
        surprise -= state.sets.at_events(state.expected / self.complete.diagonal)
        surprise *= np.sqrt(weights)
        blocks = np.empty((len(windows), n_strata, n_strata))
        for k, row in enumerate(surprise):
            scatter = sample.everyone.event_windows.total(surprise[k:] * row)
            blocks[:, k, k:] = blocks[:, k:, k] = scatter[:, windows].T
        ridge = (1e-3 * self._posterior_powers[0] + self._damping)[:, windows].T
        free = state.free_relatives[:, windows].T
        both = free[:, :, None] & free[:, None, :]
        blocks = blocks * both + np.where(free, ridge, 1)[:, :, None] * np.eye(n_strata)
        scale = 1 / np.sqrt(np.einsum("bkk->bk", blocks))
        scale = scale[:, :, None] * scale[:, None, :]
        return windows, np.linalg.inv(blocks * scale) * scale * both

    def _event_posterior(self) -> tuple[Floats, Floats]:
        """The posterior of each event's label, and the event's weight: a copy's share of it."""
        counts = pick(self.state.row_counts, self.state.sets.event_rows)
        weights = counts.sum(axis=0)
        return counts / weights.clip(1e-300), weights

    @cached_property
    def _posterior_powers(self) -> tuple[Floats, Floats]:
        """ΣQ² and ΣQ³ over the events of each window, (K, windows)."""
        posterior, weights = self._event_posterior()
        squares, total = posterior**2 * weights, self.state.sample.everyone.event_windows.total
        return total(squares), total(squares * posterior)

    @cached_property
    def _events(self) -> Floats:
        return self.state.window_events / self.state.sample.unit

    @cached_property
    def _damping(self) -> Floats:
        """Keeps a falling relative hazard above zero (Coleman and Li), and a rising one finite."""
        excess, events = self.state.window_excess, self._events
        return np.where(excess < 0, -excess, excess * events / np.maximum(events, 1) ** 2)

    @cached_property
    def step_curvature(self) -> Floats:
        """What to add to the diagonal for steps in a relative hazard itself, not its logarithm.

        With it a relative hazard reaches zero, or leaves it, in a few steps. It fades for a
        relative hazard that many events hold away from zero.
        """
        state, excess = self.state, self.state.window_excess
        converted = (excess + self._damping) / np.maximum(self._events, 1)
        # Times 1 + d, a minor relative hazard gains log(1 + Qd) from an event of posterior Q. If Q
        # is 1, the curvature in the logarithm gives the best d; as Q falls, ℓ turns into a parabola
        # in d.
        squares, cubes = self._posterior_powers
        doubt = 1 - np.divide(cubes, squares, out=np.zeros_like(cubes), where=squares > 0)
        blended = np.maximum(doubt * excess, np.where(excess > 0, converted, -squares / 2))
        return np.where(state.minor_relatives, blended, converted) * state.free_relatives
