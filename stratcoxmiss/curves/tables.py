"""Predictions, baselines and survival curves as labelled tables."""

from dataclasses import dataclass
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from stratcoxmiss.curves.at_risk import count_at_risk
from stratcoxmiss.curves.averages import Average, Risk
from stratcoxmiss.curves.baselines import baseline_band, last_follow_up
from stratcoxmiss.curves.contrasts import Contrasts
from stratcoxmiss.curves.mixtures import Mixtures
from stratcoxmiss.curves.predictor import ORIGIN, Predictor
from stratcoxmiss.curves.rows import Curves
from stratcoxmiss.data import Floats, Ints, Rows, count_reached
from stratcoxmiss.design import Design, DesignSpec
from stratcoxmiss.design.wording import show
from stratcoxmiss.display.names import Names
from stratcoxmiss.estimators.fit import Fit
from stratcoxmiss.exceptions import DataError, EstimatorWarning
from stratcoxmiss.likelihood.linalg import batches
from stratcoxmiss.warn import warn

_MAX_TIMES = 1_000_000
_MAX_CELLS = 50_000_000


def read_start(start: Any, spec: DesignSpec, predictor: Predictor) -> float:
    if start is None:
        return ORIGIN
    value = read_times(start, spec)
    if value.size != 1 or not np.isfinite(value[0]):
        raise DataError(f"start must be one time; got {start!r:.80}.")
    if value[0] >= (end := predictor.last_time.max()):
        raise DataError(f"start must be before follow-up ends, at {end:.4g}; got {start!r:.80}.")
    return float(value[0])


def read_horizon(horizon: Any, start: float, spec: DesignSpec) -> Floats:
    value = read_times(horizon, spec)
    if value.size != 1 or not max(start, 0) < value[0] < np.inf:
        after = f" after start={start:g}" if start > 0 else ""
        raise DataError(f"horizon must be one positive time{after}; got {horizon!r:.80}.")
    return value


def event_times(predictor: Predictor, known_stratum: Ints, start: float) -> Floats:
    """Every event time of these known strata after `start`; at least one time."""
    when = predictor.when
    times = np.unique(when.time[np.isin(when.known_stratum, known_stratum)])
    times = times[count_reached(times, np.array(start)) :]
    return times if times.size else np.array([max(start, 0.0)])


def check_size(n_curves: int, n_times: int) -> None:
    """Refuse a table that would not fit in memory."""
    if (cells := n_curves * n_times) > _MAX_CELLS:
        raise ValueError(
            f"{n_curves:,} curves at {n_times:,} times make {cells:,} values, and the limit is "
            f"{_MAX_CELLS:,}. Ask for fewer curves, or choose fewer times with times=."
        )


def first_extrapolated(
    predictor: Predictor, known_stratum: Ints, ended: Floats, times: Floats
) -> int | None:
    """A curve is NaN after all follow-up, but one stratum's follow-up may have `ended` sooner."""
    following = np.append(times, np.inf)[count_reached(times, ended)]
    beyond = predictor.is_followed(known_stratum, following)
    return int(beyond.argmax()) if beyond.any() else None


def warn_of_extrapolation(whose: str, ended: float) -> None:
    warn(
        f"Nobody who could be in a stratum of {whose} is followed beyond {ended:.4g}, so its "
        "hazard is taken as zero from then on, and the interval ignores that guess. Ask for "
        "earlier times.",
        EstimatorWarning,
    )


