import numpy as np
import pytest
from scipy import stats

from stratcoxmiss import datasets
from tests.support import WILMS, fit, wilms_fit

STAGES = [f"C(stage)[T.{k}]" for k in (2, 3, 4)]


def quadratic_form(res, names):
    return res.params[names] @ np.linalg.solve(
        res.cov_params().loc[names, names], res.params[names]
    )


@pytest.mark.parametrize("engine", ["formulaic", "patsy"])
def test_constraints_by_name(engine):
    res = fit(WILMS, datasets.load_wilms(), engine=engine)
    joint = " = ".join([*STAGES, "0"])
    assert res.wald_test(joint).statistic == pytest.approx(quadratic_form(res, STAGES))
    assert res.f_test(joint).fvalue == pytest.approx(quadratic_form(res, STAGES) / 3)
    single = res.t_test("histol[2]:age = 0.01")
    assert single.tvalue.item() == pytest.approx(
        (res.params["histol[2]:age"] - 0.01) / res.bse["histol[2]:age"]
    )


def test_terms():
    res = wilms_fit()
    table = res.wald_test_terms(combine_terms=["stage"]).table
    assert table.statistic["C(stage)"] == pytest.approx(quadratic_form(res, STAGES))
    assert table.pvalue["age"] == pytest.approx(res.pvalues["age"])
    assert table.df_constraint["stage"] == 6


def test_pairs_of_levels_do_not_depend_on_the_coding():
    res = wilms_fit()
    table = res.t_test_pairwise("C(stage)").result_frame
    assert table.coef["4-2"] == pytest.approx(res.params[STAGES[2]] - res.params[STAGES[0]])
    other = fit(WILMS.replace("C(stage)", "C(stage, Sum)", 1), datasets.load_wilms())
    recoded = other.t_test_pairwise("C(stage, Sum)").result_frame
    np.testing.assert_allclose(recoded.iloc[:, :3], table.iloc[:, :3], rtol=1e-5)


def test_intervals_and_parts_of_the_covariance():
    res = wilms_fit()
    np.testing.assert_allclose(res.conf_int(0.1)[1], res.params + stats.norm.ppf(0.95) * res.bse)
    np.testing.assert_allclose(res.hazard_ratios(0.1).upper, np.exp(res.conf_int(0.1)[1][:4]))
    np.testing.assert_allclose(
        res.cov_params(column=["age", STAGES[0]]), res.cov_params().iloc[:2, :2]
    )
    np.testing.assert_allclose(res.cov_params(np.eye(10)[:2]), res.cov_params().iloc[:2, :2])


def test_a_misspelt_name_lists_the_right_ones():
    with pytest.raises(ValueError, match=r"The coefficients are \['age'"):
        wilms_fit().wald_test("agee = 0")
    with pytest.raises(ValueError, match=r"The nearest are \['age'"):
        wilms_fit().profile_conf_int("agee")
