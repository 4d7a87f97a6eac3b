"""The data as the likelihood reads them: sorted, standardised and placed on the timeline."""

from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from stratcoxmiss.data import Bools, Floats, Ints, SurvivalData
from stratcoxmiss.likelihood.covariates import Covariates
from stratcoxmiss.likelihood.labelling import Labelling, Tilt, TiltedPrior
from stratcoxmiss.likelihood.links import Link, Prior
from stratcoxmiss.likelihood.posterior import Bayes
from stratcoxmiss.likelihood.risksets import RiskSets, Runs, pick, sum_by
from stratcoxmiss.likelihood.scaling import Scaling
from stratcoxmiss.likelihood.timeline import Pooling, Timeline


@dataclass(frozen=True)
class Settings:
    """The choices that, with the data, define a likelihood."""

    link: Link
    pooling: Pooling = "auto"
    efron: bool = False
    n_known_strata: int = 1
    one_baseline: bool = False
    tilt: tuple[float, ...] | None = None  # δ for each label


@dataclass(frozen=True)
class Subjects:
    """Some subjects and all of their rows."""

    sets: RiskSets
    event_windows: Runs
    covariates: Covariates
    exog_strata: Floats  # (q, subjects)
    weights: Floats  # (subjects,)
    owner: Ints | None  # each row's subject; None if row i is subject i
    link: Link
    tilt: Tilt | None

    def prior(self, gamma: Floats) -> Prior:
        """The factors of the subjects' terms that do not involve the hazards."""
        if self.tilt is None:
            return self.link.prior(gamma, self.exog_strata)
        gamma, eta = np.split(gamma, [len(gamma) - len(self.tilt.basis)])
        return TiltedPrior(self.link.prior(gamma, self.exog_strata), eta, self.tilt)

    def to_rows(self, values: Floats) -> Floats:
        """Give each row the value of its subject."""
        return values if self.owner is None else pick(values, self.owner)

    def to_subjects(self, values: Floats) -> Floats:
        """Sum the values of each subject's rows."""
        return values if self.owner is None else sum_by(self.owner, values, len(self.weights))


class Sample:
    """Everything about the data that does not depend on the parameters.

    Attributes
    ----------
    order, first_rows
        The position in `data` of each sorted row, and of each subject's earliest row.
    everyone : Subjects
    allowed : (K, subjects)
    unit : float
        The mean weight: the size of "one event" in every threshold.
    """

    def __init__(self, data: SurvivalData, settings: Settings) -> None:
        self.data, self.settings = data, settings
        self.order = order = _by_stratum_and_time(data, settings.n_known_strata)
        if data.subject is None:
            self.first_rows, owner = order, None
        else:
            self.first_rows, owner = data.subjects()
            owner = owner[order]
        tilt = None
        if settings.tilt is not None:
            tilt = Tilt.of(settings.tilt, Labelling(data, self.first_rows))
        n_nuisance = 0 if tilt is None else len(tilt.basis)
        self.scaling = Scaling.of(data, settings.link, settings.one_baseline, n_nuisance)

        time, event = data.time[order], data.event[order]
        known_stratum = data.known_strata[order]
        entry = None if data.entry is None else data.entry[order]
        allowed = np.ascontiguousarray(data.allowed.T)
        self.timeline = Timeline(
            time[event],
            known_stratum[event],
            allowed.take(order[event], axis=1),
            settings.n_known_strata,
            None if settings.one_baseline else settings.pooling,
            settings.efron,
            0.0
            if data.entry is None
            else np.mean(data.entry[self.first_rows] >= time[event].min()),
        )
        self.allowed = allowed.take(self.first_rows, axis=1)
        self.bayes = Bayes(self.allowed, owner, np.flatnonzero(event))
        self.is_unlabelled = self.bayes.uncertain
        self.offset = None if data.offset is None else data.offset[order] - self.scaling.offset
        weights = data.case_weights
        self.everyone = Subjects(
            sets=self.timeline.risk_sets(time, known_stratum, event, entry),
            event_windows=Runs(self.timeline.event_window, len(self.timeline.pooled)),
            covariates=self.scaling.covariates(data).take(order),
            exog_strata=pick(self.scaling.strata(data.exog_strata), self.first_rows),
            weights=weights[self.first_rows],
            owner=owner,
            link=settings.link,
            tilt=tilt,
        )
        self.unit = float(self.everyone.weights.mean())
        self.event_weights = weights[order[event]]
        self.jump_weights = self.everyone.sets.over_events(self.event_weights)

    @cached_property
    def unlabelled_subjects(self) -> Ints:
        return np.flatnonzero(self.is_unlabelled)

    @cached_property
    def unlabelled_rows(self) -> Ints:
        return np.flatnonzero(self._row_is_unlabelled)

    @property
    def _row_is_unlabelled(self) -> Bools:
        owner = self.everyone.owner
        return self.is_unlabelled if owner is None else self.is_unlabelled[owner]

    @cached_property
    def unlabelled(self) -> Subjects:
        """The only subjects who carry missing information."""
        everyone, rows = self.everyone, self._row_is_unlabelled
        owner, windows = everyone.owner, self.timeline.event_window[rows[everyone.sets.event_rows]]
        return Subjects(
            sets=everyone.sets.subset(rows),
            event_windows=Runs(windows, len(self.timeline.pooled)),
            covariates=everyone.covariates.take(self.unlabelled_rows),
            exog_strata=pick(everyone.exog_strata, self.unlabelled_subjects),
            weights=everyone.weights[self.unlabelled_subjects],
            owner=None if owner is None else (self.is_unlabelled.cumsum() - 1)[owner[rows]],
            link=everyone.link,
            tilt=everyone.tilt and everyone.tilt.take(self.unlabelled_subjects),
        )

    def retilted(self, deltas: tuple[float, ...]) -> Self:
        """This tilted sample under other δ. The two share their arrays, and the meaning of θ."""

        def moved(subjects: Subjects) -> Subjects:
            assert subjects.tilt is not None
            return replace(subjects, tilt=replace(subjects.tilt, deltas=np.array(deltas)))

        out = copy(self)
        out.settings = replace(self.settings, tilt=deltas)
        out.everyone, out.unlabelled = moved(self.everyone), moved(self.unlabelled)
        return out

    def widened(self, covariates: Covariates, exog_strata: Floats) -> Self:
        """This sample with more standardised columns, unknown to `data` and `scaling`."""
        out = copy(self)
        out.everyone = replace(self.everyone, covariates=covariates, exog_strata=exog_strata)
        vars(out).pop("unlabelled", None)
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
