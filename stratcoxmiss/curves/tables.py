"""Predictions, baselines and survival curves as labelled tables."""

from dataclasses import dataclass
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from stratcoxmiss.arguments import check_choice
from stratcoxmiss.curves.baselines import baseline_band, count_at_risk, last_follow_up
from stratcoxmiss.curves.contrasts import Contrasts
from stratcoxmiss.curves.delta import Band
from stratcoxmiss.curves.incidence import mean_risk
from stratcoxmiss.curves.mixtures import Mixtures
from stratcoxmiss.curves.predictor import ORIGIN, Filled, Predictor, first_copies, over_copies
from stratcoxmiss.curves.rows import Curves, event_jumps, note_crossings
from stratcoxmiss.data import Floats, Ints, Rows, count_reached
from stratcoxmiss.design import DesignSpec
from stratcoxmiss.design.filling import plain
from stratcoxmiss.design.wording import show
from stratcoxmiss.display.names import Names
from stratcoxmiss.estimators.fit import Fit
from stratcoxmiss.exceptions import DataError, EstimatorWarning
from stratcoxmiss.likelihood.linalg import batches
from stratcoxmiss.warn import warn

BAND = ["estimate", "se", "lower", "upper"]
PREDICTIONS = ("linear", "hr", "cumhaz", "survival", "strata")
_MAX_TIMES = 1_000_000
_MAX_CELLS = 50_000_000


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


def read_cause(cause: Any, spec: DesignSpec) -> int | None:
    """A cause's position; None for "any", unless a cause has that name."""
    check_choice("cause", cause, (*spec.cause_names, "any"))
    return spec.cause_names.index(cause) if cause in spec.cause_names else None


def event_times(predictor: Predictor, known_stratum: Ints, start: float) -> Floats:
    """Every event time of these known strata after `start`; at least one time."""
    when = predictor.when_any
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


