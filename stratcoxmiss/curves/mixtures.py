"""The curve of a row as a mixture over the strata, and how that moves with the parameters."""

import numpy as np
from scipy import sparse

from stratcoxmiss.curves.predictor import ORIGIN, Predictor
from stratcoxmiss.data import Floats, Ints, Rows
from stratcoxmiss.likelihood.links import Prior, normalise
from stratcoxmiss.likelihood.risksets import Intervals, pick, running_sum


class Mixtures:
    """S(t) = Σ_k share_k · exp(−risk_k · (Λ_k(t) − Λ_k(start))) for each of `rows`.

    The shares are π, narrowed by any label. π describes a subject at `entry`, so survival from
    then to `start` changes them; so does the other way round, for a subject who entered later.

    Attributes
    ----------
    log_risk, risk, shares : (K, rows)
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
        log_risk = np.minimum(predictor.log_risk(rows), 700)
        self.log_risk = np.broadcast_to(log_risk, self.shares.shape)
        self.risk = np.broadcast_to(np.exp(log_risk), self.shares.shape)
        self.passed: list[tuple[int, Intervals]] = []
        self._depletion = np.zeros_like(self.shares)
        moves = ~rows.labelled & (entry != start)
        for sign, time in ((1, start), (-1, entry)) if moves.any() else ():
            until = predictor.until(self.known_stratum, np.where(moves, time, ORIGIN))
            if (until.stop > until.first).any():
                self.passed.append((sign, until))
                self._depletion += sign * self.risk * until.over_exposure(predictor.jumps)
        if self.passed:
            self.shares = normalise(np.log(self.shares) - self._depletion)[0]
        self.complete = np.isfinite(self.shares + self.risk).all(axis=0) & (self.known_stratum >= 0)

    @np.errstate(all="ignore")
    def changes(self, row: Ints | slice) -> tuple[Floats, Floats]:
        """The derivatives of some rows' log risks in β, and of their log shares in (β, γ).

        The second leaves out the leading zeros where the shares do not depend on β.
        """
        predictor, rows = self.predictor, self.rows.take(row)
        of_risk = predictor.covariates(rows).linear(np.eye(len(predictor.beta)))
        if rows.labelled.all():
            return of_risk, np.empty((0, rows.n_strata, len(rows)))
        of_share = self._prior(rows).push(np.eye(len(predictor.params) - len(of_risk)))
        if self.passed:
            of_share = np.concatenate([-of_risk * self._depletion[:, row], of_share])
        of_share -= np.einsum("kn,pkn->pn", self.shares[:, row], of_share)[:, None]
        return of_risk, of_share

    def _prior(self, rows: Rows) -> Prior:
        # A labelled row needs no W, and may lack it.
        return self.predictor.prior(np.where(rows.labelled[:, None], 0, rows.exog_strata))

    @np.errstate(all="ignore")
    def pull_sums(self, by_risk: Floats, by_share: Floats) -> Floats:
        """As `pull`, for L sums over all the rows: from (L, K, rows) to (L, P)."""
        centred = by_share - self.shares * by_share.sum(axis=1, keepdims=True)
        by_beta = self.predictor.covariates(self.rows).pull(
            by_risk - self._depletion * centred, np.ones_like(self.shares)
        )
        return np.hstack([by_beta, self._prior(self.rows).pull(centred)])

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
        centred = by_share - self.shares[:, row] * by_share.sum(axis=-2, keepdims=True)
        return [-sign * self.risk[:, row] * centred for sign, _ in self.passed]

    @np.errstate(all="ignore")
    def cumulative_hazard(self, row: slice, times: Floats) -> Floats:
        """−log S, (rows, times)."""
        present, of_row = np.unique(self.known_stratum[row], return_inverse=True)
        stratum, time = present.repeat(len(times)), np.tile(times, len(present))
        baselines = self.predictor.cumulative(stratum, time, self.start)
        baselines = np.log(baselines).reshape(-1, len(present), len(times))
        hazards = np.exp(self.log_risk[:, row, None] + baselines[:, of_row])
        return mixed_hazard(self.shares[:, row, None], hazards)


@np.errstate(all="ignore")
def mixed_hazard(shares: Floats, hazards: Floats) -> Floats:
    """−log Σ_k share_k exp(−hazard_k), accurate for hazards both tiny and huge."""
    least = np.where(shares == 0, np.inf, hazards).min(axis=0)
    excess = np.where(hazards <= least, 0, hazards - least)
    failed = -(shares * np.expm1(-excess)).sum(axis=0)
    far = np.log((shares * np.exp(-excess)).sum(axis=0))
    return least - np.where(failed < 0.5, np.log1p(-failed), far)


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
