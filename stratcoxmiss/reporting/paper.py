"""A DataFrame of text for a paper, which stays text in whatever format it is written to."""

import re
from collections import defaultdict
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from stratcoxmiss.display import render
from stratcoxmiss.reporting.spreadsheet import write_sheet


class PaperTable(pd.DataFrame):
    """Its ``attrs["notes"]`` are shown and written beneath it, and survive ``pd.concat``."""

    @property
    def _constructor(self) -> type["PaperTable"]:
        return PaperTable

    def __finalize__(self, other: Any, method: str | None = None, **options: Any) -> "PaperTable":
        super().__finalize__(other, method, **options)
        if method == "merge":
            self.attrs["notes"] = _joint_notes([other.left, other.right], ["Left", "Right"])
        if method != "concat":
            return self
        parts = other.input_objs if hasattr(other, "input_objs") else other.objs
        parts = [part.to_frame() if part.ndim == 1 else part for part in parts]
        is_wide = self.shape[1] == sum(part.shape[1] for part in parts) and len(parts) > 1
        is_wide &= (
            len(self) < sum(map(len, parts)) or self.columns.nlevels > parts[0].columns.nlevels
        )
        self.attrs["notes"] = _joint_notes(parts, _titles(self, parts, int(is_wide)))
        if is_wide and self.index.nlevels > 1 and len(self) > len(parts[0]):
            # pandas puts last a level that the first model lacks, away from its variable.
            variables = pd.factorize(self.index.droplevel(-1))[0]
            return self.take(np.argsort(variables, kind="stable"))
        return self

    @property
    def _notes(self) -> list[str]:
        return self.attrs.get("notes", [])

    def _document(self) -> render.Document:
        stubs, rows = _labels(self.index), []
        for k, (stub, cells) in enumerate(zip(stubs, self.to_numpy(object), strict=True)):
            repeats = [k and stub[:j] == stubs[k - 1][:j] for j in range(1, len(stub))]
            shown = ["" if same else text for text, same in zip(stub, [*repeats, 0], strict=True)]
            rows.append([*shown, *map(_text, cells)])
        columns, depth = _labels(self.columns), self.index.nlevels
        header = [*map(_text, self.index.names), *(column[-1] for column in columns)]
        groups = [""] * depth + [", ".join(filter(None, column[:-1])) for column in columns]
        table = render.Table("", header, rows, ("l" * depth).ljust(len(header), "r"), groups)
        return render.Document("", "", [table], self._notes)

    def _escaped(self, escape: Callable[[str], str], options: dict[str, Any]) -> "PaperTable":
        """The table with its text escaped. So, in place, are the `options` that name columns."""

        def text(value: Any) -> Any:
            if isinstance(value, tuple):
                return tuple(map(text, value))
            return escape(value) if isinstance(value, str) else value

        chosen = options.pop("columns", None)
        table = self if chosen is None else self[list(chosen)]
        if pd.api.types.is_list_like(options.get("header")):
            options["header"] = list(map(text, options["header"]))
        if isinstance(formatters := options.get("formatters"), dict):
            options["formatters"] = {text(k) if k in self else k: f for k, f in formatters.items()}
        table = table.map(text).rename(index=text, columns=text)
        return table.rename_axis(index=text, columns=text)

    def __repr__(self) -> str:
        return render.as_text(self._document())

    def _repr_html_(self) -> str:
        return render.as_html(self._document())

    def to_html(self, buf: Any = None, **options: Any) -> str | None:
        """Write the table and its notes. Any of pandas' options selects pandas' layout."""
        encoding = options.pop("encoding", None)
        if not options:
            return _deliver(self._repr_html_(), buf, encoding)
        table = pd.DataFrame(self).to_html(**{"na_rep": "", **options})
        return _deliver(render.html_with_notes([table], self._notes), buf, encoding)

    def to_latex(self, buf: Any = None, **options: Any) -> str | None:
        """Write a fragment that needs no package. Any of pandas' options selects pandas' layout."""
        encoding = options.pop("encoding", None)
        if not options:
            return _deliver(render.as_latex(self._document()), buf, encoding)
        table = self._escaped(render.latex_text, options)
        sides = "l" * table.index.nlevels * options.get("index", True) + "r" * table.shape[1]
        usual = {"multirow": False, "multicolumn_format": "c", "column_format": sides, "na_rep": ""}
        text = pd.DataFrame(table).to_latex(**{**usual, **options, "escape": False})
        # A caption is the user's own LaTeX, but the % of "95% CI" would comment out its brace.
        text = re.sub(r"(?m)^\\caption.*", lambda m: re.sub(r"(?<!\\)%", r"\\%", m[0]), text)
        if "\\begin{table}" in text:  # The float keeps the smaller type to itself.
            text = text.replace("\\begin{tabular}", render.LATEX_SMALL + "\n\\begin{tabular}")
        notes = "\n\\par\\smallskip\n" + render.latex_notes(self._notes)
        text = re.sub(r"\\end\{(tabular|longtable)\}", lambda end: end[0] + notes, text)
        return _deliver(text, buf, encoding)

    def to_csv(self, *args: Any, **options: Any) -> str | None:
        """As in pandas, with an apostrophe before what a spreadsheet would run. It has no notes."""
        return pd.DataFrame(self._escaped(render.csv_text, options)).to_csv(*args, **options)

    def to_excel(self, excel_writer: Any, sheet_name: str = "Sheet1", **options: Any) -> None:
        """As in pandas, with the notes beneath. No cell becomes a formula."""
        write_sheet(pd.DataFrame(self), self._notes, excel_writer, sheet_name, options)


