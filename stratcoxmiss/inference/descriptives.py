"""Unweighted descriptions of the subjects: counts by level, and the labelled beside the rest."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from stratcoxmiss.data import Bools, Floats, SurvivalData
from stratcoxmiss.design import Design
from stratcoxmiss.design.effects import Effects
from stratcoxmiss.design.tables.table import name_of
from stratcoxmiss.estimators.fit import Fit
from stratcoxmiss.inference.ratios import Setting


class LevelCounts:
    """Subjects and events among the rows that are `used`."""

    def __init__(self, effects: Effects, data: SurvivalData, used: Bools) -> None:
        self._subject, self._used = data.subjects()[1], used
        self._event = data.events_by_cause[effects.cause]
        self._values = {v: effects.observed(v) for v in effects.variables if v.levels}
        self._gaps = {
            v: x.isna().to_numpy() & used for v, x in self._values.items() if x is not None
        }
        self.has_gaps = any(map(np.any, self._gaps.values()))

    def among(self, setting: Setting | None) -> tuple[int, int, bool] | None:
        """The two counts, and whether gaps hide some; None if the levels are not at hand."""
        gaps = self._gaps
        if setting is None or not gaps.keys() >= setting.keys():
            return None
        chosen = [gaps[v] if x is None else self._values[v] == x for v, x in setting.items()]
        members = np.all([self._used, *chosen], axis=0)
        is_partial = any(gaps[v].any() for v, x in setting.items() if x is not None)
        return len(np.unique(self._subject[members])), int(self._event[members].sum()), is_partial


@dataclass(frozen=True)
class Balance:
    """A measurement or a yes-or-no trait. The arrays are of the labelled and the unlabelled."""

    is_share: bool
    totals: Floats
    means: Floats
    sds: Floats
    overall_sd: float

    @classmethod
    def of(cls, values: Floats | Bools, labelled: Bools) -> Self:
        is_share = values.dtype == bool
        groups = [pd.Series(values[side], dtype=float) for side in (labelled, ~labelled)]
        found = np.array([(g.sum(), g.mean(), g.std(ddof=int(not is_share))) for g in groups])
        totals, means, sds = found.T
        return cls(is_share, totals, means, sds, float(np.nanstd(values)))

    @property
    def standardised_difference(self) -> float:
        spread = np.sqrt(np.mean(self.sds**2))
        return (self.means[0] - self.means[1]) / spread if spread > 0 else np.nan


def balances(design: Design, labelled: Bools) -> Iterator[tuple[str, Any, str | None, Balance]]:
    """Each variable with a level, or else with a caption. `labelled` has an entry per subject."""
    data = design.data
    first, subject = data.subjects()
    follow_up = np.bincount(subject, data.time - (0 if data.entry is None else data.entry))
    yield "Events", None, "n (%)", Balance.of(data.subject_has_event[first], labelled)
    for cause, ends in zip(design.spec.causes, data.events_by_cause[1:], strict=True):
        yield cause.name, None, "n (%)", Balance.of(data.in_any_row(ends)[first], labelled)
    yield "Follow-up", None, "mean (SD)", Balance.of(follow_up.astype(float), labelled)
    for name, values, levels in _described(design):
        own = values.iloc[first]
        seen = own.notna().to_numpy()
        if levels is None:
            numbers = own.to_numpy(float, na_value=np.nan)
            yield name, None, "mean (SD)", Balance.of(numbers, labelled)
        for level in levels or []:
            caption = "n (%)" if len(levels or []) == 1 else None
            has_level = own.isin([level]).to_numpy(bool)
            yield name, level, caption, Balance.of(has_level[seen], labelled[seen])
        if own.hasnans:
            yield name, None, "missing", Balance.of(~seen, labelled)


def _described(design: Design) -> Iterator[tuple[str, pd.Series, list[Any] | None]]:
    """Each variable but a lone label, with its levels unless it is a measurement."""
    spec, data, table = design.spec, design.data, design.variables()
    factors = [factor for terms in spec.all_terms for factor in terms.factors]
    coded: dict[Any, Any] = {
        factor.expression.variable: factor.levels for factor in factors if factor.levels
    }
    needed = (*spec.hazard.columns, *spec.strata.columns)
    if absent := [key for key in needed if name_of(key) not in table]:
        raise ValueError(f"This fit was saved without the variable {absent[0]}. Fit it again.")
    if spec.label is not None and not spec.chain:
        table = table.drop(columns=[part.name for part in spec.label.parts])
    if data.exog_labelling is not None:
        # Of the labelling terms only the columns are kept. Those that say something new are added.
        shown = [data.event, data.time, *data.exog.T, *data.exog_strata.T]
        for name, column in zip(spec.labelling_names or [], data.exog_labelling.T, strict=True):
            if name != spec.event_name and not any(np.array_equal(column, each) for each in shown):
                table[name] = column
                coded[name] = [1] if np.isin(column, [0, 1]).all() else None
    for name, values in table.items():
        if values.dtype.kind == "M":
            yield f"{name} (year)", values.dt.year + (values.dt.day_of_year - 1) / 365.25, None
        elif values.dtype.kind == "m":
            yield f"{name} (days)", values / pd.Timedelta(days=1), None
        elif name in coded:
            yield name, values, coded[name]
        elif values.dtype.kind not in "fiu" or values.nunique() <= 2:
            yield name, values, values.dropna().drop_duplicates().sort_values().tolist()
        else:
            yield name, values, None


def expected_values(fit: Fit, design: Design) -> pd.DataFrame:
    """Each subject's posterior mean of each modelled number, and of each level's indicator."""
    sample, spec, (first_rows, subject) = fit.sample, design.spec, fit.estimator.study.subjects
    owner, columns = subject[fit.estimator.source[sample.first_rows]], {}
    if spec.label is not None:
        names = (f"{spec.label_name}[{level}]" for level in spec.levels)
        columns = dict(zip(names, fit.posterior()[first_rows].T, strict=True))
    for each, bar in zip(spec.chain, sample.everyone.chain, strict=True):
        levels = {
            f"{each.name}[{level}]": bar.value == k for k, level in enumerate(each.levels or [])
        }
        for name, values in (levels or {each.name: bar.value}).items():
            columns[name] = np.bincount(owner, values * fit.state.posterior.sum(axis=0))
    if not columns:
        raise ValueError("No variable is modelled. Give one a bar, or pass missing='model'.")
    return pd.DataFrame(columns, design.subject_index(slice(None)))
