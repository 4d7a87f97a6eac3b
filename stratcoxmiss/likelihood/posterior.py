"""Bayes' rule: the probability of each label and copy, given a subject's covariates and outcome."""

from functools import cached_property

import numpy as np

from stratcoxmiss.data import Bools, Floats, Ints
from stratcoxmiss.likelihood.links import normalise
from stratcoxmiss.likelihood.risksets import add_at, pick, sum_by


class Bayes:
    """For subjects who may have the labels `allowed`, (K, subjects); `owner` has each row's.

    Subjects with the same `copy_of` are copies of a real one, and share its posterior.
    """

    def __init__(
        self, allowed: Bools, owner: Ints | None, event_rows: Ints, copy_of: Ints | None = None
    ) -> None:
        self._allowed, self._owner, self._event_rows = allowed, owner, event_rows
        self._copy_of, self.is_unlabelled = copy_of, allowed.sum(axis=0) > 1

    @cached_property
    def _cells(self) -> tuple[Ints, Ints, Bools]:
        """Each subject's first label in a flat array; the unlabelled, and what they are not."""
        n_subjects, unlabelled = len(self.is_unlabelled), np.flatnonzero(self.is_unlabelled)
        own = self._allowed.argmax(axis=0) * n_subjects + np.arange(n_subjects)
        return own, unlabelled, ~pick(self._allowed, unlabelled)

    def __call__(
        self, log_prior: Floats, log_hazard: Floats, exposure: Floats
    ) -> tuple[Floats, Floats]:
        """The posterior and each real subject's log-likelihood; `log_hazard` is at the events."""
        terms = -exposure
        add_at(
            terms, self._event_rows, np.broadcast_to(log_hazard, (len(terms), log_hazard.shape[1]))
        )
        if self._owner is not None:
            terms = sum_by(self._owner, terms, len(self.is_unlabelled))
        terms += log_prior
        own, unlabelled, ruled_out = self._cells
        posterior, by_subject = self._allowed.astype(float), pick(terms.ravel(), own)
        terms = pick(terms, unlabelled)
        np.putmask(terms, ruled_out, -np.inf)
        shares, by_subject[unlabelled] = normalise(terms)
        for everyone, share in zip(posterior, shares, strict=True):
            everyone[unlabelled] = share
        if (copy_of := self._copy_of) is None:
            return posterior, by_subject
        largest = np.full(copy_of.max() + 1, -np.inf)
        np.maximum.at(largest, copy_of, by_subject)
        shares = np.exp(by_subject - pick(largest, copy_of))
        total = np.bincount(copy_of, shares)
        posterior *= shares / pick(total, copy_of)
        return posterior, np.log(total) + largest
