"""What a user of statsmodels expects of any model and its results."""

import io
import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from statsmodels.imputation import mice

from stratcoxmiss import StratifiedCox, StratifiedCoxResults
from stratcoxmiss.exceptions import DataWarning
from tests.support import SIMULATED, cohort, fit

NAMES = ["Dose", "Age", "constant", "marker", "slope"]


@pytest.fixture
def res():
    return fit(SIMULATED, cohort(200))


def test_use_t_reaches_every_wald_result_and_is_saved(res):
    res.use_t = True
    student = stats.t(res.df_resid)
    res.remove_data()
    res = pickle.loads(pickle.dumps(res))
    np.testing.assert_allclose(res.pvalues, 2 * student.sf(abs(res.tvalues)))
    upper = res.params + student.ppf(0.975) * res.bse
    np.testing.assert_allclose(res.conf_int()[1], upper)
    np.testing.assert_allclose(res.hazard_ratios().upper, np.exp(upper[:2]))
    assert res.t_test("x1 = 0").pvalue == pytest.approx(res.pvalues["x1"])
    terms = res.wald_test_terms()
    assert terms.table.pvalue["x1"] == pytest.approx(res.pvalues["x1"])
    assert terms.table.df_constraint["x1"] == 1
    assert "P>F" in str(terms)
    assert "P>|t|" in res.summary().as_text()
    assert "chi2(2)" in res.summary().as_text()


def test_the_file_may_be_called_fname_or_path(res, tmp_path):
    res.save(fname=tmp_path / "a")
    StratifiedCoxResults.load(path=tmp_path / "a").save(path=tmp_path / "b")
    assert StratifiedCoxResults.load(fname=tmp_path / "b").params.equals(res.params)
    for arguments in ({}, {"path": io.BytesIO(), "fname": io.BytesIO()}):
        with pytest.raises(TypeError, match="Name the file once"):
            res.save(**arguments)


@pytest.mark.parametrize("in_place", [True, False])
@pytest.mark.parametrize("refit", [True, False])
def test_renaming_reaches_the_results_and_their_files(res, in_place, refit):
    z = res.tvalues.to_numpy()
    if in_place:
        res.model.exog_names[:] = NAMES
    else:
        res.model.data.xnames = NAMES
    res = res.model.fit() if refit else res
    file = io.BytesIO()
    res.save(file, remove_data=True)
    for each in (res, pickle.loads(pickle.dumps(res)), pickle.loads(file.getvalue())):
        assert each.tvalues.to_dict() == dict(zip(NAMES, z, strict=True))
        assert each.model.exog_names == list(each.normalized_cov_params) == NAMES
        assert list(each.hazard_ratios().index) == NAMES[:2]
        assert each.t_test("Age = 0").tvalue.item() == pytest.approx(z[1])
        assert "Dose" in each.summary().as_text()
    assert res.model.loglike(res.params[::-1]) == pytest.approx(res.llf)


@pytest.mark.parametrize("names", [["Dose"], ["same"] * 5])
def test_names_that_cannot_serve_are_refused(res, names):
    with pytest.raises(ValueError, match="5 different names"):
        res.summary(xname=names)
    res.model.data.xnames = names
    with pytest.raises(ValueError, match="5 different names"):
        res.model.fit()


@pytest.mark.parametrize("kind", ["summary", "summary2"])
def test_a_summary_takes_names_for_itself_alone(res, kind):
    lines = getattr(res, kind)("Relapse", NAMES).as_text().splitlines()
    for name, value in zip(NAMES, res.params, strict=True):
        assert [name, f"{value:.4f}"] in [line.split()[:2] for line in lines]
    assert ["Outcome:", "Relapse"] in [line.split()[:2] for line in lines]
    assert res.params.index[0] == "x1"


def test_tables_added_to_a_summary_are_printed_and_escaped(res):
    summary = res.summary()
    summary.add_table_params(res, xname=["<i>", *NAMES[1:]], use_t=False)
    summary.add_table_2cols(res, "Study", gleft=[("Site:", ["A&E"])], gright=[("Arm:", ["B"])])
    rows = [line.split() for line in summary.as_text().splitlines()]
    assert ["<i>", f"{res.params['x1']:.4f}"] in [row[:2] for row in rows]
    assert ["Site:", "A&E", "Arm:", "B"] in rows
    assert "&lt;i&gt;" in summary.as_html()
    assert r"A\&E" in summary.as_latex()


