import numpy as np
import pytest

from stratcoxmiss.covariance.base import Covariance
from stratcoxmiss.exceptions import DataWarning, EstimatorWarning
from stratcoxmiss.likelihood.risksets import Intervals
from tests.support import SIMULATED, assert_same_fit, cohort, fit, split_rows


def test_agrees_with_the_default_when_the_model_is_right():
    data = cohort(5000)
    assert_same_fit(fit(SIMULATED, data, cov_type="robust"), fit(SIMULATED, data), rtol=0.08)


def test_copies_in_one_cluster_add_nothing():
    data, shared = cohort(), {"cov_type": "robust", "pooling": [0.5, 1]}
    twice = data.loc[data.index.repeat(2)]
    assert_same_fit(
        fit(SIMULATED, data, **shared), fit(SIMULATED, twice, groups=twice.index, **shared)
    )


def test_the_scale_of_sampling_weights_is_immaterial():
    data = cohort()
    weights = np.random.default_rng(0).uniform(1, 5, len(data))
    assert_same_fit(
        *(fit(SIMULATED, data, weights=weights * c, cov_type="robust") for c in (1e-4, 1e4))
    )


def test_few_clusters():
    with pytest.warns(EstimatorWarning, match="only 5 clusters"):
        fit(SIMULATED, cohort(), cov_type="robust", groups=np.arange(300) % 5)


def _design(name):
    data = cohort(400, n_strata=3)
    rng = np.random.default_rng(1)
    data = data.assign(family=rng.integers(90, size=400), g=rng.integers(2, size=400))
    data = data.assign(wt=rng.uniform(1, 3, 400), time=np.ceil(data.time * 40) / 40)
    if name == "plain":
        return SIMULATED, data, {}
    data = split_rows(data.assign(entry=data.time * rng.uniform(0, 0.4, 400)), [0.3, 0.9])
    formula = "Surv(entry, time, event) ~ x1 + x2 + strata(g) | strata(S) ~ w1 + x1"
    return formula, data, {"id": "id", "weights": "wt", "groups": "family", "pooling": 3}


@pytest.mark.parametrize("design", ["plain", "everything"])
@pytest.mark.parametrize("method", ["em", "raked", "complete-case", "calibration"])
@pytest.mark.parametrize("begin", [0, 0.2])
def test_whole_curves_equal_a_solve_for_each_time(design, method, begin):
    formula, data, options = _design(design)
    ties = "breslow" if method == "calibration" else "efron"
    covariance = fit(
        formula, data, method=method, cov_type="robust", ties=ties, **options
    )._fit.covariance
    when = covariance.information.timeline.when
    centre, time = when.known_stratum[when.distinct], when.time[when.distinct]
    first = when.until(centre, np.minimum(time, begin)).stop
    until = Intervals(first, when.until(centre, time).stop, len(when.time))
    fast, exact = (
        covariance.cumulative_moments(until),
        Covariance.cumulative_moments(covariance, until),
    )
    # Only with missing labels and over 200 jumps is the inverse approximate.
    tolerance = 1e-3 if (design, method) == ("plain", "em") else 1e-6
    se = np.sqrt(np.einsum("tkk->tk", exact.own))[:, :, None] + 1e-12
    assert (np.abs(fast.own - exact.own) <= tolerance * se * se.transpose(0, 2, 1)).all()
    np.testing.assert_allclose(fast.with_theta, exact.with_theta, rtol=1e-5, atol=1e-8)


@pytest.mark.parametrize("cov_type", ["observed", "robust"])
def test_whole_curves_when_subjects_pass_through_known_strata(cov_type):
    data = split_rows(cohort(), [0.5]).assign(late=lambda rows: rows.entry > 0)
    formula = "Surv(entry, time, event) ~ x1 + x2 + strata(late) | strata(S) ~ w1 + x1"
    res = fit(formula, data, id="id", cov_type=cov_type)
    whole = res.baseline_cumulative_hazard()
    some = res.baseline_cumulative_hazard(np.unique(whole.time)[[20, 100, -20]])
    both = whole.merge(some, on=["stratum", "known_stratum", "time"])
    np.testing.assert_allclose(both.se_x, both.se_y, rtol=1e-5)


def test_cluster_codes_that_floats_may_have_merged():
    with pytest.warns(DataWarning, match="too large to hold every digit"):
        fit(SIMULATED, cohort(), cov_type="robust", groups=2.0**60 + 1024 * np.arange(300))
