import numpy as np
import pytest
from scipy import stats

from tests.support import SIMULATED, cohort, fit, warned_fit

SMALLER = SIMULATED.replace("x1 + x2", "x1")


@pytest.mark.parametrize("alpha", [0.05, 0.3])
def test_at_a_profile_limit_the_likelihood_has_fallen_by_the_critical_value(alpha):
    data = cohort(150)
    res = fit(SIMULATED, data)
    limits = res.profile_conf_int(["x2"], alpha).loc["x2"]
    assert limits[0] < res.params["x2"] < limits[1]
    for limit in limits:
        held = fit(SMALLER, data, offset=limit * data.x2)
        assert res.compare_lr_test(held)[1] == pytest.approx(alpha, abs=1e-5)


def test_profile_and_wald_limits_meet_in_large_samples():
    res = fit(SIMULATED, cohort(3000))
    distance = (res.profile_conf_int() - res.conf_int()).div(res.bse, axis=0)
    assert (distance.abs() < 0.06).all(axis=None)


def test_a_monotone_likelihood_gives_an_open_end():
    data = cohort()
    data["spared"] = (1 - data.event) * (data.index % 10 == 0)
    res = warned_fit(SIMULATED.replace("x2", "x2 + spared"), data)[0]
    lower, upper = res.profile_conf_int("spared").loc["spared"]
    assert lower == -np.inf
    held = fit(SIMULATED, data, offset=upper * data.spared)
    assert 2 * (res.llf - held.llf) == pytest.approx(stats.chi2.ppf(0.95, 1), abs=1e-4)


def test_likelihood_ratio_of_nested_fits():
    data = cohort()
    full, small = fit(SIMULATED, data), fit("Surv(time, event) ~ x1 | strata(S) ~ w1", data)
    statistic = 2 * (full.llf - small.llf)
    assert full.compare_lr_test(small) == pytest.approx((statistic, stats.chi2.sf(statistic, 2), 2))


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        (SMALLER, {"subset": np.arange(1, 300)}, "different rows"),
        (SMALLER, {"method": "complete-case"}, "different rows"),
        (SMALLER, {"pooling": 3}, "different windows"),
        (SMALLER, {"ties": "efron"}, "ties="),
        (SMALLER, {"cov_type": "robust"}, "would ignore the clusters"),
        (SIMULATED, {}, "fewer coefficients"),
        (SIMULATED.replace("x1 + x2", "w1"), {}, "terms that the other lacks"),
    ],
)
def test_refuses_fits_that_are_not_nested(formula, options, message):
    with pytest.raises(ValueError, match=message):
        fit(SIMULATED, cohort()).compare_lr_test(fit(formula, cohort(), **options))
