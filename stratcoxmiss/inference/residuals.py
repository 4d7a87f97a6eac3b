"""Residuals of each row; for a subject with gaps, their mean over the posterior."""

import numpy as np
import pandas as pd
from scipy import special

from stratcoxmiss.data import Floats, Ints
from stratcoxmiss.design import Design
from stratcoxmiss.display.names import Names
from stratcoxmiss.estimators.fit import Fit
from stratcoxmiss.likelihood.linalg import batches
from stratcoxmiss.likelihood.risksets import pick, sum_by
from stratcoxmiss.likelihood.scores import Scores

KINDS = ("martingale", "deviance", "score", "dfbeta", "schoenfeld", "scaled-schoenfeld")


def posterior_of_cause(fit: Fit, cause: int) -> Floats:
    """The posterior of the likelihood's sorted rows, (K, rows); zero in other causes' rows."""
    sample, n_rows = fit.sample, len(fit.sample.data)
    own = np.arange(n_rows) * sample.settings.n_causes // n_rows == cause
    return sample.everyone.to_rows(fit.state.posterior) * own


def martingale(fit: Fit, cause: int, *, deviance: bool) -> Floats:
    """The event indicator less the expected number of events, or its deviance transform."""
    estimator, event = fit.estimator, fit.estimator.data.events_by_cause[cause]
    expected = estimator.over_sources((posterior_of_cause(fit, cause) * fit.state.exposure).sum(0))
    if not deviance:
        return event - expected
    squares = -2 * (event - expected + special.xlogy(event, expected))
    return np.sign(event - expected) * np.sqrt(squares.clip(0))


def score(fit: Fit, *, dfbeta: bool) -> Floats:
    """The score for β with the baselines profiled out, (rows, p); or β's fall without the row."""
    scaling, p = fit.sample.scaling, fit.sample.scaling.n_hazard
    if not dfbeta:
        return _efficient_scores(fit, scaling.from_original.T[:p])
    influence = _efficient_scores(fit, scaling.to_original[:p] @ fit.observed.theta)
    influence[:, fit.undetermined[:p]] = np.nan
    return influence * fit.estimator.data.case_weights[:, None]


def _efficient_scores(fit: Fit, directions: Floats) -> Floats:
    state, sample = fit.state, fit.sample
    scores, posterior = Scores(state), sample.everyone.to_rows(state.posterior)
    out = np.empty((len(directions), len(fit.estimator.data)))
    for batch in batches(len(directions), state.exposure.size):
        theta = directions[batch]
        hazard = scores.push_rows(theta, theta @ fit.observed.response)
        rows = sample.in_data_order(np.einsum("kn,rkn->rn", posterior, hazard))
        # The bars' share goes to the row from which their covariates were read.
        bars = state.prior.push(theta[:, sample.scaling.n_hazard :])
        rows[:, sample.first_rows] += np.einsum("kn,rkn->rn", state.posterior, bars)
        out[batch] = fit.estimator.over_sources(pick(rows, sample.order))
    return out.T


def schoenfeld(fit: Fit, cause: int) -> tuple[Ints, Floats]:
    """The rows with an event in order of time, and each one's X less its risk set's mean."""
    state, sample, sets = fit.state, fit.sample, fit.state.sets
    at_risk = state.row_counts * state.risks.risk
    posterior = pick(posterior_of_cause(fit, cause), sets.event_rows)

    def over_risk_sets(values: Floats) -> Floats:
        sums = sets.over_at_risk(values)
        return sums.sum(axis=0, keepdims=True) if sample.settings.one_baseline else sums

    total = over_risk_sets(at_risk)
    out = np.empty((len(state.covariates), len(sets.event_rows)))
    for j, column in enumerate(state.covariates):
        sums = over_risk_sets(at_risk * column)
        means = np.divide(sums, total, out=np.zeros_like(sums), where=total > 0)
        out[j] = (posterior * (pick(column, sets.event_rows) - sets.at_events(means))).sum(axis=0)

    data, p, source = fit.estimator.data, len(out), sample.order[sets.event_rows]
    source = source if sample.data.source is None else sample.data.source[source]
    rows = np.flatnonzero(data.events_by_cause[cause])
    rows = rows[np.argsort(data.time[rows], kind="stable")]
    return rows, sum_by(source, out, len(data))[:, rows].T @ sample.scaling.from_original[:p, :p]


def scaled(fit: Fit, values: Floats, n_events: float) -> Floats:
    """Schoenfeld residuals on the scale of β(t)."""
    p = values.shape[1]
    to_beta = fit.sample.scaling.to_original[:p]
    beta = np.where(fit.undetermined, np.nan, fit.params)[:p]
    return beta + n_events * values @ (to_beta @ fit.observed.theta @ to_beta.T)


def residual_table(
    fit: Fit, design: Design, names: Names, kind: str, cause: int
) -> pd.Series | pd.DataFrame:
    estimator, own = fit.estimator, names.spec.cause_columns[cause]
    index, columns = design.index[estimator.rows], names.params[own]
    if kind in ("martingale", "deviance"):
        return pd.Series(martingale(fit, cause, deviance=kind == "deviance"), index, name=kind)
    if kind in ("score", "dfbeta"):
        return pd.DataFrame(score(fit, dfbeta=kind == "dfbeta")[:, own], index, columns)
    rows, values = schoenfeld(fit, cause)
    if kind == "scaled-schoenfeld":
        # As in R the user's weights do not count; the method's own stand for the cohort's events.
        weights = estimator.data.case_weights / design.data.case_weights[estimator.rows]
        values = scaled(fit, values, weights[rows].sum())
    return pd.DataFrame(values[:, own], index[rows], columns)
