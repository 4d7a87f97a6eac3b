"""A fitted model without its data: all that point predictions need."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from stratcoxmiss.data import TIME_TOLERANCE, Bools, Floats, Ints, Rows
from stratcoxmiss.estimators.fit import Fit
from stratcoxmiss.likelihood.causes import stacked
from stratcoxmiss.likelihood.chain import Product, densities
from stratcoxmiss.likelihood.covariates import Covariates
from stratcoxmiss.likelihood.links import Link, Prior, normalise
from stratcoxmiss.likelihood.risksets import Intervals
from stratcoxmiss.likelihood.scaling import Shift
from stratcoxmiss.likelihood.timeline import JumpTimes

# A start that an event at time 0 still follows.
ORIGIN = -1.0


@dataclass(frozen=True, kw_only=True)
class Filled(Rows):
    """Copies of rows with gaps: of which row, in rising order, and their quadrature weights."""

    copy_of: Ints
    log_weight: Floats


def first_copies(rows: Rows) -> Ints:
    if not isinstance(rows, Filled):
        return np.arange(len(rows))
    return np.flatnonzero(np.diff(rows.copy_of, prepend=-1))


def over_copies(rows: Rows, values: Floats, by: np.ufunc = np.add) -> Floats:
    """Give each copy the total of the `values` of its row's copies."""
    if not isinstance(rows, Filled):
        return values
    first = first_copies(rows)
    return by.reduceat(values, first, axis=-1).repeat(np.diff(first, append=len(rows)), axis=-1)


def shares_of(rows: Rows, log_terms: Floats) -> Floats:
    """Scale exp(`log_terms`) to add up to one over each row's labels and copies."""
    shares, log_total = normalise(log_terms)
    if isinstance(rows, Filled):
        total = np.exp(log_total - over_copies(rows, log_total, np.maximum))
        shares = np.where(total == 0, 0, shares * total / over_copies(rows, total))
    return shares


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
        last_entry = -np.inf if data.entry is None else data.entry[sample.first_rows].max()
        return cls(
            scaling.link,
            fit.params,
            scaling.anchor,
            scaling.offset,
            when,
            fit.state.jumps,
            last_time,
            bool(last_entry >= when.time.min()),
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

    @property
    def n_known_strata(self) -> int:
        """How many known strata each cause has."""
        return len(self.last_time) // self.n_causes

    def of_causes(self, stratum: int) -> Ints:
        """One of the event's known strata, and the same in each competing cause."""
        return stratum + self.n_known_strata * np.arange(self.n_causes)

    @cached_property
    def when_any(self) -> JumpTimes:
        """The jumps of all causes together, in the event's known strata."""
        if self.n_causes == 1:
            return self.when
        stratum = self.when.known_stratum % self.n_known_strata
        order = np.lexsort((self.when.time, stratum))
        return JumpTimes(self.when.time[order], stratum[order], self.n_known_strata)

    def linear(self, rows: Rows, cause: int = 0) -> Floats:
        """A cause's β'X plus the offset. Where that depends on a gap, its mean under `mixture`."""
        exog = np.where(rows.column_cause is None or rows.column_cause == cause, rows.exog, 0)
        linear = (self.beta if rows.loadings is None else self.beta @ rows.loadings) @ exog.T
        if rows.loadings is not None or isinstance(rows, Filled):
            linear = over_copies(rows, (self.mixture(rows) * linear).sum(axis=0))
        return (linear + (0 if rows.offset is None else rows.offset))[first_copies(rows)]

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
    def prior(self, rows: Rows) -> Prior:
        """π, times the chain's densities if the rows are copies."""
        # A labelled row with no gap needs no W, and may lack it.
        certain = rows.labelled & (over_copies(rows, np.ones(len(rows))) == 1)
        strata = self.link.prior(self.gamma, np.where(certain, 0, rows.exog_strata.T))
        if not isinstance(rows, Filled):
            return strata
        return Product(strata, densities(rows.chain, self.params[-self.n_chain :]), rows.log_weight)

    @np.errstate(invalid="ignore")
    def mixture(self, rows: Rows) -> Floats:
        """The probability of each stratum and copy given all that the row says, (K, rows)."""
        return shares_of(rows, np.where(rows.allowed.T, self.prior(rows).log_prob, -np.inf))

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