def _at_each_time(count: int, times: Any, spec: DesignSpec, width: int = 1) -> tuple[Ints, Floats]:
    """Pair each of `count` things, which have `width` curves each, with the sorted `times`."""
    chosen = np.sort(read_times(times, spec))
    check_size(count * width, len(chosen))
    return np.arange(count).repeat(len(chosen)), np.tile(chosen, count)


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
    def _ends(self) -> Ints:
        """Where each row's copies begin, and where the last one's end."""
        return np.append(first_copies(self.rows), len(self.rows))

    @cached_property
    def _entry(self) -> Floats:
        """For each copy, the time at which the models of its gaps hold."""
        if not self.predictor.late_entry:
            return np.full(len(self.rows), ORIGIN)
        entry = np.full(len(self.index), np.nan) if self.entry is None else self.entry
        first, copied = self._ends[:-1], np.diff(self._ends) > 1
        if (unknown := np.isnan(entry) & (copied | ~self.rows.labelled[first])).any():
            row, source = unknown.argmax(), self.spec.entry
            lacks = "a gap but no" if copied[row] else "neither a label nor an"
            other = f"their entry time as {source.name}" if source else "fit again"
            warn(
                f"Row {show(self.index[row])} has {lacks} entry time. With late entry the "
                "probabilities of what is missing describe subjects as they entered, who were "
                "survivors, but this curve takes them to hold at time 0. Give the rows their "
                f"{'values' if copied[row] else 'label'}, or {other}.",
                EstimatorWarning,
            )
        # No law of a number leaves a normal one among its survivors: the integral diverges.
        integrated = self.rows.log_weight[first] != 0 if isinstance(self.rows, Filled) else False
        if (early := integrated & (entry > max(self.start, self.predictor.when.time.min()))).any():
            warn(
                f"Row {show(self.index[early.argmax()])} lacks a number, whose model describes "
                "subjects as they entered. This curve begins sooner, and takes the model to hold "
                "then. Pass a start= at or after the row's entry.",
                EstimatorWarning,
            )
        entry = np.where(early, self.start, np.nan_to_num(entry, nan=ORIGIN))
        return entry.repeat(np.diff(self._ends))

    def _mixtures(self, copies: Ints | slice = slice(None)) -> Mixtures:
        return Mixtures(self.predictor, self.rows.take(copies), self.start, self._entry[copies])

    def _times(self, times: Any) -> Floats:
        if times is None:
            return event_times(self.predictor, self.rows.known_strata, self.start)
        return read_times(times, self.spec)

    def cumulative_hazard(self, times: Any) -> pd.DataFrame:
        mixtures, times, ends = self._mixtures(), self._times(times), self._ends
        check_size(len(self.index), len(times))
        hazard = np.empty((len(self.index), len(times)))
        size = len(times) * self.rows.n_strata * np.diff(ends).max(initial=1)
        for batch in batches(len(hazard), size, max(self.predictor.jumps.size, 500_000)):
            copies = slice(ends[batch.start], ends[min(batch.stop, len(hazard))])
            hazard[batch] = mixtures.cumulative_hazard(copies, times)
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

    @cached_property
    def _heads(self) -> Rows:
        """One copy of each row."""
        return plain(self.rows).take(self._ends[:-1])

    @cached_property
    def _apart(self) -> Ints:
        """The rows that are taken one by one, as their curves are no function of a risk and a Λ."""
        return np.flatnonzero((np.diff(self._ends) > 1) | (self.predictor.n_causes > 1))

    @property
    def _curves(self) -> Curves | None:
        """Right for all rows but those that are apart; None if there are no others."""
        if len(self._apart) == len(self.index):
            return None
        mixtures = Mixtures(self.predictor, self._heads, self.start, self._entry[self._ends[:-1]])
        return Curves(mixtures, self.fit.covariance)

    def _one_by_one(self, band: Band | None, row: Ints, time: Floats, **which: Any) -> Band:
        """Write into `band` the rows that are apart. `row` is sorted, and each one's `time`."""
        self.fit.covariance.check_cost(len(self._apart))
        contrasts = Contrasts(self.fit, self.alpha, len(self._apart))
        out = np.empty((4, len(row))) if band is None else np.array(list(vars(band).values()))
        for own in self._apart:
            at, copies = slice(*row.searchsorted([own, own + 1])), slice(*self._ends[own : own + 2])
            ones = np.ones(copies.stop - copies.start)
            risk = mean_risk(self._mixtures(copies), ones, times=time[at], **which)
            out[:, at] = list(vars(contrasts.level(risk)).values())
        return Band(*out)

    def supported_until(self, *, labelled: bool) -> Floats:
        """For each row, when the first of the strata that it may be in runs out of subjects."""
        last = last_follow_up(self.fit, labelled=labelled)[self._heads.known_strata]
        return last.min(axis=1, where=self._heads.allowed, initial=np.inf)

    def warn_if_extrapolated(self, times: Any) -> None:
        asked = np.empty(0) if times is None else np.sort(read_times(times, self.spec))
        ended = self.supported_until(labelled=False)
        row = first_extrapolated(self.predictor, self._heads.known_strata, ended, asked)
        if row is not None:
            warn_of_extrapolation(f"row {show(self.index[row])}", ended[row])

    def _event_times(self, rows: Ints) -> tuple[Ints, Floats]:
        when = self.predictor.when_any
        check_size(len(rows), len(when.distinct) // when.n_known_strata)
        row, jump = event_jumps(when, self._heads.known_strata, rows)
        # A row keeps its last time in any case, so that it does not vanish.
        kept = (when.time[jump] > self.start) | (np.diff(row, append=-1) != 0)
        return row[kept], np.maximum(when.time[jump[kept]], self.start)

    def by_row(self, times: Any) -> pd.DataFrame:
        return self._named(self._by_position(times))

    def _named(self, table: pd.DataFrame) -> pd.DataFrame:
        return table.assign(row=self.index.to_flat_index()[table.row])

    def _by_position(self, times: Any, cause: int | None = None) -> pd.DataFrame:
        """Survival, or the incidence of a `cause`; the rows are numbered."""
        everyone = np.arange(len(self.index))
        if times is None:
            row, time = self._event_times(everyone)
        else:
            row, time = _at_each_time(len(everyone), times, self.spec)
        band = curves.pointwise(row, time, self.alpha) if (curves := self._curves) else None
        band = self._one_by_one(band, row, time, cause=cause)
        band = band if cause is None else band.complement
        return pd.DataFrame({"row": row, "time": time, **vars(band)})

    def average(self, times: Any, cause: int | None = None) -> pd.DataFrame:
        time = np.sort(self._times(times))
        weights = np.ones(len(self.index)) if self.weights is None else self.weights
        weights = weights.repeat(np.diff(self._ends))
        risk = mean_risk(self._mixtures(), weights, times=time, cause=cause)
        band = Contrasts(self.fit, self.alpha).level(risk)
        band = band if cause is None else band.complement
        return pd.DataFrame({"row": "average", "time": time, **vars(band)})

    def incidence(self, times: Any, average: bool) -> pd.DataFrame:
        self.warn_if_extrapolated(times)
        names, of_cause = self.spec.cause_names, self.average if average else self._by_position
        table = pd.concat([of_cause(times, j) for j in range(len(names))])
        table.insert(1, "cause", np.repeat(names, len(table) // len(names)))
        table = table.sort_values("row", kind="stable", ignore_index=True)
        return table if average else self._named(table)

    def restricted_mean(self, horizon: Any) -> pd.DataFrame:
        value, everyone = read_horizon(horizon, self.start, self.spec), np.arange(len(self.index))
        self.warn_if_extrapolated(value)
        band = curves.restricted_mean(value[0], self.alpha) if (curves := self._curves) else None
        band = self._one_by_one(band, everyone, value.repeat(len(everyone)), area=True)
        return pd.DataFrame(vars(band), self.index)

    def quantile(self, q: float) -> pd.DataFrame:
        if not (isinstance(q, Real) and 0 < q < 1):
            raise ValueError(f"q must be one number between 0 and 1, such as 0.5; got {q!r}.")
        curves, (row, time) = self._curves, self._event_times(self._apart)
        out = curves.quantile(q, self.alpha) if curves else np.empty((3, len(self.index)))
        out[:, self._apart] = np.nan
        note_crossings(out, row, time, self._one_by_one(None, row, time), q)
        return pd.DataFrame(out.T, self.index, ["estimate", "lower", "upper"])


def prediction(
    predictor: Predictor, names: Names, rows: Rows, index: pd.Index, which: str, cause: int = 0
) -> pd.Series | pd.DataFrame:
    """What does not depend on time."""
    if which == "strata":
        shares = over_copies(rows, predictor.mixture(rows))[:, first_copies(rows)]
        return pd.DataFrame(shares.T, index, names.spec.levels)
    linear = pd.Series(predictor.linear(rows, cause), index, name=which)
    return linear if which == "linear" else np.exp(linear)


def baseline_table(
    fit: Fit, predictor: Predictor, names: Names, times: Any, alpha: float, centered: bool
) -> pd.DataFrame:
    when, spec = predictor.when, names.spec
    if times is None:
        known_stratum, time = when.known_stratum[when.distinct], when.time[when.distinct]
    else:
        known_stratum, time = _at_each_time(when.n_known_strata, times, spec, len(predictor.jumps))
    band = baseline_band(fit, predictor, known_stratum, time, alpha, centered)
    stratum, place = np.divmod(np.arange(band.estimate.size), len(time))
    data = fit.estimator.data
    cause, known_stratum = np.divmod(known_stratum, predictor.n_known_strata)
    labelled = 1.0 * data.allowed.T * data.labelled
    at_risk = count_at_risk(data, labelled, time, known_stratum).astype(np.intp)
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
    if spec.causes:
        table.insert(0, "cause", np.array(spec.cause_names)[cause[place]])
        table = table.iloc[cause[place].argsort(kind="stable")].reset_index(drop=True)
    return table
