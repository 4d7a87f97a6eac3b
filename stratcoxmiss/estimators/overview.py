"""The counts that describe a fit."""

from dataclasses import dataclass, field

import numpy as np

from stratcoxmiss.estimators.fit import Fit


@dataclass(frozen=True)
class Overview:
    """Unweighted counts over the rows that the results speak for. Lists run over the strata."""

    rows: int
    subjects: int
    events: int
    unlabelled_subjects: int
    unlabelled_events: int
    windows: int
    pooled_windows: int
    clusters: int | None
    labelled_subjects: list[int]
    labelled_events: list[int]
    expected_subjects: list[float]
    expected_events: list[float]
    competing_events: list[int] = field(default_factory=list)

    @classmethod
    def of(cls, fit: Fit) -> "Overview":
        estimator, pooled = fit.estimator, fit.sample.timeline.pooled
        whole, rows = estimator.study.data, estimator.described
        # Weights of a method's own share out the subjects whom it does not fit.
        weights = estimator.data.case_weights / whole.case_weights[estimator.rows]
        shares = fit.posterior().T * weights
        is_first = np.zeros(len(whole), dtype=bool)
        is_first[estimator.study.subjects[0]] = True
        expected = [shares @ each[estimator.rows].astype(float) for each in (is_first, whole.event)]
        is_first, event = is_first[rows], whole.event[rows]
        gap, labelled = ~whole.complete[rows], whole.labelled[rows]
        labels = [allowed & labelled for allowed in whole.allowed[rows].T]
        return cls(
            rows=len(event),
            subjects=int(is_first.sum()),
            events=int(event.sum()),
            unlabelled_subjects=int((is_first & gap).sum()),
            unlabelled_events=int((event & gap).sum()),
            windows=len(pooled),
            pooled_windows=int(pooled.sum()),
            clusters=None if fit.clusters is None else _count(np.bincount(fit.clusters[rows])),
            labelled_subjects=[_count(each & is_first) for each in labels],
            labelled_events=[_count(each & event) for each in labels],
            expected_subjects=expected[0].tolist(),
            expected_events=expected[1].tolist(),
            competing_events=[_count(each[rows]) for each in whole.events_by_cause[1:]],
        )


def _count(values: np.ndarray) -> int:
    return int(np.count_nonzero(values))
