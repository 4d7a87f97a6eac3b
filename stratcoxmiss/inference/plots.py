"""The plots of a profile likelihood and of Schoenfeld residuals."""

from typing import Any

import numpy as np

from stratcoxmiss.arguments import normal_quantile
from stratcoxmiss.display.drawing import Axes, Figure, axes, finish, in_view, level, styles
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


def schoenfeld_figure(fit: Fit, names: Names, column: int, ax: Axes | None) -> Figure:
    from statsmodels.nonparametric.smoothers_lowess import lowess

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
        # Robust iterations would follow the median, and it is the mean that estimates β(t).
        with np.errstate(all="ignore"):
            smooth = lowess(values, time, frac=2 / 3, it=0, delta=0.005 * np.ptp(time))
        legend.append((ax.plot(*smooth.T, color=colour, linewidth=2)[0], "lowess smooth"))
    legend.append((ax.axhline(beta, color="0.2", linestyle="--"), "fitted coefficient"))
    low, high = ax.dataLim.intervaly
    span = high - low or 1
    ax.set_ylim(low - 0.05 * span, high + 0.35 * span)  # room for the legend
    return finish(ax, names.spec.time_name, _coefficient(name, ax.get_ylabel()), legend)
