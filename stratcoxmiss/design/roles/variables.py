"""The variables of a model in the caller's table."""

from collections.abc import Collection
from typing import Any

import numpy as np

from stratcoxmiss.data import TIME_TOLERANCE, Bools, Floats, Ints
from stratcoxmiss.design.formula.algebra import Term, TermList
from stratcoxmiss.design.formula.parts import Parts, with_known_as_label
from stratcoxmiss.design.formula.syntax import Code
from stratcoxmiss.design.limits import MAX_STRATA
from stratcoxmiss.design.options import InputOptions
from stratcoxmiss.design.roles.chain import UnfittedBar, check_order, shared
from stratcoxmiss.design.roles.label_use import LabelUse
from stratcoxmiss.design.roles.labels import read_unknown
from stratcoxmiss.design.roles.leaks import warn_of_outcome_in_terms
from stratcoxmiss.design.roles.outcome import Outcome, read_events, warn_of_doubtful_event
from stratcoxmiss.design.roles.selection import Gaps, usable_rows
from stratcoxmiss.design.roles.strata import Strata
from stratcoxmiss.design.roles.subjects import Subjects, read_weights
from stratcoxmiss.design.tables.columns import ALL, Column, Level, Selection
from stratcoxmiss.design.tables.levels import (
    categorise,
    count_distinct,
    warn_if_absent,
    warn_of_rounded_codes,
    warn_of_text,
)
from stratcoxmiss.design.tables.table import name_of, private_key
from stratcoxmiss.design.terms.expression import Expression
from stratcoxmiss.design.terms.scope import Scope, sought_values
from stratcoxmiss.design.terms.unfitted import UnfittedTerms
from stratcoxmiss.design.wording import as_typed, suggest
from stratcoxmiss.exceptions import DataError, FormulaError

# A covariate with so few values, and gaps in such a share of the rows, could be the label.
_FEW_VALUES, _MANY_GAPS = 10, 0.1


