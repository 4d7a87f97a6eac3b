"""The curve of a row as a mixture over the strata, and how that moves with the parameters."""

from functools import cached_property

import numpy as np
from scipy import sparse

from stratcoxmiss.curves.predictor import ORIGIN, Predictor, first_copies, over_copies, shares_of
from stratcoxmiss.data import Floats, Ints, Rows
from stratcoxmiss.likelihood.covariates import Covariates
from stratcoxmiss.likelihood.links import Prior
from stratcoxmiss.likelihood.risksets import Intervals, pick, running_sum


class Mixtures:
    """S(t) = Σ_k share_k · exp(−risk_k · (Λ_k(t) − Λ_k(start))) for each of `rows`.

    The shares are π, narrowed by any label. π describes a subject at `entry`, so survival from
    then to `start` changes them; so does the other way round, for a subject who entered later.

    Attributes
    ----------
    shares : (K, rows)
        If the rows are `Filled`, the sum is over a row's copies too.
    log_risk, risk : (K, causes · rows)
        The causes' hazards add up in the exponent.
    passed : list
        A sign and the rows' intervals, for each of Λ(start) and Λ(entry) that the shares depend on.
    """

    @np.errstate(all="ignore")
    def __init__(
        self, predictor: Predictor, rows: Rows, start: float, entry: Floats | float
    ) -> None:
        self.predictor, self.rows, self.start = predictor, rows, start
        self.known_stratum = rows.known_strata
        self.shares = predictor.mixture(rows)
        self._stacked = stacked = predictor.by_cause(rows)
        log_risk, shape = np.minimum(predictor.log_risk(stacked), 700), stacked.allowed.T.shape
        self.log_risk = np.broadcast_to(log_risk, shape)
        self.risk = np.broadcast_to(np.exp(log_risk), shape)
        self.passed: list[tuple[int, Intervals]] = []
        self._depletion = np.zeros(shape)
        self.uncertain = ~rows.labelled | (over_copies(rows, np.ones(len(rows))) > 1)
        moves = self.uncertain & (entry != start)
        for sign, time in ((1, start), (-1, entry)) if moves.any() else ():
            times = np.tile(np.where(moves, time, ORIGIN), predictor.n_causes)
            until = predictor.until(stacked.known_strata, times)
            if (until.stop > until.first).any():
                self.passed.append((sign, until))
                self._depletion += sign * self.risk * until.over_exposure(predictor.jumps)
        if self.passed:
            self.shares = shares_of(rows, np.log(self.shares) - self._over_causes(self._depletion))
        self.complete = np.isfinite(self.shares + self._over_causes(self.log_risk)).all(axis=0)
        self.complete &= self.known_stratum >= 0

    def _over_causes(self, values: Floats) -> Floats:
        return values.reshape(len(values), self.predictor.n_causes, -1).sum(axis=1)

    @cached_property
    def covariates(self) -> Covariates:
        return self.predictor.covariates(self._stacked)

    @cached_property
    def _prior(self) -> Prior:
        return self.predictor.prior(self.rows)

    @np.errstate(all="ignore")
    def changes(self, row: Ints | slice) -> tuple[Floats, Floats]:
        """The derivatives of some rows' log risks in β, and of their log shares in θ.

        The second leaves out the leading zeros where the shares do not depend on β. This is for
        one cause and no copies.
        """
        predictor, rows = self.predictor, self.rows.take(row)
        of_risk = predictor.covariates(rows).linear(np.eye(len(predictor.beta)))
        if rows.labelled.all():
            return of_risk, np.empty((0, rows.n_strata, len(rows)))
        directions = np.eye(len(predictor.params) - len(of_risk), len(predictor.gamma))
        of_share = predictor.prior(rows).push(directions)
        if self.passed:
            of_share = np.concatenate([-of_risk * self._depletion[:, row], of_share])
        of_share -= np.einsum("kn,pkn->pn", self.shares[:, row], of_share)[:, None]
        return of_risk, of_share

    def _centred(self, row: Ints | slice, by_share: Floats) -> Floats:
        total = over_copies(self.rows, by_share.sum(axis=-2, keepdims=True))
        return by_share - self.shares[:, row] * total

    @np.errstate(all="ignore")
    def pull_sums(self, by_risk: Floats | None, by_share: Floats) -> Floats:
        """As `pull`, for L sums over all the rows: from (L, K, rows) to (L, P)."""
        out, n_hazard = np.zeros((len(by_share), len(self.predictor.params))), len(self.covariates)
        centred, ones = self._centred(np.s_[:], by_share), np.broadcast_to(1.0, self.risk.shape)
        if by_risk is not None:
            out[:, :n_hazard] = self.covariates.pull(by_risk, ones)
        if self.passed:
            by_cause = np.tile(centred, self.predictor.n_causes)
            out[:, :n_hazard] -= self.covariates.pull(by_cause, self._depletion)
        by_prior = self._prior.pull(centred)
        out[:, n_hazard:][:, : by_prior.shape[1]] = by_prior
        return out

    def pull(self, row: Ints, by_risk: Floats, by_share: Floats) -> Floats:
        """From derivatives in each row's log risks and log shares to those in (β, γ)."""
        distinct, place = np.unique(row, return_inverse=True)
        of_risk, of_share = (pick(change, place) for change in self.changes(distinct))
        out = np.zeros((len(self.predictor.params), len(row)))
        out[: len(of_risk)] = np.einsum("pkn,kn->pn", of_risk, by_risk)
        out[len(out) - len(of_share) :] += np.einsum("pkn,kn->pn", of_share, by_share)
        return out

    def by_passed(self, row: Ints | slice, by_share: Floats) -> list[Floats]:
        """From derivatives in the log shares to those in each cumulative hazard of `passed`."""
        if not self.passed:
            return []
        centred = np.tile(self._centred(row, by_share), self.predictor.n_causes)
        return [-sign * self.risk[:, row] * centred for sign, _ in self.passed]

    @np.errstate(all="ignore")
    def cumulative_hazard(self, row: slice, times: Floats) -> Floats:
        """−log S, (rows, times), for a slice that holds all the copies of its rows."""
        predictor, shares = self.predictor, self.shares[:, row, None]
        present, of_row = np.unique(self.known_stratum[row].clip(0), return_inverse=True)
        stratum, time = present.repeat(len(times)), np.tile(times, len(present))
        hazards = np.zeros((*shares.shape[:2], len(times)))
        of_causes = np.split(self.log_risk, predictor.n_causes, axis=1)
        for first, log_risk in zip(predictor.of_causes(0), of_causes, strict=True):
            baselines = np.log(predictor.cumulative(first + stratum, time, self.start))
            baselines = baselines.reshape(-1, len(present), len(times))
            hazards += np.exp(log_risk[:, row, None] + baselines[:, of_row])
        hazards[:, self.known_stratum[row] < 0] = np.nan
        return mixed_hazard(shares, hazards, first_copies(self.rows.take(row)))


