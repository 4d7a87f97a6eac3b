"""The design's columns are those that formulaic and patsy give when called directly."""

import pickle
import random

import formulaic
import numpy as np
import pandas as pd
import patsy
import pytest

from stratcoxmiss.exceptions import DataError
from tests.design.helpers import arrays, model, refused, table, warned

NAMES = {"np": np, "cube": lambda v: v**3, "both": lambda v: np.c_[v, v**2], "knots": [-0.5, 0.5]}
SHARED = [
    *["x + g", "g * h", "g:h", "x:g", "x * g", "g + x:g", "h + g:h", "x:g:h", "x * g * h"],
    *["g / x", "g / h", "g / h / x", "(g + h) / x", "g / (x + z)", "x * g - x", "x:z + z:x"],
    *["(x + z + g)**2", "(g + h + x)**3", "(x + z):(g + h)", "(x + g + h)**2 - g:h"],
    *["g:h + g:C(k)", "g:h:C(k)", "g + g:h:C(k)", "x:g + x:h", "x + x:g:h", "C(k) * x"],
    *["C(g, Treatment('b'))", "C(k, Treatment(2))", "C(g, levels=['c', 'a', 'b'])", "declared"],
    *["C(g, Sum)", "C(g, Helmert)", "C(g, Diff)", "C(k, Poly)", "C(g, Sum) * C(h, Sum)"],
    *["x:C(g, Sum)", "C(g, [[1, 0], [2, 1], [4, 0]])", "bs(x, df=4)", "bs(x, df=4):h"],
    *["bs(x, knots=knots, degree=2)", "cr(x, df=3, constraints='center')", "center(x) * z"],
    *["cc(x, df=3, constraints='center')", "standardize(x)", "scale(x) + scale(z)"],
    *["center(np.log(age))", "I(center(x) ** 2)", "I(x * z) + I(x + z)", "cube(x):g", "both(x)"],
]
WHOLE_BASIS = ["{}", "z:{}", "z * {}", "h:{}", "{0} + z:{0}"]
OWN = {
    "formulaic": [
        *["poly(x, 3)", "poly(x, 2):g", "x %in% g", "(x + z + g)^2", "log(age)", "I(x > 0)"],
        *["x.map(lambda x: x**2)", "np.array([x * z for x, z in zip(x, z)])"],
        *[form.format("bs(x, df=4, include_intercept=True)") for form in WHOLE_BASIS],
        *["C(g, contr.sum)", "C(g, contr.treatment('c'))", "C(g, contr.SAS)", "C(k, contr.poly)"],
        *["C(g, contr.helmert(scale=True))", "C(g, contr.diff(backward=False))"],
    ],
    "patsy": ["C(g, Sum(omit='a'))", "C(k, Poly(scores=[1, 2, 5]))", "Q('x')"],
}
CASES = [(engine, terms) for engine in OWN for terms in SHARED + OWN[engine]]


@pytest.fixture
def data():
    data = table(300)
    return data.assign(declared=pd.Categorical(data.g, ["c", "a", "b"]))


def direct(terms, data, engine):
    if engine == "patsy":
        names = patsy.EvalEnvironment([NAMES])
        return patsy.dmatrix(terms, data, eval_env=names, return_type="dataframe")
    return pd.DataFrame(formulaic.model_matrix(terms, data, context=NAMES))


def assert_same_columns(matrix, names, expected, engine):
    # patsy groups terms by their numeric factors; here the order is formulaic's under both.
    order = list if engine == "formulaic" else sorted
    assert order(names) == order(expected.columns)
    np.testing.assert_allclose(matrix, expected[names], atol=1e-10)


@pytest.mark.parametrize(("engine", "terms"), CASES)
def test_hazard_columns(data, engine, terms):
    built = model(terms, data, engine, eval_env=NAMES)
    expected = direct(terms, data, engine).drop(columns="Intercept")
    assert_same_columns(built.exog, built.exog_names, expected, engine)


@pytest.mark.parametrize(
    "terms", ["g * x", "0 + g", "g + h - 1", "0 + g:h", "0 + x + x:g", "0 + C(g, Sum) + h", "1"]
)
def test_stratum_columns(data, engine, terms):
    built = model(f"1 | strata(S) ~ {terms}", data, engine)
    names = [name.removeprefix("S[2]:") for name in built.exog_names]
    assert_same_columns(arrays(built).exog_strata, names, direct(terms, data, engine), engine)


ATOMS = ["x", "z", "g", "h", "declared", "C(k, Sum)", "C(k, Helmert)", "C(g, Treatment('b'))"]
ATOMS += ["center(w)", "both(age)", "bs(w, df=3)", "I(x * z)", "np.log(age)"]


def random_terms(rng, depth):
    if depth == 0:
        return rng.choice(ATOMS)
    left, right = (random_terms(rng, rng.randrange(depth)) for _ in range(2))
    form = rng.choice(["{} + {}", "{} + {}", "{}:{}", "{} * {}", "{} / {}", "({} + {} + w)**2"])
    return rng.choice(["{}", "({})"]).format(form.format(left, right))


def sort_factors(name):
    return ":".join(sorted(name.split(":")))


