import numpy as np
import pytest
from scipy import optimize, special
from statsmodels.discrete.discrete_model import Logit

from tests.support import SIMULATED, assert_same_fit, cohort, fit, split_rows


def test_maximises_the_weighted_partial_likelihood():
    data = cohort(150)
    known, w = data.S.notna(), data.assign(one=1)[["one", "w1", "x1"]]
    gamma = Logit(data.S[known] - 1, w[known]).fit(disp=False).params
    second = np.where(known, data.S - 1, special.expit(w @ gamma))
    shares = np.column_stack([1 - second, second])
    at_risk, x = (
        data.time.to_numpy() >= data.time.to_numpy()[:, None],
        data[["x1", "x2"]].to_numpy(),
    )

    def minus_partial(beta):
        totals = (at_risk * np.exp(x @ beta)) @ shares
        return -data.event @ (x @ beta - special.xlogy(shares, totals).sum(axis=1))

    beta = optimize.minimize(minus_partial, [0, 0]).x
    res = fit(SIMULATED, data, method="calibration")
    np.testing.assert_allclose(res.params, [*beta, *gamma], atol=1e-5)
    np.testing.assert_allclose(res.strata_probabilities(), shares, atol=1e-7)


@pytest.mark.filterwarnings("ignore:The standard errors treat weights as counts")
def test_errors_are_those_of_the_infinitesimal_jackknife():
    data, step = cohort(60, unlabelled=0.4), 1e-4

    def estimates(weights):
        res = fit(SIMULATED, data, method="calibration", weights=weights)
        return np.append(res.params, res.predict({"x1": 0, "x2": 0, "S": [1, 2]}, "cumhaz", [0.8]))

    centre = estimates(np.ones(60))
    influence = [(estimates(1 + step * row) - centre) / step for row in np.eye(60)]
    res = fit(SIMULATED, data, method="calibration")
    errors = np.append(res.bse, res.baseline_cumulative_hazard([0.8]).se)
    np.testing.assert_allclose(errors, np.linalg.norm(influence, axis=0), rtol=2e-3)


def test_several_rows_for_a_subject():
    data = cohort()
    formula = SIMULATED.replace("Surv(", "Surv(entry, ")
    pieces = fit(formula, split_rows(data, [0.5]), id="id", method="calibration")
    assert_same_fit(pieces, fit(SIMULATED, data, method="calibration"))


@pytest.mark.parametrize(
    "ask",
    [
        lambda res: res.llf,
        lambda res: res.aic,
        lambda res: res.residuals(),
        lambda res: res.profile_conf_int(),
        lambda res: res.compare_lr_test(res),
        lambda res: res.test_proportional_hazards(),
        lambda res: res.model.fit(method="calibration", cov_type="profile"),
    ],
)
def test_refuses_what_needs_a_likelihood(ask):
    res = fit(SIMULATED, cohort(), method="calibration")
    with pytest.raises(ValueError, match="maximises no"):
        ask(res)


def test_refuses_efron_ties():
    with pytest.raises(ValueError, match="breslow"):
        fit(SIMULATED, cohort(), method="calibration", ties="efron")
