"""The data that every method starts from, and the likelihood of all of them."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from stratcoxmiss.data import Floats, Ints, SurvivalData
from stratcoxmiss.estimators.nodes import ROUGH, Nodes, copies_of, settle
from stratcoxmiss.likelihood.copies import Filler, repeats
from stratcoxmiss.likelihood.likelihood import Likelihood
from stratcoxmiss.likelihood.sample import Settings
from stratcoxmiss.likelihood.state import State

# Auxiliaries are valid whatever they come from, so their fit need not be exact.
_WORKING_TOL = 1e-4
_WORKING_MAXITER = 50


@dataclass(frozen=True, eq=False)
class Study:
    """`data` has a row for each row that the model kept of the user's table, gaps and all.

    Its copies are made by `fill` when they are first needed, and never for a weighted fit.
    """

    data: SurvivalData
    settings: Settings
    fill: Filler | None = None
    rough: bool = False  # Whether the likelihood serves only for the auxiliaries of raking.

    @cached_property
    def subjects(self) -> tuple[Ints, Ints]:
        """Each subject's earliest row, and each row's subject."""
        return self.data.subjects()

    @cached_property
    def nodes(self) -> Nodes:
        if not self.data.gaps.any():
            return Nodes(self.data)
        assert self.fill is not None
        return settle(self.data, self.settings, self.fill, rough=self.rough)

    @cached_property
    def likelihood(self) -> Likelihood:
        nodes = self.nodes
        likelihood = nodes.likelihood or Likelihood(nodes.data, replace(self.settings, tilt=None))
        return likelihood.tilted(self.settings.tilt)

    @cached_property
    def working(self) -> State:
        """A fit by likelihood, from which to predict each subject's influence."""
        return self.likelihood.maximise(None, _WORKING_MAXITER, _WORKING_TOL, starts=1).state

    @cached_property
    def blind_copies(self) -> SurvivalData:
        """Copies of every subject, as if all the variables of the chain were missing."""
        assert self.fill is not None
        params = self.likelihood.params(self.working)
        return copies_of(self.data, self.settings, self.fill, params, ROUGH, blind=True)

    def knowing(self, **found: Any) -> Self:
        """This study, with values for `nodes`, `likelihood`, `working` or `blind_copies`."""
        study = replace(self)
        vars(study).update(vars(self), **found)
        return study

    def tilted(self, deltas: tuple[float, ...] | None) -> "Study":
        """The same study under another tilt, with a δ for each label."""
        if deltas == self.settings.tilt:
            return self
        study = replace(self, settings=replace(self.settings, tilt=deltas))
        return study.knowing(nodes=self.nodes, likelihood=self.likelihood.tilted(deltas))

    def portable(self, *, copies: bool, blind: bool = False) -> "Study":
        """Arrays alone, with the copies that `resampled` is to carry along."""
        study = Study(self.data, self.settings)
        if copies and self.data.gaps.any():
            study = study.knowing(nodes=Nodes(self.nodes.data))
        if blind and self.data.chain:
            study = study.knowing(blind_copies=self.blind_copies)
        return study

    def resampled(self, counts: Ints, weights: Floats | None = None) -> "Study":
        """Each row so many times, and with these `weights`. The copies keep their nodes."""
        first, most = counts.cumsum() - counts, counts.max()

        def drawn(data: SurvivalData) -> SurvivalData:
            source = np.arange(len(data)) if data.source is None else data.source
            rows, number = repeats(counts[source])
            out, source = data.take(rows), source[rows]
            return replace(
                out,
                weights=out.weights if weights is None else weights[source],
                subject=None if out.subject is None else out.subject * most + number,
                copy_of=None if out.copy_of is None else out.copy_of * most + number,
                source=None if out.source is None else first[source] + number,
            )

        study, made = Study(drawn(self.data), replace(self.settings, cuts=None)), vars(self)
        if "nodes" in made:
            study = study.knowing(nodes=Nodes(drawn(self.nodes.data)))
        if "blind_copies" in made:
            study = study.knowing(blind_copies=drawn(self.blind_copies))
        return study
