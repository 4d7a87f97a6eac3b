"""Hazard ratios by variable and level, each with what it compares and what it holds fixed."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from stratcoxmiss.data import Floats
from stratcoxmiss.design.effects import Effects, Variable
from stratcoxmiss.design.wording import listing, show
from stratcoxmiss.display.names import Names
from stratcoxmiss.exceptions import DataError, FormulaError
from stratcoxmiss.inference.wald import WaldTests

COLUMNS = ["estimate", "lower", "upper", "pvalue"]
PER_UNIT, ALL_TERMS = "per unit", "all its terms"
_PERCENTILES = [0.1, 0.25, 0.5, 0.75, 0.9]
Setting = dict[Variable, Any]


@dataclass(frozen=True)
class Line:
    """A line of a table or of a forest plot.

    Attributes
    ----------
    kind : {"ratio", "reference", "test", "count"}
        A test is of several coefficients at once, and has only a p-value. A count has no number.
    among
        The levels that the subjects of this line have; None if it describes no group.
        The level None stands for a gap.
    """

    variable: str
    level: str
    kind: str
    among: Setting | None = None
    numbers: Sequence[float] = (np.nan,) * len(COLUMNS)


@dataclass(frozen=True)
class Ratios:
    """`readable` renames variables, terms, coefficients and (variable, level) pairs."""

    effects: Effects
    names: Names
    wald: WaldTests
    alpha: float
    readable: Mapping[Any, str] = field(default_factory=dict)

    @property
    def cause(self) -> str:
        name = self.names.spec.cause_names[self.effects.cause]
        return self.readable.get(name, name)

    @property
    def heading(self) -> str:
        """What tells this cause's lines from the others', if there are others."""
        return f"{self.cause}: " if self.names.spec.causes else ""

    def by(self, name: str, by_name: str, at: Mapping[str, Any]) -> pd.DataFrame:
        """One variable's ratios within each level of another."""
        effects = self.effects
        variable, by = effects.find(name), effects.find(by_name)
        modifiers = effects.modifiers(variable)
        if effects.is_absorbed(variable):
            raise ValueError(
                f"The baselines absorb the effect of {variable.name}, so it has no hazard ratio. "
                "Exchange the arguments; or, for the label's own, write | S for | strata(S)."
            )
        if not effects.is_free(variable):
            raise ValueError(
                f"The model lets {variable.name} change the effects of others, but gives it none "
                "of its own. Exchange the arguments, or add it to the formula."
            )
        if by not in modifiers:
            raise ValueError(
                f"No hazard term crosses {variable.name} with {by.name}, so this model gives it "
                "the same hazard ratio throughout. Add their interaction to the formula."
            )
        given = self._read_at(at, [variable, *modifiers])
        held = {each: given.get(each, []) for each in modifiers if each is not by}
        if loose := [each.name for each, values in held.items() if len(values) != 1]:
            raise ValueError(
                f"The hazard ratio of {variable.name} also depends on {listing(loose, str)}. Hold "
                f"each at one value, as in at={{{loose[0]!r}: ...}}."
            )
        levels = given.get(by, by.levels)
        if not levels:
            raise ValueError(
                f"{by.name} has no levels. Choose some values, as in at={{{by.name!r}: [1, 2]}}."
            )
        fixed = {each: values[0] for each, values in held.items()}
        steps = self._steps(variable, given.get(variable))
        contrasts = [
            self._contrast(variable, step, {by: level, **fixed})
            for level in levels
            for step in steps.values()
        ]
        table = pd.DataFrame(self._estimates(np.array(contrasts)), columns=COLUMNS)
        table.attrs["alpha"] = self.alpha
        table.columns.name = self.heading + self._title(variable, fixed)
        if len(steps) > 1:
            index = pd.MultiIndex.from_product([levels, steps], names=[by.name, variable.name])
            return table.set_axis(index)
        table.columns.name += f", {next(iter(steps))}"
        return table.set_axis(pd.Index(levels, name=by.name))

    def _read_at(
        self, at: Mapping[str, Any], relevant: list[Variable]
    ) -> dict[Variable, list[Any]]:
        # No other spelling will do: a value of age is not one of I(age / 12).
        known = {each.name: each for each in relevant}
        if unknown := [name for name in at if name not in known]:
            raise ValueError(f"at= has {show(unknown[0])}, but can set {listing(list(known))}.")
        given = {known[k]: list(v) if pd.api.types.is_list_like(v) else [v] for k, v in at.items()}
        if any(pd.isna(value) for values in given.values() for value in values):
            raise ValueError(f"at= has a missing value: {dict(at)}.")
        return given

    def _steps(self, variable: Variable, values: list[Any] | None) -> dict[str, tuple[Any, ...]]:
        """The comparisons to make, as (value, reference value, divisor), by their names."""
        if values is None and self.effects.is_linear(variable):
            low, high = (variable.levels or [0, 1])[:2]
            return {PER_UNIT: (high, low, float(high) - float(low))}
        if values is None and variable.levels:
            values = [self.effects.reference(variable), *variable.levels]
        if len(values := list(dict.fromkeys(values or []))) < 2:
            raise ValueError(
                f"{variable.name} has no single hazard ratio. Give a reference value and some to "
                f"compare with it, as in at={{{variable.name!r}: [50, 40, 60]}}."
            )
        base = self.level(variable, values[0])
        return {f"{self.level(variable, v)} vs {base}": (v, values[0], 1) for v in values[1:]}

    def _contrast(self, variable: Variable, step: tuple[Any, ...], others: Setting) -> Floats:
        new, old = (self.effects.columns(variable, {variable: v, **others}) for v in step[:2])
        return (new - old) / step[2]

    def _padded(self, contrasts: Floats) -> Floats:
        own = self.effects.coefficients
        return np.pad(contrasts, [(0, 0), (own.start, len(self.names.params) - own.stop)])

    def _estimates(self, contrasts: Floats) -> Floats:
        """A row of `COLUMNS` for each contrast of the hazard coefficients."""
        out, moves = np.tile([1.0, 1.0, 1.0, np.nan], (len(contrasts), 1)), contrasts.any(axis=1)
        if moves.any():
            test = self.wald.t_test(self._padded(contrasts[moves]))
            with np.errstate(over="ignore"):
                ratios = np.exp(np.column_stack([test.effect, test.conf_int(self.alpha)]))
            out[moves] = np.column_stack([ratios, np.ravel(test.pvalue)])
        return out

    def lines(self) -> list[Line]:
        """Every variable's ratios, and then a test of each interaction."""
        effects, columns, lines = self.effects, self.effects.spec.hazard_names, []
        for variable in filter(self._is_shown, effects.variables):
            try:
                lines += list(self._lines_of(variable))
                is_told = bool(variable.levels) or effects.is_linear(variable)
            except (_UnknownValuesError, DataError, FormulaError):
                is_told = False
            if not is_told:
                own = {name for block in effects.blocks(variable) for name in block.names}
                rows = np.eye(len(columns))[[name in own for name in columns]]
                lines.append(self._test(self.name(variable), ALL_TERMS, rows))
        return lines + self._interactions()

    def _interactions(self) -> list[Line]:
        columns, tests = self.effects.spec.hazard_names, defaultdict(list)
        blocks = self.effects.spec.hazard.blocks
        crossed = list(map(self.effects.in_block, blocks))
        for block, own in zip(blocks, crossed, strict=True):
            # Within a higher interaction, a lower one holds only where the rest are coded as zero.
            if own and any(set(own) < set(other) for other in crossed):
                continue
            if len(own) != 1 and (contrasts := self.effects.interaction(block)) is not None:
                key = " × ".join(map(self.name, own)), "interaction"
                if len(block.factors) == 1:
                    key = block.term, "term"  # A function of several variables may be anything.
                tests[key].append(contrasts @ np.eye(len(columns))[np.isin(columns, block.names)])
        return [self._test(*key, np.vstack(each)) for key, each in tests.items()]

    def _is_shown(self, variable: Variable) -> bool:
        return self.effects.is_free(variable) and not self.effects.is_absorbed(variable)

    def _lines_of(self, variable: Variable) -> Iterator[Line]:
        modifiers = self.effects.modifiers(variable)
        for chosen in product(*(each.levels or self._quantiles(each, [0.5]) for each in modifiers)):
            others = dict(zip(modifiers, chosen, strict=True))
            among = {each: value for each, value in others.items() if each.levels}
            if self.effects.is_linear(variable):
                yield self._slope(variable, others, among)
            else:
                yield from self._levels(variable, others, among)

    def _slope(self, variable: Variable, others: Setting, among: Setting) -> Line:
        contrast = self._contrast(variable, self._steps(variable, None)[PER_UNIT], others)
        names = self._coefficient(contrast) or self.name(variable), PER_UNIT
        if others:
            names = f"{self.name(variable)}, {PER_UNIT}", self._conditions(others)
        kind = "ratio" if contrast.any() else "reference"
        return Line(*names, kind, among, self._estimates(contrast[None])[0].tolist())

    def _levels(self, variable: Variable, others: Setting, among: Setting) -> Iterator[Line]:
        if variable.levels:
            values, base = variable.levels, self.effects.reference(variable)
        else:
            values, (base,) = (self._quantiles(variable, each) for each in (_PERCENTILES, [0.5]))
        title = self._title(variable, others)
        contrasts = np.array([self._contrast(variable, (v, base, 1), others) for v in values])
        for value, contrast, numbers in zip(
            values, contrasts, self._estimates(contrasts), strict=True
        ):
            kind, level = "ratio" if contrast.any() else "reference", self.level(variable, value)
            if variable.levels:
                level = self._coefficient(contrast) or level
                yield Line(title, level, kind, {**among, variable: value}, numbers)
            else:
                yield Line(title, f"at {level}", kind, None, numbers)
        if variable.levels:
            is_label = variable.key in self.effects.spec.hazard.label.parts
            unknown = "unlabelled" if is_label else "missing"
            yield Line(title, unknown, "count", {**among, variable: None})

    def coefficient_names(self) -> dict[str, str]:
        """Say what each hazard coefficient compares, where it is the log of one hazard ratio."""
        effects, params = self.effects, self.names.params[self.effects.coefficients]
        found = {name: self.readable.get(name, name) for name in params}
        for variable in filter(self._is_shown, effects.variables):
            others = {
                v: effects.reference(v) if v.levels else 0 for v in effects.modifiers(variable)
            }
            # A spline has no such steps, and need not be defined at zero.
            with suppress(ValueError):
                for text, step in self._steps(variable, None).items():
                    contrast = self._contrast(variable, step, others)
                    if (j := _position(contrast)) is not None and not self._coefficient(contrast):
                        found[params[j]] = f"{self.heading}{self._title(variable, others)}, {text}"
        return found

    def _quantiles(self, variable: Variable, shares: list[float]) -> list[Any]:
        values = self.effects.observed(variable)
        if values is None or values.dtype.kind not in "fiu":
            raise _UnknownValuesError
        digits = 1 - int(np.floor(np.log10(values.std() or 1)))
        rounded = values.quantile(shares, interpolation="nearest").round(digits)
        return rounded.clip(values.min(), values.max()).unique().tolist()

    def _test(self, name: str, level: str, contrasts: Floats) -> Line:
        pvalue = self.wald.wald_test(self._padded(contrasts), scalar=True).pvalue
        return Line(name, level, "test", None, (np.nan, np.nan, np.nan, float(pvalue)))

    def _given(self, variable: Variable, *level: Any) -> str | None:
        keys = self.effects.spellings(variable)
        keys += [key.replace(" ", "") for key in keys]
        given = (self.readable.get((key, *level) if level else key) for key in keys)
        return next(filter(None, given), None)

    def name(self, variable: Variable) -> str:
        return self._given(variable) or variable.name

    def level(self, variable: Variable, value: Any) -> str:
        return self._given(variable, value) or level_text(value)

    def _coefficient(self, contrast: Floats) -> str | None:
        """The user's name for the one coefficient that this is, if they gave it one."""
        if (j := _position(contrast)) is None:
            return None
        j += self.effects.coefficients.start
        if (name := self.names.params[j]) != self.names.spec.hazard_names[j]:
            return self.readable.get(name, name)
        is_variable = any(name == each.name for each in self.effects.variables)
        return None if is_variable else self.readable.get(name)

    def _conditions(self, setting: Setting) -> str:
        return ", ".join(
            f"{self.name(each)} = {self.level(each, v)}" for each, v in setting.items()
        )

    def _title(self, variable: Variable, others: Setting) -> str:
        return self.name(variable) + (f" ({self._conditions(others)})" if others else "")


def _position(contrast: Floats) -> int | None:
    """Which coefficient a contrast is, if it is just one."""
    (own,) = np.nonzero(contrast)
    return int(own[0]) if len(own) == 1 and contrast[own[0]] == 1 else None


class _UnknownValuesError(Exception):
    """A variable has no levels, and no numbers at hand from which to choose typical values."""


def level_text(value: Any) -> str:
    return f"{value:z.12g}" if isinstance(value, float) else str(value)


def format_ratio(estimate: float, lower: float, upper: float) -> str:
    """Write two decimals, or as many more as tell the three numbers from each other and from 0."""
    if not np.isfinite(upper):
        return "not finite"
    values, enough = (estimate, lower, upper), 2
    while enough < 8 and len({0, *(round(value, enough) for value in values)}) < 4:
        enough += 1
    form = f".{enough}f" if lower > 1e-4 and upper < 1e5 else ".3g"
    return "{} ({} to {})".format(*(format(value, form) for value in values))
