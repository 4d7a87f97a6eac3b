import numpy as np
import pandas as pd
import pytest
from statsmodels.discrete.discrete_model import Logit, MNLogit
from statsmodels.duration.hazard_regression import PHReg
from statsmodels.formula.api import logit, ols

from stratcoxmiss import StratifiedCox, simulate
from stratcoxmiss.simulate.measurement import draw_controls


def test_a_seed_fixes_the_data():
    pd.testing.assert_frame_equal(
        simulate.cohort(50, seed=3).data, simulate.cohort(50, seed=3).data
    )


def test_the_stated_truth_is_what_statsmodels_finds():
    truth = simulate.cohort(4000, n_strata=3, prevalence=[2, 1, 1], seed=0)
    data = truth.data
    hazard = PHReg(data.time, data[["x1", "x2"]], data.event, strata=data.S_true).fit()
    strata = MNLogit(data.S_true, data.assign(one=1)[["one", "w1", "x1"]]).fit(disp=False)
    estimates = np.append(hazard.params, np.ravel(strata.params, "F"))
    assert (
        abs(estimates - truth.params) < 3 * np.append(hazard.bse, np.ravel(strata.bse, "F"))
    ).all()

    own = truth.cumulative_hazard(data.time).to_numpy()[data.index, data.S_true - 1]
    expected = (own * np.exp(0.5 * data.x1 - 0.7 * data.x2)).groupby(data.S_true).sum()
    assert (abs(data.groupby("S_true").event.sum() - expected) < 3 * np.sqrt(expected)).all()


@pytest.mark.parametrize(
    ("mechanism", "cause"), [("random", None), ("covariates", "w1"), ("outcome", "event")]
)
def test_mechanisms(mechanism, cause):
    data = simulate.cohort(20_000, unlabelled=0.7, mechanism=mechanism, seed=0).data
    hidden = data.S.isna()
    assert hidden.mean() == pytest.approx(0.7, abs=0.01)
    assert data.S[~hidden].eq(data.S_true[~hidden]).all()
    assert data[["w1", "event"]].corrwith(hidden).abs().gt(0.2).to_dict() == {
        name: name == cause for name in ("w1", "event")
    }


@pytest.mark.parametrize("label_effects", [None, [0.5, 1.0]])
def test_the_stated_effects_of_the_label_are_what_statsmodels_finds(label_effects):
    effects = {"treatment": 0.3, "interactions": [-0.4, -0.8], "label_effects": label_effects}
    truth = simulate.cohort(3000, n_strata=3, seed=0, **effects)
    data = truth.data
    for k in (2, 3):
        data[f"C(S)[T.{k}]"] = (data.S_true == k) * 1
        data[f"trt:C(S)[T.{k}]"] = (data.S_true == k) * data.trt
    beta = truth.params.iloc[:-6]
    strata = None if label_effects else data.S_true
    hazard = PHReg(data.time, data[beta.index], data.event, strata=strata).fit()
    assert len(beta) == (7 if label_effects else 5)
    assert (abs(hazard.params - beta) < 3 * hazard.bse).all()

    baselines = truth.cumulative_hazard(data.time)
    assert list(baselines) == (["all"] if label_effects else [1, 2, 3])
    own = baselines.to_numpy()[data.index, 0 if label_effects else data.S_true - 1]
    expected = own @ np.exp(data[beta.index] @ beta)
    assert abs(data.event.sum() - expected) < 3 * np.sqrt(expected)


def test_a_tilt_is_the_log_odds_ratio_of_lacking_a_label():
    data = simulate.cohort(20_000, n_strata=3, mechanism="outcome", tilt={3: 1}, seed=0).data
    exog = np.column_stack([data.event, data.S_true == 2, data.S_true == 3, np.ones(len(data))])
    hidden = Logit(data.S.isna().to_numpy(), exog).fit(disp=False)
    assert (abs(hidden.params[:3] - [-2, 0, 1]) < 3 * hidden.bse[:3]).all()
    assert data.S.isna().mean() == pytest.approx(0.5, abs=0.01)


def completed(truth):
    data = truth.data
    return data.assign(**{name[:-5]: data[name] for name in data if name.endswith("_true")})


