"""The names of coefficients, terms and strata."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from difflib import get_close_matches
from functools import cached_property
from itertools import pairwise

import numpy as np
import pandas as pd

from stratcoxmiss.design import DesignSpec
from stratcoxmiss.likelihood.links import Link


@dataclass(frozen=True)
class Names:
    spec: DesignSpec
    link: Link
    given: tuple[str, ...] | None = None

    def renamed(self, names: Iterable[str]) -> "Names":
        """Take the user's names for the coefficients in place of the formula's."""
        given, count = [str(name) for name in names], len(self.params)
        if given == self.params:
            return self
        if len(given) != count or len(set(given)) != count:
            raise ValueError(
                f"The {count} coefficients need {count} different names, in the order of "
                f"{self.params}; got {given}."
            )
        return replace(self, given=tuple(given))

    @property
    def formula(self) -> str:
        """The formula on one line."""
        return " ".join(map(str.strip, (self.spec.formula or "").splitlines())).strip()

    @property
    def title(self) -> str:
        spec = self.spec
        stratified = spec.known_stratum is not None or (
            spec.label is not None and not spec.one_baseline
        )
        title = f"{'Cause-specific ' * bool(spec.causes)}{'stratified ' * stratified}Cox model"
        if spec.chain:
            title += " with modelled gaps"
        elif spec.one_baseline:
            title += f" with {spec.label_name} as a partly known covariate"
        return title[0].upper() + title[1:]

    @cached_property
    def strata(self) -> list[str]:
        return [f"{self.spec.label_name}[{level}]" for level in self.spec.levels]

    @cached_property
    def params(self) -> list[str]:
        """β, then γ, then the coefficients of each further bar."""
        if self.given is not None:
            return list(self.given)
        hazard, label = self.spec.hazard_names, self.spec.label_name
        if set(hazard) & set(gamma := self._gamma(f"{label}")):
            gamma = self._gamma(f"strata({label})")  # The hazard term S:x must keep its name.
        return [*hazard, *gamma, *(name for names in self._chain for name in names)]

    @cached_property
    def _chain(self) -> list[list[str]]:
        found = []
        for each in self.spec.chain:
            columns = each.terms.names
            if each.levels is None:
                found.append([f"normal({each.name}):{column}" for column in [*columns, "log(sd)"]])
                continue
            names = [
                f"{each.name}[{level}]:{column}" for level in each.levels[1:] for column in columns
            ]
            clash = not set(names).isdisjoint(self.spec.hazard_names)
            found.append([f"logit({name})" for name in names] if clash else names)
        return found

    @property
    def bars(self) -> list[slice]:
        """Where the stratum model's coefficients are, and then each further bar's."""
        n_gamma = len(self.link.columns(len(self.spec.strata_names)))
        ends = np.cumsum([len(self.spec.hazard_names), n_gamma, *map(len, self._chain)]).tolist()
        return list(map(slice, ends[:-1], ends[1:]))

    def _gamma(self, label: str) -> list[str]:
        levels, columns = self.spec.levels, self.spec.strata_names
        if self.link.ordered:
            cuts = [f"{label}[{low}/{high}]" for low, high in pairwise(levels)]
            return [*(f"{label}:{column}" for column in columns), *cuts]
        others = [level for k, level in enumerate(levels) if k != self.link.reference]
        return [f"{label}[{level}]:{column}" for level in others for column in columns]

    @property
    def terms(self) -> dict[str, list[int]]:
        """The coefficients of each term; a term of the stratum model spans all its strata."""
        spec, label = self.spec, self.spec.label_name
        columns = self.link.columns(len(spec.strata_names))
        terms = dict(spec.hazard_terms)
        if any(f"{label}:{name}" in terms for name in spec.strata_terms):
            label = f"strata({label})"
        for name, own in spec.strata_terms.items():
            positions = len(spec.hazard_names) + np.flatnonzero(np.isin(columns, own))
            terms[f"{label}:{name}"] = positions.tolist()
        for each, place in zip(spec.chain, self.bars[1:], strict=True):
            starts = place.start + len(each.terms.names) * np.arange(len(each.levels or [0, 1]) - 1)
            for name, own in each.terms.terms.items():
                model = "normal" if each.levels is None else "logit"
                terms[f"{model}({each.name}):{name}"] = np.add.outer(starts, own).ravel().tolist()
        return terms

    def baselines(self, table: pd.DataFrame) -> list[str]:
        """A name for each row of a table of baseline cumulative hazards."""
        spec = self.spec
        parts = {"stratum": spec.label_name or spec.known_name}
        if spec.one_baseline or parts["stratum"] is None:
            parts = {}
        if "cause" in table:
            parts = {"cause": "cause", **parts}
        if "known_stratum" in table:
            parts["known_stratum"] = spec.known_name
        return [
            " ".join(["baseline", *(f"{name}[{row[key]}]" for key, name in parts.items())])
            + f" at {row['time']:.12g}"
            for row in table.to_dict("records")
        ]

    def positions(self, names: str | Iterable[str] | None, count: int | None = None) -> list[int]:
        """Look up coefficients among the first `count`; None stands for all of those."""
        known = self.params[:count]
        wanted = known if names is None else [names] if isinstance(names, str) else list(names)
        for name in wanted:
            if name not in known:
                nearest = get_close_matches(str(name), known, n=5, cutoff=0)
                raise ValueError(f"{name!r} names no coefficient here. The nearest are {nearest}.")
        return [known.index(name) for name in wanted]