def test_random_formulas(data, engine):
    """With and without a constant, at the fit and for new rows after saving."""
    rng = random.Random(0)
    n_compared = 0
    for _ in range(60):
        terms = rng.choice(["", "0 + "]) + random_terms(rng, 3)
        formula = f"1 | strata(S) ~ {terms}" if terms.startswith("0") else terms
        expected = direct(terms, data, engine)
        if np.linalg.matrix_rank(expected / expected.abs().max().clip(1e-9)) < expected.shape[1]:
            with pytest.raises(DataError):
                model(formula, data, engine, eval_env=NAMES)
            continue
        built = model(formula, data, engine, eval_env=NAMES)
        new, _ = pickle.loads(pickle.dumps(built)).specification.spec.encode(data[40:43])
        names = [name.removeprefix("S[2]:") for name in built.exog_names]
        expected = expected.drop(columns="Intercept", errors="ignore")
        if engine == "patsy":  # It has its own choice between a:b and b:a where both arise.
            names, expected = list(map(sort_factors, names)), expected.rename(columns=sort_factors)
        for rows, wanted in ((arrays(built), expected), (new, expected[40:43])):
            assert_same_columns(np.hstack([rows.exog, rows.exog_strata]), names, wanted, engine)
        n_compared += 1
    assert n_compared > 30


def test_boolean_is_a_number_under_both_engines(data, engine):
    built = model("flag", data.assign(flag=data.x > 0), engine)
    assert built.exog_names == ["flag"]
    np.testing.assert_array_equal(built.exog[:, 0], data.x > 0)


def test_unused_category_has_no_column(data, engine):
    data["g"] = pd.Categorical(data.g, ["c", "nobody", "a", "b"])
    assert model("g", data, engine).exog_names == ["g[T.a]", "g[T.b]"]
    assert len(model("C(g, Treatment('a'))", data, engine).exog_names) == 2


@pytest.mark.parametrize(
    "term", ["C(g, Sum)", "C(g, Poly)", "C(g, Helmert)", "C(h, levels=['nobody', 'u', 'v'])"]
)
def test_unused_category_is_named_if_it_moves_a_contrast(data, engine, term):
    with warned("'nobody'", "alone"):
        built = model(
            term, data.assign(g=pd.Categorical(data.g, ["a", "nobody", "b", "c"])), engine
        )
    expected = direct(term.replace("'nobody', ", ""), data, engine)
    np.testing.assert_allclose(built.exog, expected.iloc[:, 1:])


def test_contrasts_with_a_row_for_an_unused_category(data, engine):
    with refused("no row used has 'd'", error=ValueError):
        model("C(g, [[1], [2], [4], [8]], levels=list('abcd'))", data, engine)


@pytest.mark.parametrize(
    "term",
    [
        "np.cumsum(x)",
        "x.shift().fillna(0)",
        "x.groupby(k).transform('max')",
        "x.groupby(k).transform('first')",
        "x.rolling(3, center=True, min_periods=1).mean()",
        "holed.ffill()",
        "holed.groupby(h).ffill().fillna(0)",
    ],
)
def test_a_dropped_row_is_still_a_neighbour(data, engine, term):
    data = data.assign(holed=data.x.mask(data.index % 5 == 2), z=data.z.mask(data.x > 1))
    with warned("a gap in z"):
        built = model(f"I({term}) + z", data, engine)
    expected = eval(term, {"np": np, **data})
    np.testing.assert_allclose(built.exog[:, 0], expected[data.z.notna()])


def test_a_lag_without_a_value_is_refused():
    with refused("reads other rows, and has no value in row 0"):
        model("x.shift()")


def test_a_gap_in_new_rows_is_not_filled_from_their_batch(data):
    res = model("x.fillna(x.mean())", data).fit()
    np.testing.assert_allclose(res.predict({"x": [1, 2]}), res.params.iloc[0] * np.array([1, 2]))
    with refused("depends on the other rows"):
        res.predict({"x": [1, 2, np.nan]})


def test_long_integers_stay_apart_or_are_refused(data):
    data["code"] = (data.k + 2**60).astype("Int64").mask(data.h == "u")
    assert len(model("C(code.fillna(0))", data).exog_names) == 3
    built = model(f"I((whole == {2**60 + 1}) * x)", data.assign(whole=data.k + 2**60))
    np.testing.assert_array_equal(built.exog[:, 0], (data.k == 1) * data.x)
    with refused("cannot tell them apart"):
        model("C(code.fillna(0) * 2)", data)


def test_accessors_need_no_wrapping(data):
    data["seen.on"] = pd.Timestamp("2000-01-01") + pd.to_timedelta(100 * data.age, "D")
    built = model("seen.on.dt.year + declared.cat.codes", data)
    np.testing.assert_array_equal(built.exog.T, [data["seen.on"].dt.year, data.declared.cat.codes])


def test_levels_must_be_complete(engine):
    with refused("is 'c' in row", "which levels= lacks"):
        model("C(g, levels=['a', 'b'])", engine=engine)


def test_transform_of_the_other_engine(data):
    built = model("spline(x, df=4)", data, eval_env={"spline": patsy.bs})
    np.testing.assert_allclose(built.exog, direct("0 + bs(x, df=4)", data, "patsy"))
