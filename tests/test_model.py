import numpy as np
import pytest
from statsmodels.base.model import LikelihoodModel, LikelihoodModelResults
from statsmodels.tools.numdiff import approx_fprime

from stratcoxmiss import StratifiedCox
from tests.support import SIMULATED, cohort, fit


def model(**options):
    return StratifiedCox.from_formula(SIMULATED, cohort(), **options)


def test_is_a_statsmodels_model():
    res = model().fit()
    assert isinstance(res.model, LikelihoodModel)
    assert isinstance(res, LikelihoodModelResults)
    assert res.aic == -2 * res.llf + 2 * 5
    assert res.bic == pytest.approx(-2 * res.llf + np.log(300) * 5)


def test_profile_likelihood_and_its_derivatives():
    res = model().fit()
    profile, away = res.model, res.params.to_numpy() + 0.1
    assert profile.loglike(res.params) == pytest.approx(res.llf, abs=1e-9)
    assert profile.loglike(res.params[::-1]) == pytest.approx(res.llf, abs=1e-9)
    assert profile.loglike(away) < res.llf
    for function, derivative in [
        (profile.loglike, profile.score),
        (profile.score, profile.hessian),
    ]:
        numerical = approx_fprime(away, function, epsilon=1e-3, centered=True)
        np.testing.assert_allclose(derivative(away), numerical, rtol=1e-4, atol=1e-3)
    np.testing.assert_allclose(
        np.linalg.inv(profile.information(res.params)), res.cov_params(), atol=1e-7
    )


def test_start_does_not_matter():
    np.testing.assert_allclose(
        model().fit(start_params=[2, 2, -1, -1, 1]).params, model().fit().params, atol=1e-6
    )


def test_progress_is_printed_on_request(capsys):
    model().fit()
    assert capsys.readouterr().out == ""
    res = model().fit(disp=True)
    lines = capsys.readouterr().out.splitlines()
    assert len(lines) == res.mle_retvals["iterations"] + 2
    assert f"{res.llf:.6f}" in lines[-2]


def test_tau_censors_later_follow_up():
    data = cohort()
    by_hand = data.assign(time=data.time.clip(upper=1), event=data.event * (data.time <= 1))
    assert fit(SIMULATED, data, tau=1).llf == pytest.approx(fit(SIMULATED, by_hand).llf)


def test_no_covariates_gives_nelson_aalen():
    data = cohort().sort_values("time")
    res = fit("Surv(time, event) ~ 1", data)
    at_risk = np.arange(len(data), 0, -1)[data.event == 1]
    table = res.baseline_cumulative_hazard()
    np.testing.assert_allclose(table.estimate, np.cumsum(1 / at_risk))
    np.testing.assert_allclose(table.se**2, np.cumsum(1 / at_risk**2))
    assert "Events:" in res.summary().as_text()


@pytest.mark.parametrize(
    ("options", "fit_options", "message"),
    [
        ({"ties": "exact"}, {}, '"breslow", "efron"'),
        ({"link": "probit"}, {}, "ordered-probit"),
        ({"pooling": "all"}, {}, '"auto", "none"'),
        ({"pooling": 0}, {}, "at least 1"),
        ({"pooling": 2.5}, {}, "whole number"),
        ({"pooling": [2, 1]}, {}, "increasing"),
        ({}, {"method": "newton"}, "complete-case"),
        ({}, {"cov_type": "HC0"}, "robust"),
        ({}, {"groups": "S_true"}, 'cov_type="robust"'),
        ({}, {"maxiter": -1}, "maxiter"),
        ({}, {"tol": 0}, "tol must"),
        ({}, {"start_params": [0]}, "each of the 5"),
        ({}, {"start_params": [1e4, 0, 0, 0, 0]}, "nearer the fit"),
    ],
)
def test_bad_arguments(options, fit_options, message):
    with pytest.raises(ValueError, match=message):
        model(**options).fit(**fit_options)


def test_misspelt_option():
    with pytest.raises(TypeError, match="no option 'weight'"):
        model(weight="x1")
