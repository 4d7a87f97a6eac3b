"""Long integers and time zones arrive unchanged from every kind of table."""

import pickle
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from stratcoxmiss import StratifiedCox
from tests.design.helpers import arrays, assert_clean, build, clean_fit, model, warned

PLAIN = ["time", "event", "x", "z", "w"]


def in_pandas(convert):
    return lambda columns, key, values: pd.DataFrame(columns | {key: convert(values)})


def objects(convert, gap=None):
    return in_pandas(lambda v: pd.Series([convert(k) if k else gap for k in v], dtype=object))


def in_arrow(make):
    return lambda columns, key, values: make(columns | {key: pa.array(values, pa.uint64())})


def in_polars(dtype):
    return lambda columns, key, values: pl.DataFrame(
        columns | {key: pl.Series(values, dtype=dtype)}
    )


# Each makes a table from plain columns and one of integers and None.
TABLES = {
    "UInt64": in_pandas(lambda values: pd.array(values, dtype="UInt64")),
    "ArrowDtype": in_pandas(lambda values: pd.array(values, dtype="uint64[pyarrow]")),
    "objects with NaN": objects(int, np.nan),
    "objects with blanks": objects(int, " "),
    "Decimal": objects(Decimal),
    "list": lambda columns, key, values: columns | {key: values},
    "Arrow array": in_arrow(dict),
    "Arrow table": in_arrow(pa.table),
    "Arrow batch": in_arrow(pa.RecordBatch.from_pydict),
    "Arrow stream": in_arrow(lambda columns: pa.table(columns).to_reader()),
    "polars": in_polars(pl.UInt64),
    "polars, 128 bits": in_polars(pl.Int128),
}
each_table = pytest.mark.parametrize("make", TABLES.values(), ids=TABLES)
each_size = pytest.mark.parametrize("base", [2**60, 2**63])


def plain(data):
    return {name: data[name].to_numpy() for name in PLAIN}


@each_table
@each_size
@pytest.mark.filterwarnings("ignore:Downcasting object dtype")  # pandas 2, of the formula's fillna
def test_long_labels(data, make, base):
    labels = [None if np.isnan(label) else base + int(label) for label in data.S]
    built = build(make(plain(data), "S", labels))
    assert_clean(built)
    assert built.exog_names[2] == f"S[{base + 2}]:Intercept"
    res = pickle.loads(pickle.dumps(built.fit()))
    np.testing.assert_allclose(
        res.predict(make(plain(data), "S", labels), "survival", [1]),
        clean_fit().predict(data, "survival", [1]),
    )
    filled = model("C(S.fillna(0))", make(plain(data), "S", labels))
    np.testing.assert_array_equal(filled.exog.T, [data.S == 1, data.S == 2])


@each_table
@each_size
def test_long_ids_and_clusters(data, make, base):
    ids = [None, *range(base + 1, base + len(data))]
    with warned("Dropped 1 of 120"):
        built = model("x", make(plain(data), "who", ids), id="who")
    assert pickle.loads(pickle.dumps(built)).specification.design.subject_ids.tolist() == ids[1:]
    pairs = [base + row // 2 for row in data.index]
    res = model("x", make(plain(data), "pair", pairs)).fit(cov_type="robust", groups="pair")
    np.testing.assert_allclose(
        res.bse, model("x").fit(cov_type="robust", groups=data.index // 2).bse
    )


def test_long_integers_as_a_covariate(data, route):
    counts = (data.age.to_numpy() * 2e17).astype(np.uint64)
    np.testing.assert_allclose(build(data.assign(x=counts), route).exog[:, 0], data.age * 2e17)


def test_codes_that_were_rounded_before(data):
    with warned("S is 9.00719925474e+15", "too large to hold every digit", "dtype='Int64'"):
        build(data.assign(S=2.0**53 + 2 * data.S))
    with warned("too large to hold every digit"):
        build(data, id=2.0**60 + 1024 * np.arange(len(data)))


@pytest.mark.parametrize(
    "convert",
    [
        pl.from_pandas,
        pa.table,
        pa.record_batch,
        lambda d: d.convert_dtypes(dtype_backend="pyarrow"),
    ],
)
def test_time_zone(data, convert):
    data["seen"] = pd.date_range("2021-03-01", periods=len(data), freq="31h", tz="America/Chicago")
    cut = data.seen[50]
    built = model("I(seen.dt.hour) + I(seen > cut)", convert(data), eval_env={"cut": cut})
    np.testing.assert_array_equal(built.exog.T, [data.seen.dt.hour, data.index > 50])


def test_arrow_batch_as_a_matrix(data):
    batch = pa.record_batch(data)
    built = StratifiedCox(batch["time"], batch.select(["x", "z"]), batch["event"], strata=None)
    np.testing.assert_array_equal(arrays(built).exog, data[["x", "z"]])


@pytest.mark.parametrize(("which", "times"), [("linear", None), ("survival", [1])])
def test_a_stream_serves_every_step_of_a_prediction(data, which, times):
    data = data.assign(start=data.time / 9 * (data.k == 1))
    res = model("Surv(start, time, event) ~ x + x:C(S) | strata(S) ~ w", data).fit(check=False)
    stream = pa.Table.from_pandas(data).to_reader()
    np.testing.assert_allclose(res.predict(stream, which, times), res.predict(data, which, times))
