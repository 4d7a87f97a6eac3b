import pickle
from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

from stratcoxmiss import StratifiedCox, simulate
from stratcoxmiss.estimators.auxiliaries import Forecast
from stratcoxmiss.exceptions import DataError, DataWarning
from stratcoxmiss.planning.allocation import allocate, chances, systematic_sample
from tests.support import SIMULATED, cohort, fit, split_rows, warned_fit

# In each, a fifth of the subjects have no gap.
DESIGNS = {
    "stratum": {"unlabelled": 0.8},
    "covariate": {"n_strata": 3, "label_effects": [0.5, -0.5], "unlabelled": 0.8},
    "number": {"n_strata": 1, "markers": [0.5], "unlabelled": 0.8},
    "causes": {"markers": [0.4], "competing": {"z1": 0.3}, "time_step": 0.02, "unlabelled": 0.55},
}


def measure(data, drawn):
    hidden = [name.removesuffix("_true") for name in data if name.endswith("_true")]
    return data.assign(**{name: data[name].mask(drawn, data[f"{name}_true"]) for name in hidden})


@cache
def pilot():
    truth = simulate.cohort(500, n_strata=1, markers=[0.5], unlabelled=0.7, seed=0)
    return truth, fit(truth.formula, truth.data, sampling=np.full(500, 0.3))


@pytest.mark.parametrize("seed", range(4))
def test_the_allocation_is_that_of_a_generic_optimiser(seed):
    rng = np.random.default_rng(seed)
    spread, so_far = rng.lognormal(size=12), rng.uniform(0.05, 0.4)
    found = allocate(spread, np.full(12, so_far), np.full(12, True), 2 + 2 * seed)
    best = optimize.minimize(
        lambda p: np.log(spread**2 @ (1 / p)),
        np.full(12, 0.5),
        bounds=[(so_far, 1)] * 12,
        constraints={"type": "eq", "fun": lambda p: chances(p, so_far).sum() - 2 - 2 * seed},
        tol=1e-13,
    )
    np.testing.assert_allclose(found, best.x, atol=1e-4)


def test_a_draw_has_the_exact_size_and_the_stated_chances():
    chance, rng = np.array([1, 0.9, 0, 0.05, 0.5, 1, 0.25, 0.3]), np.random.default_rng(0)
    draws = np.array([systematic_sample(chance, rng) for _ in range(5000)])
    assert (draws.sum(axis=1) == 4).all()
    assert (np.abs(draws.mean(axis=0) - chance) <= 4 * np.sqrt(chance * (1 - chance) / 5000)).all()


@pytest.mark.parametrize("design", DESIGNS)
def test_the_next_fit_has_the_foreseen_errors_and_measuring_all_has_those_of_cox(design):
    truth = simulate.cohort(2000, seed=0, **DESIGNS[design])
    data = truth.data.assign(wt=np.random.default_rng(0).uniform(1, 3, 2000)).query("time > 0")
    options = truth.options | {"weights": "wt", "ties": "efron", "method": "raked"}
    res = fit(truth.formula, data, **options)
    plan = res.plan(400)
    final = fit(truth.formula, measure(data, plan.draw(0)), sampling=plan.probabilities, **options)
    assert final.n_unlabelled == res.n_unlabelled - 400
    np.testing.assert_allclose(plan.se, final.bse[plan.se.index], rtol=0.12)

    plan = final.plan(final.n_unlabelled)
    assert (plan.probabilities[final.label_weights() == 0] == 1).all()
    whole = fit(truth.formula, measure(data, data.time > 0), **options)
    np.testing.assert_allclose(plan.se, whole.bse[plan.se.index], rtol=0.12)


@pytest.mark.parametrize("ties", ["breslow", "efron"])
@pytest.mark.parametrize("competing", [None, "status == 2"])
def test_with_nothing_hidden_the_forecast_influences_are_those_of_the_fit(ties, competing):
    data = cohort(200, competing={"x1": 0.3}, time_step=0.1).query("time > 0")
    data = data.assign(entry=data.time / 5, wt=1 + data.index % 3, x2=100 * data.x2)
    formula = "Surv(entry, time, event) ~ x1 + x2 + strata(S_true)"
    own = fit(formula, data, ties=ties, competing=competing, weights="wt")._fit
    mean, variance = Forecast(own.estimator.study.knowing(working=own.state)).influence_moments()
    np.testing.assert_allclose(mean * data.wt.to_numpy(), own.influence(), atol=1e-8)
    np.testing.assert_allclose(variance, 0, atol=1e-15)


def test_a_wave_adds_its_budget_to_the_chances_so_far():
    truth, res = pilot()
    plan, left = res.plan(80), truth.data.z1.isna()
    assert plan.probabilities.between(0.3 - 1e-12, 1).all()
    assert ((plan.probabilities[left] - 0.3) / 0.7).sum() == pytest.approx(80)
    drawn = plan.draw(1)
    assert (drawn.dtype, drawn.sum(), (drawn & ~left).sum()) == (bool, 80, 0)
    assert drawn.equals(pickle.loads(pickle.dumps(plan)).draw(1))
    assert not drawn.equals(plan.draw(2))


def test_a_plan_is_best_for_its_target():
    res = pilot()[1]
    marker, other = res.plan(80, "z1").se, res.plan(80, ["x2"]).se
    assert marker["z1"] < other["z1"]
    assert other["x2"] < marker["x2"]
    assert res.plan(80).se.equals(marker)


