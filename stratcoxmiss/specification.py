"""The frozen record of a model, which is all that its results and its saved file know of it."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np

from stratcoxmiss.data import Floats
from stratcoxmiss.design import Design, DesignSpec, check_rank
from stratcoxmiss.design.fitted_rows import data_from_record, data_to_record
from stratcoxmiss.design.wording import count, listing, show
from stratcoxmiss.diagnostics.weighting import nobody_labelled
from stratcoxmiss.display.names import Names
from stratcoxmiss.estimators.base import Estimator
from stratcoxmiss.estimators.fit import ESTIMATORS
from stratcoxmiss.estimators.nodes import Nodes
from stratcoxmiss.estimators.study import Study
from stratcoxmiss.estimators.two_phase import NobodyLabelledError
from stratcoxmiss.likelihood.likelihood import by_cause
from stratcoxmiss.likelihood.links import Link
from stratcoxmiss.likelihood.sample import Settings, timeline_of
from stratcoxmiss.likelihood.timeline import JumpTimes, Pooling
from stratcoxmiss.storage.plain import pack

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
    saved_nodes: Nodes | None = None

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
        lines += [f"{each.variable} is missing for {each.n_gaps:,}" for each in spec.chain]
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
        spec, design, n_causes = self.spec, self.require_design(), len(self.spec.hazards)
        n_known, cuts = n_causes * len(spec.known_levels or [None]), None
        if self.saved_cuts is not None and not isinstance(self.pooling, tuple):
            saved = self.saved_cuts
            each = list(saved.values()) if isinstance(saved, dict) else [saved]
            cuts = JumpTimes(
                np.concatenate(each), np.arange(n_known).repeat(list(map(len, each))), n_known
            )
        options = self.pooling, self.ties == "efron", n_known, spec.one_baseline
        settings = Settings(self.names.link, *options, n_causes=n_causes, cuts=cuts)
        study = Study(design.data, settings, design.filling())
        return study if self.saved_nodes is None else study.knowing(nodes=self.saved_nodes)

    def estimator(self, method: str, tilt: tuple[float, ...] | None = None) -> Estimator:
        """What `method` maximises on these data, or an error in the user's terms."""
        if tilt is not None and not ESTIMATORS[method].infers_gaps:
            raise ValueError(
                f'A tilt is a factor in the likelihood of all subjects, which method="{method}" '
                'does not maximise. Use method="em".'
            )
        if tilt is not None and self.study.data.sampling is not None:
            raise ValueError(
                "With sampling=, who has a label is known by design and not a matter of the label, "
                "so there is nothing to tilt. Leave out one of the two."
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
        if len(deltas) < len(given):
            raise ValueError(f"tilt names one label twice, in {listing(list(given))}. Keep one.")
        return tuple(deltas.get(k, 0.0) for k in range(len(self.spec.levels)))

    @cached_property
    def cuts(self) -> Cuts:
        if self.saved_cuts is not None or self.pooling == "none" or self.spec.one_baseline:
            return self.saved_cuts
        spec = self.spec
        levels: list[Any] | None = spec.known_levels
        if spec.causes:
            levels = (
                [(c, k) for c in spec.cause_names for k in levels] if levels else spec.cause_names
            )
        if isinstance(self.pooling, tuple):
            each = [np.array(self.pooling)] * len(levels or [None])
        else:
            data, settings = self.study.data, self.study.settings
            each = timeline_of(by_cause(data, settings), settings).cuts_by_known_stratum()
        return each[0] if levels is None else dict(zip(levels, each, strict=True))

    def pack(self, names: tuple[str, ...] | None, *, with_data: bool = True) -> dict[str, Any]:
        record: dict[str, Any] = {"pooling": self.pooling, "ties": self.ties, "link": self.link}
        record |= {"cuts": self.cuts, "names": names}
        if not with_data or self.design is None:
            return pack({**record, "coding": self.spec.to_record(), "n_dropped": self.n_dropped})
        # The copies are saved as they are, lest a later version place its nodes otherwise.
        if self.design.data.gaps.any() and (nodes := vars(self.study).get("nodes")):
            record["nodes"] = {"data": data_to_record(nodes.data), "error": nodes.error}
        return pack({**record, "design": self.design.to_record()})

    @classmethod
    def from_record(cls, record: dict[str, Any]) -> "Specification":
        options = record["pooling"], record["ties"], record["link"]
        if "design" not in record:
            spec = DesignSpec.from_record(record["coding"])
            return cls(*options, spec, None, record["n_dropped"], record["cuts"])
        design, saved = Design.from_record(record["design"]), record.get("nodes")
        nodes = saved and Nodes(data_from_record(saved["data"]), saved["error"])
        return cls(*options, design.spec, design, design.n_dropped, record["cuts"], nodes)
