import math

import numpy as np
import pytest

from stratcoxmiss import StratifiedCox
from stratcoxmiss.likelihood.timeline import Timeline
from tests.support import SIMULATED, assert_same_fit, cohort, fit


@pytest.mark.parametrize("pooling", ["auto", 1, 4, 10_000])
@pytest.mark.parametrize("time_step", [None, 0.5])
def test_cuts_are_quantiles_of_the_labelled_events(pooling, time_step):
    data = cohort(time_step=time_step)
    times = np.sort(data.time[(data.event == 1) & data.S.notna()])
    count = math.ceil(2 * len(times) ** (1 / 3)) if pooling == "auto" else pooling
    expected = np.unique([times[math.ceil(j * len(times) / count) - 1] for j in range(1, count)])
    cuts = StratifiedCox.from_formula(SIMULATED, data, pooling=pooling).cuts
    np.testing.assert_array_equal(cuts, expected)


def test_late_entry_gets_more_windows():
    data = cohort().assign(entry=lambda d: d.time / 2 * (d.index % 2))
    late = (data.entry >= data.time[data.event == 1].min()).mean()
    labelled_events = data.event[data.S.notna()].sum()
    model = StratifiedCox.from_formula(SIMULATED.replace("Surv(", "Surv(entry, "), data)
    assert len(model.cuts) + 1 == math.ceil(2 * (1 + late) * labelled_events ** (1 / 3))


def test_given_cuts_reproduce_the_automatic_fit():
    res = fit(SIMULATED, cohort())
    assert_same_fit(res, fit(SIMULATED, cohort(), pooling=res.model.cuts))


def test_windows_do_not_matter_when_every_event_is_labelled():
    data = cohort()
    data["S"] = data.S.mask(data.event == 1, data.S_true)
    assert_same_fit(fit(SIMULATED, data, pooling=1), fit(SIMULATED, data, pooling="none"))


def test_each_known_stratum_has_its_own_windows():
    data = cohort(400).assign(site=["a", "b"] * 200)
    cuts = StratifiedCox.from_formula(
        "Surv(time, event) ~ x1 + strata(site) | strata(S)", data
    ).cuts
    for site, rows in data.groupby("site"):
        np.testing.assert_array_equal(cuts[site], StratifiedCox.from_formula(SIMULATED, rows).cuts)


def test_many_matched_sets_give_conditional_logistic_regression():
    rng = np.random.default_rng(0)
    x = rng.integers(2, size=(10_000, 2)) | (rng.random((10_000, 2)) < [0.3, 0])
    data = {
        "x": x.ravel(),
        "case": [1, 0] * 10_000,
        "pair": np.arange(20_000) // 2,
        "t": [1] * 20_000,
    }
    res = fit("Surv(t, case) ~ x + strata(pair)", data)
    more, less = (x[:, 0] > x[:, 1]).sum(), (x[:, 0] < x[:, 1]).sum()
    assert res.params["x"] == pytest.approx(np.log(more / less))
    assert res.bse["x"] == pytest.approx(np.sqrt(1 / more + 1 / less))


def test_a_row_is_at_risk_for_an_event_just_after_its_entry():
    time, centre, event = np.array([1.0, 2.0]), np.zeros(2, dtype=int), np.ones(2, dtype=bool)
    timeline = Timeline(time, centre, event[None], event, 1, "auto", False, 0.0)
    sets = timeline.risk_sets(time, centre, event, entry=np.array([1 - 1e-9, 1.0]))
    np.testing.assert_array_equal(sets.over_at_risk(np.array([1.0, 10.0])), [1, 10])
