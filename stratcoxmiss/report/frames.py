"""Predictions, baselines and residuals as labelled tables."""

from typing import Any

import numpy as np
import pandas as pd

from stratcoxmiss.data import Floats, Rows
from stratcoxmiss.design import Coding, Design
from stratcoxmiss.estimators.fit import Fit
from stratcoxmiss.exceptions import DataError
from stratcoxmiss.postfit import residuals
from stratcoxmiss.postfit.baselines import baseline_band, labelled_at_risk
from stratcoxmiss.postfit.predictor import Predictor
from stratcoxmiss.report.names import Names

BAND = ["estimate", "se", "lower", "upper"]
PREDICTIONS = ("linear", "hr", "cumhaz", "survival", "strata")
RESIDUALS = ("martingale", "deviance", "score", "dfbeta", "schoenfeld", "scaled-schoenfeld")


def read_times(times: Any, coding: Coding | None = None) -> Floats:
    """Read requested times in the fit's units; durations count in days."""
    values = pd.Series(list(times) if isinstance(times, range) else np.ravel(times)).infer_objects()
    if values.dtype.kind == "m":
        if coding is not None and coding.time_in_days is False:
            raise DataError(
                f"A timedelta cannot be placed in this fit, where {coding.time_name} holds plain "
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
        return pd.DataFrame(predictor.prior(rows.exog_strata).prob.T, index, names.coding.levels)
    linear = pd.Series(predictor.linear(rows), index, name=which)
    return linear if which == "linear" else np.exp(linear)


def baseline_table(
    fit: Fit, predictor: Predictor, names: Names, times: Any, alpha: float, centered: bool
) -> pd.DataFrame:
    when, coding = predictor.when, names.coding
    if times is None:
        centre, time = when.centre[when.distinct], when.time[when.distinct]
    else:
        chosen = np.sort(read_times(times, coding))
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


def residual_table(fit: Fit, design: Design, names: Names, kind: str) -> pd.Series | pd.DataFrame:
    index, columns = design.index[fit.problem.rows], names.params[: design.data.n_hazard]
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
