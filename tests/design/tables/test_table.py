"""Kinds of table, indexes, subsets, and what is passed beside the table."""

import warnings

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from stratcoxmiss import StratifiedCox
from stratcoxmiss.exceptions import FormulaError
from tests.design.helpers import (
    FORMULA,
    TIMES,
    arrays,
    assert_clean,
    assert_same_input,
    build,
    clean_fit,
    model,
    named,
    put,
    refused,
    warned,
)

INDEXES = {
    "repeated": pd.Index([7, 7, 3] * 40),
    "named": pd.Index([f"p{k}" for k in range(120)], name="x"),
    "reversed": pd.RangeIndex(119, -1, -1),
    "levels": pd.MultiIndex.from_product([range(60), ["a", "b"]], names=["family", "member"]),
}


def lists(data):
    return {name: [None if pd.isna(v) else v for v in data[name]] for name in data}


TABLES = {
    "polars": lambda data: pl.DataFrame(lists(data)),
    "lazy": lambda data: pl.DataFrame(lists(data)).lazy(),
    "arrow": lambda data: pa.table(lists(data)),
    "arrow in pandas": lambda data: pa.table(lists(data)).to_pandas(types_mapper=pd.ArrowDtype),
    "nullable": lambda data: data.convert_dtypes(),
    "lists": lists,
    "arrays": lambda data: {name: data[name].to_numpy() for name in data},
    "series": lambda data: dict(data.items()),
    "records": lambda data: data.to_records(index=False),
}


@pytest.mark.parametrize("kind", TABLES)
def test_kinds_of_table(data, engine, kind):
    data = put(put(named(data), "g", 1, None), "age", 2, None)
    terms = "x + g + age | strata(S) ~ w + C(k)"
    with warned("Dropped 2"):
        built = model(terms, TABLES[kind](data), engine)
    expected = model(terms, data.drop([1, 2]), engine)
    assert_same_input(built, expected)
    assert built.exog_names == expected.exog_names


@pytest.mark.parametrize("kind", TABLES)
def test_kinds_of_new_table(data, engine, kind):
    res = clean_fit(engine)
    np.testing.assert_allclose(
        res.predict(TABLES[kind](data), "survival", TIMES), res.predict(None, "survival", TIMES)
    )


def test_declared_order_outside_pandas(data):
    columns = lists(named(data, "low", "high"))
    expected = build(data, link="ordered-logit")
    enum = pl.DataFrame(columns).cast({"S": pl.Enum(["low", "high"])})
    codes = pa.array([None if pd.isna(s) else int(s) - 1 for s in data.S])
    ordered = pa.DictionaryArray.from_arrays(codes, ["low", "high"], ordered=True)
    arrow = pa.table({**columns, "S": ordered})
    for other in (enum, arrow, arrow.to_pandas(types_mapper=pd.ArrowDtype)):
        assert_same_input(build(other, link="ordered-logit"), expected)
    with refused("needs the order of S"):
        build(pl.DataFrame(columns).cast({"S": pl.Categorical}), link="ordered-logit")


def test_things_that_are_no_table(data):
    with refused("must be a pandas, polars or Arrow table", "ndarray"):
        build(data.to_numpy())
    with refused("x has 119 values, but the data have 120 rows"):
        build({**lists(data), "x": data.x[1:].tolist()})
    with refused("several columns named 'x'"):
        build(pd.concat([data, data.x], axis=1))
    with refused("The index of x differs"):
        build({**dict(data.items()), "x": data.x[::-1]})


@pytest.mark.parametrize("kind", INDEXES)
def test_index_is_kept_and_rows_go_by_position(data, route, kind):
    indexed = put(data.set_axis(INDEXES[kind]), "x", 0, None)
    with warned("Dropped 1"):
        res = build(indexed, route).fit()
    assert_same_input(res.model, build(data[1:]))
    for output in (res.predict(), res.residuals(), res.strata_probabilities()):
        pd.testing.assert_index_equal(output.index, indexed.index[1:])
    pd.testing.assert_index_equal(res.predict(indexed).index, indexed.index)


