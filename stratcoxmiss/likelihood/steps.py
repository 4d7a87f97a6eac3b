"""Ways to move uphill: the M-step of EM, and the Newton step that accelerates it."""

from dataclasses import dataclass

import numpy as np

from stratcoxmiss.data import Floats
from stratcoxmiss.likelihood.information import Information
from stratcoxmiss.likelihood.linalg import Curvature, conjugate_gradients
from stratcoxmiss.likelihood.risksets import pick
from stratcoxmiss.likelihood.sample import Sample
from stratcoxmiss.likelihood.state import FAINT, Risks, State

# Only a minor relative hazard falls further than this in one step, so that a hasty fall can be
# undone.
_LEAST_FACTOR = 1e-3
_MAX_NEWTON_PRODUCTS = 100


@np.errstate(all="ignore")
def gamma_from_labelled(sample: Sample, max_steps: int) -> Floats:
    """Fit the stratum model to the labelled subjects alone, by Newton's method."""
    link, everyone = sample.settings.link, sample.everyone
    gamma = link.uniform(len(everyone.exog_strata))
    if not max_steps:
        return gamma
    labelled = np.flatnonzero(~sample.is_unlabelled)
    exog = pick(everyone.exog_strata, labelled)
    counts = pick(sample.allowed, labelled) * (everyone.weights / sample.n_copies)[labelled]
    prior, length = link.prior(gamma, exog), 1.0
    for _ in range(max_steps):
        step = Curvature(prior.information(counts), sample.unit).inverse() @ prior.pull(counts)
        if np.abs(step).max() < 1e-10:
            break
        moved = link.prior(gamma + length * step, exog)
        if np.vdot(counts, moved.log_prob - prior.log_prob) > -1e-13 * counts.sum():
            gamma, prior, length = gamma + length * step, moved, 1.0
        else:
            length /= 2
    return gamma


def initial_state(sample: Sample, theta: Floats, factor: Floats | float = 1.0) -> State:
    """Start from Breslow's jumps, and `factor` times the relatives that the labelled suggest."""
    risks = Risks(sample, theta[: sample.scaling.n_hazard])
    everyone, timeline = sample.everyone, sample.timeline
    counts = sample.allowed * (everyone.weights / sample.allowed.sum(axis=0) / sample.n_copies)
    risk = risks.risk
    if (copied := everyone.to_rows(sample.n_copies) > 1).any():
        # The far nodes have no posterior yet to make them light.
        risk = np.where(copied, np.minimum(risk, np.quantile(risk, 0.8)), risk)
    at_risk = risks.sets.over_at_risk(everyone.to_rows(counts) * risk) * timeline.support
    relative = np.ones(timeline.possible.shape)
    if timeline.pooled.any():
        known = everyone.to_rows(counts * ~sample.is_unlabelled)
        events = everyone.event_windows.total(pick(known, everyone.sets.event_rows))
        common = sample.jump_weights / at_risk.sum(axis=0)
        predicted = timeline.over_windows(risks.sets.over_at_risk(known * risk) * common)
        predicted *= events.sum(axis=0) / np.maximum(predicted.sum(axis=0), 1e-300)
        # One imaginary event on each side draws a poorly known relative hazard towards 1.
        suggested = timeline.possible * (events + sample.unit) / (predicted + sample.unit)
        relative = np.where(timeline.pooled, factor * suggested, relative)
    increment = sample.jump_weights / (at_risk * timeline.at_jumps(relative)).sum(axis=0)
    return State(sample, theta, increment, relative, risks)


def update_baselines(state: State, theta: Floats) -> State:
    """Move to `theta` and, with Q fixed, update the relative hazards and then the increments."""
    sample, timeline = state.sample, state.sample.timeline
    risks = Risks(sample, theta[: sample.scaling.n_hazard])
    at_risk = risks.sets.over_at_risk(state.row_counts * risks.risk) * timeline.support

    def increments(relative: Floats) -> Floats:
        return sample.jump_weights / np.einsum("km,km->m", at_risk, timeline.at_jumps(relative))

    relative = state.relative
    if timeline.pooled.any():
        predicted = relative * timeline.over_windows(at_risk * increments(relative))
        moves = timeline.pooled & (predicted > 0) & ~(state.vanished & (state.window_excess <= 0))
        factor = np.divide(state.window_events, predicted, out=np.ones_like(relative), where=moves)
        relative = relative * np.maximum(factor, _LEAST_FACTOR)
        relative /= relative.max(axis=0)
    return State(sample, theta, increments(relative), relative, risks)


