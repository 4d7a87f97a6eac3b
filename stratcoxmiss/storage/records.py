"""A fit's estimates as a record, in terms of the model and not of how it is computed.

The keys here, with the fields of `Overview` and `Checks`, are part of the file format.
"""

from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

from stratcoxmiss.data import Bools, Floats, Ints
from stratcoxmiss.design import Coding
from stratcoxmiss.estimators.fit import Fit, Problem
from stratcoxmiss.estimators.two_phase import TwoPhase
from stratcoxmiss.likelihood.information import Information
from stratcoxmiss.likelihood.likelihood import Likelihood
from stratcoxmiss.likelihood.links import Link
from stratcoxmiss.likelihood.maximise import Maximum, maximise
from stratcoxmiss.likelihood.timeline import JumpTimes
from stratcoxmiss.postfit.overview import Overview
from stratcoxmiss.postfit.predictor import Predictor
from stratcoxmiss.report.weighting import labelling_terms


@dataclass(frozen=True)
class Estimates:
    """All that results keep when their data are removed.

    Attributes
    ----------
    tilt
        δ for each label.
    labelling
        Of a weighted or raked fit: the labelling model's ``terms``, and `TwoPhase.describe`.
    """

    method: str
    cov_type: str
    predictor: Predictor
    cov_params: Floats
    llf: float
    converged: bool
    llf_history: list[float]
    score_norm: float
    unbounded: Bools
    overview: Overview
    notes: list[str]
    tilt: tuple[float, ...] | None = None
    labelling: dict[str, Any] | None = None
    starts: int = 1
    lower_maxima: list[list[float]] = field(default_factory=list)

    @classmethod
    def of(cls, fit: Fit, overview: Overview, notes: list[str], coding: Coding) -> "Estimates":
        maximum, two_phase = fit.maximum, fit.problem.two_phase
        return cls(
            method=fit.problem.method,
            cov_type=fit.cov_type,
            predictor=Predictor.of(fit),
            cov_params=fit.cov_params,
            llf=fit.state.llf,
            converged=maximum.converged,
            llf_history=maximum.llf_history,
            score_norm=maximum.score_norm,
            unbounded=maximum.unbounded,
            overview=overview.of_cohort(fit),
            notes=notes,
            starts=maximum.starts,
            lower_maxima=maximum.lower,
            tilt=fit.sample.settings.tilt,
            labelling=None
            if two_phase is None
            else {"terms": labelling_terms(two_phase.data, coding), **two_phase.describe()},
        )

    def to_record(self) -> dict[str, Any]:
        predictor = self.predictor
        return {
            **{name: value for name, value in vars(self).items() if name != "predictor"},
            "overview": asdict(self.overview),
            "params": predictor.params,
            "baselines": {
                "anchor": predictor.anchor,
                "anchor_offset": predictor.anchor_offset,
                "time": predictor.when.time,
                "centre": predictor.when.centre,
                "jumps": predictor.jumps,
                "last_time": predictor.last_time,
                "late_entry": predictor.late_entry,
            },
        }

    @classmethod
    def from_record(cls, record: dict[str, Any], link: Link) -> "Estimates":
        fields, baselines = dict(record), dict(record["baselines"])
        del fields["baselines"]
        when = JumpTimes(
            baselines.pop("time"), baselines.pop("centre"), len(baselines["last_time"])
        )
        fields["predictor"] = Predictor(
            link=link, params=fields.pop("params"), when=when, **baselines
        )
        fields["overview"] = Overview(**fields["overview"])
        return cls(**fields)

    def restore_fit(
        self, likelihood: Likelihood, clusters: Ints | None, weighting: dict[str, Any] | None
    ) -> Fit:
        """Put these estimates back on their data, with no refit."""
        two_phase = TwoPhase(likelihood.sample.data, **weighting) if weighting else None
        problem = Problem(likelihood.tilted(self.tilt), self.method, two_phase)
        predictor, scaling = self.predictor, problem.likelihood.scaling
        timeline = problem.likelihood.sample.timeline
        jumps = predictor.jumps_at(scaling.anchor, scaling.offset)
        totals = timeline.over_windows(jumps)
        ratio = np.where(timeline.pooled, totals / totals.max(axis=0), 1.0)
        size = jumps.sum(axis=0) / (timeline.at_jumps(ratio) * timeline.support).sum(axis=0)
        state = problem.likelihood.e_step(scaling.from_original @ predictor.params, size, ratio)
        if scaling.n_nuisance:
            # The labelling model's coefficients are not saved, as they follow from the rest.
            theta = maximise(lambda: state, scaling.span(np.arange(0))).state.theta
            state = problem.likelihood.e_step(theta, size, ratio)
        maximum = Maximum(
            Information(state),
            self.converged,
            self.llf_history,
            self.score_norm,
            self.unbounded,
            self.starts,
            self.lower_maxima,
        )
        return Fit(problem, maximum, self.cov_type, clusters)
