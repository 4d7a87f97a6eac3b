"""The baseline cumulative hazards with their intervals, and who was at risk to support them."""

import numpy as np

from stratcoxmiss.covariance.operator import OperatorCovariance
from stratcoxmiss.data import TIME_TOLERANCE, Floats, Ints, SurvivalData
from stratcoxmiss.estimators.fit import Fit
from stratcoxmiss.exceptions import EstimatorWarning
from stratcoxmiss.likelihood.linalg import batches
from stratcoxmiss.postfit.delta import Band, Delta, log_band
from stratcoxmiss.postfit.predictor import Predictor, centres
from stratcoxmiss.warn import warn

# How many covariances are held at once.
_MOMENTS_BUDGET = 20_000_000


def baseline_band(
    fit: Fit, predictor: Predictor, centre: Ints, time: Floats, alpha: float, centered: bool
) -> Band:
    """Λ_k at each (centre, time), as arrays of shape (K, times)."""
    data, covariance = fit.problem.data, fit.covariance
    exog = (
        np.average(data.exog.T, axis=1, weights=data.weights) if centered and data.exog.size else 0
    )
    exog = exog + np.zeros_like(predictor.anchor)
    cumulative = predictor.cumulative(centre, time)
    if isinstance(covariance, OperatorCovariance) and not centered:
        variance = covariance.baseline_variance(predictor.until(centre, time))
        se = np.sqrt(np.where(variance < 0, np.nan, variance))
    else:
        se = np.empty_like(cumulative)
        slope = np.zeros(len(predictor.params))
        slope[: len(exog)] = exog - predictor.anchor
        size = len(se) * (len(se) + len(slope))
        for batch in batches(len(time), size, _MOMENTS_BUDGET):
            delta = Delta.at(covariance, predictor.until(centre[batch], time[batch]))
            for k, unit in enumerate(np.eye(len(se))):
                values = cumulative[k, batch]
                by_baseline = np.broadcast_to(unit[:, None], (len(unit), len(values)))
                se[k, batch] = delta.se(slice(None), slope[:, None] * values, by_baseline)
    se[np.isnan(cumulative)] = np.nan

    log_risk = float(predictor.log_risk(exog))
    with np.errstate(all="ignore"):
        cumulative, se = cumulative * np.exp(log_risk), se * np.exp(log_risk)
    if abs(log_risk) > 600 or np.isinf(cumulative).any() or np.isinf(se).any():
        warn(
            "These covariate values are so far from the data that the baseline overflows, and is "
            "given as NaN. Pass centered=True, or use survival_curves() for real subjects.",
            EstimatorWarning,
        )
        cumulative = se = np.full_like(se, np.nan)
    return log_band(cumulative, se, alpha)


def last_follow_up(fit: Fit, *, labelled: bool) -> Floats:
    """The last time of anyone known to be in each stratum, or who could be; (centres, K)."""
    data = fit.problem.data
    times = data.time * data.labelled if labelled else data.time
    last = np.zeros((data.n_strata, fit.sample.settings.n_centres))
    for of_stratum, allowed in zip(last, data.allowed.T, strict=True):
        np.maximum.at(of_stratum, centres(data), times * allowed)
    return last.T


def labelled_at_risk(data: SurvivalData, centre: Ints, time: Floats) -> Ints:
    """Count the labelled subjects of each stratum at risk at each (centre, time), (K, times)."""
    grid, place = np.unique(time, return_inverse=True)
    width = len(grid) + 1
    labelled = data.labelled

    def ended_before(ends: Floats, members: np.ndarray) -> Ints:
        passed = np.searchsorted(grid, np.sort(ends[members]) * (1 + TIME_TOLERANCE), side="right")
        if data.centre is not None:
            passed = np.sort(passed + centres(data)[members][np.argsort(ends[members])] * width)
        return np.searchsorted(passed, centre * width + place, side="right")

    entry = np.full(len(data), -1.0) if data.entry is None else data.entry
    strata = (allowed & labelled for allowed in data.allowed.T)
    return np.array([ended_before(entry, s) - ended_before(data.time, s) for s in strata])
