import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import special

from stratcoxmiss import StratifiedCox, datasets, simulate
from stratcoxmiss.exceptions import EstimatorWarning
from tests.support import SIMULATED, cohort, fit, split_rows, warned_fit


def notes(res):
    return " ".join(res.summary().as_text().split())


def by_local_reading():
    wilms = datasets.load_wilms("full")
    read = (wilms.rel == 1) | (wilms.instit == 2) | (wilms.index % 7 == 0)
    return wilms.assign(histol=wilms.histol.where(read))


@pytest.mark.parametrize(
    "design",
    [
        {},
        {"label_effects": [0.5], "mechanism": "outcome"},
        {"n_strata": 1, "markers": [0.4], "subcohort": 0.3},
        {"factors": [0.5], "competing": {"x1": 0.3}, "unlabelled": 0.3},
    ],
)
def test_the_table_is_that_of_two_whole_fits(design):
    drawn = simulate.cohort(500, seed=0, **design)
    res, raked = (
        fit(drawn.formula, drawn.data, method=method, check=True, **drawn.options)
        for method in ("em", "raked")
    )
    table = res.test_agreement()
    assert list(table) == ["likelihood", "raked", "difference", "se", "pvalue"]
    assert table.index.equals(res.hazard_ratios().index)
    np.testing.assert_allclose(table.raked, raked.params[table.index], atol=1e-3)
    np.testing.assert_allclose(table.difference, res.params[table.index] - table.raked)
    gaps = (res._fit.influence() - raked._fit.influence())[: len(table)]
    np.testing.assert_allclose(table.se, np.linalg.norm(gaps, axis=1), rtol=0.01)
    df = 2 * (gaps**2).sum(axis=1) ** 2 / (gaps**4).sum(axis=1)
    expected = 2 * special.stdtr(df, -abs(table.difference / table.se))
    np.testing.assert_allclose(table.pvalue, expected, atol=0.002)
    compared = res.compare_methods(["raked"]).estimate
    np.testing.assert_allclose(compared, raked.params[table.index])


def test_the_error_is_the_spread_of_the_difference():
    tables = pd.concat(fit(SIMULATED, cohort(400, seed)).test_agreement() for seed in range(40))
    assert 0.7 < (tables.difference / tables.se).std() < 1.2


def test_counts_clusters_and_rows_stand_for_the_same_subjects():
    data, options = cohort(1000), {"pooling": [0.5]}
    once = fit(SIMULATED, data, **options).test_agreement()
    formula = SIMULATED.replace("Surv(", "Surv(entry, ")
    pieces = fit(formula, split_rows(data, [0.5]), id="id", **options).test_agreement()
    np.testing.assert_allclose(pieces, once, atol=1e-3)
    repeated = data.loc[data.index.repeat(4)]
    for table, more, factor in [
        (data, {"weights": np.full(1000, 4)}, 2),
        (repeated, {}, 2),
        (data, {"weights": np.full(1000, 4), "cov_type": "robust"}, 1),
        (repeated, {"cov_type": "robust", "groups": repeated.index}, 1),
    ]:
        se = fit(SIMULATED, table, **options, **more).test_agreement().se
        np.testing.assert_allclose(factor * se, once.se, rtol=0.1)


def test_a_sampling_variable_that_the_model_lacks():
    formula, labelling = "Surv(edrel, rel) ~ C(histol) + age | histol", "rel * C(instit)"
    res, said = warned_fit(formula, by_local_reading(), labelling=labelling, check=True)
    row = res.test_agreement().loc["C(histol)[T.2]"]
    truth = fit(formula, datasets.load_wilms("full")).params["C(histol)[T.2]"]
    assert abs(row.raked - truth) < 0.2 < 1 < abs(row.likelihood - truth)
    assert f"C(histol)[T.2] is {row.likelihood:.3g} by likelihood and {row.raked:.3g} raked" in said
    assert "false alarm" not in said
    assert said == res._estimates.disagreement
    assert "raking disagree" in notes(res)
    assert said in res.hazard_ratio_table().attrs["notes"]

    table = res.test_agreement()
    res.remove_data()
    loaded = pickle.loads(pickle.dumps(res))
    assert loaded.test_agreement().equals(table)
    assert loaded._estimates.disagreement == said

    unchecked = fit(formula, by_local_reading(), labelling=labelling, check=False)
    assert unchecked._estimates.disagreement is None
    assert unchecked.test_agreement().equals(table)


def test_an_alarm_says_when_raking_may_be_at_fault():
    formula = "Surv(edrel, rel) ~ C(histol) + age | histol"
    data = by_local_reading()
    data["histol"] = data.histol.mask((data.age > 48) & (data.index % 2 == 0))
    said = warned_fit(formula, data, labelling="rel * C(instit)", check=True)[1]
    assert "false alarm: who has a gap depends on age" in said


def test_a_check_that_cannot_be_made_is_noted():
    data = cohort().assign(g=np.arange(300) < 30)
    alone = data.assign(S=data.S.mask(data.g))
    for res, why in [
        (fit(SIMULATED, alone, labelling="g", check=True), "Nobody is labelled"),
        (fit(SIMULATED, data, tilt={2: 1}, check=True), "Raking takes no tilt"),
    ]:
        assert f"not checked against raking. {why}" in notes(res)
        with pytest.raises(ValueError, match=why):
            res.test_agreement()


def test_with_no_gap_or_no_likelihood_there_is_nothing_to_check():
    for res in (
        fit(SIMULATED, cohort(unlabelled=0), check=True),
        fit(SIMULATED, cohort(), method="raked", check=True),
    ):
        assert "against raking" not in notes(res)
        with pytest.raises(ValueError, match='method="em", with some gaps'):
            res.test_agreement()


def test_the_check_is_on_by_default():
    model = StratifiedCox.from_formula(
        "Surv(edrel, rel) ~ C(histol) | histol", by_local_reading(), labelling="rel * C(instit)"
    )
    with pytest.warns(EstimatorWarning, match="raking disagree"):
        model.fit()


def test_large_data_with_few_gaps_are_not_all_copied(monkeypatch):
    monkeypatch.setattr("stratcoxmiss.inference.agreement._AFFORDABLE", 0)
    drawn = simulate.cohort(500, markers=[0.4], factors=[0.5], unlabelled=0.04, seed=0)
    res, weighted = (fit(drawn.formula, drawn.data, method=each) for each in ("em", "weighted"))
    np.testing.assert_allclose(res.test_agreement().raked, weighted.params.iloc[:4], atol=1e-3)
