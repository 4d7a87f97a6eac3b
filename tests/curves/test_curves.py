import pickle

import numpy as np
import pandas as pd
import pytest

from stratcoxmiss.exceptions import DataError, EstimatorWarning
from tests.support import SIMULATED, cohort, fit

NEW = pd.DataFrame({"x1": 0.5, "x2": -1, "w1": 0.3, "S": [1, 2, None]}, index=["a", "b", "c"])


@pytest.fixture(scope="module")
def res():
    return fit(SIMULATED, cohort())


def test_predictions_follow_from_the_coefficients_and_baselines(res):
    linear = 0.5 * res.params["x1"] - res.params["x2"]
    np.testing.assert_allclose(res.predict(NEW), linear)
    np.testing.assert_allclose(res.predict(NEW, "hr"), np.exp(linear))
    within = np.exp(-np.exp(linear) * res.baseline_cumulative_hazard([1]).estimate)
    expected = [*within, res.predict(NEW, "strata").loc["c"].to_numpy() @ within]
    np.testing.assert_allclose(res.predict(NEW, "survival", [1])[1], expected)
    np.testing.assert_allclose(res.predict(NEW, "cumhaz", [1])[1], -np.log(expected))
    np.testing.assert_allclose(res.survival_curves(NEW, [1]).estimate, expected)


def test_curves_are_sorted_right_continuous_and_end_with_follow_up(res):
    first = res.baseline_cumulative_hazard().time[0]
    table = res.survival_curves(NEW, [99, first, first * 0.999])
    assert table.row.tolist() == [*"aaabbbccc"]
    before, at, after = table[table.row == "c"][["estimate", "lower", "upper"]].to_numpy()
    assert before.tolist() == [1, 1, 1]
    assert at[0] < 1
    assert np.isnan(after).all()
    assert res.restricted_mean(NEW, 99).isna().all(axis=None)


def test_quantiles_and_means_are_read_off_the_curves(res):
    curves = res.survival_curves(NEW)
    for name, curve in curves.groupby("row"):
        expected = [curve.time[curve[c] <= 0.7].min() for c in ("estimate", "lower", "upper")]
        assert res.survival_quantile(NEW, 0.3).loc[name].tolist() == expected
        widths = np.diff(np.minimum([0, *curve.time, np.inf], 1.2))
        assert res.restricted_mean(NEW, 1.2).estimate[name] == pytest.approx(
            widths @ [1, *curve.estimate]
        )


def test_centred_baseline_is_the_curve_at_the_means(res):
    means = {**cohort()[["x1", "x2"]].mean(), "S": [1, 2]}
    table, curves = (
        res.baseline_cumulative_hazard([1], centered=True),
        res.survival_curves(means, [1]),
    )
    np.testing.assert_allclose(
        np.exp(-table[["estimate", "upper", "lower"]]), curves[["estimate", "lower", "upper"]]
    )


def test_labelled_at_risk(res):
    expected = cohort().query("time >= 1").S.value_counts().sort_index()
    assert res.baseline_cumulative_hazard([1]).labelled_at_risk.tolist() == expected.tolist()


def test_a_baseline_that_overflows_says_so():
    res = fit(SIMULATED, cohort().assign(x1=lambda d: d.x1 + 1e6))
    with pytest.warns(EstimatorWarning, match="centered=True"):
        assert res.baseline_cumulative_hazard([1]).estimate.isna().all()
    assert res.baseline_cumulative_hazard([1], centered=True).se.gt(0).all()


def test_bad_requests(res):
    with pytest.raises(DataError, match="durations of 0 or more"):
        res.survival_curves(NEW, [-1])
    with pytest.raises(DataError, match="one positive time"):
        res.restricted_mean(NEW, [1, 2])
    with pytest.raises(ValueError, match="q must be one number"):
        res.survival_quantile(NEW, 50)
    with pytest.raises(ValueError, match="alpha must lie"):
        res.survival_curves(NEW, [1], alpha=95)
    with pytest.raises(ValueError, match="does not depend on time"):
        res.predict(NEW, times=[1])
    with pytest.raises(DataError, match="no rows"):
        res.survival_curves(NEW[:0], [1], average=True)


def test_curves_of_a_model_whose_offset_was_an_array():
    data = cohort()
    named, given = (fit(SIMULATED, data, offset=offset) for offset in ("w1", data.w1.to_numpy()))
    with pytest.raises(DataError, match="a column named 'offset'"):
        given.survival_curves(NEW, [1])
    pd.testing.assert_frame_equal(
        given.survival_curves(NEW.assign(offset=NEW.w1), [1]), named.survival_curves(NEW, [1])
    )


