"""How values, rows and names are written in messages."""

import difflib
import keyword
from collections.abc import Callable, Iterable, Sequence
from itertools import compress
from typing import Any

import numpy as np


def show(value: Any) -> str:
    """Write a value as the user would type it."""
    if isinstance(value, tuple):
        return f"({', '.join(map(show, value))})"
    if isinstance(value, str):
        return repr(shorten(str(value)))
    if isinstance(value, float | np.floating):
        return f"{value:.12g}"
    return shorten(str(value))


def shorten(text: str, width: int = 80) -> str:
    return text if len(text) <= width else text[: width - 3] + "..."


def listing(items: Sequence[Any], write: Callable[[Any], str] = show, most: int = 8) -> str:
    """Write the first few `items`, and how many more there are."""
    text = ", ".join(map(write, items[:most]))
    return text if len(items) <= most else f"{text} and {len(items) - most:,} more"


def listed(names: Sequence[str], chosen: Iterable[Any]) -> str:
    """Write the `names` at which `chosen` is true."""
    return listing(list(compress(names, chosen)), str)


def count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def as_typed(column: str) -> str:
    """Write a column's name as a formula needs it."""
    if "`" in column:
        return f"Q({column!r})"
    return column if column.isidentifier() and not keyword.iskeyword(column) else f"`{column}`"


def unformatted(text: str) -> str:
    """Shield the user's braces in a template for `str.format`."""
    return text.replace("{", "{{").replace("}", "}}")


def suggest(name: str, columns: Iterable[str]) -> str:
    """Name the columns that are spelt most like `name`, or else the first few."""
    folded = {column.strip().casefold(): column for column in columns}
    near = difflib.get_close_matches(name.casefold()[:100], folded, n=3)
    if near:
        return f"Did you mean {' or '.join(as_typed(folded[key]) for key in near)}?"
    if len(folded) == 1 and any(mark in key for key in folded for mark in ";\t,"):
        return f"The table has the one column {show(*folded.values())}: read the file with sep=."
    return f"The columns are: {listing(list(folded.values()), as_typed, 12) or 'none'}."
