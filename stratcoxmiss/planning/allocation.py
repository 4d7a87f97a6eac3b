"""Share out a budget of measurements, and draw a sample of exactly that size."""

import numpy as np
from scipy import optimize

from stratcoxmiss.data import Bools, Floats


def allocate(priority: Floats, so_far: Floats, unmeasured: Bools, n: float) -> Floats:
    """Overall probabilities c · `priority`, within [`so_far`, 1], that take `n` more subjects."""
    own, before = priority[unmeasured], so_far[unmeasured]

    def excess(log_c: float) -> float:
        return float(chances((np.exp(log_c) * own).clip(before, 1), before).sum() - n)

    log_c = optimize.brentq(excess, -np.log(own.sum()) - 30, 1 - np.log(own.min()), xtol=1e-14)
    return (np.exp(log_c) * priority).clip(so_far, 1)


def chances(overall: Floats, so_far: Floats) -> Floats:
    """The chances in this wave that bring unmeasured subjects to their overall probabilities."""
    return (overall - so_far) / (1 - so_far)


def systematic_sample(chance: Floats, rng: np.random.Generator) -> Bools:
    """Lay the chances end to end in random order, and take who lies at every unit step."""
    order = rng.permutation(len(chance))
    steps = np.floor(np.append(0, chance[order].cumsum()) + rng.random())
    return (np.diff(steps) > 0)[order.argsort()]
