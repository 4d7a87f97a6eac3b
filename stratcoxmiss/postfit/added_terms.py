"""Score tests of terms that the model leaves out: of the stratum model, or of the hazard."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import special

from stratcoxmiss.data import Bools, Floats, Ints
from stratcoxmiss.estimators.fit import Fit, Problem
from stratcoxmiss.likelihood.covariates import Covariates
from stratcoxmiss.likelihood.information import Information
from stratcoxmiss.likelihood.labelling import label_crossed, label_free
from stratcoxmiss.likelihood.likelihood import Likelihood
from stratcoxmiss.likelihood.linalg import inner
from stratcoxmiss.likelihood.risksets import pick, sum_by
from stratcoxmiss.likelihood.scores import Scores
from stratcoxmiss.likelihood.state import State
from stratcoxmiss.postfit.score_tests import ChiSquareTest, score_tests

# With more always-known strata than this, each has too few labels for a chi-square test.
MAX_CENTRES = 50
FEW_LABELLED_EVENTS = 100
# A pilot sample with this many labelled events in each stratum gives a statistic to within
# about a tenth, and the margin is twice that.
_PILOT_EVENTS = 200
_PILOT_UNITS = 2000
_PILOT_MARGIN = 1.2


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
        return State(wide, theta, state.size, state.ratio, state.risks), added

    def tests(
        self, fit: Fit, terms: list[list[int]] | None = None, score: Floats | None = None
    ) -> list[ChiSquareTest]:
        """Test the hazard columns made from each of `terms`, and then all that is added."""
        if not self.source.size:
            return [ChiSquareTest(0.0, 0, np.nan)] * (len(terms or []) + 1)
        state, added = self.widen(fit.state)
        directions = np.eye(len(added))
        sets = [directions[added][np.isin(self.source, term)] for term in terms or []]
        sets.append(directions[added])
        return score_tests(fit, Information(state), directions[~added], sets, score, self.empirical)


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
    def _centres(self) -> Floats:
        """The indicators of the always-known strata but the first, unless they are too many."""
        count, centre = self._fit.sample.settings.n_centres, self._data.centre
        if centre is None or count > MAX_CENTRES:
            return np.empty((0, len(self._data)))
        return (centre == np.arange(1, count)[:, None]).astype(float)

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
        columns = np.vstack([self._hazard, values, self._offset, self._centres])
        counts = [len(self._offset), len(self._centres)]
        source = np.concatenate([self._free, terms, np.repeat([p, p + 1], counts)])
        strata = self._scaling.strata(data.exog_strata)
        new = _unspanned(self._at_start(columns), self._at_start(strata), None)
        return Addition(Covariates(columns[new]), source[new], to_hazard=False)

    def surrogates(self) -> Addition:
        """For the hazard, the columns of W that it does not span."""
        data, scaling = self._data, self._scaling
        columns = ((data.exog_strata - data.exog_strata[0]) / scaling.strata.scale).T
        present = np.vstack([scaling.covariates(data).columns, self._offset])
        centre = None if data.centre is None else data.centre[data.subjects()[0]]
        new = _unspanned(self._at_start(columns), self._at_start(present), centre)
        return Addition(Covariates(columns[new]), np.flatnonzero(new))

    def effects_by_stratum(self) -> Addition:
        """For the hazard, each column within each label; with no label, each known stratum."""
        columns, n_strata = self._hazard, self._data.n_strata
        if n_strata == 1:
            products = (self._centres[:, None] * columns).reshape(-1, len(self._data))
            return Addition(Covariates(products), np.tile(self._free, len(self._centres)))
        loadings = np.kron(np.eye(n_strata)[:, 1:, None], np.eye(len(columns))).astype(float)
        # With few labels the observed information alone rejects too often, and the scores' own
        # spread too seldom.
        events = self._data.event[self._data.labelled].sum()
        few = self._fit.sample.is_unlabelled.mean() > 2 / 3 and events < FEW_LABELLED_EVENTS
        source = np.tile(self._free, n_strata - 1)
        return Addition(Covariates(columns, loadings), source, empirical=0.5 if few else 0.0)

    def rejection(self, addition: Addition, level: float) -> ChiSquareTest | None:
        """The test of `addition`, if it rejects at `level`.

        Nearly all its cost is in the score's variance. On large data a pilot sample gives that
        well enough to tell when the test is far from rejecting, and need not be finished.
        """
        if addition.source.size and self._pilot is not None:
            pilot, rows, share = self._pilot
            state, added = addition.widen(self._fit.state)
            score = Scores(state).pull_theta(state.counts)
            few = replace(addition, covariates=addition.covariates.take(rows))
            rough = few.tests(pilot, score=score * added * np.sqrt(share))[0]
            far = special.chdtrc(rough.df, _PILOT_MARGIN * rough.statistic) > level
            if far and rough.df == added.sum():
                return None
        test = addition.tests(self._fit)[0]
        return test if test.pvalue < level else None

    @cached_property
    def _pilot(self) -> tuple[Fit, Ints, float] | None:
        """A fit to some of the independent units, their rows, and their share of all."""
        fit, data = self._fit, self._data
        clusters = None if fit.clusters is None else fit.clusters[fit.problem.rows]
        unit = data.subjects()[1] if clusters is None else clusters
        fewest, n_units = data.allowed[data.event & data.labelled].sum(axis=0).min(), unit.max() + 1
        share = max(_PILOT_EVENTS / max(fewest, 1), _PILOT_UNITS / n_units)
        # The subjects' weights, or their many baselines, may differ too much for a few to speak.
        if share > 0.25 or data.weights is not None or fit.sample.settings.n_centres > MAX_CENTRES:
            return None
        rows = np.flatnonzero((np.random.default_rng(0).random(n_units) < share)[unit])
        likelihood = Likelihood(data.take(rows), fit.sample.settings)
        maximum = likelihood.maximise(fit.params, tol=0.1)
        if not maximum.converged or likelihood.scaling.n_nuisance != self._scaling.n_nuisance:
            return None
        pilot = Fit(
            Problem(likelihood, "em"),
            maximum,
            fit.cov_type,
            None if clusters is None else clusters[rows],
        )
        return pilot, rows, len(rows) / len(data)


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
