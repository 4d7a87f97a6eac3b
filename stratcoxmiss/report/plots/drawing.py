"""Figures, drawn from the tables that the results give. matplotlib is imported on first use."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import cycle
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from stratcoxmiss.data import Floats

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Okabe and Ito's colours; the dashes tell the lines apart in black and white.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
_DASHES = ("-", "--", "-.", (0, (5, 1, 1, 1, 1, 1)), (0, (8, 2)))
MAX_CURVES = 20


def _axes(ax: Axes | None, height: float = 4.0) -> Axes:
    if ax is not None:
        return ax
    try:
        from matplotlib import pyplot
    except ImportError as error:
        raise ImportError(
            "Plots need matplotlib, which comes with the `plot` extra: pip install matplotlib"
        ) from error
    ax = pyplot.subplots(figsize=(6.4, height), layout="constrained")[1]
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def _finish(ax: Axes, xlabel: str, ylabel: str, legend: Sequence[tuple[Any, str]] = ()) -> Figure:
    # With parse_math off, the dollar signs in a user's label stay dollar signs.
    ax.set_xlabel(xlabel, parse_math=False)
    ax.set_ylabel(ylabel, parse_math=False)
    if legend:
        # Labels are set afterwards because matplotlib may drop one that starts with "_".
        box = ax.legend(
            [handle for handle, _ in legend], ["."] * len(legend), frameon=False, fontsize="small"
        )
        for text, (_, label) in zip(box.get_texts(), legend, strict=True):
            text.set(text=label, parse_math=False)
    return ax.figure.figure


def _level(alpha: float) -> str:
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
    ax = _axes(ax)
    legend, unsupported, top = [], [], 0.0
    for curve, colour, dashes in zip(curves, cycle(_COLOURS), cycle(_DASHES)):
        table = curve.table.dropna(subset="estimate")
        time, estimate = table["time"].to_numpy(), table["estimate"].to_numpy()
        known = int(np.searchsorted(time, curve.supported_until, side="right"))
        (line,) = ax.step(
            time[:known], estimate[:known], where="post", color=colour, linestyle=dashes
        )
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
        top = max(top, highest, np.fmin(table["upper"].iloc[:known].max(), 1.5 * highest))
    if unsupported:
        (key,) = ax.plot([], [], "o:", color="0.3", markerfacecolor="white", linewidth=1)
        legend.append((key, "no labelled subject left at risk"))
    ax.set_xlim(left=0)
    ax.set_ylim(0, 1.03 * top or 1)
    return _finish(ax, xlabel, f"{ylabel}\nwith {_level(alpha)} pointwise band", legend)


def plot_forest(ratios: pd.DataFrame, alpha: float, ax: Axes | None) -> Figure:
    ax = _axes(ax, height=1.2 + 0.35 * len(ratios))
    from matplotlib import ticker

    place = np.arange(len(ratios))
    finite = ratios["upper"].notna().to_numpy()
    ax.hlines(place[finite], ratios["lower"][finite], ratios["upper"][finite], color=_COLOURS[0])
    ax.plot(ratios["estimate"][finite], place[finite], "s", color=_COLOURS[0])
    ax.axvline(1, color="0.4", linestyle=":", linewidth=1)
    ax.set_xscale("log")
    decades = np.ptp(np.log10(ax.get_xlim()))
    multiples = (1, 1.5, 2, 3, 5, 7) if decades < 1.2 else (1, 2, 5) if decades < 3 else (1,)
    narrow = ticker.MaxNLocator(6, steps=[1, 2, 5, 10])
    ax.xaxis.set_major_locator(narrow if decades < 0.5 else ticker.LogLocator(subs=multiples))
    ax.xaxis.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))
    ax.xaxis.set_minor_locator(ticker.NullLocator())
    ax.set_yticks(place, list(ratios.index), parse_math=False)
    ax.set_ylim(len(ratios) - 0.5, -0.5)
    for y, row in enumerate(ratios.itertuples()):
        text = "not finite"
        if finite[y]:
            # A narrow interval needs more digits to show on which side of 1 it ends.
            digits = int(np.clip(2 - np.log10(1 - row.lower / row.upper + 1e-9), 2, 7)) + 1
            text = "{1:#.{0}g} ({2:#.{0}g} to {3:#.{0}g})".format(digits, *row[1:4])
        ax.text(1.02, y, text, transform=ax.get_yaxis_transform(), va="center", fontsize="small")
    return _finish(ax, f"Hazard ratio ({_level(alpha)} interval)", "Term")


def plot_profile(
    name: str,
    values: Floats,
    deviance: Floats,
    wald: Floats,
    critical: float,
    alpha: float,
    ax: Axes | None,
) -> Figure:
    ax = _axes(ax)
    legend = [(ax.plot(values, deviance, color=_COLOURS[0])[0], "profile likelihood")]
    if np.isfinite(wald).all():
        legend.append((ax.plot(values, wald, "--", color=_COLOURS[1])[0], "Wald approximation"))
    legend.append((ax.axhline(critical, color="0.4", linestyle=":"), f"{_level(alpha)} limit"))
    ax.set_ylim(0, 2.2 * critical)
    return _finish(ax, f"Coefficient of {name}", "Twice the fall in log-likelihood", legend)


def plot_schoenfeld(
    name: str, time_name: str, time: Floats, values: Floats, beta: float, ax: Axes | None
) -> Figure:
    from statsmodels.nonparametric.smoothers_lowess import lowess

    ax = _axes(ax)
    points = ax.scatter(time, values, s=8, color="0.6", linewidths=0, rasterized=len(time) > 5000)
    legend: list[tuple[Any, str]] = [(points, "scaled Schoenfeld residual")]
    if len(np.unique(time)) > 3:
        # Robust iterations would follow the median, and it is the mean that estimates β(t).
        with np.errstate(all="ignore"):
            smooth = lowess(values, time, frac=2 / 3, it=0, delta=0.005 * np.ptp(time))
        legend.append((ax.plot(*smooth.T, color=_COLOURS[0], linewidth=2)[0], "lowess smooth"))
    legend.append((ax.axhline(beta, color=_COLOURS[1], linestyle="--"), "fitted coefficient"))
    low, high = ax.get_ylim()
    ax.set_ylim(low, high + 0.25 * (high - low))  # room for the legend
    return _finish(ax, time_name, f"Coefficient of {name}", legend)
