"""Adjusted survival curves, with the numbers at risk beneath them."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from stratcoxmiss.data import Floats
from stratcoxmiss.display import drawing
from stratcoxmiss.display.drawing import Axes, Figure

_MAX_MARKS = 12
_LINE = "line of the numbers at risk"
_FOOTNOTES = {
    "*": "* Expected numbers: not every value is known.",
    "†": "† Sums of the subjects' weights.",
}


@dataclass(frozen=True)
class AtRisk:
    label: str
    numbers: Floats
    expected: bool
    weighted: bool

    @property
    def signs(self) -> str:
        return "*" * self.expected + "†" * self.weighted


def plot_adjusted(
    curves: list[drawing.Curve],
    xlabel: str,
    ylabel: str,
    start: float,
    marks: Floats | None,
    at_risk: Callable[[Floats], list[AtRisk]] | None,
    alpha: float,
    ax: Axes | None,
) -> Figure:
    ax = drawing.axes(ax, height=4.0 + (0 if at_risk is None else 0.4 + 0.18 * len(curves)))
    from matplotlib.ticker import MaxNLocator

    # Panels that share the axis of time share its limits and marks.
    drawn = [each for each in ax.get_shared_x_axes().get_siblings(ax) if each.has_data()]
    left = min(max(start, 0), ax.get_xlim()[0]) if drawn else max(start, 0)
    ylabel += f", given survival to {start:g}" if start > 0 else ""
    figure = drawing.plot_steps(curves, xlabel, ylabel, alpha, ax)
    right = ax.get_xlim()[1]
    if any(map(_lines_used, drawn)):
        marks = np.array(ax.get_xticks())  # Those of the numbers that are there already.
    elif marks is None or not 1 < len(marks) <= _MAX_MARKS:
        marks = np.array(MaxNLocator(7, steps=[1, 2, 5, 10]).tick_values(left, right))
        # The start is always marked, and a round time too near it gives way.
        marks = np.append(left, marks[marks > left + 0.09 * (right - left)])
    ticks = marks[(left <= marks) & (marks <= right)]
    ax.set_xticks(ticks, [f"{tick:.10g}" for tick in ticks])
    ax.set_xlim(left, right)
    if at_risk is not None and ticks.size and (rows := at_risk(ticks)):
        _write_numbers(ax, ticks, rows)
    return figure


def _lines_used(ax: Axes) -> int:
    return sum(text.get_gid() == _LINE for text in ax.texts)


def _write_numbers(ax: Axes, ticks: Floats, rows: list[AtRisk]) -> None:
    """The lines hang from the axis's label, so that they follow any size of figure or font."""
    from matplotlib import rcParams
    from matplotlib.font_manager import FontProperties

    size = FontProperties(size="small").get_size_in_points()
    below = 0.6 * rcParams["font.size"]

    def write(text: str, x: tuple[float, Any], shift: float, line: int, **style: Any) -> None:
        ax.annotate(
            text,
            (x[0], 0),
            (shift, -below - 1.4 * size * line),
            xycoords=(x[1], ax.xaxis.label),
            textcoords="offset points",
            annotation_clip=False,
            parse_math=False,
            fontsize=size,
            va="top",
            **style,
        )

    edge = (0, "axes fraction")
    # Clear of the first number, which is centred on the axis.
    margin = -size * (1 + 0.32 * max(len(f"{row.numbers[0]:,.0f}") for row in rows))
    if not _lines_used(ax):
        write("Number at risk", edge, margin, 0, ha="right", weight="bold", gid=_LINE)
    for row in rows:
        line = _lines_used(ax)
        write(row.label + row.signs, edge, margin, line, ha="right", gid=_LINE)
        for tick, number in zip(ticks, row.numbers, strict=True):
            write(f"{number:,.0f}", (tick, "data"), 0, line, ha="center")
    for sign, note in _FOOTNOTES.items():
        if any(sign in row.signs for row in rows) and all(t.get_text() != note for t in ax.texts):
            write(note, edge, 0, _lines_used(ax), ha="left", style="italic", gid=_LINE)
