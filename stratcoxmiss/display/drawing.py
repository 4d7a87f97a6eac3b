"""Figures, drawn from the tables that the results give. matplotlib is imported on first use."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, count, cycle, islice
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from matplotlib.lines import Line2D
else:
    Axes = Figure = Any  # matplotlib is optional, and slow to import.

# Okabe and Ito's colours; the dashes tell the lines apart in black and white.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
_DASHES = ("-", "--", "-.", (0, (5, 1, 1, 1, 1, 1)), (0, (8, 2)))
MAX_CURVES = 20
# matplotlib leaves out of the legend a label that starts with "_".
_SHIELD = "\N{ZERO WIDTH SPACE}"


def axes(ax: Axes | None, height: float = 4.0, width: float = 6.4) -> Axes:
    if ax is not None:
        return ax
    try:
        from matplotlib import pyplot
    except ImportError as error:
        raise ImportError(
            "Plots need matplotlib, which comes with the `plot` extra: pip install matplotlib"
        ) from error
    ax = pyplot.subplots(figsize=(width, height), layout="constrained")[1]
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def styles(ax: Axes) -> Iterator[dict[str, Any]]:
    """A colour and dashes for each new line, going on from the named lines that `ax` has."""
    used = sum(not str(line.get_label()).startswith("_") for line in ax.lines if _is_ours(line))
    for colour, dashes in islice(zip(cycle(COLOURS), cycle(_DASHES)), used, None):
        yield {"color": colour, "linestyle": dashes}


def _is_ours(line: Line2D) -> bool:
    return isinstance(colour := line.get_color(), str) and colour in COLOURS


def in_view(ax: Axes) -> tuple[float, float]:
    """How far to the right and up the axes must still reach, for all panels that share them."""
    across, up = (drawn_on(ax, shared) for shared in "xy")
    return ax.get_xlim()[1] if across else 0.0, ax.get_ylim()[1] if up else 0.0


def drawn_on(ax: Axes, shared: str) -> list[Axes]:
    """The panels with data, among `ax` and those that share its "x" or "y" axis."""
    panels = ax.get_shared_x_axes() if shared == "x" else ax.get_shared_y_axes()
    return [each for each in panels.get_siblings(ax) if each.has_data()]


def ratio_ticks(axis: Any) -> None:
    """Mark a logarithmic axis with plain round numbers."""
    from matplotlib import ticker

    decades = np.ptp(np.log10(axis.get_view_interval()))
    multiples = (1, 1.5, 2, 3, 5, 7) if decades < 1.2 else (1, 2, 5) if decades < 3 else (1,)
    narrow = ticker.MaxNLocator(6, steps=[1, 2, 5, 10])
    axis.set_major_locator(narrow if decades < 0.5 else ticker.LogLocator(subs=multiples))
    axis.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))
    axis.set_minor_locator(ticker.NullLocator())


def finish(ax: Axes, xlabel: str, ylabel: str, legend: Sequence[tuple[Any, str]] = ()) -> Figure:
    """Name the axes, and add (artist, text) pairs to the legend."""
    # With parse_math off, the dollar signs in a user's label stay dollar signs.
    ax.set_xlabel(xlabel, parse_math=False)
    ax.set_ylabel(ylabel, parse_math=False)
    # The artists carry their labels, so that a later plot or ax.legend() finds them.
    earlier = ax.get_legend_handles_labels()[1]
    for artist, text in legend:
        label = _SHIELD * text.startswith("_") + text.replace("$", r"\$")
        if label in earlier and _is_key(artist):
            continue
        numbered = chain([label], (f"{label} ({n})" for n in count(2)))
        artist.set_label(next(each for each in numbered if each not in earlier))
    if legend:
        for entry in ax.legend(frameon=False, fontsize="small").get_texts():
            if "$" not in (label := entry.get_text()).replace(r"\$", ""):
                entry.set(text=label.replace(r"\$", "$").removeprefix(_SHIELD), parse_math=False)
    return ax.figure.figure


def _is_key(artist: Any) -> bool:
    """Grey lines explain a mark, and need one entry however often the mark is made."""
    return hasattr(artist, "get_xdata") and not _is_ours(artist)


def level(alpha: float) -> str:
    return f"{100 * (1 - alpha):g}%"


@dataclass(frozen=True)
class Curve:
    """A table with time, estimate, lower and upper, and when its labelled subjects run out."""

    label: str
    table: pd.DataFrame
    supported_until: float


def plot_steps(
    curves: Iterable[Curve], xlabel: str, ylabel: str, alpha: float, ax: Axes | None
) -> Figure:
    ax = axes(ax)
    legend, unsupported, (right, top) = [], [], in_view(ax)
    for curve, style in zip(curves, styles(ax), strict=False):
        table, colour = curve.table.dropna(subset="estimate"), style["color"]
        time, estimate = table["time"].to_numpy(), table["estimate"].to_numpy()
        known = int(np.searchsorted(time, curve.supported_until, side="right"))
        (line,) = ax.step(time[:known], estimate[:known], where="post", **style)
        legend.append((line, curve.label))
        ax.fill_between(
            time, table["lower"], table["upper"], step="post", color=colour, alpha=0.15, linewidth=0
        )
        if 0 < known < len(time):
            rest = slice(known - 1, None)
            ax.step(
                time[rest], estimate[rest], where="post", color=colour, linestyle=":", linewidth=1
            )
            ax.plot(
                time[known - 1], estimate[known - 1], "o", color=colour, markerfacecolor="white"
            )
            unsupported.append(curve)
        # A band that widens without limit at the end must not flatten the curves.
        highest = estimate[:known].max(initial=0)
        band = np.fmin(table["upper"].iloc[:known].max(), 1.5 * highest)
        right, top = max(right, 1.03 * time.max(initial=0)), max(top, 1.03 * max(highest, band))
    if unsupported:
        (key,) = ax.plot([], [], "o:", color="0.3", markerfacecolor="white", linewidth=1)
        legend.append((key, "no labelled subject left at risk"))
    ax.set(xlim=(0, right or 1), ylim=(0, top or 1))
    return finish(ax, xlabel, f"{ylabel}\nwith {level(alpha)} pointwise band", legend)
