"""The log-likelihood and the E-step at one value of all the parameters."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from stratcoxmiss.data import Bools, Floats
from stratcoxmiss.likelihood.covariates import Covariates
from stratcoxmiss.likelihood.links import Prior
from stratcoxmiss.likelihood.risksets import Intervals, pick
from stratcoxmiss.likelihood.sample import Sample

# Linear predictors are cut off here, so that a product of two relative risks stays finite.
MAX_LINEAR = 300.0
_MARGIN = 40.0
# A stratum's hazard in a window counts as zero once it accounts for fewer events than this.
FAINT = 1e-8
_MANY_EVENTS = 100


class Risks:
    """The relative risks exp(β'X) of the rows under each label; see `Covariates` for their shape.

    A linear predictor beyond `MAX_LINEAR` is cut off. That changes nothing for an outlier who
    already has a risk set all to itself, or no part in any; otherwise `exact` is false.
    """

    def __init__(self, sample: Sample, beta: Floats) -> None:
        everyone = sample.everyone
        self.linear = everyone.covariates.linear(beta)
        if sample.offset is not None:
            self.linear += sample.offset
        low, high = self.linear.min(), self.linear.max()
        self.within: Bools | None = None
        self.exact = bool(np.isfinite(low + high))
        if self.exact and max(-low, high) > MAX_LINEAR:
            self.within = np.abs(self.linear).max(axis=0) <= MAX_LINEAR
            self.exact = _cut_is_harmless(sample, self.linear)
            self.linear = self.linear.clip(-MAX_LINEAR, MAX_LINEAR)
        self.risk = np.exp(self.linear)
        self.log_range = float(np.fmin(high - low, 2 * MAX_LINEAR))
        self.sets = everyone.sets.exact_over(self.log_range)


def _cut_is_harmless(sample: Sample, linear: Floats) -> bool:
    # A far node's copy either cannot have survived, or is as safe as can be, cut or not.
    linear = np.where(sample.everyone.to_rows(sample.n_copies) > 1, 0, linear)
    # A row just inside the cut would compete with one beyond it, on terms that the cut has changed.
    if (np.abs(np.abs(linear) - (MAX_LINEAR - _MARGIN / 2)) < _MARGIN / 2).any():
        return False
    # The cut also erases the differences between labels, which only the labelled can do without.
    cut = np.abs(linear) > MAX_LINEAR
    if len(linear) > 1 and (
        (cut != cut[0]).any() or (linear[:, sample.uncertain_rows] > MAX_LINEAR).any()
    ):
        return False
    sets, support = sample.everyone.sets, sample.timeline.support
    allowed = sample.everyone.to_rows(sample.allowed.astype(float))

    def meets(these: Bools, events: Bools) -> Floats:
        """For each row, how many of `events` befall others in a risk set that it shares."""
        jumps = sets.over_events(events[sets.event_rows].astype(float)) * support
        return ((sets.over_exposure(jumps) * allowed).max(axis=0) - events)[these]

    high, low = linear.max(axis=0) > MAX_LINEAR, linear.min(axis=0) < -MAX_LINEAR
    everybody = np.ones_like(high)
    return bool(
        (meets(high, sets.event) < 1e-9).all() and (meets(everybody, sets.event & low) < 1e-9).all()
    )


def revived(sample: Sample, relative: Floats) -> Floats:
    """Relative hazards to start from: one of exactly zero could never rise again."""
    return np.where(relative == 0, 0.1 * FAINT * sample.timeline.possible, relative)


def _log_total(sample: Sample, jumps: Floats, risk: Floats) -> float:
    """The events expected were every row exposed to every jump, over the lightest event.

    No running sum is worth more than that, so it bounds what their differences lose to rounding.
    """
    weights = sample.everyone.weights.max() / sample.jump_weights.min()
    return float(np.fmin(np.log([jumps.sum(), risk.sum(), weights]).sum(), 700).clip(0))


class State:
    """One value of the parameters, and what follows from it.

    Attributes
    ----------
    theta, increment, relative
        β and `gamma`: the stratum model's, the chain's and any labelling coefficients; and the two
        factors of the baselines' jumps (see `Timeline`).
    jumps : (K, jumps)
    exposure : (K, rows)
        Each row's cumulative hazard, were it in stratum k.
    posterior : (K, subjects)
        Q, the probability of each stratum and copy given all that is observed.
    llf : float
        The log-likelihood; −inf where it cannot be computed.
    """

    def __init__(
        self,
        sample: Sample,
        theta: Floats,
        increment: Floats,
        relative: Floats,
        risks: Risks | None = None,
    ) -> None:
        self.sample, self.theta, self.increment, self.relative = sample, theta, increment, relative
        everyone, timeline = sample.everyone, sample.timeline
        beta, self.gamma = np.split(theta, [len(everyone.covariates)])
        self.risks = risks or Risks(sample, beta)
        self.prior: Prior = everyone.prior(self.gamma)
        self.jumps = timeline.at_jumps(relative) * timeline.support
        self.jumps *= increment
        log_increment = np.log(increment)
        self.log_range = float(np.fmin(np.fmax(self.risks.log_range, np.ptp(log_increment)), 700))
        self.log_total = _log_total(sample, self.jumps, self.risks.risk)
        self.sets = everyone.sets.exact_within(self.log_total)
        self.exposure = self.exposure_to(self.jumps)

        # The increments are common to all labels, and are left out of the subjects' terms.
        log_hazard = pick(self.risks.linear, self.sets.event_rows)
        if timeline.pooled.any():
            log_hazard = log_hazard + pick(np.log(relative), timeline.event_window)
        self.posterior, by_subject = sample.bayes(self.prior.log_prob, log_hazard, self.exposure)
        # Pairwise sums keep the rounding error below the gains of the last iterations.
        llf = (by_subject * sample.real_weights).sum() + (sample.jump_weights * log_increment).sum()
        self.llf = float(llf) if self.risks.exact and np.isfinite(llf) else -np.inf

    def exposure_to(self, jumps: Floats) -> Floats:
        exposure = self.sets.over_exposure(jumps)
        exposure *= self.risks.risk
        return exposure

    def cumulative_change(self, until: Intervals, baseline: Floats) -> Floats:
        """How the cumulative hazards, (K, intervals), change along directions of the baselines."""
        change = self.sample.timeline.expand(baseline)
        change *= self.jumps
        return until.exact_over(self.log_range).over_exposure(change)

    @cached_property
    def covariates(self) -> Covariates:
        """The derivative of the linear predictor in β, which is zero where it is cut off."""
        within, whole = self.risks.within, self.sample.everyone.covariates
        return whole if within is None else replace(whole, columns=whole.columns * within)

    @cached_property
    def counts(self) -> Floats:
        """The weighted posterior, (K, subjects)."""
        unweighted = self.sample.data.weights is None
        return self.posterior if unweighted else self.posterior * self.sample.everyone.weights

    @cached_property
    def row_counts(self) -> Floats:
        return self.sample.everyone.to_rows(self.counts)

    @cached_property
    def expected(self) -> Floats:
        """The events that each jump predicts for each stratum, (K, jumps)."""
        return self.jumps * self.sets.over_at_risk(self.row_counts * self.risks.risk)

    @cached_property
    def window_events(self) -> Floats:
        """The events that the posterior assigns to each stratum in each window."""
        assigned = pick(self.row_counts, self.sets.event_rows)
        return self.sample.everyone.event_windows.total(assigned)

    @cached_property
    def window_excess(self) -> Floats:
        """Assigned less predicted events: the score of the log relative hazards."""
        return self.window_events - self.sample.timeline.over_windows(self.expected)

    @cached_property
    def vanished(self) -> Bools:
        """The relatives that have reached zero, in effect, and are not drawn away from it."""
        events = (self.window_events - self.window_excess.clip(max=0)) / self.sample.unit
        # Far below FAINT even the direction of the score is lost in rounding.
        faint = ((events < FAINT) & (self.window_excess <= 0)) | (events < 1e-5 * FAINT)
        return faint & self.sample.timeline.pooled

    @cached_property
    def free_relatives(self) -> Bools:
        """The relative hazards to estimate: not zero, and not the one that fixes a window."""
        free = self.sample.timeline.possible.copy()
        if free.any():
            free &= ~self.vanished
            free[self.window_events.argmax(axis=0), np.arange(free.shape[1])] = False
        return free

    @cached_property
    def minor_relatives(self) -> Bools:
        """The relative hazards with few of a window's many events, which move the fit little."""
        events = self.window_events / self.sample.unit
        return (events <= _MANY_EVENTS) & (events.sum(axis=0) > _MANY_EVENTS)
