"""Score tests of terms that the model leaves out: of a bar's model, or of the hazard."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import reduce

import numpy as np

from stratcoxmiss.data import Bools, Floats, Ints
from stratcoxmiss.design import DesignSpec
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
    """Columns, with an entry for each of the likelihood's rows, for the hazard or for bars.

    The label's bar is number 0. `source` says from which of the model's own columns each was made.
    See `score_tests` for `empirical`.
    """

    source: Ints
    hazard: Covariates | None = None
    bars: dict[int, Floats] = field(default_factory=dict)
    empirical: float = 0.0

    @np.errstate(all="ignore")
    def widen(self, state: State) -> tuple[State, Bools]:
        """The same point in the wider model, and which of its coefficients are the added ones."""
        sample, everyone = state.sample, state.sample.everyone
        covariates, strata, chain = everyone.covariates, everyone.exog_strata, [*everyone.chain]
        if self.hazard is not None:
            covariates = covariates.join(self.hazard.take(sample.order))
        if 0 in self.bars:
            strata = np.vstack([strata, pick(self.bars[0], sample.first_rows)])
        parts = [np.arange(len(covariates)) >= len(everyone.covariates)]
        parts += [everyone.link.columns(len(strata)) >= len(everyone.exog_strata)]
        for j, bar in enumerate(everyone.chain):
            if j + 1 in self.bars:
                more = pick(self.bars[j + 1], sample.first_rows) * sample.scaling.chain[j][1]
                chain[j] = replace(bar, exog=np.vstack([bar.exog.T, more]).T)
            new = np.arange(chain[j].exog.shape[1]) >= bar.exog.shape[1]
            parts += [new] * (bar.n_levels - 1) if bar.n_levels else [np.append(new, False)]
        added = np.pad(np.concatenate(parts), (0, sample.scaling.n_nuisance))
        theta = np.zeros(len(added))
        theta[~added] = state.theta
        wide = sample.widened(covariates, strata, chain)
        return State(wide, theta, state.increment, state.relative, state.risks), added

    def tests(self, fit: Fit, terms: list[list[int]] | None = None) -> list[ChiSquareTest]:
        """Test the hazard columns made from each of `terms`, or else all that is added."""
        if not self.source.size:
            return [ChiSquareTest(0.0, 0, np.nan)] * len(terms or [None])
        state, added = self.widen(fit.state)
        directions = np.eye(len(added))
        sets = [directions[added][np.isin(self.source, term)] for term in terms or []]
        sets = sets or [directions[added]]
        return score_tests(fit, Information(state), directions[~added], sets, self.empirical)


class AddedTerms:
    """The three additions that put a fit's assumptions to the test."""

    def __init__(self, fit: Fit, spec: DesignSpec) -> None:
        self._fit, self._spec, sample = fit, spec, fit.sample
        data, n_causes = sample.data, sample.settings.n_causes
        # The rows of one cause, with the columns of all.
        exog = reduce(np.add, np.split(data.exog, n_causes))
        self._data = data = replace(data.take(slice(len(data) // n_causes)), exog=exog)
        self._first, self._free = data.subjects()[0], np.flatnonzero(label_free(data))
        self._cause = np.repeat(range(n_causes), [len(terms.names) for terms in spec.hazards])
        # Medians over subjects, which neither copies nor episodes can move.
        seen = fit.estimator.data.exog_under(0)[fit.estimator.data.subjects()[0]]
        centre = np.nanmedian(np.where(np.isnan(seen).all(axis=0), 0, seen), axis=0)
        self._hazard = ((data.exog_under(0) - centre) / sample.scaling.hazard.scale).T[self._free]
        count = sample.settings.n_known_per_cause
        others = np.arange(1, count if count <= MAX_KNOWN_STRATA else 1)
        self._known_strata = (data.known_strata == others[:, None]).astype(float)
        self._offset = data.exog.T[:0] if data.offset is None else _standardised(data.offset[None])

    def _stacked(self, columns: Floats, cause: Ints) -> Floats:
        """The columns over all the likelihood's rows; each is zero outside its own `cause`."""
        return np.hstack([columns * (cause == j)[:, None] for j in range(len(self._spec.hazards))])

    def omitted(self, bars: Iterable[int]) -> Addition:
        """For each of these bars, what bears on a hazard, may enter the bar, and is not spanned.

        The sources are the hazard columns, then the offset, then the always-known strata.
        """
        spec, sample, p = self._spec, self._fit.sample, len(self._cause)
        values, terms = label_crossed(self._data)
        columns = np.vstack([self._hazard, _standardised(values), self._offset, self._known_strata])
        counts = [len(self._offset), len(self._known_strata)]
        source = np.concatenate([self._free, terms, np.repeat([p, p + 1], counts)])
        present = [sample.scaling.strata(self._data.exog_strata)]
        present += [bar.exog.T for bar in sample.scaling.bars(self._data)]
        chosen = {}
        for j in bars:
            barred = _using(spec, {each.key for each in spec.chain[:j]})
            free = np.flatnonzero(~np.isin(source, barred))
            chosen[j] = free[_unspanned(columns[free], present[j], self._first, 0 * self._first)]
        sources = np.concatenate([source[:0], *(source[own] for own in chosen.values())])
        return Addition(sources, bars={j: columns[own] for j, own in chosen.items()})

    def surrogates(self) -> Addition:
        """For each hazard, the bars' columns that it does not span; the sources count through."""
        data, first = self._data, self._first
        columns = _standardised(np.vstack([data.exog_strata.T, *(b.exog.T for b in data.chain)]))
        crossed, terms = label_crossed(data)
        present = np.vstack([self._hazard, _standardised(crossed)])
        of_cause, new = self._cause[np.append(self._free, terms)], []
        for j in range(len(self._spec.hazards)):
            own = np.vstack([present[of_cause == j], self._offset])
            new.append(_unspanned(columns, own, first, data.known_strata[first]))
        cause, source = np.nonzero(new)
        return Addition(source, Covariates(self._stacked(columns[source], cause)))

    def effects_by_stratum(self) -> Addition:
        """For the hazard, each column within each label; with no label, each known stratum."""
        n_strata, sample, data = self._data.n_strata, self._fit.sample, self._fit.estimator.data
        columns = self._stacked(self._hazard, self._cause[self._free])
        if n_strata == 1:
            within = np.tile(self._known_strata, sample.settings.n_causes)
            products = (within[:, None] * columns).reshape(-1, len(sample.data))
            return Addition(np.tile(self._free, len(within)), Covariates(products))
        loadings = np.kron(np.eye(n_strata)[:, 1:, None], np.eye(len(columns))).astype(float)
        # With few labels the observed information alone rejects too often, and the scores' own
        # spread too seldom.
        events = min(event[data.labelled].sum() for event in data.events_by_cause)
        few = sample.is_unlabelled[sample.counted].mean() > 2 / 3 and events < FEW_LABELLED_EVENTS
        source = np.tile(self._free, n_strata - 1)
        return Addition(source, Covariates(columns, loadings), empirical=0.5 if few else 0.0)


def _using(spec: DesignSpec, keys: set[str]) -> list[int]:
    """The hazard columns that are made from any of `keys`."""
    return [
        columns.start + j
        for terms, columns in zip(spec.hazards, spec.cause_columns, strict=True)
        for block in terms.blocks
        if any(keys.intersection(terms.factors[k].expression.columns) for k in block.factors)
        for j in terms.terms[block.term]
    ]


def _standardised(columns: Floats) -> Floats:
    columns = columns - columns[:, :1]  # A constant becomes exactly zero.
    spread = columns.std(axis=1, keepdims=True)
    return (columns - columns.mean(axis=1, keepdims=True)) / np.where(spread > 0, spread, 1)


def _unspanned(candidates: Floats, present: Floats, rows: Ints, groups: Ints) -> Bools:
    """Which candidates `present` and a constant for each group do not span, in these rows.

    Of several that differ only by what is spanned, the first is taken.
    """
    both = pick(np.vstack([present, candidates]), rows)
    sizes = np.sqrt(np.einsum("cn,cn->c", both, both)).clip(1e-100)
    both -= pick(sum_by(groups, both, groups.max() + 1) / np.bincount(groups).clip(1), groups)
    gram, m = inner(both, both) / np.outer(sizes, sizes), len(present)
    explained = gram[m:, :m] @ np.linalg.pinv(gram[:m, :m], 1e-13, hermitian=True) @ gram[:m, m:]
    left = gram[m:, m:] - explained
    new = np.diag(left) > 1e-10
    alike = left**2 > (1 - 1e-9) * np.outer(np.diag(left), np.diag(left))
    return new & ~np.triu(alike, 1)[new].any(axis=0)