@pytest.mark.parametrize("method", ["weighted", "raked"])
def test_any_method_and_a_loaded_fit_give_the_same_plan(method):
    res = pilot()[1]
    other = pickle.loads(pickle.dumps(res.model.fit(method=method)))
    np.testing.assert_allclose(other.plan(80).probabilities, res.plan(80).probabilities, rtol=1e-3)


def test_a_group_that_was_never_sampled_gets_a_chance():
    data = cohort(400)
    data = data.assign(S=data.S.where(data.event == 1), time=data.time.mask(data.index == 0, 1e-9))
    res = warned_fit(SIMULATED, data.assign(event=data.event * (data.index > 0)))[0]
    assert res.plan(50).probabilities.min() > 0.005


def test_a_subject_with_several_rows_is_drawn_whole():
    truth, res = pilot()
    rows = split_rows(truth.data.assign(p=0.3), [0.5]).sample(frac=1, random_state=0)
    formula = truth.formula.replace("Surv(", "Surv(entry, ")
    plan = fit(formula, rows, id="id", sampling="p", cov_type="robust").plan(80)
    np.testing.assert_allclose(plan.probabilities, res.plan(80).probabilities[rows.id], rtol=1e-3)
    drawn = plan.draw(0).groupby(rows.id).mean()
    assert (drawn.sum(), set(drawn)) == (80, {0, 1})


@pytest.mark.parametrize("saved", [False, True])
@pytest.mark.parametrize("labels", [False, True])
def test_rows_that_were_left_out_do_not_break_the_next_wave(labels, saved):
    data = cohort(400, unlabelled=0.7)
    data.loc[[5, 7], "x2"] = np.nan
    data = data.set_axis([f"p{k}" for k in range(400)]) if labels else data
    subset, chance = np.arange(400) % 10 > 0, None
    for _ in range(2):
        with pytest.warns(DataWarning, match="Dropped 2"):
            res = fit(SIMULATED, data, subset=subset, sampling=chance)
        plan = (pickle.loads(pickle.dumps(res)) if saved else res).plan(40)
        chance, drawn = plan.probabilities, plan.draw(0)
        assert chance.notna().equals(data.x2.notna() & subset)
        assert drawn[chance.notna() & data.S.isna()].sum() == drawn.sum() == 40
        data = measure(data, drawn)


def test_a_model_from_arrays_plans_too():
    data = cohort(400, unlabelled=0.7)
    arrays = [data[name].to_numpy() for name in ("time", ["x1", "x2"], "event")]
    plan = StratifiedCox(*arrays, strata=data.S.to_numpy()).fit().plan(50)
    same = fit("Surv(time, event) ~ x1 + x2 | strata(S)", data).plan(50)
    pd.testing.assert_series_equal(plan.probabilities, same.probabilities)


def test_power_is_that_of_a_noncentral_chi_square():
    plan = pilot()[1].plan(80)
    expected = stats.ncx2.sf(stats.chi2.isf(0.01, 1), 1, (np.log(0.8) / plan.se["z1"]) ** 2)
    assert plan.power("z1", 0.8, alpha=0.01) == pytest.approx(expected)
    assert plan.power("z1", 1) == pytest.approx(0.05)


def test_the_plot_and_the_text_show_the_plan():
    res = pilot()[1]
    plan = res.plan(200)
    planned, even, random, floor, mark = plan.plot("z1").axes[0].lines
    assert mark.get_xydata().tolist() == [[200, plan.se["z1"]]]
    assert np.interp(200, *planned.get_data()) == pytest.approx(plan.se["z1"])
    assert planned.get_xdata()[-1] == res.n_unlabelled
    for other in (even, random):
        assert (planned.get_ydata()[:-1] < other.get_ydata()[:-1]).all()
    assert random.get_ydata()[-1] == pytest.approx(floor.get_ydata()[0])
    assert f"z1: measure 200 of {res.n_unlabelled} unmeasured subjects" in repr(plan)


@pytest.mark.parametrize(
    ("ask", "said"),
    [
        (lambda res: res.plan(0), "at least 1"),
        (lambda res: res.plan(2.5), "whole number"),
        (lambda res: res.plan(400), "with a modelled gap number"),
        (lambda res: res.plan(10, "z"), "nearest"),
        (lambda res: res.plan(10, "normal(z1):w1"), "names no coefficient"),
        (lambda res: res.plan(10, []), "at least one"),
        (lambda res: res.plan(10).power("z1", -0.3), "positive"),
        (lambda res: res.plan(10).plot("w1"), "must be one of"),
        (lambda res: res.model.fit(method="raked", groups=np.arange(500) // 2).plan(9), "groups="),
        (lambda _: fit(SIMULATED, cohort(), tilt={2: 1}).plan(10), "tilt"),
        (lambda _: fit("Surv(time, event) ~ x1", cohort()).plan(10), "gap number 0"),
    ],
)
def test_what_cannot_be_planned_is_refused(ask, said):
    with pytest.raises(ValueError, match=said):
        ask(pilot()[1])


def test_a_pilot_with_an_infinite_coefficient_is_refused():
    data = cohort().assign(x2=lambda d: (d.event == 0) & (d.index < 40))
    with pytest.raises(DataError, match="an error for every hazard coefficient"):
        warned_fit(SIMULATED, data)[0].plan(10)
