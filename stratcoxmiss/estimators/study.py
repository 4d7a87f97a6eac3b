"""The data that every method starts from, and the likelihood of all of them."""

from dataclasses import dataclass, replace
from functools import cached_property

from stratcoxmiss.data import Ints, SurvivalData
from stratcoxmiss.likelihood.likelihood import Likelihood
from stratcoxmiss.likelihood.sample import Settings


@dataclass(frozen=True, eq=False)
class Study:
    """`data` has a row for each row that the model kept of the user's table."""

    data: SurvivalData
    settings: Settings

    @cached_property
    def subjects(self) -> tuple[Ints, Ints]:
        """Each subject's earliest row, and each row's subject."""
        return self.data.subjects()

    @cached_property
    def likelihood(self) -> Likelihood:
        return Likelihood(self.data, self.settings)

    def tilted(self, deltas: tuple[float, ...] | None) -> "Study":
        """The same study under another tilt, with a δ for each label."""
        if deltas == self.settings.tilt:
            return self
        study = replace(self, settings=replace(self.settings, tilt=deltas))
        vars(study)["likelihood"] = self.likelihood.tilted(deltas)
        return study
