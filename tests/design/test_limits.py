"""Each limit is reached, and one more is refused with the limit stated."""

import numpy as np
import pytest

from stratcoxmiss import StratifiedCox
from stratcoxmiss.exceptions import FormulaError
from tests.design.helpers import arrays, build, model, refused, table


def total(prefix, n):
    return "(" + " + ".join(f"{prefix}{k}" for k in range(n)) + ")"


def test_strata(route):
    data = table(404)
    most = (data.index % 100).astype("category")
    assert arrays(build(data.assign(S=most), route)).n_strata == 100
    with refused("S has 101 levels, and the limit is 100"):
        build(data.assign(S=data.index % 101), route)


def test_crossed_strata_count_but_always_known_ones_do_not(engine):
    data = table(404).assign(a=np.arange(404) % 11, b=np.arange(404) % 10)
    with refused("a, b has 110 levels, and the limit is 100"):
        model("x | strata(a, b)", data, engine)
    assert arrays(model("x + strata(a, b)", data, engine)).known_stratum.max() == 109


@pytest.mark.parametrize(
    "terms",
    [
        "C(row)",
        "x | strata(S) ~ C(row)",
        "C(age):C(row % 50)",
        "C(row % 1500) + C(row // 2)",
        "bs(x, df=1000000000)",
        "np.ones((len(x), 2001))",
    ],
)
def test_columns(engine, terms):
    with refused("columns, and the limit is 2,000"):
        model(terms, table(2100).assign(row=range(2100)), engine)


def test_columns_of_an_array():
    with refused("2,001 columns, and the limit is 2,000", "exog"):
        StratifiedCox([1, 2], np.ones((2, 2001)), strata=None)


def test_coefficients():
    data = table(404).assign(S=np.arange(404) % 100).astype({"S": "category"})
    with refused("coefficients, and the limit is 5,000"):
        model("x | strata(S) ~ C(age)", data)


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        (total("a", 2001), "limit of 2,000 design columns"),
        (total("a", 100) + "**4", "limit of 2,000 design columns"),
        (":".join("abcdefghijk"), "limit of 10 variables"),
        (total("a", 1000) + ":b" * 500, "limit of 250,000 steps"),
        ("I(" + "+".join("x" * 20_000) + ")", "too long"),
    ],
    ids=["sum", "power", "order", "steps", "expression"],
)
def test_terms(engine, terms, message):
    with refused(message, error=FormulaError):
        model(terms, engine=engine)


def test_characters(engine):
    formula = "Surv(time, event) ~ x".ljust(100_000)
    assert model(formula, engine=engine).exog_names == ["x"]
    with refused("100,001 characters, and the limit is 100,000", error=FormulaError):
        model(formula + " ", engine=engine)


def test_brackets(engine):
    assert model("(" * 100 + "x" + ")" * 100, engine=engine).exog_names == ["x"]
    assert model("I(" * 100 + "x" + ")" * 100, engine=engine).exog.shape[1] == 1
    with refused("limit of 100 levels", error=FormulaError):
        model("(" * 101 + "x" + ")" * 101, engine=engine)