def test_tables_added_to_summary2_keep_their_options(res):
    summary = res.summary2()
    summary.tables, summary.extra_txt = [], []
    summary.add_df(pd.DataFrame([[1.5, 2]], ["row"]))
    summary.add_df(pd.DataFrame({"z": [1.26]}, ["hidden"]), index=False, float_format="%.1f")
    summary.add_df(pd.DataFrame({"hidden": [3.0]}, ["shown"]), header=False)
    summary.add_dict({"Site:": "Leeds", "Arm:": "B"})
    summary.add_text("A note.")
    summary.add_base(res)
    rows = [line.split() for line in summary.as_text().splitlines()]
    for row in ("row 1.5000 2", "1.3", "shown 3.0000", "Site: Leeds Arm: B", "[1] A note."):
        assert row.split() in rows
    assert "hidden" not in summary.as_text()


def test_mice_pools_by_rubins_rules():
    data = cohort(120)[["time", "event", "x1", "x2", "w1", "S"]].astype(float)
    # MICEData would impute the label too, were its gaps not given a code.
    data = data.assign(x1=data.x1.mask(data.index < 20), S=data.S.fillna(-1))
    imputer = mice.MICE(SIMULATED, StratifiedCox, mice.MICEData(data), 0, {"unknown": [-1]})
    pooled = imputer.fit(n_burnin=1, n_imputations=3)
    params = np.array([each.params for each in imputer.results_list])
    within = np.mean([each.bse**2 for each in imputer.results_list], axis=0)
    np.testing.assert_allclose(pooled.params, params.mean(axis=0))
    np.testing.assert_allclose(pooled.bse**2, within + 4 / 3 * params.var(axis=0, ddof=1))
    assert "S[2]:w1" in pooled.summary().as_text()


def test_the_model_predicts_at_any_coefficients():
    data = cohort(200)
    model = StratifiedCox.from_formula("Surv(time, event) ~ x1 * C(S) + offset(x2) | S ~ 1", data)
    new = {"x1": [2, 2], "S": [1, 2], "x2": 0.5}
    np.testing.assert_allclose(model.predict([1, 10, 100, 0], new), [2.5, 212.5])
    with pytest.raises(ValueError, match="results' predict"):
        model.predict([1, 10, 100, 0])
    res = fit(SIMULATED, data)
    np.testing.assert_allclose(res.model.predict(res.params), res.predict())


@pytest.mark.parametrize(
    "keep",
    [
        pickle.dumps,
        lambda res: res.save(io.BytesIO()),
        lambda res: res.save(io.BytesIO(), remove_data=True),
        lambda res: res.remove_data(),
    ],
)
def test_losing_prediction_is_warned_of_once(keep):
    data = cohort(200)
    names = {"centred": lambda values: values - data.x1.mean()}
    res = fit("Surv(time, event) ~ centred(x1)", data, eval_env=names)
    with pytest.warns(DataWarning, match="cannot predict.*uses centred") as caught:
        keep(res)
    assert [each.filename for each in caught] == [__file__]


def test_changing_what_a_fit_hands_out_leaves_the_fit_alone(res):
    before = res.summary().as_text()
    for name in ("params", "bse", "pvalues", "tvalues", "normalized_cov_params"):
        values = getattr(res, name)
        values.iloc[:] = 7.0
    params, cov = res.params, res.cov_params()
    params *= 2
    cov.iloc[:] = 7.0
    with pytest.raises(AttributeError, match="cannot be replaced"):
        res.params = params
    assert res.summary().as_text() == before


def test_t_and_f_tests_on_clusters_count_the_clusters():
    model = StratifiedCox.from_formula(SIMULATED, cohort(200).assign(g=np.arange(200) % 12))
    res = model.fit(cov_type="robust", groups="g")
    res.use_t = True
    assert "by t on 11 df" in res.hazard_ratio_table().attrs["notes"][0]
    res.remove_data()
    np.testing.assert_allclose(res.pvalues, 2 * stats.t(11).sf(abs(res.tvalues)))
    assert res.f_test("x1 = 0").df_denom == 11


def test_the_counts_for_the_foot_of_a_table():
    data = cohort(200).assign(x1=lambda d: d.x1.mask(d.index < 7))
    with pytest.warns(DataWarning, match="Dropped 7"):
        res = fit(SIMULATED, data)
    kept = data[7:]
    for table in (res.hazard_ratio_table(), res.labelling_table()):
        assert "7 rows of the data" in str(table.attrs["notes"])
    complete = res.model.fit(method="complete-case")
    assert f"gap: {kept.S.isna().sum()} rows" in str(complete.hazard_ratio_table().attrs["notes"])
    assert (complete.n_events, complete.n_unlabelled) == (kept.dropna().event.sum(), 0)
    res.remove_data()
    assert (res.n_events, res.n_unlabelled, res.n_dropped) == (
        kept.event.sum(),
        kept.S.isna().sum(),
        7,
    )
