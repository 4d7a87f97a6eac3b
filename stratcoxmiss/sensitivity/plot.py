"""An estimate along a path of tilts."""

import numpy as np
import pandas as pd

from stratcoxmiss.display import drawing
from stratcoxmiss.display.drawing import Axes, Figure

LOG_RATIO, COEFFICIENT = "Log hazard ratio", "Coefficient"
_EXPONENTIATED = {LOG_RATIO: "Hazard ratio", COEFFICIENT: "exp(coefficient)"}


def plot_path(
    table: pd.DataFrame,
    name: str,
    quantity: str,
    stratum: str,
    value: float | None,
    tipping: list[float],
    alpha: float,
    ax: Axes | None,
) -> Figure:
    """`table` has estimate, lower, upper and share, indexed by tilt."""
    ax = drawing.axes(ax)
    # Axes that are in use keep their scale, on which a coefficient must then be drawn.
    is_log = ax.get_yscale() == "log" or (quantity == LOG_RATIO and not drawing.drawn_on(ax, "y"))
    if is_log and quantity in _EXPONENTIATED:
        quantity, value = _EXPONENTIATED[quantity], None if value is None else np.exp(value)
        with np.errstate(over="ignore"):
            table = table.assign(**np.exp(table[["estimate", "lower", "upper"]]))
        ax.set_yscale("log")
    style, odds = next(drawing.styles(ax)), np.exp(table.index)
    colour = style["color"]
    legend = [(ax.plot(odds, table["estimate"], **style)[0], name)]
    ax.fill_between(odds, table["lower"], table["upper"], color=colour, alpha=0.15, linewidth=0)
    if value is not None:
        ax.axhline(value, color="0.4", linestyle=":", linewidth=1)
    if tipping:
        ratios = np.exp(tipping)
        (marks,) = ax.plot(ratios, np.full_like(ratios, value), "D", color="0.2", mfc=colour)
        where = " and ".join(f"{ratio:.3g}" for ratio in ratios)
        legend.append((marks, f"verdict changes at {where}"))

    if is_log:
        drawing.ratio_ticks(ax.yaxis)
    ax.set_xscale("log")
    ax.margins(x=0)
    ticks = _ticks(*np.log2(ax.get_xlim()))
    ax.set_xticks(2**ticks, [_odds_ratio(tick) for tick in ticks])
    ax.minorticks_off()
    _share_axis(ax, ticks, table["share"], f"Share of the unlabelled with {stratum}")
    xlabel = f"Odds ratio of lacking a label, for {stratum}"
    return drawing.finish(ax, xlabel, f"{quantity}\nwith {drawing.level(alpha)} interval", legend)


def _ticks(low: float, high: float) -> np.ndarray:
    """Up to nine round powers of 2 within the range."""
    step = 2 ** np.ceil(np.log2((high - low) / 8))
    return step * np.arange(np.ceil(low / step - 1e-9), high / step + 1e-9)


def _odds_ratio(power: float) -> str:
    if power % 1 == 0 and abs(power) <= 16:
        return f"{2**power:.0f}" if power >= 0 else f"1/{2**-power:.0f}"
    return f"{2**power:.3g}"


def _share_axis(ax: Axes, ticks: np.ndarray, shares: pd.Series, title: str) -> None:
    # Only rounding error may take a tick beyond the ends of the path.
    powers = (shares.index.to_numpy() / np.log(2)).round(9)
    at_ticks = np.interp(ticks.round(9), powers, shares, np.nan, np.nan)
    labels = ["" if np.isnan(share) else f"{share:.0%}" for share in at_ticks]
    for earlier in ax.child_axes:
        if earlier.get_gid() == "shares":
            # Two paths with different shares cannot have one such axis.
            own = [earlier.get_xlabel(), *(text.get_text() for text in earlier.get_xticklabels())]
            earlier.set_visible(earlier.get_visible() and own == [title, *labels])
            return
    top = ax.secondary_xaxis("top", gid="shares")
    top.set_xticks(2**ticks, labels)
    top.minorticks_off()
    top.set_xlabel(title, parse_math=False)
