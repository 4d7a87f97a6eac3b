"""Inference from ratios of the profile likelihood: intervals, and tests between nested fits."""

from dataclasses import replace

import numpy as np
from scipy import optimize
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from stratcoxmiss.data import Floats
from stratcoxmiss.estimators.fit import Fit
from stratcoxmiss.exceptions import DataError
from stratcoxmiss.likelihood.likelihood import Likelihood
from stratcoxmiss.likelihood.sample import Sample
from stratcoxmiss.postfit.delta import normal_quantile
from stratcoxmiss.postfit.score_tests import ChiSquareTest
from stratcoxmiss.warn import warn

# An interval is open-ended if it reaches a log hazard or odds ratio this far from the estimate,
# and from zero, for a typical change in the covariate.
_FAR = 40.0


class Profile:
    """The profile likelihood of one coefficient."""

    def __init__(self, fit: Fit, index: int, name: str) -> None:
        self._fit, self._index, self.name = fit, index, name
        self.estimate = float(fit.params[index])
        self._unit = float(fit.sample.scaling.units[index])
        self.se = float(np.sqrt(fit.cov_params[index, index]))
        column = np.nan_to_num(fit.cov_params[index])
        self.step = self.se if self.se > 0 else 1 / self._unit
        # Along this line the other coefficients stay near their best values.
        self._ridge = column / column[index] if column[index] else np.eye(len(column))[index]

    def deviance(self, value: float) -> float:
        """Twice the fall in ℓ from holding the coefficient at `value`."""
        fit = self._fit
        params = fit.params + (value - self.estimate) * self._ridge
        try:
            profile = fit.problem.likelihood.profile(params, [self._index], near=fit.state)
        except DataError:
            return np.inf
        deviance = 2 * (fit.state.llf - profile.state.llf)
        if not profile.converged or deviance < -1e-4 * fit.sample.unit:
            warn(
                f"The profile likelihood of {self.name} did not converge, or rose above the fit's "
                "own maximum, so its limits are in doubt. Compare them with bootstrap().",
                ConvergenceWarning,
            )
        return max(deviance, 0.0)

    def limit(self, sign: int, alpha: float) -> float:
        """The lower (−1) or upper (+1) confidence limit."""
        critical = normal_quantile(alpha)

        def excess(distance: float) -> float:
            root = np.sqrt(self.deviance(self.estimate + sign * distance)) if distance else 0.0
            return min(root, 10 * critical) - critical

        if self._fit.maximum.unbounded[self._index] and sign * self.estimate * self._unit > 5:
            return sign * np.inf
        near, far = 0.0, min(1.1 * critical * self.step, _FAR / 4 / self._unit)
        while excess(far) < 0:
            if far > _FAR / self._unit + abs(self.estimate) + 10 * self.step:
                return sign * np.inf
            near, far = far, 2 * far
        return self.estimate + sign * optimize.brentq(excess, near, far, xtol=1e-7 * self.step)


def null_hazard_test(fit: Fit) -> ChiSquareTest | None:
    """The likelihood-ratio test of β = 0, unless the refit fails."""
    data, p = fit.sample.data, fit.sample.scaling.n_hazard
    null = Likelihood(replace(data, exog=data.exog[:, :0]), fit.sample.settings).maximise()
    statistic = 2 * (fit.state.llf - null.state.llf)
    return ChiSquareTest.of(max(statistic, 0), p) if null.converged and statistic > -1e-6 else None


def nested_test(full: Fit, restricted: Fit) -> ChiSquareTest:
    """The likelihood-ratio test, after checking that it is one."""
    if reason := _why_not_nested(full.sample, restricted.sample):
        raise ValueError(f"These fits cannot be compared by a likelihood ratio: {reason}")
    statistic = 2 * (full.state.llf - restricted.state.llf)
    if not (full.maximum.converged and restricted.maximum.converged) or statistic < -1e-6:
        warn(
            "One of the fits is not at its maximum, so this test is not valid. Refit with a larger "
            "maxiter, or from other start_params.",
            ConvergenceWarning,
        )
    return ChiSquareTest.of(max(statistic, 0), len(full.params) - len(restricted.params))


def _why_not_nested(full: Sample, restricted: Sample) -> str | None:
    big, small = full.data, restricted.data
    for name in ("time", "event", "entry", "allowed", "centre", "subject", "weights"):
        if not np.array_equal(getattr(big, name), getattr(small, name)):
            return (
                "they use different rows, outcomes, strata or weights. Fit both to the same rows "
                "in the same order; a gap in one covariate drops its row from one fit alone."
            )
    if not np.array_equal(_windows(full), _windows(restricted)):
        return "they use different windows. Give both the same pooling=."
    if (full.settings.efron, full.settings.link.name) != (
        restricted.settings.efron,
        restricted.settings.link.name,
    ):
        return "they differ in ties= or link=."
    if len(restricted.scaling.units) >= len(full.scaling.units):
        return "the restricted fit must have fewer coefficients. Call it on the larger fit."

    constant = np.ones((1, len(big)))
    offsets = [np.zeros(len(big)) if d.offset is None else d.offset for d in (big, small)]
    hazard = np.vstack([restricted.scaling.hazard(small.exog), offsets[0] - offsets[1]])
    strata = full.scaling.strata(big.exog_strata)
    if full.settings.link.ordered:
        strata = np.vstack([strata, constant])
    if not (
        _spans(np.vstack([full.scaling.hazard(big.exog), constant]), hazard)
        and _spans(strata, restricted.scaling.strata(small.exog_strata))
    ):
        return "the restricted fit has terms that the other lacks. Compare their aic instead."
    return None


def _windows(sample: Sample) -> np.ndarray:
    """For each jump, the first jump of its window if that is pooled."""
    timeline = sample.timeline
    return np.where(timeline.pooled, timeline.window_start, -1)[timeline.window]


def _spans(big: Floats, small: Floats) -> bool:
    left = small - np.linalg.lstsq(big.T, small.T, rcond=None)[0].T @ big
    return bool((np.linalg.norm(left, axis=1) <= 1e-6 * (1 + np.linalg.norm(small, axis=1))).all())
