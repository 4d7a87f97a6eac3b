"""Tables and forest plots of several fits, and tables written with pandas' options."""

import io
import shutil
import subprocess
from functools import cache

import numpy as np
import openpyxl
import pandas as pd
import pytest
from matplotlib import pyplot

from stratcoxmiss import StratifiedCox
from tests.reporting.test_paper_tables import RATIO, forest
from tests.reporting.test_summary import Page
from tests.support import SIMULATED, cohort, fit, split_rows

LEVELS = ["+", "-", "=A1", "#REF!", "{=1}", "http://a", "a\x0bb"]


@cache
def tables():
    data = cohort().assign(g=pd.Categorical(np.resize(LEVELS, 300)))
    model = StratifiedCox.from_formula("Surv(time, event) ~ C(S) + x1 + g | S ~ w1 + x1", data)
    methods = {"Labelled & 5%": "complete-case", "All": "em"}
    return {key: model.fit(method=how).hazard_ratio_table() for key, how in methods.items()}


def sheets(file):
    return {page.title: [c for row in page for c in row] for page in openpyxl.load_workbook(file)}


def values(cells):
    return {cell.value for cell in cells}


@pytest.mark.parametrize("axis", [0, 1])
def test_each_model_keeps_its_cells_and_its_notes_in_every_format(axis):
    both = pd.concat(tables(), axis=axis)
    notes = [f"{key}: {note}" for key, each in tables().items() for note in each.attrs["notes"]]
    assert both.attrs["notes"] == notes
    both.to_excel(file := io.BytesIO())
    cells = [cell for each in tables().values() for cell in each[RATIO]]
    for text in (
        " ".join(str(both).split()),
        *(Page(both.to_html(**options)).text for options in ({}, {"border": 0})),
        *(both.to_latex(**options).replace("\\", "") for options in ({}, {"caption": "A"})),
        " ".join(map(str, values(sheets(file)["Sheet1"]))),
    ):
        assert all(each in text for each in (*tables(), *notes, *cells))
        assert not any(stray in text for stray in ("('", "nan", "NaN"))


def test_a_level_that_only_a_later_model_has_stays_with_its_variable():
    both = pd.concat(tables(), axis=1)
    pd.testing.assert_frame_equal(both["All"], tables()["All"], check_dtype=False)
    ordered = tables()["All"].sort_values("p")
    assert pd.concat([ordered, ordered], axis=1).index.equals(ordered.index)


def test_one_variable_at_a_time_names_only_the_notes_that_differ():
    data = cohort()
    parts = [fit(f"Surv(time, event) ~ {x}", data).hazard_ratio_table() for x in ("x1", "x2")]
    (note,) = parts[0].attrs["notes"]
    assert pd.concat(parts).attrs["notes"] == [note]
    parts.append(fit("Surv(time, event) ~ w1", data[:200]).hazard_ratio_table())
    (other,) = parts[2].attrs["notes"]
    assert pd.concat(parts).attrs["notes"] == [f"x1; x2: {note}", f"w1: {other}"]
    assert pd.concat(parts[1:], axis=1).attrs["notes"][1].endswith(other)
    assert parts[0].join(pd.Series("", parts[0].index, name="remark")).attrs["notes"] == [note]


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_latex_of_several_models_compiles_within_the_margins(tmp_path):
    body = "".join(pd.concat(tables(), axis=axis).to_latex() for axis in (0, 1))
    body += tables()["All"].to_latex(caption="95% limits", columns=[RATIO], header=["HR_1"])
    head = r"\documentclass{article}\usepackage{booktabs}"
    (tmp_path / "all.tex").write_text(rf"{head}\begin{{document}}{body}\end{{document}}")
    command = ["pdflatex", "-halt-on-error", "-interaction=batchmode", "all.tex"]
    subprocess.run(command, cwd=tmp_path, capture_output=True, check=True)
    assert "Overfull \\hbox" not in (tmp_path / "all.log").read_text()


def test_options_name_the_columns_as_the_table_does(tmp_path):
    table = tables()["All"].rename_axis(["risk_factor", None])
    text = table.to_latex(columns=["p", RATIO], formatters={RATIO: lambda cell: f"<{cell}>"})
    assert f"<{table[RATIO].iloc[1]}>" in text
    assert r"risk\_factor" in text
    assert "Subjects" not in text
    with pytest.raises(KeyError):
        table.to_latex(columns=["HR"])
    table.to_html(tmp_path / "a.html", encoding="utf-16")
    assert (tmp_path / "a.html").read_text("utf-16") == table.to_html()