@np.errstate(all="ignore")
def mixed_hazard(shares: Floats, hazards: Floats, first: Ints | None = None) -> Floats:
    """−log Σ share · exp(−hazard), accurate for hazards both tiny and huge.

    The sum is over the labels, and over any copies, whose runs begin at `first`.
    """
    first = np.arange(shares.shape[1]) if first is None else first
    least = np.minimum.reduceat(np.where(shares == 0, np.inf, hazards).min(axis=0), first)
    floor = least.repeat(np.diff(first, append=shares.shape[1]), axis=0)
    gain = np.where(hazards <= floor, 0, floor - hazards)
    lost, far = (np.add.reduceat((shares * f(gain)).sum(axis=0), first) for f in (np.expm1, np.exp))
    return least - np.where(lost > -0.5, np.log1p(lost), np.log(far))


class Steps:
    """Weighted means over the steps of one known stratum's curves, one for each of `times`.

    Each is the curve's height at that time or, with `area`, its mean height from `start` to then.

    Attributes
    ----------
    cumulative : (K, steps)
        Λ since `start`, on the steps that are used.
    matrix : (times, steps)
    """

    def __init__(
        self, predictor: Predictor, stratum: int, start: float, times: Floats, *, area: bool
    ) -> None:
        self.until = until = predictor.until(np.full(len(times), stratum), times, start)
        self._jumps = slice(until.first[0], until.stop.max())
        if area:
            edges = np.concatenate([[max(start, 0)], predictor.when.time[self._jumps], [np.inf]])
            widths = np.diff(np.minimum(edges, times[:, None]))
            self._used = np.flatnonzero(widths.any(axis=0))
            self.matrix = sparse.csr_array(widths[:, self._used] / (times - edges[0])[:, None])
        else:
            self._used, step = np.unique(until.stop - until.first, return_inverse=True)
            self.matrix = sparse.csr_array((np.ones(len(step)), step, np.arange(len(step) + 1)))
        self.cumulative = running_sum(predictor.jumps[:, self._jumps])[:, self._used]
        with np.errstate(divide="ignore"):
            self.log_cumulative = np.log(self.cumulative)
        # What turns a derivative in log Λ into one in Λ. Where Λ is 0 it has no variance.
        self.per_unit = 1 / np.where(self.cumulative > 0, self.cumulative, np.inf)

    def add_by_jump(self, out: Floats, by_step: Floats) -> None:
        """Add to derivatives in the jumps, (..., jumps), those in Λ on each step, (..., steps)."""
        later = np.cumsum(by_step[..., ::-1], axis=-1)[..., ::-1]
        first = self._jumps.start
        out[..., first : first + self._used[-1]] += later.repeat(np.diff(self._used, prepend=0), -1)
