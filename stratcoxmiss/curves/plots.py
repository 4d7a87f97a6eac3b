"""What goes in each figure: the numbers and labels that `drawing` draws."""

from collections.abc import Iterable, Mapping
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from stratcoxmiss.curves.baselines import baseline_band, last_follow_up
from stratcoxmiss.curves.predictor import ORIGIN, Predictor
from stratcoxmiss.curves.tables import CurveTables, read_times
from stratcoxmiss.data import Floats
from stratcoxmiss.design import DesignSpec
from stratcoxmiss.design.populations import hazard_keys
from stratcoxmiss.design.tables.table import Table, name_of
from stratcoxmiss.design.wording import count
from stratcoxmiss.display import drawing
from stratcoxmiss.display.drawing import Axes, Figure
from stratcoxmiss.estimators.fit import Fit

# Finer steps than these do not show in print.
_MAX_STEPS = 400
_PAIRS_IN_A_LINE = 4


def read_names(names: Mapping[Any, str] | None) -> Mapping[Any, str]:
    """Check the ``names=`` of any table or plot."""
    names = {} if names is None else names
    if not (isinstance(names, Mapping) and all(isinstance(text, str) for text in names.values())):
        raise TypeError(
            'names must be a dict of text, as in {"trt": "Arm", ("trt", 0): "Placebo"}.'
        )
    return names


class Wording:
    """Legends in the user's `names` for variables and for (variable, level) pairs."""

    def __init__(self, names: Mapping[Any, str] | None = None) -> None:
        self._names = read_names(names)

    def name(self, variable: str) -> str:
        return self._names.get(variable) or self._names.get(f"C({variable})") or variable

    def describe(self, pairs: Iterable[tuple[str, Any]]) -> str:
        parts = []
        for i, (variable, value) in enumerate(pairs):
            if pd.isna(value) is True:
                text = "unknown"
            else:
                given = (self._names.get((key, value)) for key in (variable, f"C({variable})"))
                plain = f"{value:z.7g}" if isinstance(value, float) else str(value)
                text = f"= {next(filter(None, given), plain)}"
            gap = "" if not i else ", " if i % _PAIRS_IN_A_LINE else ",\n"
            parts.append(f"{gap}{self.name(variable)} {text}")
        return "".join(parts) or "all subjects"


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


def check_count(n_curves: int, advice: str) -> None:
    if n_curves > drawing.MAX_CURVES:
        raise ValueError(
            f"{n_curves:,} curves cannot be told apart; the limit is {drawing.MAX_CURVES}. {advice}"
        )


def split(table: pd.DataFrame, labels: list[str], supported: Floats) -> list[drawing.Curve]:
    """Cut a table of equally long curves into those."""
    rows = np.arange(len(table)).reshape(len(labels), -1)
    return list(map(drawing.Curve, labels, (table.iloc[own] for own in rows), supported))


def baseline_figure(
    fit: Fit,
    spec: DesignSpec,
    wording: Wording,
    times: Any,
    alpha: float,
    centered: bool,
    ax: Axes | None,
) -> Figure:
    predictor, supported = Predictor.of(fit), last_follow_up(fit, labelled=True)
    strata = [None] if spec.one_baseline else spec.levels
    check_count(len(supported) * len(strata), "Use plot_survival() for chosen rows.")
    time, curves = _grid(predictor, spec, supported, times), []
    causes: list[Any] = [*spec.cause_names] if spec.causes else [None]
    levels: list[Any] = [*(spec.known_levels or [])] or [None]
    for known_stratum, (cause, level) in enumerate(product(causes, levels)):
        own = np.full(len(time), known_stratum)
        band = baseline_band(fit, predictor, own, time, alpha, centered)
        for k, stratum in enumerate(strata):
            pairs = (("cause", cause), (spec.label_name, stratum), (spec.known_name, level))
            label = wording.describe((name, v) for name, v in pairs if name and v is not None)
            table = pd.DataFrame({"time": time, **{name: v[k] for name, v in vars(band).items()}})
            curves.append(drawing.Curve(label, table, supported[known_stratum, k]))
    return drawing.plot_steps(
        curves, wording.name(spec.time_name), "Baseline cumulative hazard", alpha, ax
    )


def _row_labels(spec: DesignSpec, table: Table, wording: Wording) -> list[str]:
    """An index of text names the rows. Otherwise the model's variables that differ do, or all."""
    if all(isinstance(label, str) for label in table.index):
        return [wording.name(label) for label in table.index]
    parts = [*(spec.label.parts if spec.label else []), *filter(None, [spec.entry])]
    keys = [*hazard_keys(spec), *(k for part in parts for k in part.columns), *spec.strata.columns]
    columns = {name_of(key): table.readers[key]() for key in keys if key in table}
    differing = {name: own for name, own in columns.items() if own.nunique(dropna=False) > 1}
    shown = {name: own.tolist() for name, own in (differing or columns).items()}
    return [
        wording.describe((name, own[i]) for name, own in shown.items()) for i in range(len(table))
    ]


def survival_figure(
    tables: CurveTables, data: Table, wording: Wording, times: Any, average: bool, ax: Axes | None
) -> Figure:
    rows = tables.index
    supported = tables.supported_until(labelled=True)
    supported = supported.min(keepdims=True) if average else supported
    time = _grid(tables.predictor, tables.spec, supported, times, tables.start)
    if average:
        label = f"average of {count(len(rows), 'subject')}"
        curves = [drawing.Curve(label, tables.average(time), supported.min())]
    else:
        check_count(len(rows), "Pass fewer rows, or average=True.")
        curves = split(tables.by_row(time), _row_labels(tables.spec, data, wording), supported)
    given = f", given survival to {tables.start:g}" if tables.start > 0 else ""
    ylabel = f"Survival probability{', free of every cause' * bool(tables.spec.causes)}{given}"
    return drawing.plot_steps(curves, wording.name(tables.spec.time_name), ylabel, tables.alpha, ax)
