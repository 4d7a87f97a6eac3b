"""A fitted model without its data: all that point predictions need."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from stratcoxmiss.data import TIME_TOLERANCE, Bools, Floats, Ints, Rows
from stratcoxmiss.estimators.fit import Fit
from stratcoxmiss.likelihood.links import Link, Prior, normalise
from stratcoxmiss.likelihood.risksets import Intervals
from stratcoxmiss.likelihood.timeline import JumpTimes


@dataclass(frozen=True)
class Predictor:
    """The user's coefficients, and the baselines' jumps for a subject at the anchor.

    Attributes
    ----------
    anchor, anchor_offset
        Typical covariates and a typical offset. Jumps at covariates of zero can overflow.
    last_time : (centres,)
        The end of follow-up, after which nothing is known.
    """

    link: Link
    params: Floats
    anchor: Floats
    anchor_offset: float
    when: JumpTimes
    jumps: Floats
    last_time: Floats

    @classmethod
    def of(cls, fit: Fit) -> "Predictor":
        sample, data = fit.sample, fit.sample.data
        last_time = np.full(sample.settings.n_centres, -np.inf)
        np.maximum.at(last_time, centres(data), data.time)
        scaling, when = sample.scaling, sample.timeline.when
        return cls(
            scaling.link,
            fit.params,
            scaling.hazard.centre,
            scaling.offset,
            when,
            fit.state.jumps,
            last_time,
        )

    @property
    def beta(self) -> Floats:
        return self.params[: len(self.anchor)]

    def linear(self, rows: Rows) -> Floats:
        """β'X plus the offset."""
        return rows.exog @ self.beta + (0 if rows.offset is None else rows.offset)

    def log_risk(self, exog: Floats, offset: Floats | None = None) -> Floats:
        """The log hazard ratio against the anchor."""
        return (
            (exog - self.anchor) @ self.beta
            + (0 if offset is None else offset)
            - self.anchor_offset
        )

    @np.errstate(invalid="ignore")
    def prior(self, exog_strata: Floats) -> Prior:
        return self.link.prior(self.params[len(self.anchor) :], exog_strata.T)

    @np.errstate(invalid="ignore")
    def mixture(self, rows: Rows) -> Floats:
        """The probability of each stratum given W and whatever is known of the label, (K, rows)."""
        # A labelled row needs no W, and may lack it.
        log_prob = np.where(rows.labelled, 0, self.prior(rows.exog_strata).log_prob)
        return normalise(np.where(rows.allowed.T, log_prob, -np.inf))[0]

    def until(self, centre: Ints, time: Floats) -> Intervals:
        """The jumps up to each time. An unknown centre, coded −1, is left to `is_followed`."""
        return self.when.until(centre.clip(0), time).exact_over(self._log_range)

    @cached_property
    def _log_range(self) -> float:
        return float(np.ptp(np.log(self.jumps.sum(axis=0))))

    def is_followed(self, centre: Ints, time: Floats) -> Bools:
        return (centre >= 0) & (time <= self.last_time[centre] * (1 + TIME_TOLERANCE))

    def cumulative(self, centre: Ints, time: Floats) -> Floats:
        """The anchor's cumulative hazards, (K, times); NaN after the end of follow-up."""
        values = self.until(centre, time).over_exposure(self.jumps)
        return np.where(self.is_followed(centre, time), values, np.nan)

    @np.errstate(all="ignore")
    def cumulative_hazard(self, rows: Rows, times: Floats) -> Floats:
        """−log of each row's survival probability, (rows, times)."""
        present, of_row = np.unique(centres(rows), return_inverse=True)
        baselines = self.cumulative(present.repeat(len(times)), np.tile(times, len(present)))
        baselines = baselines.reshape(len(self.jumps), len(present), len(times))
        log_risk = self.log_risk(rows.exog, rows.offset)[:, None]
        mixture = self.mixture(rows)[:, :, None]
        return mixed_hazard(mixture, np.exp(log_risk + np.log(baselines)[:, of_row]))


def centres(rows: Rows) -> Ints:
    return np.zeros(len(rows), dtype=np.intp) if rows.centre is None else rows.centre


@np.errstate(all="ignore")
def mixed_hazard(mixture: Floats, hazards: Floats) -> Floats:
    """−log Σ_k mixture_k exp(−hazard_k), accurate for hazards both tiny and huge."""
    least = np.where(mixture == 0, np.inf, hazards).min(axis=0)
    excess = np.where(hazards <= least, 0, hazards - least)
    failed = -(mixture * np.expm1(-excess)).sum(axis=0)
    far = np.log((mixture * np.exp(-excess)).sum(axis=0))
    return least - np.where(failed < 0.5, np.log1p(-failed), far)
