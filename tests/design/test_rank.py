"""Columns whose coefficients cannot be told apart."""

import numpy as np
import pytest

from tests.design.helpers import build, model, put, refused, table


@pytest.mark.parametrize("n", [120, 1500])
@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda d: {"z": 3.0}, "In the hazard model, z is constant"),
        (lambda d: {"z": 0}, "In the hazard model, z is constant"),
        (lambda d: {"z": (d.x + 0.3) - d.x + 100}, "In the hazard model, z is constant"),
        (lambda d: {"z": 1 - 2 * d.x}, "In the hazard model, z is collinear with x"),
        (lambda d: {"z": d.x * 1e-9}, "In the hazard model, z is collinear with x"),
        (lambda d: {"z": d.x + 1e6}, "In the hazard model, z is collinear with x"),
        (lambda d: {"z": d.full}, "z is constant within each level of S"),
        (lambda d: {"z": d.x + d.full}, "z is collinear with x within each level of S"),
        (lambda d: {"w": 5}, "In the stratum model, w is constant"),
    ],
)
def test_dependent_columns_are_named(route, n, change, message):
    data = table(n)
    with refused(message):
        build(data.assign(**change(data)), route)


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ("x + z + w + I(x - z)", "I(x - z) is collinear with x, z. Remove I(x - z)"),
        ("x | strata(S) ~ w + I(2 * w + 1)", "stratum model, I(2 * w + 1) is collinear with w"),
        ("g + I(g == 'a')", "is collinear with g[T.b], g[T.c]"),
        ("x + k + strata(k)", "k is constant within each level of k"),
        ("C(age > 0)", "is constant: it is True in every row"),
        ("cr(x, df=3)", "constraints='center'"),
    ],
)
def test_dependent_terms_are_named(engine, terms, message):
    with refused(message):
        model(terms, engine=engine)


def test_more_columns_than_rows(data):
    with refused("only 3 rows for 4 columns"):
        model("x + z + w + age", data[:3])


def test_near_dependence_and_outliers_are_accepted(data, route):
    build(data.assign(z=data.x + 1e-4 * data.z), route)
    build(put(put(data, "x", 0, 1e12), "z", 0, 1e12), route)


def test_column_that_varies_in_one_row_of_many(route):
    data = table(1500)
    build(data.assign(z=np.arange(1500) == 1), route)


def test_complete_cases_are_checked_on_their_own(data, route):
    built = build(data.assign(z=data.z * data.S.isna()), route)
    with refused("z is constant"):
        built.fit(method="complete-case")
