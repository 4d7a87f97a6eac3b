"""Survival curves of new rows, and their means and quantiles, with intervals."""

from collections.abc import Iterator

import numpy as np
from scipy import special

from stratcoxmiss.covariance.base import Covariance
from stratcoxmiss.data import Floats, Ints, Rows
from stratcoxmiss.likelihood.linalg import batches
from stratcoxmiss.likelihood.risksets import Intervals, pick, sum_by
from stratcoxmiss.postfit.delta import Band, Delta, log_band, normal_quantile
from stratcoxmiss.postfit.predictor import Predictor, centres, mixed_hazard

_PAIRS_AT_ONCE = 200_000


class Curves:
    """S(t) = Σ_k π_k exp(−exp(β'X) Λ_k(t)) for `rows`, with π narrowed by any label."""

    @np.errstate(all="ignore")
    def __init__(self, predictor: Predictor, covariance: Covariance, rows: Rows) -> None:
        self._predictor, self._covariance = predictor, covariance
        self._centre = centres(rows)
        self._covariates = predictor.covariates(rows)
        self._risk = np.exp(np.minimum(predictor.log_risk(rows), 700))
        self._mixture = predictor.mixture(rows)
        self._exog_strata = np.where(rows.labelled[:, None], 0, rows.exog_strata)

    def _evaluate(self, row: Ints, cumulative: Floats) -> tuple[Floats, Floats, Floats]:
        """For pairs of a row and its Λ: −log S, and S's derivatives in the coefficients and Λ."""
        mixture, risk = pick(self._mixture, row), pick(self._risk, row)
        hazards = risk * cumulative
        terms = mixture * np.exp(-hazards)
        by_baseline = -risk * terms
        by_risk = by_baseline * cumulative
        by_beta = [(x * by_risk).sum(axis=0) for x in self._covariates.take(row)]
        prior = self._predictor.prior(self._exog_strata[row])
        by_log_prob = terms - mixture * terms.sum(axis=0)
        slopes = prior.push(np.eye(len(self._predictor.params) - len(by_beta)))
        by_gamma = np.einsum("pkn,kn->pn", slopes, by_log_prob)
        return mixed_hazard(mixture, hazards), np.vstack([*by_beta, by_gamma]), by_baseline

    def _pair_batches(self, count: int, pairs_in_each: int = 1) -> Iterator[slice]:
        width = len(self._predictor.jumps) * max(len(self._predictor.params), 1)
        return batches(count, pairs_in_each * width, 10 * _PAIRS_AT_ONCE)

    def event_times(self, rows: Ints) -> tuple[Ints, Ints]:
        """Pair each of `rows` with the first jump at each event time of its centre."""
        when = self._predictor.when
        start = np.searchsorted(when.centre[when.distinct], np.arange(when.n_centres + 1))
        centre = self._centre[rows].clip(0)
        # A row whose centre has no event keeps one place, so that it does not vanish.
        count = np.maximum(start[centre + 1] - start[centre], 1)
        within = np.arange(count.sum()) - (count.cumsum() - count).repeat(count)
        return rows.repeat(count), pick(when.distinct, start[centre].repeat(count) + within)

    @np.errstate(all="ignore")
    def pointwise(self, row: Ints, time: Floats, alpha: float) -> Band:
        """The survival of each `row` at its `time`."""
        delta = Delta.at(self._covariance, self._predictor.until(self._centre[row], time))
        return self._pointwise(row, time, delta, np.arange(len(row)), alpha)

    def _pointwise(self, row: Ints, time: Floats, delta: Delta, where: Ints, alpha: float) -> Band:
        cumulative = self._predictor.cumulative(self._centre[row], time)
        hazard, se = np.empty(len(row)), np.empty(len(row))
        for batch in self._pair_batches(len(row)):
            hazard[batch], *derivatives = self._evaluate(row[batch], cumulative[:, batch])
            se[batch] = delta.se(where[batch], *derivatives)
        return _log_log_band(hazard, se, alpha)

    @np.errstate(all="ignore")
    def average(self, times: Floats, alpha: float) -> Band:
        """The mean of the rows' curves."""
        n_rows, centre = len(self._centre), self._centre
        # Rows of one centre need only its Λ at each time, for which there is a faster way.
        shared = (centre == centre[0]).all()
        if shared:
            delta = Delta.at(
                self._covariance, self._predictor.until(np.full(len(times), centre[0]), times)
            )
        else:
            self._covariance.check_cost(len(times))
        failed, se = np.empty(len(times)), np.empty(len(times))
        for batch in self._pair_batches(len(times), n_rows + self._predictor.jumps.shape[1]):
            count = len(times[batch])
            row, time = np.tile(np.arange(n_rows), count), times[batch].repeat(n_rows)
            target = np.arange(count).repeat(n_rows)
            if shared:
                hazard, *derivatives = self._evaluate(
                    row, self._predictor.cumulative(centre[row], time)
                )
                failed[batch] = sum_by(target, -np.expm1(-hazard), count) / n_rows
                se[batch] = delta.se(
                    batch, *(sum_by(target, d, count) / n_rows for d in derivatives)
                )
            else:
                failed[batch], se[batch] = self._weighted_sums(
                    target, row, time, np.full(len(row), 1 / n_rows)
                )
        return _log_log_band(-np.log1p(-np.minimum(failed, 1)), se, alpha)

    def _weighted_sums(
        self, target: Ints, row: Ints, time: Floats, weight: Floats
    ) -> tuple[Floats, Floats]:
        """For each `target`, Σ weight · (1 − S_row(time)) and its standard error."""
        predictor, centre, count = self._predictor, self._centre[row], int(target[-1]) + 1
        hazard, by_params, by_baseline = self._evaluate(row, predictor.cumulative(centre, time))
        total = sum_by(target, -np.expm1(-hazard) * weight, count)
        until, (n_strata, n_jumps) = predictor.until(centre, time), predictor.jumps.shape
        # Each target gets a stretch of jumps of its own.
        apart = Intervals(
            until.first + target * n_jumps, until.stop + target * n_jumps, count * n_jumps
        )
        by_jump = apart.exact_over(50).over_at_risk(np.nan_to_num(by_baseline * weight))
        by_jump = by_jump.reshape(n_strata, count, 1, n_jumps).transpose(1, 2, 0, 3)
        delta = Delta(self._covariance, self._covariance.moments(by_jump))
        se = delta.se(slice(None), sum_by(target, by_params * weight, count), np.ones((1, count)))
        return total, np.where(np.isnan(total), np.nan, se)

    @np.errstate(all="ignore")
    def restricted_mean(self, horizon: float, alpha: float) -> Band:
        """The area under each row's curve up to `horizon`."""
        n_rows, when = len(self._centre), self._predictor.when
        self._covariance.check_cost(n_rows)
        lost, se = np.empty(n_rows), np.empty(n_rows)
        for batch in self._pair_batches(n_rows, len(when.time)):
            row, jump = self.event_times(np.arange(n_rows)[batch])
            start = np.minimum(when.time[jump], horizon)
            end = np.where(np.diff(row, append=-1) == 0, np.roll(start, -1), horizon)
            start_followed = np.minimum(start, self._predictor.last_time[self._centre[row]])
            lost[batch], se[batch] = self._weighted_sums(
                row - row[0], row, start_followed, end - start
            )
        unknown = ~self._predictor.is_followed(self._centre, np.full(n_rows, horizon))
        lost[unknown] = se[unknown] = np.nan
        # The logit of the share of time lost keeps the limits between 0 and the horizon.
        logit = special.logit(lost / horizon)
        margin = normal_quantile(alpha) * np.where(
            se == 0, 0, se * horizon / (lost * (horizon - lost))
        )
        limits = (horizon * special.expit(-logit + sign * margin) for sign in (-1, 1))
        return Band(horizon - lost, se, *limits)

    @np.errstate(all="ignore")
    def quantile(self, q: float, alpha: float) -> Floats:
        """When each row's curve and its two limits first reach 1 − `q`, (3, rows)."""
        n_rows, when = len(self._centre), self._predictor.when
        used = np.isin(when.centre, self._centre)
        # Unused centres all point at one empty interval, which costs nothing.
        delta = Delta.at(
            self._covariance, self._predictor.until(when.centre, np.where(used, when.time, -1.0))
        )
        out = np.full((3, n_rows), np.nan)
        for batch in self._pair_batches(n_rows, len(when.time) // when.n_centres):
            row, jump = self.event_times(np.arange(n_rows)[batch])
            band = self._pointwise(row, when.time[jump], delta, jump, alpha)
            for times, curve in zip(out, (band.estimate, band.lower, band.upper), strict=True):
                reached = curve <= 1 - q
                np.fmin.at(times, row[reached], when.time[jump[reached]])
        return out


def _log_log_band(hazard: Floats, se: Floats, alpha: float) -> Band:
    survival = np.exp(-hazard)
    se = np.where(np.isnan(hazard), np.nan, se)
    band = log_band(hazard, se / survival, alpha)
    return Band(survival, se, np.exp(-band.upper), np.exp(-band.lower))
