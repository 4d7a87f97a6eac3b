"""The standardised hazard covariates of each row under each label, never formed all at once."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from stratcoxmiss.data import Floats, Ints
from stratcoxmiss.likelihood.linalg import inner
from stratcoxmiss.likelihood.risksets import pick


@dataclass(frozen=True)
class Covariates:
    """Under label k, a row's covariates are ``loadings[k] @ columns[:, row]``.

    With no `loadings` they are `columns` under every label, and the axis of labels has length 1.
    """

    columns: Floats  # (m, rows)
    loadings: Floats | None = None  # (K, p, m)

    def __len__(self) -> int:
        return len(self.columns) if self.loadings is None else self.loadings.shape[1]

    def __iter__(self) -> Iterator[Floats]:
        """Each covariate in turn, (K, rows), or (1, rows) if it is free of the label."""
        if self.loadings is None:
            yield from self.columns[:, None]
            return
        for loading in self.loadings.transpose(1, 0, 2):
            used, labels = loading.any(axis=0), 1 if (loading == loading[0]).all() else None
            yield loading[:labels, used] @ self.columns[used]

    def take(self, rows: Ints) -> Self:
        return replace(self, columns=pick(self.columns, rows))

    def join(self, other: "Covariates") -> "Covariates":
        """These covariates, and then the other's."""
        columns = np.vstack([self.columns, other.columns])
        if self.loadings is None and other.loadings is None:
            return Covariates(columns)
        left, right = (
            np.eye(len(c))[None] if c.loadings is None else c.loadings for c in (self, other)
        )
        loadings = np.zeros((max(len(left), len(right)), len(self) + len(other), len(columns)))
        loadings[:, : len(self), : len(self.columns)] = left
        loadings[:, len(self) :, len(self.columns) :] = right
        return Covariates(columns, loadings)

    def linear(self, beta: Floats) -> Floats:
        """β'X for a batch of β, (..., K, rows)."""
        if self.loadings is None:
            return (beta @ self.columns)[..., None, :]
        return np.einsum("...p,kpm->...km", beta, self.loadings) @ self.columns

    def pull(self, values: Floats, factor: Floats) -> Floats:
        """Sum `values` · `factor` · X over labels and rows: the adjoint of `linear`."""
        if self.loadings is None:
            return np.einsum("kn,...kn->...n", factor, values) @ self.columns.T
        return np.einsum("...km,kpm->...p", inner(values * factor, self.columns), self.loadings)

    def gram(self, values: Floats, factor: Floats) -> Floats:
        """Sum `values` · `factor` · XX' over labels and rows."""
        if self.loadings is None:
            return inner(self.columns, self.columns, np.einsum("kn,kn->n", values, factor))
        # Most columns load alike under every label, so that their products need only one sum.
        weights, own = values * factor, (self.loadings != self.loadings[0]).any(axis=(0, 1))
        grams = np.zeros((len(weights), len(own), len(own)))
        grams[0] = inner(self.columns, self.columns, weights.sum(axis=0))
        for j in np.flatnonzero(own):
            grams[:, j] = grams[:, :, j] = inner(weights, self.columns, self.columns[j])
        return (self.loadings @ grams @ self.loadings.transpose(0, 2, 1)).sum(axis=0)