@pytest.mark.parametrize("engine", ["openpyxl", "xlsxwriter"])
def test_every_engine_writes_text_as_it_is_and_a_bad_option_spares_the_file(engine, tmp_path):
    table, path = tables()["All"], tmp_path / "a.xlsx"
    table.to_excel(path, engine=engine, startrow=2, startcol=1, freeze_panes=(3, 0))
    for options in ({"columns": ["HR"]}, {"header": ["one"]}, {"colums": ["p"]}):
        with pytest.raises((KeyError, ValueError, TypeError)):
            table.to_excel(path, engine=engine, **options)
    cells = sheets(path)["Sheet1"]
    assert {*LEVELS[:-1], "a b", 300, *table.attrs["notes"]} < values(cells)
    assert {cell.data_type for cell in cells} <= {"s", "n", "inlineStr"}


@pytest.mark.parametrize(
    ("mode", "name", "written"),
    [(None, "B", "B"), ("replace", "A", "A"), ("overlay", "A", "A"), ("new", "A", "A1")],
)
def test_a_table_is_added_to_a_workbook(mode, name, written, tmp_path):
    table, book = tables()["All"], openpyxl.Workbook()
    book.active.title, book.active["G2"] = "A", "=1+1"
    book.save(path := tmp_path / "a.xlsx")
    with pd.ExcelWriter(path, engine="openpyxl", mode="a", if_sheet_exists=mode) as writer:
        table.to_excel(writer, sheet_name=name)
    found = sheets(path)
    assert set(found) == {"A", written}
    assert {RATIO, "=A1", *table.attrs["notes"]} < values(found[written])
    formulas = [cell.value for page in found.values() for cell in page if cell.data_type == "f"]
    assert formulas == ["=1+1"] * (mode != "replace")


def test_episodes_without_an_id_are_called_rows():
    rows = split_rows(cohort(), [0.3])
    model = StratifiedCox.from_formula("Surv(entry, time, event) ~ x1", rows)
    res = model.fit(cov_type="robust", groups="id")
    table = res.hazard_ratio_table()
    assert list(table.Rows) == [len(rows)]
    assert "in 300 clusters" in table.attrs["notes"][0]
    assert "subjects" not in f"{table} {res.summary()}".lower()


def test_a_forest_of_subgroups():
    data = cohort().assign(old=lambda d: d.x2 > 0)
    fits = {old: fit("Surv(time, event) ~ x1 + w1", own) for old, own in data.groupby("old")}
    ratios = {old: res.hazard_ratios(0.1) for old, res in fits.items()}
    expected = [
        row
        for name in ("x1", "w1")
        for row in [
            (f"{name}, per unit", None),
            *((f"old = {k}", v.estimate[name]) for k, v in ratios.items()),
        ]
    ]
    by_variable = {("old", level): table for level, table in ratios.items()}
    for table in (pd.concat(ratios, names=["old"]), pd.concat(by_variable)):
        figure = fits[True].plot_hazard_ratios(table)
        assert forest(figure) == expected
        assert "90%" in figure.axes[0].get_xlabel()


def test_forests_that_share_an_axis_share_their_rows():
    left, right = pyplot.subplots(1, 2, sharey=True)[1]
    first, second = fit(SIMULATED, cohort()), fit("Surv(time, event) ~ w1 + x1", cohort())
    first.plot_hazard_ratios(ax=left)
    second.plot_hazard_ratios(ax=right)
    names = dict(
        zip(left.get_yticks(), (t.get_text() for t in left.get_yticklabels()), strict=True)
    )
    for ax, res in ((left, first), (right, second)):
        drawn = {names[y]: x for x, y in ax.lines[0].get_xydata()}
        assert drawn == pytest.approx(res.hazard_ratios().estimate.to_dict())
    assert list(names.values()) == ["x1", "x2", "w1"]


def test_a_table_that_lost_its_level_is_not_called_95_per_cent():
    res = fit(SIMULATED, cohort())
    table = res.hazard_ratios(0.2)
    table.attrs.clear()
    assert "%" not in res.plot_hazard_ratios(table).axes[0].get_xlabel()
    assert "80%" in res.plot_hazard_ratios(table, alpha=0.2).axes[0].get_xlabel()
    assert "95%" in res.plot_hazard_ratios(table, alpha=0.05).axes[0].get_xlabel()
