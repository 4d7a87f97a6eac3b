"""What goes in each figure: the numbers and labels that `plots` draws."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from stratcoxmiss.data import Floats
from stratcoxmiss.design import Coding
from stratcoxmiss.estimators.fit import Fit
from stratcoxmiss.postfit import residuals
from stratcoxmiss.postfit.baselines import baseline_band, last_follow_up
from stratcoxmiss.postfit.delta import normal_quantile
from stratcoxmiss.postfit.likelihood_ratio import Profile
from stratcoxmiss.postfit.predictor import ORIGIN, Predictor
from stratcoxmiss.report.curves import CurveTables
from stratcoxmiss.report.frames import read_times
from stratcoxmiss.report.names import Names
from stratcoxmiss.report.plots import drawing

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Finer steps than these do not show in print.
_MAX_STEPS = 400


def steps_in_print(
    predictor: Predictor, supported: Floats, start: float = ORIGIN, marks: Floats | None = None
) -> Floats:
    """Times that draw a whole curve, from `start` to the last of any `marks`."""
    marks = predictor.last_time.max(keepdims=True) if marks is None else marks
    start, end = max(start, 0), np.nanmax(marks)
    events = np.unique(predictor.when.time)
    events = events[(start < events) & (events <= end)]
    if len(events) > _MAX_STEPS:
        events = events[np.searchsorted(events, np.linspace(start, events[-1], _MAX_STEPS))]
    times = np.concatenate([[start], events, supported.ravel(), marks])
    return np.unique(times[(start <= times) & (times <= max(start, end))])


def _grid(
    predictor: Predictor, coding: Coding, supported: Floats, times: Any, start: float = ORIGIN
) -> Floats:
    if times is None:
        return steps_in_print(predictor, supported, start)
    return np.unique(read_times(times, coding))


def check_count(count: int, advice: str) -> None:
    if count > drawing.MAX_CURVES:
        raise ValueError(
            f"{count:,} curves cannot be told apart; the limit is {drawing.MAX_CURVES}. {advice}"
        )


def baseline_figure(
    fit: Fit,
    predictor: Predictor,
    names: Names,
    times: Any,
    alpha: float,
    centered: bool,
    ax: Axes | None,
) -> Figure:
    coding, supported = names.coding, last_follow_up(fit, labelled=True)
    strata = [None] if coding.one_baseline else coding.levels
    check_count(len(supported) * len(strata), "Use plot_survival() for chosen rows.")
    time, curves = _grid(predictor, coding, supported, times), []
    for centre, level in enumerate(coding.centre_levels or [None]):
        band = baseline_band(fit, predictor, np.full(len(time), centre), time, alpha, centered)
        for k, stratum in enumerate(strata):
            pairs = ((coding.label_name, stratum), (coding.centre_name, level))
            known = [f"{name} = {value}" for name, value in pairs if name and value is not None]
            label = ", ".join(known) or "all subjects"
            table = pd.DataFrame({"time": time, **{name: v[k] for name, v in vars(band).items()}})
            curves.append(drawing.Curve(label, table, supported[centre, k]))
    return drawing.plot_steps(curves, coding.time_name, "Baseline cumulative hazard", alpha, ax)


def survival_figure(
    tables: CurveTables, names: Names, times: Any, average: bool, ax: Axes | None
) -> Figure:
    rows = tables.rows
    supported = tables.supported_until(labelled=True)
    supported = supported.min(keepdims=True) if average else supported
    time = _grid(tables.predictor, names.coding, supported, times, tables.start)
    if average:
        table = tables.average(time)
        curves = [drawing.Curve(f"average of {len(rows):,} rows", table, supported.min())]
    else:
        check_count(len(rows), "Pass fewer rows, or average=True.")
        table = tables.by_row(time)
        curves = [
            drawing.Curve(
                label if isinstance(label, str) else f"row {label}",
                table.iloc[i * len(time) : (i + 1) * len(time)],
                supported[i],
            )
            for i, label in enumerate(tables.index)
        ]
    given = f", given survival to {tables.start:g}" if tables.start > 0 else ""
    ylabel = f"Survival probability{given}"
    return drawing.plot_steps(curves, names.coding.time_name, ylabel, tables.alpha, ax)


def profile_figure(profile: Profile, alpha: float, ax: Axes | None) -> Figure:
    low, high = (profile.limit(sign, alpha / 10) for sign in (-1, 1))
    ends = [value for value in (low, profile.estimate, high) if np.isfinite(value)]
    start, stop = (
        (ends[0], ends[-1]) if len(ends) > 1 else ends[0] + 5 * profile.step * np.array([-1, 1])
    )
    values = np.linspace(start, stop, 41)
    deviance = np.array([profile.deviance(value) for value in values])
    wald = ((values - profile.estimate) / profile.se) ** 2
    return drawing.plot_profile(
        profile.name, values, deviance, wald, normal_quantile(alpha) ** 2, alpha, ax
    )


def schoenfeld_figure(fit: Fit, names: Names, column: int, ax: Axes | None) -> Figure:
    rows, values = residuals.schoenfeld(fit, scaled=True)
    time, name = fit.problem.data.time[rows], names.params[column]
    # R's scaling counts events and not their weights, and is right only if those average 1.
    beta = fit.params[column]
    values = beta + (values[:, column] - beta) * fit.sample.event_weights.mean()
    return drawing.plot_schoenfeld(name, names.coding.time_name, time, values, beta, ax)
