"""Covariates, and gaps in anything but the label."""

from decimal import Decimal
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest

from stratcoxmiss.exceptions import DataWarning
from tests.design.helpers import (
    assert_clean,
    assert_same_input,
    build,
    clean_fit,
    model,
    put,
    refused,
    warned,
)


@pytest.mark.parametrize("column", ["time", "event", "x", "w"])
@pytest.mark.parametrize("gap", [np.nan, pd.NA, " "])
def test_gap_drops_the_row_from_every_part(data, route, column, gap):
    with warned("Dropped 2 of 120 rows", f"{column} (2)", "row 4") as caught:
        built = build(put(data, column, [4, 9], gap), route)
    assert len(caught) == 1
    assert_same_input(built, build(data.drop([4, 9])))


def test_empty_rows_are_dropped_and_counted(data, route):
    with warned("Dropped 7 of 127 rows") as caught:
        res = build(data.reindex(range(-2, 125)), route).fit()
    assert len(caught) == 1
    assert_clean(res.model)
    assert any("dropped" in line.lower() and "7" in line for line in str(res.summary()).split("\n"))


def test_missing_raise(data, route):
    assert_clean(build(data, route, missing="raise"))
    with refused("There are gaps in w (1)", "row 4", "missing='drop'"):
        build(put(data, "w", 4, None), route, missing="raise")
    with refused("missing must be 'drop', 'model' or 'raise'", error=ValueError):
        build(data, route, missing="none")


def test_no_complete_row(data, route):
    with refused("No row is complete", "x (120)"):
        build(data.assign(x=None), route)
    with refused("The data have no rows"):
        build(data[:0], route)


def test_unused_columns_have_no_effect(data, engine):
    assert_clean(build(data.assign(age=np.nan, g=[[1]] * len(data), h="NA"), engine))


def test_transforms_learn_from_complete_rows_only(data, engine):
    with warned("Dropped 2"):
        built = model("center(x) + z", put(put(data, "x", 0, None), "z", 1, None), engine)
    np.testing.assert_allclose(built.exog[:, 0], data.x[2:] - data.x[2:].mean())


def test_level_of_dropped_rows_only_has_no_column(data, engine):
    with warned("Dropped 1"):
        built = model("x + g", put(put(data, "x", 0, None), "g", 0, "A0"), engine)
    assert built.exog_names == ["x", "g[T.b]", "g[T.c]"]


def test_expression_may_fill_its_gaps(data, engine):
    built = model("x.fillna(0) + x.isna() + np.fmax(x, z)", put(data, "x", [0, 1], None), engine)
    np.testing.assert_array_equal(built.exog[0], [0, 1, data.z[0]])


@pytest.mark.parametrize(
    "convert",
    [
        lambda s: s.astype(object),
        lambda s: s.map(lambda v: Decimal(str(v))),
        lambda s: s.map(lambda v: Fraction(str(v))),
        lambda s: s.astype("Float64"),
        lambda s: s.astype("float32"),
        lambda s: s.astype("Float32"),
        lambda s: s.astype("double[pyarrow]"),
        lambda s: s.astype("Sparse[float]"),
    ],
)
def test_numbers_in_any_container(data, route, convert):
    assert_clean(build(data.assign(**{c: convert(data[c]) for c in ("time", "x", "w")}), route))


def test_single_precision_compares_as_typed(data, engine):
    data["dose"] = (data.k / 10).astype("float32")
    built = model("I(dose > 0.1) + I(dose == 0.3)", data, engine)
    np.testing.assert_array_equal(built.exog.T, [data.k > 1, data.k == 3])
    assert model("C(dose)", data, engine).exog_names == ["C(dose)[T.0.2]", "C(dose)[T.0.3]"]


@pytest.mark.parametrize(
    ("term", "expected"),
    [
        ("I(age * age)", lambda age: age**2),
        ("I(age - 100)", lambda age: age - 100),
        ("I(age ** 12)", lambda age: age**12),
        ("np.power(age, 12)", lambda age: age**12),
        ("I((age > 30) + (age > 50))", lambda age: (age > 30) * 1 + (age > 50)),
    ],
)
def test_integers_and_booleans_do_not_wrap_round(data, engine, term, expected):
    built = model(term, data.astype({"age": "uint8"}), engine)
    np.testing.assert_allclose(built.exog[:, 0], expected(data.age.astype(float)))


