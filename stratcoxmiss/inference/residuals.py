"""Residuals of each row; for an unlabelled subject, their mean over the posterior strata."""

import numpy as np
import pandas as pd
from scipy import special

from stratcoxmiss.data import Floats, Ints
from stratcoxmiss.design import Design
from stratcoxmiss.display.names import Names
from stratcoxmiss.estimators.fit import Fit
from stratcoxmiss.likelihood.linalg import batches
from stratcoxmiss.likelihood.risksets import pick
from stratcoxmiss.likelihood.scores import Scores

KINDS = ("martingale", "deviance", "score", "dfbeta", "schoenfeld", "scaled-schoenfeld")


def martingale(fit: Fit) -> Floats:
    """The event indicator less the expected number of events."""
    return fit.sample.data.event - _expected(fit)


def deviance(fit: Fit) -> Floats:
    event, expected = fit.sample.data.event, _expected(fit)
    squares = -2 * (event - expected + special.xlogy(event, expected))
    return np.sign(event - expected) * np.sqrt(squares.clip(0))


def _expected(fit: Fit) -> Floats:
    posterior = fit.sample.everyone.to_rows(fit.state.posterior)
    return fit.sample.in_data_order((posterior * fit.state.exposure).sum(axis=0))


def score(fit: Fit) -> Floats:
    """The score for β with the baselines profiled out, (rows, p)."""
    scaling = fit.sample.scaling
    return _efficient_scores(fit, scaling.from_original.T[: scaling.n_hazard])


def dfbeta(fit: Fit) -> Floats:
    """About how much β falls if the row is left out, (rows, p)."""
    scaling, weights = fit.sample.scaling, fit.sample.data.weights
    influence = _efficient_scores(fit, scaling.to_original[: scaling.n_hazard] @ fit.observed.theta)
    influence[:, fit.undetermined[: scaling.n_hazard]] = np.nan
    return influence if weights is None else influence * weights[:, None]


def _efficient_scores(fit: Fit, directions: Floats) -> Floats:
    state, sample = fit.state, fit.sample
    scores, posterior = Scores(state), sample.everyone.to_rows(state.posterior)
    out = np.empty((len(directions), len(sample.data)))
    for batch in batches(len(directions), state.exposure.size):
        theta = directions[batch]
        hazard = scores.push_rows(theta, theta @ fit.observed.response)
        out[batch] = sample.in_data_order(np.einsum("kn,rkn->rn", posterior, hazard))
        # The stratum model's share goes to the row from which W was read.
        strata = state.prior.push(theta[:, sample.scaling.n_hazard :])
        out[batch, sample.first_rows] += np.einsum("kn,rkn->rn", state.posterior, strata)
    return out.T


def schoenfeld(fit: Fit, *, scaled: bool) -> tuple[Ints, Floats]:
    """The rows with an event in order of time, and each one's X less its risk set's mean."""
    state, sample, sets = fit.state, fit.sample, fit.state.sets
    at_risk = state.row_counts * state.risks.risk
    posterior = pick(sample.everyone.to_rows(state.posterior), sets.event_rows)

    def over_risk_sets(values: Floats) -> Floats:
        sums = sets.over_at_risk(values)
        return sums.sum(axis=0, keepdims=True) if sample.settings.one_baseline else sums

    total = over_risk_sets(at_risk)
    out = np.empty((len(state.covariates), len(sets.event_rows)))
    for j, column in enumerate(state.covariates):
        sums = over_risk_sets(at_risk * column)
        means = np.divide(sums, total, out=np.zeros_like(sums), where=total > 0)
        out[j] = (posterior * (pick(column, sets.event_rows) - sets.at_events(means))).sum(axis=0)

    p, scaling = len(out), sample.scaling
    if scaled:
        to_beta = scaling.to_original[:p] @ fit.observed.theta[:, :p]
        values = (
            out.shape[1] * (to_beta @ out).T + np.where(fit.undetermined, np.nan, fit.params)[:p]
        )
    else:
        values = out.T @ scaling.from_original[:p, :p]
    rows = sample.order[sets.event_rows]
    order = np.lexsort((rows, sample.data.time[rows]))
    return rows[order], values[order]


def residual_table(fit: Fit, design: Design, names: Names, kind: str) -> pd.Series | pd.DataFrame:
    index, columns = design.index[fit.estimator.rows], names.params[: design.data.n_hazard]
    if kind == "martingale":
        return pd.Series(martingale(fit), index, name=kind)
    if kind == "deviance":
        return pd.Series(deviance(fit), index, name=kind)
    if kind in ("score", "dfbeta"):
        return pd.DataFrame(score(fit) if kind == "score" else dfbeta(fit), index, columns)
    rows, values = schoenfeld(fit, scaled=kind == "scaled-schoenfeld")
    return pd.DataFrame(values, index[rows], columns)
