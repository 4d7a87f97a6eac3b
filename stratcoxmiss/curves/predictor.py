"""A fitted model without its data: all that point predictions need."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from stratcoxmiss.data import TIME_TOLERANCE, Bools, Floats, Ints, Rows
from stratcoxmiss.estimators.fit import Fit
from stratcoxmiss.likelihood.causes import stacked
from stratcoxmiss.likelihood.covariates import Covariates
from stratcoxmiss.likelihood.links import Link, Prior, normalise
from stratcoxmiss.likelihood.risksets import Intervals
from stratcoxmiss.likelihood.scaling import Shift
from stratcoxmiss.likelihood.timeline import JumpTimes

# A start that an event at time 0 still follows.
ORIGIN = -1.0


@dataclass(frozen=True)
class Predictor:
    """The user's coefficients, and the baselines' jumps for a subject at the anchor.

    Attributes
    ----------
    anchor : (1 or K, p)
        Typical covariates, for all strata or for each. Jumps at covariates of zero can overflow.
    anchor_offset
        A typical offset.
    last_time : (known strata,)
        The end of follow-up, after which nothing is known.
    late_entry
        Whether some subject entered after a jump, so that π describes survivors.
    shift
        What each known stratum takes off the covariates before the anchor is.
    n_chain
        How many of `params`, at their end, belong to the chain.
    n_causes
        Each cause has its share of the known strata; see `by_cause`.
    """

    link: Link
    params: Floats
    anchor: Floats
    anchor_offset: float
    when: JumpTimes
    jumps: Floats
    last_time: Floats
    late_entry: bool = False
    shift: Shift | None = None
    n_chain: int = 0
    n_causes: int = 1

    def __post_init__(self) -> None:
        # Files of format 1 hold the one anchor as a vector.
        object.__setattr__(self, "anchor", np.atleast_2d(self.anchor))

    @classmethod
    def of(cls, fit: Fit) -> "Predictor":
        sample, data = fit.sample, fit.sample.data
        last_time = np.full(sample.settings.n_known_strata, -np.inf)
        np.maximum.at(last_time, data.known_strata, data.time)
        scaling, when = sample.scaling, sample.timeline.when
        late_entry = (
            data.entry is not None and data.entry[sample.first_rows].max() >= when.time.min()
        )
        return cls(
            scaling.link,
            fit.params,
            scaling.anchor,
            scaling.offset,
            when,
            fit.state.jumps,
            last_time,
            bool(late_entry),
            scaling.shift,
            sum(bar.n_params for bar in data.chain),
            sample.settings.n_causes,
        )

    @property
    def beta(self) -> Floats:
        return self.params[: self.anchor.shape[1]]

    @property
    def gamma(self) -> Floats:
        return self.params[len(self.beta) : len(self.params) - self.n_chain]

    def by_cause(self, rows: Rows) -> Rows:
        """The rows once for each cause, as the other methods here take them."""
        return stacked(rows, self.n_causes, len(self.last_time))

    def linear(self, rows: Rows) -> Floats:
        """β'X plus the offset. Where that depends on an unknown label, its mean under `mixture`."""
        if rows.loadings is None:
            linear = rows.exog @ self.beta
        else:
            linear = (self.mixture(rows) * (self.beta @ rows.loadings @ rows.exog.T)).sum(axis=0)
        return linear + (0 if rows.offset is None else rows.offset)

    def covariates(self, rows: Rows) -> Covariates:
        """The rows' covariates under each label, less the anchor."""
        rows = self.shift(rows) if self.shift else rows
        if rows.loadings is None:
            return Covariates((rows.exog - self.anchor).T)
        anchor = np.broadcast_to(self.anchor, rows.loadings.shape[:2])
        columns = np.vstack([rows.exog.T, np.ones(len(rows))])
        return Covariates(columns, np.dstack([rows.loadings, -anchor]))

    def log_risk(self, rows: Rows) -> Floats:
        """The log hazard ratio against the anchor under each label, (1 or K, rows)."""
        offset = (0 if rows.offset is None else rows.offset) - self.anchor_offset
        return self.covariates(rows).linear(self.beta) + offset

    def anchors(self, loadings: Floats | None) -> Floats:
        """The covariates at which the jumps are held, (known strata, 1 or K, p)."""
        shift = 0 if self.shift is None else self.shift.of_covariates(loadings)
        return self.anchor + np.zeros((len(self.last_time), 1, 1)) + shift

    @np.errstate(invalid="ignore")
    def prior(self, exog_strata: Floats) -> Prior:
        return self.link.prior(self.gamma, exog_strata.T)

    @np.errstate(invalid="ignore")
    def mixture(self, rows: Rows) -> Floats:
        """The probability of each stratum given W and whatever is known of the label, (K, rows)."""
        # A labelled row needs no W, and may lack it.
        log_prob = np.where(rows.labelled, 0, self.prior(rows.exog_strata).log_prob)
        return normalise(np.where(rows.allowed.T, log_prob, -np.inf))[0]

    def until(self, stratum: Ints, time: Floats, start: float = ORIGIN) -> Intervals:
        """The jumps in (start, time]. An unknown stratum, coded −1, is left to `is_followed`."""
        when, stratum = self.when, stratum.clip(0)
        first = when.until(stratum, np.array(start)).stop
        stop = np.maximum(when.until(stratum, time).stop, first)
        return Intervals(first, stop, len(when.time)).exact_over(self._log_range)

    @cached_property
    def _log_range(self) -> float:
        return float(np.ptp(np.log(self.jumps.sum(axis=0))))

    def is_followed(self, stratum: Ints, time: Floats) -> Bools:
        return (stratum >= 0) & (time <= self.last_time[stratum] * (1 + TIME_TOLERANCE))

    def cumulative(self, stratum: Ints, time: Floats, start: float = ORIGIN) -> Floats:
        """The anchor's cumulative hazards, (K, times); NaN after the end of follow-up."""
        values = self.until(stratum, time, start).over_exposure(self.jumps)
        return np.where(self.is_followed(stratum, time), values, np.nan)
