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
