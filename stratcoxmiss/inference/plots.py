"""The plots of a profile likelihood and of Schoenfeld residuals."""

from typing import Any

import numpy as np

from stratcoxmiss.arguments import normal_quantile
from stratcoxmiss.data import Floats
from stratcoxmiss.display.drawing import (
    Axes,
    Figure,
    axes,
    drawn_on,
    finish,
    in_view,
    level,
    styles,
)
from stratcoxmiss.display.names import Names
from stratcoxmiss.estimators.fit import Fit
from stratcoxmiss.inference import residuals
from stratcoxmiss.inference.likelihood_ratio import Profile


def profile_figure(profile: Profile, alpha: float, ax: Axes | None) -> Figure:
    low, high = (profile.limit(sign, alpha / 10) for sign in (-1, 1))
    ends = [value for value in (low, profile.estimate, high) if np.isfinite(value)]
    start, stop = (
        (ends[0], ends[-1]) if len(ends) > 1 else ends[0] + 5 * profile.step * np.array([-1, 1])
    )
    values = np.linspace(start, stop, 41)
    deviance = np.array([profile.deviance(value) for value in values])
    wald = ((values - profile.estimate) / profile.se) ** 2
    name, critical = profile.name, normal_quantile(alpha) ** 2
    ax = axes(ax)
    colour, top = next(styles(ax))["color"], in_view(ax)[1]
    legend = [(ax.plot(values, deviance, color=colour)[0], f"profile likelihood of {name}")]
    if np.isfinite(wald).all():
        ax.plot(values, wald, "--", color=colour, linewidth=1)
        legend.append((ax.plot([], [], "--", color="0.3", linewidth=1)[0], "Wald approximation"))
    legend.append((ax.axhline(critical, color="0.4", linestyle=":"), f"{level(alpha)} limit"))
    ax.set_ylim(0, max(top, 2.2 * critical))
    xlabel = _coefficient(name, ax.get_xlabel())
    return finish(ax, xlabel, "Twice the fall in log-likelihood", legend)


def _coefficient(name: str, earlier: str) -> str:
    """An axis that two coefficients share is named after neither."""
    own = f"Coefficient of {name}"
    return "Coefficient" if earlier.startswith("Coefficient") and earlier != own else own


def _smooth(time: Floats, values: Floats, weights: Floats) -> tuple[Floats, Floats, Floats]:
    """Lowess on a grid of times, and its variance as a multiple of that of the overall mean.

    It has no robust iterations, which would follow the median: the mean estimates β(t).
    """
    grid = np.union1d(np.linspace(time[0], time[-1], 40), np.quantile(time, np.linspace(0, 1, 40)))
    smooth, variance, nearest = np.empty(len(grid)), np.empty(len(grid)), 2 * len(time) // 3 - 1
    for k, point in enumerate(grid):
        offset = (time - point) / np.ptp(time)
        reach = max(np.partition(np.abs(offset), nearest)[nearest], 1e-12)
        kernel = weights * (1 - np.minimum(np.abs(offset) / reach, 1) ** 3) ** 3
        if not kernel.any():  # The nearest events are all tied, at the edge of the window.
            kernel = weights * (np.abs(offset) <= reach)
        share = kernel / kernel.sum()
        centre = share @ offset
        if (spread := share @ (offset - centre) ** 2) > 1e-12:
            share = share * (1 - centre * (offset - centre) / spread)
        smooth[k], variance[k] = share @ values, weights.sum() * np.sum(share**2 / weights)
    return grid, smooth, variance


def schoenfeld_figure(
    fit: Fit, names: Names, column: int, ax: Axes | None, alpha: float = 0.05
) -> Figure:
    rows, values = residuals.schoenfeld(fit, scaled=True)
    time, name = fit.estimator.data.time[rows], names.params[column]
    # R's scaling counts events and not their weights, and is right only if those average 1.
    beta = fit.params[column]
    values = beta + (values[:, column] - beta) * fit.sample.event_weights.mean()
    ax = axes(ax)
    colour, many = next(styles(ax))["color"], len(time) > 5000
    points = ax.scatter(time, values, s=8, color=colour, alpha=0.35, linewidths=0, rasterized=many)
    legend: list[tuple[Any, str]] = [(points, f"scaled Schoenfeld residual of {name}")]
    if len(np.unique(time)) > 3:
        grid, smooth, variance = _smooth(time, values, fit.estimator.data.case_weights[rows])
        margin = normal_quantile(alpha) * np.sqrt(variance * fit.cov_params[column, column])
        ax.fill_between(grid, smooth - margin, smooth + margin, color=colour, alpha=0.25, lw=0)
        (line,) = ax.plot(grid, smooth, color=colour, linewidth=2)
        legend.append((line, f"lowess smooth, with {level(alpha)} pointwise band"))
    legend.append((ax.axhline(beta, color="0.2", linestyle="--"), "fitted coefficient"))
    limits = [each.dataLim.intervaly for each in drawn_on(ax, "y")]
    low, high = np.min(limits), np.max(limits)
    span = high - low or 1
    ax.set_ylim(low - 0.05 * span, high + 0.35 * span)  # room for the legend
    return finish(ax, names.spec.time_name, _coefficient(name, ax.get_ylabel()), legend)