@dataclass(frozen=True)
class RowCurves:
    """The curves of `rows`, given survival to `start`, for subjects who entered at `entry`."""

    predictor: Predictor
    spec: DesignSpec
    rows: Rows
    index: pd.Index
    start: float
    entry: Floats | None

    @cached_property
    def mixtures(self) -> Mixtures:
        entry: Floats | float = ORIGIN
        if self.predictor.late_entry:
            entry = np.full(len(self.rows), np.nan) if self.entry is None else self.entry
            if (unknown := np.isnan(entry) & ~self.rows.labelled).any():
                source = self.spec.entry
                other = f"their entry time as {source.name}" if source else "fit again"
                warn(
                    f"Row {show(self.index[unknown.argmax()])} has neither a label nor an entry "
                    "time. With late entry the strata's probabilities describe subjects as they "
                    "entered, who were survivors, but this curve takes them to hold at time 0. "
                    f"Give the rows their label, or {other}.",
                    EstimatorWarning,
                )
            entry = np.nan_to_num(entry, nan=ORIGIN)
        return Mixtures(self.predictor, self.rows, self.start, entry)

    def _times(self, times: Any) -> Floats:
        if times is None:
            return event_times(self.predictor, self.mixtures.known_stratum, self.start)
        return read_times(times, self.spec)

    def cumulative_hazard(self, times: Any) -> pd.DataFrame:
        rows, mixtures, times = self.rows, self.mixtures, self._times(times)
        check_size(len(rows), len(times))
        hazard = np.empty((len(rows), len(times)))
        budget = max(self.predictor.jumps.size, 500_000)
        for batch in batches(len(rows), len(times) * rows.n_strata, budget):
            hazard[batch] = mixtures.cumulative_hazard(batch, times)
        return pd.DataFrame(hazard, self.index, pd.Index(times, name="time"))


