"""Tables of text as plain text, HTML, LaTeX and CSV. Every cell stays text in each."""

import csv
import html
import io
import re
import textwrap
import unicodedata
from dataclasses import dataclass
from itertools import zip_longest

WIDTH = 100
_GAP = 2
# Characters of half an em, in a line of small type in LaTeX's article class.
_LATEX_WIDTH = 83


@dataclass(frozen=True)
class Table:
    """Rows of cells. With a `header` the first column names the rows; without, they are pairs."""

    title: str
    header: list[str] | None
    rows: list[list[str]]
    sides: str = ""  # "l" or "r" for each column, in place of what those two layouts imply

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
    width = min(max([*needed, 84]), WIDTH)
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

    parts = ['<div class="tex2jax_ignore mathjax_ignore">']
    parts += [f"<p><strong>{_html(document.title)}</strong></p>"] if document.title else []
    parts += [f"<p><code>{_html(document.subtitle)}</code></p>"] if document.subtitle else []
    for table in document.tables:
        parts.append('<table class="simpletable" style="margin-bottom:1em">')
        if table.title:
            parts.append(
                f'<caption style="text-align:left;caption-side:top">{_html(table.title)}</caption>'
            )
        if table.header:
            parts.append(f"<thead>{row(table.header, 'th', table.alignment)}</thead>")
        parts += [
            "<tbody>",
            *(row(cells, "td", table.alignment) for cells in table.rows),
            "</tbody></table>",
        ]
    parts += [f"<p>[{number}] {_html(note)}</p>" for number, note in enumerate(document.notes, 1)]
    return "\n".join([*parts, "</div>"])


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

    escaped = re.sub("-(?=-)", "-{}", "".join(map(letter, text)))
    return f"$-${escaped[1:]}" if text.startswith("-") and _is_number(text) else escaped


def _latex_columns(table: Table) -> list[str]:
    """The names of a table that would pass the margin wrap, as far as their words allow."""
    columns, widths = list(table.alignment), _widths(table)
    names = range(min(len(columns) - len(table.alignment.lstrip("l")), len(columns) - 1))
    excess = sum(widths) + _GAP * len(widths) - _LATEX_WIDTH
    for k in names if excess > 0 and table.header else []:
        longest = max(len(word) for cells in table.all_rows for word in cells[k].split(" "))
        share = widths[k] / sum(widths[: len(names)])
        columns[k] = f"p{{{max(widths[k] - share * excess, longest) / 2:.1f}em}}"
    return columns


def as_latex(document: Document, label: str = "") -> str:
    """A fragment that needs no package."""

    def row(cells: list[str], columns: list[str]) -> str:
        starts = (r"\raggedright " * column.startswith("p") for column in columns)
        return " & ".join(map(str.__add__, starts, map(latex_text, cells))) + r" \\"

    parts = [r"\begin{center}", r"\footnotesize\setlength{\tabcolsep}{4pt}"]
    parts += [rf"\textbf{{{latex_text(document.title)}}}\par"] if document.title else []
    parts += [rf"\label{{{label}}}"] if label else []
    parts += [latex_text(document.subtitle) + r"\par"] if document.subtitle else []
    for table in document.tables:
        parts.append(r"\medskip")
        parts += (
            [rf"\textit{{{latex_text(table.title)}}}\par\nopagebreak\smallskip"]
            if table.title
            else []
        )
        columns = _latex_columns(table)
        parts += [rf"\begin{{tabular}}{{{''.join(columns)}}}", r"\hline"]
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
