"""A small clean table, and ways to compare what a model makes of other tables with it."""

import re
from dataclasses import fields
from functools import cache

import numpy as np
import pandas as pd
import pytest

from stratcoxmiss import StratifiedCox
from stratcoxmiss.exceptions import DataError, DataWarning

ENGINES = ["formulaic", "patsy"]
ROUTES = [*ENGINES, "arrays"]
FORMULA = "Surv(time, event) ~ x + z | strata(S) ~ w"
TIMES = [0.3, 0.8]


def table(n=120):
    """S is 1 or 2, and missing in every fourth row from row 3; `full` is S without the gaps."""
    return _table(n).copy()


@cache
def _table(n):
    rng = np.random.default_rng(1)
    x, z, w = rng.normal(size=(3, n)).round(3)
    full = 1 + (w + rng.logistic(size=n) > 0)
    return pd.DataFrame(
        {
            "time": (0.01 + rng.exponential(np.exp(-x / 2))).round(3),
            "event": (rng.random(n) < 0.75).astype(int),
            "x": x,
            "z": z,
            "w": w,
            "age": rng.integers(20, 80, n),
            "g": rng.choice(["a", "b", "c"], n),
            "h": rng.choice(["u", "v"], n),
            "k": rng.integers(1, 4, n),
            "full": full,
            "S": np.where(np.arange(n) % 4 == 3, np.nan, full),
        }
    )


def put(data, column, rows, value):
    """Return a copy with `value` at some positions of a column, whatever its dtype was."""
    values = data[column].tolist()
    for row in np.atleast_1d(rows):
        values[row] = value
    return data.assign(**{column: pd.Series(values, index=data.index)})


def named(data, first="I", second="II", gap=None):
    labels = [{1: first, 2: second}.get(value, gap) for value in data.S]
    return data.assign(S=pd.Series(labels, index=data.index, dtype=object))


def build(data, route="formulaic", **options):
    """The model of FORMULA, by either engine or from arrays."""
    if route != "arrays":
        return StratifiedCox.from_formula(FORMULA, data, engine=route, **options)
    for option in {"weights", "offset", "id"} & set(options):
        if isinstance(options[option], str):
            options[option] = data[options[option]]
    return StratifiedCox(
        data["time"],
        data[["x", "z"]],
        data["event"],
        strata=data["S"],
        exog_strata=data.assign(Intercept=1)[["Intercept", "w"]],
        **options,
    )


def model(terms, data=None, engine="formulaic", **options):
    """The model of a formula, whose outcome may be left out, with the caller's names in scope."""
    formula = terms if terms.startswith("Surv") else f"Surv(time, event) ~ {terms}"
    data = table() if data is None else data
    return StratifiedCox.from_formula(formula, data, engine=engine, **{"eval_env": 1, **options})


@cache
def clean_fit(route="formulaic"):
    return build(table(), route).fit()


def arrays(built):
    """The checked arrays, which are all that the fit sees of the input."""
    return built.specification.design.data


def assert_same_input(left, right, **instead):
    """The two have the same arrays, but for those that `left` has `instead`."""
    for field in fields(arrays(left)):
        first, second = (getattr(arrays(each), field.name) for each in (left, right))
        second = instead.get(field.name, second)
        assert (first is None) == (second is None), field.name
        if first is not None:
            np.testing.assert_allclose(
                np.array(first, float), np.array(second, float), rtol=1e-12, err_msg=field.name
            )


def assert_clean(built):
    assert_same_input(built, clean_fit().model)


def refused(*parts, error=DataError):
    """Expect an error whose message has these parts, in this order."""
    return pytest.raises(error, match=_pattern(parts))


def warned(*parts):
    return pytest.warns(DataWarning, match=_pattern(parts))


def _pattern(parts):
    return "(?s)" + ".*".join(map(re.escape, parts))
