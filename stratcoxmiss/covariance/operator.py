"""The variance estimator as Detais and Dupuy print it, which is not a valid one.

Every block is n times the article's, so the inverse is a variance with no further division. The
rows and columns of Λ are the distinct event times: subjects with the same time have the same row,
and a time with no event affects no other row.
"""

import numpy as np

from stratcoxmiss.covariance.base import Covariance, Moments
from stratcoxmiss.data import Floats
from stratcoxmiss.likelihood.information import Information
from stratcoxmiss.likelihood.linalg import Curvature
from stratcoxmiss.likelihood.risksets import Intervals, pick, sum_by


class OperatorCovariance(Covariance):
    """The inverse of A_n. Its diagonal blocks are the article's three Schur complements."""

    def __init__(self, information: Information) -> None:
        self.information = information
        state, when = information.state, information.timeline.when
        sample, rows = state.sample, state.sets
        self._time_of_jump = np.searchsorted(when.distinct, np.arange(len(when.time)), "right") - 1
        n_times = len(when.distinct)
        self._rows = self._by_time(rows)
        self._event_rows, self._event_time = rows.event_rows, self._time_of_jump[rows.tie]
        self._jumps = np.add.reduceat(state.jumps, when.distinct, axis=1)
        self._posterior, self._risk = state.posterior, state.risks.risk[0]
        self._diagonal = self._rows.over_at_risk(self._posterior**2 * self._risk)
        # A stratum with nobody at risk has no row.
        self._diagonal[self._diagonal <= 0] = np.inf

        # The covariates are not centred, as printed; only their units are standardised.
        scaling = sample.scaling
        shift = scaling.hazard.mixing @ scaling.hazard.centre
        martingale = rows.event - (self._posterior * state.exposure).sum(axis=0)
        gamma = state.prior.push(np.eye(len(state.gamma)))
        scores = np.vstack(
            [
                (state.covariates.columns + shift[:, None]) * martingale,
                np.einsum("kn,pkn->pn", self._posterior, gamma),
            ]
        )
        by_stratum = 2 * scores[:, None] * self._posterior
        upper = sum_by(self._event_time, pick(by_stratum, self._event_rows), n_times)
        lower = -self._rows.over_at_risk(by_stratum * self._risk)

        self._right, self._left = self._solve(lower), self._solve_transposed(upper)
        self._inverse = np.linalg.pinv(
            scores @ scores.T - np.einsum("pkt,qkt->pq", upper, self._right)
        )
        # Averaging after inversion changes no variance and no quadratic form.
        self.theta = (self._inverse + self._inverse.T) / 2
        self.flat = Curvature(information.complete.profiled, sample.unit).flat
        self.definite = bool((np.diag(self.theta) > 0).all())

    def _by_time(self, intervals: Intervals) -> Intervals:
        reached = np.append(0, self._time_of_jump + 1)
        return Intervals(intervals.first, reached[intervals.stop], int(reached[-1]))

    def _pair(self, k: int, j: int) -> tuple[Floats, Floats, Floats]:
        """φ_k Q_j of each subject, and the risk-set sums of it and of it times exp(β'X)."""
        pair = self._posterior[k] * self._posterior[j] * self._risk
        return pair, self._rows.over_at_risk(pair), self._rows.over_at_risk(pair * self._risk)

    def _block(self, k: int, j: int, h: Floats) -> Floats:
        """Multiply by A^{Λ_k Λ_j}, for j > k."""
        pair, first, second = self._pair(k, j)
        of_subject = self._risk * self._rows.over_exposure(self._jumps[j] * h)
        of_subject[:, self._event_rows] -= pick(h, self._event_time)
        integral = (self._jumps[j] * h).cumsum(axis=-1)
        return 2 * (first * h - second * integral + self._rows.over_at_risk(pair * of_subject))

    def _block_transposed(self, k: int, j: int, h: Floats) -> Floats:
        pair, first, second = self._pair(k, j)
        of_subject = pair * self._rows.over_exposure(h)
        later = self._rows.over_at_risk(self._risk * of_subject)
        later -= (second * h)[:, ::-1].cumsum(axis=-1)[:, ::-1]
        events = sum_by(self._event_time, pick(of_subject, self._event_rows), len(first))
        return 2 * (first * h + self._jumps[j] * later - events)

    def _solve(self, rhs: Floats) -> Floats:
        """Solve with A^ΛΛ, which is block upper triangular, by back substitution."""
        out = rhs.copy()
        for k in reversed(range(len(self._jumps))):
            for j in range(k + 1, len(self._jumps)):
                out[:, k] -= self._block(k, j, out[:, j])
            out[:, k] /= self._diagonal[k]
        return out

    def _solve_transposed(self, rhs: Floats) -> Floats:
        out = rhs.copy()
        for j in range(len(self._jumps)):
            for k in range(j):
                out[:, j] -= self._block_transposed(k, j, out[:, k])
            out[:, j] /= self._diagonal[j]
        return out

    def baseline_variance(self, until: Intervals) -> Floats:
        """The article's v²/n, (K, T), for baselines scaled to the median covariates."""
        until = self._by_time(until)
        right = until.over_exposure(self._jumps * self._right)
        left = until.over_exposure(self._left)
        through_theta = np.einsum("pkt,pq,qkt->kt", right, self._inverse, left, optimize=True)
        return until.over_exposure(self._jumps / self._diagonal) + through_theta

    def moments(self, weights: Floats) -> Moments:
        raise ValueError(
            'cov_type="operator" gives a variance for each baseline at covariates of zero, and no '
            "covariances, which this interval needs. Fit with the default cov_type."
        )
