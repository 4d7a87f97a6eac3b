"""The data as the likelihood reads them: sorted, standardised and placed on the timeline."""

from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from stratcoxmiss.data import Bar, Bools, Floats, Ints, SurvivalData
from stratcoxmiss.likelihood.chain import Factor, Product, densities
from stratcoxmiss.likelihood.covariates import Covariates
from stratcoxmiss.likelihood.labelling import Labelling, Tilt, TiltFactor
from stratcoxmiss.likelihood.links import Link, Prior
from stratcoxmiss.likelihood.posterior import Bayes
from stratcoxmiss.likelihood.risksets import RiskSets, Runs, pick, sum_by
from stratcoxmiss.likelihood.scaling import Scaling
from stratcoxmiss.likelihood.timeline import JumpTimes, Pooling, Timeline


@dataclass(frozen=True)
class Settings:
    """The choices that, with the data, define a likelihood."""

    link: Link
    pooling: Pooling = "auto"
    efron: bool = False
    n_known_strata: int = 1
    one_baseline: bool = False
    tilt: tuple[float, ...] | None = None  # δ for each label
    n_causes: int = 1  # Each has its share of the known strata, the event's first.
    cuts: JumpTimes | None = None  # Those that `pooling` gave when the fit was saved.

    @property
    def n_known_per_cause(self) -> int:
        """How many always-known strata the user's model has."""
        return self.n_known_strata // self.n_causes


@dataclass(frozen=True)
class Subjects:
    """Some subjects and all of their rows. Where gaps are filled in, a subject is a copy."""

    sets: RiskSets
    event_windows: Runs
    covariates: Covariates
    exog_strata: Floats  # (q, subjects)
    weights: Floats  # (subjects,)
    owner: Ints | None  # each row's subject; None if row i is subject i
    link: Link
    tilt: Tilt | None
    chain: tuple[Bar, ...]
    copy_of: Ints | None  # each copy's real subject, numbered without gaps
    log_weight: Floats | None

    def prior(self, gamma: Floats) -> Prior:
        """The factors of the subjects' terms that do not involve the hazards."""
        n_chain = sum(bar.n_params for bar in self.chain)
        n_strata = len(gamma) - n_chain - (0 if self.tilt is None else len(self.tilt.basis))
        gamma, chain, eta = np.split(gamma, [n_strata, n_strata + n_chain])
        factors: list[Factor] = [*densities(self.chain, chain)]
        factors += [] if self.tilt is None else [TiltFactor(self.tilt, eta)]
        strata = self.link.prior(gamma, self.exog_strata)
        return Product(strata, factors, self.log_weight) if factors else strata

    def over_copies(self, values: Floats) -> Floats:
        """Give each copy the sum over all those of its real subject."""
        if self.copy_of is None:
            return values
        return pick(sum_by(self.copy_of, values, self.copy_of.max() + 1), self.copy_of)

    def to_rows(self, values: Floats) -> Floats:
        """Give each row the value of its subject."""
        return values if self.owner is None else pick(values, self.owner)

    def to_subjects(self, values: Floats) -> Floats:
        """Sum the values of each subject's rows."""
        return values if self.owner is None else sum_by(self.owner, values, len(self.weights))


def timeline_of(data: SurvivalData, settings: Settings, order: Ints | None = None) -> Timeline:
    """`order` sorts the rows by known stratum and time, if that is at hand."""
    order = _by_stratum_and_time(data, settings.n_known_strata) if order is None else order
    counted = np.ones(len(data), dtype=bool) if data.copy_number is None else data.copy_number == 0
    events, late_share = order[data.event[order]], 0.0
    if data.entry is not None:
        first_rows = data.subjects()[0]
        late_share = np.mean(data.entry[first_rows[counted[first_rows]]] >= data.time[events].min())
    return Timeline(
        data.time[events],
        data.known_strata[events],
        np.ascontiguousarray(data.allowed.take(events, axis=0).T),
        counted[events],
        settings.n_known_strata,
        None if settings.one_baseline else settings.cuts or settings.pooling,
        settings.efron,
        late_share,
    )


