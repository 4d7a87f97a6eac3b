import numpy as np
import pandas as pd
import pytest
from statsmodels.discrete.discrete_model import Logit, MNLogit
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


@pytest.mark.parametrize("label_effects", [None, [0.5, 1.0]])
def test_the_stated_effects_of_the_label_are_what_statsmodels_finds(label_effects):
    effects = {"treatment": 0.3, "interactions": [-0.4, -0.8], "label_effects": label_effects}
    truth = simulate.cohort(3000, n_strata=3, seed=0, **effects)
    data = truth.data
    for k in (2, 3):
        data[f"C(S)[T.{k}]"] = (data.S_true == k) * 1
        data[f"trt:C(S)[T.{k}]"] = (data.S_true == k) * data.trt
    beta = truth.params.iloc[:-6]
    strata = None if label_effects else data.S_true
    hazard = PHReg(data.time, data[beta.index], data.event, strata=strata).fit()
    assert len(beta) == (7 if label_effects else 5)
    assert (abs(hazard.params - beta) < 3 * hazard.bse).all()

    baselines = truth.cumulative_hazard(data.time)
    assert list(baselines) == (["all"] if label_effects else [1, 2, 3])
    own = baselines.to_numpy()[data.index, 0 if label_effects else data.S_true - 1]
    expected = own @ np.exp(data[beta.index] @ beta)
    assert abs(data.event.sum() - expected) < 3 * np.sqrt(expected)


def test_a_tilt_is_the_log_odds_ratio_of_lacking_a_label():
    data = simulate.cohort(20_000, n_strata=3, mechanism="outcome", tilt={3: 1}, seed=0).data
    exog = np.column_stack([data.event, data.S_true == 2, data.S_true == 3, np.ones(len(data))])
    hidden = Logit(data.S.isna().to_numpy(), exog).fit(disp=False)
    assert (abs(hidden.params[:3] - [-2, 0, 1]) < 3 * hidden.bse[:3]).all()
    assert data.S.isna().mean() == pytest.approx(0.5, abs=0.01)


@pytest.mark.parametrize(
    "options",
    [
        {"unlabelled": 1},
        {"n_strata": 1},
        {"shapes": [1]},
        {"follow_up": 0},
        {"beta": []},
        {"tilt": {0: 1}},
        {"tilt": 1},
        {"interactions": [1]},
        {"interactions": [0, 1], "treatment": 0},
        {"label_effects": 1},
        {"scales": [1, 2], "label_effects": [1]},
    ],
)
def test_bad_arguments_are_named(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        simulate.cohort(10, **options)
