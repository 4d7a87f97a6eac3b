"""The constructor that takes arrays, and prediction from its fits."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy import sparse

from stratcoxmiss import StratifiedCox
from tests.design.helpers import TIMES, assert_same_input, clean_fit, model, refused, warned


@pytest.mark.parametrize(
    ("convert", "names"),
    [
        (lambda d: d, ["x", "z"]),
        (lambda d: d.to_dict("list"), ["x", "z"]),
        (lambda d: pl.DataFrame(d.to_dict("list")), ["x", "z"]),
        (lambda d: d.to_records(index=False), ["x", "z"]),
        (lambda d: d.to_numpy(), ["x1", "x2"]),
        (lambda d: d.to_numpy().astype(">f8"), ["x1", "x2"]),
        (lambda d: d.to_numpy().tolist(), ["x1", "x2"]),
        (lambda d: d.set_axis([0, 1], axis=1), ["x1", "x2"]),
    ],
)
def test_forms_of_exog(data, convert, names):
    exog = convert(data[["x", "z"]])
    built = StratifiedCox(data.time.tolist(), exog, data.event.to_numpy(), strata=data.S.to_numpy())
    assert_same_input(built, model("x + z | strata(S)"))
    assert built.exog_names == [*names, *(f"S[2]:{name}" for name in ("Intercept", *names))]


def test_masked_values_are_gaps(data):
    x = np.ma.masked_array(data.x, data.index == 0)
    label = np.ma.masked_array(data.full, data.S.isna())
    with warned("Dropped 1"):
        built = StratifiedCox(data.time, x, data.event, strata=label)
    assert_same_input(built, model("x | strata(S)", data[1:]))


def test_no_covariates_and_crossed_labels(data):
    built = StratifiedCox(data.time, None, data.event, strata=data[["h", "S"]])
    assert_same_input(built, model("1 | strata(h, S)"))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda d: {"endog": "Surv(time, event) ~ x"}, "use StratifiedCox.from_formula"),
        (lambda d: {"exog": d.x[1:]}, "x has 119 values"),
        (lambda d: {"exog": d.x[::-1]}, "The index of x differs"),
        (lambda d: {"strata": d.S.sort_values()}, "The index of S differs"),
        (lambda d: {"exog": d[["x", "x"]]}, "several columns named 'x'"),
        (lambda d: {"exog": d[["x"]].assign(const=1)}, "const is constant"),
        (lambda d: {"exog": sparse.eye(120)}, "exog.toarray()"),
        (lambda d: {"status": d[["event", "k"]]}, "status must have one value per row"),
        (lambda d: {"strata": "S"}, "strata must have one value per row"),
        (lambda d: {"strata": None, "exog_strata": d.w}, "needs strata="),
    ],
)
def test_bad_arrays(data, change, message):
    given = {"endog": data.time, "exog": data.x, "status": data.event, "strata": data.S}
    with refused(message):
        StratifiedCox(**given | change(data))


@pytest.mark.parametrize(
    "new",
    [
        [2, 3],
        [[2, 3]],
        np.array([2, 3]),
        {"z": 3, "x": 2},
        {"exog": [2, 3]},
        pd.Series({"z": 3, "x": 2}),
        pd.DataFrame({"z": [3], "other": [0], "x": [2]}),
        {"exog": pd.DataFrame({"z": [3], "x": [2]})},
    ],
)
def test_new_rows_go_by_name_or_else_by_position(new):
    res = clean_fit("arrays")
    np.testing.assert_allclose(res.predict(new), [res.params[:2] @ [2, 3]])


def test_new_rows_with_labels(data):
    new = {"exog": data[["x", "z"]], "strata": data.S, "exog_strata": np.c_[np.ones(120), data.w]}
    np.testing.assert_allclose(
        clean_fit("arrays").predict(new, "survival", TIMES),
        clean_fit().predict(data, "survival", TIMES),
    )


@pytest.mark.parametrize(
    ("new", "message"),
    [
        ([[1, 2, 3]], "has 3 columns, but the fit had 2"),
        ({"x": 1, "zz": 2}, "The new data lack 'z'"),
        ({"exog": [1, 2], "stratum": 1}, "the key 'stratum'"),
        ({"exog": [1, 2]}, "Pass a dict with the key 'exog_strata'"),
        ({"exog": [1, 2], "strata": 3}, "S is 3 in row 0, a level that the fit did not see"),
    ],
)
def test_bad_new_rows(new, message):
    with refused(message):
        clean_fit("arrays").predict(new, "survival", TIMES)