def test_a_seed_gives_the_data_that_it_gave_in_earlier_releases():
    options = {"treatment": 0.3, "interactions": [-0.4], "mechanism": "outcome"}
    data = simulate.cohort(50, seed=3, **options).data
    assert list(data) == ["time", "event", "x1", "x2", "trt", "w1", "S", "S_true"]
    assert data.sum().to_numpy() == pytest.approx(
        [38.80203, 29.0, 1.243149, -7.420217, 20.0, 7.040671, 36.0, 77.0], abs=1e-6
    )


@pytest.mark.parametrize("engine", ["formulaic", "patsy"])
@pytest.mark.parametrize("label_effects", [None, [0.5, 1]])
def test_fits_to_the_full_values_find_both_causes_under_the_stated_names(engine, label_effects):
    truth = simulate.cohort(
        4000,
        n_strata=3,
        label_effects=label_effects,
        markers=[0.2, -0.3],
        skewed=label_effects is None,
        factors=[0.5],
        terms={"x1:z1": 0.1, "I(z2 ** 2)": -0.05, "z1:C(f1)[T.2]": -0.2},
        competing={"x2": 0.4, "z1": -0.3, "C(S)[T.2]": 1, "x2:C(S)[T.3]": -0.4},
        seed=0,
    )
    formula = " | ".join(truth.formula.split(" | ")[:2])
    found = []
    for cause, prefix in [("event", ""), (truth.options["competing"], "competing:")]:
        own = formula.replace("event", cause)
        res = StratifiedCox.from_formula(own, completed(truth), engine=engine).fit()
        names = [name if name.startswith("S[") else prefix + name for name in res.params.index]
        assert (abs(res.params - truth.params[names].to_numpy()) < 3.5 * res.bse).all()
        found += names
    assert set(found) == set(truth.params.index)


@pytest.mark.parametrize("skewed", [False, True])
def test_each_bar_is_the_law_of_its_variable(skewed):
    truth = simulate.cohort(
        20_000, n_strata=1, markers=[0, 0], factors=[0, 0], skewed=skewed, seed=0
    )
    data, bars = completed(truth), truth.formula.split(" | ")[1:]
    assert len(bars) == 4
    assert "S" not in data
    for bar in bars:
        if bar.startswith("normal"):
            fit, scale = ols(bar.replace("normal", "I"), data).fit(), 0.5 if skewed else 1
            assert fit.resid.std() == pytest.approx(scale, rel=0.02)
            assert abs(fit.resid.skew()) < 0.06
        else:
            fit, scale = logit(f"I({bar[:2]} - 1){bar[2:]}", data).fit(disp=False), 1
        slopes = np.array([{"Intercept": 0, "w1": 1}.get(name, 0.5) for name in fit.params.index])
        assert (abs(fit.params - scale * slopes) < 3.5 * fit.bse).all()


def test_gaps_are_scattered_and_follow_the_cause():
    options = {"markers": [0.3], "factors": [0.5], "competing": {}, "mechanism": "cause"}
    data = simulate.cohort(20_000, unlabelled=0.3, seed=0, **options).data
    for name, other in [("S", "z1"), ("z1", "f1"), ("f1", "S")]:
        hidden = data[name].isna()
        assert hidden.mean() == pytest.approx(0.3, abs=0.01)
        assert data[name][~hidden].eq(data[f"{name}_true"][~hidden]).all()
        exog = np.column_stack(
            [data.event, data.status == 2, data[other].isna(), np.ones(len(data))]
        )
        fit = Logit(hidden.to_numpy(), exog).fit(disp=False)
        assert (abs(fit.params[:3] - [-2, -1, 0]) < 3.5 * fit.bse[:3]).all()


@pytest.mark.parametrize(
    "design", [{"subcohort": 0.2}, {"controls": 1}, {"controls": 2, "matching_groups": 4}]
)
def test_a_sample_is_measured_together_with_the_stated_probabilities(design):
    truth = simulate.cohort(20_000, markers=[0.3], scales=[30, 8], seed=0, **design)
    data = truth.data
    measured, p = data.S.notna(), data[truth.options["sampling"]]
    assert measured.equals(data.z1.notna())
    assert p.gt(0).all()
    assert measured[p == 1].all()
    assert p[data.event == 1].eq(1).all()
    by = [data.time > 1, data.x1 > 0]
    assert ((measured - p).groupby(by).sum() ** 2 < 3.5**2 * (p - p**2).groupby(by).sum()).all()


