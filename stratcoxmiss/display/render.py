"""Tables of text as plain text, HTML, LaTeX and CSV. Every cell stays text in each."""

import csv
import html
import io
import re
import textwrap
import unicodedata
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby, zip_longest

WIDTH = 100
_GAP = 2
# Characters of half an em, in a line of small type in LaTeX's article class.
_LATEX_WIDTH = 83
LATEX_SMALL = r"\footnotesize\setlength{\tabcolsep}{4pt}"
_SMALLER = r"\scriptsize\setlength{\tabcolsep}{3pt}"


@dataclass(frozen=True)
class Table:
    """Rows of cells. With a `header` the first column names the rows; without, they are pairs."""

    title: str
    header: list[str] | None
    rows: list[list[str]]
    sides: str = ""  # "l" or "r" for each column, in place of what those two layouts imply
    groups: Sequence[str] = ()  # for each column, a heading that it shares with its neighbours

    @property
    def spans(self) -> list[tuple[str, list[int]]]:
        """Each of the `groups` with its columns."""
        runs = groupby(range(len(self.groups)), self.groups.__getitem__)
        return [(text, list(own)) for text, own in runs] if any(self.groups) else []

    def take(self, columns: list[int]) -> "Table":
        header, *rows = ([row[k] for k in columns] for row in self.all_rows)
        sides, groups = ([each[k] for k in columns] for each in (self.alignment, self.groups))
        return Table(self.title, header, rows, "".join(sides), groups)

    @property
    def all_rows(self) -> list[list[str]]:
        return ([self.header] if self.header else []) + self.rows

    @property
    def alignment(self) -> str:
        width = len(self.all_rows[0])
        return self.sides or ("l" + "r" * (width - 1) if self.header else ("lr" * width)[:width])


@dataclass(frozen=True)
class Document:
    title: str
    subtitle: str
    tables: list[Table]
    notes: list[str]


