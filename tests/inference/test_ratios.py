"""Hazard ratios by level, against refits that have each as a coefficient, and predictions."""

import pickle
from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_allclose

from stratcoxmiss.inference.ratios import format_ratio
from tests.support import cohort, fit, split_rows


@cache
def table():
    data = cohort(500, n_strata=3, treatment=0.2, label_effects=[0.4, 0.8])
    words = data.S.map({1: "a", 2: "b", 3: "c"})
    return data.assign(g=np.resize([*"uvw"], 500), word=words, site=data.index % 2)


@cache
def fitted(terms, label="S", **options):
    return fit(f"Surv(time, event) ~ {terms} | {label} ~ w1 + x1", table(), **options)


def predicted_ratio(res, new, old, **held):
    base = {"x1": 0.3, "x2": -0.2, "trt": 0, "g": "u", "S": 1, "w1": 0, "site": 0} | held
    return res.predict(base | new, "hr").item() / res.predict(base | old, "hr").item()


@pytest.mark.parametrize("engine", ["formulaic", "patsy"])
@pytest.mark.parametrize(
    ("terms", "direct", "label"),
    [
        ("trt * C(S)", "C(S) + trt:C(S)", "S"),
        ("C(trt, Sum) * C(S, Helmert)", "C(S) + trt:C(S)", "S"),
        ("trt + trt:C(S)", "trt:C(S)", "strata(S)"),
    ],
)
def test_each_ratio_is_a_coefficient_of_another_coding(terms, direct, label, engine):
    found = fitted(terms, label, engine=engine).hazard_ratios_by("trt", "S", alpha=0.1)
    assert_allclose(found, fitted(direct, label).hazard_ratios(0.1)[-3:], rtol=1e-4)
    assert list(found.index) == [1, 2, 3]
    assert found.columns.name == "trt, 1 vs 0"


@pytest.mark.parametrize(
    "terms", ["trt * S", "C(S) + trt + trt:I(S >= 3)", "S + trt + I(trt * (S == 2))"]
)
def test_any_function_of_the_label_is_set_by_its_level(terms):
    res = fitted(terms)
    expected = [predicted_ratio(res, {"trt": 1}, {"trt": 0}, S=k) for k in (1, 2, 3)]
    assert_allclose(res.hazard_ratios_by("trt", "S").estimate, expected)


def test_levels_are_compared_with_the_reference_within_each_group():
    res = fitted("C(g, Treatment('v')) * C(S)")
    found = res.hazard_ratios_by("g", "S").estimate
    assert list(found.index[:3]) == [(1, "u vs v"), (1, "w vs v"), (2, "u vs v")]
    assert found[3, "w vs v"] == pytest.approx(predicted_ratio(res, {"g": "w"}, {"g": "v"}, S=3))
    found = res.hazard_ratios_by("C(S)", "g").estimate
    assert found["w", "3 vs 1"] == pytest.approx(predicted_ratio(res, {"S": 3}, {"S": 1}, g="w"))


def test_further_interactions_must_be_held_fixed():
    res = fitted("trt * (C(S) + x2)")
    with pytest.raises(ValueError, match=r"also depends on x2.*at="):
        res.hazard_ratios_by("trt", "S")
    found = res.hazard_ratios_by("trt", "S", at={"x2": 1.5})
    assert found.columns.name == "trt (x2 = 1.5), 1 vs 0"
    expected = predicted_ratio(res, {"trt": 1}, {"trt": 0}, S=2, x2=1.5)
    assert found.estimate[2] == pytest.approx(expected)
    by_number = res.hazard_ratios_by("trt", "x2", at={"x2": [0, 1.5], "S": 2})
    assert by_number.estimate[1.5] == pytest.approx(expected)


def test_a_spline_is_compared_at_chosen_values_without_the_data():
    res = pickle.loads(pickle.dumps(fitted("bs(x1, df=3) * trt + C(S)")))
    res.remove_data()
    with pytest.raises(ValueError, match="no single hazard ratio"):
        res.hazard_ratios_by("x1", "trt")
    found = res.hazard_ratios_by("x1", "trt", at={"x1": [0, 1]}).estimate
    assert found[1] == pytest.approx(predicted_ratio(res, {"x1": 1}, {"x1": 0}, trt=1))
    labels = [each.get_text() for each in res.plot_hazard_ratios().axes[0].get_yticklabels()]
    assert "all its terms" in labels


def test_a_slope_is_per_unit_of_its_term():
    res = fitted("I(x1 / 10) * trt + C(S)")
    found = res.hazard_ratios_by("x1", "trt")
    assert found.columns.name == "I(x1 / 10), per unit"
    assert found.estimate[1] == pytest.approx(predicted_ratio(res, {"x1": 10}, {"x1": 0}, trt=1))
    with pytest.raises(ValueError, match="at= has 'x1'"):
        res.hazard_ratios_by("trt", "x1", at={"x1": [1]})


