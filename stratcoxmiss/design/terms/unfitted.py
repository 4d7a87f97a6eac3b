"""Terms meet the data of a fit: find their levels and contrasts, and so their recipe."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from itertools import combinations, product

import numpy as np

from stratcoxmiss.data import Bools, Floats
from stratcoxmiss.design.limits import MAX_COLUMNS, check_width
from stratcoxmiss.design.tables.columns import ALL, Column, Level, Selection
from stratcoxmiss.design.tables.levels import categorise, count_distinct, find, identity
from stratcoxmiss.design.tables.table import Table, selection
from stratcoxmiss.design.terms import engines
from stratcoxmiss.design.terms.expression import Expression
from stratcoxmiss.design.terms.fitted import Block, Factor, FactorData, FittedTerms
from stratcoxmiss.design.terms.label_values import LabelValues
from stratcoxmiss.design.terms.values import Value
from stratcoxmiss.design.wording import listing, show
from stratcoxmiss.exceptions import DataError, DataWarning, FormulaError
from stratcoxmiss.warn import warn

INTERCEPT = "Intercept"
_FEW_LEVELS = 20


@dataclass(frozen=True)
class UnfittedTerms:
    """Terms before they have met the data; each lists positions in `expressions`.

    With `intercept`, categories are coded as if there were a constant, and with `constant` its
    column is included. With `numeric`, nothing is taken for categories. Only the `modelled`
    columns may have gaps.
    """

    expressions: list[Expression]
    terms: list[list[int]]
    intercept: bool
    constant: bool
    numeric: bool
    label: LabelValues = field(default_factory=LabelValues)
    modelled: frozenset[str] = frozenset()

    def learn(
        self,
        table: Table,
        rows: Selection,
        allowed: Bools | None = None,
        is_absorbed: Callable[[Factor, FactorData], bool] = lambda *_: False,
    ) -> tuple[FittedTerms, list[FactorData]]:
        """Return the fitted terms, and what their `assemble` needs for these rows.

        A factor that uses the label learns from the rows to which `allowed` leaves one stratum.
        An interaction leaves out its columns that are made only of factors that `is_absorbed`.
        """
        factors, values, data = [], [], []
        width = 0
        for expression in self.expressions:
            of_label = self.label.used_by(expression)
            gaps = [table[key].gaps[rows] for key in self.modelled.intersection(expression.columns)]
            seen = selection(~np.any(gaps, axis=0)) if gaps else ALL
            own = rows if seen is ALL else np.arange(len(table))[rows][seen]
            source = (table, own)
            if of_label and allowed is not None:
                source = self._labelled(table, own, allowed[seen])
            value = expression.learn(*source)
            # Many wide splines must not all be evaluated before the limit is seen.
            check_width(width := width + len(value.columns) - 1, expression.name)
            if (of_label or gaps) and not expression.row_wise:
                raise FormulaError(
                    f"The value of {expression.name} in a row depends on the other rows, some of "
                    f"whose {'labels' if of_label else 'values'} may be unknown. "
                    "Use fixed numbers, or center() or scale()."
                )
            expression.require_defined(value, *source)
            if self.numeric or (value.marked is None and value.columns[0].levels is None):
                factor = Factor(expression, None, value.spans_constant, len(value.columns))
                read = [column.finite_numbers() for column in value.columns]
            else:
                column = _as_categories(value, expression.name)
                factor, read = Factor(expression, column.levels), [column.values]
            factors.append(factor)
            values.append(value)
            read = factor.read_under(self.label, table, own) if of_label else read
            data.append(
                read if seen is ALL else [with_gaps(each, seen, len(gaps[0])) for each in read]
            )
        layout = self._layout(factors, values, lambda k: is_absorbed(factors[k], data[k]))

        # A whole basis that some term needs without its first column is a second factor.
        shortened: dict[int, int] = {}
        for k in sorted({k for _, coded in layout for k in coded if coded[k] and factors[k].whole}):
            shortened[k] = len(factors)
            factors.append(replace(factors[k], whole=False, width=factors[k].width - 1))
            data.append(data[k][1:])
        blocks = [Block(INTERCEPT, [INTERCEPT], [], [])] if self.constant else []
        for name, reduced in layout:
            codings = [_coding(factors[k], values[k], drop) for k, drop in reduced.items()]
            labels = [
                [factors[k].expression.name + suffix for suffix in suffixes]
                for k, (_, suffixes) in zip(reduced, codings, strict=True)
            ]
            names = [":".join(reversed(chosen)) for chosen in product(*reversed(labels))]
            members = [shortened.get(k, k) if drop else k for k, drop in reduced.items()]
            blocks.append(Block(name, names, members, [matrix for matrix, _ in codings]))
        for k in sorted({k for _, coded in layout for k in coded if coded[k]}):
            _warn_of_unused_levels(factors[k], values[k])
        fitted = FittedTerms(factors, blocks, self.label)
        return replace(fitted, loadings=fitted.find_loadings(data)), data

    def _labelled(self, table: Table, rows: Selection, allowed: Bools) -> tuple[Table, Selection]:
        strata = np.zeros(len(table), dtype=np.intp)
        strata[rows] = allowed.argmax(axis=1)
        known = np.arange(len(table))[rows][allowed.sum(axis=1) == 1]
        return self.label.set_in(table, strata), known

    def _layout(
        self, factors: list[Factor], values: list[Value], is_absorbed: Callable[[int], bool]
    ) -> list[tuple[str, dict[int, bool]]]:
        """Return each block's term, and for each of its factors whether it loses a column."""
        spanned: set[frozenset[int]] = {frozenset()} if self.intercept else set()
        layout = []
        widths: dict[str, int] = {}
        for term in self.terms:
            name = ":".join(factors[k].expression.name for k in term)
            reducible = [k for k in term if factors[k].levels is not None or factors[k].whole]
            absorbed = set(filter(is_absorbed, term)) if reducible and len(term) > 1 else set()
            for reduced in _full_rank_codings(term, reducible, absorbed, spanned):
                layout.append((name, reduced))
                widths[name] = widths.get(name, 0) + math.prod(
                    len(factors[k].levels or values[k].columns) - drop
                    for k, drop in reduced.items()
                )
            check_width(sum(widths.values()), max(widths, key=widths.__getitem__, default=""))
        return layout


