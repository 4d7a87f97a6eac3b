"""Turn terms into a design matrix, by a recipe of plain values that new rows can follow too."""

from collections.abc import Callable, Iterator, Sequence, Set
from dataclasses import dataclass, field
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from stratcoxmiss.data import Bools, Floats
from stratcoxmiss.design.limits import check_width
from stratcoxmiss.design.tables.columns import ALL, Level, Selection
from stratcoxmiss.design.tables.levels import match
from stratcoxmiss.design.tables.table import Table, selection
from stratcoxmiss.design.terms.expression import Expression
from stratcoxmiss.design.terms.label_values import LabelValues
from stratcoxmiss.design.wording import show
from stratcoxmiss.exceptions import DataError
from stratcoxmiss.keys import Keys

# A factor's values: level codes if it is categorical, else its columns. Each is shaped (rows,);
# or (K,) if the label settles it; or (K, rows) if it depends on the label and on the row.
FactorData = list[np.ndarray]
_FACTOR_KEYS = Keys("levels whole width")
_BLOCK_KEYS = Keys("term names factors contrasts")


@dataclass(frozen=True)
class Factor:
    """A variable of the design; categorical if it has `levels`.

    Columns that span a constant lose their first, unless the factor is `whole`.
    """

    expression: Expression
    levels: list[Level] | None
    whole: bool = False
    width: int = 1  # Of a number; not known from files before format 3.

    def read(self, table: Table, rows: Selection, probe: bool = True) -> FactorData:
        value = self.expression.apply(table, rows, probe=probe)
        self.expression.require_defined(value, table, rows)
        if self.levels is None:
            first = value.spans_constant and not self.whole
            return [column.finite_numbers() for column in value.columns[first:]]
        return [match(value.single(self.expression.name), self.levels)]

    def read_under(
        self, label: LabelValues, table: Table, rows: Selection, probe: bool = True
    ) -> FactorData:
        """Read the factor under each label, if it uses the label."""
        if not label.used_by(self.expression):
            return self.read(table, rows, probe)
        if label.settles(self.expression):
            return self.read(label.table, ALL, probe)
        each = [self.read(label.set_in(table, k), rows, probe) for k in range(len(label.table))]
        return [np.array(columns) for columns in zip(*each, strict=True)]


class _Piece(NamedTuple):
    """One column of a factor: a numeric one's by position, or a contrast by its bytes."""

    factor: int
    column: int | bytes

    def values(self, data: list[FactorData]) -> Floats:
        if isinstance(self.column, int):
            return data[self.factor][self.column]
        # The code of a gap is −1.
        return np.append(np.frombuffer(self.column), np.nan)[data[self.factor][0]]


def _multiply(
    column: Floats, pieces: Sequence[_Piece], label: int | None, term: str, data: list[FactorData]
) -> None:
    column[:] = 1
    with np.errstate(over="ignore", invalid="ignore"):
        for values in (piece.values(data) for piece in pieces):
            column *= values if values.ndim == 1 else values[label]
    if len(pieces) > 1 and np.isinf(column).any():
        raise DataError(f"The product {term} overflows. Rescale its variables.")


@dataclass(frozen=True)
class Block:
    """The products of some factors' columns, of which the first factor's vary fastest.

    `contrasts` has, for each categorical factor, a matrix with a row per level; else None.
    """

    term: str
    names: list[str]
    factors: list[int]
    contrasts: list[Floats | None]

    def products(self, data: list[FactorData]) -> Iterator[tuple[_Piece, ...]]:
        """Yield the pieces of which each column is the product."""
        choices = [
            [_Piece(factor, k) for k in range(len(data[factor]))]
            if coding is None
            else [_Piece(factor, column.tobytes()) for column in coding.T]
            for factor, coding in zip(self.factors, self.contrasts, strict=True)
        ]
        return product(*reversed(choices))


