"""Survival curves, their means and their quantiles as labelled tables."""

from dataclasses import dataclass
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from stratcoxmiss.data import Bools, Floats, Ints, Rows, count_reached
from stratcoxmiss.design import Coding
from stratcoxmiss.design.wording import show
from stratcoxmiss.estimators.fit import Fit
from stratcoxmiss.exceptions import DataError, EstimatorWarning
from stratcoxmiss.likelihood.linalg import batches
from stratcoxmiss.postfit.averages import Average, Risk
from stratcoxmiss.postfit.baselines import last_follow_up
from stratcoxmiss.postfit.contrasts import Contrasts
from stratcoxmiss.postfit.curves import Curves
from stratcoxmiss.postfit.mixtures import Mixtures
from stratcoxmiss.postfit.predictor import ORIGIN, Predictor
from stratcoxmiss.report.frames import read_times
from stratcoxmiss.warn import warn

# A default of "every event time" may not make a table with more cells than this.
_MAX_DEFAULT_CELLS = 50_000_000


def read_start(start: Any, coding: Coding, predictor: Predictor) -> float:
    if start is None:
        return ORIGIN
    value = read_times(start, coding)
    if value.size != 1 or not np.isfinite(value[0]):
        raise DataError(f"start must be one time; got {start!r:.80}.")
    if value[0] >= (end := predictor.last_time.max()):
        raise DataError(f"start must be before follow-up ends, at {end:.4g}; got {start!r:.80}.")
    return float(value[0])


def read_horizon(horizon: Any, start: float, coding: Coding) -> Floats:
    value = read_times(horizon, coding)
    if value.size != 1 or not max(start, 0) < value[0] < np.inf:
        after = f" after start={start:g}" if start > 0 else ""
        raise DataError(f"horizon must be one positive time{after}; got {horizon!r:.80}.")
    return value


def event_times(predictor: Predictor, centre: Ints, start: float) -> Floats:
    """Every event time of these centres after `start`; at least one time."""
    when = predictor.when
    times = np.unique(when.time[np.isin(when.centre, centre)])
    times = times[count_reached(times, np.array(start)) :]
    return times if times.size else np.array([max(start, 0.0)])


def _check_default_size(cells: int) -> None:
    if cells > _MAX_DEFAULT_CELLS:
        raise ValueError(
            f"Every event time for every row makes {cells:,} values, and the limit is "
            f"{_MAX_DEFAULT_CELLS:,}. Choose some with times=."
        )


def supported_until(fit: Fit, centre: Ints, allowed: Bools, *, labelled: bool) -> Floats:
    """For each row, when the first of the strata that it may be in runs out of subjects."""
    return np.where(allowed, last_follow_up(fit, labelled=labelled)[centre], np.inf).min(axis=1)


def first_extrapolated(
    predictor: Predictor, centre: Ints, ended: Floats, times: Floats
) -> int | None:
    """A curve is NaN after all follow-up, but one stratum's follow-up may have `ended` sooner."""
    following = np.append(times, np.inf)[count_reached(times, ended)]
    beyond = predictor.is_followed(centre, following)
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
    coding: Coding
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
                source = self.coding.entry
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

    def cumulative_hazard(self, times: Any) -> pd.DataFrame:
        rows, mixtures = self.rows, self.mixtures
        if times is None:
            times = event_times(self.predictor, mixtures.centre, self.start)
            _check_default_size(len(times) * len(rows))
        times = read_times(times, self.coding)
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
        return supported_until(self.fit, self.mixtures.centre, self.rows.allowed, labelled=labelled)

    def warn_if_extrapolated(self, times: Any) -> None:
        asked, ended = np.sort(read_times(times, self.coding)), self.supported_until(labelled=False)
        row = first_extrapolated(self.predictor, self.mixtures.centre, ended, asked)
        if row is not None:
            warn_of_extrapolation(f"row {show(self.index[row])}", ended[row])

    def by_row(self, times: Any) -> pd.DataFrame:
        curves, everyone, when = self._curves, np.arange(len(self.rows)), self.predictor.when
        if times is None:
            _check_default_size(len(everyone) * len(when.distinct) // when.n_centres)
            row, jump = curves.event_times(everyone)
            # A row keeps its last time in any case, so that it does not vanish.
            kept = (when.time[jump] > self.start) | (np.diff(row, append=-1) != 0)
            row, time = row[kept], np.maximum(when.time[jump[kept]], self.start)
        else:
            chosen = np.sort(read_times(times, self.coding))
            row, time = everyone.repeat(len(chosen)), np.tile(chosen, len(everyone))
        band = curves.pointwise(row, time, self.alpha)
        return pd.DataFrame({"row": self.index.to_flat_index()[row], "time": time, **vars(band)})

    def average(self, times: Any) -> pd.DataFrame:
        if times is None:
            times = event_times(self.predictor, self.mixtures.centre, self.start)
        time = np.sort(read_times(times, self.coding))
        weights = np.ones(len(self.rows)) if self.weights is None else self.weights
        band = Contrasts(self.fit, self.alpha).level(Risk(Average(self.mixtures, weights), time))
        return pd.DataFrame({"row": "average", "time": time, **vars(band)})

    def restricted_mean(self, horizon: Any) -> pd.DataFrame:
        value = read_horizon(horizon, self.start, self.coding)
        self.warn_if_extrapolated(value)
        return pd.DataFrame(vars(self._curves.restricted_mean(value[0], self.alpha)), self.index)

    def quantile(self, q: float) -> pd.DataFrame:
        if not (isinstance(q, Real) and 0 < q < 1):
            raise ValueError(f"q must be one number between 0 and 1, such as 0.5; got {q!r}.")
        return pd.DataFrame(
            self._curves.quantile(q, self.alpha).T, self.index, ["estimate", "lower", "upper"]
        )
