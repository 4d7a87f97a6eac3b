"""The variables of a model in the caller's table."""

from collections.abc import Collection
from typing import Any

import numpy as np

from stratcoxmiss.data import Bools
from stratcoxmiss.design.formula.algebra import Term, TermList
from stratcoxmiss.design.formula.parts import Parts
from stratcoxmiss.design.formula.syntax import Code, read_code
from stratcoxmiss.design.formula.tokens import tokenise
from stratcoxmiss.design.options import InputOptions
from stratcoxmiss.design.roles.chain import UnfittedBar, check_order
from stratcoxmiss.design.roles.label_use import LabelUse
from stratcoxmiss.design.roles.labels import read_unknown
from stratcoxmiss.design.roles.subjects import Subjects
from stratcoxmiss.design.tables.columns import ALL, Column, Selection
from stratcoxmiss.design.tables.levels import count_distinct
from stratcoxmiss.design.tables.table import private_key
from stratcoxmiss.design.terms.expression import Expression
from stratcoxmiss.design.terms.scope import Scope
from stratcoxmiss.design.terms.unfitted import UnfittedTerms
from stratcoxmiss.design.wording import as_typed, unformatted
from stratcoxmiss.exceptions import DataError, FormulaError

_ONE_VALUE = (
    "A variable whose gaps are modelled has one value for each subject. Fill in one that changes "
    "with time yourself, or model only its first value."
)
_MAX_CONTEXT_STRATA = 10


