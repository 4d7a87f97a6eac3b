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


@dataclass(frozen=True)
class Bar:
    """A modelled variable other than the label, and the covariates that predict it.

    `value` is a number on its modelled scale or, if there are `n_levels`, a level's position.
    It is NaN at a gap, and so is every covariate that needs it.
    """

    value: Floats  # (rows,)
    exog: Floats  # (rows, q)
    n_levels: int = 0

    @property
    def n_params(self) -> int:
        """A number's last parameter is the logarithm of its standard deviation."""
        width = self.exog.shape[1]
        return (self.n_levels - 1) * width if self.n_levels else width + 1

    def __getitem__(self, rows: Ints | slice) -> Self:
        return replace(self, value=self.value[rows], exog=_take(self.exog, rows))


def _take(values: np.ndarray, rows: Ints | slice) -> np.ndarray:
    """Index the rows of a matrix, and keep each of its columns in one piece."""
    if isinstance(rows, slice) or not values.flags.f_contiguous:
        return values[rows]
    return values.T.take(rows, axis=-1).T


@dataclass(frozen=True, kw_only=True)
class Rows:
    """What the model conditions on. All but `loadings` and `column_cause` run over the rows.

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
    chain : tuple of Bar
        The other modelled variables, in the order of the formula.
    column_cause : (m,), optional
        With competing causes, whose hazard each column of `exog` acts on; 0 is the event's.
    """

    exog: Floats
    exog_strata: Floats
    allowed: Bools
    known_stratum: Ints | None = None
    offset: Floats | None = None
    loadings: Floats | None = None
    chain: tuple[Bar, ...] = ()
    column_cause: Ints | None = None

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
        if self.loadings is None:
            return self.exog
        loadings = self.loadings[label].T
        if not self.chain:
            return self.exog @ loadings
        gaps = np.isnan(self.exog)
        return np.where(gaps @ (loadings != 0), np.nan, np.where(gaps, 0, self.exog) @ loadings)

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
        # Ten times as fast as a sum along so short an axis.
        return np.einsum("nk->n", self.allowed.view(np.uint8)) == 1

    @property
    def gaps(self) -> Bools:
        """Which values of the chain each row lacks, (rows, bars)."""
        return np.isnan([bar.value for bar in self.chain]).reshape(-1, len(self)).T

    @property
    def known_strata(self) -> Ints:
        """`known_stratum`, or zeros if the model has no always-known strata."""
        known = self.known_stratum
        return np.zeros(len(self), dtype=np.intp) if known is None else known

    def take(self, rows: Ints | slice) -> Self:
        """Select, reorder or repeat rows."""
        arrays = {field.name: getattr(self, field.name) for field in fields(self)}
        del arrays["loadings"], arrays["column_cause"], arrays["chain"]
        taken = {name: _take(each, rows) for name, each in arrays.items() if each is not None}
        return replace(self, chain=tuple(bar[rows] for bar in self.chain), **taken)


@dataclass(frozen=True, kw_only=True)
class SurvivalData(Rows):
    """Rows with their outcomes, finite but for the gaps of the `chain`.

    `exog_strata`, `allowed`, `chain` and `weights` describe a subject, and are equal on all its
    rows. The likelihood takes rows with no gaps and one cause, which `estimators.study` makes.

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
    sampling : (rows,), optional
        The subject's known probability of being measured.
    competing : (rows,), optional
        The competing cause that ends the row, coded from 1; or 0.
    source : (rows,), optional
        In rows made for the likelihood, the row of the study that each comes from.
    copy_of, copy_number, log_weight : (rows,), optional
        If gaps are filled in, each `subject` is one copy of a real one. These say of which, count
        that one's copies from 0, and give the logarithm of the copy's weight in the quadrature.
    """

    time: Floats
    event: Bools
    entry: Floats | None = None
    subject: Ints | None = None
    weights: Floats | None = None
    exog_labelling: Floats | None = None
    labelling_offset: Floats | None = None
    later_event: Bools | None = None
    sampling: Floats | None = None
    competing: Ints | None = None
    source: Ints | None = None
    copy_of: Ints | None = None
    copy_number: Ints | None = None
    log_weight: Floats | None = None

    @property
    def complete(self) -> Bools:
        """Which rows have no gap in anything that is modelled: the second phase of a study."""
        return self.labelled & ~self.gaps.any(axis=1)

    @property
    def case_weights(self) -> Floats:
        """`weights`, or ones."""
        return np.ones(len(self)) if self.weights is None else self.weights

    @property
    def subject_has_event(self) -> Bools:
        """For each row, whether any row of its subject ends in an event."""
        return self.in_any_row(self.event)

    def in_any_row(self, holds: Bools) -> Bools:
        """For each row, whether this holds in any row of its subject."""
        if self.subject is None:
            return holds
        return np.bincount(self.subject, holds)[self.subject] > 0

    @property
    def events_by_cause(self) -> list[Bools]:
        """Which rows end in the event, and in each competing cause."""
        causes = () if self.competing is None else range(1, self.competing.max() + 1)
        return [self.event, *(np.asarray(self.competing == cause) for cause in causes)]

    @property
    def any_event(self) -> Bools:
        """Which rows end in an event of any cause."""
        return np.asarray(np.any(self.events_by_cause, axis=0))

    def exit_times(self) -> Floats:
        """For each row, the end of its subject's follow-up."""
        subject = self.subjects()[1]
        last = np.full(subject.max() + 1, -np.inf)
        np.maximum.at(last, subject, self.time)
        return last[subject]

    @property
    def labels_join_known_strata(self) -> bool:
        """Whether a subject with a gap has rows in two known strata, as when they are episodes."""
        if self.known_stratum is None or self.subject is None:
            return False
        (first_rows, subject), known = self.subjects(), self.known_stratum
        uncertain = (
            ~self.labelled if self.copy_number is None else ~self.labelled | (self.copy_number > 0)
        )
        return bool((known != known[first_rows][subject])[uncertain].any())

    def subjects(self) -> tuple[Ints, Ints]:
        """Return each subject's earliest row, and each row's subject numbered without gaps."""
        if self.subject is None:
            rows = np.arange(len(self))
            return rows, rows
        of_row = (np.bincount(self.subject) > 0).cumsum()[self.subject] - 1
        earliest = np.full(of_row.max() + 1, np.inf)
        np.minimum.at(earliest, of_row, self.time)
        # Of rows that end together, as those of several causes do, the first is written last.
        rows = np.flatnonzero(self.time == earliest[of_row])[::-1]
        first_rows = np.empty(len(earliest), dtype=np.intp)
        first_rows[of_row[rows]] = rows
        return first_rows, of_row
