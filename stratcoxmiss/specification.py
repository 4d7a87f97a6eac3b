"""The frozen record of a model, which is all that its results and its saved file know of it."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from stratcoxmiss.data import Floats
from stratcoxmiss.design import Coding, Design
from stratcoxmiss.likelihood.likelihood import Likelihood
from stratcoxmiss.likelihood.links import Link
from stratcoxmiss.likelihood.sample import Settings
from stratcoxmiss.likelihood.timeline import Pooling
from stratcoxmiss.report.names import Names
from stratcoxmiss.storage.plain import pack, unpack

Cuts = Floats | dict[Any, Floats] | None


@dataclass(frozen=True, eq=False)
class Specification:
    """A model's options and coding, and its rows unless they were removed."""

    pooling: Pooling
    ties: str
    link: str
    coding: Coding
    design: Design | None
    n_dropped: int
    saved_cuts: Cuts = None

    @cached_property
    def names(self) -> Names:
        return Names(self.coding, Link(self.link, len(self.coding.levels), self.coding.reference))

    def require_design(self) -> Design:
        if self.design is None:
            raise ValueError(
                "This needs the data, which remove_data() removed. The coefficients, summary, Wald "
                "tests and predict() for new rows remain; for the rest, keep the data or refit."
            )
        return self.design

    @cached_property
    def likelihood(self) -> Likelihood:
        n_centres = len(self.coding.centre_levels or [None])
        efron, shared = self.ties == "efron", self.coding.one_baseline
        settings = Settings(self.names.link, self.pooling, efron, n_centres, shared)
        return Likelihood(self.require_design().data, settings)

    @cached_property
    def cuts(self) -> Cuts:
        if self.saved_cuts is not None or self.pooling == "none" or self.coding.one_baseline:
            return self.saved_cuts
        levels = self.coding.centre_levels
        if isinstance(self.pooling, tuple):
            each = [np.array(self.pooling)] * len(levels or [None])
        else:
            each = self.likelihood.sample.timeline.cuts_by_centre()
        return each[0] if levels is None else dict(zip(levels, each, strict=True))

    def pack(self, *, with_data: bool = True) -> dict[str, Any]:
        record = {name: getattr(self, name) for name in ("pooling", "ties", "link", "cuts")}
        if with_data and self.design is not None:
            return pack({**record, "design": self.design.to_record()})
        return pack({**record, "coding": self.coding.to_record(), "n_dropped": self.n_dropped})

    @classmethod
    def unpack(cls, packed: dict[str, Any]) -> "Specification":
        record = unpack(packed)
        options = record["pooling"], record["ties"], record["link"]
        if "design" in record:
            design = Design.from_record(record["design"])
            return cls(*options, design.coding, design, design.n_dropped, record["cuts"])
        coding = Coding.from_record(record["coding"])
        return cls(*options, coding, None, record["n_dropped"], record["cuts"])
