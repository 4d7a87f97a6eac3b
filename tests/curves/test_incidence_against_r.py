import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from stratcoxmiss import datasets
from tests.support import REFERENCE, fit

PBC = "Surv(time, status == 2) ~ age + np.log(bili) + "


def fitted(case, ties):
    if case == "together":
        data = pd.read_csv(REFERENCE / "subjects.csv")
        data["status"] = data.event * (1 + (data.id % 3 == 0))
        formula = "Surv(entry, time, status == 1) ~ x + g + strata(centre)"
        options = {"competing": "status == 2", "weights": "wt", "cov_type": "robust"}
        return fit(formula, data, ties=ties, **options)
    data = datasets.load_pbc()
    if case == "pbc_years":
        data["time"] = np.ceil(data.time / 365.25)
    return fit(PBC + "sex", data, ties=ties, competing="status == 1")


@pytest.mark.parametrize("ties", ["breslow", "efron"])
@pytest.mark.parametrize("case", ["pbc", "pbc_years", "together"])
def test_incidence_is_that_of_survfit(case, ties):
    res = fitted(case, ties)
    expected = json.loads((REFERENCE / "competing.json").read_text())[ties][case]
    rows, curves = pd.DataFrame(expected["rows"]), pd.DataFrame(expected["curves"])
    for (row, centre), own in curves.groupby(["row", "stratum"], dropna=False):
        new = rows.iloc[[row]].assign(centre=centre)
        found = res.cumulative_incidence(new, own.time).estimate.to_numpy().reshape(2, -1)
        assert_allclose(found.T, own[["event_by_cause", "competing_by_cause"]], atol=1e-6)
        assert_allclose(res.predict(new, "survival", own.time).iloc[0], 1 - found.sum(axis=0))


def test_adjusted_incidence_is_that_of_a_separate_dense_implementation():
    options = {"ties": "breslow", "competing": {"transplant": "status == 1"}}
    res = fit(PBC + "hepato | hepato", datasets.load_pbc(), **options)
    table = res.adjusted("hepato").incidence([3000, 1000])
    assert list(table) == ["value", "cause", "time", "estimate", "se", "lower", "upper"]
    assert table.cause.tolist() == ["event", "event", "transplant", "transplant"] * 2
    without = [0.1344619, 0.3563048, 0.0130407, 0.0623243]
    assert_allclose(
        table.estimate, [*without, 0.2019182, 0.467578, 0.0189343, 0.0810399], atol=1e-6
    )
