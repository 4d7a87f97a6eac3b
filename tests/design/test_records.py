"""What a saved fit remembers of its design."""

import datetime
import io
import json
import subprocess
import sys
import threading
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import stratcoxmiss
from stratcoxmiss import StratifiedCoxResults
from stratcoxmiss.exceptions import FormulaError
from tests.design.helpers import ENGINES, TIMES, build, model, refused, table, warned

PREDICT = """
import json, sys
from pathlib import Path
from stratcoxmiss import StratifiedCoxResults
folder = Path(sys.argv[1])
new, times = json.loads((folder / "new.json").read_text())
print(json.dumps({
    path.stem: StratifiedCoxResults.load(path).predict(new, "survival", times).values.tolist()
    for path in folder.glob("*.pickle")
}))
"""


def reloaded(res, **options):
    file = io.BytesIO()
    res.save(file, **options)
    file.seek(0)
    return StratifiedCoxResults.load(file)


def test_prediction_in_a_new_process(tmp_path):
    power, knots = 0.5, [0.0]

    def root(values):
        return np.abs(values) ** power

    terms = (
        "bs(x, knots=knots) + C(g, Sum) + root(age) + center(z):h + I((k + 1 > 2) + (h == 'u')) "
        "| strata(S) ~ cr(w, df=3, constraints='center') + C(k)"
    )
    data = table(200)
    new = data[2:6].to_dict("list")
    (tmp_path / "new.json").write_text(json.dumps([new, TIMES]))
    fits = {
        e: model(terms, data, e, eval_env={"root": root, "knots": knots}).fit() for e in ENGINES
    }
    expected = {}
    for engine, res in fits.items():
        for name in (engine, f"{engine}-bare"):
            expected[name] = res.predict(new, "survival", TIMES)
            res.save(tmp_path / f"{name}.pickle", remove_data=name != engine)
    done = subprocess.run(
        [sys.executable, "-c", PREDICT, tmp_path],
        cwd=Path(stratcoxmiss.__file__).parent.parent,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    found = json.loads(done.stdout)
    for name, curves in expected.items():
        assert curves.notna().all(axis=None)
        np.testing.assert_allclose(found[name], curves, rtol=1e-12)


def test_saved_twice(data, route):
    res = build(data, route, weights="k", offset="z", tau=2, reference=2).fit()
    again = reloaded(reloaded(res))
    pd.testing.assert_series_equal(again.predict(data, offset=0), res.predict(data, offset=0))
    pd.testing.assert_series_equal(again.model.fit().params, res.params)


@pytest.mark.parametrize("baggage", [threading.Lock, table])
def test_function_that_cannot_or_must_not_be_saved(data, engine, baggage):
    held = baggage()
    names = {"mine": lambda values: values if held is not None else None}
    res = model("mine(x)", data, engine, eval_env=names).fit()
    with warned("cannot predict", "uses mine"):
        again = reloaded(res, remove_data=True)
    pd.testing.assert_series_equal(again.params, res.params)
    with refused("uses mine, which could not be restored", error=FormulaError):
        again.predict(data)


N = 40
DAYS = pd.DatetimeIndex(pd.date_range("2020-03-20", periods=N).tolist(), name="day")
INDEXES = {
    "range": pd.RangeIndex(100, 100 - 2 * N, -2, name="row"),
    "integers": pd.Index([5, 3] * (N // 2), dtype="int32"),
    "floats": pd.Index([np.nan, *np.arange(1, N) / 3]),
    "nullable": pd.Index([None, *range(1, N)], dtype="Int64"),
    "text": pd.Index([f"p{k}" for k in range(N)], name=("a", 1)),
    "string": pd.Index([None, *map(str, range(1, N))], dtype="string"),
    "mixed": pd.Index([1, "a", 2.5, (1, "b")] * (N // 4), dtype=object),
    "categorical": pd.CategoricalIndex(["b", "a"] * (N // 2), ["b", "c", "a"], ordered=True),
    "datetimes": DAYS,
    "zoned": DAYS.tz_localize("Europe/Paris"),
    "offset": DAYS.tz_localize(datetime.timezone(datetime.timedelta(hours=2))),
    "dates": pd.Index(DAYS.date),
    "durations": DAYS - DAYS[0],
    "periods": DAYS.to_period("M"),
    "intervals": pd.interval_range(0, N, closed="left"),
    "levels": pd.MultiIndex.from_arrays([DAYS, ["a", None] * (N // 2)], names=["day", None]),
}


@pytest.mark.parametrize("kind", INDEXES)
def test_index_survives(kind):
    res = model("x", table(N).set_axis(INDEXES[kind])).fit()
    pd.testing.assert_index_equal(reloaded(res).residuals().index, INDEXES[kind])


def test_subject_ids_survive(data):
    res = build(data.assign(who=[f"p{k}" for k in data.index]), id="who").fit()
    pd.testing.assert_frame_equal(reloaded(res).strata_probabilities(), res.strata_probabilities())


def test_the_labels_of_dropped_rows_are_kept_only_with_the_data(data, route):
    data = data.set_axis([f"patient {k}" for k in range(len(data))])
    data.loc["patient 5", "x"] = np.nan
    with warned("Dropped 1"):
        res = build(data, route).fit()
    for each in (res, reloaded(res)):
        index, places = each.model.specification.design.table_rows()
        assert index.equals(data.index)
        assert index[places].equals(data.index.drop("patient 5"))
    res.save(bare := io.BytesIO(), remove_data=True)
    assert b"patient" not in bare.getvalue()
