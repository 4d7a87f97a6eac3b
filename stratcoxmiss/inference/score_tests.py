"""Score tests, which add coefficients at zero and refit nothing; that of proportional hazards."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import special, stats

from stratcoxmiss.covariance.observed import ObservedCovariance
from stratcoxmiss.covariance.sandwich import SandwichCovariance
from stratcoxmiss.data import Floats, SurvivalData
from stratcoxmiss.estimators.fit import Fit
from stratcoxmiss.likelihood.information import Information
from stratcoxmiss.likelihood.linalg import Curvature

TRANSFORMS = ("km", "rank", "log", "identity")


@dataclass(frozen=True)
class ChiSquareTest:
    """A test statistic with its degrees of freedom and p-value."""

    statistic: float
    df: int
    pvalue: float

    @classmethod
    def of(cls, statistic: float, df: int) -> "ChiSquareTest":
        return cls(float(statistic), int(df), float(special.chdtrc(df, statistic)) if df else 1.0)


def score_tests(
    fit: Fit,
    information: Information,
    fitted: Floats,
    additions: list[Floats],
    empirical: float = 0.0,
) -> list[ChiSquareTest]:
    """Test each set of added directions of θ, allowing for the `fitted` directions.

    The score's variance is the observed information, but for a share that is `empirical`.
    """
    covariance, unit = ObservedCovariance(information), fit.sample.unit
    if not np.isfinite(covariance.schur).all():
        return [ChiSquareTest.of(np.nan, len(added)) for added in additions]
    # Far from the null the observed information can be indefinite; the empirical one never is.
    variance, share = covariance.schur, 1 if fit.is_robust or not covariance.definite else empirical
    if share:
        units = SandwichCovariance(covariance, fit.cluster_sums()).efficient
        variance = (1 - share) * variance + share * units @ units.T
    score = information.score()[0]
    projection = fitted.T @ Curvature(fitted @ covariance.schur @ fitted.T, unit).inverse() @ fitted
    tests = []
    for added in additions:
        efficient = added - added @ covariance.schur @ projection
        curvature = Curvature(efficient @ variance @ efficient.T, unit)
        df = len(added) - len(curvature.flat)
        statistic = float(efficient @ score @ curvature.inverse() @ (efficient @ score))
        test = ChiSquareTest.of(statistic, df) if df else ChiSquareTest(np.nan, 0, np.nan)
        if df and not fit.estimator.has_likelihood:
            # A few heavy weights make the variance itself uncertain. Hotelling's law allows for
            # that, with the degrees of freedom of the Wishart matrix that is as noisy.
            own = efficient @ units
            leverage = np.einsum("an,an->n", own, curvature.inverse() @ own)
            worth = max(df * (df + 1) / (leverage @ leverage), df)
            ratio = statistic * (worth - df + 1) / (worth * df)
            test = replace(test, pvalue=float(special.fdtrc(df, worth - df + 1, ratio)))
        tests.append(test)
    return tests


def proportional_hazards_tests(
    fit: Fit, transform: str, terms: list[list[int]]
) -> list[ChiSquareTest]:
    """Add X · g(t) for the columns of each term."""
    scaling, p = fit.sample.scaling, fit.sample.scaling.n_hazard
    data, when = fit.estimator.study.data.take(fit.estimator.described), fit.sample.timeline.when
    causes = when.known_stratum * fit.sample.settings.n_causes // when.n_known_strata
    trend = np.empty(len(causes))
    for cause, event in enumerate(data.events_by_cause):
        own = causes == cause
        trend[own] = transformed_times(replace(data, event=event), transform, when.time[own])
    trend = (trend - trend.mean()) / (trend.std() or 1)
    identity = np.eye(p + len(fit.state.theta))
    directions = (scaling.from_original / scaling.units)[:p, :p].T @ identity[p : 2 * p]
    fitted = np.delete(identity, np.arange(p, 2 * p), axis=0)
    additions = [np.linalg.qr(directions[columns].T)[0].T for columns in terms]
    return score_tests(fit, Information(fit.state, trend), fitted, additions)


def transformed_times(data: SurvivalData, transform: str, event_times: Floats) -> Floats:
    """g(t) at `event_times`, defined as in R's ``cox.zph``."""
    if transform == "identity":
        return event_times
    if transform == "log":
        if event_times.min() <= 0:
            raise ValueError('An event at time 0 has no logarithm. Use transform="km" or "rank".')
        return np.log(event_times)
    ends = np.sort(data.time)
    if transform == "rank":
        return stats.rankdata(ends)[np.searchsorted(ends, event_times)]
    times, events = np.unique(data.time[data.event], return_counts=True)
    entered = len(ends) if data.entry is None else np.searchsorted(np.sort(data.entry), times)
    survival = np.append(1, np.cumprod(1 - events / (entered - np.searchsorted(ends, times))))
    return 1 - survival[np.searchsorted(times, event_times)]
