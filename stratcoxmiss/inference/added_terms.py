"""Score tests of terms that the model leaves out: of the stratum model, or of the hazard."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from stratcoxmiss.data import Bools, Floats, Ints
from stratcoxmiss.estimators.fit import Fit
from stratcoxmiss.inference.score_tests import ChiSquareTest, score_tests
from stratcoxmiss.likelihood.covariates import Covariates
from stratcoxmiss.likelihood.information import Information
from stratcoxmiss.likelihood.labelling import label_crossed, label_free
from stratcoxmiss.likelihood.linalg import inner
from stratcoxmiss.likelihood.risksets import pick, sum_by
from stratcoxmiss.likelihood.state import State

# With more always-known strata than this, each has too few labels for a chi-square test.
MAX_KNOWN_STRATA = 50
FEW_LABELLED_EVENTS = 100


@dataclass(frozen=True)
class Addition:
    """Columns, with an entry for each row of the fit's data, for the hazard or the stratum model.

    `source` says from which of the model's own columns each was made. See `score_tests` for
    `empirical`.
    """

    covariates: Covariates
    source: Ints
    to_hazard: bool = True
    empirical: float = 0.0

    @np.errstate(all="ignore")
    def widen(self, state: State) -> tuple[State, Bools]:
        """The same point in the wider model, and which of its coefficients are the added ones."""
        sample, everyone = state.sample, state.sample.everyone
        covariates, strata = everyone.covariates, everyone.exog_strata
        if self.to_hazard:
            covariates = covariates.join(self.covariates.take(sample.order))
        else:
            strata = np.vstack([strata, pick(self.covariates.columns, sample.first_rows)])
        added = np.concatenate(
            [
                np.arange(len(covariates)) >= len(everyone.covariates),
                everyone.link.columns(len(strata)) >= len(everyone.exog_strata),
                np.zeros(sample.scaling.n_nuisance, dtype=bool),
            ]
        )
        theta = np.zeros(len(added))
        theta[~added] = state.theta
        wide = sample.widened(covariates, strata)
        return State(wide, theta, state.increment, state.relative, state.risks), added

    def tests(self, fit: Fit, terms: list[list[int]] | None = None) -> list[ChiSquareTest]:
        """Test the hazard columns made from each of `terms`, and then all that is added."""
        if not self.source.size:
            return [ChiSquareTest(0.0, 0, np.nan)] * (len(terms or []) + 1)
        state, added = self.widen(fit.state)
        directions = np.eye(len(added))
        sets = [directions[added][np.isin(self.source, term)] for term in terms or []]
        sets.append(directions[added])
        return score_tests(fit, Information(state), directions[~added], sets, self.empirical)


class AddedTerms:
    """The three additions that put a fit's assumptions to the test."""

    def __init__(self, fit: Fit) -> None:
        self._fit, self._data, self._scaling = fit, fit.sample.data, fit.sample.scaling
        self._free = np.flatnonzero(label_free(self._data))

    @cached_property
    def _hazard(self) -> Floats:
        """The hazard columns that are free of the label, centred and scaled."""
        scaling, exog = self._scaling, self._data.exog_under(0).T
        return ((exog - scaling.anchor[0, :, None]) / scaling.hazard.scale[:, None])[self._free]

    @cached_property
    def _known_strata(self) -> Floats:
        """The indicators of the always-known strata but the first, unless they are too many."""
        count, stratum = self._fit.sample.settings.n_known_strata, self._data.known_stratum
        if stratum is None or count > MAX_KNOWN_STRATA:
            return np.empty((0, len(self._data)))
        return (stratum == np.arange(1, count)[:, None]).astype(float)

    @cached_property
    def _offset(self) -> Floats:
        offset = self._data.offset
        if offset is None:
            return np.empty((0, len(self._data)))
        return (offset[None] - self._scaling.offset) / (offset.std() or 1)

    def _at_start(self, columns: Floats) -> Floats:
        return columns if self._data.subject is None else pick(columns, self._data.subjects()[0])

    def omitted(self) -> Addition:
        """For the stratum model, what bears on the hazard and is not spanned by W.

        The sources are the hazard columns, then the offset, then the always-known strata.
        """
        data, p = self._data, self._scaling.n_hazard
        values, terms = label_crossed(data)
        values = (values - values.mean(axis=1, keepdims=True)) / values.std(axis=1, keepdims=True)
        columns = np.vstack([self._hazard, values, self._offset, self._known_strata])
        counts = [len(self._offset), len(self._known_strata)]
        source = np.concatenate([self._free, terms, np.repeat([p, p + 1], counts)])
        strata = self._scaling.strata(data.exog_strata)
        new = _unspanned(self._at_start(columns), self._at_start(strata), None)
        return Addition(Covariates(columns[new]), source[new], to_hazard=False)

    def surrogates(self) -> Addition:
        """For the hazard, the columns of W that it does not span."""
        data, scaling = self._data, self._scaling
        columns = ((data.exog_strata - data.exog_strata[0]) / scaling.strata.scale).T
        present = np.vstack([scaling.covariates(data).columns, self._offset])
        stratum = None if data.known_stratum is None else data.known_stratum[data.subjects()[0]]
        new = _unspanned(self._at_start(columns), self._at_start(present), stratum)
        return Addition(Covariates(columns[new]), np.flatnonzero(new))

    def effects_by_stratum(self) -> Addition:
        """For the hazard, each column within each label; with no label, each known stratum."""
        columns, n_strata = self._hazard, self._data.n_strata
        if n_strata == 1:
            products = (self._known_strata[:, None] * columns).reshape(-1, len(self._data))
            return Addition(Covariates(products), np.tile(self._free, len(self._known_strata)))
        loadings = np.kron(np.eye(n_strata)[:, 1:, None], np.eye(len(columns))).astype(float)
        # With few labels the observed information alone rejects too often, and the scores' own
        # spread too seldom.
        events = self._data.event[self._data.labelled].sum()
        few = self._fit.sample.is_unlabelled.mean() > 2 / 3 and events < FEW_LABELLED_EVENTS
        source = np.tile(self._free, n_strata - 1)
        return Addition(Covariates(columns, loadings), source, empirical=0.5 if few else 0.0)


def _unspanned(candidates: Floats, present: Floats, groups: Ints | None) -> Bools:
    """Which candidates are not spanned by `present` and a constant for each group."""
    both = np.vstack([present, candidates])
    sizes = np.sqrt(np.einsum("cn,cn->c", both, both)).clip(1e-100)
    if groups is None:
        both -= both.mean(axis=1, keepdims=True)
    else:
        both -= pick(sum_by(groups, both, groups.max() + 1) / np.bincount(groups).clip(1), groups)
    gram, m = inner(both, both) / np.outer(sizes, sizes), len(present)
    explained = gram[m:, :m] @ np.linalg.pinv(gram[:m, :m], 1e-13, hermitian=True) @ gram[:m, m:]
    return np.diag(gram[m:, m:] - explained) > 1e-10
