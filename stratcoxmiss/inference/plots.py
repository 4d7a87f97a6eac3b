"""The plots of a profile likelihood and of Schoenfeld residuals."""

from typing import Any

import numpy as np

from stratcoxmiss.arguments import normal_quantile
from stratcoxmiss.data import Floats, Ints
from stratcoxmiss.display import drawing
from stratcoxmiss.display.drawing import Axes, Figure, level, styles
from stratcoxmiss.display.names import Names
from stratcoxmiss.estimators.fit import Fit
from stratcoxmiss.inference import residuals
from stratcoxmiss.inference.likelihood_ratio import Profile
from stratcoxmiss.likelihood.scores import Scores


def profile_figure(profile: Profile, alpha: float, ax: Axes | None) -> Figure:
    low, high = (profile.limit(sign, alpha / 10) for sign in (-1, 1))
    ends = [value for value in (low, profile.estimate, high) if np.isfinite(value)]
    if len(ends) == 1:
        ends = [ends[0] - 5 * profile.step, ends[0] + 5 * profile.step]
    values = np.linspace(ends[0], ends[-1], 41)
    deviance = np.array([profile.deviance(value) for value in values])
    wald = ((values - profile.estimate) / profile.se) ** 2
    name, critical = profile.name, normal_quantile(alpha) ** 2
    ax = drawing.axes(ax)
    colour, top = next(styles(ax))["color"], drawing.in_view(ax)[1]
    legend = [(ax.plot(values, deviance, color=colour)[0], f"profile likelihood of {name}")]
    if np.isfinite(wald).all():
        ax.plot(values, wald, "--", color=colour, linewidth=1)
        legend.append((ax.plot([], [], "--", color="0.3", linewidth=1)[0], "Wald approximation"))
    legend.append((ax.axhline(critical, color="0.4", linestyle=":"), f"{level(alpha)} limit"))
    ax.set_ylim(0, max(top, 2.2 * critical))
    xlabel = _coefficient(name, ax.get_xlabel())
    return drawing.finish(ax, xlabel, "Twice the fall in log-likelihood", legend)


def _coefficient(name: str, earlier: str) -> str:
    """An axis that two coefficients share is named after neither."""
    own = f"Coefficient of {name}"
    return "Coefficient" if earlier.startswith("Coefficient") and earlier != own else own


def _lowess(time: Floats, weights: Floats, point: float) -> Floats:
    """What each event, per unit weight, adds to the smooth at `point`.

    It has no robust iterations, which would follow the median: the mean estimates β(t).
    """
    offset, nearest = (time - point) / np.ptp(time), 2 * len(time) // 3 - 1
    reach = max(np.partition(np.abs(offset), nearest)[nearest], 1e-12)
    kernel = (1 - np.minimum(np.abs(offset) / reach, 1) ** 3) ** 3
    if not kernel.any():  # The nearest events are all tied, at the edge of the window.
        kernel = np.abs(offset) <= reach
    kernel = kernel / (kernel @ weights)
    centre = (kernel * weights) @ offset
    if (spread := (kernel * weights) @ (offset - centre) ** 2) > 1e-12:
        kernel *= 1 - centre * (offset - centre) / spread
    return kernel


def _smooth(fit: Fit, column: int, rows: Ints, values: Floats) -> tuple[Floats, Floats, Floats]:
    """A grid of times, and there the smooth of the events' `values` and its standard error."""
    time, weights = fit.estimator.data.time[rows], fit.estimator.data.case_weights[rows]
    grid = np.union1d(np.linspace(time[0], time[-1], 40), np.quantile(time, np.linspace(0, 1, 40)))
    smooth, variance, sums = np.empty(len(grid)), np.empty(len(grid)), fit.cluster_sums()
    timeline, scaling = fit.sample.timeline, fit.sample.scaling
    theta = weights.sum() * scaling.to_original[[column]] @ fit.observed.theta
    for k, point in enumerate(grid):
        kernel = _lowess(time, weights, point)
        smooth[k] = kernel * weights @ values
        variance[k] = weights.sum() * (weights @ kernel**2) * fit.cov_params[column, column]
        if not fit.estimator.has_likelihood:
            # Raking sharpens β far more than its course in time. The smooth is the score for
            # X · kernel(t), and takes that score's two-phase variance.
            trend = np.interp(timeline.when.time, time, kernel)
            increments, relatives = timeline.split(theta @ fit.observed.response)
            along = np.hstack([np.zeros((1, scaling.n_hazard)), theta])
            baseline = timeline.join(increments * trend, relatives)
            variance[k] = np.sum(sums(Scores(fit.state, trend).observed(along, baseline)) ** 2)
    return grid, smooth, np.sqrt(variance)


def schoenfeld_figure(
    fit: Fit, names: Names, column: int, ax: Axes | None, alpha: float = 0.05
) -> Figure:
    cause = sum(column >= own.stop for own in names.spec.cause_columns)
    rows, values = residuals.schoenfeld(fit, cause)
    data, name, beta = fit.estimator.data, names.params[column], fit.params[column]
    # R's scaling counts events and not their weights, and is right only if those average 1.
    values = residuals.scaled(fit, values, data.case_weights[rows].sum())[:, column]
    time = data.time[rows]
    ax = drawing.axes(ax)
    colour, many = next(styles(ax))["color"], len(time) > 5000
    points = ax.scatter(time, values, s=8, color=colour, alpha=0.35, linewidths=0, rasterized=many)
    legend: list[tuple[Any, str]] = [(points, f"scaled Schoenfeld residual of {name}")]
    if len(np.unique(time)) > 3:
        grid, smooth, se = _smooth(fit, column, rows, values)
        margin = normal_quantile(alpha) * se
        ax.fill_between(grid, smooth - margin, smooth + margin, color=colour, alpha=0.25, lw=0)
        (line,) = ax.plot(grid, smooth, color=colour, linewidth=2)
        legend.append((line, f"lowess smooth, with {level(alpha)} pointwise band"))
    legend.append((ax.axhline(beta, color="0.2", linestyle="--"), "fitted coefficient"))
    limits = [each.dataLim.intervaly for each in drawing.drawn_on(ax, "y")]
    low, high = np.min(limits), np.max(limits)
    span = high - low or 1
    ax.set_ylim(low - 0.05 * span, high + 0.35 * span)  # room for the legend
    return drawing.finish(ax, names.spec.time_name, _coefficient(name, ax.get_ylabel()), legend)