@dataclass(frozen=True)
class FittedTerms:
    """How to make a design matrix from a table.

    If a term uses the `label`, the matrix holds the values that `loadings` combine: see `Rows`.
    """

    factors: list[Factor] = field(default_factory=list)
    blocks: list[Block] = field(default_factory=list)
    label: LabelValues = field(default_factory=LabelValues)
    loadings: Floats | None = None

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
        """The columns of the table that are read, which the label's are not."""
        keys = dict.fromkeys(key for f in self.factors for key in f.expression.columns)
        return [key for key in keys if key not in self.label.parts]

    def _split(self, data: list[FactorData]) -> Iterator[tuple[str, Any, list[_Piece]]]:
        """Yield each column's term, its part that the row decides, and the label's pieces.

        The row's part is its pieces and a label to take them under, or None for any label.
        """
        used = [self.label.used_by(factor.expression) for factor in self.factors]
        settled = [self.label.settles(factor.expression) for factor in self.factors]
        for block in self.blocks:
            mixed = any(used[k] and not settled[k] for k in block.factors)
            for pieces in block.products(data):
                own = tuple(sorted(p for p in pieces if not settled[p.factor]))
                labels = range(len(self.label.table)) if mixed else [None]
                yield block.term, [(own, k) for k in labels], [p for p in pieces if p not in own]

    def find_loadings(self, data: list[FactorData]) -> Floats | None:
        if not self.label.parts:
            return None
        columns = list(self._split(data))
        position = {part: j for j, (part, _) in enumerate(self._row_parts(data))}
        check_width(len(position), "a function of both the label and another variable")
        loadings = np.zeros((len(self.label.table), len(columns), len(position)))
        for column, (_, parts, pieces) in enumerate(columns):
            scores = np.prod([np.ones(len(loadings)), *(p.values(data) for p in pieces)], axis=0)
            for part in parts:
                under = ALL if part[1] is None else part[1]
                loadings[under, column, position[part]] = scores[under]
        return loadings

    def _row_parts(self, data: list[FactorData]) -> list[tuple[Any, str]]:
        """Return what each column of the matrix holds, with a term that needs it."""
        parts = [(part, term) for term, parts, _ in self._split(data) for part in parts]
        return list(dict(parts).items()) if self.label.parts else parts

    def assemble(self, data: list[FactorData], n_rows: int) -> Floats:
        """A column is NaN in the rows where one of its factors has a gap."""
        parts = self._row_parts(data)
        matrix = np.empty((n_rows, len(parts)), order="F")
        for column, ((pieces, label), term) in zip(matrix.T, parts, strict=True):
            _multiply(column, pieces, label, term, data)
        return matrix

    def refill(
        self, matrix: Floats, changed: Set[str], read: Callable[[Factor], FactorData]
    ) -> None:
        """Make anew, in place, the columns that depend on the `changed` columns of the table."""
        moved = [not changed.isdisjoint(factor.expression.columns) for factor in self.factors]
        data: list[FactorData] = [[np.empty(0)] * factor.width for factor in self.factors]
        parts = self._row_parts(data) if any(moved) else []
        for column, ((pieces, label), term) in zip(matrix.T, parts, strict=False):
            if any(moved[piece.factor] for piece in pieces):
                for piece in pieces:
                    data[piece.factor] = read(self.factors[piece.factor])
                _multiply(column, pieces, label, term, data)

    def empty_cell(self, data: list[FactorData], allowed: Bools, column: int) -> str | None:
        """Describe levels of a column's factors that no row can have together, if there are any."""
        block = [block for block in self.blocks for _ in block.names][column]
        crossed = {k: levels for k in block.factors if (levels := self.factors[k].levels)}
        if len(crossed) < 2:
            return None
        seen = np.zeros([len(levels) for levels in crossed.values()], dtype=bool)
        codes = [
            data[k][0][:, None] if self.label.settles(self.factors[k].expression) else data[k][0]
            for k in crossed
        ]
        seen[tuple(np.broadcast_to(each, allowed.T.shape)[allowed.T] for each in codes)] = True
        if seen.all():
            return None
        return " and ".join(
            f"{self.factors[k].expression.name} = {show(levels[position])}"
            for (k, levels), position in zip(crossed.items(), np.argwhere(~seen)[0], strict=True)
        )

    def encode(self, table: Table) -> Floats:
        """Code new rows, with NaN throughout a row that has a gap."""
        complete = np.ones(len(table), dtype=bool)
        for key in (key for factor in self.factors for key in factor.expression.required):
            if key not in self.label.parts:
                complete &= ~table[key].gaps
        width = len(self.names) if self.loadings is None else self.loadings.shape[2]
        matrix = np.full((len(table), width), np.nan, order="F")
        if complete.any():
            rows = selection(complete)
            data = [factor.read_under(self.label, table, rows) for factor in self.factors]
            matrix[rows] = self.assemble(data, int(complete.sum()))
        return matrix

    def to_record(self) -> dict[str, Any]:
        return {
            "factors": [
                {"expression": f.expression.to_record(), **_FACTOR_KEYS.record(f)}
                for f in self.factors
            ],
            "blocks": [_BLOCK_KEYS.record(block) for block in self.blocks],
            "label": self.label.parts,
            "loadings": self.loadings,
        }

    @classmethod
    def from_record(cls, record: dict[str, Any]) -> "FittedTerms":
        return cls(
            [
                Factor(Expression.from_record(f["expression"]), **_FACTOR_KEYS.fields(f))
                for f in record["factors"]
            ],
            [Block(**_BLOCK_KEYS.fields(block)) for block in record["blocks"]],
            LabelValues(record.get("label", {})),
            record.get("loadings"),
        )
