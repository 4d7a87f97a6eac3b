"""Inference from ratios of the profile likelihood: intervals, and tests between nested fits."""

import numpy as np
from scipy import optimize, special
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from stratcoxmiss.arguments import normal_quantile
from stratcoxmiss.estimators.fit import Fit
from stratcoxmiss.exceptions import DataError
from stratcoxmiss.inference.nesting import why_not_nested
from stratcoxmiss.inference.score_tests import ChiSquareTest
from stratcoxmiss.likelihood.maximise import Maximum
from stratcoxmiss.likelihood.risksets import pick
from stratcoxmiss.likelihood.starts import SAME_HEIGHT
from stratcoxmiss.likelihood.state import State
from stratcoxmiss.warn import warn

# An interval is open-ended if it reaches a log hazard or odds ratio this far from the estimate,
# and from zero, for a typical change in the covariate.
_FAR = 40.0
# A refit may pass the fit by this much, per unit weight, as neither is exactly at its maximum.
_ROUNDING = 5e-5
# The error allowed in a statistic that is only printed.
_PRINTED = 1e-4
_MAX_STARTS = 20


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
        # With several maxima, the profile is the highest of the ridges that run through them.
        self._branches = [fit.state]

    def deviance(self, value: float) -> float:
        """Twice the fall in ℓ from holding the coefficient at `value`."""
        refits = [self._refit(value, branch) for branch in self._branches]
        best = max(filter(None, refits), key=lambda refit: refit.state.llf, default=None)
        if best is None:
            return np.inf
        if not _rose_above(self._fit, best, f"Holding {self.name} fixed") and not best.converged:
            warn(
                f"The profile likelihood of {self.name} did not converge, so its limits are in "
                "doubt. Compare them with bootstrap().",
                ConvergenceWarning,
            )
        return max(2 * (self._fit.state.llf - best.state.llf), 0.0)

    def _refit(self, value: float, near: State, starts: int = 1) -> Maximum | None:
        likelihood = self._fit.estimator.likelihood
        params = likelihood.params(near)
        params = params + (value - params[self._index]) * self._ridge
        try:
            return likelihood.profile(params, [self._index], near, starts)
        except DataError:
            return None

    def _finds_branch(self, value: float) -> bool:
        """Search at `value` as the fit did, and follow from now on any higher maximum."""
        fit = self._fit
        if fit.maximum.starts == 1 or not (found := self._refit(value, fit.state, _starts(fit))):
            return False
        gain = self.deviance(value) / 2 - max(fit.state.llf - found.state.llf, 0)
        if higher := gain > SAME_HEIGHT * fit.sample.unit:
            self._branches.append(found.state)
        return higher

    def limit(self, sign: int, alpha: float) -> float:
        """The lower (−1) or upper (+1) end of all the values that the likelihood ratio accepts."""
        fit, critical = self._fit, normal_quantile(alpha)

        def excess(distance: float) -> float:
            root = np.sqrt(self.deviance(self.estimate + sign * distance)) if distance else 0.0
            return min(root, 10 * critical) - critical

        if fit.maximum.unbounded[self._index] and sign * self.estimate * self._unit > 5:
            return sign * np.inf
        # Rejected values may lie between the estimate and a lower maximum that is accepted.
        near = 0.0
        for llf, *params in fit.maximum.lower:
            distance = sign * (params[self._index] - self.estimate)
            if distance > near and 2 * (fit.state.llf - llf) < critical**2:
                self._finds_branch(params[self._index])
                near = distance if excess(distance) < 0 else near
        while True:
            far = near + min(1.1 * critical * self.step, _FAR / 4 / self._unit)
            while excess(far) < 0:
                if far > _FAR / self._unit + abs(self.estimate) + 10 * self.step:
                    return sign * np.inf
                near, far = far, 2 * far
            near = optimize.brentq(excess, near, far, xtol=1e-7 * self.step)
            if not (self._finds_branch(self.estimate + sign * near) and excess(near) < -1e-4):
                return self.estimate + sign * near


def _starts(fit: Fit) -> int:
    """A refit looks for other maxima only if the fit did."""
    return min(fit.maximum.starts, _MAX_STARTS)


def _rose_above(fit: Fit, restricted: Maximum, how: str, margin: float = _ROUNDING) -> bool:
    """Warn if a maximum under a restriction is higher than the fit, which is then a local one."""
    margin += fit.maximum.converged * fit.maximum.score_norm**2
    if rose := restricted.state.llf - fit.state.llf > margin * fit.sample.unit:
        starts = max(4 * fit.maximum.starts, 50)
        remedy = f"starts={starts}" if fit.maximum.converged else "a larger maxiter"
        warn(
            f"{how} gave a higher likelihood than the fit's own, so the fit is not the highest "
            f"maximum, and its tests and intervals are not valid. Refit with {remedy}.",
            ConvergenceWarning,
        )
    return rose


def null_hazard_test(fit: Fit) -> ChiSquareTest | None:
    """The likelihood-ratio test of β = 0, unless the refit fails."""
    likelihood, p, params = fit.estimator.likelihood, fit.sample.scaling.n_hazard, fit.params
    params[:p] = 0
    tol = np.sqrt(_PRINTED / max(fit.sample.unit, 1))
    # Dropping the terms instead would also drop them from a tilt's labelling model.
    try:
        null = likelihood.profile(params, list(range(p)), fit.state, _starts(fit), tol)
    except DataError:
        return None
    if _rose_above(fit, null, "Dropping every hazard term") or not null.converged:
        return None
    return ChiSquareTest.of(max(2 * (fit.state.llf - null.state.llf), 0), p)


def nested_test(full: Fit, restricted: Fit) -> ChiSquareTest:
    """The likelihood-ratio test, after checking that it is one."""
    if reason := why_not_nested(full, restricted):
        raise ValueError(f"These fits cannot be compared by a likelihood ratio: {reason}")
    if full.maximum.converged and restricted.maximum.converged:
        # Two fits have different nodes, and so different errors of quadrature.
        margin = _ROUNDING if full.sample.data.copy_of is None else 0.05
        _rose_above(full, restricted.maximum, "The restricted fit", margin)
    else:
        warn("One of the fits did not converge, so this test is not valid.", ConvergenceWarning)
    statistic = 2 * (full.state.llf - restricted.state.llf)
    return ChiSquareTest.of(max(statistic, 0), len(full.params) - len(restricted.params))


def partial_loglike(state: State) -> float:
    """Cox's partial log-likelihood, of a fit with no gaps; the sum over its causes."""
    sets, risks = state.sets, state.risks
    events = pick(state.row_counts, sets.event_rows)
    at_jumps, at_risk = sets.over_events(events), sets.over_at_risk(state.row_counts * risks.risk)
    if state.sample.settings.one_baseline:
        at_risk = at_risk.sum(axis=0)
    own = (events * pick(risks.linear, sets.event_rows)).sum()
    return float(own - special.xlogy(at_jumps, at_risk).sum())
