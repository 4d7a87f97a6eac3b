import pickle
from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

from stratcoxmiss import simulate
from stratcoxmiss.curves import contrasts, incidence
from stratcoxmiss.exceptions import DataError, EstimatorWarning
from tests.support import fit, split_rows

HAZARD = "Surv(time, status == 1) ~ x1 + z1 + C(f1) + trt"
BARS = " | strata(S) ~ w1 + z1 | f1 ~ x1 | normal(z1) ~ x1"
TIMES = [0.4, 0.8]
EITHER = pytest.mark.parametrize("competing", [None, "status == 2"])


def trial():
    options = {"markers": [0.5], "factors": [0.5], "treatment": 0.4, "competing": {"x1": 0.3}}
    return simulate.cohort(250, seed=1, unlabelled=0.2, **options).data


@cache
def result(competing, method="em", cov_type="observed"):
    return fit(HAZARD + BARS, trial(), competing=competing, method=method, cov_type=cov_type)


@EITHER
@pytest.mark.parametrize("label", [None, 2])
def test_a_row_with_a_gap_gets_the_integral_over_it(competing, label):
    res, row = result(competing), {"x1": 0.5, "w1": 1.0, "f1": 2, "trt": 1, "S": label}
    intercept, slope, log_sd = res.params.filter(like="normal(z1)")
    z = np.linspace(-8, 8, 801)
    grid = pd.DataFrame({**row, "z1": z})
    weights = stats.norm.pdf(z, intercept + slope * 0.5, np.exp(log_sd))
    prior = res.predict(grid, "strata")
    gap = pd.DataFrame([row])
    assert_allclose(res.predict(gap, "strata").iloc[0], weights @ prior / weights.sum(), 1e-6)
    weights *= 1 if label is None else prior[label]
    weights /= weights.sum()
    survival = weights @ res.predict(grid, "survival", TIMES).to_numpy()
    assert_allclose(res.predict(gap, "survival", TIMES).iloc[0], survival, 1e-5)
    assert_allclose(res.survival_curves(gap, TIMES).estimate, survival, 1e-5)
    assert_allclose(res.predict(gap), weights @ res.predict(grid), 1e-5)
    given = res.survival_curves(gap, TIMES[1:], start=TIMES[0]).estimate
    assert_allclose(given, survival[1] / survival[0], 1e-5)


@EITHER
def test_a_row_does_not_depend_on_the_others_nor_on_saving(competing):
    res, rows = result(competing), trial().head(12)
    rows.loc[rows.z1.isna().idxmax(), "x1"] = np.nan
    together = res.cumulative_incidence(rows, TIMES)
    alone = pd.concat([res.cumulative_incidence(rows.loc[[i]], TIMES) for i in rows.index])
    assert together.row.tolist() == alone.row.tolist()
    assert_allclose(together.iloc[:, 2:], alone.iloc[:, 2:], 1e-5)
    assert together.estimate.isna().tolist() == rows.x1.isna()[together.row].tolist()
    survival = res.predict(rows, "survival", TIMES)
    total = together.groupby(["row", "time"]).estimate.sum(min_count=1)
    assert_allclose(1 - total, survival.to_numpy().ravel())
    assert_allclose(res.predict(None, "survival", TIMES), res.predict(trial(), "survival", TIMES))
    assert_allclose(res.strata_probabilities("prior"), res.predict(trial(), "strata"), 1e-4)
    loaded = pickle.loads(pickle.dumps(res))
    pd.testing.assert_frame_equal(*(r.adjusted("f1").incidence(TIMES) for r in (res, loaded)))
    assert_allclose(loaded._predictor.jumps, loaded._fit.state.jumps)
    loaded.remove_data()
    assert_allclose(loaded.predict(rows, "survival", TIMES), survival)


