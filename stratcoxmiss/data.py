"""The checked arrays that the design layer hands to the numerical core."""

from dataclasses import dataclass, fields, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.intp]
Bools = NDArray[np.bool_]

# Two times are the same if they differ by less than this share of the larger one. That ties
# single days computed from decimal years of 15 digits, which differ by up to 7e-9.
TIME_TOLERANCE = 1e-8


def count_reached(sorted_times: Floats, times: Floats) -> Ints:
    """Count the `sorted_times` at or before each of `times`, forgiving rounding error."""
    return np.searchsorted(sorted_times, times * (1 + TIME_TOLERANCE), side="right")


@dataclass(frozen=True, kw_only=True)
class Rows:
    """What the model conditions on. All but `loadings` have an entry per row of the table.

    Attributes
    ----------
    exog : (rows, m)
        Hazard covariates, with no constant; or with `loadings`, the values they are made of.
    loadings : (K, p, m), optional
        Present if a hazard term uses the label. Under label k, the p hazard covariates of a row
        are ``loadings[k] @ exog[row]``. A covariate that is the row's value times a number that
        depends on the label takes one column of `exog`, and any other takes K.
    exog_strata : (rows, q)
        Covariates of the stratum model; no columns if the model has no such stratum.
    allowed : (rows, K)
        The strata that the label leaves possible; one column of True if there is no label.
    known_stratum : (rows,), optional
        The always-known stratum, coded from 0.
    offset : (rows,), optional
    """

    exog: Floats
    exog_strata: Floats
    allowed: Bools
    known_stratum: Ints | None = None
    offset: Floats | None = None
    loadings: Floats | None = None

    def __len__(self) -> int:
        return len(self.allowed)

    @property
    def n_strata(self) -> int:
        return self.allowed.shape[1]

    @property
    def n_hazard(self) -> int:
        return self.exog.shape[1] if self.loadings is None else self.loadings.shape[1]

    def exog_under(self, label: int) -> Floats:
        """The hazard covariates, (rows, p), that the rows would have with this label."""
        return self.exog if self.loadings is None else self.exog @ self.loadings[label].T

    def known_exog(self) -> Floats:
        """The hazard covariates, (rows, p), with NaN where they depend on an unknown label."""
        if self.loadings is None:
            return self.exog
        out, seen = np.empty((len(self), self.n_hazard)), np.zeros((len(self), 1), dtype=bool)
        for label, allowed in enumerate(self.allowed.T[:, :, None]):
            own = self.exog_under(label)
            np.copyto(out, np.nan, where=allowed & seen & (out != own))
            np.copyto(out, own, where=allowed & ~seen)
            seen |= allowed
        return out

    @property
    def labelled(self) -> Bools:
        """Which rows have exactly one possible stratum."""
        return self.allowed.sum(axis=1) == 1

    @property
    def known_strata(self) -> Ints:
        """`known_stratum`, or zeros if the model has no always-known strata."""
        known = self.known_stratum
        return np.zeros(len(self), dtype=np.intp) if known is None else known

    def take(self, rows: Ints | slice) -> Self:
        """Select, reorder or repeat rows."""
        arrays = {field.name: getattr(self, field.name) for field in fields(self)}
        del arrays["loadings"]
        return replace(self, **{k: v[rows] for k, v in arrays.items() if v is not None})


@dataclass(frozen=True, kw_only=True)
class SurvivalData(Rows):
    """Complete, finite rows with their outcomes.

    `exog_strata`, `allowed` and `weights` describe a subject, and are equal on all its rows.

    Attributes
    ----------
    time : (rows,)
        End of the row's follow-up. Times that are tied are equal to the last bit.
    event : (rows,)
    entry : (rows,), optional
        The row is at risk on (entry, time]; without it, on [0, time].
    subject : (rows,), optional
        Whose row it is, coded from 0; without it, each row is a subject.
    weights : (rows,), optional
        Positive.
    exog_labelling : (rows, v), optional
        The terms that the user chose to predict who has a label, with no constant. They describe
        a subject, as does `labelling_offset`.
    labelling_offset : (rows,), optional
    later_event : (rows,), optional
        Whether the row's subject had an event after tau, which may be why it has a label.
    """

    time: Floats
    event: Bools
    entry: Floats | None = None
    subject: Ints | None = None
    weights: Floats | None = None
    exog_labelling: Floats | None = None
    labelling_offset: Floats | None = None
    later_event: Bools | None = None

    @property
    def complete(self) -> Bools:
        """Which rows have no gap in anything that is modelled: the second phase of a study."""
        return self.labelled

    @property
    def case_weights(self) -> Floats:
        """`weights`, or ones."""
        return np.ones(len(self)) if self.weights is None else self.weights

    @property
    def subject_has_event(self) -> Bools:
        """For each row, whether any row of its subject ends in an event."""
        if self.subject is None:
            return self.event
        return np.bincount(self.subject, self.event)[self.subject] > 0

    @property
    def labels_join_known_strata(self) -> bool:
        """Whether an unlabelled subject has rows in two known strata, as when they are episodes."""
        if self.known_stratum is None or self.subject is None:
            return False
        (first_rows, subject), known = self.subjects(), self.known_stratum
        return bool((known != known[first_rows][subject])[~self.labelled].any())

    def subjects(self) -> tuple[Ints, Ints]:
        """Return each subject's earliest row, and each row's subject numbered without gaps."""
        if self.subject is None:
            rows = np.arange(len(self))
            return rows, rows
        order = np.lexsort((self.time, self.subject))
        _, first, number = np.unique(self.subject[order], return_index=True, return_inverse=True)
        of_row = np.empty_like(order)
        of_row[order] = number
        return order[first], of_row