class Sample:
    """Everything about the data that does not depend on the parameters.

    Other copies of the same subjects, given this sample's `scaling`, share the meaning of all its
    parameters.

    Attributes
    ----------
    order, first_rows
        The position in `data` of each sorted row, and of each subject's earliest row.
    everyone : Subjects
    allowed : (K, subjects)
    is_unlabelled, is_uncertain : (subjects,)
        Who may have several labels; and who has that or is one of several copies.
    counted : slice or array
        One copy of each real subject.
    unit : float
        The mean weight: the size of "one event" in every threshold.
    """

    def __init__(
        self, data: SurvivalData, settings: Settings, scaling: Scaling | None = None
    ) -> None:
        self.data, self.settings = data, settings
        self.order = order = _by_stratum_and_time(data, settings.n_known_strata)
        if data.subject is None:
            self.first_rows, owner = order, None
        else:
            self.first_rows, owner = data.subjects()
            owner = owner[order]
        first_rows, copy_of, tilt = self.first_rows, None, None
        self.counted: Ints | slice = slice(None)
        if data.copy_of is not None and data.copy_number is not None:
            self.counted = np.flatnonzero(data.copy_number[first_rows] == 0)
            number = np.empty(data.copy_of.max() + 1, dtype=np.intp)
            number[data.copy_of[first_rows[self.counted]]] = np.arange(len(self.counted))
            copy_of = number[data.copy_of[first_rows]]
        if settings.tilt is not None:
            tilt = Tilt.of(settings.tilt, Labelling(data, first_rows[self.counted]))
            tilt = tilt if copy_of is None else tilt.take(copy_of)
        scaling = scaling or Scaling.of(data, settings.link, settings.one_baseline)
        self.scaling = replace(scaling, n_nuisance=0 if tilt is None else len(tilt.basis))

        event, weights = data.event[order], data.case_weights
        entry = None if data.entry is None else data.entry[order]
        self.timeline = timeline_of(data, settings, order)
        self.allowed = np.ascontiguousarray(data.allowed.T).take(first_rows, axis=1)
        self.bayes = Bayes(self.allowed, owner, np.flatnonzero(event), copy_of)
        self.offset = None if data.offset is None else data.offset[order] - self.scaling.offset
        self.everyone = Subjects(
            sets=self.timeline.risk_sets(data.time[order], data.known_strata[order], event, entry),
            event_windows=Runs(self.timeline.event_window, len(self.timeline.pooled)),
            covariates=self.scaling.covariates(data).take(order),
            exog_strata=pick(self.scaling.strata(data.exog_strata), first_rows),
            weights=weights[first_rows],
            owner=owner,
            link=settings.link,
            tilt=tilt,
            chain=tuple(bar[first_rows] for bar in self.scaling.bars(data)),
            copy_of=copy_of,
            log_weight=None if data.log_weight is None else data.log_weight[first_rows],
        )
        self.n_copies = self.everyone.over_copies(np.ones(len(first_rows)))
        self.is_unlabelled = self.bayes.is_unlabelled
        self.is_uncertain = self.is_unlabelled | (self.n_copies > 1)
        self.real_weights = self.everyone.weights[self.counted]
        self.unit = float(self.real_weights.mean())
        self.event_weights = weights[order[event]]
        once = 1 if data.copy_number is None else data.copy_number[order[event]] == 0
        self.jump_weights = self.everyone.sets.over_events(self.event_weights * once)

    @cached_property
    def uncertain_subjects(self) -> Ints:
        return np.flatnonzero(self.is_uncertain)

    @cached_property
    def uncertain_rows(self) -> Ints:
        return np.flatnonzero(self._row_is_uncertain)

    @property
    def _row_is_uncertain(self) -> Bools:
        owner = self.everyone.owner
        return self.is_uncertain if owner is None else self.is_uncertain[owner]

    @cached_property
    def uncertain(self) -> Subjects:
        """The only subjects who carry missing information."""
        everyone, rows, subjects = self.everyone, self._row_is_uncertain, self.uncertain_subjects
        owner, windows = everyone.owner, self.timeline.event_window[rows[everyone.sets.event_rows]]
        return Subjects(
            sets=everyone.sets.subset(rows),
            event_windows=Runs(windows, len(self.timeline.pooled)),
            covariates=everyone.covariates.take(self.uncertain_rows),
            exog_strata=pick(everyone.exog_strata, subjects),
            weights=everyone.weights[subjects],
            owner=None if owner is None else (self.is_uncertain.cumsum() - 1)[owner[rows]],
            link=everyone.link,
            tilt=everyone.tilt and everyone.tilt.take(subjects),
            chain=tuple(bar[subjects] for bar in everyone.chain),
            copy_of=None if everyone.copy_of is None else everyone.copy_of[subjects],
            log_weight=None,
        )

    def retilted(self, deltas: tuple[float, ...]) -> Self:
        """This tilted sample under other δ. The two share their arrays, and the meaning of θ."""

        def moved(subjects: Subjects) -> Subjects:
            assert subjects.tilt is not None
            return replace(subjects, tilt=replace(subjects.tilt, deltas=np.array(deltas)))

        out = copy(self)
        out.settings = replace(self.settings, tilt=deltas)
        out.everyone, out.uncertain = moved(self.everyone), moved(self.uncertain)
        return out

    def widened(self, covariates: Covariates, exog_strata: Floats, chain: list[Bar]) -> Self:
        """This sample with more standardised columns, unknown to `data` and `scaling`."""
        out = copy(self)
        out.everyone = replace(
            self.everyone, covariates=covariates, exog_strata=exog_strata, chain=tuple(chain)
        )
        vars(out).pop("uncertain", None)
        return out

    def in_data_order(self, values: Floats) -> Floats:
        """Undo the sorting of an array with a column for each row."""
        out = np.empty_like(values)
        out[..., self.order] = values
        return out


def _by_stratum_and_time(data: SurvivalData, n_known_strata: int) -> Ints:
    order = np.argsort(data.time)
    if data.known_stratum is None:
        return order
    # NumPy sorts short integers by radix.
    known_stratum = data.known_stratum.astype(np.min_scalar_type(n_known_strata))
    return order[np.argsort(known_stratum[order], kind="stable")]
