"""The baseline cumulative hazards with their intervals, and who was at risk to support them."""

import numpy as np

from stratcoxmiss.covariance.operator import OperatorCovariance
from stratcoxmiss.curves.delta import Band, Delta, Spans, log_band
from stratcoxmiss.curves.predictor import Predictor
from stratcoxmiss.data import Floats, Ints, SurvivalData, count_reached
from stratcoxmiss.estimators.fit import Fit
from stratcoxmiss.exceptions import EstimatorWarning
from stratcoxmiss.likelihood.linalg import batches
from stratcoxmiss.likelihood.risksets import Intervals
from stratcoxmiss.warn import warn

# How many covariances are held at once.
_MOMENTS_BUDGET = 20_000_000


def baseline_band(
    fit: Fit, predictor: Predictor, stratum: Ints, time: Floats, alpha: float, centered: bool
) -> Band:
    """Λ_k at each (known stratum, time), as arrays of shape (baselines, times)."""
    covariance, n_strata = fit.covariance, len(predictor.jumps)
    n_baselines = 1 if fit.sample.settings.one_baseline else n_strata
    exog = _mean_covariates(fit) if centered else np.zeros((predictor.n_causes, 1, 1))
    anchors = predictor.anchors(fit.sample.data.loadings)
    distance = exog.repeat(len(anchors) // len(exog), axis=0) - anchors
    cumulative = predictor.cumulative(stratum, time)[:n_baselines]
    if isinstance(covariance, OperatorCovariance) and not centered:
        variance = covariance.baseline_variance(predictor.until(stratum, time))
        se = np.sqrt(np.where(variance < 0, np.nan, variance))
    else:
        se = np.empty_like(cumulative)
        slopes = np.zeros((n_strata, len(predictor.params), len(anchors)))
        slopes[:, : len(predictor.beta)] = distance.transpose(1, 2, 0)
        size = n_strata * (n_strata + len(predictor.params))
        for batch in batches(len(time), size, _MOMENTS_BUDGET):
            spans = Spans(covariance, predictor.until(stratum[batch], time[batch]))
            for k, unit in enumerate(np.eye(n_baselines, n_strata)):
                values = cumulative[k, batch]
                by_baseline = np.broadcast_to(unit[:, None], (len(unit), len(values)))
                se[k, batch] = Delta(covariance).se(
                    slopes[k][:, stratum[batch]] * values, (spans, np.s_[:], by_baseline)
                )
    se[np.isnan(cumulative)] = np.nan

    log_risk = (distance @ predictor.beta).T[:, stratum] - predictor.anchor_offset
    with np.errstate(all="ignore"):
        cumulative, se = cumulative * np.exp(log_risk), se * np.exp(log_risk)
    if abs(log_risk).max() > 600 or np.isinf(cumulative).any() or np.isinf(se).any():
        warn(
            "These covariate values are so far from the data that the baseline overflows, and is "
            "given as NaN. Pass centered=True, or use survival_curves() for real subjects.",
            EstimatorWarning,
        )
        cumulative = se = np.full_like(se, np.nan)
    return log_band(cumulative, se, alpha)


def _mean_covariates(fit: Fit) -> Floats:
    """The cohort's mean covariates in each cause's hazard, (causes, 1 or K, p).

    Terms that use the label take each stratum's own. With one baseline they take each subject's
    label, or its posterior; and so does any other gap.
    """
    sample, data = fit.sample, fit.sample.data
    counts = sample.in_data_order(fit.state.row_counts)
    # The rows of one cause are together.
    shape = (sample.settings.n_causes, len(data) // sample.settings.n_causes, data.exog.shape[1])
    counts = counts.reshape(len(counts), *shape[:2]) / counts.sum() * shape[0]
    by_label = counts.transpose(1, 0, 2) @ data.exog.reshape(shape)
    mean = by_label.sum(axis=1, keepdims=True)
    if data.loadings is None:
        return mean
    if sample.settings.one_baseline:
        return np.einsum("kpm,jkm->jp", data.loadings, by_label)[:, None]
    return np.einsum("kpm,jm->jkp", data.loadings, mean[:, 0])


def last_follow_up(fit: Fit, *, labelled: bool) -> Floats:
    """The last time of anyone known to be in each stratum, or who could be; (known strata, K).

    One baseline rests on everyone.
    """
    data, settings = fit.estimator.data, fit.sample.settings
    shared = settings.one_baseline
    labelled = labelled and not shared
    times = data.time * data.labelled if labelled else data.time
    last = np.zeros((data.n_strata, settings.n_known_per_cause))
    for of_stratum, allowed in zip(last, data.allowed.T, strict=True):
        np.maximum.at(of_stratum, data.known_strata, times * (allowed | shared))
    return np.tile(last.T, (settings.n_causes, 1))


def count_at_risk(
    data: SurvivalData, weights: Floats, time: Floats, known_stratum: Ints | None = None
) -> Floats:
    """Sum the `weights`, (..., rows), at risk at each time: in its known stratum, if given."""
    grid, place = np.unique(time, return_inverse=True)
    own, asked = (0, 0) if known_stratum is None else (data.known_strata, known_stratum)
    keys, place = np.unique(asked * len(grid) + place, return_inverse=True)
    entry = np.full(len(data), -1.0) if data.entry is None else data.entry
    first, stop = (
        keys.searchsorted(own * len(grid) + count_reached(grid, end)) for end in (entry, data.time)
    )
    return Intervals(first, stop, len(keys)).over_at_risk(weights)[..., place].clip(0)