@EITHER
def test_means_and_quantiles_are_those_of_the_curve(competing):
    res, rows = result(competing), trial().sort_values("z1").iloc[[100, -1]]
    means, quartiles = res.restricted_mean(rows, 0.8), res.survival_quantile(rows, 0.25)
    for row, curve in res.survival_curves(rows).groupby("row"):
        widths = np.diff(np.r_[0, curve.time.clip(upper=0.8), 0.8])
        assert_allclose(means.estimate[row], widths @ np.r_[1, curve.estimate])
        assert quartiles.estimate[row] == curve.time[curve.estimate <= 0.75].min()


def test_the_cohort_takes_a_factor_by_its_posterior():
    data = trial().assign(z1=lambda d: d.z1_true)
    res = fit(HAZARD + " | strata(S) ~ w1 | f1 ~ x1", data)
    shares = res.expected_values()[["f1[1]", "f1[2]"]].to_numpy().T
    curves = [res.predict(data.assign(f1=f, trt=1, S=None), "survival", [0.8])[0.8] for f in (1, 2)]
    assert_allclose(
        res.adjusted("trt", 1).survival([0.8]).estimate, (shares * curves).sum(0).mean()
    )
    within = res.adjusted("trt", 1, by="f1").survival([0.8]).estimate
    assert_allclose(within, (shares * curves).sum(axis=1) / shares.sum(axis=1))
    texts = [text.get_text() for text in res.adjusted("f1").plot([0, 0.5]).axes[0].texts]
    expected = [f"{each @ (data.time >= t):.0f}" for each in shares for t in (0, 0.5)]
    assert [text for text in texts if text.isdigit()] == expected


@EITHER
@pytest.mark.parametrize(
    ("method", "cov_type"), [("em", "observed"), ("em", "robust"), ("raked", "observed")]
)
@pytest.mark.filterwarnings("ignore:No weights balance")
def test_whole_curves_agree_with_a_solve_for_each_time(competing, method, cov_type):
    res = result(competing, method, cov_type)
    adjusted = res.adjusted("trt")
    times = adjusted.survival().time.unique()[10:-10:12]
    for table in (adjusted.incidence, adjusted.contrast, res.baseline_cumulative_hazard):
        whole, few = table(), table(times)
        both = few.merge(
            whole, on=[name for name in few if name in ("value", "cause", "stratum", "time")]
        )
        assert_allclose(both.estimate_x, both.estimate_y, 1e-6)
        assert_allclose(both.se_x, both.se_y, 2e-3)


def test_the_short_cuts_for_large_data_change_little(monkeypatch):
    data = simulate.cohort(1500, seed=2, treatment=0.4, competing={"x1": 0.3}).data
    res = fit("Surv(time, status == 1) ~ x1 + trt | strata(S) ~ w1", data, competing="status == 2")
    adjusted = res.adjusted("trt", [1])
    times = np.sort(data.time[data.status > 0])[20::100]
    exact, mean = adjusted.incidence(times), adjusted.restricted_mean(0.8)
    monkeypatch.setattr(incidence, "_EXACT_PAIRS", 3000 * 250)
    monkeypatch.setattr(contrasts, "_WORK", 0)
    whole = adjusted.incidence()
    assert_allclose(whole[whole.time.isin(times)].estimate, exact.estimate, atol=1e-4)
    assert_allclose(whole[whole.time.isin(times)].se, exact.se, 0.03)
    assert_allclose(adjusted.restricted_mean(0.8).iloc[:, 1:], mean.iloc[:, 1:], 2e-3)
    assert_allclose(whole.groupby("time").estimate.sum(), 1 - adjusted.survival().estimate)


@pytest.mark.parametrize(("method", "n"), [("em", 1000), ("raked", 2000)])
def test_interpolated_errors_follow_heavy_events_and_windows(monkeypatch, method, n):
    data = simulate.cohort(n, seed=0, competing={"x1": 0.3}, mechanism="covariates").data
    formula = "Surv(time, status == 1) ~ x1 + x2 | strata(S) ~ w1 + x1"
    res = fit(formula, data, competing="status == 2", method=method)
    rows = data.dropna().groupby("S").head(1)
    monkeypatch.setattr(contrasts, "_EXACT_TIMES", n)
    exact = res.cumulative_incidence(rows)
    monkeypatch.setattr(contrasts, "_EXACT_TIMES", 0)
    monkeypatch.setattr(contrasts, "_WORK", 0)
    assert_allclose(res.cumulative_incidence(rows).se, exact.se, 0.02)


