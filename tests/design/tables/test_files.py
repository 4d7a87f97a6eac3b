"""Files as people save them, read through pandas: the clean model, or a message with the cause."""

import io

import numpy as np
import pandas as pd
import pytest

from stratcoxmiss.exceptions import FormulaError
from tests.design.helpers import assert_clean, build, named, put, refused, table, warned


@pytest.fixture
def data():
    return named(table())[["time", "event", "x", "z", "w", "S"]]


def read(text, **options):
    return pd.read_csv(io.StringIO(text), **options)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig"])
@pytest.mark.parametrize("gap", ["", " ", "NA", "#N/A"])
def test_plain_csv(data, route, tmp_path, encoding, gap):
    data.to_csv(tmp_path / "a.csv", na_rep=gap, encoding=encoding, lineterminator="\r\n")
    assert_clean(build(pd.read_csv(tmp_path / "a.csv"), route))


def test_semicolons_and_decimal_commas(data, engine):
    text = data.to_csv(sep=";", decimal=",", index=False)
    assert_clean(build(read(text, sep=";", decimal=","), engine))
    with refused("time holds numbers as text", "decimal=','"):
        build(read(text, sep=";"), engine)
    with refused("read the file with sep=", error=FormulaError):
        build(read(data.to_csv(sep=";", index=False)), engine)


def test_space_after_each_comma(data, engine):
    header, body = data.to_csv(index=False).split("\n", 1)
    body = body.replace(",", ", ")
    assert_clean(build(read(f"{header}\n{body}"), engine))
    with refused("Did you mean ` event`", error=FormulaError):
        build(read(f"{header.replace(',', ', ')}\n{body}"), engine)


def test_labels_in_mixed_case(data, route):
    with warned("differ only in case", "'II' and 'ii'"):
        build(read(put(data, "S", 3, "ii").to_csv()), route)


def test_empty_rows(data, route):
    lines = data.to_csv(index=False).splitlines()
    with warned("Dropped 2 of 122 rows"):
        built = build(read("\n".join([*lines[:9], "", ",,,,,", *lines[9:], ",,,,,"])), route)
    assert_clean(built)


@pytest.mark.parametrize("gap", [".", "NA"])
def test_marks_for_gaps_left_as_text(data, route, gap):
    marked = read(data.to_csv(na_rep=gap), keep_default_na=False)
    with warned(f"unknown=['{gap}']"):
        build(marked, route)
    assert_clean(build(marked, route, unknown=[gap]))
    for column in ("time", "event", "x"):
        text = put(data.fillna("I"), column, 2, gap).to_csv()
        with refused(f"{column} is '{gap}' in row 2", "na_values="):
            build(read(text, keep_default_na=False), route)


@pytest.mark.parametrize("labels", ["text", "value labels", "numbers"])
def test_stata(data, route, tmp_path, labels):
    data = data.astype({"time": "float32", "x": "float32", "event": "int8"})
    forms = {"text": data.S.fillna(""), "value labels": data.S.astype("category")}
    data.assign(S=forms.get(labels, table().S)).to_stata(tmp_path / "a.dta")
    assert_clean(build(pd.read_stata(tmp_path / "a.dta"), route))


def test_stata_event_with_value_labels(data, tmp_path):
    data = data.assign(S=table().S)
    data.to_stata(tmp_path / "a.dta", value_labels={"event": {0: "censored", 1: "died"}})
    with refused("Surv(time, event == 'died')"):
        build(pd.read_stata(tmp_path / "a.dta"))


def test_excel(data, route, tmp_path):
    mixed = put(named(table(), 1, 2), "S", np.flatnonzero(data.S == "II")[:9], "2 ")
    with pd.ExcelWriter(tmp_path / "a.xlsx") as book:
        mixed.astype({"event": bool}).to_excel(book, sheet_name="mixed")
        put(data, "x", 4, "<0.1").to_excel(book, sheet_name="text")
    sheets = pd.read_excel(tmp_path / "a.xlsx", sheet_name=None)
    assert_clean(build(sheets["mixed"], route))
    with refused("x is '<0.1' in row 4"):
        build(sheets["text"], route)
