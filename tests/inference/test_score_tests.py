import numpy as np
import pandas as pd
import pytest
from scipy.stats import hmean
from statsmodels.tools.numdiff import approx_fprime

from stratcoxmiss import StratifiedCox
from stratcoxmiss.inference.added_terms import AddedTerms
from tests.support import SIMULATED, cohort, fit, split_rows, wilms_fit


def score_statistic(model, params):
    score = approx_fprime(params, model.loglike, epsilon=1e-4, centered=True)
    curvature = -approx_fprime(params, model.score, epsilon=1e-3, centered=True)
    return score @ np.linalg.solve(curvature, score)


@pytest.mark.parametrize("link", ["logit", "ordered-logit"])
def test_strata_model_test_is_the_score_test_of_the_wider_model(link):
    data = cohort(n_strata=3)
    res = fit(SIMULATED, data, link=link)
    wider = StratifiedCox.from_formula(SIMULATED + " + x2", data, link=link)
    params = res.params.reindex(wider.exog_names, fill_value=0).to_numpy()
    test = res.test_strata_model()
    assert test.df == len(params) - len(res.params)
    assert test.statistic == pytest.approx(score_statistic(wider, params), rel=1e-3)


def test_nothing_left_out_of_the_stratum_model():
    test = fit("Surv(time, event) ~ x1 + x2 | strata(S)", cohort()).test_strata_model()
    assert (test.statistic, test.df) == (0, 0)
    assert np.isnan(test.pvalue)


def test_the_summary_names_what_to_add():
    data = cohort(600, confounding=1.5)
    text = " ".join(fit(SIMULATED.removesuffix(" + x1"), data).summary().as_text().split())
    assert "Add x1 + x2 to the stratum model" in text
    assert "leaves out" not in fit(SIMULATED, data).summary().as_text()


@pytest.mark.parametrize("link", ["logit", "ordered-logit"])
@pytest.mark.parametrize("hazard", ["1", "x1 + x2", "x1 + strata(site)"])
def test_surrogate_test_is_the_score_test_of_the_wider_model(link, hazard):
    data = cohort(400, n_strata=3).assign(site=lambda d: d.index % 2)
    formula = "Surv(time, event) ~ {} | strata(S) ~ w1" + (" + site + x1" * ("site" in hazard))
    res = fit(formula.format(hazard), data, link=link)
    wider = StratifiedCox.from_formula(formula.format(f"{hazard} + w1"), data, link=link)
    params = res.params.reindex(wider.exog_names, fill_value=0).to_numpy()
    test = AddedTerms(res._fit, res._names.spec).surrogates().tests(res._fit)[0]
    assert test.df == 1
    assert test.statistic == pytest.approx(score_statistic(wider, params), rel=1e-3, abs=1e-5)


def test_the_summary_names_a_surrogate_with_an_effect_of_its_own():
    data = cohort(600)
    res = fit("Surv(time, event) ~ x2 | strata(S) ~ x1 + x2", data)
    assert "Add x1 to the hazard terms" in " ".join(res.summary().as_text().split())
    assert "directly" not in fit(SIMULATED, data).summary().as_text()


def test_proportional_hazards_is_the_score_test_of_a_product_with_time():
    data = cohort(time_step=0.5).query("time > 0")
    res = fit(SIMULATED, data)
    pieces = split_rows(data, np.arange(0.5, 3, 0.5)).assign(drift=lambda d: d.x2 * d.time)
    formula = "Surv(entry, time, event) ~ x1 + x2 + drift | strata(S) ~ w1 + x1"
    wider = StratifiedCox.from_formula(formula, pieces, id="id")
    params = res.params.reindex(wider.exog_names, fill_value=0).to_numpy()
    statistic = res.test_proportional_hazards("identity").statistic["x2"]
    assert statistic == pytest.approx(score_statistic(wider, params), rel=1e-3)


def test_a_known_stratum_or_an_offset_that_predicts_the_label_is_found():
    data = cohort(600, surrogates=[2]).assign(site=lambda d: d.w1 > 0, z=lambda d: d.w1 / 100)
    for term, remedy in [("strata(site)", "C(site)"), ("offset(z)", "z")]:
        formula = f"Surv(time, event) ~ x1 + x2 + {term} | strata(S) ~ x1 + x2"
        res, wider = fit(formula, data), StratifiedCox.from_formula(f"{formula} + {remedy}", data)
        assert f"Add {remedy} to the stratum model" in " ".join(res.summary().as_text().split())
        assert res.test_strata_model().df == 1
        assert wider.fit().test_strata_model().df == 0