def paper_table(rows: list[list[Any]], columns: list[str], notes: list[str]) -> PaperTable:
    """Each row starts with any cause, and then its variable and level."""
    stubs = ["Cause", "Variable", "Level"][len(columns) - len(rows[0]) :]
    index = pd.MultiIndex.from_tuples([row[: len(stubs)] for row in rows], names=stubs)
    table = PaperTable([row[len(stubs) :] for row in rows], index, columns, dtype=object)
    table.attrs["notes"] = notes
    return table


def _text(value: Any) -> str:
    return "" if pd.isna(value) is True else str(value)


def _labels(index: pd.Index) -> list[list[str]]:
    return [list(map(_text, each if index.nlevels > 1 else [each])) for each in index]


def _titles(whole: pd.DataFrame, parts: list[pd.DataFrame], axis: int) -> list[str]:
    """What to call each part of a concatenation: by its key, or else by what sets it apart."""
    labels, start, titles = _labels(whole.axes[axis]), 0, []
    for number, part in enumerate(parts, 1):
        own = labels[start : (start := start + part.shape[axis])]
        depth = whole.axes[axis].nlevels - part.axes[axis].nlevels
        names = own[0][:depth] if own and depth > 0 else dict.fromkeys(row[0] for row in own)
        is_named = own and (depth > 0 or (not axis and whole.index.nlevels > 1))
        titles.append(", ".join(names) if is_named else f"Model {number}")
    return titles


def _joint_notes(parts: list[pd.DataFrame], titles: list[str]) -> list[str]:
    """Each note once, after the titles of the parts that have it, unless all do."""
    noted = [
        (t, p.attrs["notes"]) for t, p in zip(titles, parts, strict=True) if "notes" in p.attrs
    ]
    owners = defaultdict(list)
    for title, notes in noted:
        for note in notes:
            owners[note].append(title)
    return [
        note if len(own) >= len(noted) else f"{'; '.join(own)}: {note}"
        for note, own in sorted(owners.items(), key=lambda item: len(item[1]) >= len(noted))
    ]


def _deliver(text: str, target: Any, encoding: str | None) -> str | None:
    if target is None:
        return text
    if hasattr(target, "write"):
        target.write(text)
    else:
        Path(target).expanduser().write_bytes(text.encode(encoding or "utf-8"))
    return None
