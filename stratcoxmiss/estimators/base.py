"""What a method of fitting supplies, and the two methods that maximise a likelihood."""

from typing import ClassVar

import numpy as np

from stratcoxmiss.covariance.clusters import ClusterSums
from stratcoxmiss.data import Floats, Ints
from stratcoxmiss.estimators.study import Study
from stratcoxmiss.exceptions import DataError
from stratcoxmiss.likelihood.likelihood import Likelihood
from stratcoxmiss.likelihood.risksets import sum_by
from stratcoxmiss.likelihood.state import State


class Estimator:
    """Maximum likelihood on every subject. The other methods change its rows and weights.

    Attributes
    ----------
    has_likelihood
        If not, `likelihood` is only a means to solve the method's equations.
    infers_gaps
        Whether what is missing is inferred from the outcome, by the model.
    drops_gaps
        Whether the results leave out the subjects with gaps, whom weights would stand for.
    rows, data
        Which rows of the study are fitted; and those rows, with the method's weights.
    """

    name: ClassVar = "em"
    title: ClassVar = "maximum likelihood"
    has_likelihood: ClassVar = True
    infers_gaps: ClassVar = True
    drops_gaps: ClassVar = False

    def __init__(self, study: Study) -> None:
        self.study, self.data, self.likelihood = study, study.data, study.likelihood
        self.rows: Ints | slice = slice(None)

    @property
    def source(self) -> Ints:
        """For each row of the likelihood, the row of the study that it comes from."""
        rows, within = (
            np.arange(len(self.study.data))[self.rows],
            self.likelihood.sample.data.source,
        )
        return rows if within is None else rows[within]

    @property
    def described(self) -> Ints | slice:
        """The rows of the study that the results speak for."""
        return self.rows if self.drops_gaps else slice(None)

    def portable(self) -> Study:
        """The study as arrays alone, with the copies that a refit to a resample of it needs."""
        return self.study.portable(copies=not self.drops_gaps)

    def units(self, clusters: Ints | None) -> Ints | None:
        """Each row's independent unit; None if each subject is one, and weights count repeats."""
        return clusters

    def cluster_sums(self, state: State, clusters: Ints | None) -> ClusterSums:
        """How the influences of the likelihood's subjects add up to those of the study's units."""
        owner = self.study.subjects[1][self.source[state.sample.first_rows]]
        return self._subject_sums(clusters).of_some(owner)

    def _subject_sums(self, clusters: Ints | None) -> ClusterSums:
        first_rows, units = self.study.subjects[0], self.units(clusters)
        weights = self.study.data.case_weights[first_rows]
        return ClusterSums.of(weights, None if units is None else units[first_rows])

    def posterior(self, state: State) -> Floats:
        """The weight of each of `rows` in each stratum, (rows, K)."""
        sample = state.sample
        return (
            self.over_sources(sample.everyone.to_rows(state.posterior)).T / sample.settings.n_causes
        )

    def over_sources(self, values: Floats) -> Floats:
        """Add up values of the likelihood's sorted rows over the copies and causes of `rows`."""
        sample = self.likelihood.sample
        if sample.data.source is None:
            return sample.in_data_order(values)
        return sum_by(sample.data.source[sample.order], values, len(self.data))


class CompleteCase(Estimator):
    """The subjects who have no gap."""

    name, title = "complete-case", "complete cases"
    infers_gaps, drops_gaps = False, True

    def __init__(self, study: Study) -> None:
        self.study, self.rows = study, np.flatnonzero(study.data.complete)
        self.data = study.data.take(self.rows)
        causes = self.data.events_by_cause if len(self.data) else []
        if sum(map(np.any, causes)) < study.settings.n_causes:
            who = "subject without a gap" if study.data.chain else "labelled subject"
            what = "an event" if study.settings.n_causes == 1 else "one of the causes"
            raise DataError(f"No {who} has {what}, so there are no complete cases to fit.")
        self._weigh()
        self.likelihood = Likelihood(self.data, study.settings)

    def _weigh(self) -> None:
        """Complete cases keep the user's weights."""
