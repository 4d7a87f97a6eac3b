"""Splitting a formula, and resolving its names."""

import random

import numpy as np
import pandas as pd
import patsy
import pytest

from stratcoxmiss import StratifiedCox
from stratcoxmiss.design.formula.parts import split_formula
from stratcoxmiss.exceptions import DataError, FormulaError
from tests.design.helpers import FORMULA, assert_clean, assert_same_input, model, refused, table


@pytest.mark.parametrize(
    ("terms", "names"),
    [
        ("x | strata(S)", ["x", "S[2]:Intercept", "S[2]:x"]),
        ("x | strata(S) ~ 1", ["x", "S[2]:Intercept"]),
        ("1 | strata(S) ~ w", ["S[2]:Intercept", "S[2]:w"]),
        ("x | strata(S) ~ 0 + h", ["x", "S[2]:h[u]", "S[2]:h[v]"]),
        ("h - 1 | strata(S)", ["h[T.v]", "S[2]:Intercept", "S[2]:h[T.v]"]),
        ("x + strata(g) + offset(z) | strata(S)", ["x", "S[2]:Intercept", "S[2]:x"]),
        ("x\n + z\n", ["x", "z"]),
        ("I((x > 0) | ~(z > 0))", ["I((x > 0) | ~(z > 0))"]),
        ("{x * z}", ["x * z"]),
    ],
)
def test_forms(engine, terms, names):
    assert model(terms, engine=engine).exog_names == names


@pytest.mark.parametrize(
    ("marked", "message"),
    [
        ("»time ~ x", "must start with Surv(time, event)"),
        ("»Surv(time) ~ x", "must start with Surv(time, event)"),
        ("»Surv(time, event)", "has no ~"),
        ("Surv(time, event»=1) ~ x", "by position"),
        ("Surv(time, event) ~ x »~ w", "out of place"),
        ("Surv(time, event) ~ x | strata(S) ~ w »~ v", "out of place"),
        ("Surv(time, event) ~ x | »S + w", "followed by the label"),
        ("Surv(time, event) ~ x +»", "A term is missing"),
        ("Surv(time, event) ~ C»(x", "never closed"),
        ("Surv(time, event) ~ »`x", "never closed"),
        ("Surv(time, event) ~ x»)", "matches no bracket"),
        ("Surv(time, event) ~ »x z", "Cannot read x z"),
        ("Surv(time, event) ~ x»^2", "I(x ** 2)"),
        ("Surv(time, event) ~ x»**2", "I(x ** 2)"),
        ("Surv(time, event) ~ »I(x^2)", "I(x**2)"),
        ("Surv(time, event) ~ (x + z)**»w", "one whole number"),
        ("Surv(time, event) ~ x / »10", "A number is not a term"),
        ("Surv(time, event) ~ x - »z", "I(a - b)"),
        ("Surv(time, event) ~ x | strata(S) ~ »strata(g)", "Here, write C()"),
        ("Surv(time, event) ~ x + (1 »| g)", "no random effects"),
        ("Surv(time, event) ~ x:»offset(z)", "on its own"),
        ("Surv(time, event) ~ »as.factor(k)", "Write C(x)"),
        ("Surv(time, »k == 1 | k == 2) ~ x", "Put each comparison in brackets"),
        ("Surv(time, event) ~ offset(x) + »offset(z)", "one offset"),
        ("Surv(time, event) ~ strata(g) | »strata(g)", "both sides of the bar"),
    ],
)
def test_malformed_formula_shows_the_place(engine, marked, message):
    with refused(message, error=FormulaError) as caught:
        StratifiedCox.from_formula(marked.replace("»", ""), table(), engine=engine)
    assert str(caught.value).splitlines()[-1] == " " * (4 + marked.index("»")) + "^"


@pytest.mark.parametrize(
    ("terms", "advice"),
    [
        ("factor(k)", "Write C(k)"),
        ("x + cluster(g)", "groups='g'"),
        ("ns(age, 3)", "bs(age, df=4)"),
        ("sqrt(age)", "np.sqrt(age)"),
        ("mine(age)", "eval_env="),
        ("I(k == TRUE)", "Write True"),
        ("C(g, Treatment('d'))", "do not suit its levels, 'a', 'b', 'c'"),
        ("np.log(x, y=1)", "Cannot evaluate"),
        ("x | strata(S) ~ 0", "The stratum model has no columns"),
        ("x | strata(bs(x, df=4))", "gives 4 columns, where one is needed"),
    ],
)
def test_advice(engine, terms, advice):
    with refused(advice, error=FormulaError):
        model(terms, engine=engine)


@pytest.mark.parametrize(
    ("short", "long"),
    [
        ("x * strata(g)", "x + x:C(g) + strata(g)"),
        ("x:strata(g) | strata(S) ~ w", "x:C(g) + strata(g) | strata(S) ~ w"),
        ("(x + z) * strata(g, h)", "x + z + (x + z):C(g):C(h) + strata(g, h)"),
    ],
)
def test_strata_within_a_term(engine, short, long):
    first, second = model(short, engine=engine), model(long, engine=engine)
    assert first.exog_names == second.exog_names
    assert_same_input(first, second)


