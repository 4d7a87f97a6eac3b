"""Regression calibration (Dupuy and Leconte).

Each unlabelled subject is entered once in every stratum, weighted by the probability that a fit
to the labelled subjects gives that stratum. The result is an ordinary, fully labelled data set.
"""

from dataclasses import replace

import numpy as np

from stratcoxmiss.covariance.units import Collector
from stratcoxmiss.data import Ints, SurvivalData
from stratcoxmiss.exceptions import DataError
from stratcoxmiss.likelihood.linalg import Curvature
from stratcoxmiss.likelihood.risksets import sum_by
from stratcoxmiss.likelihood.sample import Sample, Settings
from stratcoxmiss.likelihood.state import State
from stratcoxmiss.likelihood.steps import gamma_from_labelled


class Calibration:
    """`shares` holds the fixed weight of each row in each stratum, and `data` the copies."""

    def __init__(self, data: SurvivalData, settings: Settings) -> None:
        if settings.efron:
            raise ValueError(
                'method="calibration" would count the copies of one event as ties. '
                'Use ties="breslow".'
            )
        if not (data.labelled | data.allowed.all(axis=1)).all():
            raise DataError(
                'method="calibration" has no place for a label that is only partly known. '
                'Use method="em".'
            )
        sample = Sample(data, settings)
        exog = sample.scaling.strata(data.exog_strata)
        prior = settings.link.prior(gamma_from_labelled(sample, 100), exog).prob.T
        self.shares = np.where(data.labelled[:, None], data.allowed, np.maximum(prior, 1e-12))

        self._original = data
        self._source, stratum = np.nonzero(data.allowed)
        copies = data.take(self._source)
        weights = copies.case_weights
        self.data = replace(
            copies,
            allowed=np.eye(data.n_strata, dtype=bool)[stratum],
            weights=weights * self.shares[self._source, stratum],
            subject=None if copies.subject is None else copies.subject * data.n_strata + stratum,
        )

    def collector(self, state: State, clusters: Ints | None) -> Collector:
        """Gather each subject's copies, and add its influence on everyone's weights through γ."""
        sample, original = state.sample, self._original
        first_rows, subject_of_row = original.subjects()
        rows = self._source[sample.first_rows]
        owner, labelled = subject_of_row[rows], original.labelled[rows]
        share = self.shares[rows, sample.allowed.argmax(axis=0)]

        first_stage = Curvature(state.prior.information(state.counts * labelled), sample.unit)
        pushed = state.prior.push(first_stage.inverse())
        on_gamma = np.einsum("kn,pkn->pn", state.posterior * labelled, pushed)
        units = Collector.of(
            original.case_weights[first_rows], None if clusters is None else clusters[first_rows]
        )
        by_gamma = state.prior.push(np.eye(len(state.gamma)))
        sensitivity = np.einsum("kn,pkn->pn", state.counts * ~labelled, by_gamma)
        return units.after(owner, share, sensitivity, sum_by(owner, on_gamma, len(first_rows)))
