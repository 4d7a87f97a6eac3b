import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from stratcoxmiss import StratifiedCox, StratifiedCoxResults
from tests.support import cohort

FORMAT_1 = Path(__file__).parents[1] / "storage" / "format1"


def design_of(model):
    return model.specification.design


@pytest.mark.parametrize("saved", [False, True])
def test_variables_are_the_rows_and_columns_that_the_model_uses(saved):
    data = cohort(120).set_axis(np.arange(120)[::-1] * 2)
    data = data.assign(
        g=np.resize([*"abc"], 120),
        flag=data.x2 > 0,
        site=np.resize([7, 7, 8, 9], 120),
        wait=pd.to_timedelta(np.arange(120) % 11, "D"),
        dose=np.cos(np.arange(120)),
    )
    formula = (
        "Surv(time, event) ~ x1 + np.exp(x2) + g + flag + wait + strata(site) + offset(dose / 9)"
        "| strata(S) ~ w1"
    )
    used = (data.x1 > -1).to_numpy()
    model = StratifiedCox.from_formula(formula, data, subset=used)
    expected = data.loc[used, ["S", "dose", "flag", "g", "site", "w1", "wait", "x1", "x2"]].copy()
    data.loc[:, "x2"] = 0.0
    design = design_of(pickle.loads(pickle.dumps(model)) if saved else model)
    found = design.variables().sort_index(axis=1)
    pd.testing.assert_frame_equal(
        found.astype({"S": float, "site": int}), expected, check_dtype=False
    )
    rows = design.spec.encode(found)[0]
    for name in ("exog", "exog_strata", "allowed", "known_stratum", "offset"):
        np.testing.assert_array_equal(getattr(rows, name), getattr(design.data, name))


def test_variables_of_a_model_from_arrays():
    data = cohort(80)
    model = StratifiedCox(
        data.time,
        data[["x1", "x2"]].to_numpy(),
        data.event,
        strata=data.S,
        exog_strata=data[["w1"]],
    )
    found = design_of(model).variables()
    np.testing.assert_array_equal(found.astype(float), data[["x1", "x2", "w1", "S"]])


def test_a_partly_known_label_keeps_its_known_part():
    data = cohort(200).assign(arm=np.resize([0, 1, 1, np.nan, 0], 200))
    model = StratifiedCox.from_formula("Surv(time, event) ~ x1 | strata(S, arm) ~ 1", data)
    np.testing.assert_array_equal(
        design_of(model).variables()[["S", "arm"]].astype(float), data[["S", "arm"]]
    )


def test_a_file_of_format_1_gives_what_its_arrays_hold():
    model = StratifiedCoxResults.load(FORMAT_1 / "extended.pickle").model
    assert set(design_of(model).variables()) == {"x1", "x2", "w1", "site", "S"}
