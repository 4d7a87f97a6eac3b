"""Weighted and raked fits of numbers and further factors, and known probabilities of sampling."""

import json
import pickle

import numpy as np
import pytest

from stratcoxmiss import StratifiedCox, datasets, simulate
from stratcoxmiss.estimators import nodes, study, two_phase
from stratcoxmiss.estimators.auxiliaries import Forecast
from stratcoxmiss.exceptions import DataError
from tests.support import REFERENCE, SIMULATED, assert_same_fit, cohort, fit, split_rows

both_methods = pytest.mark.parametrize("method", ["weighted", "raked"])
HAZARD = "Surv(entry, time, event) ~ x1 + z1 + C(f1) + strata(site)"
EVERYTHING = f"{HAZARD} | f1 ~ z1 + w1 | normal(z1) ~ w1 + x1"
OPTIONS = {"id": "id", "ties": "efron", "competing": "status == 2", "sampling": "probability"}


def subjects(n=300):
    rng, designs = np.random.default_rng(0), {"competing": {"z1": 0.3}, "subcohort": 0.5}
    data = cohort(n, n_strata=1, markers=[0.4], factors=[0.5], time_step=0.05, **designs)
    data = data.assign(site=data.index % 2, family=data.index // 10, wt=rng.uniform(1, 2, n))
    return data.assign(entry=data.time * rng.uniform(0, 0.3, n)).query("time > 0")


def in_pieces(data):
    rows = split_rows(data.assign(end=data.time), [0.52])
    return rows.assign(status=rows.status * (rows.time == rows.end))


@pytest.mark.parametrize("ties", ["breslow", "efron"])
@pytest.mark.parametrize("case", ["stratified", "known", "known_raked"])
def test_a_weighted_fit_is_that_of_r_survey(case, ties):
    expected = json.loads((REFERENCE / "markers.json").read_text())[ties][case]
    data = datasets.load_pbc().dropna(subset="copper").eval("death = status == 2")
    chance = np.where(data.death, 1, np.where(data.bili > 1, 0.655, 0.355))
    options = {"sampling": chance, "labelling": "1" if case == "known" else None}
    if case == "stratified":
        chance, options = np.where(data.death, 0.8, 0.4), {"labelling": "death"}
    data["copper"] = data.copper.where(data.id * 37 % 100 / 100 < chance)
    formula = "Surv(time, death) ~ age + np.log(bili) + np.log(copper)"
    res = fit(formula, data, method="weighted", missing="model", ties=ties, **options)
    assert (res.label_weights() > 0).sum() == expected["n"]
    np.testing.assert_allclose(res.params[:3], expected["coef"], atol=1e-5)
    np.testing.assert_allclose(res.bse[:3], expected["se"], rtol=0.02)


@both_methods
def test_estimates_are_those_of_each_cause_among_the_measured_with_these_weights(method):
    data = in_pieces(subjects())
    res = fit(EVERYTHING, data, method=method, weights="wt", **OPTIONS)
    weights, last = res.label_weights(), data.groupby("id").last()
    totals = last[["event"]].assign(competing=last.status == 2, one=1).mul(last.wt, axis=0)
    np.testing.assert_allclose(weights @ totals, totals.sum())
    data = data.assign(wt=data.wt * data.id.map(weights)).dropna(subset="z1")
    options = {"id": "id", "ties": "efron", "weights": "wt", "cov_type": "robust"}
    by_hand = [fit(HAZARD, data.assign(event=data.status == k), **options).params for k in (1, 2)]
    np.testing.assert_allclose(res.params[:6], np.ravel(by_hand), atol=1e-6)


def test_errors_with_clusters_are_those_of_the_infinitesimal_jackknife(monkeypatch):
    monkeypatch.setattr(two_phase, "_MAX_LEVERAGE", 0)
    data = in_pieces(subjects(200))

    def moved(family):
        weights = data.wt * (1 + 1e-4 * (data.family == family))
        return fit(EVERYTHING, data, method="weighted", weights=weights, groups="family", **OPTIONS)

    res = moved(-1)
    influence = np.array([moved(family).params - res.params for family in range(20)]) / 1e-4
    np.testing.assert_allclose(res.bse, np.sqrt((influence**2).sum(axis=0)), rtol=5e-3)


def test_raking_ignores_how_rows_are_ordered_and_cut():
    data, options = subjects(), OPTIONS | {"method": "raked", "weights": "wt"}
    whole = fit(EVERYTHING, data.assign(id=data.index), **options)
    pieces = fit(EVERYTHING, in_pieces(data).sample(frac=1, random_state=0), **options)
    np.testing.assert_allclose(whole.params, pieces.params, atol=1e-4)
    np.testing.assert_allclose(whole.bse, pieces.bse, rtol=1e-3)


@both_methods
def test_a_loaded_fit_has_the_same_weights_errors_and_refits(method):
    res = fit(EVERYTHING, in_pieces(subjects()), method=method, groups="family", **OPTIONS)
    loaded = pickle.loads(pickle.dumps(res))
    assert loaded.label_weights().equals(res.label_weights())
    np.testing.assert_allclose(loaded.cov_params(), res.cov_params(), rtol=1e-9)
    np.testing.assert_allclose(loaded.model.fit(method=method).params, res.params, atol=1e-6)


def test_a_weighted_fit_builds_no_copies(monkeypatch):
    for module in (nodes, study):
        monkeypatch.setattr(module, "copies_of", lambda *_, **__: pytest.fail("Copies were made."))
    res = fit(EVERYTHING, in_pieces(subjects()), method="weighted", id="id", sampling="probability")
    for each in (res, pickle.loads(pickle.dumps(res))):
        assert "z1" in each.summary().as_text()
    assert res.bootstrap(3, seed=0, progress=False).n_failed == 0
    res.remove_data()
    assert "z1" in res.summary().as_text()


@pytest.mark.parametrize("markers", [[0.3], [0.3, -0.3]])
def test_raking_is_nearly_as_precise_for_other_terms_as_measuring_everyone(markers):
    truth = simulate.cohort(800, n_strata=1, markers=markers, scales=[15], subcohort=0.25, seed=0)
    se = {
        method: fit(truth.formula, truth.data, method=method, **truth.options).bse["x2"]
        for method in ("weighted", "raked")
    }
    whole = truth.data.filter(regex="time|event|x.|_true").rename(columns=lambda c: c.split("_")[0])
    assert se["raked"] < 1.2 * fit(truth.formula.split("|")[0], whole).bse["x2"] < se["weighted"]


def test_a_node_whose_risk_overflows_does_not_spoil_the_auxiliaries():
    truth = simulate.cohort(400, n_strata=1, markers=[0.3], subcohort=0.3, seed=0)
    own = StratifiedCox.from_formula(truth.formula, truth.data).specification.study
    before, copies = Forecast(own).auxiliaries()[0], own.blind_copies
    row = copies.time.argmax()
    copies.exog[row, 2] = 1e4
    others = np.arange(400) != copies.source[row]
    np.testing.assert_allclose(Forecast(own).auxiliaries()[0][:, others], before[:, others], 1e-6)


@both_methods
def test_sampling_is_a_name_or_values_with_a_formula_or_arrays(method):
    data = cohort(400, subcohort=0.3)
    res = fit(SIMULATED, data, method=method, sampling="probability")
    assert_same_fit(fit(SIMULATED, data, method=method, sampling=list(data.probability)), res)
    arrays = data.time, data[["x1", "x2"]], data.event
    terms = data.assign(one=1)[["one", "w1", "x1"]]
    model = StratifiedCox(*arrays, strata=data.S, exog_strata=terms, sampling=data.probability)
    assert_same_fit(model.fit(method=method), res)
    if method == "weighted":
        measured, case = data.S.notna(), data.event == 1
        expected = measured * np.where(case, 1, 1 / measured[~case].mean())
        np.testing.assert_allclose(res.label_weights(), expected)


@pytest.mark.parametrize("value", [0, -0.2, 1.5, np.nan, np.inf, 1, "half"])
def test_an_impossible_probability_is_refused(value):
    data = cohort(subcohort=0.3).astype({"probability": object})
    data.loc[data.S.isna().idxmax(), "probability"] = value
    with pytest.raises(DataError, match="probability"):
        fit(SIMULATED, data, sampling="probability")


@both_methods
def test_known_probabilities_do_not_excuse_a_group_with_nobody_measured(method):
    truth = simulate.cohort(300, n_strata=1, markers=[0.3], subcohort=0.3, seed=0)
    data = truth.data.assign(z1=truth.data.z1.where(truth.data.event == 1))
    with pytest.raises(DataError, match="with event = 0"):
        fit(truth.formula, data, method=method, **truth.options)


def test_sampling_must_fit_the_table_and_the_model():
    data = cohort(subcohort=0.3)
    with pytest.raises(DataError, match="one value per row"):
        fit(SIMULATED, data, sampling=[0.5, 0.5])
    with pytest.raises(DataError, match="index of sampling"):
        fit(SIMULATED, data, sampling=data.probability[::-1])
    with pytest.raises(DataError, match="no variable is modelled"):
        fit("Surv(time, event) ~ x1", data, sampling="probability")
    rows, formula = split_rows(data, [0.5]), SIMULATED.replace("Surv(", "Surv(entry, ")
    with pytest.raises(DataError, match="one probability"):
        fit(formula, rows, id="id", sampling=np.where(rows.entry > 0, 0.4, 0.5))
