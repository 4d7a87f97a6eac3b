"""Values that stand for a gap or for zero, and hints that can be pasted."""

import ast
import io
import re

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from stratcoxmiss.design.tables.spelling import codes_for_gap, placeholders
from stratcoxmiss.exceptions import FormulaError
from tests.design.helpers import (
    arrays,
    assert_clean,
    assert_same_input,
    build,
    model,
    named,
    put,
    refused,
    warned,
)


@pytest.mark.parametrize("code", ["stage x", "Stage X", "RX", "pNX", "[Discrepancy]", "UNDEF"])
def test_shapes_of_a_missing_label(data, route, code):
    with warned(f"unknown={[code]!r}"):
        build(named(data, "high", "low", code), route)


@pytest.mark.parametrize(
    ("levels", "codes"),
    [
        ([1, 2, "a"], ["a"]),
        ([1, 2, "a", "b"], ["a", "b"]),
        ([1, 2, "inconnu"], ["inconnu"]),
        ([1, 2, 98, 99], [98, 99]),
        ([1, 2, 3, "4S"], []),
        (["arm X", "arm Y", "arm Z"], []),
        (["XX", "XY", "XO"], []),
        (["VII", "VIII", "IX"], []),
        (["UNIFOCAL", "MULTIFOCAL", "DIFFUSE"], []),
        (["[low]", "[mid]", "[high]"], []),
        (["Rx", "surgery", "none"], []),
    ],
)
def test_a_label_is_judged_beside_the_others(levels, codes):
    assert placeholders(levels) == codes


@pytest.mark.parametrize(
    ("column", "codes"),
    [
        ("age", [999]),
        ("age", [998, 999]),
        ("age", [-99, 999.9]),
        ("age", [-1]),
        ("k", [9]),
        ("time", [9999]),
    ],
)
def test_code_in_a_numeric_column(data, engine, column, codes):
    coded = put(put(data, column, [2, 3], codes[0]), column, [5], codes[-1])
    with warned(f"{column} is {codes[0]} in row 2", "looks like a gap") as caught:
        model("age + k", coded, engine)
    advised = ast.literal_eval(re.search(r"replace\((\[.*\])", str(caught[0].message))[1])
    assert sorted(advised) == codes


@pytest.mark.parametrize(
    "values", [[*range(20, 80), 99, 99], [0, 1, 2, 3, 4] * 5 + [9], [-1, 0, 1, 2], [0, 99]]
)
def test_numbers_within_reach_are_values(data, values):
    data = data[: max(len(values), 20)]
    assert model("v", data.assign(v=np.resize(values, len(data)))).exog.max() == max(values)


def test_skewed_counts_are_seldom_taken_for_codes():
    rng = np.random.default_rng(0)
    samples = np.exp(rng.normal(rng.uniform(0, 5, (1000, 1)), 1, (1000, 100))).round()
    assert sum(bool(codes_for_gap(np.unique(each).tolist())) for each in samples) < 10


@pytest.mark.parametrize("code", ["[Not Available]", "unknown", "NA", 9, -1])
@pytest.mark.parametrize("dtype", [object, "category"])
def test_unknown_status_under_a_comparison(data, code, dtype):
    censored, dead = (1, 2) if code in (9, -1) else ("alive", "dead")
    data = put(data.assign(s=data.event.map({0: censored, 1: dead})), "s", [4, 6], code)
    with warned(f"s is {code!r} in row 4", "looks like a gap") as caught:
        model(f"Surv(time, s == {dead!r}) ~ x", data.astype({"s": dtype}))
    assert len(caught) == 1


def test_a_status_that_the_formula_names_is_meant(data):
    data = put(data.assign(s=data.event.map({0: "alive", 1: "dead"})), "s", 4, "unknown cause")
    built = model("Surv(time, s.isin(['dead', 'unknown cause'])) ~ x", data)
    np.testing.assert_array_equal(arrays(built).event, data.s != "alive")


def test_zero_of_a_sas_transport_file(data):
    data["CNSR"] = np.where(data.event, 2.0**-260, 1)
    with warned("CNSR is 5.39760534693e-79", "taken as 0"):
        assert_clean(model("Surv(time, CNSR == 0) ~ x + z | strata(S) ~ w", data))
    assert data.CNSR.min() > 0


def test_statas_missing_values_are_gaps(data, route):
    file = io.BytesIO()
    put(data, "x", 0, np.nan).to_stata(file, write_index=False)
    read = pd.read_stata(io.BytesIO(file.getvalue()), convert_missing=True)
    with warned("Dropped 1 of 120 rows"):
        assert_same_input(build(read, route), build(data[1:]))


def test_reference_of_an_arrow_dictionary(data):
    for rows in data.sort_values("g"), data.sort_values("g", ascending=False):
        table = pa.table({**rows, "g": pa.array(rows.g.tolist()).dictionary_encode()})
        for each in table, table.to_pandas(types_mapper=pd.ArrowDtype):
            assert model("g", each).exog_names == ["g[T.b]", "g[T.c]"]
    declared = pa.Table.from_pandas(data.astype({"g": pd.CategoricalDtype(["c", "a", "b"])}))
    assert model("g", declared).exog_names == ["g[T.a]", "g[T.b]"]


@pytest.mark.parametrize(
    ("name", "typed"),
    [
        ("Vital Status", "`Vital Status`"),
        ("os-status", "`os-status`"),
        ("os.status", "os.status"),
        ("a b", "Q('a b')"),
        ("s", "s if True else s"),
    ],
)
def test_hint_for_an_event_can_be_pasted(data, engine, name, typed):
    data[name] = data.event.map({0: "living", 1: "it's " + "over" * 30})
    with refused("Say which is the event") as caught:
        model(f"Surv(time, {typed}) ~ x", data, engine)
    hint = re.search(r"the event: (Surv\(.*?\)) or ", str(caught.value))[1]
    np.testing.assert_array_equal(arrays(model(f"{hint} ~ x", data, engine)).event, data.event)


def test_three_outcomes_point_to_competing_events(data):
    with refused('Surv(time, s == 2) with competing={"other cause": "s == 1"}'):
        model("Surv(time, s) ~ x", data.assign(s=data.k - 1))


def test_other_hints_keep_a_name_quoted(data):
    data["my dose"] = data.k.astype(str)
    with refused("write C(`my dose`)"):
        model("`my dose`", data)
    with refused("holds numbers as text") as caught:
        model("Surv(`my dose`, event) ~ x", data)
    assert "C(" not in str(caught.value)
    with refused("groups='my dose'", error=FormulaError):
        model("x + cluster(`my dose`)", data)
    with refused("Write C(Q('my dose'))", error=FormulaError):
        model("factor(`my dose`)", data)
    with warned("unknown=[np.inf]"):
        build(data.fillna(np.inf))


def test_a_probability_of_one_is_not_to_be_dropped(data):
    with refused("has no logit", "sampling="):
        build(data.assign(p=0.5 + data.event / 2), labelling="offset(np.log(p / (1 - p)))")
