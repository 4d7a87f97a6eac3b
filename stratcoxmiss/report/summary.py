"""What the summary says, in statsmodels' two kinds of summary object."""

from dataclasses import dataclass
from itertools import zip_longest
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.iolib import summary, summary2
from statsmodels.iolib.table import SimpleTable

from stratcoxmiss.estimators.fit import Fit
from stratcoxmiss.postfit.likelihood_ratio import null_hazard_test
from stratcoxmiss.postfit.overview import Overview
from stratcoxmiss.report import render
from stratcoxmiss.report.misplaced import misplaced_terms_notes
from stratcoxmiss.report.names import Names
from stratcoxmiss.report.wald import WaldTests

# On more rows than this, the summary spares the refit that a likelihood ratio needs.
_MAX_ROWS_FOR_REFIT = 50_000
_METHODS = {
    "em": "maximum likelihood",
    "complete-case": "complete cases",
    "calibration": "calibration",
}


@dataclass(frozen=True)
class Checks:
    """The tests that the summary reports: of β = 0, and of terms on the wrong side of the bar."""

    test_name: str | None
    statistic: float
    df: int
    pvalue: float
    notes: list[str]

    @classmethod
    def of(cls, fit: Fit, names: Names, wald: WaldTests) -> "Checks":
        notes, p = misplaced_terms_notes(fit, names), len(names.coding.hazard_names)
        if not p:
            return cls(None, 0.0, 0, 1.0, notes)
        has_ratio = fit.problem.calibration is None and fit.cov_type != "robust"
        # Free jumps have local maxima, whose heights cannot be compared.
        free_jumps = fit.sample.settings.pooling == "none" and fit.sample.timeline.pooled.any()
        quick = len(fit.sample.data) <= _MAX_ROWS_FOR_REFIT and fit.maximum.converged
        if has_ratio and quick and not free_jumps and (ratio := null_hazard_test(fit)):
            return cls("LR", ratio.statistic, p, ratio.pvalue, notes)
        test = wald.wald_test(np.eye(len(fit.params))[:p], scalar=True)
        return cls("Wald", float(test.statistic), int(test.df_denom), float(test.pvalue), notes)


def _number(value: Any, decimals: int = 4) -> str:
    if isinstance(value, str | int | np.integer):
        return str(value)
    plain = value == 0 or not np.isfinite(value) or 10.0 ** (1 - decimals) <= abs(value) < 1e5
    return f"{value:.{decimals}f}" if plain else f"{value:.2e}"


def _pvalue(value: float) -> str:
    return "<0.001" if value < 0.001 else f"{value:.3f}"


def _cells(frame: pd.DataFrame, float_format: str | None) -> list[list[str]]:
    def text(column: Any, value: Any) -> str:
        if float_format is not None and isinstance(value, float):
            return float_format % value
        if column == "P>|z|":
            return _pvalue(value)
        if column == "z":
            return f"{value:.2f}"
        return f"{value:.1f}" if str(column).startswith("expected") else _number(value)

    columns = [[text(name, value) for value in column] for name, column in frame.items()]
    return [list(row) for row in zip(*columns, strict=True)]


def _facts(
    results: Any, overview: Overview, checks: Checks, options: dict[str, Any]
) -> pd.DataFrame:
    has_model = len(overview.labelled_subjects) > 1 and results.method != "complete-case"
    left = {
        "Subjects": overview.subjects,
        "Rows": overview.rows if overview.rows != overview.subjects else None,
        "Events": overview.events,
        "Unlabelled subjects": overview.unlabelled_subjects if has_model else None,
        "Unlabelled events": overview.unlabelled_events if has_model else None,
        **options,
        "Clusters": overview.clusters,
    }
    calibrated = results.method == "calibration"
    windows = f"{overview.windows} ({overview.pooled_windows} pooled)"
    iterations = results.mle_retvals["iterations"]
    right = {
        "Method": _METHODS[results.method],
        "Converged": f"{'yes' if results.converged else 'NO'}, {iterations} iterations",
        "Windows": windows if has_model and results.method == "em" else None,
        "Covariance type": results.cov_type,
        "Log-likelihood": None if calibrated else f"{results.llf:.3f}",
        "AIC": None if calibrated else f"{results.aic:.3f}",
    }
    if checks.test_name:
        right[f"{checks.test_name} test, hazard terms"] = (
            f"chi2({checks.df}) = {checks.statistic:.2f}"
        )
        right[f"{checks.test_name} p-value"] = _pvalue(checks.pvalue)
    sides = [
        [(f"{k}:", str(v)) for k, v in side.items() if v is not None] for side in (left, right)
    ]
    return pd.DataFrame([(*a, *b) for a, b in zip_longest(*sides, fillvalue=("", ""))])


