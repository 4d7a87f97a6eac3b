"""The forest plot: of a fit's variables, or of a table of ratios that the results gave."""

from collections.abc import Iterator, Mapping
from itertools import groupby
from typing import Any

import numpy as np
import pandas as pd

from stratcoxmiss.display import drawing
from stratcoxmiss.display.drawing import Axes, Figure
from stratcoxmiss.display.printing import format_pvalue
from stratcoxmiss.inference.ratios import COLUMNS, PER_UNIT, Line, Ratios, format_ratio

_LIMITS = COLUMNS[:3]
Label = tuple[str, str | None]  # a variable, and its level unless this is its heading


def lines_of(table: Any, causes: list[Ratios]) -> list[Line]:
    """Read a frame from `hazard_ratios`, `hazard_ratios_by` or `compare_methods`."""
    if not (isinstance(table, pd.DataFrame) and set(_LIMITS) <= set(table)):
        raise ValueError(
            "table must come from hazard_ratios(), hazard_ratios_by() or compare_methods(). Leave "
            "it out to draw what hazard_ratio_table() shows."
        )
    values, readable = table[_LIMITS], causes[0].readable
    coefficients = {k: text for each in causes for k, text in each.coefficient_names().items()}
    if {"name", "method"} <= set(table):
        own = table["name"].isin(coefficients)
        if not (own | table["name"].str.startswith("baseline ")).all():
            raise ValueError("This comparison is of another model. Draw it from that model's fit.")
        with np.errstate(over="ignore"):
            table, values = table[own], np.exp(values[own])
        pairs = zip(table["name"], table["method"], strict=True)
        methods = {"em": "likelihood (em)", **readable}
        labels = [(coefficients[name], methods.get(how, how)) for name, how in pairs]
    elif table.index.nlevels > 1 and table.index.names[-1] is None:
        labels = [_subgroup(key, table.index.names, readable, coefficients) for key in table.index]
        order = np.argsort(pd.Series([title for title, _ in labels]).factorize()[0], kind="stable")
        labels, values = [labels[k] for k in order], values.iloc[order]
    elif table.index.nlevels > 1 and table.index.names[0] is None:
        by = table.index.names[-1]
        labels = [
            (", ".join(map(str, keys)), _setting(by, level, readable))
            for *keys, level in table.index
        ]
    elif (by := table.index.names[0]) is None:
        labels = [(coefficients.get(name, str(name)), PER_UNIT) for name in table.index]
    else:
        title, labels = _renamed(table.columns.name or "", readable), []
        for level, *step in table.index.to_frame().itertuples(index=False):
            group = _setting(by, level, readable)
            labels.append((f"{title}, {group}", str(step[0])) if step else (title, group))
    if not labels or (values < 0).any(axis=None):
        raise ValueError("A forest plot needs at least one ratio, and none that is negative.")
    return [
        Line(*label, "ratio", None, (*numbers, np.nan))
        for label, numbers in zip(labels, values.to_numpy(), strict=True)
    ]


def _setting(variable: Any, level: Any, readable: Mapping[Any, str]) -> str:
    if variable is None:
        return str(readable.get(level, level))
    return f"{readable.get(variable, variable)} = {readable.get((variable, level), level)}"


def _subgroup(
    key: tuple[Any, ...],
    names: list[Any],
    readable: Mapping[Any, str],
    coefficients: Mapping[str, str],
) -> tuple[str, str]:
    """Name a row of tables that ``pd.concat`` stacked by level, or by variable and level."""
    *keys, name = key
    if len(keys) == 2 and not any(names):
        names, keys = keys[:1], keys[1:]
    group = ", ".join(_setting(*pair, readable) for pair in zip(names, keys, strict=False))
    return (coefficients[name], group) if name in coefficients else (group, str(name))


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


def _blocks(lines: list[Line]) -> Iterator[list[tuple[Label, Line | None]]]:
    """Each variable's rows, under a heading unless it has only a slope."""
    shown = (line for line in lines if line.kind != "count")
    for variable, group in groupby(shown, lambda line: line.variable):
        own = list(group)
        if [line.level for line in own] == [PER_UNIT]:
            yield [((variable, None), own[0])]
        else:
            yield [((variable, None), None), *(((variable, line.level), line) for line in own)]


def _place(lines: list[Line], rows: dict[int, Label], last: int) -> list[tuple[int, Line]]:
    """Give each line a row below `last`: that of a neighbouring panel, or else a new one."""
    free, placed = {label: y for y, label in reversed(rows.items()) if y > last}, []
    end = max(rows, default=-2) + 2
    for block in _blocks(lines):
        is_shared = all(label in free for label, _ in block)
        for label, line in block:
            y = free.pop(label) if is_shared and label in free else end
            rows[y], end = label, max(end, y + 1)
            placed += [] if line is None else [(y, line)]
    return placed


def plot_forest(lines: list[Line], alpha: float | None, ax: Axes | None) -> Figure:
    """Draw the lines, beneath those of any earlier forest plot on `ax`. None is a level unknown."""
    texts = [level or title for block in _blocks(lines) for (title, level), _ in block]
    longest = max(map(len, texts), default=0)
    ax = drawing.axes(ax, 1.0 + 0.26 * len(texts), max(6.4, 5 + 0.08 * longest))
    last = max((int(t.get_position()[1]) for t in ax.texts if t.get_gid() == "ratio"), default=-1)
    xlabel = f"Hazard ratio ({'confidence' if alpha is None else drawing.level(alpha)} interval)"
    if last >= 0 and ax.get_xlabel().startswith("Hazard ratio (") and ax.get_xlabel() != xlabel:
        raise ValueError(f"This ax shows {ax.get_xlabel()}. Use the same alpha, or another ax.")

    # The rows are kept on the locator, which panels with one y axis share and clear() discards.
    rows: dict[int, Label] = getattr(ax.yaxis.get_major_locator(), "forest_rows", {})
    placed = _place(lines, rows, last)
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
            gid="ratio",
        )

    ax.set_xscale("log")
    drawing.ratio_ticks(ax.xaxis)
    ax.set_yticks(list(rows), [title if level is None else level for title, level in rows.values()])
    vars(ax.yaxis.get_major_locator())["forest_rows"] = rows
    for panel in ax.get_shared_y_axes().get_siblings(ax):
        panel.tick_params(axis="y", length=0, labelsize="small")
        for tick, (_, level) in zip(panel.yaxis.get_major_ticks(), rows.values(), strict=True):
            tick.label1.set(fontweight="bold" if level is None else "normal", parse_math=False)
    ax.set_ylim(max(rows) + 0.7, -0.7)
    return drawing.finish(ax, xlabel, ax.get_ylabel())


def _figures(line: Line) -> str:
    if line.kind == "test":
        pvalue = format_pvalue(line.numbers[3])
        return f"p {pvalue if pvalue.startswith('<') else '= ' + pvalue}"
    return "reference" if line.kind == "reference" else format_ratio(*line.numbers[:3])
