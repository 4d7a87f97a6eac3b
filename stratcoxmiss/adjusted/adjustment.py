"""From a variable to set, and another to group by, to the average that each curve stands for."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import islice, product
from typing import Any

import numpy as np
import pandas as pd

from stratcoxmiss.curves.averages import Sampled
from stratcoxmiss.curves.baselines import count_at_risk, last_follow_up
from stratcoxmiss.curves.contrasts import AnyRisk
from stratcoxmiss.curves.gaps import filled_in
from stratcoxmiss.curves.incidence import mean_risk
from stratcoxmiss.curves.mixtures import Mixtures
from stratcoxmiss.curves.predictor import Filled, Predictor
from stratcoxmiss.data import TIME_TOLERANCE, Bools, Floats, Ints
from stratcoxmiss.design import Design
from stratcoxmiss.design.absorption import risk_groups
from stratcoxmiss.design.filling import plain
from stratcoxmiss.design.populations import Change, Population, hazard_keys, with_constant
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
_MAX_VALUES = 1000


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


@dataclass(frozen=True)
class Reach:
    """The known strata of an average, and the labels' baselines that it needs in each."""

    known_strata: Ints
    needed: Bools


class Adjustment:
    """An average for each pair of positions in `groups` and `values`.

    Each takes much memory for every row, so it is built when it is needed and only its `reach`
    kept.
    """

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
        self.groups, self._members = self._read_groups()
        self._settings = [self._set_to(value) for value in self.values]
        cells = product(range(len(self.groups)), range(len(self.values)))
        self.reach = {cell: self._reach(*cell) for cell in cells}

    @property
    def title(self) -> str:
        """Curves are adjusted only if a variable is set, and the model has another."""
        if self.variable is None:
            return "Average survival"
        part = self._label_part(self.variable)
        labels_vary = len(self.predictor.jumps) > (len(part.levels) if part else 1)
        others = labels_vary or set(self._hazard_inputs()) - {self.variable}
        return "Adjusted survival" if others else "Unadjusted survival"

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
        return list(dict.fromkeys(map(name_of, hazard_keys(self.spec))))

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
        values = [values] if is_scalar(values) else list(islice(values, _MAX_VALUES + 1))
        if len(values) > _MAX_VALUES:
            raise ValueError(
                f"values= may list at most {_MAX_VALUES:,} values. Use a coarser grid."
            )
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
        data, first, weights = sample.data, sample.first_rows, sample.everyone.weights
        rows = plain(data).take(first)
        if self.spec.causes:
            # The likelihood has all the rows for one cause, with its columns alone; then the next.
            exog = np.sum([each[first] for each in np.split(data.exog, len(self.spec.hazards))], 0)
            rows = replace(rows, exog=exog, column_cause=self.design.data.column_cause)
        if sample.everyone.copy_of is not None:
            weights = weights * self.fit.state.posterior.sum(axis=0).clip(1e-100)
        if not estimator.data.labelled.all():
            rows = replace(rows, allowed=np.ones_like(rows.allowed))
        return Population(self.spec, table, estimator.source[first], rows, weights)

    def _warn_of_episodes(self) -> None:
        """One row stands for a subject at all times, which cut follow-up can make wrong."""
        data = self.design.data
        if data.entry is None:
            return
        anonymous = self.of_cohort and data.subject is None
        if anonymous and rows_continue(data.entry, data.time[~data.event]):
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
        # What predicts a label or a gap does so as it was observed.
        observed = [each.key for each in self.spec.chain] + list(self.spec.strata.columns)
        observed += [key for each in self.spec.chain for key in each.terms.columns]
        if variable and variable not in map(name_of, [*observed, *table.readers]):
            data = with_constant(table, variable, self.values[0])
        given = Population.of_table(self.design, data)
        assert given.filling is not None
        rows = filled_in(self.predictor, given.filling, given.positions)
        own = rows.copy_of if isinstance(rows, Filled) else slice(None)
        return replace(given, rows=rows, positions=given.positions[own], weights=given.weights[own])

    def _filled_factor(self, name: str) -> tuple[list[Level], Floats] | None:
        """The levels of a modelled factor with gaps, and that of each of the fit's subjects."""
        sample = self.fit.sample
        for each, bar in zip(self.spec.chain, sample.data.chain, strict=True):
            if each.variable == name and each.levels and each.n_gaps:
                return each.levels, bar.value[sample.first_rows]
        return None

    def _read_groups(self) -> tuple[list[Any], list[tuple[Ints, Floats | None]]]:
        """The groups' names; and their subjects, with the labels that count in each."""
        by, population = self.by, self.population
        everyone = np.arange(len(population.rows))
        if by is None:
            return [EVERYONE], [(everyone, None)]
        if part := self._label_part(by):
            counted = part.of_stratum == np.arange(len(part.levels))[:, None]
            present = np.flatnonzero(counted @ population.rows.allowed.any(axis=0))
            names = [part.levels[g] for g in present]
            return names, [(everyone, 1.0 * counted[g]) for g in present]
        if self.of_cohort and (factor := self._filled_factor(by)):
            known, code = factor
            present = np.unique(code).astype(int)
            return [known[g] for g in present], [(np.flatnonzero(code == g), None) for g in present]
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

    def _set_to(self, value: Any) -> tuple[Change | None, Ints]:
        """What setting the variable does to the rows, and the stratum that each label follows."""
        if self.variable is not None and (part := self._label_part(self.variable)):
            (level,) = self.position_of([value], part.levels, "values")
            return None, part.strata_with(level, self.variable)
        change = None if self.variable is None else self.population.change(self.variable, value)
        return change, np.arange(self.population.rows.n_strata)

    def _mixtures(self, group: int, value: int) -> Mixtures:
        (members, counted), (change, strata) = self._members[group], self._settings[value]
        rows = self.population.rows if change is None else change.applied_to(self.population.rows)
        if counted is None and (strata == strata[0]).all() and not isinstance(rows, Filled):
            # Parts that all follow one baseline are one part, as if the row had that label.
            only = np.arange(len(strata)) == strata[0]
            rows = replace(rows, allowed=np.broadcast_to(only, rows.allowed.shape))
        # With entry at the start, every curve has the one mix of labels that the subjects have.
        return Mixtures(self.predictor, rows.take(members), self.start, self.start)

    def _reach(self, group: int, value: int) -> Reach:
        population, mixtures = self.population, self._mixtures(group, value)
        members, counted = self._members[group]
        if not mixtures.complete.all():
            row = population.positions[members[mixtures.complete.argmin()]]
            raise DataError(
                f"Row {show(population.table.index[row])} of data= has a gap in a variable that "
                "the model needs. Fill it in, or leave the row out."
            )
        known_strata, place = np.unique(mixtures.known_stratum, return_inverse=True)
        row, label = np.nonzero(mixtures.shares.T * (1 if counted is None else counted))
        needed = np.zeros((len(known_strata), len(mixtures.shares)), dtype=bool)
        needed[place[row], self._settings[value][1][label]] = True
        return Reach(known_strata, needed)

    def risk(self, group: int, value: int, **which: Any) -> AnyRisk:
        """`which` are the times, and any area or cause, of `mean_risk`."""
        (members, counted), weights = self._members[group], self.population.weights
        sampled = Sampled(members, len(weights)) if self.of_cohort else None
        mixtures, strata = self._mixtures(group, value), self._settings[value][1]
        return mean_risk(mixtures, weights[members], counted, strata, sampled, **which)

    def ended(self, *, labelled: bool) -> list[Floats]:
        """For each average and known stratum, when a needed baseline runs out of subjects."""
        last = last_follow_up(self.fit, labelled=labelled)
        return [
            last[each.known_strata].min(axis=1, where=each.needed, initial=np.inf)
            for each in self.reach.values()
        ]

    def at_risk(self, group: int, value: int | None, times: Floats) -> tuple[Floats, bool] | None:
        """How many of the fit's subjects in a group, who had a value, were at risk at `times`.

        The flag says that unknown values make these expected numbers. None if nobody can be told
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
        within = []
        for name, level in wanted:
            if part := self._label_part(name):
                counted &= part.of_stratum == self.position_of([level], part.levels, name)
            elif not estimator.drops_gaps and (factor := self._filled_factor(name)):
                within.append(factor[1] == self.position_of([level], factor[0], name))
            elif (column := self._fitted_column(name)) is not None:
                member &= among(column, [level])
            else:
                return None
        weights = data.case_weights
        if estimator.drops_gaps:
            member &= data.complete
        expected = bool((member & (data.allowed @ counted) & (data.allowed @ ~counted)).any())
        if expected := expected or bool(within):
            posterior, weights = self.fit.posterior(), np.zeros(len(data))
            if within:
                shares = self.fit.state.posterior * np.all(within, axis=0)
                shares = self.fit.sample.everyone.to_rows(shares)
                posterior = estimator.over_sources(shares).T / self.predictor.n_causes
            weights[estimator.rows] = posterior @ counted * estimator.data.case_weights
        else:
            member &= data.allowed @ counted
        if data.entry is not None:
            # Those who enter at the first time shown are counted there, unless from an earlier row.
            entry, first, start = data.entry.copy(), data.subjects()[0], max(self.start, 0)
            joins = first[np.isclose(entry[first], start, rtol=TIME_TOLERANCE, atol=0)]
            entry[joins] = start * (1 - 3 * TIME_TOLERANCE) or -1
            data = replace(data, entry=entry)
        return count_at_risk(data, weights * member, times), expected