@pytest.mark.parametrize(
    "name", ["ph.ecog", "blood pressure", "âge", "a~b", "a|b", "a+b (mg)", "class", "it's", "µg"]
)
def test_awkward_names(data, engine, name):
    data = data.rename(columns={"x": name, "S": f"{name} S", "time": f"{name} t"})
    for quote in ("`{}`".format, "Q({!r})".format):
        x, label, time = (quote(name + end) for end in ("", " S", " t"))
        for term in (x, f"I({x} * 1)"):
            formula = f"Surv({time}, event) ~ {term} + z | strata({label}) ~ w"
            assert_clean(model(formula, data, engine))
    assert model(f"Surv({time}, event) ~ `{name}`", data, engine).exog_names == [name]


@pytest.mark.parametrize("name", ["ph.ecog", "âge", "center", "C"])
def test_names_that_need_no_quotes(data, engine, name):
    built = model(
        f"{name} + center(z) + C(k) + np.exp({name})", data.assign(**{name: data.x}), engine
    )
    np.testing.assert_allclose(built.exog[:, [0, -1]].T, [data.x, np.exp(data.x)])


@pytest.mark.parametrize(
    "terms", ["agee", "np.log(Age)", "x | strata(agee)", "x | strata(S) ~ Q('age ')", "`agee`"]
)
def test_misspelt_column(engine, terms):
    with refused("is not a column of the data", "Did you mean age", error=FormulaError):
        model(terms, engine=engine)


def test_subset(data, engine):
    data.index = data.index[::-1] + 1000
    mask = data.age > 30
    expected = model("center(x) + g | strata(S)", data[mask], engine, weights="k")
    for subset in (mask, mask.to_numpy(), mask.tolist(), mask.astype("boolean"), data.index[mask]):
        built = model("center(x) + g | strata(S)", data, engine, subset=subset, weights=data.k)
        assert_same_input(built, expected)


def test_rows_outside_the_subset_are_not_checked(data, engine):
    untidy = put(put(put(data, "x", 0, "<1"), "time", 1, -1), "S", 2, -99)
    assert_same_input(build(untidy, engine, subset=data.index > 2), build(data[3:]))


def test_subset_of_repeated_labels_and_of_gaps(data):
    assert_same_input(build(data.set_axis(INDEXES["repeated"]), subset=[3]), build(data[2::3]))
    mask = pd.array([None] + [True] * 119, dtype="boolean")
    assert_same_input(build(data, subset=mask), build(data[1:]))


@pytest.mark.parametrize(
    ("subset", "message"),
    [
        (lambda d: d.event, "subset holds only 0 and 1"),
        (lambda d: [5, 500], "subset holds 500, which is not in the index"),
        (lambda d: [True, False], "subset has 2 values"),
        (lambda d: (d.x > 0)[::-1], "The index of subset differs"),
        (lambda d: "x > 0", "subset must be a mask or index labels"),
        (lambda d: np.where(d.x > 0), "not np.where(mask)"),
        (lambda d: d.x > 99, "The data have no rows"),
    ],
)
def test_bad_subset(data, subset, message):
    with refused(message):
        build(data, subset=subset(data))


@pytest.mark.parametrize("option", ["weights", "offset"])
def test_weights_and_offset_follow_their_rows(data, route, option):
    data = put(put(data, "x", 0, None), "age", 1, None)
    for given in ("age", data.age, data.age.to_numpy(), data.age.tolist()):
        with warned("Dropped 2"):
            built = build(data, route, **{option: given})
        np.testing.assert_array_equal(getattr(arrays(built), option), data.age[2:])


