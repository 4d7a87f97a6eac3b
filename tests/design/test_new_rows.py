"""New rows are coded as those of the fit were."""

from functools import cache

import numpy as np
import pandas as pd
import pytest

from tests.design.helpers import TIMES, build, clean_fit, model, named, put, refused, table, warned

TERMS = (
    "bs(x, df=4) + center(z) * h + C(k, Sum) + I(g == 'a') + I(age > 50) + strata(h2) "
    "+ offset(z / 10) | strata(S) ~ scale(w) + g"
)


def rich_table():
    return table(200).assign(h2=np.arange(200) // 100)


@cache
def rich_fit(engine):
    return model(TERMS, rich_table(), engine).fit()


def survival(res, new):
    return res.predict(new, "survival", TIMES)


@pytest.mark.parametrize("which", ["linear", "survival", "strata"])
def test_row_does_not_depend_on_the_others(engine, which):
    res, data = rich_fit(engine), rich_table()
    times = TIMES if which == "survival" else None
    expected = res.predict(None, which, times)
    for new in (data[::-1], data[data.g == "c"], data[data.k == 2], data[3:4], data[:1]):
        np.testing.assert_allclose(res.predict(new, which, times), expected.loc[new.index])
    for new in (data.iloc[3], data.iloc[3].to_dict()):
        np.testing.assert_allclose(res.predict(new, which, times), expected[3:4])


@pytest.mark.parametrize(
    "change",
    [
        lambda d: {"k": d.k.astype(float), "S": d.S.astype("Int64")},
        lambda d: {"k": d.k.astype(str), "S": d.S.astype("string"), "h2": d.h2.astype(str)},
        lambda d: {"g": pd.Categorical(d.g, ["d", "c", "b", "a"]), "h": " " + d.h},
        lambda d: {"age": d.age.astype("category"), "x": d.x.astype(object)},
    ],
)
def test_dtypes_of_new_rows(engine, change):
    res, data = rich_fit(engine), rich_table()
    np.testing.assert_allclose(survival(res, data.assign(**change(data))), survival(res, None))


@pytest.mark.parametrize(
    ("column", "value"), [("S", 3), ("k", 4), ("h", "U"), ("g", "d"), ("h2", 2)]
)
def test_unseen_level(engine, column, value):
    with refused(f"is {value!r} in row 5", "a level that the fit did not see", "Use one of"):
        survival(rich_fit(engine), put(rich_table(), column, 5, value))


def test_unseen_level_within_a_comparison(engine):
    with refused("g is 'A' in row 5", "did not see"):
        rich_fit(engine).predict(put(rich_table(), "g", 5, "A"))


@pytest.mark.parametrize("value", ["2", "two", pd.Categorical(["2"])])
def test_text_where_the_fit_had_numbers(engine, value):
    res = model("x + I((k == 2) & (h == 'u'))", engine=engine).fit()
    with refused("k "):
        res.predict({"x": 0, "h": "u", "k": value})


def test_declared_order_is_remembered(data, engine):
    data["g"] = pd.Categorical(data.g, ["c", "b", "a"], ordered=True)
    res = model("I(g > 'b')", data, engine).fit()
    np.testing.assert_allclose(res.predict({"g": ["a", "c"]}), [res.params.iloc[0], 0])


def test_no_label_column_gives_the_mixture(data, route):
    res, new = clean_fit(route), data.drop(columns="S").assign(Intercept=1)
    shares = res.predict(new, "strata").to_numpy()
    mixture = sum(shares[:, [k]] * survival(res, new.assign(S=k + 1)) for k in (0, 1))
    np.testing.assert_allclose(survival(res, new), mixture)


def test_label_under_a_slightly_different_name(data, engine):
    with warned("have 's ' but not the label 'S'"):
        survival(clean_fit(engine), data.rename(columns={"S": "s "}))


def test_what_each_prediction_needs(data, route):
    res = clean_fit(route)
    np.testing.assert_allclose(res.predict(data[["x", "z"]]), data[["x", "z"]] @ res.params[:2])
    labelled = data[["x", "z", "S"]].dropna()
    np.testing.assert_allclose(survival(res, labelled), survival(res, None).loc[labelled.index])
    with refused("The new data lack", "the stratum model of rows without S"):
        survival(res, data[["x", "z", "S"]])
    with refused("The new data lack", "the stratum model"):
        res.predict(labelled, "strata")
    with refused("The new data lack 'z'", "the hazard terms"):
        res.predict(data[["x"]])


@pytest.mark.parametrize("column", ["x", "z", "h", "k", "g", "age", "w", "h2"])
def test_gap_gives_nan_in_its_row_alone(engine, column):
    res = rich_fit(engine)
    expected = survival(res, None)[:8].copy()
    expected.iloc[3] = np.nan
    pd.testing.assert_frame_equal(survival(res, put(rich_table()[:8], column, 3, None)), expected)


def test_no_row_or_time_vanishes(data, route):
    res, new = clean_fit(route), data[:3].assign(Intercept=1)
    curves = res.predict(new.assign(x=None), "survival", [0.3, 1e6])
    assert curves.shape == (3, 2)
    assert curves.isna().all(axis=None)
    assert survival(res, put(new, "w", 0, None)).notna().all(axis=None)
    assert survival(res, new[:0]).shape == (0, 2)


def test_unknown_applies_to_new_rows(data, route):
    coded = named(data, gap="NA").assign(Intercept=1)
    res = build(coded, route, unknown=["NA"]).fit()
    np.testing.assert_allclose(survival(res, coded), survival(clean_fit(), None))


def test_crossed_label_known_in_part(data, engine):
    res = model("x | strata(h, S) ~ 1", data, engine).fit()
    np.testing.assert_allclose(survival(res, data[["x", "h"]])[3:4], survival(res, None)[3:4])


@pytest.mark.parametrize(
    "term",
    [
        "I(x - x.mean())",
        "I(x / x.std())",
        "I(x > x.median())",
        "x.rank()",
        "pd.qcut(x, 3)",
        "pd.cut(x, 3, labels=False)",
        "x.clip(upper=x.quantile(0.9))",
        "g.astype('category').cat.codes",
    ],
)
def test_term_that_depends_on_other_rows(data, engine, term):
    res = model(term, data, engine).fit()
    with refused("Cannot predict", "depends on the other rows"):
        res.predict(data[:5])


def test_spline_outside_its_knots(engine):
    with refused("not defined outside its outer knots", "x runs from"):
        rich_fit(engine).predict(put(rich_table(), "x", 0, 99))


def test_knots_changed_after_the_fit(data, engine):
    cuts = [0, 50, 99]
    res = model("pd.cut(age, cuts)", data, engine).fit()
    cuts[1] = 30
    np.testing.assert_allclose(res.predict(data), res.predict())


def test_offset_of_new_rows(data, route):
    res = build(data, route, offset=data.w.to_numpy()).fit()
    np.testing.assert_allclose(res.predict(data, offset=data.w), res.predict())
    np.testing.assert_allclose(res.predict(data, offset=0), res.predict() - data.w, atol=1e-12)
    with refused("new rows need theirs", "pass offset= to predict"):
        res.predict(data)
    with refused("fitted without an offset"):
        clean_fit(route).predict(data, offset=0)
