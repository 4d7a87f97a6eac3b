import runpy
from pathlib import Path

import pytest
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from stratcoxmiss import StratifiedCox
from stratcoxmiss.exceptions import EstimatorWarning
from tests.support import SIMULATED, cohort, warned_fit

STUDY = runpy.run_path(str(Path(__file__).parents[2] / "docs" / "studies" / "awkward.py"))


def test_a_term_that_orders_the_events_is_named_and_more_iterations_are_not_advised():
    res, messages = warned_fit(SIMULATED, cohort(60, unlabelled=0).assign(x2=lambda d: -d.time))
    assert not res.converged
    assert "the coefficient of x2 took the relative risks to exp(300)" in messages
    assert "maxiter" not in messages
    assert "other estimates stand" not in messages


@pytest.mark.parametrize(
    ("seed", "cause"),
    [
        (51, "An extreme value of x2 takes a relative risk to exp(300)"),
        (44, "creeps upwards, with no bound on S[4]:Intercept"),
        (241, "creeps along a ridge"),
    ],
)
def test_the_cause_of_a_search_that_is_stuck(seed, cause):
    model = StratifiedCox.from_formula(SIMULATED, STUDY["awkward_data"](seed))
    with pytest.warns((ConvergenceWarning, EstimatorWarning)) as caught:
        res = model.fit(starts=1)
    messages = " ".join(str(warning.message) for warning in caught)
    assert not res.converged
    assert cause in messages
    assert "Raise maxiter" not in messages


@pytest.mark.filterwarnings("ignore::stratcoxmiss.exceptions.EstimatorWarning")
def test_long_steps_cross_a_region_that_is_not_concave():
    # With steps of Newton's length, these data use up 500 iterations.
    res = StratifiedCox.from_formula(SIMULATED, STUDY["awkward_data"](5)).fit(starts=1)
    assert res.converged
    assert res.mle_retvals["iterations"] < 150
