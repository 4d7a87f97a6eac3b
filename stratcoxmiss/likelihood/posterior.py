"""Bayes' rule: the probability of each label, given a subject's covariates and outcome."""

from functools import cached_property

import numpy as np

from stratcoxmiss.data import Bools, Floats, Ints
from stratcoxmiss.likelihood.links import normalise
from stratcoxmiss.likelihood.risksets import add_at, pick, sum_by


class Bayes:
    """For subjects who may have the labels `allowed`, (K, subjects); `owner` has each row's."""

    def __init__(self, allowed: Bools, owner: Ints | None, event_rows: Ints) -> None:
        self._allowed, self._owner, self._event_rows = allowed, owner, event_rows
        self.uncertain = allowed.sum(axis=0) > 1

    @cached_property
    def _cells(self) -> tuple[Ints, Ints, Bools]:
        """Each subject's first label in a flat array; the uncertain, and what they are not."""
        n_subjects, uncertain = len(self.uncertain), np.flatnonzero(self.uncertain)
        own = self._allowed.argmax(axis=0) * n_subjects + np.arange(n_subjects)
        return own, uncertain, ~pick(self._allowed, uncertain)

    def __call__(
        self, log_prior: Floats, log_hazard: Floats, exposure: Floats
    ) -> tuple[Floats, Floats]:
        """The posterior and each subject's log-likelihood; `log_hazard` is at the events."""
        terms = -exposure
        add_at(
            terms, self._event_rows, np.broadcast_to(log_hazard, (len(terms), log_hazard.shape[1]))
        )
        if self._owner is not None:
            terms = sum_by(self._owner, terms, len(self.uncertain))
        terms += log_prior
        own, uncertain, ruled_out = self._cells
        posterior, by_subject = self._allowed.astype(float), pick(terms.ravel(), own)
        terms = pick(terms, uncertain)
        np.putmask(terms, ruled_out, -np.inf)
        shares, by_subject[uncertain] = normalise(terms)
        for everyone, share in zip(posterior, shares, strict=True):
            everyone[uncertain] = share
        return posterior, by_subject
