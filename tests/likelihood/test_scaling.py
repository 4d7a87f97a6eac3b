"""A fit does not depend on the basis of its columns."""

import io

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from patsy import dmatrix

from stratcoxmiss import StratifiedCox, StratifiedCoxResults
from tests.support import cohort, fit


@settings(max_examples=15)
@given(seed=st.integers(0, 10_000), n=st.integers(400, 403), spread=st.sampled_from([0, 3]))
def test_any_basis_of_a_spline_by_group_gives_the_same_fit(seed, n, spread):
    data, rng = cohort(n, seed), np.random.default_rng(seed)
    basis = np.asarray(dmatrix("bs(x1, df=4) * (x2 > 0)", data))[:, 1:]
    mixing = np.linalg.qr(rng.normal(size=(9, 9)))[0] * 10 ** rng.uniform(-spread, spread, 9)
    fits = [
        StratifiedCox(data.time, exog, data.event, strata=None).fit()
        for exog in (basis, (basis + 100 * rng.normal(size=9)) @ mixing)
    ]
    assert fits[0].llf == pytest.approx(fits[1].llf, abs=1e-6)
    np.testing.assert_allclose(
        fits[0].params, mixing @ fits[1].params, atol=1e-4 * fits[0].bse.max()
    )
    np.testing.assert_allclose(
        fits[0].bse ** 2, np.diag(mixing @ fits[1].cov_params() @ mixing.T), rtol=1e-3
    )
    assert "extreme" not in fits[0].summary().as_text()


@pytest.mark.parametrize(
    ("terms", "competing"),
    [
        ("year * strata(g)", None),
        ("year * strata(g) + year:C(S) | strata(S) ~ w1", None),
        ("year * strata(g) + C(S) + year:C(S) + year:C(g):C(S) + C(g):C(S) | S ~ w1", None),
        ("year + C(S) | S ~ w1", "status == 2"),
        ("year * C(S) | S ~ w1", "status == 2"),
    ],
)
def test_a_calendar_year_gives_the_fit_of_the_centred_year(terms, competing):
    rng, data = np.random.default_rng(0), cohort(800, unlabelled=0.3)
    data = data.assign(g=rng.integers(2, size=800), year=rng.integers(-4, 5, 800))
    data["time"] *= np.exp((0.6 * data.g - 0.3) * data.year if not competing else -0.3 * data.year)
    data["status"] = data.event * rng.integers(1, 3, 800)
    tables, formula = [], f"Surv(time, status == 1) ~ {terms}"
    for rows in (data, data.assign(year=data.year + 2012)):
        file = io.BytesIO()
        fit(formula, rows, competing=competing, pooling=3).save(file)
        res = StratifiedCoxResults.load(io.BytesIO(file.getvalue()))
        curves = res.survival_curves(rows.head(4), [0.3])
        tables.append((res.llf, res.params["year"], res.bse["year"], curves))
    np.testing.assert_allclose(tables[0][:3], tables[1][:3], rtol=1e-5)
    pd.testing.assert_frame_equal(tables[0][3], tables[1][3], rtol=1e-4)
