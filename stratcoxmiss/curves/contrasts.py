"""Intervals for average curves, and for their differences and ratios."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from stratcoxmiss.arguments import normal_quantile
from stratcoxmiss.covariance.base import Covariance
from stratcoxmiss.covariance.sandwich import SandwichCovariance
from stratcoxmiss.curves.averages import Risk
from stratcoxmiss.curves.delta import Band, Delta, Spans, Sums, log_band, mean_band, survival_band
from stratcoxmiss.curves.grid import spread_ranks
from stratcoxmiss.curves.incidence import Incidence
from stratcoxmiss.data import Floats, Ints
from stratcoxmiss.estimators.fit import Fit
from stratcoxmiss.likelihood.linalg import batches
from stratcoxmiss.likelihood.risksets import Intervals

# Up to this many times, each gets a solve of its own.
_FEW_TIMES = 32

# An incidence has a solve at each of so many event times; else at as many as the work allows.
_EXACT_TIMES = 200
_WORK = 2_000_000
# Robust variances leap, and a leap could hide between knots that are far apart. Others only bend.
_EVEN_TIMES, _EVEN_TIMES_IF_ROBUST = 8, 64
# So they are spared interpolation at up to this many times the work.
_MORE_IF_ROBUST = 4
# The share of the variance by which a straight line may miss the next knot.
_MAX_MISS = 0.03
_KNOTS_AT_ONCE = 40

_Parts = Sequence[tuple[Floats, Any]]
AnyRisk = Risk | Incidence


class Contrasts:
    """Bands for risks that all have the same start and the same sorted times."""

    def __init__(self, fit: Fit, alpha: float, n_curves: int = 1) -> None:
        self._n_curves = n_curves
        self._fit, self._alpha, self._z = fit, alpha, normal_quantile(alpha)
        self._spans: dict[tuple[int, ...], Spans] = {}

    @np.errstate(all="ignore")
    def level(self, risk: AnyRisk) -> Band:
        """One less the average risk, or its restricted mean."""
        if risk.area:
            se = self._se((1.0, risk))
            return mean_band(risk.value, se, risk.start, risk.times, self._alpha)
        hazard = np.where(risk.value < 0.5, -np.log1p(-risk.value), -np.log(risk.survival))
        return survival_band(hazard, self._se((1 / risk.survival, risk)), self._alpha)

    @np.errstate(all="ignore")
    def difference(self, risk: AnyRisk, reference: AnyRisk) -> tuple[Band, Floats]:
        """One `level` less another, and its z statistic."""
        length = risk.times - risk.start if risk.area else 1.0
        change = length * (reference.value - risk.value)
        se = self._se((length, reference), (-length, risk))
        return Band(change, se, change - self._z * se, change + self._z * se), change / se

    @np.errstate(all="ignore")
    def ratio(self, risk: AnyRisk, reference: AnyRisk) -> tuple[Band, Floats]:
        """One risk over another, and the z statistic of its logarithm; NaN while either is 0."""
        ratio = np.where(risk.value * reference.value > 0, risk.value / reference.value, np.nan)
        se = self._se((1 / risk.value, risk), (-1 / reference.value, reference))
        return log_band(ratio, ratio * se, self._alpha), np.log(ratio) / se

    def _se(self, *given: tuple[Floats | float, Any]) -> Floats:
        """The standard error of Σ factor · risk."""
        risks = [risk for _, risk in given]
        known = np.all([np.isfinite(factor) & risk.known for factor, risk in given], axis=0)
        if not known.any():
            return np.full(len(known), np.nan)
        parts = [(np.where(known, factor, 0), risk) for factor, risk in given]
        covariance = self._fit.covariance
        if risks[0].average.sampled and self._fit.sample.everyone.copy_of is not None:
            covariance = self._sandwich
        if isinstance(risks[0], Incidence):
            return self._through_knots(covariance, parts, np.flatnonzero(known))
        if len(known) > _FEW_TIMES and not risks[0].area and self._has_one_pass(covariance, risks):
            return np.where(known, self._along_curve(covariance, parts), np.nan)
        return self._time_by_time(covariance, parts, np.flatnonzero(known))

    @cached_property
    def _sandwich(self) -> Covariance:
        """The copies' weights depend on the outcome, so a cohort's mean needs summed influences."""
        if self._fit.is_robust:
            return self._fit.covariance
        return SandwichCovariance(self._fit.observed, self._fit.cluster_sums())

    def _has_one_pass(self, covariance: Covariance, risks: list[Risk]) -> bool:
        """Only the sandwich follows known strata that are correlated even when θ is given."""
        several = len({stratum for risk in risks for stratum in risk.steps}) > 1
        joined = several and self._fit.sample.data.labels_join_known_strata
        return isinstance(covariance, SandwichCovariance) or not joined

    @np.errstate(all="ignore")
    def _through_knots(self, covariance: Covariance, parts: _Parts, known: Ints) -> Floats:
        """Between some times, the variance keeps its ratio to that of a Poisson count.

        That ratio leaps at a heavy event and bends at a window's edge, so more times go there.
        """
        se = np.full(len(parts[0][0]), np.nan)
        se[known] = 0
        clock = np.sum([risk.value for _, risk in parts], axis=0)
        poisson = np.sum([factor**2 * risk.value for factor, risk in parts], axis=0)
        begun = known[clock[known] > 0]
        if not len(begun):
            return se
        heights, first = np.unique(clock[begun], return_index=True)
        size = max(covariance.information.cost, parts[0][1].average.share.size)
        knots = new = _first_knots(heights, _WORK // size, self._fit.is_robust)
        if len(knots) * self._n_curves > 2 * _FEW_TIMES:
            covariance = covariance.rough
        ratio = np.empty(len(heights))
        while len(new):
            knots = np.union1d(knots, new)
            covariance.check_cost(len(knots))
            for batch in batches(len(new), 1, _KNOTS_AT_ONCE):
                at = begun[first[new[batch]]]
                few = [(factor[at], risk.at(at)) for factor, risk in parts]
                exact = self._time_by_time(covariance, few, np.arange(len(at)))
                ratio[new[batch]] = exact**2 / poisson[at]
            new = _where_rough(knots, heights[knots], ratio[knots])
        se[begun] = np.sqrt(np.interp(clock, heights[knots], ratio[knots]) * poisson)[begun]
        return se

    def _time_by_time(self, covariance: Covariance, parts: _Parts, known: Ints) -> Floats:
        """Exactly, with a solve for each time."""
        se = np.full(len(parts[0][0]), np.nan)
        covariance.check_cost(len(known))
        for batch in batches(len(known), covariance.information.cost):
            at = known[batch]
            factors = np.array([factor[at] for factor, _ in parts])
            params, jumps, terms = zip(*(risk.in_full(at) for _, risk in parts), strict=True)
            own = None if terms[0] is None else np.einsum("at,atn->tn", factors, terms)
            sums = Sums(covariance, np.einsum("at,atkj->tkj", factors, jumps), own, separate=True)
            by_params = np.einsum("at,atp->pt", factors, params)
            se[at] = Delta(covariance).se(by_params, (sums, np.s_[:], np.ones((1, len(at)))))
        return se

    def _along_curve(self, covariance: Covariance, parts: _Parts) -> Floats:
        """From the covariances of Λ at every time, and a basis for all that is not Λ then."""
        by_params = np.sum([factor * risk.by_params for factor, risk in parts], axis=0)
        count = by_params.shape[1]
        steps = {stratum: each for _, risk in parts for stratum, each in risk.steps.items()}
        first, stop = np.hstack([(s.until.first, s.until.stop) for s in steps.values()])
        until = Intervals(first, stop, covariance.information.timeline.n_jumps)
        if (key := tuple(steps)) not in self._spans:
            self._spans[key] = Spans(covariance, until)
        place, uses = np.arange(count), list[tuple[Spans | Sums, Ints, Floats]]()
        for i, (stratum, each) in enumerate(steps.items()):
            by = [
                f * (each.matrix @ r.by_step[stratum].T).T for f, r in parts if stratum in r.steps
            ]
            uses.append((self._spans[key], place + i * count, np.sum(by, axis=0)))
        across = np.zeros(count)
        if len(steps) > 1 and isinstance(covariance, SandwichCovariance):
            by_stratum = np.stack([by for *_, by in uses], axis=1)
            across = covariance.across_known_strata(np.array(key), until, by_stratum)
        average = parts[0][1].average
        if average.sampled is not None or average.mixtures.passed:
            loads, jumps, terms = zip(*(risk.in_basis() for _, risk in parts), strict=True)
            by_basis = np.vstack([f * each for (f, _), each in zip(parts, loads, strict=True)])
            if len(by_basis):
                own = None if terms[0] is None else np.concatenate(terms)
                uses.append((Sums(covariance, np.concatenate(jumps), own), place, by_basis))
        delta, se = Delta(covariance), np.empty(count)
        for batch in batches(count, len(by_params), 200_000):
            some = ((family, where[batch], by[:, batch]) for family, where, by in uses)
            se[batch] = delta.se(by_params[:, batch], *some, across=across[batch])
        return se


def _first_knots(heights: Floats, affordable: int, robust: bool) -> Ints:
    """Which of a curve's rising `heights` get a solve in any case."""
    if len(heights) <= max(_EXACT_TIMES, _MORE_IF_ROBUST * affordable * robust):
        return np.arange(len(heights))
    fewest = _EVEN_TIMES_IF_ROBUST if robust else _EVEN_TIMES
    knots = spread_ranks(len(heights), np.clip(affordable, fewest, 400))
    if not robust:
        return knots
    # An event adds about the square of its step to a robust variance.
    squares = np.diff(heights, prepend=0) ** 2
    heavy = np.flatnonzero(squares > _MAX_MISS * squares.cumsum())
    return np.unique(np.r_[knots, heavy, heavy[1:] - 1])


def _where_rough(knots: Ints, x: Floats, y: Floats) -> Ints:
    """New knots in each gap across which the slope of a neighbouring gap leads astray."""
    widths = np.diff(x)
    bends = np.abs(np.diff(np.diff(y) / widths))
    leaps = widths * np.maximum(np.r_[0, bends], np.r_[bends, 0])
    gaps = np.flatnonzero(leaps > _MAX_MISS * y[1:])
    # Thirds, as each round is a pass over the rows.
    return np.setdiff1d(np.linspace(knots[gaps], knots[gaps + 1], 4).round().astype(np.intp), knots)
