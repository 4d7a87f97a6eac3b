import numpy as np
import pandas as pd
import pytest
from statsmodels.discrete.discrete_model import MNLogit
from statsmodels.duration.hazard_regression import PHReg

from stratcoxmiss import simulate


def test_a_seed_fixes_the_data():
    pd.testing.assert_frame_equal(
        simulate.cohort(50, seed=3).data, simulate.cohort(50, seed=3).data
    )


def test_the_stated_truth_is_what_statsmodels_finds():
    truth = simulate.cohort(4000, n_strata=3, prevalence=[2, 1, 1], seed=0)
    data = truth.data
    hazard = PHReg(data.time, data[["x1", "x2"]], data.event, strata=data.S_true).fit()
    strata = MNLogit(data.S_true, data.assign(one=1)[["one", "w1", "x1"]]).fit(disp=False)
    estimates = np.append(hazard.params, np.ravel(strata.params, "F"))
    assert (
        abs(estimates - truth.params) < 3 * np.append(hazard.bse, np.ravel(strata.bse, "F"))
    ).all()

    own = truth.cumulative_hazard(data.time).to_numpy()[data.index, data.S_true - 1]
    expected = (own * np.exp(0.5 * data.x1 - 0.7 * data.x2)).groupby(data.S_true).sum()
    assert (abs(data.groupby("S_true").event.sum() - expected) < 3 * np.sqrt(expected)).all()


@pytest.mark.parametrize(
    ("mechanism", "cause"), [("random", None), ("covariates", "w1"), ("outcome", "event")]
)
def test_mechanisms(mechanism, cause):
    data = simulate.cohort(20_000, unlabelled=0.7, mechanism=mechanism, seed=0).data
    hidden = data.S.isna()
    assert hidden.mean() == pytest.approx(0.7, abs=0.01)
    assert data.S[~hidden].eq(data.S_true[~hidden]).all()
    assert data[["w1", "event"]].corrwith(hidden).abs().gt(0.2).to_dict() == {
        name: name == cause for name in ("w1", "event")
    }


@pytest.mark.parametrize(
    "options", [{"unlabelled": 1}, {"n_strata": 1}, {"shapes": [1]}, {"follow_up": 0}, {"beta": []}]
)
def test_bad_arguments_are_named(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        simulate.cohort(10, **options)
