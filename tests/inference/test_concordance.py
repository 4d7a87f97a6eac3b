import json
import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from stratcoxmiss import StratifiedCox
from stratcoxmiss.exceptions import DataWarning
from tests.support import R_CASES, REFERENCE, SIMULATED, cohort, fit, r_case, split_rows

R = json.loads((REFERENCE / "concordance.json").read_text())
LABEL_TERMS = {
    "one_baseline": ("Surv(entry, time, event) ~ x * C(S) + g + strata(centre) | S ~ w", "wt"),
    "by_label": ("Surv(time, event) ~ x + x:C(S) + g | strata(S) ~ w", None),
}
ONE_BASELINE = "Surv(time, event) ~ x1 + C(S) | S ~ w1 + x1"
pytestmark = pytest.mark.filterwarnings("ignore:The standard errors treat weights as counts")


def both(res, *data, **options):
    return [res.concordance(*data, **options), res.concordance_se(*data, **options)]


@pytest.mark.parametrize("ties", ["breslow", "efron"])
@pytest.mark.parametrize("name", [*R_CASES, *LABEL_TERMS])
def test_with_every_label_known_the_numbers_are_those_of_r(name, ties):
    if name in R_CASES:
        res, _, data = r_case(name, ties, True)
    else:
        data, (formula, weights) = pd.read_csv(REFERENCE / "subjects.csv"), LABEL_TERMS[name]
        res = fit(formula, data, ties=ties, weights=weights)
    r, new = R[ties][name], data.assign(x=np.round(data.x + data.w, 1))[data.id > 40]
    assert_allclose(res.llf_partial, r["partial"], rtol=1e-8)
    assert_allclose(both(res), r["own"], rtol=1e-7)
    assert_allclose(both(res, new, id="id"), r["new"], rtol=1e-7)
    assert_allclose(both(res, new, id=new.id, weights="wt"), r["weighted"], rtol=1e-7)


def test_the_partial_likelihood_needs_every_label():
    res, labelled = fit(SIMULATED, cohort()), cohort().dropna(subset="S")
    with pytest.raises(ValueError, match="needs complete data"):
        _ = res.llf_partial
    plain = fit("Surv(time, event) ~ x1 + x2 + strata(S)", labelled)
    assert res.model.fit(method="complete-case").llf_partial == pytest.approx(plain.llf_partial)


def test_with_one_baseline_an_unlabelled_subject_has_a_risk_under_each_label():
    data = cohort(80, label_effects=[1.0])
    res = fit(ONE_BASELINE, data)
    copies = pd.concat([data.assign(S=k, q=q) for k, q in res.strata_probabilities().items()])
    risk = (res.params["x1"] * copies.x1 + res.params["C(S)[T.2]"] * (copies.S == 2)).to_numpy()
    time, event, q = (copies[name].to_numpy(float) for name in ("time", "event", "q"))
    weights = np.outer(q * event, q) * (time[:, None] < time)
    assert res.concordance() == pytest.approx(np.average(risk[:, None] > risk, weights=weights))
    with pytest.raises(ValueError, match="Pass the labelled rows"):
        res.concordance(data)


def test_the_error_follows_the_posterior_as_the_estimates_move():
    # One hazard term keeps the order of the risks fixed, as the error assumes.
    data, formula = cohort(40, label_effects=[1.5]), "Surv(time, event) ~ C(S) | S ~ w1"
    res, slopes = fit(formula, data), []
    for bump in 1e-4 * np.eye(len(data)):
        model = StratifiedCox.from_formula(formula, data, weights=1 + bump)
        moved = model.fit(start_params=res.params, tol=1e-10).concordance()
        slopes.append((moved - res.concordance()) / 1e-4)
    assert res.concordance_se() == pytest.approx(np.linalg.norm(slopes), rel=2e-3)


def test_the_fitted_table_as_new_rows_gives_the_same_even_without_the_data():
    data = cohort().assign(centre=np.arange(300) % 2)
    rows = split_rows(data, [0.5])
    formula = "Surv(entry, time, event) ~ x1 + x2 + strata(centre) | strata(S) ~ w1 + x1"
    res = fit(formula, rows, id="id", tau=2, pooling=3)
    expected = res.concordance()
    res.remove_data()
    res = pickle.loads(pickle.dumps(res))
    assert res.concordance(rows) == pytest.approx(expected, abs=1e-9)
    with pytest.raises(ValueError, match="Pass id="):
        res.concordance(rows.drop(columns="id"))


def test_new_rows_for_a_model_from_arrays():
    data = cohort()
    arrays = {"endog": data.time, "exog": data[["x1"]], "status": data.event, "strata": data.S}
    res = StratifiedCox(**arrays).fit()
    assert res.concordance(arrays) == pytest.approx(res.concordance(), abs=1e-6)
    with pytest.raises(ValueError, match='"endog"'):
        res.concordance(data)


def test_incomplete_new_rows_are_dropped_aloud():
    data, res = cohort(seed=1), fit(SIMULATED, cohort())
    gappy = data.assign(x2=data.x2.mask(data.index < 3), time=data.time.mask(data.index == 3))
    with pytest.warns(DataWarning, match="Dropped 4 of 300"):
        assert res.concordance(gappy) == pytest.approx(res.concordance(data[4:]))
    assert np.isnan(both(res, data.assign(event=0))).all()
    with pytest.raises(ValueError, match="event"):
        res.concordance(data.drop(columns="event"))
    with pytest.raises(ValueError, match="for new rows"):
        res.concordance(weights="x1")


@pytest.mark.parametrize("method", ["weighted", "raked"])
def test_a_weighted_fit_compares_its_labelled_subjects_by_their_weights(method):
    data = cohort(label_effects=[1.0])
    res = fit(ONE_BASELINE, data, method=method)
    labelled = data.assign(weight=res.label_weights()).query("weight > 0")
    value, se = both(res, labelled, weights="weight")
    assert res.concordance() == pytest.approx(value)
    # Balancing says little about the order of events, so the error is near that of fixed weights.
    assert res.concordance_se() == pytest.approx(se, rel=0.3)
