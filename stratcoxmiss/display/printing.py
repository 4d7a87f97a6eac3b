"""statsmodels' two kinds of summary object, and how numbers are written in them."""

from collections.abc import Sequence
from itertools import zip_longest
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.iolib import summary, summary2
from statsmodels.iolib.table import SimpleTable

from stratcoxmiss.display import render


def format_pvalue(value: float) -> str:
    return "<0.001" if value < 0.001 else f"{value:.3f}"


def _cell(column: Any, value: Any, float_format: str | None) -> str:
    if not isinstance(value, float | np.floating):
        return str(value)
    value = float(value)
    if float_format is not None:
        return float_format % value
    if column in ("P>|z|", "P>|t|"):
        return format_pvalue(value)
    if column in ("z", "t"):
        return f"{value:.2f}"
    if str(column).startswith("expected"):
        return f"{value:.1f}"
    plain = value == 0 or not np.isfinite(value) or 1e-3 <= abs(value) < 1e5
    return f"{value:.4f}" if plain else f"{value:.2e}"


def as_table(frame: pd.DataFrame, float_format: str | None = None) -> render.Table:
    """Write out a frame, whose ``attrs`` may hold a title and the options of ``add_df``."""
    options = frame.attrs
    float_format = options.get("float_format", float_format)
    header = list(map(str, frame.columns))
    columns = [[_cell(name, value, float_format) for value in each] for name, each in frame.items()]
    if options.get("index", True):
        header, columns = ["", *header], [list(map(str, frame.index)), *columns]
    rows = [list(row) for row in zip(*columns, strict=True)]
    shown = header if options.get("header", True) else None
    sides = ("l" * options.get("index", True)).ljust(len(header), options.get("align", "r"))
    return render.Table(options.get("title", ""), shown, rows, sides if "align" in options else "")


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


def _read(table: SimpleTable) -> render.Table:
    """The text of one of statsmodels' tables, whose rows may differ in length."""
    columns = zip_longest(
        *([str(cell).strip() for cell in row] for row in table.data), fillvalue=""
    )
    rows = [list(row) for row in zip(*columns, strict=True)]
    has_header = table[0][-1].datatype == "header"
    return render.Table(table.title or "", rows[0] if has_header else None, rows[has_header:])


class _TextTable(SimpleTable):
    """One table of a summary, which is escaped like the whole when rendered alone."""

    def __init__(self, table: render.Table) -> None:
        super().__init__(table.rows, table.header, title=table.title)

    def _document(self) -> render.Document:
        return render.Document("", "", [_read(self)], [])

    def as_html(self, **_: Any) -> str:
        return render.as_html(self._document())

    def as_latex_tabular(self, center: bool = True, **_: Any) -> str:
        return render.as_latex(self._document())

    def as_csv(self, **_: Any) -> str:
        return render.as_csv(self._document())


class Summary(_Rendered, summary.Summary):
    """``tables`` holds formatted text."""

    def __init__(
        self, title: str, formula: str, tables: Sequence[pd.DataFrame], notes: list[str]
    ) -> None:
        super().__init__()
        self._title, self._formula = title, formula
        self.tables = [_TextTable(as_table(frame)) for frame in tables]
        self.add_extra_txt(notes)

    def _document(self) -> render.Document:
        notes = (self.extra_txt or "").splitlines()
        return render.Document(self._title, self._formula, list(map(_read, self.tables)), notes)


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

    def add_df(
        self,
        df: pd.DataFrame,
        index: bool = True,
        header: bool = True,
        float_format: str = "%.4f",
        align: str = "r",
    ) -> None:
        # The options travel with the frame, so that `tables` can be cut or reordered.
        frame = pd.DataFrame(df, copy=True)
        frame.attrs = {"index": index, "header": header, "float_format": float_format}
        frame.attrs["align"] = align
        self.tables.append(frame)

    def _document(self) -> render.Document:
        tables = [as_table(frame, self._float_format) for frame in self.tables]
        return render.Document(self.title, self._formula, tables, self.extra_txt)