def as_text(document: Document) -> str:
    needed = [sum(_widths(table)) + _GAP * (len(table.alignment) - 1) for table in document.tables]
    # Models side by side may need more than a line, however their names wrap.
    width = max([*needed, 84])
    width = width if any(table.spans for table in document.tables) else min(width, WIDTH)
    lines = [line.center(width) for line in textwrap.wrap(document.title, width)]
    lines += _wrap(document.subtitle, width) if document.subtitle else []
    for table in document.tables:
        lines.append("=" * width)
        lines += _wrap(table.title, width) if table.title else []
        widths = _widths(table)
        spare = width - sum(widths) - _GAP * (len(widths) - 1)
        if table.header:
            # Numbers keep their width, and a long name wraps.
            each = min(max(spare, 0) // len(widths), 3)
            widths = [max(widths[0] + spare - each * (len(widths) - 1), 8)] + [
                w + each for w in widths[1:]
            ]
            if spans := table.spans:
                room = [sum(widths[k] + _GAP for k in own) - _GAP for _, own in spans]
                lines += _text_row([text for text, _ in spans], room, "c" * len(room))
                rules = ["-" * n * bool(text) for n, (text, _) in zip(room, spans, strict=True)]
                lines += _text_row(rules, room, "c" * len(room))
            lines += [*_text_row(table.header, widths, table.alignment), "-" * width]
        else:
            widths[0] += spare // 2
            widths[-1] += spare - spare // 2
        for row in table.rows:
            lines += _text_row(row, widths, table.alignment)
    lines.append("=" * width)
    for number, note in enumerate(document.notes, 1):
        lines += textwrap.wrap(
            f"[{number}] {note}", width, subsequent_indent="    ", break_on_hyphens=False
        )
    return "\n".join(line.rstrip() for line in lines)


def _widths(table: Table) -> list[int]:
    return [
        max(1, *map(len, column)) + 4 * _starts_pair(table.alignment, number)
        for number, column in enumerate(zip(*table.all_rows, strict=True))
    ]


def _starts_pair(alignment: str, column: int) -> bool:
    return column > 0 and alignment[column - 1 : column + 1] == "rl"


def _wrap(text: str, width: int) -> list[str]:
    return textwrap.wrap(text, width, break_on_hyphens=False) or [""]


def _text_row(cells: list[str], widths: list[int], alignment: str) -> list[str]:
    def pad(column: int, text: str) -> str:
        if alignment[column] == "c":
            return text.center(widths[column])
        if alignment[column] != "l":
            return text.rjust(widths[column])
        return ("    " * _starts_pair(alignment, column) + text).ljust(widths[column])

    wrapped = [_wrap(cell, width) for cell, width in zip(cells, widths, strict=True)]
    return [
        (" " * _GAP).join(pad(column, text) for column, text in enumerate(line))
        for line in zip_longest(*wrapped, fillvalue="")
    ]


def _html(text: str) -> str:
    # Notebooks typeset whatever stands between two dollar signs of one element.
    return html.escape(text).replace("$", "<span>$</span>")


def as_html(document: Document) -> str:
    def row(cells: list[str], tag: str, alignment: str) -> str:
        sides = ("left" if side == "l" else "right;white-space:nowrap" for side in alignment)
        body = "".join(
            f'<{tag} style="text-align:{side};padding:0.1em 0.6em">{_html(cell)}</{tag}>'
            for cell, side in zip(cells, sides, strict=True)
        )
        return f"<tr>{body}</tr>"

    parts = [f"<p><strong>{_html(document.title)}</strong></p>"] if document.title else []
    parts += [f"<p><code>{_html(document.subtitle)}</code></p>"] if document.subtitle else []
    for table in document.tables:
        parts.append('<table class="simpletable" style="margin-bottom:1em">')
        if table.title:
            parts.append(
                f'<caption style="text-align:left;caption-side:top">{_html(table.title)}</caption>'
            )
        if table.header:
            above = "".join(
                f'<th colspan="{len(own)}" style="text-align:center">{_html(text)}</th>'
                for text, own in table.spans
            )
            above = above and f"<tr>{above}</tr>"
            parts.append(f"<thead>{above}{row(table.header, 'th', table.alignment)}</thead>")
        parts += [
            "<tbody>",
            *(row(cells, "td", table.alignment) for cells in table.rows),
            "</tbody></table>",
        ]
    return html_with_notes(parts, document.notes)


def html_with_notes(parts: list[str], notes: list[str]) -> str:
    numbered = (f"<p>[{number}] {_html(note)}</p>" for number, note in enumerate(notes, 1))
    return "\n".join(['<div class="tex2jax_ignore mathjax_ignore">', *parts, *numbered, "</div>"])


def printable(text: str) -> str:
    """Put a space for each control character, which neither LaTeX nor a workbook can hold."""
    return re.sub(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]", " ", text)


_LATEX = {
    **{char: "\\" + char for char in "&%$#_{}"},
    **{char: f"${char}$" for char in "<>|"},
    **{char: f"{{{char}}}" for char in "[]*"},  # these would be read as options of a line break
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    '"': r"\texttt{\char34}",
    "`": r"\textasciigrave{}",
    "≤": r"$\leq$",
    "≥": r"$\geq$",
    "−": "$-$",
    "×": r"$\times$",
    "\n": " ",
}
_GREEK = re.compile(
    r"GREEK (?:SMALL LETTER (?!OMICRON)(\w+)"
    r"|CAPITAL LETTER (GAMMA|DELTA|THETA|LAMDA|XI|PI|SIGMA|PHI|PSI|OMEGA))"
)


def latex_text(text: str) -> str:
    def letter(char: str) -> str:
        # pdfLaTeX has Greek letters in mathematics only.
        if match := _GREEK.fullmatch(unicodedata.name(char, "")):
            name = match[1].lower() if match[1] else match[2].capitalize()
            return f"$\\{name.replace('amda', 'ambda')}$"
        return _LATEX.get(char, char)

    escaped = re.sub("-(?=-)", "-{}", "".join(map(letter, printable(text))))
    return f"$-${escaped[1:]}" if text.startswith("-") and _is_number(text) else escaped


def _narrowest(table: Table) -> list[int]:
    """Each column's width, once the names at the left have wrapped between their words."""
    widths = _widths(table)
    for k in range(min(len(widths) - len(table.alignment.lstrip("l")), len(widths) - 1)):
        widths[k] = max(len(word) for cells in table.all_rows for word in cells[k].split(" "))
    return widths


def _latex_columns(table: Table) -> list[str]:
    """The names of a table that would pass the margin wrap, as far as their words allow."""
    columns, widths = list(table.alignment), _widths(table)
    wrapping = {k: least for k, least in enumerate(_narrowest(table)) if least < widths[k]}
    excess = sum(widths) + _GAP * len(widths) - _LATEX_WIDTH
    for k, least in wrapping.items() if excess > 0 and table.header else []:
        share = widths[k] / sum(widths[j] for j in wrapping)
        columns[k] = f"p{{{max(widths[k] - share * excess, least) / 2:.1f}em}}"
    return columns


def _panels(table: Table) -> Iterator[Table]:
    """Groups of columns that would pass the margin go on beneath, with the rows' names again."""
    names, *groups = [own for _, own in table.spans] or [[]]
    widths, shown = _narrowest(table), names
    for own in groups:
        if shown != names and sum(widths[k] + 1 for k in shown + own) > _LATEX_WIDTH:
            yield table.take(shown)
            shown = names
        shown = shown + own
    yield table.take(shown) if groups else table


def as_latex(document: Document, label: str = "") -> str:
    """A fragment that needs no package."""

    def row(cells: list[str], columns: list[str]) -> str:
        starts = (r"\raggedright " * column.startswith("p") for column in columns)
        return " & ".join(map(str.__add__, starts, map(latex_text, cells))) + r" \\"

    tables = [panel for table in document.tables for panel in _panels(table)]
    needed = [sum(_narrowest(t)) + _GAP * len(t.alignment) for t in tables if t.header]
    parts = [
        r"\begin{center}",
        LATEX_SMALL if max(needed, default=0) <= _LATEX_WIDTH + 4 else _SMALLER,
    ]
    parts += [rf"\textbf{{{latex_text(document.title)}}}\par"] if document.title else []
    parts += [rf"\label{{{label}}}"] if label else []
    parts += [latex_text(document.subtitle) + r"\par"] if document.subtitle else []
    for table in tables:
        parts.append(r"\medskip")
        if table.title:
            parts.append(rf"\textit{{{latex_text(table.title)}}}\par\nopagebreak\smallskip")
        columns = _latex_columns(table)
        parts += [rf"\begin{{tabular}}{{{''.join(columns)}}}", r"\hline"]
        if spans := table.spans:
            above = (rf"\multicolumn{{{len(own)}}}{{c}}{{{latex_text(t)}}}" for t, own in spans)
            parts.append(" & ".join(above) + r" \\")
        parts += [row(table.header, columns), r"\hline"] if table.header else []
        parts += [*(row(cells, columns) for cells in table.rows), r"\hline", r"\end{tabular}\par"]
    parts.append(r"\end{center}")
    return "\n".join([*parts, latex_notes(document.notes)])


def latex_notes(notes: list[str]) -> str:
    numbered = (latex_text(f"[{number}] {note}") for number, note in enumerate(notes, 1))
    return "".join(rf"{{\footnotesize\noindent {note}\par}}" + "\n" for note in numbered)


def _is_number(text: str) -> bool:
    return re.fullmatch(r"-?(\d+\.?\d*(e[-+]\d+)?|inf)", text) is not None


def csv_text(text: str) -> str:
    # A spreadsheet would run such a cell as a formula; the apostrophe marks it as text.
    risky = text.lstrip(" ").startswith(("=", "+", "-", "@", "\t", "\r")) and not _is_number(text)
    return "'" + text if risky else text


def as_csv(document: Document) -> str:
    rows = [[text] for text in (document.title, document.subtitle) if text]
    for table in document.tables:
        rows += [[], *([[table.title]] if table.title else []), *table.all_rows]
    rows += [[], *([note] for note in document.notes)] if document.notes else []
    out = io.StringIO()
    csv.writer(out, lineterminator="\n").writerows([map(csv_text, row) for row in rows])
    return out.getvalue()