@dataclass(frozen=True)
class Step:
    """A direction from `state`. Without a `baseline` part, the baselines follow by the M-step."""

    state: State
    theta: Floats
    baseline: Floats | None
    decrement: float  # score · step: twice the gain that the step promises
    trusted: bool = True

    @property
    def can_be_lengthened(self) -> bool:
        """Whether this is a Newton step, whose promise rests on no hazard that it empties."""
        if self.baseline is None:
            return False
        relatives = self.state.sample.timeline.split(self.baseline)[1]
        emptied = self.state.minor_relatives & (relatives < -0.5)
        return bool((relatives * self.state.window_excess)[emptied].sum() <= self.decrement / 4)

    def take(self, length: float) -> State:
        state, theta = self.state, self.state.theta + length * self.theta
        if self.baseline is None:
            return update_baselines(state, theta)
        timeline = state.sample.timeline
        increments, relatives = timeline.split(length * self.baseline)
        factor = _relative_factor(state, relatives)
        # Each jump's predicted events change as the quadratic model says, however far the relative
        # hazards move.
        shares = state.expected / state.expected.sum(axis=0)
        planned = increments + np.einsum("km,km->m", shares, timeline.at_jumps(relatives))
        reached = np.einsum("km,km->m", shares, timeline.at_jumps(factor))
        increment = state.increment * np.exp(planned) / reached
        relative = state.relative * factor
        largest = relative.max(axis=0)
        return State(
            state.sample, theta, increment * timeline.at_jumps(largest), relative / largest
        )


def _relative_factor(state: State, change: Floats) -> Floats:
    """What a Newton step multiplies the relative hazards by; see `Information.step_curvature`."""
    events, minor = state.window_events / state.sample.unit, state.minor_relatives
    # A relative hazard that accounts for an event is not on its way to zero, and moves on the log
    # scale, though on that scale a rising minor one would overshoot.
    logarithmic = (events > 0.5) & ~(minor & (change > 0))
    # A minor one may fall faster, to where its score can still be read.
    faster = np.maximum(events**2, 0.01 * FAINT / events).clip(max=0.25)
    least = np.where(minor, faster, np.maximum(events, _LEAST_FACTOR))
    return np.where(logarithmic, np.exp(change), np.maximum(1 + change, least))


def _inverse_within(matrix: Floats, free: Floats, unit: float) -> Floats:
    root = Curvature(free @ matrix @ free.T, unit).root() @ free
    return root.T @ root


def em_step(information: Information, free: Floats) -> Step:
    """The M-step: a complete-data Newton step for θ within the span of the rows of `free`."""
    state, complete = information.state, information.complete
    theta, baseline = information.score()
    increments = information.timeline.split(baseline)[0]
    score = complete.profile(theta, increments)
    step = score @ _inverse_within(complete.profiled, free, state.sample.unit)
    return Step(
        state, step, None, float(score @ step + increments @ (increments / complete.diagonal))
    )


def newton_step(information: Information, free: Floats, tol: float) -> Step:
    """Where EM is heading, by Louis's formula: the observed information's Newton step."""
    state, complete, timeline = information.state, information.complete, information.timeline
    sample, n_theta, n_hazard = state.sample, len(state.theta), complete.n_hazard
    # Subjects with gaps say little about γ; a rough allowance for that saves iterations.
    rough = complete.profiled.copy()
    gamma = slice(n_hazard, sample.scaling.n_reported)
    rough[gamma, gamma] *= 1 - 0.85 * sample.is_uncertain[sample.counted].mean()
    theta_inverse = _inverse_within(rough, free, sample.unit)

    def times(direction: Floats) -> Floats:
        baseline = direction[:, n_theta:]
        out = np.hstack(information.times(direction[:, :n_theta], baseline))
        extra = timeline.split(baseline)[1] * information.step_curvature
        out[:, n_theta + timeline.n_jumps :] += extra.reshape(1, -1)
        return out

    def precondition(residual: Floats) -> Floats:
        theta, baseline = residual[:, :n_theta], residual[:, n_theta:]
        theta = complete.profile(theta, timeline.split(baseline)[0]) @ theta_inverse
        baseline = information.precondition(baseline)
        baseline[:, : timeline.n_jumps] -= (
            theta[:, :n_hazard] @ complete.increment_cross / complete.diagonal
        )
        return np.hstack([theta, baseline])

    score = np.concatenate(information.score())[None]
    rough_step = precondition(score)
    rough_decrement = float(score[0] @ rough_step[0])
    # Solving more exactly than the quadratic model holds would be wasted.
    rtol = min(np.sqrt(abs(rough_decrement) / sample.jump_weights.sum()), 0.1)
    atol = 0.3 * tol * np.sqrt(sample.unit)
    solved = conjugate_gradients(
        times, precondition, score, rtol, _MAX_NEWTON_PRODUCTS, atol, smoothed=rough_step
    )
    step = solved.solution[0] if solved.solution.any() else rough_step[0]
    decrement = max(float(score[0] @ step), rough_decrement)
    return Step(state, step[:n_theta], step[n_theta:], decrement, solved.definite)
