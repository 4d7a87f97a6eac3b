"""The delta method, for any smooth function of the coefficients and the baselines."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from stratcoxmiss.covariance.base import Covariance, Moments
from stratcoxmiss.data import Floats, Ints
from stratcoxmiss.likelihood.risksets import Intervals


@dataclass(frozen=True)
class Band:
    """Estimates with their standard errors and confidence limits."""

    estimate: Floats
    se: Floats
    lower: Floats
    upper: Floats


def normal_quantile(alpha: float) -> float:
    """The multiplier of a two-sided interval at level 1 − `alpha`."""
    if not 0 < alpha < 1:
        raise ValueError(
            f"alpha must lie between 0 and 1, as 0.05 does for 95% intervals; got {alpha!r}."
        )
    return float(-special.ndtri(alpha / 2))


@np.errstate(all="ignore")
def log_band(estimate: Floats, se: Floats, alpha: float) -> Band:
    """Limits that are symmetric in the logarithm of a positive estimate."""
    factor = np.exp(normal_quantile(alpha) * np.where(estimate == 0, 0, se / estimate))
    return Band(estimate, se, estimate / factor, estimate * factor)


class Delta:
    """Standard errors of functions of θ and of the linear functions that `moments` describes."""

    def __init__(self, covariance: Covariance, moments: Moments, which: Ints | None = None) -> None:
        self._covariance, self._moments = covariance, moments
        self._which = np.arange(len(moments.own)) if which is None else which

    @classmethod
    def at(cls, covariance: Covariance, until: Intervals) -> "Delta":
        """For functions of the K cumulative hazards at the end of one of the intervals."""
        key = np.where(until.stop > until.first, until.stop, 0)
        _, example, which = np.unique(key, return_index=True, return_inverse=True)
        distinct = Intervals(until.first[example], until.stop[example], until.n_jumps)
        return cls(covariance, covariance.cumulative_moments(distinct), which)

    @np.errstate(all="ignore")
    def se(self, where: Ints | slice, by_params: Floats, by_baseline: Floats) -> Floats:
        """Each function has a place in `where`, and a column in each matrix of derivatives."""
        covariance, moments, which = self._covariance, self._moments, self._which[where]
        by_theta = by_params.T @ covariance.information.state.sample.scaling.to_original
        by_baseline = by_baseline.T

        def through(matrices: Floats) -> Floats:
            return np.einsum("nk,nkp->np", by_baseline, matrices.take(which, axis=0))

        variance = np.einsum("nk,nk->n", through(moments.own), by_baseline)
        variance += np.einsum(
            "np,np->n", 2 * through(moments.with_theta) + by_theta @ covariance.theta, by_theta
        )
        se = np.sqrt(variance)
        drift = np.abs(by_theta @ covariance.flat.T + through(moments.along_flat))
        drift /= np.abs(covariance.flat).max(axis=1, initial=0)
        return np.where(drift.max(axis=1, initial=0) > 1e-2 * se, np.nan, se)
