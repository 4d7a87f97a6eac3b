"""Predictions, curves and residuals as labelled tables."""

from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from stratcoxmiss.data import Floats, Rows, count_reached
from stratcoxmiss.design import Design
from stratcoxmiss.design.wording import show
from stratcoxmiss.estimators.fit import Fit
from stratcoxmiss.exceptions import DataError, EstimatorWarning
from stratcoxmiss.likelihood.linalg import batches
from stratcoxmiss.postfit import residuals
from stratcoxmiss.postfit.baselines import baseline_band, labelled_at_risk, last_follow_up
from stratcoxmiss.postfit.curves import Curves
from stratcoxmiss.postfit.predictor import Predictor, centres
from stratcoxmiss.report.names import Names
from stratcoxmiss.warn import warn

PREDICTIONS = ("linear", "hr", "cumhaz", "survival", "strata")
RESIDUALS = ("martingale", "deviance", "score", "dfbeta", "schoenfeld", "scaled-schoenfeld")
# A default of "every event time" may not make a table with more cells than this.
_MAX_DEFAULT_CELLS = 50_000_000


def read_times(times: Any) -> Floats:
    """Read requested times in the fit's units; durations count in days."""
    values = pd.Series(list(times) if isinstance(times, range) else np.ravel(times)).infer_objects()
    if values.dtype.kind == "m":
        values = values / pd.Timedelta(days=1)
    if values.empty or values.dtype.kind not in "iuf" or (values < 0).any():
        raise DataError(
            f"Times must be durations of 0 or more, in the units of the fit; got {times!r:.80}."
        )
    return values.to_numpy(dtype=float, na_value=np.nan)


def _every_event_time(predictor: Predictor, rows: Rows, cells_per_time: int) -> Floats:
    when = predictor.when
    times = np.unique(when.time[np.isin(when.centre, centres(rows))])
    _check_default_size(len(times) * cells_per_time)
    return times if times.size else np.zeros(1)


def _check_default_size(cells: int) -> None:
    if cells > _MAX_DEFAULT_CELLS:
        raise ValueError(
            f"Every event time for every row makes {cells:,} values, and the limit is "
            f"{_MAX_DEFAULT_CELLS:,}. Choose some with times=."
        )


def prediction(
    predictor: Predictor, names: Names, rows: Rows, index: pd.Index, which: str, times: Any
) -> pd.Series | pd.DataFrame:
    if times is not None and which not in ("cumhaz", "survival"):
        raise ValueError(
            f'which="{which}" does not depend on time. For times, pass which="survival".'
        )
    if which == "strata":
        return pd.DataFrame(predictor.prior(rows.exog_strata).prob.T, index, names.coding.levels)
    if which in ("linear", "hr"):
        linear = pd.Series(predictor.linear(rows), index, name=which)
        return linear if which == "linear" else np.exp(linear)
    times = _every_event_time(predictor, rows, len(rows)) if times is None else read_times(times)
    hazard = np.empty((len(rows), len(times)))
    for batch in batches(len(rows), len(times) * rows.n_strata, max(predictor.jumps.size, 500_000)):
        hazard[batch] = predictor.cumulative_hazard(rows.take(batch), times)
    return pd.DataFrame(
        hazard if which == "cumhaz" else np.exp(-hazard), index, pd.Index(times, name="time")
    )


def baseline_table(
    fit: Fit, predictor: Predictor, names: Names, times: Any, alpha: float, centered: bool
) -> pd.DataFrame:
    when, coding = predictor.when, names.coding
    if times is None:
        centre, time = when.centre[when.distinct], when.time[when.distinct]
    else:
        chosen = np.sort(read_times(times))
        centre, time = (
            np.arange(when.n_centres).repeat(len(chosen)),
            np.tile(chosen, when.n_centres),
        )
    band = baseline_band(fit, predictor, centre, time, alpha, centered)
    stratum, place = np.divmod(np.arange(band.estimate.size), len(time))
    at_risk = labelled_at_risk(fit.problem.data, centre, time)
    table = pd.DataFrame(
        {
            "stratum": pd.Index(["all"] if coding.one_baseline else coding.levels)[stratum],
            "time": time[place],
            **{name: values.ravel() for name, values in vars(band).items()},
            "labelled_at_risk": at_risk.sum(axis=0) if coding.one_baseline else at_risk.ravel(),
        }
    )
    if coding.centre_levels is not None:
        column = "stratum" if coding.label_name is None else "known_stratum"
        table[column] = pd.Index(coding.centre_levels)[centre[place]]
    return table


