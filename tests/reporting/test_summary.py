import csv
import io
import pickle
import shutil
import subprocess
from html.parser import HTMLParser

import numpy as np
import pytest
from maketables import ETable
from stargazer.stargazer import Stargazer
from statsmodels.iolib.summary2 import summary_col

from stratcoxmiss import datasets
from tests.support import (
    AWKWARD_LABELS,
    SIMULATED,
    awkward_names_fit,
    cohort,
    fit,
    warned_fit,
    wilms_fit,
)

both = pytest.mark.parametrize("kind", ["summary", "summary2"])


def squeezed(summary):
    return " ".join(summary.as_text().split())


@both
def test_counts_and_estimates(kind):
    res, wilms = wilms_fit(), datasets.load_wilms()
    text, unlabelled = squeezed(getattr(res, kind)()), wilms[wilms.histol.isna()]
    second, posterior = wilms.query("histol == 2"), res.strata_probabilities()[2]
    for expected in [
        "Subjects: 4028",
        f"Events: {wilms.rel.sum()}",
        f"Unlabelled subjects: {len(unlabelled)}",
        f"Unlabelled events: {unlabelled.rel.sum()}",
        "Rows dropped: 0",
        "Converged: yes",
        f"Windows: {len(res.model.cuts) + 1}",
        "Covariance type: observed",
        "reference histol[1]",
        f"<0.001 {np.exp(res.params['age']):.4f}",
        f"histol[2] {len(second)} {second.rel.sum()} "
        f"{posterior.sum():.1f} {posterior @ wilms.rel:.1f}",
    ]:
        assert expected in text


@both
def test_long_names_fit_in_100_columns(kind):
    name = "a_very_long_name_" * 5
    res = fit(SIMULATED.replace("x1", name), cohort().rename(columns={"x1": name}))
    assert max(map(len, str(getattr(res, kind)()).splitlines())) <= 100


def test_dropped_rows_are_counted():
    data = cohort()
    res = warned_fit(SIMULATED, data.assign(w1=data.w1.mask(data.index < 7)))[0]
    assert "Subjects: 293" in squeezed(res.summary())
    assert "Rows dropped: 7" in squeezed(res.summary())


def test_the_overall_test_is_a_likelihood_ratio_unless_that_is_invalid():
    res, null = fit(SIMULATED, cohort()), fit(SIMULATED.replace("x1 + x2", "1"), cohort())
    assert f"LR test, hazard terms: chi2(2) = {2 * (res.llf - null.llf):.2f}" in squeezed(
        res.summary()
    )
    robust = fit(SIMULATED, cohort(), cov_type="robust")
    statistic = robust.wald_test("x1 = x2 = 0").statistic
    assert f"Wald test, hazard terms: chi2(2) = {statistic:.2f}" in squeezed(robust.summary())


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.text, self.tags = "", set()
        self.feed(html)

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)

    def handle_data(self, data):
        self.text += data


@both
def test_labels_stay_text_in_html(kind):
    summary = getattr(awkward_names_fit(), kind)()
    for page in (Page(summary.as_html()), Page(summary._repr_html_())):
        assert "b" not in page.tags
        assert all(f"S[{label}]" in page.text for label in AWKWARD_LABELS)


@both
def test_labels_stay_text_in_csv(kind):
    rows = list(csv.reader(io.StringIO(getattr(awkward_names_fit(), kind)().as_csv())))
    names = [row[0] for row in rows if row]
    assert all(f"S[{label}]" in names for label in AWKWARD_LABELS)
    assert "'=1+1" in names
    assert not any(cell.startswith("=") for row in rows for cell in row)


@both
def test_labels_are_escaped_in_latex(kind):
    latex = getattr(awkward_names_fit(), kind)().as_latex()
    for expected in (r"a\_b \& 5\%", r"\$x\$", "$<$b$>$"):
        assert expected in latex


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_latex_compiles(tmp_path):
    body = awkward_names_fit().summary().as_latex() + wilms_fit().summary2().as_latex()
    source = rf"\documentclass{{article}}\begin{{document}}{body}\end{{document}}"
    (tmp_path / "table.tex").write_text(source)
    command = ["pdflatex", "-halt-on-error", "-interaction=batchmode", "table.tex"]
    assert subprocess.run(command, cwd=tmp_path, capture_output=True, check=False).returncode == 0


@pytest.mark.parametrize(
    "render",
    [
        lambda fits: summary_col(fits, float_format="%.3f").as_text(),
        lambda fits: Stargazer(fits).render_html(),
        lambda fits: Stargazer(fits).render_latex(),
        lambda fits: ETable(fits).make("tex"),
    ],
)
def test_table_packages_take_all_three_methods(render):
    fits = [wilms_fit().model.fit(method=m) for m in ("em", "complete-case", "calibration")]
    table = render(fits)
    for res in fits:
        assert f"{res.params['C(stage)[T.4]']:.3f}" in table
        assert f"({res.bse['C(stage)[T.4]']:.3f})" in table


def test_one_baseline_has_no_windows_and_tests_the_label_too():
    data = cohort(label_effects=[1.0]).dropna()
    text = squeezed(fit("Surv(time, event) ~ x1 + C(S) | S ~ w1", data).summary())
    plain, null = (fit(f"Surv(time, event) ~ {terms}", data) for terms in ("x1 + C(S)", "1"))
    assert f"LR test, hazard terms: chi2(2) = {2 * (plain.llf - null.llf):.2f}" in text
    assert "Baseline: one for all labels" in text
    assert "Windows" not in text


def test_a_tilt_is_stated_wherever_the_estimates_are():
    res = fit(SIMULATED, cohort()).model.fit(tilt={2: np.log(3)})
    for text in (squeezed(res.summary()), " ".join(repr(res).split())):
        assert "S[1] 0.0000 1.0000 S[2] 1.0986 3.0000" in text
        assert "AIC" not in text
    assert "3 for S[2]" in str(res.hazard_ratio_table())


@pytest.mark.parametrize("method", ["weighted", "raked"])
def test_a_weighted_fit_describes_the_cohort_and_its_weights(method):
    data = cohort()
    res = fit(SIMULATED, data, method=method, labelling="event + w1")
    weights, second = res.label_weights(), data.S == 2
    of_events = weights[data.event == 1]
    res.remove_data()
    text = squeezed(pickle.loads(pickle.dumps(res)).summary())
    for expected in [
        "Subjects: 300",
        f"Unlabelled subjects: {data.S.isna().sum()}",
        "labelling model: event + w1",
        f"Smallest weight: {weights[weights > 0].min():.2f}",
        f"Largest weight: {weights.max():.2f}",
        f"labelled subjects: {weights.sum() ** 2 / (weights**2).sum():.1f}",
        f"labelled events: {of_events.sum() ** 2 / (of_events**2).sum():.1f}",
        f"{weights[second].sum():.1f} {of_events[second].sum():.1f}",
        "Wald test, hazard terms",
    ]:
        assert expected in text
    assert not any(word in text for word in ("Log-lik", "AIC", "LR test"))
    assert not hasattr(res, "llf")


def test_a_prompt_and_a_notebook_show_the_fit():
    res = wilms_fit()
    assert "4,028 subjects, 571 events; histol (1, 2) is known for 668" in repr(res.model)
    for text in (repr(res), Page(res._repr_html_()).text):
        assert res.model.formula[:20] in text
        assert f"{res.params['age']:.4f}" in text
    assert "b" not in Page(awkward_names_fit()._repr_html_()).tags
