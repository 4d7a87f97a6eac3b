"""A table and its notes on a sheet of a workbook, where no text becomes a formula.

This is the only file that relies on pandas' ExcelFormatter. The cells must be written in one call,
since a writer that appends would take a second call for a second table.
"""

from typing import Any

import pandas as pd
from pandas.io.formats.excel import ExcelCell, ExcelFormatter

from stratcoxmiss.display import render

_FILE = ("engine", "storage_options", "engine_kwargs")
_PLACE = ("startrow", "startcol", "freeze_panes")


class _Sheet(ExcelFormatter):
    def __init__(self, table: pd.DataFrame, notes: list[str], **options: Any) -> None:
        super().__init__(table, cols=options.pop("columns", None), **options)
        self.cells = list(super().get_formatted_cells())
        below = max((cell.row for cell in self.cells), default=0) + 2
        self.cells += [ExcelCell(below + k, 0, note) for k, note in enumerate(notes)]
        self.texts = [cell for cell in self.cells if isinstance(cell.val, str) and cell.val]
        for cell in self.texts:
            cell.val = render.printable(cell.val)

    def get_formatted_cells(self) -> list[ExcelCell]:
        return self.cells


def write_sheet(
    table: pd.DataFrame, notes: list[str], target: Any, name: str, options: dict[str, Any]
) -> None:
    """`options` are those of ``DataFrame.to_excel``."""
    file, place = ({k: options.pop(k) for k in keys if k in options} for keys in (_FILE, _PLACE))
    # Opening a file empties it, so a bad option must be refused first.
    sheet = _Sheet(table, notes, **{"merge_cells": True, **options})
    if isinstance(target, pd.ExcelWriter):
        return _write(sheet, target, name, place)
    with pd.ExcelWriter(target, **file) as writer:
        return _write(sheet, writer, name, place)


def _write(sheet: _Sheet, writer: pd.ExcelWriter, name: str, place: dict[str, Any]) -> None:
    if writer.engine == "xlsxwriter":
        page = writer.sheets.get(name) or writer.book.add_worksheet(name)
        theirs = page.write_handlers
        page.write_handlers = {**theirs, str: _write_text}
        try:
            sheet.write(writer, name, **place)
        finally:
            page.write_handlers = theirs
    elif writer.engine == "openpyxl" and not writer.book.write_only:
        before = set(writer.sheets)
        sheet.write(writer, name, **place)
        # Under if_sheet_exists="new", openpyxl chooses the name.
        page = writer.sheets[next(iter(set(writer.sheets) - before), name)]
        top, left = place.get("startrow", 0) + 1, place.get("startcol", 0) + 1
        for cell in sheet.texts:
            if (written := page.cell(top + cell.row, left + cell.col)).value is not None:
                written.data_type = "s"
    else:
        for cell in sheet.texts:
            cell.val = render.csv_text(cell.val)
        sheet.write(writer, name, **place)


def _write_text(page: Any, row: int, column: int, text: str, *style: Any) -> int | None:
    return page.write_string(row, column, text, *style) if text else None
