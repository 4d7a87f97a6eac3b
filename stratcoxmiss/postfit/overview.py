"""The counts that describe a fit."""

from dataclasses import dataclass, replace

import numpy as np

from stratcoxmiss.estimators.fit import Fit


@dataclass(frozen=True)
class Overview:
    """Unweighted counts over the rows that the method used. Lists run over the strata."""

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

    @classmethod
    def of(cls, fit: Fit) -> "Overview":
        data, pooled = fit.problem.data, fit.sample.timeline.pooled
        is_first = np.zeros(len(data), dtype=bool)
        is_first[data.subjects()[0]] = True
        labelled, posterior = data.labelled, fit.posterior().T
        strata = [allowed & labelled for allowed in data.allowed.T]
        clusters = None if fit.clusters is None else np.bincount(fit.clusters[fit.problem.rows])

        def count(mask: np.ndarray) -> int:
            return int(np.count_nonzero(mask))

        return cls(
            rows=len(data),
            subjects=count(is_first),
            events=count(data.event),
            unlabelled_subjects=count(is_first & ~labelled),
            unlabelled_events=count(data.event & ~labelled),
            windows=len(pooled),
            pooled_windows=count(pooled),
            clusters=None if clusters is None else count(clusters),
            labelled_subjects=[count(members & is_first) for members in strata],
            labelled_events=[count(members & data.event) for members in strata],
            expected_subjects=(posterior @ is_first.astype(float)).tolist(),
            expected_events=(posterior @ data.event.astype(float)).tolist(),
        )

    def of_cohort(self, fit: Fit) -> "Overview":
        """A weighted or raked fit describes all subjects, for whom its own rows stand."""
        if (two_phase := fit.problem.two_phase) is None:
            return self
        data = two_phase.data
        first, subject = data.subjects()
        weights, events = (
            two_phase.weights * data.allowed[first].T,
            np.bincount(subject, data.event),
        )
        return replace(
            self,
            rows=len(data),
            subjects=len(first),
            events=int(events.sum()),
            unlabelled_subjects=len(first) - self.subjects,
            unlabelled_events=int(events.sum()) - self.events,
            clusters=None if fit.clusters is None else len(np.unique(fit.clusters)),
            expected_subjects=weights.sum(axis=1).tolist(),
            expected_events=(weights @ events).tolist(),
        )
