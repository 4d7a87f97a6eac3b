"""From a variable to set, and another to group by, to the average that each curve stands for."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from stratcoxmiss.curves.averages import Average, Sampled
from stratcoxmiss.curves.mixtures import Mixtures
from stratcoxmiss.curves.predictor import Predictor
from stratcoxmiss.data import Bools, Floats, Ints, Rows
from stratcoxmiss.design import Design
from stratcoxmiss.design.absorption import risk_groups
from stratcoxmiss.design.populations import Population, with_constant
from stratcoxmiss.design.roles.subjects import rows_continue
from stratcoxmiss.design.tables.columns import Column, Level, clean
from stratcoxmiss.design.tables.levels import among, categorise, match
from stratcoxmiss.design.tables.table import Table, is_scalar, name_of
from stratcoxmiss.design.wording import listing, show, suggest
from stratcoxmiss.estimators.fit import Fit
from stratcoxmiss.exceptions import DataError, EstimatorWarning
from stratcoxmiss.warn import warn

EVERYONE = "all"
_MAX_GROUPS = 100


@dataclass(frozen=True)
class _LabelPart:
    """The label, or one of several crossed ones: its levels, and each stratum's among them."""

    levels: list[Level]
    of_stratum: Ints
    others: Ints

    def strata_with(self, level: int, name: str) -> Ints:
        """For each stratum, the one that has this level and is otherwise the same."""
        same = (self.others[:, None] == self.others).all(axis=2) & (self.of_stratum == level)
        if not same.any(axis=1).all():
            raise DataError(
                f"{name} cannot be set to {show(self.levels[level])} for everyone: the fit did not "
                "see it with every level of the other labels. Leave it out of values=."
            )
        return same.argmax(axis=1)