@pytest.mark.parametrize(
    ("arguments", "at", "message"),
    [
        (("S", "trt"), None, "baselines absorb"),
        (("x1", "S"), None, "No hazard term crosses"),
        (("trt", "trt"), None, "No hazard term crosses"),
        (("tr", "S"), None, "no variable of the hazard terms"),
        (("x1", "x2"), None, "has no levels"),
        (("x1", "x2"), {"x2": [np.nan]}, "missing value"),
        (("trt", "S"), {"S": [4]}, "did not see"),
    ],
)
def test_questions_without_an_answer_are_refused(arguments, at, message):
    with pytest.raises(ValueError, match=message):
        fitted("x1 * x2 + trt + trt:C(S)", "strata(S)").hazard_ratios_by(*arguments, at=at)


def test_known_strata_and_episodes_modify_but_have_no_ratio():
    rows = split_rows(table(), [0.5]).assign(late=lambda d: d.entry > 0)
    formula = "Surv(entry, time, event) ~ x1:C(late) + x2:C(g) + strata(g)"
    res = fit(formula, rows, id="id")
    assert_allclose(res.hazard_ratios_by("x1", "late"), res.hazard_ratios()[:2])
    assert_allclose(res.hazard_ratios_by("x2", "g"), res.hazard_ratios()[2:])
    shown = set(res.hazard_ratio_table().index.get_level_values(0))
    assert shown == {"x1, per unit", "x2, per unit", "x1 × late", "x2 × g"}


@pytest.mark.parametrize("terms", ["x1 * C(S)", "C(S) + x1:C(S)", "C(S, Sum) + x1:C(S, Sum)"])
def test_the_test_of_an_interaction_does_not_depend_on_its_coding(terms):
    expected = fitted("x1 * C(S)").wald_test("x1:C(S)[T.2] = x1:C(S)[T.3] = 0").pvalue
    assert fitted(terms).hazard_ratio_table().p["x1 × S", "interaction"] == f"{expected:.3f}"


@pytest.mark.parametrize(
    ("terms", "label", "link"),
    [
        ("word * x1", "word", "logit"),
        ("word + word:x1", "word", "logit"),
        ("S * x1", "S", "ordered-logit"),
    ],
)
def test_a_label_term_and_a_term_of_the_stratum_model_keep_apart(terms, label, link):
    res = fitted(terms, label, link=link)
    found = res.wald_test_terms().table.statistic
    own = [name for name in res.hazard_ratios().index if ":" in name]
    others = [name for name in res.params.index[len(res.hazard_ratios()) :] if "x1" in name]
    for term, names in {f"{label}:x1": own, f"strata({label}):x1": others}.items():
        params, cov = res.params[names], res.cov_params().loc[names, names]
        assert found[term] == pytest.approx(params @ np.linalg.solve(cov, params))


def test_nor_does_that_of_a_spline_with_two_factors():
    data = cohort(500, n_strata=3, unlabelled=0).assign(g=np.resize([*"uvw"], 500))
    crossed, nested = (
        fit(f"Surv(time, event) ~ {terms}", data)
        for terms in ("g * bs(x1, df=3) * C(S)", "g * C(S) + g:bs(x1, df=3):C(S)")
    )
    expected = crossed.wald_test_terms().table.pvalue["g:bs(x1, df=3):C(S)"]
    for res in (crossed, nested):
        tests = res.hazard_ratio_table().p.xs("interaction", level="Level")
        assert tests.to_dict() == {"g × x1 × S": f"{expected:.3f}"}


@pytest.mark.parametrize(
    ("terms", "shown"),
    [
        ("C(S) + trt:C(S)", {"S", "trt"}),
        ("x1 + x1:g + S", {"x1,", "S"}),
        ("g:C(trt) + S", {"g", "trt", "S"}),
        ("C(S) + np.maximum(x2, S - 2)", {"S", "x2"}),
    ],
)
def test_a_table_shows_each_variable_that_has_an_effect_of_its_own(terms, shown):
    res = fitted(terms)
    table = res.hazard_ratio_table()
    assert {name.split()[0] for name, _ in table.index[table.iloc[:, 2] != ""]} == shown


def test_a_variable_that_only_modifies_has_no_ratio():
    with pytest.raises(ValueError, match="none of its own"):
        fitted("x1 + x1:g + S").hazard_ratios_by("g", "x1", at={"x1": 1})


def test_pairs_of_labels():
    found = fitted("x1 + C(S, Sum)").t_test_pairwise("C(S, Sum)")
    other = fitted("x1 + C(S, Treatment(2))")
    expected = other.params.iloc[2], other.bse.iloc[2]
    assert_allclose(found.result_frame.loc["3-2"].iloc[:2].astype(float), expected, rtol=1e-5)
    assert "3-2" in repr(found)


@pytest.mark.parametrize(
    ("numbers", "text"),
    [
        ((1.906, 1.49, 2.444), "1.91 (1.49 to 2.44)"),
        ((1.0002, 1.0001, 1.0003), "1.0002 (1.0001 to 1.0003)"),
        ((0.02, 0.001, 0.4), "0.020 (0.001 to 0.400)"),
        ((2e7, 1e5, 4e9), "2e+07 (1e+05 to 4e+09)"),
        ((5e8, np.nan, np.nan), "not finite"),
    ],
)
def test_a_ratio_has_the_digits_that_it_needs(numbers, text):
    assert format_ratio(*numbers) == text
