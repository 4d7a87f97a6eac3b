"""Score tests of the model's assumptions. Each adds coefficients at zero, and refits nothing."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import special, stats

from stratcoxmiss.covariance.observed import ObservedCovariance
from stratcoxmiss.covariance.sandwich import SandwichCovariance
from stratcoxmiss.data import Bools, Floats, Ints, SurvivalData
from stratcoxmiss.estimators.fit import Fit
from stratcoxmiss.likelihood.information import Information
from stratcoxmiss.likelihood.likelihood import Likelihood
from stratcoxmiss.likelihood.linalg import Curvature
from stratcoxmiss.likelihood.risksets import sum_by
from stratcoxmiss.postfit.predictor import centres

TRANSFORMS = ("km", "rank", "log", "identity")
# With more always-known strata than this, each has too few labels for a chi-square test.
_MAX_CENTRES = 50


@dataclass(frozen=True)
class ChiSquareTest:
    """A test statistic with its degrees of freedom and p-value."""

    statistic: float
    df: int
    pvalue: float

    @classmethod
    def of(cls, statistic: float, df: int) -> "ChiSquareTest":
        return cls(float(statistic), int(df), float(special.chdtrc(df, statistic)) if df else 1.0)


def _score_tests(
    fit: Fit, information: Information, fitted: Floats, additions: list[Floats]
) -> list[ChiSquareTest]:
    """Test each set of added directions of θ, allowing for the `fitted` directions."""
    covariance, unit = ObservedCovariance(information), fit.sample.unit
    if not np.isfinite(covariance.schur).all():
        return [ChiSquareTest.of(np.nan, len(added)) for added in additions]
    # Far from the null the observed information can be indefinite; the empirical one never is.
    variance = covariance.schur
    if fit.is_robust or not covariance.definite:
        variance = SandwichCovariance(covariance, fit.collector()).meat
    score = information.score()[0]
    projection = fitted.T @ Curvature(fitted @ covariance.schur @ fitted.T, unit).inverse() @ fitted
    tests = []
    for added in additions:
        efficient = added - added @ covariance.schur @ projection
        curvature = Curvature(efficient @ variance @ efficient.T, unit)
        df = len(added) - len(curvature.flat)
        statistic = float(efficient @ score @ curvature.inverse() @ (efficient @ score))
        tests.append(ChiSquareTest.of(statistic, df) if df else ChiSquareTest(np.nan, 0, np.nan))
    return tests


def _unspanned(candidates: Floats, present: Floats, groups: Ints) -> tuple[Bools, Floats]:
    """Flag the columns that `present` and a constant for each group do not span; give a basis."""

    def within(columns: Floats) -> Floats:
        totals = sum_by(groups, columns.T, groups.max() + 1)
        return columns - (totals / np.bincount(groups).clip(1)).T[groups]

    left, present = within(candidates), within(present)
    left -= present @ np.linalg.lstsq(present, left, rcond=1e-12)[0]
    left /= np.maximum(np.linalg.norm(candidates, axis=0), 1)
    basis, lengths, _ = np.linalg.svd(left, full_matrices=False)
    return np.linalg.norm(left, axis=0) > 1e-8, basis[:, lengths > 1e-8]


def omitted_columns(fit: Fit) -> tuple[Bools, Floats]:
    """What bears on the hazard and is not spanned by W, and an orthogonal basis for it.

    The flags are for the hazard columns, then the offset, then the centres' indicators if any.
    """
    sample, n_centres = fit.sample, fit.sample.settings.n_centres
    rows, standard = sample.data.take(sample.data.subjects()[0]), sample.scaling.hazard
    hazard = np.column_stack(
        [
            (rows.exog - standard.centre) / standard.scale,
            np.zeros(len(rows)) if rows.offset is None else rows.offset - sample.scaling.offset,
            centres(rows)[:, None] == np.arange(1, n_centres if n_centres <= _MAX_CENTRES else 0),
        ]
    )
    strata = sample.scaling.strata(rows.exog_strata).T
    return _unspanned(hazard, strata, np.zeros(len(rows), dtype=np.intp))


def surrogate_columns(fit: Fit) -> tuple[Bools, Floats]:
    """The columns of W that the hazard model does not span, and an orthogonal basis for them."""
    sample = fit.sample
    rows = sample.data.take(sample.data.subjects()[0])
    strata = (rows.exog_strata - rows.exog_strata[0]) / sample.scaling.strata.scale
    hazard = sample.scaling.hazard(rows.exog).T
    if rows.offset is not None:
        hazard = np.column_stack([hazard, rows.offset])
    return _unspanned(strata, hazard, centres(rows))


def strata_model_test(fit: Fit) -> ChiSquareTest:
    """Add to the stratum model the hazard columns, offset and centres that it lacks."""
    return _test_columns(fit, omitted_columns(fit)[1], "exog_strata")


def surrogate_test(fit: Fit) -> ChiSquareTest:
    """Add to the hazard model the columns that only the stratum model has."""
    return _test_columns(fit, surrogate_columns(fit)[1], "exog")


def _test_columns(fit: Fit, columns: Floats, design: str) -> ChiSquareTest:
    """Test the addition of `columns`, with a row for each subject, to one of the two designs."""
    if not columns.size:
        return ChiSquareTest.of(0, 0)
    data, settings = fit.sample.data, fit.sample.settings
    widened: dict[str, Any] = {
        design: np.hstack([getattr(data, design), columns[data.subjects()[1]]])
    }
    wide = replace(data, **widened)
    added = np.append(
        np.arange(wide.exog.shape[1]) >= data.exog.shape[1],
        settings.link.columns(wide.exog_strata.shape[1]) >= data.exog_strata.shape[1],
    )
    params = np.zeros(len(added))
    params[~added] = fit.params
    wider = Likelihood(wide, settings)
    scaling = wider.scaling
    state = wider.e_step(scaling.from_original @ params, fit.state.size, fit.state.ratio)
    directions = (scaling.from_original / scaling.units).T
    fitted = np.linalg.qr(directions[~added].T)[0].T
    return _score_tests(fit, Information(state), fitted, [directions[added]])[0]


def proportional_hazards_tests(
    fit: Fit, transform: str, terms: list[list[int]]
) -> list[ChiSquareTest]:
    """Add X · g(t) for the columns of each term."""
    scaling, p = fit.sample.scaling, fit.sample.scaling.n_hazard
    trend = transformed_times(fit.sample.data, transform, fit.sample.timeline.when.time)
    trend = (trend - trend.mean()) / (trend.std() or 1)
    identity = np.eye(p + len(fit.params))
    directions = (scaling.from_original / scaling.units).T[:p, :p] @ identity[p : 2 * p]
    fitted = np.delete(identity, np.arange(p, 2 * p), axis=0)
    additions = [np.linalg.qr(directions[columns].T)[0].T for columns in terms]
    return _score_tests(fit, Information(fit.state, trend), fitted, additions)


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
