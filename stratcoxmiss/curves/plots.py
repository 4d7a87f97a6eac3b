"""What goes in each figure: the numbers and labels that `plots` draws."""

from typing import Any

import numpy as np
import pandas as pd

from stratcoxmiss.curves.baselines import baseline_band, last_follow_up
from stratcoxmiss.curves.predictor import ORIGIN, Predictor
from stratcoxmiss.curves.tables import CurveTables, read_times
from stratcoxmiss.data import Floats
from stratcoxmiss.design import DesignSpec
from stratcoxmiss.display import drawing
from stratcoxmiss.display.drawing import Axes, Figure
from stratcoxmiss.display.names import Names
from stratcoxmiss.estimators.fit import Fit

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
    predictor: Predictor, spec: DesignSpec, supported: Floats, times: Any, start: float = ORIGIN
) -> Floats:
    if times is None:
        return steps_in_print(predictor, supported, start)
    return np.unique(read_times(times, spec))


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
    spec, supported = names.spec, last_follow_up(fit, labelled=True)
    strata = [None] if spec.one_baseline else spec.levels
    check_count(len(supported) * len(strata), "Use plot_survival() for chosen rows.")
    time, curves = _grid(predictor, spec, supported, times), []
    for known_stratum, level in enumerate(spec.known_levels or [None]):
        band = baseline_band(
            fit, predictor, np.full(len(time), known_stratum), time, alpha, centered
        )
        for k, stratum in enumerate(strata):
            pairs = ((spec.label_name, stratum), (spec.known_name, level))
            known = [f"{name} = {value}" for name, value in pairs if name and value is not None]
            label = ", ".join(known) or "all subjects"
            table = pd.DataFrame({"time": time, **{name: v[k] for name, v in vars(band).items()}})
            curves.append(drawing.Curve(label, table, supported[known_stratum, k]))
    return drawing.plot_steps(curves, spec.time_name, "Baseline cumulative hazard", alpha, ax)


def survival_figure(
    tables: CurveTables, names: Names, times: Any, average: bool, ax: Axes | None
) -> Figure:
    rows = tables.rows
    supported = tables.supported_until(labelled=True)
    supported = supported.min(keepdims=True) if average else supported
    time = _grid(tables.predictor, names.spec, supported, times, tables.start)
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
    return drawing.plot_steps(curves, names.spec.time_name, ylabel, tables.alpha, ax)
