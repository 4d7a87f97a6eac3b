"""The variables of the further bars: which column each is, and whether it can be modelled."""

import re
from dataclasses import dataclass, replace

import numpy as np

from stratcoxmiss.data import Bar
from stratcoxmiss.design.formula.parts import BarCode
from stratcoxmiss.design.limits import MAX_STRATA
from stratcoxmiss.design.tables.columns import Column, Level, Selection
from stratcoxmiss.design.tables.levels import among, categorise, count_distinct, identity
from stratcoxmiss.design.tables.spelling import placeholders
from stratcoxmiss.design.tables.table import Table, name_of
from stratcoxmiss.design.terms.expression import Expression
from stratcoxmiss.design.terms.modelled import SCALES, Modelled
from stratcoxmiss.design.terms.unfitted import UnfittedTerms
from stratcoxmiss.design.wording import as_typed, count, show
from stratcoxmiss.exceptions import DataError, DataWarning, FormulaError
from stratcoxmiss.warn import warn

# A factor with more numeric levels than this is more likely a measurement.
_MANY_LEVELS = 10


def scale_of(expression: Expression, key: str) -> str | None:
    """The logarithm through which alone the expression reads a column, if there is one."""
    source, column = expression.source or "", f"_columns[{key!r}]"
    wrapped = re.findall(rf"(\w+)\({re.escape(column)}\)", source)
    alike = len(wrapped) == source.count(column) and len(set(wrapped)) == 1
    return wrapped[0] if alike and wrapped[0] in SCALES else None


def is_just(expression: Expression, key: str, scale: str | None) -> bool:
    """Whether the expression is the column on that scale, and nothing more."""
    source = re.sub(r"^(np|numpy)\.", "", expression.source or "")
    return expression.columns == [key] and source == (
        f"{scale}(_columns[{key!r}])" if scale else ""
    )


@dataclass
class UnfittedBar:
    """One bar before it has met the data."""

    bar: BarCode
    key: str
    scale: str | None
    terms: UnfittedTerms | None = None

    @classmethod
    def of(cls, bar: BarCode, expression: Expression) -> "UnfittedBar":
        key = expression.columns[0] if len(expression.columns) == 1 else ""
        scale = scale_of(expression, key)
        if not (
            key and (is_just(expression, key, scale) if bar.is_number else expression.variable)
        ):
            raise FormulaError(
                f"A further bar models a column, and {expression.name} is none. Write a factor's "
                "name, normal(z), or normal(np.log(z)) with np.log, np.log2, np.log10 or np.log1p; "
                "compute anything else as a column first."
            )
        return cls(bar, key, scale)

    def learn(
        self, table: Table, first_rows: Selection, unknown: list[Level] | None
    ) -> tuple[Modelled, Bar]:
        """The variable's model, and its data for the subjects at `first_rows`."""
        assert self.terms is not None
        column, name = table[self.key].take(first_rows), name_of(self.key)
        n_values, n_seen = count_distinct(column), int((~column.gaps).sum())
        if n_values < 2:
            seen = "is never observed"
            if n_seen:
                seen = f"is always {show(column.value(column.gaps.argmin()))}"
            raise DataError(
                f"{name} {seen}, so its gaps cannot be modelled. Leave it out, or fill them in."
            )
        terms, data = self.terms.learn(table, first_rows)
        modelled = Modelled(
            key=self.key, terms=terms, n_gaps=len(column) - n_seen, scale=self.scale
        )
        if self.bar.is_number:
            numbers = column.numbers()
            modelled = replace(
                modelled, low=float(np.nanmin(numbers)), high=float(np.nanmax(numbers))
            )
        else:
            marked = self.bar.code != self.bar.code.unwrapped() or column.levels is not None
            if n_values > (MAX_STRATA if marked else _MANY_LEVELS):
                raise DataError(
                    f"{name} has {n_values:,} different values. If it is a number, write "
                    f"normal({as_typed(name)}) after its bar; a factor takes C({as_typed(name)}), "
                    f"and may have {MAX_STRATA} levels."
                )
            levels = categorise(column).levels
            modelled = replace(
                modelled, levels=levels, declared=column.declared, ordered=column.ordered
            )
        _warn_of_codes(column, modelled.levels or [], unknown)
        bar = Bar(
            modelled.read(column), terms.assemble(data, len(column)), len(modelled.levels or [])
        )
        if not terms.names:
            raise FormulaError(
                f"The model of {name} has no columns. For a constant: {self.bar.typed} ~ 1."
            )
        if n_seen <= bar.n_params:
            raise DataError(
                f"{name} is observed for {count(n_seen, 'subject')}, too few for the "
                f"{bar.n_params:,} parameters of its model. Give it fewer terms, as in "
                f"| {self.bar.typed} ~ 1, or leave it out."
            )
        return modelled, bar


def _warn_of_codes(column: Column, levels: list[Level], unknown: list[Level] | None) -> None:
    codes = placeholders(list(map(identity, levels))) if unknown is None else unknown
    if (coded := among(column, codes)).any():
        warn(
            f"{column.first(coded)}, which looks like a code for a gap but is used as a value: "
            "unknown= concerns the label alone. If it is a gap, replace it with np.nan. If not, "
            "pass unknown=[], with the label's own gaps as np.nan.",
            DataWarning,
        )


def check_order(label_keys: list[str], bars: list[UnfittedBar]) -> None:
    """A bar may use only the variables of bars to its right."""
    keys = [*label_keys, *(each.key for each in bars)]
    if repeated := [key for key in keys if keys.count(key) > 1]:
        raise FormulaError(f"{name_of(repeated[0])} stands in two bars. Keep one of them.")
    uses = {
        each.key: {key for term in each.terms.expressions for key in term.columns}
        for each in bars
        if each.terms is not None
    }
    for each in bars:
        for key in filter(uses[each.key].__contains__, keys[: keys.index(each.key) + 1]):
            user, used = name_of(each.key), name_of(key)
            remedy = f"Put the bar of {user} before that of {used}."
            if key == each.key:
                remedy = f"Take {used} out of its own terms."
            elif key in label_keys or each.key in uses[key]:
                remedy = (
                    f"Write | {used} ~ {user} + ... | {each.bar.typed} ~ ..., without {used} there."
                )
            raise FormulaError(
                f"The model of {user} uses {used}, but a bar may use only the variables of bars to "
                f"its right. {remedy}"
            )
