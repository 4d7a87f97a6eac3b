"""With every label known, the numbers are those of R's survival package."""

import numpy as np
import pandas as pd
import pytest

from tests.support import R_CASES, R_TIMES, r_case

WITH_CURVES = [name for name in R_CASES if name not in ("offset", "robust", "together")]
NOT_ROBUST = [name for name in R_CASES if name not in ("robust", "together")]

pytestmark = [
    pytest.mark.parametrize("ties", ["breslow", "efron"]),
    pytest.mark.parametrize("bar", [True, False]),
]


def close(actual, expected):
    np.testing.assert_allclose(actual, np.array(expected, dtype=float), rtol=1e-6, atol=1e-7)


@pytest.mark.parametrize("name", R_CASES)
def test_coefficients_and_concordance(name, ties, bar):
    res, r, _ = r_case(name, ties, bar)
    close(res.params[["x", "g[T.b]", "g[T.c]"]], r["coef"])
    close(res.bse[["x", "g[T.b]", "g[T.c]"]], r["se"])
    close(res.concordance(), r["concordance"])


@pytest.mark.parametrize("name", NOT_ROBUST)
def test_likelihood_ratio_in_summary(name, ties, bar):
    res, r, _ = r_case(name, ties, bar)
    assert f"chi2(3) = {r['lr']:.2f}" in res.summary().as_text()


@pytest.mark.parametrize("name", WITH_CURVES)
def test_baselines(name, ties, bar):
    res, r, _ = r_case(name, ties, bar)
    table = res.baseline_cumulative_hazard(R_TIMES)
    followed = table.estimate.notna().to_numpy()
    assert followed.mean() > 0.9
    close(table.estimate[followed], np.array(r["baseline"])[followed])
    close(table.se[followed], np.array(r["baseline_se"])[followed])


@pytest.mark.parametrize("name", WITH_CURVES)
def test_curves_medians_and_restricted_means(name, ties, bar):
    res, r, data = r_case(name, ties, bar)
    keys = {"unstratified": [], "centres": ["S", "centre"]}.get(name, ["S"])
    new = data[keys].drop_duplicates().sort_values(keys) if keys else pd.DataFrame(index=[0])
    new = new.assign(x=0.7, g="b")
    curves = res.survival_curves(new, R_TIMES)
    started = (curves.estimate < 1).to_numpy()
    for column, expected in r["curve"].items():
        close(curves[column][started], np.array(expected, dtype=float)[started])
    close(res.restricted_mean(new, 9).estimate, np.atleast_1d(r["rmean"]))
    medians = res.survival_quantile(new)
    for ours, theirs in {"estimate": "quantile", "lower": "lower", "upper": "upper"}.items():
        close(medians[ours], np.atleast_1d(r["median"][theirs]))


@pytest.mark.parametrize("name", R_CASES)
@pytest.mark.parametrize("kind", ["martingale", "deviance", "score", "dfbeta"])
def test_residuals_of_rows(name, kind, ties, bar):
    res, r, _ = r_case(name, ties, bar)
    close(res.residuals(kind), r[kind])


@pytest.mark.parametrize("name", R_CASES)
def test_schoenfeld_residuals(name, ties, bar):
    res, r, data = r_case(name, ties, bar)
    keys = ["S", "centre"] if R_CASES[name][2] else [] if name == "unstratified" else ["S"]
    order = data[data.event == 1].sort_values([*keys, "time"], kind="stable").index
    close(res.residuals("schoenfeld").loc[order], r["schoenfeld"])
    close(res.residuals("scaled-schoenfeld").loc[order], r["scaledsch"])


@pytest.mark.parametrize("name", NOT_ROBUST)
@pytest.mark.parametrize("transform", ["km", "rank", "log", "identity"])
def test_proportional_hazards(name, transform, ties, bar):
    res, r, _ = r_case(name, ties, bar)
    table = res.test_proportional_hazards(transform)
    assert table.df.to_dict() == {"x": 1, "g": 2, "GLOBAL": 3}
    close(table.statistic, r["zph"][transform])