@dataclass(frozen=True)
class CurveTables(RowCurves):
    """Summaries of those curves with intervals. `weights` are for their average."""

    fit: Fit
    alpha: float
    weights: Floats | None = None

    def __post_init__(self) -> None:
        if not len(self.rows):
            raise DataError("The new data have no rows. Check how they were selected.")

    @property
    def _curves(self) -> Curves:
        return Curves(self.mixtures, self.fit.covariance)

    def supported_until(self, *, labelled: bool) -> Floats:
        """For each row, when the first of the strata that it may be in runs out of subjects."""
        last = last_follow_up(self.fit, labelled=labelled)[self.mixtures.known_stratum]
        return last.min(axis=1, where=self.rows.allowed, initial=np.inf)

    def warn_if_extrapolated(self, times: Any) -> None:
        asked, ended = np.sort(read_times(times, self.spec)), self.supported_until(labelled=False)
        row = first_extrapolated(self.predictor, self.mixtures.known_stratum, ended, asked)
        if row is not None:
            warn_of_extrapolation(f"row {show(self.index[row])}", ended[row])

    def by_row(self, times: Any) -> pd.DataFrame:
        curves, everyone, when = self._curves, np.arange(len(self.rows)), self.predictor.when
        if times is None:
            check_size(len(everyone), len(when.distinct) // when.n_known_strata)
            row, jump = curves.event_times(everyone)
            # A row keeps its last time in any case, so that it does not vanish.
            kept = (when.time[jump] > self.start) | (np.diff(row, append=-1) != 0)
            row, time = row[kept], np.maximum(when.time[jump[kept]], self.start)
        else:
            chosen = np.sort(read_times(times, self.spec))
            check_size(len(everyone), len(chosen))
            row, time = everyone.repeat(len(chosen)), np.tile(chosen, len(everyone))
        band = curves.pointwise(row, time, self.alpha)
        return pd.DataFrame({"row": self.index.to_flat_index()[row], "time": time, **vars(band)})

    def average(self, times: Any) -> pd.DataFrame:
        time = np.sort(self._times(times))
        weights = np.ones(len(self.rows)) if self.weights is None else self.weights
        band = Contrasts(self.fit, self.alpha).level(Risk(Average(self.mixtures, weights), time))
        return pd.DataFrame({"row": "average", "time": time, **vars(band)})

    def restricted_mean(self, horizon: Any) -> pd.DataFrame:
        value = read_horizon(horizon, self.start, self.spec)
        self.warn_if_extrapolated(value)
        return pd.DataFrame(vars(self._curves.restricted_mean(value[0], self.alpha)), self.index)

    def quantile(self, q: float) -> pd.DataFrame:
        if not (isinstance(q, Real) and 0 < q < 1):
            raise ValueError(f"q must be one number between 0 and 1, such as 0.5; got {q!r}.")
        return pd.DataFrame(
            self._curves.quantile(q, self.alpha).T, self.index, ["estimate", "lower", "upper"]
        )


BAND = ["estimate", "se", "lower", "upper"]
PREDICTIONS = ("linear", "hr", "cumhaz", "survival", "strata")


def read_times(times: Any, spec: DesignSpec | None = None) -> Floats:
    """Read requested times in the fit's units; durations count in days."""
    if (size := len(times) if isinstance(times, range) else np.size(times)) > _MAX_TIMES:
        raise ValueError(f"{size:,} times were given, and the limit is {_MAX_TIMES:,}. Use fewer.")
    values = pd.Series(list(times) if isinstance(times, range) else np.ravel(times)).infer_objects()
    if values.dtype.kind == "m":
        if spec is not None and spec.time_in_days is False:
            raise DataError(
                f"A timedelta cannot be placed in this fit, where {spec.time_name} holds plain "
                "numbers of unknown unit. Give times as numbers in that unit."
            )
        values = values / pd.Timedelta(days=1)
    if values.empty or values.dtype.kind not in "iuf" or (values < 0).any():
        raise DataError(
            f"Times must be durations of 0 or more, in the units of the fit; got {times!r:.80}."
        )
    return values.to_numpy(dtype=float, na_value=np.nan)


def prediction(
    predictor: Predictor, names: Names, rows: Rows, index: pd.Index, which: str
) -> pd.Series | pd.DataFrame:
    """What does not depend on time."""
    if which == "strata":
        return pd.DataFrame(predictor.prior(rows.exog_strata).prob.T, index, names.spec.levels)
    linear = pd.Series(predictor.linear(rows), index, name=which)
    return linear if which == "linear" else np.exp(linear)


def baseline_table(
    fit: Fit, predictor: Predictor, names: Names, times: Any, alpha: float, centered: bool
) -> pd.DataFrame:
    when, spec = predictor.when, names.spec
    if times is None:
        known_stratum, time = when.known_stratum[when.distinct], when.time[when.distinct]
    else:
        chosen = np.sort(read_times(times, spec))
        check_size(when.n_known_strata * len(predictor.jumps), len(chosen))
        known_stratum, time = (
            np.arange(when.n_known_strata).repeat(len(chosen)),
            np.tile(chosen, when.n_known_strata),
        )
    band = baseline_band(fit, predictor, known_stratum, time, alpha, centered)
    stratum, place = np.divmod(np.arange(band.estimate.size), len(time))
    data = fit.estimator.data
    at_risk = count_at_risk(data, 1.0 * data.allowed.T * data.labelled, time, known_stratum).astype(
        np.intp
    )
    table = pd.DataFrame(
        {
            "stratum": pd.Index(["all"] if spec.one_baseline else spec.levels)[stratum],
            "time": time[place],
            **{name: values.ravel() for name, values in vars(band).items()},
            "labelled_at_risk": at_risk.sum(axis=0) if spec.one_baseline else at_risk.ravel(),
        }
    )
    if spec.known_levels is not None:
        column = "stratum" if spec.label_name is None else "known_stratum"
        table[column] = pd.Index(spec.known_levels)[known_stratum[place]]
    return table


def strata_table(fit: Fit, predictor: Predictor, design: Design, kind: str) -> pd.DataFrame:
    data = fit.estimator.data
    first_rows = data.subjects()[0]
    values = fit.posterior() if kind == "posterior" else predictor.prior(data.exog_strata).prob.T
    index = design.subject_index(fit.estimator.rows)
    return pd.DataFrame(values[first_rows], index, design.spec.levels)