def test_start_conditions_on_being_alive(res):
    plain = res.predict(NEW, "survival", [0.4, 1.1])
    given = res.predict(NEW, "survival", [0.2, 1.1], start=0.4)
    np.testing.assert_allclose(given, np.c_[np.ones(3), plain[1.1] / plain[0.4]])
    curves = res.survival_curves(NEW, start=0.4)
    assert curves.time.min() > 0.4
    for name, curve in curves.groupby("row"):
        median = res.survival_quantile(NEW, start=0.4).estimate[name]
        assert median == curve.time[curve.estimate <= 0.5].min()
        widths = np.diff(np.minimum([0, *curve.time, np.inf], 1.2))
        mean = res.restricted_mean(NEW, 1.2, start=0.4).estimate[name]
        assert mean == pytest.approx(widths @ [1, *curve.estimate])
    line = res.plot_survival(NEW, start=0.4).axes[0].lines[0]
    assert tuple(line.get_xydata()[0]) == (0.4, 1)


def test_with_late_entry_the_strata_mix_as_at_the_rows_own_entry():
    data = cohort().assign(entry=lambda d: d.time * (d.index % 3) / 4)
    res = fit(SIMULATED.replace("(time", "(entry, time"), data)
    entrants = NEW.assign(entry=0.5)
    within = res.predict(entrants, "survival", [0.5, 1]).to_numpy()
    prior = res.predict(NEW, "strata").loc["c"].to_numpy()
    assert within[2, 1] / within[2, 0] == pytest.approx(prior @ (within[:2, 1] / within[:2, 0]))
    at_zero = prior / within[:2, 0]
    assert within[2, 1] == pytest.approx(at_zero @ within[:2, 1] / at_zero.sum())
    pd.testing.assert_frame_equal(*(res.predict(d, "survival", [1]) for d in (None, data)))
    np.testing.assert_allclose(res.predict(NEW[:2], "survival", [0.5, 1]), within[:2])
    with pytest.warns(EstimatorWarning, match="neither a label nor an entry time"):
        res.survival_curves(NEW, [1])


def test_an_average_ignores_labels_unless_all_have_one(res):
    for new, rows in [(NEW, NEW.drop(columns="S")), (NEW[:2], NEW[:2])]:
        expected = res.predict(rows, "survival", [1])[1].mean()
        assert res.survival_curves(new, [1], average=True).estimate.item() == pytest.approx(
            expected
        )
    gap = res.survival_curves(NEW.assign(x1=[0, np.nan, 0]), average=True)
    assert gap[["estimate", "se", "lower", "upper"]].isna().all(axis=None)


def test_the_band_stays_open_where_survival_underflows():
    res = fit("Surv(time, event) ~ x1", cohort(40, unlabelled=0))
    baseline = res.baseline_cumulative_hazard([1]).estimate.item()
    x1 = np.log(np.array([20, 200, 2000]) / baseline) / res.params["x1"]
    band = res.survival_curves({"x1": x1}, [1])
    assert band.estimate.iloc[2] == 0
    # The variance of log H is a quadratic in x1, whose leading coefficient is that of β.
    variance = (np.log([20, 200, 2000] / -np.log(band.upper)) / 1.959964) ** 2
    assert np.polyfit(x1, variance, 2)[0] == pytest.approx(res.bse["x1"] ** 2, rel=1e-5)


def test_a_timedelta_needs_a_fit_to_durations(res):
    day = pd.Timedelta(days=1)
    for ask in (
        lambda: res.predict(NEW, "survival", [day]),
        lambda: res.restricted_mean(NEW, day),
        lambda: res.survival_curves(NEW, [1], start=day),
        lambda: res.baseline_cumulative_hazard([day]),
    ):
        with pytest.raises(DataError, match="unknown unit"):
            ask()
    in_days = fit(SIMULATED, cohort().assign(time=lambda d: d.time * day))
    np.testing.assert_allclose(
        *(r.predict(NEW, "survival", [t]) for r, t in [(in_days, day), (res, 1)])
    )


@pytest.mark.parametrize("bar", ["+ C(S) | S", "| strata(S)"])
def test_label_terms_give_each_stratum_its_own_risk(bar):
    res = fit(f"Surv(time, event) ~ x1 + x2 + x2:C(S) {bar} ~ w1", cohort())
    beta, table = res.params, res.baseline_cumulative_hazard([1])
    assert table.stratum.tolist() == (["all"] if bar.endswith("| S") else [1, 2])
    extra = beta.get("C(S)[T.2]", 0) - beta["x2:C(S)[T.2]"]
    linear = 0.5 * beta["x1"] - beta["x2"] + np.array([0, extra])
    within = np.exp(-np.exp(linear) * table.estimate.to_numpy())
    prior = res.predict(NEW, "strata").loc["c"].to_numpy()
    for each in (res, pickle.loads(pickle.dumps(res))):
        np.testing.assert_allclose(each.predict(NEW), [*linear, prior @ linear])
        np.testing.assert_allclose(
            each.survival_curves(NEW, [1]).estimate, [*within, prior @ within]
        )
    at_zero = res.survival_curves({"x1": 0, "x2": 0, "S": [1, 2][: len(table)]}, [1])
    np.testing.assert_allclose(at_zero.se / at_zero.estimate, table.se)
    assert len(res.plot_baseline(centered=True).axes[0].collections) == len(table)
