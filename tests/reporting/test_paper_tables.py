import csv
import io
import pickle
import shutil
import subprocess
from functools import cache

import numpy as np
import openpyxl
import pandas as pd
import pytest

from stratcoxmiss import StratifiedCox, datasets
from tests.reporting.test_summary import Page
from tests.support import AWKWARD_LABELS, SIMULATED, cohort, fit, split_rows, wilms_fit

HISTOLOGY = "Surv(edrel, rel) ~ C(stage, Treatment(2)) + C(histol) | histol ~ C(instit) + C(stage)"
RATIO = "Hazard ratio (95% CI)"


def written(row):
    return "{:.2f} ({:.2f} to {:.2f})".format(*row)


@pytest.mark.parametrize("method", ["em", "raked", "complete-case"])
def test_each_level_has_its_counts_and_its_ratio(method):
    wilms = datasets.load_wilms()
    res = fit(HISTOLOGY, wilms, method=method)
    table = pickle.loads(pickle.dumps(res)).hazard_ratio_table()
    used = wilms.dropna() if method == "complete-case" else wilms
    stages = used.groupby("stage").rel.agg(["size", "sum"])
    assert table.loc["stage"].iloc[:, :2].to_numpy().tolist() == stages.to_numpy().tolist()
    first, *others = map(written, res.hazard_ratios().to_numpy())
    assert list(table[RATIO])[:6] == [
        first,
        "1 (reference)",
        *others[:2],
        "1 (reference)",
        others[2],
    ]
    assert f"{len(used)} subjects and {used.rel.sum()} events" in table.attrs["notes"][0]
    subjects = list(table.Subjects["histol"])
    assert subjects == ([590, 78] if used is not wilms else ["590 labelled", "78 labelled", 3360])


def test_counts_are_of_subjects():
    data = cohort().assign(x2=lambda d: d.x2 > 0)
    whole = fit(SIMULATED, data)
    formula = SIMULATED.replace("Surv(", "Surv(entry, ")
    split = fit(formula, split_rows(data, [0.3, 1]), id="id")
    assert split.hazard_ratio_table().equals(whole.hazard_ratio_table())
    assert split.labelling_table().equals(whole.labelling_table())


def test_a_curve_is_shown_at_percentiles_and_a_partner_at_its_median():
    data = cohort(treatment=0.3)
    res = fit("Surv(time, event) ~ x1 + I(x1 ** 2) + trt * x2 | strata(S) ~ w1 + x1", data)
    table, beta = res.hazard_ratio_table(), res.params
    *points, test = table.loc["x1"].index
    x = np.array([float(point.removeprefix("at ")) for point in points])
    np.testing.assert_allclose(x, data.x1.quantile([0.1, 0.25, 0.5, 0.75, 0.9]), atol=0.06)
    curve = np.exp(beta.iloc[0] * (x - x[2]) + beta.iloc[1] * (x**2 - x[2] ** 2))
    shown = [float(cell.split()[0]) for cell in table.loc["x1"][RATIO][:5]]
    np.testing.assert_allclose(shown, curve, atol=0.005)
    assert test == "all its terms"
    (name,) = {name for name, _ in table.index if name.startswith("trt (x2 = ")}
    median = float(name[10:-1])
    assert median == pytest.approx(data.x2.median(), abs=0.06)
    held = res.hazard_ratios_by("trt", "x2", at={"x2": [median]})
    assert table[RATIO][name, "1"] == written(held.iloc[0])


def test_names_are_replaced_but_not_across_a_change_of_unit():
    res = fit("Surv(edrel, rel) ~ I(age/12) + C(stage) + study", datasets.load_wilms())
    res.model.exog_names[1] = "II"
    names = {"age": "Months", "C(stage)": "Stage", ("stage", 4): "IV", "C(stage)[T.3]": "III"}
    index = list(res.hazard_ratio_table(names=names).index)
    assert index[:5] == [
        ("I(age / 12)", "per unit"),
        *(("Stage", k) for k in ("1", "II", "III", "IV")),
    ]
    assert res.hazard_ratio_table(names={"I(age/12)": "Years"}).index[0][0] == "Years"
    with pytest.raises(TypeError, match="dict of text"):
        res.hazard_ratio_table(names=["Age"])


def test_tables_of_a_model_from_arrays():
    data = cohort(treatment=0.3)
    res = StratifiedCox(data.time, data[["x1", "trt"]], data.event, strata=data.S).fit()
    assert list(res.hazard_ratio_table().Subjects) == [300, *data.trt.value_counts().sort_index()]
    assert ("trt", "1") in res.labelling_table().index


def test_the_labelled_beside_the_unlabelled():
    wilms = datasets.load_wilms("case-cohort")
    formula = "Surv(edrel, rel) ~ I(age / 12) | strata(histol) ~ C(stage) + age"
    table = fit(formula, wilms, labelling="rel + age + I(study == 4)").labelling_table()
    some, rest = wilms[wilms.histol.notna()], wilms[wilms.histol.isna()]
    assert list(table.loc["Subjects", ""][:2]) == [len(some), len(rest)]
    assert list(table.loc["Events", "n (%)"][:2]) == ["571 (49.5%)", "0 (0.0%)"]
    difference = (some.age.mean() - rest.age.mean()) / np.sqrt(
        (some.age.var() + rest.age.var()) / 2
    )
    cells = [f"{group.age.mean():.1f} ({group.age.std():.1f})" for group in (some, rest)]
    assert list(table.loc["age", "mean (SD)"]) == [*cells, f"{difference:.2f}"]
    p, q = ((group.stage == 4).mean() for group in (some, rest))
    difference = (p - q) / np.sqrt((p * (1 - p) + q * (1 - q)) / 2)
    assert table.loc["stage", "4"].iloc[2] == f"{difference:.2f}"
    assert list(table.index.unique(0)[3:]) == ["age", "stage", "I(study == 4)"]
    with pytest.raises(ValueError, match="no subject lacks one"):
        fit(formula, some).labelling_table()