def with_gaps(values: np.ndarray, rows: Selection, n_rows: int) -> np.ndarray:
    """Put a factor's values at `rows`, and a gap elsewhere."""
    out = np.full((*values.shape[:-1], n_rows), np.nan if values.dtype.kind == "f" else -1)
    out[..., rows] = values
    return out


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
    term: list[int], categorical: list[int], absorbed: set[int], spanned: set[frozenset[int]]
) -> list[dict[int, bool]]:
    """Return the blocks that a term adds to `spanned`, as {factor: whether it loses a level}.

    With all its levels a categorical factor spans its contrasts and the constant. So a term spans
    one piece for each subset of its categorical factors, and needs those that no earlier term has.
    The baselines have those of `absorbed` factors alone; a term that is nothing else is kept, for
    the check of the rank to explain.
    """
    blocks: list[dict[int, bool]] = []
    for size in range(len(categorical) + 1):
        for chosen in combinations(categorical, size):
            piece = {k: k in chosen for k in term if k in chosen or k not in categorical}
            in_baselines = piece and piece.keys() <= absorbed < set(term)
            if frozenset(piece) not in spanned and not in_baselines:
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


def _declared_levels(value: Value) -> list[Level]:
    if value.marked is not None and value.marked.levels is not None:
        return list(value.marked.levels)
    return (value.columns[0].levels or []) if value.columns[0].declared else []


def _unused_levels(factor: Factor, value: Value) -> list[Level]:
    used = set(map(identity, factor.levels or []))
    return [level for level in _declared_levels(value) if identity(level) not in used]


def _warn_of_unused_levels(factor: Factor, value: Value) -> None:
    """Warn if leaving out the levels that no row has changes what a coefficient means."""
    if factor.levels is None or not (unused := _unused_levels(factor, value)):
        return
    declared = _declared_levels(value)
    if value.marked is None or value.marked.contrasts is None:
        harmless = declared[0] not in unused
    elif harmless := len(declared) <= MAX_COLUMNS:
        try:
            full = _coding(replace(factor, levels=declared), value, True)[0]
        except FormulaError:
            return  # The contrasts were written for the levels that occur.
        assert full is not None
        full = full[[level not in unused for level in declared]]
        harmless = np.array_equal(full[:, full.any(axis=0)], _coding(factor, value, True)[0])  # type: ignore[arg-type]
    if not harmless:
        warn(
            f"No row used has the level {listing(unused)} of {factor.expression.name}. The "
            f"reference and the contrasts are therefore those of {listing(factor.levels)} alone. "
            "To accept that, remove the level, as with .cat.remove_unused_categories().",
            DataWarning,
        )


def _coding(factor: Factor, value: Value, reduced: bool) -> tuple[Floats | None, list[str]]:
    if factor.levels is None:
        return None, value.suffixes[reduced:]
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
    unused = _unused_levels(factor, value)
    raise FormulaError(
        f"The contrasts of {name} do not suit its levels, {listing(factor.levels)}"
        f"{f' (no row used has {listing(unused)})' if unused else ''}: {errors[0]}"
    ) from errors[0]
