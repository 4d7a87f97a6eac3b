import numpy as np
import pytest

from stratcoxmiss import simulate
from tests.support import SIMULATED, cohort, fit, warned_fit

NUMBER = "Surv(time, event) ~ x1 + z1 | normal(z1) ~ w1 + x1"


def sampled_by_the_surrogate():
    data = simulate.cohort(1000, n_strata=1, markers=[0.5], unlabelled=0, seed=0).data
    data["high"] = 1.0 * (data.w1 > 0)
    data["chance"] = np.where(data.high, 0.7, 0.2)
    return data.assign(z1=data.z1.where(np.random.default_rng(0).random(1000) < data.chance))


@pytest.mark.parametrize(
    ("options", "blamed"),
    [
        ({"labelling": "event"}, "the labelling model"),
        ({"sampling": np.full(1000, 0.45)}, "sampling="),
    ],
)
def test_a_term_of_a_further_bar_that_the_weights_miss(options, blamed):
    said = warned_fit(NUMBER, sampled_by_the_surrogate(), method="weighted", **options)[1]
    assert f"depends on w1 in a way that {blamed} misses" in said


def test_weights_that_allow_for_it_pass():
    data, formula = sampled_by_the_surrogate(), NUMBER.replace("w1", "high")
    fit(formula, data, method="weighted", sampling="chance")
    res = fit(formula, data, method="weighted")
    assert "labelling model: event + x1 + high" in res.summary().as_text()
    totals = res.label_weights().groupby(data.high).sum()
    np.testing.assert_allclose(totals, data.groupby("high").size())


@pytest.mark.parametrize("options", [{"method": "raked"}, {"sampling": np.full(300, 0.5)}])
def test_a_table_of_the_second_phase_alone(options):
    assert "only a second phase" in warned_fit(SIMULATED, cohort(unlabelled=0), **options)[1]


def test_too_wide_a_labelling_model():
    with pytest.raises(ValueError, match="columns of labelling= is 599, and the limit is 500"):
        fit(SIMULATED, cohort(1200).assign(g=np.arange(1200) // 2), labelling="C(g)")