@dataclass(frozen=True)
class CurveTables:
    """Survival summaries of new `rows`."""

    fit: Fit
    predictor: Predictor
    rows: Rows
    index: pd.Index
    alpha: float

    def __post_init__(self) -> None:
        if not len(self.rows):
            raise DataError("The new data have no rows. Check how they were selected.")

    @property
    def _curves(self) -> Curves:
        return Curves(self.predictor, self.fit.covariance, self.rows)

    def supported_until(self, *, labelled: bool) -> Floats:
        """For each row, when the first of the strata that it may be in runs out of subjects."""
        last = last_follow_up(self.fit, labelled=labelled)[centres(self.rows)]
        return np.where(self.rows.allowed, last, np.inf).min(axis=1)

    def warn_if_extrapolated(self, times: Any) -> None:
        """A curve is NaN after all follow-up, but one stratum's follow-up may end sooner."""
        asked, ended = np.sort(read_times(times)), self.supported_until(labelled=False)
        following = np.append(asked, np.inf)[count_reached(asked, ended)]
        if (beyond := self.predictor.is_followed(centres(self.rows), following)).any():
            row = beyond.argmax()
            warn(
                f"Nobody who could be in a stratum of row {show(self.index[row])} is followed "
                f"beyond {ended[row]:.4g}, so its hazard is taken as zero from then on, and the "
                "interval ignores that guess. Ask for earlier times.",
                EstimatorWarning,
            )

    def by_row(self, times: Any) -> pd.DataFrame:
        curves, everyone, when = self._curves, np.arange(len(self.rows)), self.predictor.when
        if times is None:
            _check_default_size(len(everyone) * len(when.distinct) // when.n_centres)
            row, jump = curves.event_times(everyone)
            time = when.time[jump]
        else:
            chosen = np.sort(read_times(times))
            row, time = everyone.repeat(len(chosen)), np.tile(chosen, len(everyone))
        band = curves.pointwise(row, time, self.alpha)
        return pd.DataFrame({"row": self.index.to_flat_index()[row], "time": time, **vars(band)})

    def average(self, times: Any) -> pd.DataFrame:
        time = (
            _every_event_time(self.predictor, self.rows, 1)
            if times is None
            else np.sort(read_times(times))
        )
        return pd.DataFrame(
            {"row": "average", "time": time, **vars(self._curves.average(time, self.alpha))}
        )

    def restricted_mean(self, horizon: Any) -> pd.DataFrame:
        value = read_times(horizon)
        if value.size != 1 or not 0 < value[0] < np.inf:
            raise DataError(f"horizon must be one positive time; got {horizon!r:.80}.")
        self.warn_if_extrapolated(value)
        band = self._curves.restricted_mean(value[0], self.alpha)
        return pd.DataFrame(vars(band), self.index)

    def quantile(self, q: float) -> pd.DataFrame:
        if not (isinstance(q, Real) and 0 < q < 1):
            raise ValueError(f"q must be one number between 0 and 1, such as 0.5; got {q!r}.")
        return pd.DataFrame(
            self._curves.quantile(q, self.alpha).T, self.index, ["estimate", "lower", "upper"]
        )


def residual_table(fit: Fit, design: Design, kind: str) -> pd.Series | pd.DataFrame:
    index, columns = design.index[fit.problem.rows], design.coding.hazard_names
    if kind == "martingale":
        return pd.Series(residuals.martingale(fit), index, name=kind)
    if kind == "deviance":
        return pd.Series(residuals.deviance(fit), index, name=kind)
    if kind in ("score", "dfbeta"):
        return pd.DataFrame(
            residuals.score(fit) if kind == "score" else residuals.dfbeta(fit), index, columns
        )
    rows, values = residuals.schoenfeld(fit, scaled=kind == "scaled-schoenfeld")
    return pd.DataFrame(values, index[rows], columns)


def strata_table(fit: Fit, predictor: Predictor, design: Design, kind: str) -> pd.DataFrame:
    data = fit.problem.data
    first_rows = data.subjects()[0]
    values = fit.posterior() if kind == "posterior" else predictor.prior(data.exog_strata).prob.T
    if design.subject_ids is None or data.subject is None:
        index = design.index[fit.problem.rows]
    else:
        index = design.subject_ids[data.subject[first_rows]]
    return pd.DataFrame(values[first_rows], index, design.coding.levels)
