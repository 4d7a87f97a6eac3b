"""A fit's estimates as a record, in terms of the model and not of how it is computed."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from stratcoxmiss.curves.predictor import Predictor
from stratcoxmiss.data import Bools, Floats, Ints
from stratcoxmiss.estimators.fit import ESTIMATORS, Fit
from stratcoxmiss.estimators.overview import Overview
from stratcoxmiss.estimators.study import Study
from stratcoxmiss.estimators.two_phase import Weighted, Weights
from stratcoxmiss.keys import Keys
from stratcoxmiss.likelihood.information import Information
from stratcoxmiss.likelihood.links import Link
from stratcoxmiss.likelihood.maximise import Maximum, maximise
from stratcoxmiss.likelihood.scaling import Shift
from stratcoxmiss.likelihood.timeline import JumpTimes

_KEYS = Keys(
    "method cov_type cov_params llf converged llf_history score_norm unbounded notes tilt "
    "labelling starts lower_maxima agreement disagreement"
)
_OVERVIEW_KEYS = Keys(
    "rows subjects events unlabelled_subjects unlabelled_events windows pooled_windows clusters "
    "labelled_subjects labelled_events expected_subjects expected_events competing_events"
)
_BASELINE_KEYS = Keys("anchor anchor_offset jumps last_time late_entry n_chain n_causes")
_SHIFT_KEYS = Keys("values one_baseline")
_JUMP_KEYS = Keys("time", known_stratum="centre")
CHECK_KEYS = Keys("test_name statistic df pvalue notes")
WEIGHT_KEYS = Keys("weights balanced certain n_wanted")


@dataclass(frozen=True)
class Estimates:
    """All that results keep when their data are removed.

    Attributes
    ----------
    tilt
        δ for each label.
    labelling
        Of a weighted or raked fit: the labelling model's ``terms``, and `Weighted.describe`.
    agreement, disagreement
        The table of the test of agreement, if `fit` made it; and the text of its warning, if any.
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
    agreement: Floats | None = None
    disagreement: str | None = None

    @classmethod
    def of(cls, fit: Fit, overview: Overview, notes: list[str], terms: str) -> "Estimates":
        maximum, estimator = fit.maximum, fit.estimator
        return cls(
            method=fit.estimator.name,
            cov_type=fit.cov_type,
            predictor=Predictor.of(fit),
            cov_params=fit.cov_params,
            llf=fit.state.llf,
            converged=maximum.converged,
            llf_history=maximum.llf_history,
            score_norm=maximum.score_norm,
            unbounded=maximum.unbounded,
            overview=overview,
            notes=notes,
            starts=maximum.starts,
            lower_maxima=maximum.lower,
            tilt=fit.sample.settings.tilt,
            labelling={"terms": terms, **estimator.describe()}
            if isinstance(estimator, Weighted)
            else None,
        )

    def to_record(self) -> dict[str, Any]:
        predictor = self.predictor
        return {
            **_KEYS.record(self),
            "overview": _OVERVIEW_KEYS.record(self.overview),
            "params": predictor.params,
            "baselines": _BASELINE_KEYS.record(predictor) | _JUMP_KEYS.record(predictor.when),
            "shift": predictor.shift and _SHIFT_KEYS.record(predictor.shift),
        }

    @classmethod
    def from_record(cls, record: dict[str, Any], link: Link) -> "Estimates":
        baselines = record["baselines"]
        when = JumpTimes(n_known_strata=len(baselines["last_time"]), **_JUMP_KEYS.fields(baselines))
        predictor = Predictor(link, record["params"], when=when, **_BASELINE_KEYS.fields(baselines))
        if shift := record.get("shift"):
            predictor = replace(predictor, shift=Shift(**_SHIFT_KEYS.fields(shift)))
        overview = Overview(**_OVERVIEW_KEYS.fields(record["overview"]))
        return cls(predictor=predictor, overview=overview, **_KEYS.fields(record))

    def restore_fit(
        self, study: Study, clusters: Ints | None, weighting: dict[str, Any] | None
    ) -> Fit:
        """Put these estimates back on their data, with no refit."""
        phase = [Weights(**WEIGHT_KEYS.fields(weighting))] if weighting else []
        estimator = ESTIMATORS[self.method](study.tilted(self.tilt), *phase)
        predictor, scaling = self.predictor, estimator.likelihood.scaling
        sample = estimator.likelihood.sample
        timeline, loadings = sample.timeline, sample.data.loadings
        moved = replace(predictor, anchor=scaling.anchor, shift=scaling.shift).anchors(loadings)
        log_risk = ((moved - predictor.anchors(loadings)) @ predictor.beta).T[
            :, predictor.when.known_stratum
        ]
        jumps = predictor.jumps * np.exp(log_risk + scaling.offset - predictor.anchor_offset)
        totals = timeline.over_windows(jumps)
        relative = np.where(timeline.pooled, totals / totals.max(axis=0), 1.0)
        increment = jumps.sum(axis=0) / (timeline.at_jumps(relative) * timeline.support).sum(axis=0)
        state = estimator.likelihood.e_step(
            scaling.from_original @ predictor.params, increment, relative
        )
        if scaling.n_nuisance:
            # The labelling model's coefficients are not saved, as they follow from the rest.
            theta = maximise(lambda: state, scaling.span(np.arange(0))).state.theta
            state = estimator.likelihood.e_step(theta, increment, relative)
        maximum = Maximum(
            Information(state),
            self.converged,
            self.llf_history,
            self.score_norm,
            self.unbounded,
            self.starts,
            self.lower_maxima,
        )
        return Fit(estimator, maximum, self.cov_type, clusters)