@pytest.mark.parametrize("label", [" | strata(S) ~ w1 + x1", " + C(S) | S ~ w1 + x1"])
def test_common_effects_is_the_score_test_of_the_interaction(label):
    data = cohort(400, n_strata=3)
    res = fit(f"Surv(time, event) ~ x1 + x2{label}", data)
    table = res.test_common_effects()
    assert list(table.index) == ["x1", "x2", "GLOBAL"]
    assert list(table.df) == [2, 2, 4]
    for name, added in {"x2": "x2:C(S)", "GLOBAL": "x1:C(S) + x2:C(S)"}.items():
        wider = StratifiedCox.from_formula(f"Surv(time, event) ~ x1 + x2 + {added}{label}", data)
        params = res.params.reindex(wider.exog_names, fill_value=0).to_numpy()
        assert table.statistic[name] == pytest.approx(score_statistic(wider, params), rel=1e-3)


def test_common_effects_with_few_labels_averages_the_two_variances():
    data, label = cohort(400, unlabelled=0.8), " | strata(S) ~ w1 + x1"
    res, robust = (
        fit(f"Surv(time, event) ~ x1 + x2{label}", data, cov_type=kind)
        for kind in ("observed", "robust")
    )
    wider = StratifiedCox.from_formula(f"Surv(time, event) ~ x1 + x2 + x2:C(S){label}", data)
    observed = score_statistic(wider, res.params.reindex(wider.exog_names, fill_value=0).to_numpy())
    # On one degree of freedom, a mean of variances gives the harmonic mean of the statistics.
    both = observed, robust.test_common_effects().statistic["x2"]
    assert res.test_common_effects().statistic["x2"] == pytest.approx(hmean(both), rel=1e-3)
    assert hmean(both) != pytest.approx(observed, rel=1e-2)


def test_few_labels_are_counted_by_subject_however_follow_up_is_cut():
    data = cohort(400, unlabelled=0.8)
    rows = split_rows(data, [0.1, 0.2, 0.4])
    # Only the labelled stay in pieces, which gives them over a third of the rows.
    whole = data.assign(id=rows.id.unique(), entry=0.0)
    rows = pd.concat([rows[rows.S.notna()], whole[whole.S.isna()]], ignore_index=True)
    assert rows.S.notna().mean() > 1 / 3
    terms = "x1 + x2 | strata(S) ~ w1 + x1"
    cut = fit(f"Surv(entry, time, event) ~ {terms}", rows, id="id")
    uncut = fit(f"Surv(time, event) ~ {terms}", data)
    np.testing.assert_allclose(cut.test_common_effects(), uncut.test_common_effects(), rtol=1e-4)


@pytest.mark.parametrize("cov_type", ["observed", "robust"])
@pytest.mark.parametrize(("crossed", "df"), [("x2:C(S)", 0), ("x2:S", 1)])
def test_common_effects_does_not_count_what_the_model_has(crossed, df, cov_type):
    formula = f"Surv(time, event) ~ x1 + x2 + {crossed} | strata(S) ~ w1 + x1"
    table = fit(formula, cohort(600, n_strata=3), cov_type=cov_type).test_common_effects()
    assert list(table.df) == [2, df, 2 + df]
    assert np.isnan(table.pvalue["x2"]) == (df == 0)


def test_common_effects_of_known_strata_equal_those_of_a_label():
    data = cohort(n_strata=3)
    known, label = (
        fit(f"Surv(time, event) ~ x1 + x2 {sign} strata(S_true)", data).test_common_effects()
        for sign in "+|"
    )
    np.testing.assert_allclose(known, label, rtol=1e-5)
    with pytest.raises(ValueError, match="needs a label"):
        fit("Surv(time, event) ~ x1", data).test_common_effects()


def test_the_summary_notes_effects_that_differ_by_stratum():
    assert "differ by histol" in " ".join(wilms_fit().summary().as_text().split())
    assert "differ by" not in fit(SIMULATED, cohort(600)).summary().as_text()


def test_checks_of_a_barely_tilted_fit_are_those_of_the_default_fit():
    model = StratifiedCox.from_formula(SIMULATED, cohort())
    tilted, default = model.fit(tilt={2: 1e-6}), model.fit()
    for check in "test_common_effects", "test_proportional_hazards":
        np.testing.assert_allclose(getattr(tilted, check)(), getattr(default, check)(), rtol=1e-3)
    assert tilted.test_strata_model().pvalue == pytest.approx(
        default.test_strata_model().pvalue, rel=1e-3
    )


def test_strata_model_test_sees_a_variable_that_acts_only_with_the_label():
    data = cohort(500, confounding=1.5)
    crossed, nested = (
        fit(f"Surv(time, event) ~ {terms} | strata(S) ~ w1", data)
        for terms in ("x1 + x1:C(S)", "x1:C(S)")
    )
    expected, found = crossed.test_strata_model(), nested.test_strata_model()
    assert (found.statistic, found.df) == (pytest.approx(expected.statistic), 1)
    assert "Add x1 to the stratum model" in " ".join(nested.summary().as_text().split())
