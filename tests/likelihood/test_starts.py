import pickle
import warnings

import numpy as np
import pandas as pd
import pytest

from stratcoxmiss import StratifiedCox, datasets
from stratcoxmiss.exceptions import EstimatorWarning
from stratcoxmiss.likelihood.starts import may_have_several_maxima, scattered
from tests.support import SIMULATED, cohort, fit, wilms_fit

HAZARD = "Surv(time, status == 2) ~ age + np.log(bili)"


def few_labels(seed, formula=f"{HAZARD} | strata(S)", label="hepato", **options):
    """PBC with an eighth of its labels."""
    pbc = datasets.load_pbc().dropna(subset="stage")
    kept = np.random.default_rng(seed).random(len(pbc)) < 0.12
    return StratifiedCox.from_formula(formula, pbc.assign(S=pbc[label].where(kept)), **options)


def quiet_fit(model, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", EstimatorWarning)
        return model.fit(**options)


def test_the_default_passes_a_lower_maximum_and_warns_of_it():
    model = few_labels(18)
    one = model.fit(starts=1)
    with pytest.warns(EstimatorWarning, match="several maxima.* age is 0.0388 and not 0.0657"):
        res = model.fit()
    assert one.converged
    assert res.llf > one.llf + 1
    maxima = res.mle_retvals["maxima"]
    np.testing.assert_allclose(maxima.index, [res.llf, one.llf])
    np.testing.assert_allclose(maxima, [res.params, one.params])
    assert res.mle_retvals["llf_history"][-1] == res.llf
    assert np.linalg.eigvalsh(res.cov_params()).min() > 0

    # Coefficients alone, drawn here, lead no higher.
    for move in np.random.default_rng(0).normal(size=(4, len(one.params))):
        assert model.fit(start_params=one.params + 2 * move * one.bse).llf < res.llf + 1e-6

    loaded = pickle.loads(pickle.dumps(res))
    assert loaded.mle_retvals["starts"] == res.mle_retvals["starts"] > 1
    assert loaded.mle_retvals["maxima"].equals(maxima)


def test_maxima_that_agree_about_the_hazard_are_only_noted():
    assert "several maxima" in " ".join(few_labels(24).fit(starts=6).summary().as_text().split())


def test_start_params_are_the_only_start_unless_more_are_asked_for():
    model = few_labels(18)
    low = model.fit(starts=1)
    again = model.fit(start_params=low.params)
    assert again.mle_retvals["starts"] == 1
    assert again.llf == pytest.approx(low.llf)
    more = quiet_fit(model, start_params=low.params, starts=8)
    assert more.mle_retvals["starts"] == 8
    assert more.llf > low.llf + 1
    assert quiet_fit(model, start_params=low.params, starts=8).params.equals(more.params)


def test_well_labelled_data_pay_for_one_start():
    case_cohort = fit(wilms_fit().model.formula, datasets.load_wilms("case-cohort"))
    for res in (wilms_fit(), case_cohort, fit(SIMULATED, cohort())):
        assert res.mle_retvals["starts"] == len(res.mle_retvals["maxima"]) == 1


@pytest.mark.parametrize(
    ("formula", "options", "tilt"),
    [
        (f"{HAZARD} + age:C(S) | strata(S)", {}, None),
        (f"{HAZARD} + C(S) | S", {}, None),
        (f"{HAZARD} | strata(S)", {}, {1: 1.0}),
        (f"{HAZARD} + strata(sex) | strata(S)", {"ties": "efron"}, None),
        (f"{HAZARD} | strata(S)", {"label": "stage", "link": "ordered-probit"}, None),
    ],
)
def test_every_kind_of_model_has_usable_starts(formula, options, tilt):
    model = few_labels(18, formula, **options)
    one, res = (quiet_fit(model, starts=starts, tilt=tilt) for starts in (1, 6))
    assert res.converged
    assert res.llf >= one.llf
    assert np.abs(res.mle_retvals["maxima"].index - one.llf).min() < 1e-3
    likelihood = res._fit.estimator.likelihood
    theta = likelihood.start().theta
    with np.errstate(all="ignore"):
        heights = {scattered(likelihood.sample, theta, np.eye(len(theta)), j).llf for j in range(9)}
    assert np.isfinite(list(heights)).sum() == 9


@pytest.mark.parametrize("starts", [0, 2.5, True, "many", None])
def test_bad_starts(starts):
    with pytest.raises(ValueError, match='starts, if not "auto", must be a whole number'):
        few_labels(0).fit(starts=starts)


def test_many_label_terms_call_for_more_starts():
    data = cohort(500, n_strata=3).assign(g=np.resize([*"uvw"], 500))
    for terms, expected in [("x1 * C(S)", False), ("g * bs(x1, df=3) * C(S)", True)]:
        model = StratifiedCox.from_formula(f"Surv(time, event) ~ {terms} | S ~ w1 + x1", data)
        assert may_have_several_maxima(model.likelihood.sample) == expected


@pytest.mark.parametrize("terms", ["x + x:C(S) | strata(S) ~ x", "x * C(S) | S"])
def test_a_long_tail_crossed_with_the_label(terms):
    """The hazard is linear in log x, so the tail can be given to either label."""
    n_warned = 0
    for seed in range(4):
        rng = np.random.default_rng(seed)
        x, label = np.exp(rng.normal(size=1500)), 1.0 * (rng.random(1500) < 0.6)
        time = rng.exponential(1 / (0.1 * x**0.7))
        data = pd.DataFrame({"time": time.clip(max=10), "event": time < 10, "x": x})
        data["S"] = np.where(rng.random(1500) < 0.3, label, np.nan)
        model = StratifiedCox.from_formula(f"Surv(time, event) ~ {terms}", data)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            res = model.fit(check=False)
        assert res.mle_retvals["starts"] == 3
        assert res.llf > model.likelihood.maximise(starts=7).state.llf - 0.01
        warned = any("several maxima" in str(each.message) for each in caught)
        assert warned == (len(res.mle_retvals["maxima"]) > 1)
        n_warned += warned
    assert n_warned
