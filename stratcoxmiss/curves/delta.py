"""The delta method, for any smooth function of the coefficients and the baselines."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from stratcoxmiss.arguments import normal_quantile
from stratcoxmiss.covariance.base import Covariance
from stratcoxmiss.data import Floats, Ints
from stratcoxmiss.likelihood.linalg import batches
from stratcoxmiss.likelihood.risksets import Intervals

_MAX_TABLE = 50_000_000


@dataclass(frozen=True)
class Band:
    """Estimates with their standard errors and confidence limits."""

    estimate: Floats
    se: Floats
    lower: Floats
    upper: Floats

    @property
    def complement(self) -> "Band":
        return Band(1 - self.estimate, self.se, 1 - self.upper, 1 - self.lower)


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
    """A set of K cumulative hazards for each of the intervals `until`; `which` numbers the sets."""

    def __init__(self, covariance: Covariance, until: Intervals) -> None:
        key = np.where(until.stop > until.first, until.stop, 0)
        _, example, self.which = np.unique(key, return_index=True, return_inverse=True)
        self.until = Intervals(until.first[example], until.stop[example], until.n_jumps)
        self.moments, self._covariance = covariance.cumulative_moments(self.until), covariance

    @cached_property
    def with_baselines(self) -> Floats:
        covariance = self._covariance
        sets = (each.reshape(-1, *each.shape[2:]) for each in covariance.indicators(self.until))
        return np.vstack([covariance.with_baselines(weights, None) for weights in sets])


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
        self._covariance, self._jumps, self._terms = covariance, jumps, terms
        sets = np.s_[:, None] if separate else np.s_[None, :]
        self.moments = covariance.joint(jumps[sets], None if terms is None else terms[sets])
        self.which = np.arange(len(jumps)) if separate else None

    @cached_property
    def with_baselines(self) -> Floats:
        return self._covariance.with_baselines(self._jumps, self._terms)


# A family; the place in it of each function; and their derivatives in its set, a column for each.
Use = tuple[Spans | Sums, Ints | slice, Floats]


class Delta:
    """Standard errors of functions of θ, of cumulative hazards, and of at most one `Sums`."""

    def __init__(self, covariance: Covariance) -> None:
        self._covariance = covariance
        self._tables: dict[tuple[Spans | Sums, Spans], Floats | None] = {}

    @np.errstate(all="ignore")
    def se(self, by_params: Floats, *uses: Use, across: Floats | float = 0.0) -> Floats:
        """Given θ, the covariances between several uses of one family must add up to `across`."""
        covariance = self._covariance
        by_theta = by_params.T @ covariance.information.state.sample.scaling.to_original
        variance, drift = _dot(by_theta @ covariance.theta, by_theta), by_theta @ covariance.flat.T
        with_theta_so_far: dict[Spans | Sums, Floats] = {}
        earlier: dict[Spans | Sums, list[tuple[Ints | int, Floats]]] = {}
        # The earlier family of a pair takes the solves: any sums, and else the fewer spans.
        for family, where, derivatives in sorted(
            uses, key=lambda use: (isinstance(use[0], Spans), len(use[0].moments.own))
        ):
            which, by = 0 if family.which is None else family.which[where], derivatives.T
            own, with_theta, along_flat = (
                _through(by, matrices[which]) for matrices in vars(family.moments).values()
            )
            variance += _dot(own, by) + 2 * _dot(with_theta, by_theta)
            drift += along_flat
            if family in earlier:
                variance += 2 * _dot(with_theta @ self._precision, with_theta_so_far[family])
            with_theta_so_far[family] = with_theta_so_far.get(family, 0) + with_theta
            for other, its_uses in earlier.items():
                if other is not family and (table := self._between(other, family)) is not None:
                    for its_which, its_by in its_uses:
                        variance += 2 * _dot(_through(its_by, table[its_which, which]), by)
            earlier.setdefault(family, []).append((which, by))
        se = np.sqrt(variance + across)
        drift = np.abs(drift) / np.abs(covariance.flat).max(axis=1, initial=0)
        return np.where(drift.max(axis=1, initial=0) > 1e-2 * se, np.nan, se)

    def _between(self, family: Spans | Sums, spans: Spans | Sums) -> Floats | None:
        """The covariances of each set with each of `spans`, (sets, spans, L, K); None for zeros."""
        assert isinstance(spans, Spans)
        if (family, spans) in self._tables:
            return self._tables[family, spans]
        (n_sets, width), (n_spans, n_strata) = (f.moments.own.shape[:2] for f in (family, spans))
        state, table = self._covariance.information.state, None
        size = n_sets * width * max(n_spans * n_strata, state.increment.size)
        if n_sets > 1 and size > _MAX_TABLE:
            raise ValueError(
                f"These intervals need the covariances of {n_sets:,} times with {n_spans:,} "
                "others. Ask for fewer times or rows at once, or use predict() for the estimates."
            )
        if (rows := family.with_baselines).any():
            changes = np.empty((len(rows), n_strata, n_spans))
            for batch in batches(len(rows), state.jumps.size):
                changes[batch] = state.cumulative_change(spans.until, rows[batch])
            table = changes.reshape(n_sets, width, n_strata, n_spans).transpose(0, 3, 1, 2)
        self._tables[family, spans] = table
        return table

    @cached_property
    def _precision(self) -> Floats:
        return np.linalg.pinv(self._covariance.theta, hermitian=True).astype(float)


def _through(rows: Floats, matrices: Floats) -> Floats:
    """Multiply each row by its own matrix, or all by one."""
    return rows @ matrices if matrices.ndim == 2 else np.einsum("nk,nkp->np", rows, matrices)


def _dot(left: Floats, right: Floats) -> Floats:
    return np.einsum("np,np->n", left, right)