def summary_tables(
    results: Any,
    names: Names,
    overview: Overview,
    checks: Checks,
    options: dict[str, Any],
    alpha: float,
) -> list[pd.DataFrame]:
    """The summary's tables, each with its title in ``attrs``."""
    coding, p = names.coding, len(names.coding.hazard_names)
    limits = [f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]"]
    tests = pd.DataFrame(
        {
            "coef": results.params,
            "std err": results.bse,
            "z": results.tvalues,
            "P>|z|": results.pvalues,
        }
    )
    tables = {"": _facts(results, overview, checks, options)}
    if p:
        ratios = results.hazard_ratios(alpha).iloc[:, :3].set_axis(["HR", *limits], axis=1)
        tables["Hazard model (limits are for the hazard ratio, HR)"] = tests.iloc[:p].join(ratios)
    if len(coding.levels) > 1:
        if names.link.ordered:
            title = f"{names.link.name}, {' < '.join(map(str, coding.levels))}"
        else:
            title = f"multinomial logit, reference {names.strata[names.link.reference]}"
        interval = results.conf_int(alpha).set_axis(limits, axis=1)
        tables[f"Stratum model ({title})"] = tests.iloc[p:].join(interval)
        columns = ("labelled_subjects", "labelled_events", "expected_subjects", "expected_events")
        tables["Strata (expected counts share out the unlabelled)"] = pd.DataFrame(
            {name.replace("_", " "): getattr(overview, name) for name in columns},
            index=names.strata,
        )
    for title, table in tables.items():
        table.attrs["title"] = title
    return list(tables.values())


def _table(frame: pd.DataFrame, float_format: str | None = None) -> render.Table:
    title, cells = frame.attrs.get("title", ""), _cells(frame, float_format)
    if isinstance(frame.columns, pd.RangeIndex):
        return render.Table(title, None, cells)
    rows = [[str(name), *row] for name, row in zip(frame.index, cells, strict=True)]
    return render.Table(title, ["", *map(str, frame.columns)], rows)


class _Rendered:
    """statsmodels' own renderers escape too little, so these replace them."""

    def _document(self) -> render.Document:
        raise NotImplementedError

    def as_text(self) -> str:
        return render.as_text(self._document())

    def as_html(self) -> str:
        return render.as_html(self._document())

    def as_latex(self, label: str = "") -> str:
        return render.as_latex(self._document(), label)

    def as_csv(self) -> str:
        return render.as_csv(self._document())

    def __repr__(self) -> str:
        return self.as_text()


class _TextTable(SimpleTable):
    """One table of a summary, which is escaped like the whole when rendered alone."""

    def __init__(self, table: render.Table) -> None:
        super().__init__(table.all_rows, title=table.title)
        self._has_header = table.header is not None

    def table(self) -> render.Table:
        rows = [[str(cell) for cell in row] for row in self.data]
        return render.Table(
            self.title, rows[0] if self._has_header else None, rows[self._has_header :]
        )

    def _document(self) -> render.Document:
        return render.Document("", "", [self.table()], [])

    def as_html(self, **_: Any) -> str:
        return render.as_html(self._document())

    def as_latex_tabular(self, center: bool = True, **_: Any) -> str:
        return render.as_latex(self._document())

    def as_csv(self, **_: Any) -> str:
        return render.as_csv(self._document())


class Summary(_Rendered, summary.Summary):
    """``tables`` holds formatted text."""

    def __init__(
        self, title: str, formula: str, tables: list[pd.DataFrame], notes: list[str]
    ) -> None:
        super().__init__()
        self._title, self._formula = title, formula
        self.tables = [_TextTable(_table(frame)) for frame in tables]
        self.add_extra_txt(notes)

    def _document(self) -> render.Document:
        tables = [table.table() for table in self.tables]
        return render.Document(
            self._title, self._formula, tables, (self.extra_txt or "").splitlines()
        )


class Summary2(_Rendered, summary2.Summary):
    """``tables`` holds DataFrames of unrounded numbers."""

    def __init__(
        self,
        title: str,
        formula: str,
        tables: list[pd.DataFrame],
        notes: list[str],
        float_format: str | None,
    ) -> None:
        super().__init__()
        self.title, self.tables, self.extra_txt = title, tables, notes
        self._formula, self._float_format = formula, float_format

    def _document(self) -> render.Document:
        tables = [_table(frame, self._float_format) for frame in self.tables]
        return render.Document(self.title, self._formula, tables, self.extra_txt)