def test_controls_are_drawn_at_their_probabilities_with_ties_and_small_risk_sets():
    rng, copies = np.random.default_rng(0), 5000
    time, event = [0, 1, 1, 1, 2, 2, 3, 3, 4, 4], [0, 0, 1, 1, 0, 0, 0, 1, 0, 0]
    for controls in (2, 4):
        cohorts = np.tile(time, copies), np.tile(event, copies) == 1, np.arange(copies).repeat(10)
        measured, p = (a.reshape(copies, 10) for a in draw_controls(*cohorts, controls, rng))
        assert (abs((measured - p).mean(axis=0)) <= 4 * np.sqrt(p * (1 - p) / copies)[0]).all()


def test_true_incidences_of_constant_hazards_are_those_of_algebra():
    options = {"n_strata": 1, "factors": [0.7], "beta": [0], "shapes": [1], "scales": [2]}
    truth = simulate.cohort(10, competing={"C(f1)[T.2]": -1}, **options)
    for (value, time), row in truth.adjusted("f1", [1, 2], [0, 0.5, 3]).iterrows():
        rates = [0.5, 0.3] * np.exp(np.multiply([0.7, -1], value - 1))
        free = np.exp(-time * rates.sum())
        assert list(row) == pytest.approx([free, *(1 - free) * rates / rates.sum()], abs=1e-9)


def test_true_incidences_are_the_shares_in_the_arms_of_an_uncensored_trial():
    competing = {"trt": 0.5, "z1": 0.3, "C(S)[T.2]": 1}
    options = {"treatment": -0.4, "interactions": [0.8], "markers": [0.3], "skewed": True}
    truth = simulate.cohort(200_000, competing=competing, follow_up=1e9, seed=1, **options)
    arms = truth.data.status.where(truth.data.time <= 1, 0).groupby(truth.data.trt)
    shares = arms.value_counts(normalize=True).unstack()
    np.testing.assert_allclose(truth.adjusted("trt", [0, 1], 1), shares, atol=0.006)


@pytest.mark.parametrize("variable", ["S", "x1"])
def test_true_survival_is_what_a_fit_estimates(variable):
    truth = simulate.cohort(5000, confounding=1.5, seed=1)
    res = StratifiedCox.from_formula(truth.formula, truth.data).fit()
    found = res.adjusted(variable, [1, 2]).survival([0.3, 1]).set_index(["value", "time"])
    true = truth.adjusted(variable, [1, 2], [0.3, 1]).survival
    assert (abs(found.estimate.to_numpy() - true.to_numpy()) < 3.5 * found.se).all()


@pytest.mark.parametrize(
    ("arguments", "name"),
    [(("trt", [0], 1), "variable"), (("S", [0], 1), "levels"), (("S", [1], -1), "times")],
)
def test_a_truth_that_does_not_exist_is_refused(arguments, name):
    with pytest.raises(ValueError, match=name):
        simulate.cohort(10).adjusted(*arguments)


@pytest.mark.parametrize(
    "options",
    [
        {"unlabelled": 1},
        {"n_strata": 1},
        {"shapes": [1]},
        {"follow_up": 0},
        {"beta": []},
        {"tilt": {0: 1}},
        {"tilt": 1},
        {"interactions": [1]},
        {"interactions": [0, 1], "treatment": 0},
        {"label_effects": 1},
        {"scales": [1, 2], "label_effects": [1]},
        {"terms": {"z1": 1}},
        {"terms": {"x1": 1}},
        {"terms": {"C(S)[T.2]": 1}},
        {"terms": {"x1:x2": 1, "x2:x1": 1}},
        {"terms": {"np.log(z1)": 1}, "markers": [1]},
        {"competing": {"x3": 1}},
        {"competing": {"x1": np.nan}},
        {"competing": [1]},
        {"competing_rate": 0},
        {"subcohort": 0},
        {"subcohort": 0.2, "controls": 1},
        {"tilt": {2: 1}, "controls": 1},
        {"controls": 0},
        {"matching_groups": 2},
    ],
)
def test_bad_arguments_are_named(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        simulate.cohort(10, **options)
