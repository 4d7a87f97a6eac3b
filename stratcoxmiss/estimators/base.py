"""What a method of fitting supplies, and the two methods that maximise a likelihood."""

from typing import ClassVar

import numpy as np

from stratcoxmiss.covariance.clusters import ClusterSums
from stratcoxmiss.data import Floats, Ints
from stratcoxmiss.estimators.study import Study
from stratcoxmiss.exceptions import DataError
from stratcoxmiss.likelihood.likelihood import Likelihood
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
        return np.arange(len(self.study.data))[self.rows]

    @property
    def described(self) -> Ints | slice:
        """The rows of the study that the results speak for."""
        return self.rows if self.drops_gaps else slice(None)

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
        return state.sample.in_data_order(state.sample.everyone.to_rows(state.posterior)).T


class CompleteCase(Estimator):
    """The subjects who have no gap."""

    name, title = "complete-case", "complete cases"
    infers_gaps, drops_gaps = False, True

    def __init__(self, study: Study) -> None:
        self.study, self.rows = study, np.flatnonzero(study.data.complete)
        self.data = study.data.take(self.rows)
        if not self.data.event.any():
            raise DataError(
                "No labelled subject has an event, so there are no complete cases to fit."
            )
        self._weigh()
        self.likelihood = Likelihood(self.data, study.settings)

    def _weigh(self) -> None:
        """Complete cases keep the user's weights."""