@cache
def awkward_tables():
    data = cohort().assign(g=np.resize(AWKWARD_LABELS, 300))
    res = fit("Surv(time, event) ~ x1 * g + C(S) | S ~ w1 + x1", data)
    names = {"x1": "β ≥ 50% #1", "S": "@S_1"}
    return res.hazard_ratio_table(names=names), res.labelling_table(names=names)


@pytest.mark.parametrize("which", [0, 1])
def test_text_stays_text(which, tmp_path):
    table = awkward_tables()[which]
    assert isinstance(table, pd.DataFrame)
    for html in (table.to_html(), table._repr_html_(), table.to_html(border=0)):
        page = Page(html)
        assert "b" not in page.tags
        assert all(text in page.text for text in (*AWKWARD_LABELS, *table.attrs["notes"]))
    cells = {cell for row in csv.reader(io.StringIO(table.iloc[1:].to_csv())) for cell in row}
    assert {"'=1+1", "one, two"} < cells
    assert not any(cell.startswith(("=", "@")) for cell in cells)
    table.to_excel(tmp_path / "table.xlsx", engine="openpyxl")
    cells = [cell for row in openpyxl.load_workbook(tmp_path / "table.xlsx").active for cell in row]
    assert {*AWKWARD_LABELS, *table.attrs["notes"]} < {cell.value for cell in cells}
    assert "f" not in {cell.data_type for cell in cells}


def test_two_fits_side_by_side_keep_their_cells_in_a_spreadsheet(tmp_path):
    table = awkward_tables()[0]
    pd.concat({"a": table, "b": table}, axis=1).to_excel(tmp_path / "both.xlsx")
    cells = {
        cell for row in openpyxl.load_workbook(tmp_path / "both.xlsx").active.values for cell in row
    }
    assert {*table.index[-1], *table.attrs["notes"]} < cells


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_latex_compiles(tmp_path):
    ratios, labelling = awkward_tables()
    ratios.to_latex(tmp_path / "ratios.tex")
    assert r"a\_b \& 5\%" in (tmp_path / "ratios.tex").read_text()
    body = r"\input{ratios}" + labelling.to_latex(caption="Who has a label", escape=True)
    head = r"\documentclass{article}\usepackage{booktabs}"
    (tmp_path / "all.tex").write_text(rf"{head}\begin{{document}}{body}\end{{document}}")
    command = ["pdflatex", "-halt-on-error", "-interaction=batchmode", "all.tex"]
    assert subprocess.run(command, cwd=tmp_path, capture_output=True, check=False).returncode == 0


def forest(figure):
    """Each row's label, with the ratio drawn beside it."""
    ax = figure.axes[0]
    marks = {y: x for line in ax.lines if line.get_marker() == "s" for x, y in line.get_xydata()}
    return [
        (label.get_text(), marks.get(label.get_position()[1])) for label in ax.get_yticklabels()
    ]


def test_the_forest_has_reference_rows_and_a_second_goes_beneath():
    res = wilms_fit()
    age, *stages = res.hazard_ratios().estimate
    figure = res.plot_hazard_ratios(names={"age": "Age"})
    rows = [("Age", age), ("stage", None), ("1", 1), *zip("234", stages, strict=True)]
    assert forest(figure) == [(label, pytest.approx(x)) for label, x in rows]
    res.plot_hazard_ratios(res.hazard_ratios()[-1:], ax=figure.axes[0])
    rows.append(("stage, 4 vs 1", stages[-1]))
    assert forest(figure) == [(label, pytest.approx(x)) for label, x in rows]
    with pytest.raises(ValueError, match="same alpha"):
        res.plot_hazard_ratios(alpha=0.1, ax=figure.axes[0])


def test_the_forest_draws_ratios_by_level_and_methods():
    res = fit("Surv(time, event) ~ trt * C(S) | S ~ w1", cohort(treatment=0.3, label_effects=[1]))
    by = res.hazard_ratios_by("trt", "S", alpha=0.1)
    figure = res.plot_hazard_ratios(by, names={"trt": "Drug", ("S", 2): "high"})
    assert forest(figure) == [
        ("Drug, 1 vs 0", None),
        *zip(["S = 1", "S = high"], by.estimate, strict=True),
    ]
    assert "90%" in figure.axes[0].get_xlabel()
    methods = res.compare_methods(["em", "raked"], times=[1])
    rows = forest(res.plot_hazard_ratios(methods))
    assert [label for label, _ in rows[:3]] == ["trt (S = 1), 1 vs 0", "likelihood (em)", "raked"]
    assert [x for _, x in rows if x] == pytest.approx(list(np.exp(methods.estimate[:6])))
    with pytest.raises(ValueError, match="another model"):
        wilms_fit().plot_hazard_ratios(methods)
    with pytest.raises(ValueError, match="must come from"):
        res.plot_hazard_ratios(res.hazard_ratio_table())
