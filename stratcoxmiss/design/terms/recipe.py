"""Turn terms into a design matrix, by a recipe of plain values that new rows can follow too."""

import math
from dataclasses import dataclass, field
from itertools import combinations, product
from typing import Any

import numpy as np

from stratcoxmiss.data import Floats
from stratcoxmiss.design.limits import check_width
from stratcoxmiss.design.tables.columns import ALL, Column, Level, Selection
from stratcoxmiss.design.tables.levels import categorise, count_distinct, find, match
from stratcoxmiss.design.tables.table import Table, selection
from stratcoxmiss.design.terms import engines
from stratcoxmiss.design.terms.expression import Expression, Value
from stratcoxmiss.design.wording import listing, show
from stratcoxmiss.exceptions import DataError, FormulaError

INTERCEPT = "Intercept"
_FEW_LEVELS = 20

# A factor's values: level codes if it is categorical, else its columns.
FactorData = list[np.ndarray]


@dataclass(frozen=True)
class Factor:
    """A variable of the design; categorical if it has `levels`."""

    expression: Expression
    levels: list[Level] | None

    def read(self, table: Table, rows: Selection) -> FactorData:
        value = self.expression.apply(table, rows)
        self.expression.require_defined(value, table, rows)
        if self.levels is None:
            return [column.finite_numbers() for column in value.columns]
        return [match(value.single(self.expression.name), self.levels)]


@dataclass(frozen=True)
class Block:
    """The products of some factors' columns, of which the first factor's vary fastest.

    `contrasts` has, for each categorical factor, a matrix with a row per level; else None.
    """

    term: str
    names: list[str]
    factors: list[int]
    contrasts: list[Floats | None]

    def fill(self, out: Floats, data: list[FactorData]) -> None:
        pieces = [
            data[factor] if coding is None else [column[data[factor][0]] for column in coding.T]
            for factor, coding in zip(self.factors, self.contrasts, strict=True)
        ]
        for column, chosen in zip(out.T, product(*reversed(pieces)), strict=True):
            column[:] = chosen[0] if chosen else 1.0
            for other in chosen[1:]:
                column *= other


@dataclass(frozen=True)
class Recipe:
    """How to make a design matrix from a table."""

    factors: list[Factor] = field(default_factory=list)
    blocks: list[Block] = field(default_factory=list)

    @property
    def names(self) -> list[str]:
        return [name for block in self.blocks for name in block.names]

    @property
    def terms(self) -> dict[str, list[int]]:
        terms: dict[str, list[int]] = {}
        owners = (block.term for block in self.blocks for _ in block.names)
        for position, term in enumerate(owners):
            terms.setdefault(term, []).append(position)
        return terms

    @property
    def columns(self) -> list[str]:
        """The columns of the table that are read."""
        return list(dict.fromkeys(key for f in self.factors for key in f.expression.columns))

    def assemble(self, data: list[FactorData], n_rows: int) -> Floats:
        matrix = np.empty((n_rows, len(self.names)), order="F")
        start = 0
        for block in self.blocks:
            out = matrix[:, start : start + len(block.names)]
            with np.errstate(over="ignore", invalid="ignore"):
                block.fill(out, data)
            if len(block.factors) > 1 and not np.isfinite(out).all():
                raise DataError(f"The product {block.term} overflows. Rescale its variables.")
            start += len(block.names)
        return matrix

    def encode(self, table: Table) -> Floats:
        """Code new rows, with NaN throughout a row that has a gap."""
        complete = np.ones(len(table), dtype=bool)
        for factor in self.factors:
            complete &= ~factor.expression.gaps(table)
        if len(table) and complete.all():
            return self.assemble([f.read(table, ALL) for f in self.factors], len(table))
        matrix = np.full((len(table), len(self.names)), np.nan, order="F")
        if complete.any():
            data = [factor.read(table, selection(complete)) for factor in self.factors]
            matrix[complete] = self.assemble(data, int(complete.sum()))
        return matrix

    def to_record(self) -> dict[str, Any]:
        return {
            "factors": [
                {"expression": factor.expression.to_record(), "levels": factor.levels}
                for factor in self.factors
            ],
            "blocks": [
                {"term": b.term, "names": b.names, "factors": b.factors, "contrasts": b.contrasts}
                for b in self.blocks
            ],
        }

    @classmethod
    def from_record(cls, record: dict[str, Any]) -> "Recipe":
        return cls(
            [
                Factor(Expression.from_record(f["expression"]), f["levels"])
                for f in record["factors"]
            ],
            [Block(**block) for block in record["blocks"]],
        )