def test_contrasts_are_of_the_chosen_cause():
    adjusted = result("status == 2").adjusted("trt")
    before, after = adjusted.incidence([0.8]).estimate.to_numpy().reshape(2, 2)
    for cause, change in ((None, [1, 0]), ("competing", [0, 1]), ("any", [1, 1])):
        table = adjusted.contrast([0.8], cause=cause)
        assert_allclose(table.estimate, (after - before) @ change)
        assert_allclose(table.pvalue, 2 * special.ndtr(-abs(table.estimate / table.se)))
        ratio = adjusted.contrast([0.8], cause=cause, kind="risk-ratio").estimate
        assert_allclose(ratio, after @ change / (before @ change))
    gained = np.diff(adjusted.restricted_mean(0.8).estimate)
    assert_allclose(adjusted.contrast(horizon=0.8).estimate, gained)
    assert_allclose(adjusted.contrast(horizon=0.8, cause="any").estimate, -gained)
    assert "incidence of competing" in adjusted.plot(cause="competing").axes[0].get_ylabel()
    with pytest.raises(ValueError, match="competing"):
        adjusted.contrast([0.8], cause="relapse")
    with pytest.raises(ValueError, match="cumulative_incidence"):
        result("status == 2").predict(None, "survival", cause="event")


def test_with_nothing_missing_each_cause_has_the_baseline_of_its_own_fit():
    data, formula = trial(), "Surv(time, status == {}) ~ x1 + strata(trt)"
    res = fit(formula.format(1), data, competing="status == 2")
    table = res.baseline_cumulative_hazard(TIMES, centered=True)
    for status, cause in enumerate(["event", "competing"], 1):
        own = fit(formula.format(status), data)
        found = table[table.cause == cause].drop(columns="cause").reset_index(drop=True)
        expected = own.baseline_cumulative_hazard(TIMES, centered=True)
        pd.testing.assert_frame_equal(found, expected, rtol=1e-5)
        assert_allclose(res.predict(data, "hr", cause=cause), own.predict(data, "hr"), 1e-5)
    legend = res.plot_baseline().axes[0].get_legend().get_texts()
    assert legend[2].get_text() == "cause = competing, trt = 0"


def test_cutting_follow_up_changes_nothing():
    data = split_rows(trial().assign(event=1), [0.3])
    formula = (HAZARD + BARS).replace("Surv(", "Surv(entry, ")
    res = fit(
        formula, data.assign(status=data.status * data.event), id="id", competing="status == 2"
    )
    tables = (r.adjusted("f1").incidence(TIMES) for r in (res, result("status == 2")))
    pd.testing.assert_frame_equal(*tables, rtol=1e-4)


def test_a_gap_needs_its_predictors_and_after_late_entry_an_entry_time():
    row = {"x1": [0.0], "f1": [1], "trt": [0], "S": [1]}
    with pytest.raises(DataError, match="w1"):
        result(None).predict(row, "survival")
    with pytest.raises(DataError, match="z1"):
        result(None).predict({**row, "w1": [0.0], "Z1": [0.0]})
    data = trial().assign(entry=lambda d: d.time / 3)
    res = fit("Surv(entry, time, status == 1) ~ x1 + z1 | normal(z1) ~ x1", data)
    with pytest.warns(EstimatorWarning, match="a gap but no entry time"):
        res.predict(row, "survival")
    with pytest.warns(EstimatorWarning, match="start= at or after"):
        early = res.predict({**row, "entry": [0.3]}, "survival", [0.5])
    assert_allclose(early, res.predict({**row, "entry": [0.0]}, "survival", [0.5]))
