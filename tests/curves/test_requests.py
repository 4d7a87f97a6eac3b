"""Limits on what may be asked, numbers at risk, and the legends of curves."""

from functools import cache

import numpy as np
import pytest

from stratcoxmiss.curves import rows
from stratcoxmiss.curves.baselines import count_at_risk
from stratcoxmiss.data import SurvivalData
from tests.support import cohort, fit


@cache
def result():
    return fit("Surv(time, event) ~ x1 + x2 | strata(S) ~ w1", cohort())


def legend(figure):
    return [text.get_text() for text in figure.axes[0].get_legend().get_texts()]


@pytest.mark.parametrize(
    ("ask", "limit"),
    [
        (lambda res: res.predict(cohort(), "survival", np.ones(10**6)), "50,000,000"),
        (lambda res: res.survival_curves(cohort(), np.ones(10**6)), "50,000,000"),
        (lambda res: res.baseline_cumulative_hazard(range(10**12)), "1,000,000"),
        (lambda res: res.plot_baseline(np.ones(10**6 + 1)), "1,000,000"),
    ],
)
def test_too_many_times_are_refused(ask, limit):
    with pytest.raises(ValueError, match=f"limit is {limit}"):
        ask(result())


def test_too_many_quantiles_are_refused(monkeypatch):
    monkeypatch.setattr(rows, "_MAX_POINTS", 1000)
    with pytest.raises(ValueError, match="fewer rows"):
        result().survival_quantile(cohort())


def test_numbers_at_risk_against_a_count_for_each_time():
    rng, none = np.random.default_rng(0), np.empty((60, 0))
    entry, stratum, weights = rng.integers(5, size=60), rng.integers(3, size=60), rng.random(60)
    end = entry + rng.integers(1, 5, 60)
    data = SurvivalData(
        exog=none,
        exog_strata=none,
        allowed=np.ones((60, 1), dtype=bool),
        known_stratum=stratum,
        entry=entry / 10,
        time=end / 10,
        event=end > 3,
    )
    time, asked = rng.integers(10, size=(40, 1)), rng.integers(3, size=(40, 1))
    at_risk = (entry < time) & (time <= end)
    np.testing.assert_allclose(
        count_at_risk(data, weights, 0.1 * time[:, 0]), at_risk @ weights, atol=1e-12
    )
    np.testing.assert_allclose(
        count_at_risk(data, weights, 0.1 * time[:, 0], asked[:, 0]),
        (at_risk & (stratum == asked)) @ weights,
        atol=1e-12,
    )


def test_legends_say_how_the_rows_differ():
    res, times = result(), [0, 0.5]
    new = {"x1": [0, 1.5], "x2": 0, "w1": 0, "S": [1, None], "unused": [3, 4]}
    assert legend(res.plot_survival(new, times)) == ["x1 = 0, S = 1", "x1 = 1.5, S unknown"]
    names = {"S": "Stage", ("S", 1): "I"}
    one = {"x1": [0], "x2": [2], "S": [1]}
    assert legend(res.plot_survival(one, times, names=names)) == ["x1 = 0, x2 = 2, Stage = I"]
    assert legend(res.plot_baseline(times, names=names)) == ["Stage = I", "Stage = 2"]
    with pytest.raises(TypeError, match="dict of text"):
        res.plot_baseline(names=["Stage"])
