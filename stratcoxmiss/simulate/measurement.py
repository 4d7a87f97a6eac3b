"""Who is measured in a simulated cohort."""

import numpy as np
from scipy import optimize, special

from stratcoxmiss.data import Bools, Floats, Ints
from stratcoxmiss.sampling import nested_case_control
from stratcoxmiss.simulate.population import Variables


def log_odds_of_gap(mechanism: str, values: Variables, status: Ints) -> Floats:
    """Up to a constant, which `with_mean` finds."""
    return {
        "random": np.zeros(len(status)),
        "covariates": values["w1"] + values["x1"],
        "outcome": -2.0 * (status == 1),
        "cause": -2.0 * (status == 1) - (status == 2),
    }[mechanism]


def with_mean(log_odds: Floats, mean: float) -> Floats:
    """Shift the log odds until the probabilities have this mean."""
    if mean == 0 or not log_odds.any():
        return np.full(len(log_odds), mean)
    shift = optimize.brentq(lambda s: special.expit(log_odds + s).mean() - mean, -60, 60)
    return special.expit(log_odds + shift)


def draw_controls(
    time: Floats, event: Bools, group: Ints, controls: int, rng: np.random.Generator
) -> tuple[Bools, Floats]:
    """Return who is in a nested case-control sample, and with what probability."""
    probability = np.asarray(nested_case_control(time, event, controls, match=group))
    # In this order, a case's risk set runs from the first of its time to the last of its group.
    place = group * len(time) + np.unique(time, return_inverse=True)[1]
    order = np.argsort(place, kind="stable")
    cases = np.flatnonzero(event[order])
    first = place[order].searchsorted(place[order][cases])
    candidates = group[order].searchsorted(group[order][cases], side="right") - first - 1
    # Floyd's algorithm draws without replacement, for all cases at once.
    chosen = np.full((controls, len(cases)), -1)
    for k in range(controls):
        last = candidates - controls + k
        pick = rng.integers(np.maximum(last, 0) + 1)
        chosen[k] = np.where((last < 0) | (chosen == pick).any(axis=0), last, pick)
    positions = first + chosen
    measured = event | (probability == 0)
    measured[order[(positions + (positions >= cases))[chosen >= 0]]] = True
    return measured, np.where(probability == 0, 1, probability)
