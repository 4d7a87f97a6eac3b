import json
import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import special

from stratcoxmiss import StratifiedCox, datasets
from stratcoxmiss.estimators import two_phase
from stratcoxmiss.exceptions import DataError, DataWarning, EstimatorWarning
from tests.support import (
    R_CASES,
    REFERENCE,
    SIMULATED,
    assert_same_fit,
    cohort,
    fit,
    r_output,
    split_rows,
    warned_fit,
)

both_methods = pytest.mark.parametrize("method", ["weighted", "raked"])
WILMS = {
    "covariate": "Surv(edrel, rel) ~ C(stage) + C(histol) + I(age / 12) | histol ~ C(instit)",
    "stratum": "Surv(edrel, rel) ~ C(stage) + I(age / 12) | strata(histol) ~ C(instit)",
}
EVERYTHING = "Surv(entry, time, event) ~ x1 + x2 + x2:C(S) + strata(site) | strata(S) ~ w1 + x1"


def long_table(n=400):
    rng = np.random.default_rng(0)
    data = cohort(n, mechanism="outcome").assign(site=np.arange(n) % 2, family=np.arange(n) // 10)
    data = data.assign(entry=data.time * rng.uniform(0, 0.3, n), wt=rng.uniform(1, 2, n))
    return split_rows(data, [0.5])


@pytest.mark.parametrize("form", WILMS)
def test_weighted_fit_is_that_of_r_survey(form):
    expected = json.loads((REFERENCE / "two_phase.json").read_text())[form]
    data = datasets.load_wilms("case-cohort")
    res = fit(WILMS[form], data, method="weighted", labelling="rel", ties="efron")
    p = len(expected["coef"])
    np.testing.assert_allclose(res.params[:p], expected["coef"], atol=1e-5)
    np.testing.assert_allclose(res.bse[:p], expected["se"], rtol=0.01)


@both_methods
@pytest.mark.parametrize("ties", ["breslow", "efron"])
def test_with_every_label_known_it_is_the_robust_cox_fit(method, ties):
    file, outcome, centre, options = R_CASES["together"]
    data = pd.read_csv(REFERENCE / f"{file}.csv")
    formula = f"Surv({outcome}) ~ x + g + strata({centre}) | strata(S) ~ w"
    res, expected = fit(formula, data, method=method, ties=ties, **options), r_output()[ties]
    np.testing.assert_allclose(res.params[:3], expected["together"]["coef"], atol=1e-6)
    np.testing.assert_allclose(res.bse[:3], expected["together"]["se"], rtol=1e-6)
    np.testing.assert_allclose(res.label_weights(), 1)


def test_errors_are_those_of_the_infinitesimal_jackknife(monkeypatch):
    monkeypatch.setattr(two_phase, "_MAX_LEVERAGE", 0)
    data = long_table()
    options = {"id": "id", "labelling": "event", "cov_type": "robust", "groups": "family"}

    def estimates(family, column="estimate"):
        weights = data.wt * (1 + 1e-4 * (data.family == family))
        res = fit(EVERYTHING, data, method="weighted", weights=weights, **options)
        baselines = res.baseline_cumulative_hazard([0.7])[column]
        return np.append(res.bse if column == "se" else res.params, baselines)

    influence = (np.array([estimates(family) for family in range(40)]) - estimates(-1)) / 1e-4
    np.testing.assert_allclose(estimates(-1, "se"), np.sqrt((influence**2).sum(axis=0)), rtol=5e-3)


@pytest.mark.parametrize("seed", range(5))
@both_methods
def test_weights_reproduce_the_cohorts_totals(method, seed):
    data = cohort(500, seed, n_strata=2 + seed % 2, mechanism="covariates")
    weights = fit(SIMULATED, data, method=method).label_weights()
    assert ((weights > 0) == data.S.notna()).all()
    terms = data[["event", "x1", "x2", "w1"]].assign(one=1)
    np.testing.assert_allclose(weights @ terms, terms.sum(), atol=1e-6)


@both_methods
def test_estimates_are_those_of_the_labelled_subjects_with_these_weights(method):
    data = long_table()
    options = {"id": "id", "ties": "efron"}
    res = fit(EVERYTHING, data, method=method, weights="wt", **options)
    data = data.assign(wt=data.wt * data.id.map(res.label_weights())).dropna(subset="S")
    by_hand = fit(EVERYTHING, data, weights="wt", cov_type="robust", **options)
    np.testing.assert_allclose(res.params, by_hand.params, atol=1e-6)


def test_raking_ignores_how_rows_are_ordered_and_cut():
    data = cohort(400, mechanism="outcome")
    pieces = split_rows(data, [0.3, 1]).sample(frac=1, random_state=0)
    formula = SIMULATED.replace("Surv(", "Surv(entry, ")
    assert_same_fit(
        fit(SIMULATED, data, method="raked"),
        fit(formula, pieces, method="raked", id="id"),
        rtol=1e-4,
    )


def test_raking_wins_back_most_of_what_weights_waste():
    data = datasets.load_wilms("case-cohort")
    formula = WILMS["covariate"] + " + C(stage) + I(age / 12)"
    table = fit(formula, data, labelling="rel").compare_methods(["em", "raked", "weighted"])
    se = table.pivot(index="name", columns="method", values="se")
    assert ((se.em < se.raked) & (se.raked < se.weighted)).all()


def test_known_chances_of_a_label_can_be_given_as_an_offset():
    data = cohort(400, unlabelled=0)
    chance = special.expit(data.w1)
    data["S"] = data.S.where(np.random.default_rng(0).random(400) < chance)
    weights = fit(SIMULATED, data, method="weighted", labelling="offset(w1)").label_weights()
    assert np.corrcoef(weights[weights > 0], 1 / chance[weights > 0])[0, 1] > 0.999999


@both_methods
@pytest.mark.parametrize(
    ("terms", "options", "lacking", "named"),
    [
        ("", {"labelling": "event + C(site)"}, "site == 2", r"C\(site\)\[T.2\] = 1, first"),
        ("", {"labelling": "C(site)"}, "site == 0", r"T.1\] = 0, C\(site\)\[T.2\] = 0, first"),
        ("", {}, "event == 0", "with event = 0, first"),
        ("", {}, "w1 > 1", None),
        (" + strata(site)", {}, "site == 1", "with site = 1, first"),
    ],
)
def test_a_group_with_no_label_is_named(method, terms, options, lacking, named):
    data = cohort(600).assign(site=np.arange(600) % 3)
    data["S"] = data.S.mask(data.eval(lacking)) if named else data.S_true.mask(data.eval(lacking))
    with pytest.raises(DataError, match=named or "subjects, first in rows"):
        fit(SIMULATED.replace(" |", f"{terms} |"), data, method=method, **options)


def test_raking_falls_back_and_says_so():
    data = cohort(300, unlabelled=0)
    data["S"] = data.S.where(data.index < 18)
    res, said = warned_fit(SIMULATED, data, method="raked", labelling="event")
    assert "No weights balance all" in said
    assert res.label_weights() @ data.event == pytest.approx(data.event.sum())


def test_dominant_weights_are_warned_of():
    data = cohort(600, unlabelled=0)
    data["S"] = data.S.where((data.x2 > 0) | (data.index == data.index[data.x2 < 0][0]))
    with pytest.warns(EstimatorWarning, match="weights dominate"):
        fit(SIMULATED, data, method="weighted", labelling="I(x2 > 0) + x1")


@both_methods
@pytest.mark.parametrize(
    "ask",
    [
        lambda res: res.llf,
        lambda res: res.profile_conf_int(),
        lambda res: res.sensitivity(2),
        lambda res: res.model.fit(method=res.method, tilt={2: 1}),
    ],
)
def test_what_needs_a_likelihood_is_refused(method, ask):
    with pytest.raises(ValueError, match='method="em"'):
        ask(fit(SIMULATED, cohort(), method=method))


def test_the_bootstrap_estimates_the_weights_afresh():
    res = fit(SIMULATED, cohort(600, unlabelled=0.7), method="raked")
    spread = res.bootstrap(60, seed=0, progress=False).params.std().to_numpy()[:2]
    fixed = fit(SIMULATED, cohort(600, unlabelled=0.7), method="weighted").bse.to_numpy()[:2]
    np.testing.assert_allclose(spread, res.bse[:2], rtol=0.25)
    assert (spread < 0.85 * fixed).all()


def test_a_loaded_fit_has_the_same_weights_and_errors():
    res = fit(EVERYTHING, long_table(), method="raked", id="id")
    loaded = pickle.loads(pickle.dumps(res))
    assert loaded.label_weights().equals(res.label_weights())
    assert_same_fit(loaded, res, rtol=1e-9)


def test_compare_methods_lists_each_methods_own_fit():
    model = StratifiedCox.from_formula(SIMULATED, cohort(), labelling="event")
    table = model.fit(method="weighted").compare_methods(times=[0.5], alpha=0.1)
    assert list(table) == ["name", "method", "estimate", "se", "lower", "upper"]
    assert list(table.name.unique()) == ["x1", "x2", "baseline S[1] at 0.5", "baseline S[2] at 0.5"]
    for method, rows in table.groupby("method"):
        res = model.fit(method=method)
        baselines = res.baseline_cumulative_hazard([0.5], alpha=0.1)
        np.testing.assert_allclose(rows.estimate, [*res.params[:2], *baselines.estimate])
        np.testing.assert_allclose(rows.upper, [*res.conf_int(0.1)[1][:2], *baselines.upper])


def test_compare_methods_leaves_an_impossible_method_blank():
    data = cohort().assign(site=lambda d: d.index % 2, S=lambda d: d.S.where(d.site == 0))
    res = fit(SIMULATED, data, labelling="site")
    with pytest.warns(EstimatorWarning, match='"raked" is left blank. Nobody is labelled'):
        table = res.compare_methods(["em", "raked"])
    assert list(table.estimate.isna()) == [False, True, False, True]


@both_methods
def test_cases_after_tau_were_also_sampled_as_cases(method):
    data, formula = datasets.load_wilms("case-cohort"), "Surv(edrel, rel) ~ C(histol) | histol ~ 1"
    res = fit(formula, data, tau=250, method=method)
    if method == "weighted":
        labelled, case = data.histol.notna(), data.rel == 1
        expected = labelled * np.where(case, 1, 1 / labelled[~case].mean())
        np.testing.assert_allclose(res.label_weights(), expected, rtol=1e-6)
    truth = fit(formula, datasets.load_wilms("full"), tau=250).params.iloc[0]
    assert abs(res.params.iloc[0] - truth) < res.bse.iloc[0]

    rows = split_rows(data.assign(time=data.edrel, event=data.rel, entry=0), [300.5])
    formula = formula.replace("edrel, rel", "entry, time, event")
    with pytest.warns(DataWarning, match="at or after tau"):
        cut = fit(formula, rows, tau=250, method=method, id="id")
    np.testing.assert_allclose(cut.params, res.params, rtol=1e-5)
    assert (
        "event after tau"
        in pickle.loads(pickle.dumps(cut)).model.fit(method=method).summary().as_text()
    )


def test_a_fit_that_cannot_see_why_labels_were_given_warns():
    formula = "Surv(edrel, rel) ~ age | strata(histol) ~ age"
    model = StratifiedCox.from_formula(formula, datasets.load_wilms("case-cohort"), tau=250)
    with pytest.warns(EstimatorWarning, match="events after tau"):
        model.fit(check=False)
    assert fit(formula, datasets.load_wilms("subcohort"), tau=250).converged


@both_methods
def test_a_labelling_model_that_misses_the_outcome_is_warned_of(method):
    data = datasets.load_wilms("case-cohort")
    said = warned_fit(WILMS["covariate"], data, method=method, labelling="`in.subcohort`")[1]
    assert "the labelling model misses" in said

    data = cohort(1000, unlabelled=0)
    chance = np.where(data.event, special.expit(2 - 4 * data.time), 0.3)
    data["S"] = data.S.where(np.random.default_rng(0).random(1000) < chance)
    assert "the labelling model misses" in warned_fit(SIMULATED, data, method=method)[1]
    text = fit(SIMULATED, data, method=method, labelling="event * time").summary().as_text()
    assert "misses" not in text


def test_labels_that_depend_on_a_known_stratum():
    data = cohort(400, unlabelled=0).assign(site=np.arange(400) % 2)
    formula = "Surv(time, event) ~ x1 + strata(site) | strata(S) ~ w1"
    thinned = data.assign(S=data.S.mask((data.site == 1) & (data.index % 3 > 0)))
    assert "on the always-known stratum" in warned_fit(formula, thinned, method="weighted")[1]
    res = fit(formula, thinned, method="weighted", labelling="site")
    np.testing.assert_allclose(res.label_weights().groupby(data.site).sum(), 200)
    eventless = data.assign(S=data.S.mask((data.site == 1) & (data.event == 1)))
    _, said = warned_fit(formula, eventless, method="weighted", labelling="1")
    assert "In 1 of the always-known strata no event is labelled" in said
