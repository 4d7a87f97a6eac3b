"""With every label known, the two halves of the likelihood are models that statsmodels fits."""

import numpy as np
import pytest
from statsmodels.discrete.discrete_model import MNLogit
from statsmodels.duration.hazard_regression import PHReg
from statsmodels.miscmodels.ordinal_model import OrderedModel
from statsmodels.tools.numdiff import approx_fprime, approx_hess3

from tests.support import SIMULATED, cohort, fit


@pytest.mark.parametrize("ties", ["breslow", "efron"])
def test_hazard_model(ties):
    data = cohort(n_strata=3, unlabelled=0, time_step=0.1)
    res = fit(SIMULATED, data, ties=ties)
    theirs = PHReg(data.time, data[["x1", "x2"]], data.event, strata=data.S_true, ties=ties).fit()
    np.testing.assert_allclose(res.params[:2], theirs.params, atol=1e-6)
    np.testing.assert_allclose(res.bse[:2], theirs.bse, rtol=1e-6)


def test_multinomial_model():
    data = cohort(n_strata=4, unlabelled=0)
    res = fit(SIMULATED, data)
    theirs = MNLogit(data.S_true, data.assign(one=1.0)[["one", "w1", "x1"]]).fit(disp=False)
    np.testing.assert_allclose(res.params[2:], np.ravel(theirs.params, "F"), atol=1e-6)
    np.testing.assert_allclose(res.bse[2:], np.ravel(theirs.bse, "F"), rtol=1e-6)
    np.testing.assert_allclose(res.strata_probabilities("prior"), theirs.predict(), atol=1e-6)


@pytest.mark.parametrize("distribution", ["logit", "probit"])
def test_ordered_model(distribution):
    link = f"ordered-{distribution}"
    data = cohort(n_strata=4, unlabelled=0, link=link)
    res = fit(SIMULATED, data, link=link)
    model = OrderedModel(data.S_true, data[["w1", "x1"]].to_numpy(), distr=distribution)
    theirs = np.asarray(model.fit(method="newton", disp=False).params)

    def with_thresholds(params):
        return np.append(params[:2], model.transform_threshold_params(params)[1:-1])

    slopes = approx_fprime(theirs, with_thresholds, centered=True)
    cov = slopes @ np.linalg.inv(-approx_hess3(theirs, model.loglike, 1e-3)) @ slopes.T
    assert list(res.params.index[2:]) == ["S:w1", "S:x1", "S[1/2]", "S[2/3]", "S[3/4]"]
    np.testing.assert_allclose(res.params[2:], with_thresholds(theirs), atol=1e-6)
    np.testing.assert_allclose(res.bse[2:], np.sqrt(np.diag(cov)), rtol=1e-5)
