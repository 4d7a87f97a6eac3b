import pytest

from tests.support import SIMULATED, assert_same_fit, cohort, fit


@pytest.mark.parametrize("options", [{}, {"ties": "efron"}, {"link": "ordered-probit"}])
@pytest.mark.parametrize("unlabelled", [0, 0.7])
def test_numerical_curvature_matches_the_default(options, unlabelled):
    data = cohort(n_strata=3, unlabelled=unlabelled, time_step=0.05)
    res = fit(SIMULATED, data, cov_type="profile", **options)
    assert res.cov_type == "profile"
    assert_same_fit(res, fit(SIMULATED, data, **options), rtol=1e-3)
