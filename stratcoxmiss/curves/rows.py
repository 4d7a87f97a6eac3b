"""Each row's survival curve, with its restricted mean and its quantiles."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from stratcoxmiss.covariance.base import Covariance
from stratcoxmiss.curves.delta import Band, Delta, Spans, Sums, Use, mean_band, survival_band
from stratcoxmiss.curves.grid import Grid, by_known_stratum, kernels, spanning_combinations
from stratcoxmiss.curves.mixtures import Mixtures, Steps, mixed_hazard
from stratcoxmiss.curves.predictor import ORIGIN
from stratcoxmiss.data import Floats, Ints
from stratcoxmiss.likelihood.copies import repeats
from stratcoxmiss.likelihood.linalg import batches
from stratcoxmiss.likelihood.links import normalise
from stratcoxmiss.likelihood.risksets import pick
from stratcoxmiss.likelihood.timeline import JumpTimes

_DERIVATIVES_AT_ONCE = 500_000
# The share of a restricted mean's gradient in the jumps that its basis may leave out.
_RESIDUAL = 3e-3
# A few minutes of looking for quantiles.
_MAX_POINTS = 500_000_000


class Curves:
    """Summaries of the curves of `mixtures`, with intervals."""

    def __init__(self, mixtures: Mixtures, covariance: Covariance) -> None:
        self._mixtures, self._predictor = mixtures, mixtures.predictor
        self._covariance, self._stratum = covariance, mixtures.known_stratum
        self._delta = Delta(covariance)

    def _batches(self, count: int, pairs_in_each: int = 1) -> Iterator[slice]:
        width = len(self._predictor.jumps) * max(len(self._predictor.params), 1)
        return batches(count, pairs_in_each * width, _DERIVATIVES_AT_ONCE)

    def _spans(self, stratum: Ints, time: Floats) -> Spans:
        return Spans(self._covariance, self._predictor.until(stratum, time, self._mixtures.start))

    @cached_property
    def _passed(self) -> list[Spans]:
        return [Spans(self._covariance, until) for _, until in self._mixtures.passed]

    def _se(self, delta: Delta, row: Ints, by_risk: Floats, by_share: Floats, own: Use) -> Floats:
        """From the derivatives in each row's log risks, in its log shares, and in its `own` Λ."""
        by_passed = zip(self._passed, self._mixtures.by_passed(row, by_share), strict=True)
        passed = ((spans, row, by) for spans, by in by_passed)
        return delta.se(self._mixtures.pull(row, by_risk, by_share), own, *passed)

    def pointwise(self, row: Ints, time: Floats, alpha: float) -> Band:
        """The survival of each `row` at its `time`."""
        spans = self._spans(self._stratum[row], time)
        return self._pointwise(row, time, spans, np.arange(len(row)), alpha)

    @np.errstate(all="ignore")
    def _pointwise(self, row: Ints, time: Floats, spans: Spans, where: Ints, alpha: float) -> Band:
        mixtures = self._mixtures
        cumulative = self._predictor.cumulative(self._stratum[row], time, mixtures.start)
        hazard, se = np.empty(len(row)), np.empty(len(row))
        # These are derivatives of −log S, which stay finite where S underflows.
        for batch in self._batches(len(row)):
            own = row[batch]
            shares, risk = mixtures.shares[:, own], mixtures.risk[:, own]
            hazards = risk * cumulative[:, batch]
            hazard[batch] = mixed_hazard(shares, hazards)
            survivors = normalise(np.log(shares) - hazards)[0]
            use = (spans, where[batch], survivors * risk)
            se[batch] = self._se(self._delta, own, survivors * hazards, shares - survivors, use)
        return survival_band(hazard, se, alpha)

    @np.errstate(all="ignore")
    def restricted_mean(self, horizon: float, alpha: float) -> Band:
        """The area under each row's curve up to `horizon`."""
        stratum = self._stratum
        known = self._mixtures.complete & self._predictor.is_followed(stratum, np.array(horizon))
        lost, se = np.full((2, len(stratum)), np.nan)
        groups = by_known_stratum(np.flatnonzero(known), stratum)
        self._covariance.check_cost(len(groups) * len(self._predictor.jumps))
        for own, rows in groups.items():
            start, times = self._mixtures.start, np.array([horizon])
            steps = Steps(self._predictor, own, start, times, area=True)
            lost[rows], se[rows] = self._share_lost(rows, steps)
        return mean_band(lost, se, max(self._mixtures.start, 0), horizon, alpha)

    def _share_lost(self, rows: Ints, steps: Steps) -> tuple[Floats, Floats]:
        """For rows of one stratum, the mean of 1 − S over the steps, and its standard error."""
        mixtures, widths = self._mixtures, steps.matrix.toarray()[0]
        shares = mixtures.shares[:, rows]
        lost, slope = np.zeros((2, *shares.shape))
        by_jump, by_basis = [], []
        for k in np.flatnonzero(shares.any(axis=1)):
            risks, times = Grid(mixtures.log_risk[k, rows]), Grid(steps.log_cumulative[k])
            failure, _, slopes = kernels(risks.nodes, times.nodes)
            duration = widths @ times.matrix
            lost[k], slope[k] = (risks.matrix @ (each @ duration) for each in (failure, slopes))
            # The nodes' gradients in the jumps are much alike, so that a few solves serve them
            # all. They are compared as the jumps' variances, roughly, would weigh them.
            by_node = slopes * ((widths * steps.per_unit[k]) @ times.matrix)
            scaled = by_node[:, ::-1].cumsum(axis=1)[:, ::-1] * np.exp(times.nodes / 2)
            basis = spanning_combinations(scaled, _RESIDUAL if len(rows) > 8 else 1e-9)
            if not len(basis):
                continue
            by_step = (times.matrix @ (basis @ slopes).T).T * widths * steps.per_unit[k]
            by_jump.append(np.zeros((len(basis), *self._predictor.jumps.shape)))
            steps.add_by_jump(by_jump[-1][:, k], by_step)
            by_basis.append((risks.matrix @ (scaled @ (basis @ scaled).T)).T * shares[k])

        total = (shares * lost).sum(axis=0)
        if not by_jump:
            return total, np.zeros(len(rows))
        delta, sums = Delta(self._covariance), Sums(self._covariance, np.concatenate(by_jump))
        by_risk, by_share, loads = shares * slope, shares * (lost - total), np.vstack(by_basis)
        se = np.empty(len(rows))
        for batch in self._batches(len(rows)):
            use = (sums, batch, loads[:, batch])
            se[batch] = self._se(delta, rows[batch], by_risk[:, batch], by_share[:, batch], use)
        return total, se

    def quantile(self, q: float, alpha: float) -> Floats:
        """When each row's curve and its two limits first reach 1 − `q`, (3, rows)."""
        n_rows, when = len(self._stratum), self._predictor.when
        # A limit can rise again, so its first crossing is found only by looking at every time.
        points = np.bincount(when.known_stratum[when.distinct], minlength=when.n_known_strata)
        if (total := points[self._stratum].sum()) > _MAX_POINTS:
            raise ValueError(
                f"These quantiles need the rows' curves at {total:,} event times in all, and the "
                f"limit is {_MAX_POINTS:,}. Ask for fewer rows."
            )
        # Unused known strata all point at one empty interval, which costs nothing.
        used = np.isin(when.known_stratum, self._stratum)
        spans = self._spans(when.known_stratum, np.where(used, when.time, ORIGIN))
        out = np.full((3, n_rows), np.nan)
        for batch in self._batches(n_rows, len(when.time) // when.n_known_strata):
            row, jump = event_jumps(when, self._stratum, np.arange(n_rows)[batch])
            band = self._pointwise(row, when.time[jump], spans, jump, alpha)
            note_crossings(out, row, when.time[jump], band, q)
        return out


def note_crossings(out: Floats, row: Ints, time: Floats, band: Band, q: float) -> None:
    """Lower `out`, (3, rows), to the times at which a curve and its limits have reached 1 − `q`."""
    for times, curve in zip(out, (band.estimate, band.lower, band.upper), strict=True):
        reached = curve <= 1 - q
        np.fmin.at(times, row[reached], time[reached])


def event_jumps(when: JumpTimes, known_stratum: Ints, rows: Ints) -> tuple[Ints, Ints]:
    """Pair each of `rows` with the first jump at each event time of its known stratum."""
    start = np.searchsorted(when.known_stratum[when.distinct], np.arange(when.n_known_strata + 1))
    stratum = known_stratum[rows].clip(0)
    # A row whose known stratum has no event keeps one place, so that it does not vanish.
    source, within = repeats(np.maximum(start[stratum + 1] - start[stratum], 1))
    return rows[source], pick(when.distinct, start[stratum][source] + within)
