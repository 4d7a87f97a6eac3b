"""Stray spellings, words for a missing label, and numbers with units."""

import numpy as np
import pytest

from tests.design.helpers import arrays, assert_clean, build, model, named, put, refused, warned

STRAYS = [
    "Low risk.", "low-risk", "Low_risk", "Low  risk", "Ｌow risk", "<i>Low risk</i>", "Low risk\0",
    "Low&nbsp;risk", "Low\u00ad risk", "\u200eLow risk", "Low risk\ufe0f", "'Low risk'",
]  # fmt: skip
USES = ["x | strata(S)", "S.fillna('Z')", "x + strata(arm)", "C(arm)"]


@pytest.mark.parametrize(("stray", "terms"), list(zip(STRAYS, 3 * USES, strict=True)))
def test_stray_spelling_is_named_beside_its_twin(data, terms, stray):
    data = named(data, "Low risk", "High risk")
    data = put(data, "S", np.flatnonzero(data.S == "Low risk")[3], stray)
    if len(data.S.dropna().factorize()[1]) == 2:
        pytest.skip("pandas 2 reads text only as far as a NUL, and so merges these spellings")
    with warned("kept apart") as caught:
        model(terms, data.assign(arm=data.S.fillna("Z")))
    assert all(repr(level) in str(caught[0].message) for level in (stray, "Low risk"))


@pytest.mark.parametrize(
    "levels",
    [
        ("ER+", "ER-"), ("ER-", "ER"), ("ER-/PR+", "ER+/PR-"), ("<65", ">65"), ("+", "++"),
        ("*", "**"), ("a 1.5", "a 15"), ("a .5", "a 5"), ("1-11", "11-1"), ("a -1", "a 1"),
        ("कि", "की"), ("not detected", "detected"), ("undifferentiated", "nodular"), ("Tx", "Rx"),
    ],
)  # fmt: skip
def test_levels_that_differ_in_earnest(data, levels):
    assert arrays(build(named(data, *levels))).n_strata == 2


@pytest.mark.parametrize(
    "code",
    ["[Not Available]", "NOT_EVALUATED", "not yet tested", "Unknown/other", "9 - Unknown", "N.D.",
     "no data", "Indeterminate", "Cannot be assessed", "'--", "???", "Blank(s)", "GX"],
)  # fmt: skip
def test_words_for_a_missing_label(data, code):
    data = named(data, "G1", "G2", code)
    with warned("looks like a missing label", f"unknown={[code]!r}"):
        build(data)
    assert_clean(build(data, unknown=[code]))


@pytest.mark.parametrize("pattern", ["{} kg", "{}.5mg/dL", "{} °C", "<{} x10^9/L", "{} years"])
def test_numbers_with_a_unit(data, engine, pattern):
    data["v"] = [pattern.format(age // 6) for age in data.age]
    with refused("v holds numbers as text", "C(v)", "remove any unit"):
        model("v", data, engine)
    assert model("C(v)", data, engine).exog.shape[1] == data.v.nunique() - 1


@pytest.mark.parametrize(
    "levels",
    [
        ["5 mg", "10 mg", "20 mg"],
        ["<=20", "20-50", ">50"],
        ["<65", ">=65"],
        [f"{k}{s}" for k in range(1, 5) for s in "abc"],
    ],
)
def test_doses_ranges_and_stages_are_factors(data, levels):
    assert model("v", data.assign(v=np.resize(levels, len(data)))).exog.shape[1] == len(levels) - 1


def test_declared_categories_may_differ_in_case_but_not_in_punctuation(data):
    assert model("g", put(data, "g", 0, "A").astype({"g": "category"})).exog.shape[1] == 3
    with warned("'A.' and 'a'"):
        model("g", put(data, "g", 0, "A.").astype({"g": "category"}))
