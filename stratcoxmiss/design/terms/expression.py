"""Evaluate one expression of a formula, the same way on new rows as on those of the fit."""

import ast
import re
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from stratcoxmiss.data import Bools, Ints
from stratcoxmiss.design.limits import check_width
from stratcoxmiss.design.tables.columns import ALL, EXACT_LIMIT, Column, Selection
from stratcoxmiss.design.tables.levels import count_distinct, identity, match
from stratcoxmiss.design.tables.table import Table, is_scalar, name_of, selection
from stratcoxmiss.design.terms import engines
from stratcoxmiss.design.terms.namespace import Stored, opened, store
from stratcoxmiss.design.terms.values import LengthError, Value
from stratcoxmiss.design.wording import as_typed, show
from stratcoxmiss.exceptions import DataError, FormulaError
from stratcoxmiss.keys import Keys

# Text with more distinct values than this describes subjects, and is not remembered.
_MAX_REMEMBERED = 100
_KEYS = Keys(
    "name engine source columns gaps_handled operands multiplies has_text input_levels row_wise"
)


@dataclass(kw_only=True)
class Expression:
    """An expression with its names resolved. The first evaluation, `learn`, fills in the rest.

    Attributes
    ----------
    source : str or None
        Python code that reads `_columns[name]`; None if the expression is just its one column.
    columns, names
        The columns that it reads, and the caller's objects that it uses.
    gaps_handled, operands
        The columns passed to `fillna` or the like, and those in arithmetic or comparisons.
    multiplies, has_text
        Whether it has a product or a power, and whether it has a string.
    states
        What each stateful transform has learnt.
    input_levels
        The `levels`, `declared` and `ordered` of an input's `Column`; no levels for numbers.
    row_wise
        False if a row's value was seen to depend on the other rows.
    """

    name: str
    engine: str
    source: str | None = None
    columns: list[str] = field(default_factory=list)
    names: dict[str, Any] = field(default_factory=dict)
    gaps_handled: list[str] = field(default_factory=list)
    operands: list[str] = field(default_factory=list)
    multiplies: bool = False
    has_text: bool = False
    states: list[Any] = field(default_factory=list)
    input_levels: dict[str, dict[str, Any]] = field(default_factory=dict)
    row_wise: bool = True
    n_rows: int | None = None

    @property
    def typed(self) -> str:
        """The expression as a formula must spell it."""
        return as_typed(self.name) if self.columns == [self.name] else self.name

    @property
    def variable(self) -> str | None:
        """The name of the column, if the expression is just that, or `C()` of it."""
        match self.source and ast.parse(self.source, mode="eval").body:
            case None | ast.Call(ast.Name("C"), [ast.Subscript(ast.Name("_columns")), *_]):
                return name_of(self.columns[0])
        return None

    @property
    def required(self) -> list[str]:
        """The columns in which a gap leaves the expression without a value."""
        return [key for key in self.columns if key not in self.gaps_handled]

    @property
    def is_spline(self) -> bool:
        return bool(self.states and re.search(r"\b(bs|cc|cr|cs|te)\)\(", self.source or ""))

    @property
    def folds_case(self) -> bool:
        return bool(re.search(r"\.(lower|upper|casefold|title|capitalize)\(", self.source or ""))

    def gaps(self, table: Table) -> Bools:
        gaps = np.zeros(len(table), dtype=bool)
        for key in self.required:
            gaps |= table[key].gaps
        return gaps

    def learn(self, table: Table, rows: Selection) -> Value:
        """Evaluate on rows of the fit that have no gaps."""
        inputs = {key: table[key].take(rows) for key in self.columns}
        if self.source is None:
            return self._as_it_is(inputs)
        self.n_rows = len(table.whole_index)
        for key, column in inputs.items():
            self._remember_levels(key, column)
        value = self._evaluate(inputs, table.index[rows], FormulaError)
        self.row_wise = all(self._probes(inputs, value))
        if value.reordered and not self.row_wise:
            raise FormulaError(
                f"{self.name} returns the rows in another order. Use .transform() in place of "
                ".apply() on groups, or compute it as a column first."
            )
        if not self.row_wise:
            if rows is not ALL and self._reads_neighbours(inputs, value):
                # A row that the fit leaves out is still the neighbour of another.
                whole = {key: table[key] for key in self.columns}
                value = self._evaluate(whole, table.index, FormulaError).take(rows)
            self.names, self.states = {}, []  # Of no further use, and they may hold data.
        return value

    def apply(self, table: Table, rows: Selection, *, probe: bool = True) -> Value:
        """Evaluate on new rows that have no gaps; those of the fit again need no `probe`."""
        inputs = {key: table[key].take(rows) for key in self.columns}
        if self.source is None:
            return self._as_it_is(inputs)
        if not self.row_wise:
            raise self._depends_on_batch()
        for key, known in self.input_levels.items():
            if known["levels"] is not None:
                codes = match(inputs[key], known["levels"])
                inputs[key] = replace(inputs[key], values=codes, **known)
            elif inputs[key].levels is not None:
                inputs[key] = replace(inputs[key], values=inputs[key].numbers(), **known)
        value = self._evaluate(inputs, table.index[rows], DataError)
        # New rows can show what the fitted ones did not, such as a gap filled with their mean.
        if probe and self.variable is None and False in self._probes(inputs, value):
            raise self._depends_on_batch()
        return value

    def _depends_on_batch(self) -> DataError:
        return DataError(
            f"Cannot predict: the value of {self.name} in a row depends on the other rows, so "
            "new data would be coded differently. Fit with center(x) or scale(x), which "
            "remember the fitted data, with fixed numbers, or with a ready-made column."
        )

    def column(self, table: Table, *, learn: bool) -> Column:
        """Evaluate to one column as long as the table, with a gap where an input has one."""
        if self.source is None:
            return replace(table[self.columns[0]], name=self.name)
        gaps = self.gaps(table)
        if gaps.all():
            return Column(self.name, table.index, np.full(len(table), np.nan), gaps)
        rows = selection(~gaps)
        value = self.learn(table, rows) if learn else self.apply(table, rows)
        marked = value.marked
        if marked is not None and (marked.levels is not None or marked.contrasts is not None):
            raise FormulaError(
                f"The arguments of {self.name} have no effect outside a covariate. For a label, "
                "use reference=, or order its levels with pd.Categorical(..., ordered=True)."
            )
        return value.single(self.name).spread(rows, table.index)

    def require_defined(self, value: Value, table: Table, rows: Selection) -> None:
        """Refuse a gap that the expression itself made, such as the log of a negative number."""
        for column in value.columns:
            if column.gaps.any():
                row = column.gaps.argmax()
                inputs = [table[key].take(rows) for key in self.columns]
                if not self.row_wise:
                    raise DataError(
                        f"{self.name} reads other rows, and has no value in {column.where(row)}. "
                        "Give it one with .fillna(), or compute it as a column first, whose gaps "
                        "then drop their rows."
                    )
                cause = " and ".join(f"{c.name} is {show(c.value(row))}" for c in inputs)
                raise DataError(
                    f"{self.name} has no value in {column.where(row)}, where {cause}. Change the "
                    "expression, or leave out such rows."
                )

    def _as_it_is(self, inputs: dict[str, Column]) -> Value:
        column = inputs[self.columns[0]]
        return Value(
            [column if column.name == self.name else replace(column, name=self.name)], [""]
        )

    def _remember_levels(self, key: str, column: Column) -> None:
        """See to it that `stage > "II"` and `sex == "f"` mean in new data what they meant here."""
        levels = column.levels
        if levels is None and column.values.dtype.kind == "b":
            levels = [False, True]
        elif levels is None:
            if column.values.dtype.kind in "if" and key in self.operands:
                self.input_levels[key] = {"levels": None, "declared": False, "ordered": False}
            return
        elif not (column.declared or key in self.operands):
            return
        elif not column.declared:
            if count_distinct(column) > _MAX_REMEMBERED:
                return
            levels = [levels[k] for k in np.unique(column.values[~column.gaps])]
        if len(set(map(identity, levels))) == len(levels):
            known = {"levels": levels, "declared": column.declared, "ordered": column.ordered}
            self.input_levels[key] = known

    def _evaluate(
        self, inputs: dict[str, Column], index: pd.Index, failure: type[ValueError]
    ) -> Value:
        assert self.source is not None
        if not self.has_text:
            for key in self.operands:
                inputs[key].refuse_mistyped_numbers()
        series = {key: _exact_series(column) for key, column in inputs.items()}
        if self.multiplies:
            # Integers overflow without a word. Python's own do not, and keep long codes apart.
            compares = re.search(r"[=!]=|\.(isin|eq|ne)\(", self.source)
            for key in [key for key in series if _may_overflow(series[key])]:
                exact = compares and _is_long(inputs[key])
                series[key] = series[key].astype(object if exact else float)
        undefined = np.zeros(len(index), dtype=bool)

        def compared(values: Any) -> Any:
            if np.shape(values) == undefined.shape:
                undefined[np.asarray(pd.isna(engines.formulaic.unwrap(values)))] = True
            return values

        scope = {
            **engines.vocabulary(self.engine),
            **{name: opened(value) for name, value in self.names.items()},
            "_columns": series,
            "_compared": compared,
            "_counted": _counted,
            "_stateful": self._stateful,
        }
        try:
            with np.errstate(all="ignore"):
                result = eval(self.source, scope)
                if not self.columns and is_scalar(result):
                    result = np.full(len(index), result)
                value = Value.of(result, self.name, index)
        except (DataError, FormulaError):
            raise
        except Exception as error:
            for column in inputs.values():
                column.refuse_mistyped_numbers()
                if column.values.dtype.kind == "f":
                    column.finite_numbers()
            raise failure(self._explain(error, inputs)) from error
        if value.marked and _is_long(value.columns[0], "f") and any(map(_is_long, inputs.values())):
            raise DataError(
                f"{self.name} turns long integers into floating point, which cannot tell them "
                "apart. Compute it as a column of text first."
            )
        return replace(value, columns=[column.without(undefined) for column in value.columns])

    def _stateful(self, number: int, function: Any) -> Callable[..., Any]:
        transform = engines.with_state(function, opened(self.states[number]))

        def call(*args: Any, **kwargs: Any) -> Any:
            sizes = [*args[1:2], kwargs.get("df"), kwargs.get("degree")]
            check_width(max((n for n in sizes if type(n) is int), default=0), self.name)
            return transform(*args, **kwargs)

        return call

    def _explain(self, error: Exception, inputs: dict[str, Column]) -> str:
        if "beyond upper" in str(error) or "outermost knots" in str(error):
            numeric = [c for c in inputs.values() if c.values.dtype.kind in "fi" and not c.levels]
            ranges = " and ".join(
                f"{c.name} runs from {show(c.values.min())} to {show(c.values.max())}"
                for c in numeric
            )
            return (
                f"{self.name} is not defined outside its outer knots, and here {ranges}. Stay "
                "within the range of the fit, or fit with lower_bound= and upper_bound=."
            )
        return f"Cannot evaluate {self.name}. {type(error).__name__}: {error}"

    def _probes(self, inputs: dict[str, Column], value: Value) -> Iterator[bool | None]:
        """Yield whether some rows, taken apart, keep their values; None if they then have none.

        Means, ranks and quantiles show in the extreme rows alone; lags and groups in a sample.
        """
        n_rows = len(value.columns[0])
        telling = [c.values for c in (*inputs.values(), *value.columns[:1]) if len(c)]
        alone = {int(row) for values in telling for row in (values.argmin(), values.argmax())}
        alone.update(int(column.gaps.argmax()) for column in inputs.values())
        for row in alone:
            yield self._repeats(inputs, value, np.array([row]))
        yield self._repeats(inputs, value, np.arange(n_rows)[:: -2 - n_rows // 500])

    def _reads_neighbours(self, inputs: dict[str, Column], value: Value) -> bool:
        """Whether the order or the grouping of the rows matters, and not just which there are."""
        shuffled = np.random.default_rng(0).permutation(len(value.columns[0]))
        return ".groupby(" in (self.source or "") or not self._repeats(inputs, value, shuffled)

    def _repeats(self, inputs: dict[str, Column], value: Value, rows: Ints) -> bool | None:
        index = value.columns[0].index
        taken = {key: column.take(rows) for key, column in inputs.items()}
        try:
            with warnings.catch_warnings(action="ignore"):
                return value.agrees(rows, self._evaluate(taken, index[rows], DataError))
        except ValueError as error:
            outside = isinstance(error.__cause__, LengthError)
            if outside and not index.equals(pd.RangeIndex(len(index))):
                raise FormulaError(
                    f"{self.name} takes a value per row from outside the data, and the rows "
                    "may not correspond. Put those values in the data as a column."
                ) from None
            return None

    def lost_on_saving(self) -> list[str]:
        record = self.to_record()
        kept = [
            *record.get("names", {}).items(),
            *((self.name, s) for s in record.get("states", [])),
        ]
        return [name for name, (form, _) in kept if form == "lost"]

    def to_record(self) -> dict[str, Any]:
        return {
            **_KEYS.record(self),
            "names": {name: store(value, self.n_rows) for name, value in self.names.items()},
            "states": [store(state) for state in self.states],
        }

    @classmethod
    def from_record(cls, record: dict[str, Any]) -> "Expression":
        names = {name: Stored(name, *kept) for name, kept in record.get("names", {}).items()}
        states = [Stored(record["name"], *kept) for kept in record.get("states", [])]
        return cls(**_KEYS.fields(record), names=names, states=states)


def _counted(values: Any) -> Any:
    return values.astype(int) if getattr(values, "dtype", None) == np.bool_ else values


def _is_long(column: Column, kind: str = "i") -> bool:
    return column.values.dtype.kind == kind and bool((np.abs(column.values) >= EXACT_LIMIT).any())


def _exact_series(column: Column) -> pd.Series:
    """NaN would turn integers into floating point, which long ones do not survive."""
    if column.gaps.any() and _is_long(column):
        return pd.Series(pd.arrays.IntegerArray(column.values, column.gaps, copy=True))
    return column.series()


def _may_overflow(series: pd.Series) -> bool:
    # Indicators stay integers, for the sake of & and |.
    return series.dtype.kind == "i" and bool(series.abs().max() > 1)
