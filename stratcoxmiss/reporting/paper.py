"""A DataFrame of text for a paper, which stays text in whatever format it is written to."""

import re
from pathlib import Path
from typing import Any

import pandas as pd

from stratcoxmiss.display import render


class PaperTable(pd.DataFrame):
    """Its ``attrs["notes"]`` are shown and written beneath it."""

    @property
    def _constructor(self) -> type["PaperTable"]:
        return PaperTable

    def _document(self) -> render.Document:
        stubs = [list(map(str, row)) for row in self.index.to_frame().itertuples(index=False)]
        repeats = [k > 0 and len(s) > 1 and s[0] == stubs[k - 1][0] for k, s in enumerate(stubs)]
        rows = [
            ["" if repeat else stub[0], *stub[1:], *map(str, cells)]
            for stub, repeat, cells in zip(stubs, repeats, self.to_numpy(object), strict=True)
        ]
        header = [*(str(name or "") for name in self.index.names), *map(str, self.columns)]
        sides = ("l" * self.index.nlevels).ljust(len(header), "r")
        table = render.Table("", header, rows, sides)
        return render.Document("", "", [table], self.attrs.get("notes", []))

    def _mapped(self, escape: Any) -> pd.DataFrame:
        def text(value: Any) -> Any:
            return escape(value) if isinstance(value, str) else value

        return pd.DataFrame(self).map(text).rename(index=text, columns=text)

    def __repr__(self) -> str:
        return render.as_text(self._document())

    def _repr_html_(self) -> str:
        return render.as_html(self._document())

    def to_html(self, buf: Any = None, **options: Any) -> str | None:
        """Write the table and its notes. Any of pandas' options selects pandas' layout."""
        if not options:
            return _deliver(self._repr_html_(), buf)
        table = pd.DataFrame(self).to_html(**options)
        return _deliver(table + render.as_html(self._notes()), buf)

    def to_latex(self, buf: Any = None, **options: Any) -> str | None:
        """Write a fragment that needs no package. Any of pandas' options selects pandas' layout."""
        if not options:
            return _deliver(render.as_latex(self._document()), buf)
        sides = (
            self._document().tables[0].sides
            if options.keys().isdisjoint({"index", "columns"})
            else None
        )
        options = {"multirow": False, "column_format": sides, **options, "escape": False}
        table = self._mapped(render.latex_text).to_latex(**options)
        notes = "\n\\par\\smallskip\n" + render.latex_notes(self._notes().notes)
        return _deliver(
            re.sub(r"\\end\{(tabular|longtable)\}", lambda end: end[0] + notes, table), buf
        )

    def _notes(self) -> render.Document:
        return render.Document("", "", [], self.attrs.get("notes", []))

    def to_csv(self, *args: Any, **options: Any) -> str | None:
        """As in pandas, with an apostrophe before what a spreadsheet would run. It has no notes."""
        return self._mapped(render.csv_text).to_csv(*args, **options)

    def to_excel(self, excel_writer: Any, sheet_name: str = "Sheet1", **options: Any) -> None:
        """As in pandas, with the notes beneath. No cell becomes a formula."""
        if not isinstance(excel_writer, pd.ExcelWriter):
            with pd.ExcelWriter(excel_writer, options.pop("engine", None)) as writer:
                return self.to_excel(writer, sheet_name, **options)
        # Only openpyxl lets a cell's type be corrected afterwards; the others get an apostrophe.
        can_retype = excel_writer.engine == "openpyxl"
        escape = str if can_retype else render.csv_text
        self._mapped(escape).to_excel(excel_writer, sheet_name=sheet_name, **options)
        top, left = options.get("startrow", 0), options.get("startcol", 0)
        notes = pd.Series(self._notes().notes).map(escape)
        below = top + len(self) + 2 * self.columns.nlevels
        place = {"sheet_name": sheet_name, "startrow": below, "startcol": left}
        notes.to_excel(excel_writer, index=False, header=False, **place)
        if can_retype:
            right = left + self.index.nlevels + self.shape[1]
            area = excel_writer.sheets[sheet_name].iter_rows(
                top + 1, below + len(notes), left + 1, right
            )
            for cell in (cell for row in area for cell in row if isinstance(cell.value, str)):
                cell.data_type = "s"
        return None


def paper_table(rows: list[list[Any]], columns: list[str], notes: list[str]) -> PaperTable:
    """Each row starts with its variable and level."""
    index = pd.MultiIndex.from_tuples([row[:2] for row in rows], names=["Variable", "Level"])
    table = PaperTable([row[2:] for row in rows], index, columns, dtype=object)
    table.attrs["notes"] = notes
    return table


def _deliver(text: str, target: Any) -> str | None:
    if target is None:
        return text
    if hasattr(target, "write"):
        target.write(text)
    else:
        Path(target).write_text(text, encoding="utf-8")
    return None
