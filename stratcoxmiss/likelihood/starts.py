"""Further starting points, for data whose likelihood may have several maxima."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import count, islice
from typing import Literal

import numpy as np

from stratcoxmiss.data import Floats, Ints
from stratcoxmiss.likelihood.labelling import label_free
from stratcoxmiss.likelihood.maximise import MAXITER, TOL, Maximum, Progress, maximise
from stratcoxmiss.likelihood.risksets import pick
from stratcoxmiss.likelihood.sample import Sample
from stratcoxmiss.likelihood.state import State
from stratcoxmiss.likelihood.steps import initial_state

Starts = Literal["auto"] | int

# Maxima whose heights differ by less than this, per unit weight, are taken for the same.
SAME_HEIGHT = 1e-3
# "auto" goes on if a stratum, or a hazard coefficient of the label, has fewer labelled events than
# this times the root of the odds of lacking a label.
# docs/studies/maxima.py tests the rule on real data.
_FEW_EVENTS = 10
# It stops after this many starts for each maximum that it has found, or at `_MAX_STARTS`.
_STARTS_PER_MAXIMUM = 12
_MAX_STARTS = 60
# A start that has not overtaken the best after this many iterations is given up.
_PATIENCE = 60
# A column has a long tail if it reaches this many typical distances from its median; a normal one
# reaches 5 to 7. Two more starts put the log hazard ratio at the end of that tail at ± this.
_LONG_TAIL = 10
_AT_THE_END = 3
_MAX_TAILS = 6


def may_have_several_maxima(sample: Sample) -> bool:
    """Whether the labels are too few to decide which stratum the unlabelled resemble."""
    # Free jumps have a maximum for nearly every way of sharing out the events.
    if not sample.is_unlabelled.any() or sample.settings.pooling == "none":
        return False
    everyone = sample.everyone
    events = pick(
        everyone.to_rows(sample.allowed * (~sample.is_unlabelled / sample.n_copies)),
        everyone.sets.event_rows,
    )
    labelled = events.sum(axis=1)
    label_terms = np.count_nonzero(~label_free(sample.data))
    fewest = min(labelled.min(), labelled.sum() / max(label_terms, 1))
    share = sample.is_unlabelled[sample.counted].mean()
    return bool(fewest**2 * (1 - share) < _FEW_EVENTS**2 * share)


def long_tailed(sample: Sample) -> Ints:
    """The hazard covariates that depend on the label and have a long tail, the longest first.

    A few unlabelled subjects out there fit either label's slope, however many labels there are.
    """
    if not sample.is_unlabelled.any() or sample.settings.pooling == "none":
        return np.arange(0)
    tail = ~label_free(sample.data) * sample.scaling.hazard.reach / sample.scaling.hazard.scale
    return np.argsort(-tail, kind="stable")[: np.count_nonzero(tail > _LONG_TAIL)]


def swung(first: Maximum, free: Floats) -> Iterator[State]:
    """Starts with each sign for each `long_tailed` coefficient, which the others follow."""
    sample, theta = first.state.sample, first.state.theta
    for j in long_tailed(sample)[:_MAX_TAILS]:
        row, end = sample.scaling.to_original[j], _AT_THE_END / sample.scaling.hazard.reach[j]
        direction = first.information.complete.curvature.inverse() @ row @ free.T @ free
        for value in (end, -end):
            yield initial_state(
                sample, theta + (value - row @ theta) / (row @ direction) * direction
            )


def scattered(sample: Sample, theta: Floats, free: Floats, number: int) -> State:
    """The start of this `number`: `theta` moved along `free`, and other relative hazards."""
    rng, scaling = np.random.default_rng(number), sample.scaling
    n_strata, n_windows = sample.timeline.possible.shape
    spread = np.where(np.arange(len(theta)) < scaling.n_hazard, 0.5, 1.5)
    move = (spread * rng.normal(size=len(theta))) @ free.T @ free
    # With an outlier, a typical move would make its risk overflow.
    linear = sample.everyone.covariates.linear(move[: scaling.n_hazard])
    move[: scaling.n_hazard] *= 20 / max(np.abs(linear).max(), 20)
    level, slope = rng.normal(size=(2, n_strata, 1))
    noise = level + slope * np.linspace(-1, 1, n_windows) + rng.normal(size=(n_strata, n_windows))
    for shrink in 0.5 ** np.arange(5):
        # Too long a move puts the thresholds of an ordered link out of order.
        state = initial_state(sample, theta + shrink * move, np.exp(1.5 * noise))
        if state.llf > -np.inf:
            break
    return state


@np.errstate(all="ignore")
def highest(
    first: Maximum,
    theta: Floats,
    starts: Starts,
    free: Floats | None = None,
    maxiter: int = MAXITER,
    tol: float = TOL,
    progress: Progress | None = None,
) -> Maximum:
    """Try to beat the `first` maximum from starts around `theta`; see `maximise` for the rest."""
    sample = first.state.sample
    if starts == "auto" and not first.converged:
        return first
    # With every label known, ℓ is concave.
    if starts == 1 or not sample.uncertain_subjects.size:
        return first
    free = np.eye(len(theta)) if free is None else free
    margin = max(SAME_HEIGHT, 10 * tol**2) * sample.unit
    best, tried = first, 1
    found = {first.state.llf: first.state.theta} if first.converged else {}

    def climb(start: State, iterations: int) -> Maximum:
        return maximise(lambda: start, free, iterations, tol, progress)

    def further() -> Iterator[State]:
        yield from swung(first, free)
        if starts == "auto" and not may_have_several_maxima(sample):
            return
        for number in count(1):
            if starts == "auto" and number >= min(_STARTS_PER_MAXIMUM * len(found), _MAX_STARTS):
                return
            yield scattered(sample, theta, free, number)

    for start in islice(further(), None if starts == "auto" else starts - 1):
        tried += 1
        if not start.llf > -np.inf:
            continue
        other = climb(start, min(maxiter, _PATIENCE))
        if other.state.llf > best.state.llf + margin:
            best = other = other if other.converged else climb(start, maxiter)
        if other.converged and all(abs(other.state.llf - llf) > margin for llf in found):
            found[other.state.llf] = other.state.theta
    lower = [
        [llf, *sample.scaling.to_original @ found[llf]]
        for llf in sorted(found, reverse=True)
        if llf < best.state.llf - margin
    ]
    return replace(best, starts=tried, lower=lower)
