"""What can be varied among the hazard terms, and how their columns change when it is."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from typing import Any

import numpy as np
import pandas as pd

from stratcoxmiss.data import Floats
from stratcoxmiss.design.absorption import risk_groups
from stratcoxmiss.design.fitted_rows import Design
from stratcoxmiss.design.spec import DesignSpec
from stratcoxmiss.design.tables.columns import ALL, Level
from stratcoxmiss.design.tables.levels import match
from stratcoxmiss.design.tables.table import as_table, name_of, selection
from stratcoxmiss.design.terms.fitted import Block, FactorData
from stratcoxmiss.design.terms.unfitted import with_gaps
from stratcoxmiss.design.wording import listing, show


@dataclass(frozen=True, eq=False)
class Variable:
    """A column of the data; or a factor, such as ``np.log(x)``, that alone reads its columns.

    Attributes
    ----------
    factors
        The positions of the factors that change with it.
    key
        The column; None for a factor, whose value is set directly.
    levels
        Its values, if it is categorical, binary or the label.
    """

    name: str
    factors: list[int]
    key: str | None
    levels: list[Level] | None


class Effects:
    """The variables of one cause's hazard terms. `design` is None once the data are removed."""

    def __init__(self, spec: DesignSpec, design: Design | None, cause: int = 0) -> None:
        self.spec, self._design, self._terms = spec.of_cause(cause), design, spec.hazards[cause]
        self.cause, self.coefficients = cause, spec.cause_columns[cause]

    @cached_property
    def variables(self) -> list[Variable]:
        """In the order of the coefficients."""
        fitted, values_of, found = self._terms, self.spec.values_of, {}
        readers: dict[str, list[int]] = {}
        for k, factor in enumerate(fitted.factors):
            for key in factor.expression.columns:
                readers.setdefault(key, []).append(k)
        for block in fitted.blocks:
            for k in block.factors:
                expression, levels = fitted.factors[k].expression, fitted.factors[k].levels
                is_alone = all(readers[key] == [k] for key in expression.columns)
                if self._is_single(k, block) and is_alone and not fitted.label.used_by(expression):
                    name = expression.variable or expression.name
                    found[name] = Variable(name, [k], None, levels or values_of(name))
                else:
                    for key in expression.columns:
                        name = name_of(key)
                        found[name] = Variable(name, readers[key], key, values_of(name))
        return [self._with_two_levels(variable) for variable in found.values()]

    def _with_two_levels(self, variable: Variable) -> Variable:
        """Only the data show that a term such as ``I(age > 50)`` is an indicator."""
        if variable.key is None and variable.levels is None:
            values = self.observed(variable)
            if values is not None and values.dropna().isin([0, 1]).all():
                return replace(variable, levels=[False, True])
        return variable

    def spellings(self, variable: Variable) -> list[str]:
        """Its name, and that of any ``C()`` of it."""
        expressions = (self._terms.factors[k].expression for k in variable.factors)
        return [variable.name, *(e.name for e in expressions if e.variable == variable.name)]

    def _mentions(self, variable: Variable) -> set[str]:
        """Also its other factors of one column, and that column: ``np.log(x)`` and x."""
        expressions = [self._terms.factors[k].expression for k in variable.factors]
        own = [each for each in expressions if len(each.columns) == 1]
        return {variable.name, *(name for e in own for name in (e.name, name_of(e.columns[0])))}

    def find(self, name: Any) -> Variable:
        for variable in self.variables:
            if _squeezed(name) in map(_squeezed, self._mentions(variable)):
                return variable
        known = listing([variable.name for variable in self.variables], most=30) or "none"
        raise ValueError(f"{show(name)} is no variable of the hazard terms. Those are: {known}.")

    def blocks(self, variable: Variable) -> list[Block]:
        return [b for b in self._terms.blocks if set(b.factors) & set(variable.factors)]

    def in_block(self, block: Block) -> list[Variable]:
        return list(
            dict.fromkeys(v for k in block.factors for v in self.variables if k in v.factors)
        )

    def modifiers(self, variable: Variable) -> list[Variable]:
        """The other variables on which this one's effect depends."""
        found = dict.fromkeys(v for block in self.blocks(variable) for v in self.in_block(block))
        return [each for each in found if each is not variable]

    def is_free(self, variable: Variable) -> bool:
        """Whether the model leaves it an effect of its own. In ``x + x:g``, g has none at x = 0."""
        return any(
            all(
                k in variable.factors or _has_every_level(contrasts)
                for k, contrasts in zip(block.factors, block.contrasts, strict=True)
            )
            for block in self.blocks(variable)
        )

    def is_linear(self, variable: Variable) -> bool:
        """Whether it is best told by its slope: a number with one, and not just two values."""
        first, *others = (self._terms.factors[k] for k in variable.factors)
        is_itself = variable.key is None or first.expression.source is None
        return is_itself and not others and not first.levels and len(variable.levels or []) != 2

    def reference(self, variable: Variable) -> Level:
        """The level that the contrasts leave out, or else the first."""
        assert variable.levels is not None
        for block in self.blocks(variable):
            for k, contrasts in zip(block.factors, block.contrasts, strict=True):
                own = k in variable.factors and self._terms.factors[k].levels == variable.levels
                if own and contrasts is not None and not contrasts.any(axis=1).all():
                    return variable.levels[contrasts.any(axis=1).argmin()]
        return variable.levels[0]

    def is_absorbed(self, variable: Variable) -> bool:
        """Whether those at risk together never differ in it, so that it has no hazard ratio."""
        if any(self.in_block(block) == [variable] for block in self.blocks(variable)):
            return False
        spec = self.spec
        strata = [spec.known_stratum] if spec.one_baseline else [spec.known_stratum, spec.label]
        fixed = {part.variable or part.name for each in strata if each for part in each.parts}
        fixed |= {spec.time_name, spec.entry.name if spec.entry else spec.time_name}
        if fixed & self._mentions(variable):
            return True
        values = self.observed(variable) if variable.levels else None
        if values is None or self._design is None or values.hasnans:
            return False
        data = self._design.data
        groups = risk_groups(data.entry, data.time, data.event, data.known_stratum)
        return bool((values.groupby(groups).nunique() == 1).all())

    def interaction(self, block: Block) -> Floats | None:
        """Contrasts of the block's coefficients that vanish if its factors do not interact.

        In ``g + x:g`` the coefficients are the slopes themselves, and their differences count.
        """
        factors = [self._terms.factors[k] for k in block.factors]
        if not any(map(_has_every_level, block.contrasts)):
            return None if any(f.whole for f in factors) else np.eye(len(block.names))
        wide = [k for k in block.factors if not self._is_single(k, block)]
        if len(wide) > 1 or any(factor.whole for factor in factors):
            return None
        width = len(block.names) // math.prod(c.shape[1] for c in block.contrasts if c is not None)
        parts: list[Any] = [
            np.eye(width if k in wide else 1) if c is None else np.diff(c, axis=0)
            for k, c in zip(block.factors, block.contrasts, strict=True)
        ]
        return reduce(np.kron, reversed(parts))

    def _is_single(self, k: int, block: Block) -> bool:
        """Whether a factor has one value in a row: a level, or a number with no suffix."""
        factor = self._terms.factors[k]
        return factor.levels is not None or f":{factor.expression.name}:" in f":{block.names[0]}:"

    @cached_property
    def _table(self) -> pd.DataFrame:
        assert self._design is not None
        label = self.spec.label
        names = {part.name: part.variable or part.name for part in label.parts} if label else {}
        return self._design.variables().rename(columns=names).reset_index(drop=True)

    def observed(self, variable: Variable) -> pd.Series | None:
        """Its value in each row of the fit, if that can be had; missing for an unknown label."""
        if self._design is None:
            return None
        if variable.key is not None:
            return self._table.get(variable.name)
        data, factor = self._design.data, self._terms.factors[variable.factors[0]]
        if main := [block for block in self.blocks(variable) if len(block.factors) == 1]:
            # The design matrix serves even for a term, such as pd.qcut, that new rows cannot have.
            columns = data.exog_under(0)[:, self.coefficients]
            columns = columns[:, np.isin(self._terms.names, main[0].names)]
            if (contrasts := main[0].contrasts[0]) is None:
                return pd.Series(columns[:, 0])
            values = (columns @ contrasts.T - (contrasts**2).sum(axis=1) / 2).argmax(axis=1)
            values[np.isnan(columns).any(axis=1)] = -1
        elif factor.expression.row_wise and set(factor.expression.columns) <= set(self._table):
            table = as_table(self._table)
            seen = selection(~factor.expression.gaps(table))
            values = with_gaps(factor.read(table, seen)[0], seen, len(table))
        else:
            return None
        return pd.Series(
            pd.Categorical.from_codes(values, factor.levels) if factor.levels else values
        )

    def columns(self, variable: Variable, values: Mapping[Variable, Any]) -> Floats:
        """The hazard columns that change with `variable`, at these values; zero for the rest."""
        fitted, blocks = self._terms, self.blocks(variable)
        table = as_table({each.key or each.name: [value] for each, value in values.items()})
        for key in filter(table.__contains__, fitted.label.parts):
            table.cleaned[key] = fitted.label.like(key, table[key])
        direct = {each.factors[0]: table[each.name] for each in values if each.key is None}
        data: list[FactorData] = [[] for _ in fitted.factors]
        for k in {k for block in blocks for k in block.factors}:
            factor = fitted.factors[k]
            if k not in direct:
                data[k] = factor.read(table, ALL)
            elif factor.levels is None:
                data[k] = [direct[k].finite_numbers()]
            else:
                data[k] = [match(direct[k], factor.levels)]
        row: list[Any] = []
        for block in fitted.blocks:
            if any(block is each for each in blocks):
                row += [np.prod([p.values(data) for p in each]) for each in block.products(data)]
            else:
                row += [0.0] * len(block.names)
        return np.array(row)


def _has_every_level(contrasts: Floats | None) -> bool:
    return contrasts is not None and contrasts.shape[1] == len(contrasts)


def _squeezed(name: Any) -> str:
    return str(name).replace(" ", "").replace("`", "")