class Adjustment:
    """`averages[group][value]`, for positions in `groups` and `values`."""

    def __init__(
        self,
        fit: Fit,
        predictor: Predictor,
        design: Design,
        variable: str | None,
        values: Any,
        by: str | None,
        data: Any,
        start: float,
    ) -> None:
        for argument, name in (("variable", variable), ("by", by)):
            if not isinstance(name, str | None):
                raise TypeError(f"{argument} must be the name of one variable; got {name!r:.80}.")
        self.fit, self.predictor, self.design, self.spec = fit, predictor, design, design.spec
        self.variable, self.by, self.start, self.of_cohort = variable, by, start, data is None
        self.values = self._read_values(values)
        self.population = self._cohort() if data is None else self._supplied(data)
        self._warn_of_episodes()
        self.groups, members = self._read_groups()
        each = [self._set_to(value) for value in self.values]
        self.averages = [[self._average(*pair, *group) for pair in each] for group in members]

    def _label_part(self, name: str | None) -> _LabelPart | None:
        label = self.spec.label
        if label is None or name is None:
            return None
        codes = label.combinations
        for j, part in enumerate(label.parts):
            if name in (part.name, part.variable):
                return _LabelPart(label.part_levels[j], codes[:, j], np.delete(codes, j, axis=1))
        whole = _LabelPart(label.levels, np.arange(len(codes)), codes[:, :0])
        return whole if name == label.name else None

    @cached_property
    def _fitted_table(self) -> Table:
        return self.spec.table(self.design.variables())

    def _fitted_column(self, name: str) -> Column | None:
        return self._fitted_table[name] if name in self._fitted_table else self.design.column(name)

    def _hazard_inputs(self) -> list[str]:
        spec = self.spec
        others = [
            *(spec.known_stratum.parts if spec.known_stratum else []),
            *filter(None, [spec.offset]),
        ]
        keys = [*spec.hazard.columns, *(key for each in others for key in each.columns)]
        return list(dict.fromkeys(map(name_of, keys)))

    @cached_property
    def _levels(self) -> list[Level] | None:
        """The values that the variable has in the fit, if it is discrete."""
        assert self.variable is not None
        stratum = self.spec.known_stratum
        for part, levels in zip(stratum.parts, stratum.part_levels, strict=True) if stratum else ():
            if part.variable == self.variable:
                return levels
        return self.spec.values_of(self.variable)

    def _read_values(self, values: Any) -> list[Any]:
        variable, label = self.variable, self.spec.label
        if variable is None:
            if values is not None:
                raise ValueError('values= needs a variable, as in adjusted("age", [50, 70]).')
            return [EVERYONE]
        part, inputs = self._label_part(variable), self._hazard_inputs()
        if part is None and variable not in inputs:
            choices = [*inputs, *(each.name for each in (label.parts if label else []))]
            raise ValueError(
                f"{show(variable)} does not act on the hazard in this model, so setting it would "
                f"change nothing. Choose among {listing(choices, most=30) or 'none'}; to compare "
                "groups as they are, use by=."
            )
        if part is not None and variable in inputs:
            raise ValueError(
                f"{variable} cannot be set, as this fit's offset or terms know it only as it was "
                f"observed. To compare its groups as they are, use by={variable!r}."
            )
        if values is None:
            if self._levels is None:
                raise ValueError(
                    f"{variable} is not a factor, so say which values to compare, as in "
                    f"adjusted({variable!r}, values=[a, b])."
                )
            return self._levels
        values = [values] if is_scalar(values) else list(values)
        index = pd.Index(values, tupleize_cols=False)
        if index.empty or index.has_duplicates or index.hasnans or not all(map(is_scalar, values)):
            raise ValueError(f"values must list distinct values of {variable}; got {values!r:.80}.")
        return values

    @staticmethod
    def position_of(values: list[Any], levels: list[Any], name: str) -> Ints:
        column = clean(pd.Series(values), name, pd.RangeIndex(len(values)))
        if (unseen := ~among(column, levels)).any():
            raise DataError(
                f"{name}= has {show(values[unseen.argmax()])}, which is not one of "
                f"{listing(levels)}."
            )
        return match(column, levels)

    def _cohort(self) -> Population:
        """The subjects as the fit has them: with their label weights, or in their copies."""
        estimator, sample = self.fit.estimator, self.fit.sample
        table = self._fitted_table
        if self.variable is not None and self._label_part(self.variable) is None:
            needed = set(map(name_of, self.spec.hazard.columns)) - {self.variable}
            if lacking := sorted(needed - set(table.column_names)):
                raise DataError(
                    f"This fit was saved by an earlier version, which did not keep {lacking[0]}. "
                    "Pass the table as data=, or fit again."
                )
        rows = sample.data.take(sample.first_rows)
        if not estimator.data.labelled.all():
            rows = replace(rows, allowed=np.ones_like(rows.allowed))
        positions = estimator.source[sample.first_rows]
        return Population(self.spec, table, positions, rows, sample.everyone.weights)

    def _warn_of_episodes(self) -> None:
        """One row stands for a subject at all times, which cut follow-up can make wrong."""
        data = self.design.data
        if data.entry is None:
            return
        if (
            self.of_cohort
            and data.subject is None
            and rows_continue(data.entry, data.time[~data.event])
        ):
            warn(
                "Rows follow one another in time, as one subject's would, but each counts as a "
                "subject in this average. Pass id= when you build the model.",
                EstimatorWarning,
            )
        at_risk_together = risk_groups(data.entry, data.time, data.event, None)
        table = self.design.variables()
        for name in filter(table.__contains__, self._hazard_inputs()):
            is_episode = table[name].groupby(at_risk_together).nunique().max() == 1
            if (is_episode and table[name].nunique() > 1) or name == self.spec.time_name:
                warn(
                    f"{name} marks the time in this model, but the curves hold it at one value, "
                    "so they are right only within that episode. For the first, ask for earlier "
                    "times; for a later one, give its rows as data= and its beginning as start=.",
                    EstimatorWarning,
                )

    def _supplied(self, data: Any) -> Population:
        variable, table = self.variable, self.spec.table(data)
        predicts_label = variable in set(map(name_of, self.spec.strata.columns))
        if variable and not predicts_label and variable not in map(name_of, table.readers):
            data = with_constant(table, variable, self.values[0])
        return Population.of_table(self.design, data)

    def _read_groups(self) -> tuple[list[Any], list[tuple[Ints, Floats | None]]]:
        """The groups' names; and their subjects, with the labels that count in each."""
        by, population = self.by, self.population
        everyone = np.arange(len(population.rows))
        if by is None:
            return [EVERYONE], [(everyone, None)]
        if part := self._label_part(by):
            counted = part.of_stratum == np.arange(len(part.levels))[:, None]
            present = np.flatnonzero(counted @ population.rows.allowed.any(axis=0))
            return [part.levels[g] for g in present], [
                (everyone, 1.0 * counted[g]) for g in present
            ]
        table = population.table
        column = table[by] if by in table else self._fitted_column(by) if self.of_cohort else None
        if column is None:
            raise DataError(f"by={by!r} is not in the data. {suggest(by, table.column_names)}")
        column = categorise(column.take(population.positions))
        if column.gaps.any():
            raise DataError(
                f"{by} is missing in {column.where(column.gaps.argmax())}, so it cannot form "
                "groups. Give such rows a value of their own, or pass the other rows as data=."
            )
        levels = column.levels or []
        if len(levels) > _MAX_GROUPS:
            raise DataError(
                f"by={by!r} makes {len(levels):,} groups, and the limit is {_MAX_GROUPS}. Cut it "
                "into bands first."
            )
        return levels, [(np.flatnonzero(column.values == g), None) for g in range(len(levels))]

    def _set_to(self, value: Any) -> tuple[Rows, Ints | None]:
        """The rows with the variable at `value`, and the stratum that each label then follows."""
        if self.variable is None:
            return self.population.rows, None
        if part := self._label_part(self.variable):
            (level,) = self.position_of([value], part.levels, "values")
            return self.population.rows, part.strata_with(level, self.variable)
        return self.population.rows_with(self.variable, value), None

    def _average(
        self, rows: Rows, strata: Ints | None, members: Ints, counted: Floats | None
    ) -> Average:
        population = self.population
        # With entry at the start, every curve has the one mix of labels that the subjects have.
        mixtures = Mixtures(self.predictor, rows.take(members), self.start, self.start)
        if not mixtures.complete.all():
            row = population.positions[members[mixtures.complete.argmin()]]
            raise DataError(
                f"Row {show(population.table.index[row])} of data= has a gap in a variable that "
                "the model needs. Fill it in, or leave the row out."
            )
        sampled = Sampled(members, len(rows)) if self.of_cohort else None
        return Average(mixtures, population.weights[members], counted, strata, sampled)

    def at_risk(self, group: int, value: int | None, times: Floats) -> tuple[Floats, bool] | None:
        """How many of the fit's subjects in a group, who had a value, were at risk at `times`.

        The flag says that unknown labels make these expected numbers. None if nobody can be told
        to have had the value, as for a measurement.
        """
        estimator, data = self.fit.estimator, self.design.data
        member: Bools = np.ones(len(data), dtype=bool)
        counted: Bools = np.ones(data.n_strata, dtype=bool)
        wanted = [] if self.by is None else [(self.by, self.groups[group])]
        if self.variable is not None and value is not None:
            if self.values[value] not in (self._levels or []):
                return None
            wanted.append((self.variable, self.values[value]))
        for name, level in wanted:
            if part := self._label_part(name):
                counted &= part.of_stratum == self.position_of([level], part.levels, name)
            elif (column := self._fitted_column(name)) is not None:
                member &= among(column, [level])
            else:
                return None
        weights = data.case_weights
        if estimator.drops_gaps:
            member &= data.complete
        expected = bool((member & (data.allowed @ counted) & (data.allowed @ ~counted)).any())
        if expected:
            weights = np.zeros(len(data))
            weights[estimator.rows] = self.fit.posterior() @ counted * estimator.data.case_weights
        else:
            member &= data.allowed @ counted
        entry = np.zeros(len(data)) if data.entry is None else data.entry
        # Those who enter at the first time shown are counted there, unless from an earlier row.
        first = data.subjects()[0]
        joins = np.isin(np.arange(len(data)), first) & (entry == max(self.start, 0))
        counts = [
            weights[member & ((entry < t) | (joins & (entry == t))) & (t <= data.time)].sum()
            for t in times
        ]
        return np.array(counts), expected