class Variables:
    """Every part of a model, bound to its columns. Arrays here are as long as the table."""

    def __init__(self, parts: Parts, scope: Scope, options: InputOptions) -> None:
        self.parts, self.scope, self.table = parts, scope, scope.table
        if parts.offset is not None and options.offset is not None:
            raise FormulaError("The offset is given twice. Keep offset() or offset=, not both.")
        outcome = [
            scope.bind(code) if code else None for code in (parts.entry, parts.time, parts.event)
        ]
        self.unknown = read_unknown(options.unknown)
        self.labels = [scope.bind(code) for code in parts.labels]
        self.known_strata = [scope.bind(code) for code in parts.known_strata]
        self.label_use = LabelUse(parts, scope, self.unknown)
        self.chain = [UnfittedBar.of(bar, scope.bind(bar.code)) for bar in parts.chain]
        self.modelled = frozenset(bar.key for bar in self.chain)
        # The event's hazard, and then each competing cause's.
        causes = [parts.hazard, *(cause.terms or parts.hazard for cause in parts.causes)]
        self.hazard_terms = [term for terms in causes for term in terms.terms]
        self.hazards = [self.unfitted(terms) for terms in causes]
        self.hazard_expressions = [each for terms in self.hazards for each in terms.expressions]
        self.cause_events = [scope.bind(cause.event) for cause in parts.causes]
        self.offset = self._option("offset", options.offset)
        if parts.offset is not None:
            self.offset = scope.bind(parts.offset)
        weights, ids = self._option("weights", options.weights), self._option("id", options.id)
        # Kept, to read these from new rows as well.
        self.roles: dict[str, Any] = dict(zip(("entry", "time", "event"), outcome, strict=True))
        self.roles |= {"weights": weights, "id": ids}
        sampling = self._option("sampling", options.sampling)
        if not len(self.table):
            raise DataError("The data have no rows. Check the table and subset=.")

        self.outcome_expressions = [expression for expression in outcome if expression]
        *entry, self.time, self.event = map(self._column, self.outcome_expressions)
        self.entry = entry[0] if entry else None
        self.offset_values = None if self.offset is None else self._column(self.offset)
        self.known_values = [self._column(known_stratum) for known_stratum in self.known_strata]
        self.weights = None if weights is None else self._column(weights)
        self.sampling = None if sampling is None else self._column(sampling)
        self.causes = list(map(self._column, self.cause_events))
        self.ids = None if ids is None else self._column(ids)
        self.subjects = None if self.ids is None else Subjects.of(self.ids)
        # The row from which each row takes its stratum covariates.
        self.earliest: Selection = ALL
        if self.subjects is not None and self.entry is not None:
            self.earliest = self.subjects.earliest_rows(self.entry.numbers(), self.time.numbers())

        for key in self.modelled:
            if self.subjects is not None:
                self.table.cleaned[key] = shared(self.table[key], self.subjects)

        left = list(self.label_use.keys)
        predictors = parts.strata or self.without(self.hazard_terms if parts.labels else [], left)
        self.strata = self.unfitted(
            predictors,
            intercept=predictors.intercept or options.ordered,
            constant=predictors.intercept and not options.ordered,
        )
        for bar in self.chain:
            left.append(bar.key)
            terms = bar.bar.terms or self.without(self.hazard_terms, left)
            bar.terms = self.unfitted(terms, intercept=terms.intercept, constant=terms.intercept)
        self.bar_terms = [self.strata, *(bar.terms for bar in self.chain if bar.terms)]
        self.covariates = [
            e for terms in (*self.hazards, *self.bar_terms) for e in terms.expressions
        ]
        check_order([key for each in self.labels for key in each.columns], self.chain)
        self.label_use.check(self.labels, self.hazard_expressions, self.strata, self.offset)
        for each in self.covariates:
            for key in self.modelled.intersection(each.gaps_handled):
                raise FormulaError(
                    f"{each.name} looks for gaps in {key}, but its gaps are modelled, so that a "
                    f"term sees each value that it may have and never a gap. Use {as_typed(key)}."
                )

    def without(self, terms: list[Term], keys: Collection[str]) -> TermList:
        """The terms less their factors that use `keys`, or that only mark an episode of time."""
        kept = {}
        for code in {code for term in terms for code in term}:
            columns = self.label_use.scope.bind(code).columns
            kept[code] = not any(key in keys for key in columns) and not self._is_episode(columns)
        found: dict[frozenset[Code], Term] = {}
        for rest in filter(None, (tuple(filter(kept.get, term)) for term in terms)):
            found.setdefault(frozenset(rest), rest)
        return TermList(sorted(found.values(), key=len))

    def _is_episode(self, keys: list[str]) -> bool:
        """Whether these columns are the same in every subject's first row."""
        first = (self.table[key].take(self.earliest) for key in keys)
        return self.earliest is not ALL and all(count_distinct(each) == 1 for each in first)

    def unfitted(
        self, terms: TermList, *, intercept: bool = True, constant: bool = False
    ) -> UnfittedTerms:
        position: dict[Code, int] = {}
        numbered = [[position.setdefault(c, len(position)) for c in term] for term in terms.terms]
        expressions = [self.label_use.scope.bind(code) for code in position]
        return UnfittedTerms(
            expressions,
            numbered,
            intercept,
            constant,
            self.parts.formula is None,
            modelled=self.modelled,
        )

    def _option(self, option: str, given: Any) -> Expression | None:
        if given is None:
            return None
        if not isinstance(given, str):
            self.table.add(key := private_key(option, option), given)
            own_name = getattr(given, "name", None)
            name = own_name if isinstance(own_name, str) and own_name else option
            return self.scope.bind(Code.of_column(key, name))
        if self.parts.formula is None:
            raise DataError(
                f"{option}={given!r} names a column, but arrays have none. Pass values."
            )
        if given not in self.table:
            advice = suggest(given, self.table.column_names)
            raise DataError(f"{option}={given!r} is not a column of the data. {advice}")
        return self.scope.bind(Code.of_column(given))

    def _column(self, expression: Expression) -> Column:
        return expression.column(self.table, learn=True)

    def choose_rows(self, options: InputOptions) -> tuple[Selection, Outcome]:
        masks = self.fixed_gaps()
        skipped = {*self.label_use.keys, *self.modelled}
        for group, source in ((self.hazards, ALL), (self.bar_terms, self.earliest)):
            for key in (k for terms in group for e in terms.expressions for k in e.required):
                if key not in skipped and (mask := self.table[key].gaps[source]).any():
                    masks[name_of(key)] = masks.get(name_of(key), False) | mask
        fixable = masks.keys() - self.fixed_gaps().keys() if self.parts.formula else ()
        advice = self._known_stratum_hint() or self._label_hint(masks)
        if fixable:
            advice = f" To keep the rows that lack covariates, pass missing='model'.{advice}"
        keys = [*(key for each in self.labels for key in each.required), *self.modelled]
        lacking = np.any([self.table[key].gaps for key in keys], axis=0) if keys else None
        return usable_rows(
            self.entry,
            self.time,
            self.event,
            self.subjects,
            Gaps(masks, advice, None if self.subjects else lacking),
            options,
            in_days=self.time_in_days,
            event_template=self._event_template(),
        )

    def _known_stratum_hint(self) -> str:
        for code, column in zip(self.parts.known_strata, self.known_values, strict=True):
            if column.gaps.any() and (
                formula := with_known_as_label(self.parts.formula or "", code)
            ):
                return f" To keep the rows that lack {column.name}, write\n    {formula}"
        return ""

    def _label_hint(self, gaps: dict[str, Bools]) -> str:
        """Point a model with no label to the form that keeps the rows lacking one factor."""
        if self.labels or self.chain or self.parts.formula is None:
            return ""
        keys = {key for each in self.hazard_expressions for key in each.required if key in gaps}
        for key in sorted(keys, key=lambda key: (-gaps[key].sum(), key)):
            if gaps[key].mean() >= _MANY_GAPS and count_distinct(self.table[key]) <= _FEW_VALUES:
                # A dot leaves out the label.
                named = f" + {as_typed(key)}" if self.parts.hazard.has_dot else ""
                return (
                    f" To keep the rows that lack only {key}, make it a partly observed label:\n"
                    f"    {self.parts.formula.strip()}{named} | {as_typed(key)}"
                )
        return ""

    def fixed_gaps(self) -> dict[str, Bools]:
        """Return the rows that lack what no model fills in, by the variable."""
        columns = [self.entry, self.time, self.event, self.offset_values, self.weights, self.ids]
        gaps: dict[str, Bools] = {}
        for column in [*columns, *self.known_values, *self.causes]:
            if column is not None and column.gaps.any():
                gaps[column.name] = column.gaps
        return gaps

    @property
    def time_in_days(self) -> bool:
        """Whether the times are durations, or their `.days`, and not numbers of unknown unit."""
        source = self.outcome_expressions[-2].source or ""
        return self.time.values.dtype.kind == "m" or source.endswith(".dt.days")

    def _event_template(self) -> str:
        if self.parts.formula is None:
            return "status=({})"
        times = ", ".join(each.typed for each in self.outcome_expressions[:-1])
        return f"Surv({times.replace('{', '{{').replace('}', '}}')}, {{}})"

    def warn_of_doubtful_values(self, rows: Selection) -> None:
        others = [*self.covariates, *self.known_strata, *self.cause_events]
        others += [*self.outcome_expressions, *filter(None, [self.offset])]
        everything = {each.name: each for each in (*others, *self.labels)}.values()
        cased = {key for each in everything if not each.folds_case for key in each.columns}
        for key in dict.fromkeys(key for each in others for key in each.columns):
            if key not in self.label_use.keys:
                source = " ".join(each.source or "" for each in everything if key in each.columns)
                warn_of_text(self.table[key].take(rows), case=key in cased, source=source)
        if self.ids is not None:
            warn_of_text(self.ids.take(rows))
        label, hazard = self.hazards[0].label, set(map(id, self.hazard_expressions))
        for expression in everything:
            for key, value in sought_values(expression):
                seen = (
                    label.table if key in label.parts and id(expression) in hazard else self.table
                )
                warn_if_absent(value, seen[key], expression.name)

    def warn_of_doubtful_outcome(self, rows: Selection, outcome: Outcome) -> None:
        time, event = self.outcome_expressions[-2:]
        hazard = [*self.hazard_expressions, *self.known_strata, *filter(None, [self.offset])]
        strata = [each for terms in self.bar_terms for each in terms.expressions]
        warn_of_outcome_in_terms(hazard, strata, time, event, outcome, self.table, rows)
        warn_of_doubtful_event(event, self.event.take(rows), self._event_template())

    def subject_rows(self, rows: Selection) -> tuple[Selection, Selection]:
        """Return the rows that describe the subjects of `rows`, and which of them each row has."""
        if isinstance(self.earliest, slice):
            return rows, ALL
        first_rows, of_row = np.unique(self.earliest[rows], return_inverse=True)
        return first_rows, of_row

    def learn_known_strata(self, rows: Selection) -> tuple[Strata | None, Ints | None]:
        if self.parts.formula is None or not self.known_strata:
            return None, None
        for column in self.known_values:
            warn_of_rounded_codes(column)
        columns = [categorise(column.take(rows)) for column in self.known_values]
        strata = Strata.seen_in(self.known_strata, columns)
        return strata, strata.codes(columns)

    def few_values(self, rows: Selection) -> dict[str, list[Level]]:
        """Return the values of the hazard variables that are categorical or have just two."""
        found = {}
        for key in dict.fromkeys(key for each in self.hazard_expressions for key in each.columns):
            if key in self.label_use.keys or self.table[key].values.dtype.kind in "mM":
                continue
            column = self.table[key].take(rows)
            most = 2 if column.levels is None else min(MAX_STRATA, len(column) // 2)
            # The first rows spare a measurement the full count.
            if all(count_distinct(each) <= most for each in (column.take(slice(200)), column)):
                found[name_of(key)] = categorise(column).levels or []
        return found

    def offsets(self, rows: Selection) -> Floats | None:
        if self.offset_values is None:
            return None
        return self.offset_values.take(rows).finite_numbers().copy()

    def checked_weights(self, rows: Selection, subjects: Subjects | None) -> Floats | None:
        if self.weights is None:
            return None
        column = self.weights.take(rows)
        weights = read_weights(column)
        if subjects is not None:
            subjects.require_one_weight(column)
        return weights

    def competing(self, rows: Selection, outcome: Outcome) -> Ints | None:
        """The competing cause that ends each row, coded from 1."""
        if not self.causes:
            return None
        ends = [outcome.event]
        for cause, column in zip(self.parts.causes, self.causes, strict=True):
            column = column.take(rows)
            own = read_events(column, f"competing={{{{{cause.name!r}: '{{}}'}}}}")
            if (both := own & np.any(ends, axis=0)).any():
                raise DataError(
                    f"In {column.where(both.argmax())}, {column.name} holds beside the event or "
                    "another cause, but a row ends in one cause at most. Say which came first."
                )
            if outcome.tau is not None:
                own &= self.time.take(rows).numbers() <= outcome.tau * (1 + TIME_TOLERANCE)
            if not own.any():
                raise DataError(
                    f"The cause {cause.name!r} has no events: {column.name} holds in no row used. "
                    "Check the condition, or leave the cause out of competing=."
                )
            ends.append(own)
        return np.argmax(ends, axis=0)

    def probabilities(self, rows: Selection, complete: Bools) -> Floats | None:
        """Each row's known probability of being measured."""
        if self.sampling is None:
            return None
        column = self.sampling.take(rows)
        values = column.numbers().copy()
        if not (self.labels or self.chain):
            raise DataError(
                "sampling= is the probability of being measured, but no variable is modelled. Give "
                "the measured one a bar, or pass missing='model'."
            )
        if (invalid := ~((values > 0) & (values <= 1))).any():
            raise DataError(
                f"{column.first(invalid)}, but every subject needs a probability above 0 and at "
                "most 1. No weight stands for those who could not be drawn: leave them out."
            )
        if (invalid := (values == 1) & ~complete).any():
            raise DataError(
                f"{column.first(invalid)}, but that subject has a gap. If some who were drawn went "
                "unmeasured, multiply the probabilities by the share that was measured."
            )
        if self.subjects is not None:
            self.subjects.take(rows).require_constant(column, "A subject has one probability.")
        return values
