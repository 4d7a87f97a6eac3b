"""With every label known, hazard terms that use it have the numbers of R's coxph."""

import json

import numpy as np
import pandas as pd
import pytest

from stratcoxmiss import datasets
from tests.support import R_CASES, R_TIMES, REFERENCE, fit

WILMS = "Surv(edrel, rel) ~ C(stage) + C(histol) + I(age / 12) | histol ~ C(instit)"
# Each case of make_label_terms.R.
FORMULAS = {
    "interaction": "Surv(time, event) ~ x * g | g ~ w",
    "trend": "Surv(time, event) ~ x * grade | grade ~ w",
    "threshold": "Surv(time, event) ~ x + I(grade >= 3) | grade ~ w",
    "inside": "Surv(time, event) ~ x + np.log(grade + w ** 2) | grade ~ w",
    "stratified": "Surv(time, event) ~ x + x:g | strata(g) ~ w",
    "together": "Surv(entry, time, event) ~ x * g + strata(centre) | g ~ w",
    "wilms": WILMS,
}


@pytest.mark.parametrize("engine", ["formulaic", "patsy"])
@pytest.mark.parametrize("ties", ["breslow", "efron"])
@pytest.mark.parametrize("name", FORMULAS)
def test_coefficients_and_baselines(name, ties, engine):
    r = json.loads((REFERENCE / "label_terms.json").read_text())[ties][name]
    file, *_, options = R_CASES["together" if name == "together" else "plain"]
    data = pd.read_csv(REFERENCE / f"{file}.csv")
    data["grade"] = data.g.map({"a": 1, "b": 2, "c": 3})
    data = datasets.load_wilms("full") if name == "wilms" else data
    res = fit(FORMULAS[name], data, ties=ties, engine=engine, **options)

    # patsy puts factors first.
    beta = res.params[res.hazard_ratios().index].sort_values()
    order = np.argsort(r["coef"])
    np.testing.assert_allclose(beta, np.array(r["coef"])[order], atol=1e-7)
    np.testing.assert_allclose(res.bse[beta.index], np.array(r["se"])[order], rtol=1e-6)
    if "baseline" in r:
        table = res.baseline_cumulative_hazard(R_TIMES)
        np.testing.assert_allclose(table.estimate, r["baseline"], rtol=1e-6)
        np.testing.assert_allclose(table.se, r["baseline_se"], rtol=1e-6)


def test_histology_in_the_whole_wilms_cohort():
    res = fit(WILMS, datasets.load_wilms("full"), ties="efron")
    assert res.params.iloc[:5].round(5).tolist() == [0.6673, 0.81737, 1.15373, 1.58389, 0.06789]
    assert res.bse.iloc[:5].round(5).tolist() == [0.12156, 0.12077, 0.1349, 0.08869, 0.01492]