@dataclass(frozen=True)
class Draft:
    """Terms before they have met the data; each lists positions in `expressions`.

    With `intercept`, categories are coded as if there were a constant, and with `constant` its
    column is included. With `numeric`, nothing is taken for categories.
    """

    expressions: list[Expression]
    terms: list[list[int]]
    intercept: bool
    constant: bool
    numeric: bool

    def learn(self, table: Table, rows: Selection) -> tuple[Recipe, list[FactorData]]:
        """Return the recipe, and what `Recipe.assemble` needs for these rows."""
        factors, values, data = [], [], []
        width = 0
        for expression in self.expressions:
            value = expression.learn(table, rows)
            # Many wide splines must not all be evaluated before the limit is seen.
            check_width(width := width + len(value.columns) - 1, expression.name)
            expression.require_defined(value, table, rows)
            values.append(value)
            if self.numeric or (value.marked is None and value.columns[0].levels is None):
                factors.append(Factor(expression, None))
                data.append([column.finite_numbers() for column in value.columns])
            else:
                column = _as_categories(value, expression.name)
                factors.append(Factor(expression, column.levels))
                data.append([column.values])
        return Recipe(factors, self._blocks(factors, values)), data

    def _blocks(self, factors: list[Factor], values: list[Value]) -> list[Block]:
        spanned: set[frozenset[int]] = {frozenset()} if self.intercept else set()
        layout = []
        widths: dict[str, int] = {}
        for term in self.terms:
            name = ":".join(factors[k].expression.name for k in term)
            for reduced in _full_rank_codings(term, factors, spanned):
                layout.append((name, reduced))
                widths[name] = widths.get(name, 0) + math.prod(
                    len(factors[k].levels or values[k].columns) - drop
                    for k, drop in reduced.items()
                )
            check_width(sum(widths.values()), max(widths, key=widths.__getitem__, default=""))

        blocks = [Block(INTERCEPT, [INTERCEPT], [], [])] if self.constant else []
        for name, reduced in layout:
            codings = [_coding(factors[k], values[k], drop) for k, drop in reduced.items()]
            labels = [
                [factors[k].expression.name + suffix for suffix in suffixes]
                for k, (_, suffixes) in zip(reduced, codings, strict=True)
            ]
            names = [":".join(reversed(chosen)) for chosen in product(*reversed(labels))]
            blocks.append(Block(name, names, list(reduced), [matrix for matrix, _ in codings]))
        return blocks


def _as_categories(value: Value, name: str) -> Column:
    column = value.single(name)
    if value.marked is None:
        column.refuse_mistyped_numbers()
    n_levels = count_distinct(column)
    check_width(n_levels - 1, name)
    if value.marked is None and column.is_text and n_levels > max(len(column) / 2, _FEW_LEVELS):
        raise DataError(
            f"{name} is text with {n_levels:,} different values in {len(column):,} rows, such as "
            f"{show(column.value(0))}. Convert it to numbers or, if each value is to have a "
            f"coefficient, write C({name})."
        )
    if value.marked is not None and value.marked.levels is not None:
        levels = list(value.marked.levels)
        codes = find(column, levels)
        if (codes < 0).any():
            raise DataError(f"{column.first(codes < 0)}, which levels= lacks. Add it there.")
        column = Column(name, column.index, codes, column.gaps, levels, declared=True)
    column = categorise(column)
    if len(column.levels or []) == 1:
        raise DataError(
            f"{name} is constant: it is {show(column.value(0))} in every row used. Remove the term."
        )
    return column


def _full_rank_codings(
    term: list[int], factors: list[Factor], spanned: set[frozenset[int]]
) -> list[dict[int, bool]]:
    """Return the blocks that a term adds to `spanned`, as {factor: whether it loses a level}.

    With all its levels a categorical factor spans its contrasts and the constant. So a term spans
    one piece for each subset of its categorical factors, and needs those that no earlier term has.
    """
    categorical = [k for k in term if factors[k].levels is not None]
    blocks: list[dict[int, bool]] = []
    for size in range(len(categorical) + 1):
        for chosen in combinations(categorical, size):
            piece = {k: k in chosen for k in term if k in chosen or k not in categorical}
            if frozenset(piece) not in spanned:
                spanned.add(frozenset(piece))
                blocks.append(piece)
    # A piece, and that piece times a factor's contrasts, make the piece times all its levels.
    position = 0
    while position < len(blocks):
        short = blocks[position]
        for long in blocks[position + 1 :]:
            if len(long) == len(short) + 1 and short.items() <= long.items():
                (extra,) = long.keys() - short.keys()
                if long[extra]:
                    long[extra] = False
                    del blocks[position]
                    position = -1
                    break
        position += 1
    return blocks


def _coding(factor: Factor, value: Value, reduced: bool) -> tuple[Floats | None, list[str]]:
    if factor.levels is None:
        return None, value.suffixes
    contrasts = value.marked.contrasts if value.marked else None
    engine, name = factor.expression.engine, factor.expression.name
    # Levels that were the text "1" and "2" are numbers by now, but Treatment("2") must find them.
    spellings: list[list[Level]] = [factor.levels, [str(level) for level in factor.levels]]
    errors = []
    for levels in spellings:
        try:
            matrix, suffixes = engines.contrast_matrix(engine, contrasts, levels, reduced)
            if len(matrix) != len(levels):
                raise ValueError(f"the contrasts have {len(matrix)} rows")
            return matrix, suffixes
        except Exception as error:
            errors.append(error)
    raise FormulaError(
        f"The contrasts of {name} do not suit its levels, {listing(factor.levels)}: {errors[0]}"
    ) from errors[0]
