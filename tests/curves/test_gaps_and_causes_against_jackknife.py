"""Every curve's robust error against the derivative of its estimate in each cluster's weight."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from stratcoxmiss import simulate
from tests.support import fit

N_CLUSTERS, TIMES = 3, [0.5, 0.9]
HAZARD = "Surv(entry, time, status == 1) ~ x1 + z1 + C(f1) + trt"
CHAIN = " | f1 ~ z1 | normal(z1) ~ x1"
CASES = {
    "gaps": (HAZARD + " | strata(S) ~ w1 + z1" + CHAIN, {}),
    "causes": (
        HAZARD + " + C(S) + strata(ward) | S ~ w1 + z1" + CHAIN,
        {"competing": {"other": "status == 2 ~ z1 + C(S)"}, "ties": "efron"},
    ),
}


@cache
def trial():
    data = simulate.cohort(
        160,
        seed=3,
        unlabelled=0.25,
        markers=[0.5],
        factors=[0.5],
        treatment=0.4,
        competing={"x1": 0.3},
    ).data
    place = np.arange(len(data))
    data["time"] = np.ceil(data.time * 100) / 100
    entry = np.where(place % 3 == 0, data.time * 0.305, 0)
    return data.assign(entry=entry, family=place % N_CLUSTERS, ward=place // 80)


def everything(res):
    data = trial()
    new = data[data.z1.isna()].head(3).assign(entry=0.2, S=[1, None, None])
    new = pd.concat([new, data.dropna().head(1)])
    trt, number = res.adjusted("trt", by="f1"), res.adjusted("z1", [0, 1], start=0.1)
    tables = [
        trt.survival(TIMES),
        trt.contrast(TIMES, kind="risk-ratio"),
        number.incidence(TIMES),
        number.contrast(horizon=0.9),
        res.adjusted("S").contrast(horizon=0.9, cause="event"),
        res.adjusted("ward" if "ward" in res.model.formula else "f1", by="S").contrast(TIMES),
        res.adjusted("S", data=data.head(20)).incidence(TIMES),
        res.cumulative_incidence(new, TIMES, start=0.3),
        res.survival_curves(new, TIMES, average=True, start=0.25),
        res.restricted_mean(new, 0.9, start=0.2),
        res.baseline_cumulative_hazard(TIMES),
    ]
    return pd.concat(tables, keys=range(len(tables)))


@pytest.mark.filterwarnings("ignore:Robust errors from only")
@pytest.mark.parametrize("case", CASES)
def test_errors_are_the_infinitesimal_jackknife(case):
    (formula, options), data, step = CASES[case], trial(), 1e-3

    def table(cluster, change):
        weights = (1 + data.index % 2) * (1 + change * (data.family == cluster))
        robust = {"cov_type": "robust", "groups": "family", "pooling": []}
        return everything(fit(formula, data.assign(wt=weights), weights="wt", **robust, **options))

    found = table(0, 0)
    slopes = [(table(c, step).estimate - found.estimate) / step for c in range(N_CLUSTERS)]
    assert found.se.notna().all()
    assert_allclose(found.se, np.linalg.norm(slopes, axis=0), rtol=0.01)
