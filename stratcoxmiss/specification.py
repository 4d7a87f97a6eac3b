"""The frozen record of a model, which is all that its results and its saved file know of it."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np

from stratcoxmiss.data import Floats
from stratcoxmiss.design import Design, DesignSpec, check_rank
from stratcoxmiss.design.wording import count, listing, show
from stratcoxmiss.diagnostics.weighting import nobody_labelled
from stratcoxmiss.display.names import Names
from stratcoxmiss.estimators.base import Estimator
from stratcoxmiss.estimators.fit import ESTIMATORS
from stratcoxmiss.estimators.study import Study
from stratcoxmiss.estimators.two_phase import NobodyLabelledError
from stratcoxmiss.likelihood.links import Link
from stratcoxmiss.likelihood.sample import Settings
from stratcoxmiss.likelihood.timeline import Pooling
from stratcoxmiss.storage.plain import pack, unpack

Cuts = Floats | dict[Any, Floats] | None
MAX_TILT = 50


@dataclass(frozen=True, eq=False)
class Specification:
    """A model's options and coding, and its rows unless they were removed."""

    pooling: Pooling
    ties: str
    link: str
    spec: DesignSpec
    design: Design | None
    n_dropped: int
    saved_cuts: Cuts = None

    @cached_property
    def names(self) -> Names:
        return Names(self.spec, Link(self.link, len(self.spec.levels), self.spec.reference))

    def describe(self) -> str:
        """A few lines on the model and its rows, which cost no fitting."""
        spec = self.spec
        lines = [f"{self.names.title}: {spec.formula or listing(spec.hazard_names, str)}"]
        if self.design is None:
            lines.append("The data were removed.")
        else:
            data = self.design.data
            labelled = data.labelled[data.subjects()[0]]
            lines.append(f"{count(len(labelled), 'subject')}, {count(data.event.sum(), 'event')}")
            if spec.label is not None:
                levels = listing(spec.levels)
                lines[-1] += f"; {spec.label_name} ({levels}) is known for {labelled.sum():,}"
        lines.append(f"pooling={self.pooling!r}, ties={self.ties!r}, link={self.link!r}")
        return "\n".join(lines)

    def require_design(self) -> Design:
        if self.design is None:
            raise ValueError(
                "This needs the data, which remove_data() removed. The coefficients, summary, Wald "
                "tests and predict() for new rows remain; for the rest, keep the data or refit."
            )
        return self.design

    @cached_property
    def study(self) -> Study:
        n_known_strata = len(self.spec.known_levels or [None])
        efron, shared = self.ties == "efron", self.spec.one_baseline
        settings = Settings(self.names.link, self.pooling, efron, n_known_strata, shared)
        return Study(self.require_design().data, settings)

    def estimator(self, method: str, tilt: tuple[float, ...] | None = None) -> Estimator:
        """What `method` maximises on these data, or an error in the user's terms."""
        if tilt is not None and not ESTIMATORS[method].infers_gaps:
            raise ValueError(
                f'A tilt is a factor in the likelihood of all subjects, which method="{method}" '
                'does not maximise. Use method="em".'
            )
        try:
            estimator = ESTIMATORS[method](self.study.tilted(tilt))
        except NobodyLabelledError as error:
            raise nobody_labelled(self.require_design(), error.rows) from None
        if len(estimator.data) < len(estimator.study.data):
            check_rank(estimator.data, self.spec)
        return estimator

    def label_position(self, label: Any) -> int:
        """Find a label among the levels, as it is or as it prints."""
        levels = self.spec.levels
        if self.spec.label is None:
            raise ValueError("This needs a partly observed label, and the model has none.")
        for known, wanted in ((levels, label), (list(map(str, levels)), str(label))):
            if wanted in known:
                return known.index(wanted)
        raise ValueError(
            f"{show(label)} is not a level of {self.spec.label_name}: {listing(levels)}."
        )

    def read_tilt(self, tilt: Mapping[Any, float]) -> tuple[float, ...]:
        """δ for each level."""
        given = dict(tilt.items()) if hasattr(tilt, "items") else None
        if given is None or not all(
            isinstance(delta, Real) and abs(float(delta)) <= MAX_TILT for delta in given.values()
        ):
            raise ValueError(
                f"tilt must map labels to log odds ratios between -{MAX_TILT} and {MAX_TILT}, "
                f"such as {{{show(self.spec.levels[-1])}: np.log(2)}}; got {tilt!r:.80}."
            )
        deltas = {self.label_position(label): float(delta) for label, delta in given.items()}
        return tuple(deltas.get(k, 0.0) for k in range(len(self.spec.levels)))

    @cached_property
    def cuts(self) -> Cuts:
        if self.saved_cuts is not None or self.pooling == "none" or self.spec.one_baseline:
            return self.saved_cuts
        levels = self.spec.known_levels
        if isinstance(self.pooling, tuple):
            each = [np.array(self.pooling)] * len(levels or [None])
        else:
            each = self.study.likelihood.sample.timeline.cuts_by_known_stratum()
        return each[0] if levels is None else dict(zip(levels, each, strict=True))

    def pack(self, *, with_data: bool = True) -> dict[str, Any]:
        record = {name: getattr(self, name) for name in ("pooling", "ties", "link", "cuts")}
        if with_data and self.design is not None:
            return pack({**record, "design": self.design.to_record()})
        return pack({**record, "coding": self.spec.to_record(), "n_dropped": self.n_dropped})

    @classmethod
    def unpack(cls, packed: dict[str, Any]) -> "Specification":
        record = unpack(packed)
        options = record["pooling"], record["ties"], record["link"]
        if "design" in record:
            design = Design.from_record(record["design"])
            return cls(*options, design.spec, design, design.n_dropped, record["cuts"])
        spec = DesignSpec.from_record(record["coding"])
        return cls(*options, spec, None, record["n_dropped"], record["cuts"])
