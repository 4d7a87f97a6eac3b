import runpy
from dataclasses import replace
from pathlib import Path

import pytest

from stratcoxmiss import StratifiedCox
from stratcoxmiss.diagnostics.convergence import about_the_maximum
from tests.support import SIMULATED, cohort, fit, warned_fit

STUDY = runpy.run_path(str(Path(__file__).parents[2] / "docs" / "studies" / "awkward.py"))


def test_a_term_that_orders_the_events_is_named_and_more_iterations_are_not_advised():
    res, messages = warned_fit(SIMULATED, cohort(60, unlabelled=0).assign(x2=lambda d: -d.time))
    assert not res.converged
    assert "the coefficient of x2 took the relative risks to exp(300)" in messages
    assert "maxiter" not in messages
    assert "other estimates stand" not in messages


@pytest.mark.parametrize(
    ("outlier", "runaway", "cause"),
    [
        (1e6, False, "An extreme value of x2 takes a relative risk to exp(300)"),
        (1.0, True, "creeps upwards, with no bound on x1"),
        (1.0, False, "creeps along a ridge"),
    ],
)
def test_the_cause_of_a_search_that_is_stuck(outlier, runaway, cause):
    data = cohort()
    data.loc[data.event.idxmin(), "x2"] = outlier
    res = fit(SIMULATED, data)
    unbounded = (res.params.index == "x1") & runaway
    stuck = replace(res._fit.maximum, converged=False, stuck=True, unbounded=unbounded)
    assert cause in next(about_the_maximum(replace(res._fit, maximum=stuck), res._names))[0]


@pytest.mark.filterwarnings("ignore::stratcoxmiss.exceptions.EstimatorWarning")
def test_long_steps_cross_a_region_that_is_not_concave():
    # With steps of Newton's length, these data use up 500 iterations.
    res = StratifiedCox.from_formula(SIMULATED, STUDY["awkward_data"](5)).fit(starts=1)
    assert res.converged
    assert res.mle_retvals["iterations"] < 150
