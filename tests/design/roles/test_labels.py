"""The partly observed label, and the always-known strata."""

import numpy as np
import pandas as pd
import pytest

from stratcoxmiss.exceptions import EstimatorWarning, FormulaError
from tests.design.helpers import (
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


@pytest.mark.parametrize("gap", [None, np.nan, pd.NA, pd.NaT, "", "  ", "\u00a0", "\t"])
def test_gaps_are_unlabelled(data, route, gap):
    assert_clean(build(named(data, gap=gap), route))
    assert_clean(build(named(data, 1, 2, gap), route))


@pytest.mark.parametrize(
    "code", ["NA", ".", "?", "unknown", "Missing", "n/a", "nan", "#NULL!", ".a", -99, -1, 9, 999]
)
def test_placeholder_warns_until_unknown_says_what_it_is(data, route, code):
    data = named(data, 1, 2, code)
    with warned(f"S is {code!r} in row 3", f"unknown=[{code!r}]", "unknown=[]"):
        assert arrays(build(data, route)).n_strata == 3
    assert arrays(build(data, route, unknown=[])).labelled.all()
    assert_clean(build(data, route, unknown=[code]))
    assert_clean(build(data, route, unknown=code))


@pytest.mark.parametrize("levels", [("-", "+"), ("none", "some"), (-1, 1), (8, 9), (0, 1)])
def test_ordinary_labels_are_no_placeholders(data, levels):
    assert arrays(build(named(data, *levels))).n_strata == 2


def test_unknown_matches_across_types(data, route):
    assert_clean(build(named(data, 1, 2, " -99"), route, unknown=[-99.0]))
    assert_clean(build(data.fillna(-99), route, unknown=np.array(["-99"])))
    with refused("unknown must list label values"):
        build(data, route, unknown={"S": -99})


@pytest.mark.parametrize(
    ("label", "code"),
    [
        ("coded > 1", -99),
        ("coded * 2", -99),
        ("coded.map({1: 'a', 2: 'b'})", -99),
        ("S.fillna(0)", 0),
        ("np.where(seen == 1, full, -5)", -5),
        ("np.where(seen == 1, full.astype(str), 'unk')", "unk"),
        ("zero > 1", 0),
    ],
)
def test_unknown_applies_to_an_expression(data, engine, label, code):
    data = data.assign(coded=data.S.fillna(-99), zero=data.S.fillna(0), seen=data.S.notna() * 1)
    assert_clean(model(f"x + z | strata({label}) ~ w", data, engine, unknown=[code]))


def test_unknown_that_is_both_read_and_computed(data):
    with refused("unknown= lists 0", "S - 1"):
        model("x | strata(S - 1)", data.fillna(0), unknown=[0])


@pytest.mark.parametrize(
    "label", ["S > 1", "S.fillna(other) > 1", "coded.replace(0, np.nan).isin([2])"]
)
def test_comparison_keeps_a_missing_label_missing(data, engine, label):
    data = data.assign(other=np.nan, coded=data.S.fillna(0))
    assert_clean(model(f"x + z | strata({label}) ~ w", data, engine))


@pytest.mark.parametrize(
    "convert",
    [
        lambda s: s.astype("float32"),
        lambda s: s.astype("Int8"),
        lambda s: s.astype("UInt64"),
        lambda s: s.astype("Float64"),
        lambda s: s.astype(object),
        lambda s: s.astype("category"),
        lambda s: s.astype("string"),
        lambda s: s.astype("int64[pyarrow]"),
        lambda s: s.astype("Int64").astype("string[pyarrow]"),
        lambda s: [v if pd.isna(v) else (int(v), v, f"{v:.0f}")[k % 3] for k, v in enumerate(s)],
        lambda s: s.astype(pd.CategoricalDtype([1.0, 1.5, 2.0])),
    ],
)
def test_dtypes_give_one_model(data, route, convert):
    built = build(data.assign(S=convert(data.S)), route)
    assert_clean(built)
    assert built.exog_names == ["x", "z", "S[2]:Intercept", "S[2]:w"]


@pytest.mark.parametrize("dtype", [object, "boolean", "bool[pyarrow]"])
def test_boolean_labels(data, route, dtype):
    built = build(named(data, False, True).astype({"S": dtype}), route)
    assert_clean(built)
    assert built.exog_names[2] == "S[True]:Intercept"


@pytest.mark.parametrize("spelling", [" II ", "II\u00a0", "\ufeffII", "II\n", b"II"])
def test_padding_is_ignored(data, route, spelling):
    assert_clean(build(put(named(data), "S", np.flatnonzero(data.S == 2)[::2], spelling), route))


def test_accents_composed_or_not(data):
    rows = np.flatnonzero(data.S == 2)[::2]
    assert_clean(build(put(named(data, "a", "\u00e9"), "S", rows, "e\u0301")))


def test_case_is_kept_apart_with_a_warning(data, route):
    with warned("'Aa' and 'aa'"):
        assert_clean(build(named(data, "Aa", "aa"), route))


def test_case_within_a_label_expression(data):
    data = put(named(data, "neg", "pos"), "S", np.flatnonzero(data.S == 2)[0], "Pos")
    with warned("'Pos' and 'pos'"):
        model("x | strata(S == 'pos')", data)
    assert_clean(model("x + z | strata(S.str.lower()) ~ w", data))


def test_numbers_sort_as_numbers_and_categories_as_declared(data):
    assert build(named(data, "2", "10")).exog_names[2] == "S[10]:Intercept"
    declared = named(data).astype({"S": pd.CategoricalDtype(["II", "nobody", "I"])})
    assert build(declared).exog_names[2:] == ["S[I]:Intercept", "S[I]:w"]


def test_strata_that_cannot_be_told_apart(data, route):
    for nothing in (np.nan, None, ""):
        with refused("No row has a label in S", "cannot be told apart"):
            build(data.assign(S=nothing), route)
    with refused("Every labelled row has S = 1", "cannot be told apart"):
        build(data.assign(S=data.S.clip(upper=1)), route)


def test_one_level_for_everybody_is_ordinary_cox(data, route):
    assert build(data.assign(S="a"), route).exog_names == ["x", "z"]


def test_stratum_without_labelled_event(data, route):
    data.loc[data.S == 2, "event"] = 0
    with pytest.warns(EstimatorWarning) as caught:
        res = build(data, route).fit()
    assert any("No labelled event in S[2]" in str(each.message) for each in caught)
    assert res.nobs == len(data)


@pytest.mark.parametrize(
    ("terms", "advice"),
    [
        ("x + strata(S)", "Surv(time, event) ~ x | strata(S)"),
        ("strata(S)", "Surv(time, event) ~ 1 | strata(S)"),
        ("x + strata(h, S) | strata(g) ~ w", "~ x + strata(h) | strata(g, S) ~ w"),
    ],
)
def test_gap_in_an_always_known_stratum(data, engine, terms, advice):
    with warned("Dropped 30 of 120 rows", "S (30), first row 3", advice):
        built = model(terms, data, engine)
    assert_same_input(built, model(terms, data.dropna()))
    with refused("There are gaps in S (30)", advice):
        model(terms, data, engine, missing="raise")


def test_always_known_strata_cross(data, engine):
    joined = model("x + strata(both)", data.assign(both=data.g + data.h), engine)
    assert_same_input(model("x + strata(g, h)", data, engine), joined)
    assert_same_input(model("strata(g) + x + strata(h)", data, engine), joined)


def test_label_as_covariate(engine):
    with refused("S is the partly observed label", "C(S)"):
        model("x | strata(S) ~ C(S)", engine=engine)


@pytest.mark.parametrize("reference", [2, 2.0, "2", np.int8(2)])
def test_reference(data, route, reference):
    res = build(data, route, reference=reference).fit()
    assert res.params.index[2] == "S[1]:Intercept"
    np.testing.assert_allclose(res.params, clean_fit().params * [1, 1, -1, -1], rtol=1e-5)


def test_bad_reference(data, route):
    with refused("reference=3 is not a level of S", "1, 2"):
        build(data, route, reference=3)
    with refused("An ordered link has no reference"):
        build(data, route, reference=1, link="ordered-logit")
    with refused("reference= needs a partly observed stratum"):
        model("x", reference=1)


def test_arguments_of_c_are_not_ignored_in_a_label(engine):
    with refused("have no effect", "reference=", error=FormulaError):
        model("x | strata(C(S, levels=[2, 1]))", engine=engine)


def test_crossed_labels_narrow_the_strata(data, engine):
    data = put(data, "h", [0, 3], None)
    built = model("x | strata(h, S) ~ 1", data, engine, reference=("v", 2))
    assert built.exog_names[1:] == [f"h, S[{s}]:Intercept" for s in ("u, 1", "u, 2", "v, 1")]
    expected = [
        [(pd.isna(h) or h == a) and (pd.isna(s) or s == b) for a in "uv" for b in (1, 2)]
        for h, s in zip(data.h, data.S, strict=True)
    ]
    np.testing.assert_array_equal(arrays(built).allowed, expected)


def test_crossed_level_never_seen_in_full(data):
    with refused("In row 3, h is 'new'", "matches no stratum"):
        model("x | strata(h, S)", put(data, "h", 3, "new"))


@pytest.mark.parametrize("link", ["ordered-logit", "ordered-probit"])
@pytest.mark.parametrize("dtype", [object, "category"])
def test_ordered_link_refuses_plain_text(data, route, link, dtype):
    with refused("needs the order of S", "ordered=True"):
        build(named(data, "low", "high").astype({"S": dtype}), route, link=link)


def test_ordered_link_takes_the_declared_or_the_numeric_order(data, route):
    expected = build(data, link="ordered-logit")
    ordered = pd.CategoricalDtype(["low", "mid", "high"], ordered=True)
    for same in (
        named(data, "low", "high").astype({"S": ordered}),
        named(data, "2", "10"),
        data.astype({"S": pd.CategoricalDtype([2.0, 1.0])}),
    ):
        assert_same_input(build(same, route, link="ordered-logit"), expected)


def test_ordered_link_needs_one_label():
    with refused("Crossed labels", "have no order"):
        model("x | strata(S, k)", link="ordered-logit")
    with refused("An ordered link needs a partly observed stratum"):
        model("x", link="ordered-logit")


@pytest.mark.parametrize("values", [np.arange(21), np.arange(11) / 4])
def test_measurement_as_the_label_warns_before_any_fit(data, route, values):
    data["S"] = np.resize(values, len(data))
    with warned(f"S has {len(values)} numeric values", "pd.cut()", "category"):
        build(data, route)
    assert arrays(build(data.astype({"S": "category"}), route)).n_strata == len(values)


def test_first_category_that_nobody_has(data, route):
    data = data.astype({"S": pd.CategoricalDtype([0.0, 1.0, 2.0])})
    with warned("No row used has S = 0", "the reference stratum is 1"):
        assert_clean(build(data, route))
    assert_clean(build(data, route, reference=1))
    assert_clean(build(data, route, unknown=[0]))
