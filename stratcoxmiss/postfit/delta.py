"""The delta method, for any smooth function of the coefficients and the baselines."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from stratcoxmiss.covariance.base import Covariance
from stratcoxmiss.data import Floats, Ints
from stratcoxmiss.likelihood.risksets import Intervals

_MAX_COVARIANCES = 50_000_000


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


@np.errstate(all="ignore")
def survival_band(hazard: Floats, se: Floats, alpha: float) -> Band:
    """Survival from −log S and that quantity's `se`, with limits on the log-log scale."""
    survival, se = np.exp(-hazard), np.select([hazard == 0, hazard > 0], [0, se], np.nan)
    band = log_band(hazard, se, alpha)
    return Band(survival, survival * se, np.exp(-band.upper), np.exp(-band.lower))


@np.errstate(all="ignore")
def mean_band(
    lost: Floats, se: Floats, start: float, horizon: Floats | float, alpha: float
) -> Band:
    """A restricted mean from the share of time lost, whose logit keeps the limits in range."""
    margin = normal_quantile(alpha) * np.where(se == 0, 0, se / (lost * (1 - lost)))
    length, logit = horizon - start, special.logit(lost.clip(0, 1))
    limits = (start + length * special.expit(-logit + sign * margin) for sign in (-1, 1))
    return Band(horizon - length * lost, length * se, *limits)


class Spans:
    """The K cumulative hazards over each of the intervals `until`; `which` numbers those alike."""

    def __init__(self, covariance: Covariance, until: Intervals) -> None:
        key = np.where(until.stop > until.first, until.stop, 0)
        _, example, self.which = np.unique(key, return_index=True, return_inverse=True)
        self.until = Intervals(until.first[example], until.stop[example], until.n_jumps)
        self.moments, self._covariance = covariance.cumulative_moments(self.until), covariance

    def with_baselines(self) -> Iterator[Floats]:
        for weights in self._covariance.indicators(self.until):
            yield self._covariance.with_baselines(weights.reshape(-1, *weights.shape[2:]), None)


class Sums:
    """L functions: sums of the `jumps`, (L, K, jumps), plus means of the subjects' `terms`.

    They are one set, or if `separate` a set each, so that no covariance between them is found.
    """

    def __init__(
        self,
        covariance: Covariance,
        jumps: Floats,
        terms: Floats | None = None,
        *,
        separate: bool = False,
    ) -> None:
        self._covariance, self._parts = covariance, (jumps, terms)
        sets = np.s_[:, None] if separate else np.s_[None, :]
        self.moments = covariance.joint(jumps[sets], None if terms is None else terms[sets])
        self.which = np.arange(len(self.moments.own)) if separate else None

    def with_baselines(self) -> Iterator[Floats]:
        yield self._with_baselines

    @cached_property
    def _with_baselines(self) -> Floats:
        return self._covariance.with_baselines(*self._parts)


class Delta:
    """Standard errors of functions of θ, and of one set of linear functions from each family.

    At most one family is `Sums`. With `apart`, the `Spans` are uncorrelated once θ is given.
    """

    def __init__(
        self, covariance: Covariance, families: Sequence[Spans | Sums], *, apart: bool = False
    ) -> None:
        self._covariance, self._families, self._apart = covariance, families, apart
        # The earlier family of a pair takes the solves: any sums, and else the fewer spans.
        order = sorted(
            range(len(families)),
            key=lambda i: (isinstance(families[i], Spans), len(families[i].moments.own)),
        )
        self._between = {
            (i, j): self._covariances(families[i], later)
            for place, i in enumerate(order)
            if not (apart and isinstance(families[i], Spans))
            for j in order[place + 1 :]
            if isinstance(later := families[j], Spans)
        }

    def _covariances(self, family: Spans | Sums, spans: Spans) -> Floats:
        """Between each set of `family` and each of `spans`: (sets, spans, L, K)."""
        (n_sets, width), (n_spans, n_strata) = (f.moments.own.shape[:2] for f in (family, spans))
        if n_sets * n_spans * width * n_strata > _MAX_COVARIANCES and n_sets > 1:
            raise ValueError(
                f"These intervals need the covariances of {n_sets:,} times with {n_spans:,} "
                "others. Ask for fewer times or rows at once, or use predict() for the estimates."
            )
        state = self._covariance.information.state
        parts = [state.cumulative_change(spans.until, rows) for rows in family.with_baselines()]
        return np.concatenate(parts).reshape(n_sets, width, n_strata, n_spans).transpose(0, 3, 1, 2)

    @np.errstate(all="ignore")
    def se(self, by_params: Floats, *by_family: tuple[Ints | slice, Floats]) -> Floats:
        """Each function has a column of derivatives, and for each family a place and a column."""
        covariance = self._covariance
        by_theta = by_params.T @ covariance.information.state.sample.scaling.to_original
        variance = _dot(by_theta @ covariance.theta, by_theta)
        drift, earlier = by_theta @ covariance.flat.T, None
        which, by = [], []
        for family, (where, derivatives) in zip(self._families, by_family, strict=True):
            which.append(0 if family.which is None else family.which[where])
            by.append(derivatives.T)
            own, with_theta, along_flat = (
                _through(by[-1], matrices[which[-1]]) for matrices in vars(family.moments).values()
            )
            variance += _dot(own, by[-1]) + 2 * _dot(with_theta, by_theta)
            drift += along_flat
            if self._apart and isinstance(family, Spans):
                if earlier is not None:
                    variance += 2 * _dot(with_theta @ self._precision, earlier)
                earlier = with_theta if earlier is None else earlier + with_theta
        for (i, j), table in self._between.items():
            variance += 2 * _dot(_through(by[i], table[which[i], which[j]]), by[j])
        se = np.sqrt(variance)
        drift = np.abs(drift) / np.abs(covariance.flat).max(axis=1, initial=0)
        return np.where(drift.max(axis=1, initial=0) > 1e-2 * se, np.nan, se)

    @cached_property
    def _precision(self) -> Floats:
        return np.linalg.pinv(self._covariance.theta, hermitian=True)


def _through(rows: Floats, matrices: Floats) -> Floats:
    """Multiply each row by its own matrix, or all by one."""
    return rows @ matrices if matrices.ndim == 2 else np.einsum("nk,nkp->np", rows, matrices)


def _dot(left: Floats, right: Floats) -> Floats:
    return np.einsum("np,np->n", left, right)