@pytest.mark.parametrize(
    ("short", "long", "options"),
    [
        (". | strata(S)", "x + z + age + `a b` | strata(S)", {}),
        (". + C(S) | S ~ z", "x + age + `a b` + C(S) | S ~ z", {}),
        (". - S - age - z", "x + `a b`", {"weights": "age"}),
        (". + np.log(age) + x:z - S", "x + z + `a b` + np.log(age) + x:z", {}),
        ("x | strata(S) ~ .", "x | strata(S) ~ z + `a b`", {"labelling": "age"}),
        ("(. - S - age)**2", "(x + z + `a b`)**2", {}),
    ],
)
def test_the_dot_stands_for_the_columns_not_otherwise_used(data, short, long, options):
    data = data[["time", "x", "event", "z", "S", "age", "w"]].rename(columns={"w": "a b"})
    assert model(short, data, **options).exog_names == model(long, data, **options).exog_names


@pytest.mark.parametrize(
    ("terms", "message"),
    [(". - y", "y"), (". + np.exp(x)", "stands for no column")],
)
def test_a_dot_hides_no_slip(data, terms, message):
    with refused(message, error=FormulaError):
        model(terms, data[["time", "event", "x"]])


def test_bad_arguments(data):
    with refused("The formula must be text", error=FormulaError):
        StratifiedCox.from_formula(data, FORMULA)
    with refused("engine must be", error=ValueError):
        model("x", engine="R")
    with refused("eval_env must be", error=ValueError):
        model("x", eval_env="here")


def test_callers_names(data, engine):
    def same(values):
        return values

    x, outside = "hidden by the column", data.z.to_numpy()
    formula = "Surv(time, event) ~ same(x) + outside | strata(S) ~ w"
    names = {"same": same, "outside": outside, "x": x}
    for eval_env in (0, names, patsy.EvalEnvironment([names])):
        assert_clean(StratifiedCox.from_formula(formula, data, engine=engine, eval_env=eval_env))
    with refused("same(), which is not defined", error=FormulaError):
        StratifiedCox.from_formula(formula, data, engine=engine, eval_env=-1)


def test_misspelt_column_that_names_something_else(engine):
    with refused("'ages', which is not a column", error=FormulaError):
        model("x + ages", engine=engine, eval_env={"ages": 3})


def test_values_from_outside_must_match_the_rows(data, engine):
    data = data.sort_values("age")
    names = {"v": data.z.sort_index(), "frame": data, "times_z": lambda x: x * data.z}
    with refused("The index of v differs"):
        model("v", data, engine, eval_env=names)
    with refused("frame, which is a table", error=FormulaError):
        model("I(x * frame.z)", data, engine, eval_env=names)
    with refused("from outside the data", error=FormulaError):
        model("times_z(x)", data, engine, eval_env=names)


def test_function_that_reorders_the_rows(data, engine):
    with refused("in another order", ".transform()", error=FormulaError):
        model("x.groupby(g).apply(lambda v: v - v.mean())", data, engine)
    built = model("x.groupby(g).transform('mean')", data, engine)
    np.testing.assert_allclose(built.exog[:, 0], data.x.groupby(data.g).transform("mean"))


def test_lookup_is_no_reordering(data, engine):
    scores = pd.Series(np.arange(200.0) ** 2)
    names = {"score": lambda key: scores[key]}
    built = model("score(key)", data.assign(key=data.index[::-1]), engine, eval_env=names)
    np.testing.assert_array_equal(built.exog[:, 0], scores[119::-1])


PIECES = [
    *"~|+-*/:^()[]{},.=`'\"\\#%!<& \n\t\0é²\ud800",
    *["**", "%in%", "==", "0", "1", "2", "1e", "x", "g", "S", "a.b", "if", "lambda", "None"],
    *["Surv(", "strata(", "offset(", "I(", "C(", "Q(", "f'{", "(x + z)", "'\\d'", "`x`"],
]


def mangled(seed, count):
    rng = random.Random(seed)
    for _ in range(count):
        pieces = list(rng.choice([FORMULA, FORMULA, "Surv(time, event) ~ I(x) + C(g)", ""]))
        for _ in range(rng.randint(1, 4 if pieces else 12)):
            at = rng.randint(rng.choice([0, min(19, len(pieces))]), len(pieces))
            pieces[at : at + rng.randint(0, 2)] = [rng.choice(PIECES)]
        yield "".join(pieces)


def test_any_string_gives_a_split_or_a_formula_error():
    n_split = 0
    for formula in mangled(0, 10_000):
        try:
            split_formula(formula)
        except FormulaError:
            continue
        n_split += 1
    assert 300 < n_split < 5000


@pytest.mark.filterwarnings("ignore::stratcoxmiss.exceptions.DataWarning")
def test_any_string_gives_a_model_or_a_named_error(data, engine):
    n_built = 0
    for formula in mangled(1, 2000):
        try:
            StratifiedCox.from_formula(formula, data, engine=engine, eval_env=-1)
        except (FormulaError, DataError):
            continue
        n_built += 1
    assert n_built > 10