@pytest.mark.parametrize("text", ["1,5", "<0.1", "12 ", "1 200", "5%", "n/a."])
@pytest.mark.parametrize("column", ["x", "w", "time"])
def test_numbers_as_text(data, route, column, text):
    with refused(f"{column} holds numbers as text", "pd.to_numeric"):
        build(put(data, column, 6, text), route)


@pytest.mark.parametrize("term", ["v", "np.log(v)", "I(v * 2)", "I(v == 2)", "center(v)", "x:v"])
def test_numbers_as_text_within_a_term(data, engine, term):
    with refused("v holds numbers as text", "'<1' in row 6", "C(v)"):
        model(term, put(data.assign(v=data.k), "v", 6, "<1"), engine)


def test_numbers_as_text_within_c(data, engine):
    built = model("C(k)", data.astype({"k": str}), engine)
    assert_same_input(built, model("C(k)"))


@pytest.mark.parametrize("pattern", ["2020-01-{}", "P{}"])
def test_text_with_a_level_per_row(data, engine, pattern):
    with refused("v is text with 120 different values", "C(v)"):
        model("v", data.assign(v=[pattern.format(k) for k in data.index]), engine)


def test_words_in_an_array(data):
    with refused("x is", "where a number is needed", "get_dummies"):
        build(data.assign(x=data.g), "arrays")


@pytest.mark.parametrize("terms", ["g", "C(g)", "x + strata(g)", "x | strata(S) ~ g"])
def test_doubtful_text_in_a_covariate(data, engine, terms):
    with warned("g is 'NA' in row 2", "na_values=['NA']"):
        model(terms, put(data, "g", [2, 8], "NA"), engine)
    with warned("'A' and 'a'"):
        model(terms, put(data, "g", [2, 8], "A"), engine)


def test_folding_the_case_ends_the_warning(data, engine):
    built = model("g.str.lower()", put(data, "g", 2, data.g[2].upper()), engine)
    assert_same_input(built, model("g"))


@pytest.mark.parametrize("test", ["g == 'B'", "k == '2'", "g.isin(['d'])", "'b ' != g"])
def test_comparison_with_a_value_that_never_occurs(engine, test):
    with pytest.warns(DataWarning, match="looks for .* never is"):
        model(f"I(x + ({test}))", engine=engine)


@pytest.mark.parametrize("column", ["x", "w"])
def test_infinite_covariate(data, route, column):
    with refused(f"{column} is inf in row 3", "must be finite"):
        build(put(data, column, 3, np.inf), route)


@pytest.mark.parametrize(
    ("term", "value", "message"),
    [
        ("np.log(age)", 0, "np.log(age) is -inf in row 3"),
        ("np.log(age)", -1, "has no value in row 3, where age is -1"),
        ("I(np.log(age) > 4)", -1, "has no value in row 3, where age is -1"),
        ("pd.cut(age, [0, 50, 99])", 0, "has no value in row 3, where age is 0"),
        ("age:I(age + 1)", 1e200, "overflows"),
    ],
)
def test_term_without_a_finite_value(data, engine, term, value, message):
    with refused(message):
        model(term, put(data, "age", 3, value), engine)


def test_values_that_are_no_covariates(data, route):
    with refused("x holds complex numbers"):
        build(data.assign(x=data.x + 1j), route)
    with refused("x holds lists"):
        build(data.assign(x=[[1, 2]] * len(data)), route)
    with refused("x is 2020-01-01", "a date"):
        build(data.assign(x=pd.date_range("2020", periods=len(data))), route)


def test_shift_scale_and_row_order(data, route):
    moved = data.assign(x=data.x + 1e6, z=data.z * 1e6).sample(frac=1, random_state=0)
    res = build(moved, route).fit()
    np.testing.assert_allclose(res.params * [1, 1e6, 1, 1], clean_fit().params, rtol=1e-5)
    np.testing.assert_allclose(res.bse * [1, 1e6, 1, 1], clean_fit().bse, rtol=1e-5)
