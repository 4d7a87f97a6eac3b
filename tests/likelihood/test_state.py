import numpy as np
import pytest

from stratcoxmiss import StratifiedCox
from tests.support import cohort


@pytest.mark.parametrize("beta", [0.5, 3, 6, 20])
@pytest.mark.parametrize("weight_spread", [0, 4])
def test_late_entry_loses_no_precision_to_running_sums(beta, weight_spread):
    """Long enough for pairwise sums, with risks and weights that span many orders of magnitude."""
    rng, data = np.random.default_rng(0), cohort(2500)
    data["entry"] = data.time * rng.uniform(0, 1, len(data))
    data["weight"] = np.ceil(np.exp(weight_spread * np.abs(rng.normal(size=len(data)))))
    formula = "Surv(entry, time, event) ~ x1 | strata(S) ~ 1"
    model = StratifiedCox.from_formula(formula, data, weights="weight")
    state = model.likelihood.start(np.array([beta, 0]))
    jump, risk = np.arange(state.sets.n_jumps), state.risks.risk
    exposed = (state.sets.first[:, None] <= jump) & (jump < state.sets.stop[:, None])
    np.testing.assert_allclose(state.exposure, risk * (state.jumps @ exposed.T), rtol=1e-7)
    expected = (state.jumps * ((state.counts * risk) @ exposed)).sum(axis=0)
    np.testing.assert_allclose(state.expected.sum(axis=0), expected, rtol=1e-7)
