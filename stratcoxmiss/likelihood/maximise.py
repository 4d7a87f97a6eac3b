"""Accelerated EM: which step to take, how far, and when to stop."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from stratcoxmiss.data import Bools, Floats
from stratcoxmiss.likelihood.information import Information
from stratcoxmiss.likelihood.state import State
from stratcoxmiss.likelihood.steps import Step, em_step, newton_step

MAXITER = 500
TOL = 1e-7

# Gains below this, per unit weight, on `_PLATEAU_STEPS` iterations running end the search: ℓ has
# a supremum that it approaches as some parameter runs to infinity.
_PLATEAU = 1e-9
_PLATEAU_STEPS = 3
_CREEP = 1e-3
_MAX_HALVINGS = 30
# A step that gains this share of what its slope promises is doubled; a parabola gives a half.
_STRAIGHT = 0.75

Progress = Callable[[int, float, float], None]


@dataclass(frozen=True)
class Maximum:
    """Where the search ended.

    Attributes
    ----------
    llf_history
        ℓ after each iteration.
    score_norm
        The length of the remaining Newton step, in standard errors.
    unbounded
        Which of the user's coefficients run to infinity, or have no bearing on ℓ.
    stuck
        Whether the search gained so little at the end that more iterations would not help.
    starts
        How many starting points were tried. The history is that of the best.
    lower
        The other maxima that they led to, from the highest down: ℓ, then the user's coefficients.
    """

    information: Information
    converged: bool
    llf_history: list[float]
    score_norm: float
    unbounded: Bools
    starts: int = 1
    lower: list[list[float]] = field(default_factory=list)
    stuck: bool = False

    @property
    def state(self) -> State:
        return self.information.state


@np.errstate(all="ignore")
def maximise(
    start: Callable[[], State],
    free: Floats | None = None,
    maxiter: int = MAXITER,
    tol: float = TOL,
    progress: Progress | None = None,
    *,
    close: bool = False,
) -> Maximum:
    """Maximise ℓ over the baselines, and over θ along the rows of `free` (by default, all of θ).

    The first iteration is one of EM, unless the start is known to be `close`. Later ones take the
    Newton step, and return to EM whenever that has to be shortened. No step is accepted that
    lowers ℓ by more than rounding error.
    """
    # States are large. Made here, the first can be freed once the search has moved on.
    state = start()
    free = np.eye(len(state.theta)) if free is None else free
    unit = state.sample.unit
    history: list[float] = []
    accelerate, stalled = close, 0
    while True:
        information = Information(state)
        finished = len(history) >= maxiter or stalled >= _PLATEAU_STEPS
        # With labels missing, only the Newton step shows how far the maximum is.
        newton = information.has_missing and (accelerate or finished)
        step = newton_step(information, free, tol) if newton else em_step(information, free)
        score_norm = float(np.sqrt(abs(step.decrement) / unit))
        converged = score_norm < tol and newton == information.has_missing
        if progress is not None:
            progress(len(history), state.llf, score_norm)
        if converged or finished:
            break
        del information
        state, length = _search(step)
        stalled = stalled + 1 if state.llf - step.state.llf < _PLATEAU * unit else 0
        accelerate = not newton or (step.trusted and length >= 1)
        history.append(state.llf)
        del step

    on_plateau = not converged and stalled >= _PLATEAU_STEPS
    runaway = (
        step.theta[None] if on_plateau and _moves_far(step) else np.empty((0, len(step.theta)))
    )
    converged |= on_plateau and score_norm**2 < 1e3 * _PLATEAU
    if converged and (state.vanished & (state.relative > 0)).any():
        del step, information
        state = State(state.sample, state.theta, state.increment, state.relative * ~state.vanished)
        information = Information(state)
        history[-1:] = [state.llf]
    directions = np.vstack([runaway, information.complete.curvature.flat])
    unbounded = state.sample.scaling.moved_by(directions)
    creeping = len(history) >= MAXITER and history[-1] - history[-10] < _CREEP * unit
    stuck = on_plateau or creeping
    return Maximum(information, converged, history, score_norm, unbounded, stuck=stuck)


def _search(step: Step) -> tuple[State, float]:
    """Halve the step until ℓ does not fall; stay put if it always does."""
    state = step.state
    rounding = 1e-14 * abs(state.llf) + 1e-13 * state.sample.unit
    longest = (5 + np.abs(state.theta).max(initial=0)) / np.abs(step.theta).max(initial=1e-300)
    length = min(1.0, longest)
    for _ in range(_MAX_HALVINGS):
        moved = step.take(length)
        if moved.llf >= state.llf - rounding:
            break
        length /= 2
    else:
        return state, 0.0
    # Near a saddle, or along a ridge, ℓ is not concave and Newton's step falls far short.
    while (
        step.can_be_lengthened
        and 1 <= length <= longest / 2
        and moved.llf - state.llf > max(_STRAIGHT * length * step.decrement, 10 * rounding)
        and (further := step.take(2 * length)).llf > moved.llf
    ):
        moved, length = further, 2 * length
    return moved, length


def _moves_far(step: Step) -> bool:
    """Whether a step that gains nothing still changes some subject's risk or stratum odds."""
    state = step.state
    beta, gamma = np.split(step.theta, [len(state.covariates)])
    changes = state.covariates.linear(beta), state.prior.push(gamma)
    return any(np.abs(change).max() > 0.05 for change in changes)