@pytest.mark.parametrize("option", ["weights", "offset", "id"])
def test_options_that_match_no_rows(data, route, option):
    with refused("has 5 values, but the data have 120 rows"):
        build(data, route, **{option: np.ones(5)})
    with refused("The index of", "differs"):
        build(data, route, **{option: data.age.sort_values()})
    with refused(f"{option} must have one value per row"):
        build(data, route, **{option: 2})
    with refused(f"{option}='agee' is not a column", "Did you mean age"):
        build(data, **{option: "agee"})
    with refused("names a column, but arrays have none"):
        StratifiedCox(data.time, data.x, strata=None, **{option: "age"})


@pytest.mark.parametrize("weight", [0, -1, np.inf])
def test_bad_weight(data, route, weight):
    with refused(f"age is {weight} in row 2", "positive and finite"):
        build(put(data, "age", 2, weight), route, weights="age")


def test_offset_term(data, engine):
    built = model("x + offset(np.log(age))", data, engine)
    assert_same_input(built, model("x", offset=np.log(data.age)))
    with refused("The offset is given twice", error=FormulaError):
        model("x + offset(z)", data, engine, offset="z")
    with refused("is -inf in row 2"):
        model("x + offset(np.log(age))", put(data, "age", 2, 0), engine)


def test_groups_follow_their_rows(data):
    data["family"] = data.index // 2
    rows = data.index[:9:-1]
    expected = build(data.loc[rows]).fit(cov_type="robust", groups="family").bse
    built = build(data, subset=rows)
    for groups in ("family", data.family, data.family.tolist(), data.family[rows].astype(str)):
        np.testing.assert_allclose(built.fit(cov_type="robust", groups=groups).bse, expected)


@pytest.mark.parametrize(
    ("groups", "message"),
    [
        (lambda d: d.S, "groups is missing in row 3"),
        (lambda d: d.age[:50], "groups has 50 values"),
        (lambda d: d.age.sort_values(), "The index of groups differs"),
        (lambda d: d.age * 0, "at least two clusters"),
    ],
)
def test_bad_groups(data, route, groups, message):
    with refused(message):
        build(data, route).fit(cov_type="robust", groups=groups(data))


def test_groups_by_name(data):
    with refused("groups='agee' is not a column", "Did you mean age"):
        build(data).fit(cov_type="robust", groups="agee")
    with refused("has no table"):
        build(data, "arrays").fit(cov_type="robust", groups="age")
    with warned("age is '.' in row 0", "looks like a gap"):
        build(put(data, "age", [0, 1], ".")).fit(cov_type="robust", groups="age")


def test_callers_data_is_never_changed(data, route):
    data = named(put(data, "time", [0, 1], 0.1 + 0.2), " I", "II ", "NA")
    data.loc[1, "time"] = 0.3
    before = data.copy(deep=True)
    res = build(data, route, tau=1, unknown=["NA"], weights="k", offset="z").fit()
    res.predict(data, offset=data.z)
    pd.testing.assert_frame_equal(data, before)


def test_callers_function_gets_a_copy(data, engine):
    def spoil(values):
        values.iloc[:] = values * 2
        return values

    before = data.copy(deep=True)
    built = model("I(spoil(x) ** 2) + x", data, engine)
    pd.testing.assert_frame_equal(data, before)
    np.testing.assert_array_equal(built.exog[:, 1], data.x)


def test_later_changes_do_not_reach_the_model(data):
    columns = {
        name: data[name].to_numpy(float, copy=True) for name in data.drop(columns=["g", "h"])
    }
    built = build(columns, weights=columns["age"], offset=columns["z"])
    for values in columns.values():
        values[:] = 1
    assert_same_input(built, build(data, weights="age", offset="z"))


def test_warnings_point_at_the_callers_line(data, engine):
    data = put(named(data, "a", "A", "NA"), "x", 0, None)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        StratifiedCox.from_formula(FORMULA, data, engine=engine)
        StratifiedCox(data.time, data.x, data.event, strata=data.S)
    assert [each.filename for each in caught] == [__file__] * 6
    assert [each.lineno - caught[0].lineno for each in caught] == [0, 0, 0, 1, 1, 1]