class Variables:
    """Every part of a model, bound to its columns. Arrays here are as long as the table."""

    def __init__(self, parts: Parts, scope: Scope, options: InputOptions) -> None:
        self.parts, self.scope, self.table = parts, scope, scope.table
        if parts.offset is not None and options.offset is not None:
            raise FormulaError("The offset is given twice. Keep offset() or offset=, not both.")
        entry = scope.bind(parts.entry) if parts.entry else None
        time, event = scope.bind(parts.time), scope.bind(parts.event)
        self.outcome_expressions = [*filter(None, [entry]), time, event]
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
        sampling = self._option("sampling", options.sampling)
        # Kept, to read these from new rows as well.
        self.roles: dict[str, Any] = {"entry": entry, "time": time, "event": event}
        self.roles |= {"weights": weights, "id": ids}
        if not len(self.table):
            raise DataError("The data have no rows. Check the table and subset=.")

        self.entry = self._optional(entry)
        self.time, self.event = self._column(time), self._column(event)
        self.offset_values = self._optional(self.offset)
        self.known_values = list(map(self._column, self.known_strata))
        self.weights, self.sampling = self._optional(weights), self._optional(sampling)
        self.causes = {
            cause.name: self._column(condition)
            for cause, condition in zip(parts.causes, self.cause_events, strict=True)
        }
        self.ids = self._optional(ids)
        self._group_rows()
        self._bind_bars(options.ordered)
        self._check_terms()

    def _group_rows(self) -> None:
        self.subjects = None if self.ids is None else Subjects.of(self.ids)
        # The row from which each row takes its stratum covariates.
        self.earliest: Selection = ALL
        if self.subjects is None:
            return
        if self.entry is not None:
            self.earliest = self.subjects.earliest_rows(self.entry.numbers(), self.time.numbers())
        for key in self.modelled:
            self.table.cleaned[key] = self.subjects.share(self.table[key], _ONE_VALUE)

    def _bind_bars(self, ordered: bool) -> None:
        """A bar without terms takes the hazard's, less its own variable and those to its left."""
        parts, left = self.parts, list(self.label_use.keys)
        predictors = parts.strata or self.without(self.hazard_terms if parts.labels else [], left)
        self.strata = self.unfitted(
            predictors,
            intercept=predictors.intercept or ordered,
            constant=predictors.intercept and not ordered,
        )
        for bar in self.chain:
            left.append(bar.key)
            own = self.without(self.hazard_terms, left).terms
            terms = bar.bar.terms or self.without(self.with_context(own, bar.key), left)
            bar.terms = self.unfitted(terms, intercept=terms.intercept, constant=terms.intercept)
        self.bar_terms = [self.strata, *(bar.terms for bar in self.chain if bar.terms)]
        self.covariates = [
            e for terms in (*self.hazards, *self.bar_terms) for e in terms.expressions
        ]

    def _check_terms(self) -> None:
        check_order([key for each in self.labels for key in each.columns], self.chain)
        self.label_use.check(self.labels, self.hazard_expressions, self.strata, self.offset)
        for each in self.covariates:
            for key in self.modelled.intersection(each.gaps_handled):
                raise FormulaError(
                    f"{each.name} looks for gaps in {key}, but its gaps are modelled, so that a "
                    f"term sees each value that it may have and never a gap. Use {as_typed(key)}."
                )

    def with_context(self, terms: list[Term], key: str) -> list[Term]:
        """`terms`, and what else bears on the outcome and so belongs in the model of column `key`.

        That is the entry time, the offset, and always-known strata if there are few and each
        shows the column. Whatever a main effect reads, under any name, is left to that term.
        """
        parts, bind, terms = self.parts, self.label_use.scope.bind, list(terms)
        main_effects = (bind(term[0]) for term in terms if len(term) == 1)
        read = [self.table[k].series() for each in main_effects for k in each.columns]
        numbers = [(parts.entry, self.entry), (parts.offset, self.offset_values)]
        for code, column in [*numbers, *zip(parts.known_strata, self.known_values, strict=True)]:
            if code is None or column is None or parts.formula is None:
                continue
            own = [self.table[k].series() for k in bind(code).columns]
            if own and all(any(map(each.equals, read)) for each in own):
                continue
            first, kind = column.take(self.earliest), column.values.dtype.kind
            n_shown = count_distinct(first.without(self.table[key].gaps))
            if code not in parts.known_strata:
                text = f"I(({code.typed}).dt.days)" if kind == "m" else f"I({code.typed})"
                plain = bind(code).variable and kind != "m"
                terms += [(code if plain else read_code(tokenise(text)),)] * (n_shown > 1)
            elif 1 < n_shown == count_distinct(first) <= _MAX_CONTEXT_STRATA:
                terms.append((read_code(tokenise(f"C({code.unwrapped().typed})")),))
        return terms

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
        self.table.require(option, given)
        return self.scope.bind(Code.of_column(given))

    def _column(self, expression: Expression) -> Column:
        return expression.column(self.table, learn=True)

    def _optional(self, expression: Expression | None) -> Column | None:
        return None if expression is None else self._column(expression)

    def fixed_gaps(self) -> dict[str, Bools]:
        """Return the rows that lack what no model fills in, by the variable."""
        columns = [self.entry, self.time, self.event, self.offset_values, self.weights, self.ids]
        gaps: dict[str, Bools] = {}
        for column in [*columns, *self.known_values, *self.causes.values()]:
            if column is not None and column.gaps.any():
                gaps[column.name] = column.gaps
        return gaps

    @property
    def time_in_days(self) -> bool:
        """Whether the times are durations, or their `.days`, and not numbers of unknown unit."""
        source = self.outcome_expressions[-2].source or ""
        return self.time.values.dtype.kind == "m" or source.endswith(".dt.days")

    @property
    def event_template(self) -> str:
        """How to pass the expression {} as the event."""
        if self.parts.formula is None:
            return "status=({})"
        times = ", ".join(each.typed for each in self.outcome_expressions[:-1])
        return f"Surv({unformatted(times)}, {{}})"

    def subject_rows(self, rows: Selection) -> tuple[Selection, Selection]:
        """Return the rows that describe the subjects of `rows`, and which of them each row has."""
        if isinstance(self.earliest, slice):
            return rows, ALL
        first_rows, of_row = np.unique(self.earliest[rows], return_inverse=True)
        return first_rows, of_row
