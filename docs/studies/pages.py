"""Puts a script's tables into the manual, between its markers."""

import re
from pathlib import Path

DOCS = Path(__file__).resolve().parent.parent


def markdown(header, rows):
    lines = ["| " + " | ".join(map(str, line)) + " |" for line in [header, *rows]]
    return "\n".join([lines[0], "|" + "---|" * len(header), *lines[1:]])


def span(values, digits=1):
    """The least and the greatest of `values`, or one number if they print alike."""
    return "–".join(dict.fromkeys(f"{value:.{digits}f}" for value in (min(values), max(values))))


def coverage_span(percents):
    """The `span` of a Series of coverages, and the name of the least if that falls short."""
    is_short = len(percents) > 1 and round(percents.min(), 1) < 93
    return span(percents) + (f" (`{percents.idxmin()}`)" if is_short else "")


def publish(page, name, text):
    """Replace what stands between ``<!-- name -->`` and ``<!-- /name -->`` in a page."""
    path = DOCS / page
    pattern = re.compile(f"(<!-- {name} -->\n).*?(<!-- /{name} -->)", re.DOTALL)
    content, count = pattern.subn(lambda m: f"{m[1]}\n{text}\n\n{m[2]}", path.read_text("utf-8"))
    if count != 1:
        raise ValueError(f"{page} needs one pair of markers for {name}")
    path.write_text(content, "utf-8")
    print(f"\n{name}\n{text}")
