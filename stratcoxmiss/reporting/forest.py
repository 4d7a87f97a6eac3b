"""The forest plot: of a fit's variables, or of a table of ratios that the results gave."""

from collections.abc import Mapping
from itertools import groupby
from typing import Any

import numpy as np
import pandas as pd

from stratcoxmiss.display import drawing
from stratcoxmiss.display.drawing import Axes, Figure
from stratcoxmiss.display.printing import format_pvalue
from stratcoxmiss.inference.ratios import COLUMNS, PER_UNIT, Line, Ratios, format_ratio

_LIMITS = COLUMNS[:3]


def lines_of(table: Any, ratios: Ratios) -> list[Line]:
    """Read a frame from `hazard_ratios`, `hazard_ratios_by` or `compare_methods`."""
    if not (isinstance(table, pd.DataFrame) and set(_LIMITS) <= set(table)):
        raise ValueError(
            "table must come from hazard_ratios(), hazard_ratios_by() or compare_methods(). Leave "
            "it out to draw what hazard_ratio_table() shows."
        )
    values, readable, coefficients = table[_LIMITS], ratios.readable, ratios.coefficient_names()
    if {"name", "method"} <= set(table):
        own = table["name"].isin(coefficients)
        if not (own | table["name"].str.startswith("baseline ")).all():
            raise ValueError("This comparison is of another model. Draw it from that model's fit.")
        with np.errstate(over="ignore"):
            table, values = table[own], np.exp(values[own])
        pairs = zip(table["name"], table["method"], strict=True)
        methods = {"em": "likelihood (em)", **readable}
        labels = [(coefficients[name], methods.get(how, how)) for name, how in pairs]
    elif (by := table.index.names[0]) is None:
        labels = [(coefficients.get(name, str(name)), PER_UNIT) for name in table.index]
    else:
        title, labels = _renamed(table.columns.name or "", readable), []
        for level, *step in table.index.to_frame().itertuples(index=False):
            group = f"{readable.get(by, by)} = {readable.get((by, level), level)}"
            labels.append((f"{title}, {group}", str(step[0])) if step else (title, group))
    if not labels or (values < 0).any(axis=None):
        raise ValueError("A forest plot needs at least one ratio, and none that is negative.")
    return [
        Line(*label, "ratio", None, (*numbers, np.nan))
        for label, numbers in zip(labels, values.to_numpy(), strict=True)
    ]


def _renamed(title: str, readable: Mapping[Any, str]) -> str:
    """Replace the variable's name, with which the title of `hazard_ratios_by` starts."""
    for name, text in readable.items():
        if (
            isinstance(name, str)
            and title.startswith(name)
            and title[len(name) :][:2] in ("", ", ", " (")
        ):
            return text + title[len(name) :]
    return title


def _with_headings(lines: list[Line]) -> list[tuple[str, Line | None, bool]]:
    """Each row's label and line, and whether it names a variable."""
    rows: list[tuple[str, Line | None, bool]] = []
    shown = (line for line in lines if line.kind != "count")
    for variable, group in groupby(shown, lambda line: line.variable):
        own = list(group)
        if [line.level for line in own] == [PER_UNIT]:
            rows.append((variable, own[0], True))
        else:
            rows += [(variable, None, True), *((line.level, line, False) for line in own)]
    return rows


def plot_forest(lines: list[Line], alpha: float, ax: Axes | None) -> Figure:
    """Draw the lines, beneath those of any earlier forest plot on `ax`."""
    rows = _with_headings(lines)
    longest = max((len(text) for text, _, _ in rows), default=0)
    ax = drawing.axes(ax, 1.0 + 0.26 * len(rows), max(6.4, 5 + 0.08 * longest))
    is_second = ax.has_data() and ax.get_xscale() == "log" and ax.yaxis_inverted()
    ticks = list(ax.get_yticks()) if is_second else []
    labels = [(t.get_text(), t.get_fontweight()) for t in ax.get_yticklabels()] if is_second else []
    xlabel, start = f"Hazard ratio ({drawing.level(alpha)} interval)", max(ticks, default=-2) + 2
    if is_second and ax.get_xlabel().startswith("Hazard ratio (") and ax.get_xlabel() != xlabel:
        raise ValueError(f"This ax shows {ax.get_xlabel()}. Use the same alpha, or another ax.")

    placed = [(start + k, line) for k, (_, line, _) in enumerate(rows) if line is not None]
    drawn = [(y, *line.numbers[:3]) for y, line in placed if line.kind == "ratio"]
    place, estimate, lower, upper = np.reshape([r for r in drawn if np.isfinite(r[3])], (-1, 4)).T
    colour = drawing.COLOURS[len(ax.collections) % len(drawing.COLOURS)]
    ax.hlines(place, lower, upper, color=colour)
    ax.plot(estimate, place, "s", color=colour, markersize=5)
    references = [y for y, line in placed if line.kind == "reference"]
    ax.plot(np.ones(len(references)), references, "s", color=colour, markersize=5, mfc="white")
    ax.axvline(1, color="0.4", linestyle=":", linewidth=1, zorder=1)
    for y, line in placed:
        ax.text(
            1.02,
            y,
            _figures(line),
            transform=ax.get_yaxis_transform(),
            va="center",
            fontsize="small",
        )

    _log_scale(ax)
    ticks += [start + k for k in range(len(rows))]
    labels += [(text, "bold" if is_variable else "normal") for text, _, is_variable in rows]
    ax.set_yticks(ticks, [text for text, _ in labels], parse_math=False)
    for tick, (_, weight) in zip(ax.get_yticklabels(), labels, strict=True):
        tick.set_fontweight(weight)
    ax.tick_params(axis="y", length=0, labelsize="small")
    ax.set_ylim(ticks[-1] + 0.7, -0.7)
    return drawing.finish(ax, xlabel, "Term")


def _figures(line: Line) -> str:
    if line.kind == "test":
        pvalue = format_pvalue(line.numbers[3])
        return f"p {pvalue if pvalue.startswith('<') else '= ' + pvalue}"
    return "reference" if line.kind == "reference" else format_ratio(*line.numbers[:3])


def _log_scale(ax: Axes) -> None:
    from matplotlib import ticker

    ax.set_xscale("log")
    decades = np.ptp(np.log10(ax.get_xlim()))
    multiples = (1, 1.5, 2, 3, 5, 7) if decades < 1.2 else (1, 2, 5) if decades < 3 else (1,)
    narrow = ticker.MaxNLocator(6, steps=[1, 2, 5, 10])
    ax.xaxis.set_major_locator(narrow if decades < 0.5 else ticker.LogLocator(subs=multiples))
    ax.xaxis.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))
    ax.xaxis.set_minor_locator(ticker.NullLocator())
