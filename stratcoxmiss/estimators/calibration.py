"""Regression calibration (Dupuy and Leconte).

Each unlabelled subject is entered once in every stratum, weighted by the probability that a fit
to the labelled subjects gives that stratum. The result is an ordinary, fully labelled data set.
"""

from dataclasses import replace

import numpy as np

from stratcoxmiss.covariance.clusters import ClusterSums
from stratcoxmiss.data import Floats, Ints
from stratcoxmiss.estimators.base import Estimator
from stratcoxmiss.estimators.study import Study
from stratcoxmiss.exceptions import DataError
from stratcoxmiss.likelihood.likelihood import Likelihood
from stratcoxmiss.likelihood.linalg import Curvature
from stratcoxmiss.likelihood.risksets import sum_by
from stratcoxmiss.likelihood.state import State
from stratcoxmiss.likelihood.steps import gamma_from_labelled


class RegressionCalibration(Estimator):
    """The likelihood's rows are those of the study, once for each stratum that they may be in."""

    name = title = "calibration"
    has_likelihood = infers_gaps = False

    def __init__(self, study: Study) -> None:
        data, settings = study.data, study.settings
        self.study, self.data, self.rows = study, data, slice(None)
        if settings.efron:
            raise ValueError(
                'method="calibration" would count the copies of one event as ties. '
                'Use ties="breslow".'
            )
        if data.chain or data.column_cause is not None:
            raise ValueError(
                'method="calibration" is defined for one label and one cause. Use method="raked".'
            )
        if not (data.labelled | data.allowed.all(axis=1)).all():
            raise DataError(
                'method="calibration" has no place for a label that is only partly known. '
                'Use method="em".'
            )
        sample = study.likelihood.sample
        exog = sample.scaling.strata(data.exog_strata)
        prior = settings.link.prior(gamma_from_labelled(sample, 100), exog).prob.T
        self._shares = np.where(data.labelled[:, None], data.allowed, np.maximum(prior, 1e-12))

        self._source, stratum = np.nonzero(data.allowed)
        copies = data.take(self._source)
        weights = copies.case_weights
        copies = replace(
            copies,
            allowed=np.eye(data.n_strata, dtype=bool)[stratum],
            weights=weights * self._shares[self._source, stratum],
            subject=None if copies.subject is None else copies.subject * data.n_strata + stratum,
        )
        self.likelihood = Likelihood(copies, settings)

    @property
    def source(self) -> Ints:
        return self._source

    def posterior(self, state: State) -> Floats:
        return self._shares

    def cluster_sums(self, state: State, clusters: Ints | None) -> ClusterSums:
        """Gather each subject's copies, and add its influence on everyone's weights through γ."""
        sample, original = state.sample, self.data
        first_rows, subject_of_row = original.subjects()
        rows = self._source[sample.first_rows]
        owner, labelled = subject_of_row[rows], original.labelled[rows]
        share = self._shares[rows, sample.allowed.argmax(axis=0)]

        first_stage = Curvature(state.prior.information(state.counts * labelled), sample.unit)
        pushed = state.prior.push(first_stage.inverse())
        on_gamma = np.einsum("kn,pkn->pn", state.posterior * labelled, pushed)
        units = self._subject_sums(clusters)
        by_gamma = state.prior.push(np.eye(len(state.gamma)))
        sensitivity = np.einsum("kn,pkn->pn", state.counts * ~labelled, by_gamma)
        return units.after(owner, share, sensitivity, sum_by(owner, on_gamma, len(first_rows)))
