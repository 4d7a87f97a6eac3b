"""The two ways in, a formula with a table and bare arrays. Both end in `build`."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from stratcoxmiss.design.assembly import build
from stratcoxmiss.design.fitted_rows import Design
from stratcoxmiss.design.formula.algebra import Term, TermList
from stratcoxmiss.design.formula.parts import Parts, split_formula
from stratcoxmiss.design.formula.syntax import Code
from stratcoxmiss.design.formula.tokens import tokenise
from stratcoxmiss.design.limits import check_width
from stratcoxmiss.design.options import InputOptions
from stratcoxmiss.design.roles.completion import completed
from stratcoxmiss.design.roles.variables import Variables
from stratcoxmiss.design.tables.arrays import name_columns, split_columns, table_of
from stratcoxmiss.design.tables.columns import Column
from stratcoxmiss.design.tables.table import as_series, as_table, name_of
from stratcoxmiss.design.terms.engines import ENGINES
from stratcoxmiss.design.terms.scope import Scope
from stratcoxmiss.exceptions import DataError


def from_formula(
    formula: str,
    data: Any,
    subset: Any,
    engine: str,
    namespace: Mapping[str, Any],
    options: InputOptions,
) -> Design:
    if engine not in ENGINES:
        raise ValueError(f"engine must be 'formulaic' or 'patsy', not {engine!r}.")
    tokenise(formula)  # Its errors come before the table's, in case the two are swapped.
    scope = Scope(as_table(data).select(subset), namespace, engine)
    columns = dict.fromkeys(map(Code.of_name, scope.table.column_names), True)
    parts = split_formula(formula, options.labelling, columns, options.competing)
    if any(terms.has_dot for terms in _term_lists(parts)):
        used = _otherwise_used(parts, scope, options, set(columns))
        others = {code: code.name not in used for code in columns}
        parts = split_formula(formula, options.labelling, others, options.competing)
    if options.missing == "model":
        parts = completed(Variables(parts, scope, options))
    return build(parts, scope, options)


def _term_lists(parts: Parts) -> list[TermList]:
    """A cause's own terms are no reason to leave a column out of the event's."""
    causes = [each.terms for each in parts.causes if each.terms and each.terms.has_dot]
    bars = [bar.terms for bar in parts.chain]
    return list(filter(None, [parts.hazard, parts.strata, parts.labelling, *bars, *causes]))


def _otherwise_used(parts: Parts, scope: Scope, options: InputOptions, bare: set[Code]) -> set[str]:
    """Return the columns that a dot leaves out. In `. + a:b` it keeps the main effects."""
    codes = [parts.entry, parts.time, parts.event, parts.offset, parts.labelling_offset]
    codes += parts.labels + parts.known_strata + [cause.event for cause in parts.causes]
    for terms in _term_lists(parts):
        codes += {code for term in terms.terms for code in term} - (
            bare if terms.has_dot else set()
        )
    given = [
        getattr(each, "name", each)
        for each in (options.weights, options.offset, options.id, options.sampling)
    ]
    named = {name for name in given if isinstance(name, str)}
    return named.union(*(scope.bind(code).columns for code in codes if code))


def from_arrays(
    endog: Any,
    exog: Any,
    status: Any,
    strata: Any,
    exog_strata: Any,
    entry: Any,
    options: InputOptions,
) -> Design:
    if isinstance(endog, str):
        raise DataError("endog must hold the times. For a formula, use StratifiedCox.from_formula.")
    if strata is None and exog_strata is not None:
        raise DataError("exog_strata predicts the label, so it needs strata= as well.")
    if isinstance(options.labelling, str):
        raise DataError("labelling names terms, but arrays have no formula. Pass a matrix.")
    if options.missing == "model" or options.competing is not None:
        option = "competing=" if options.competing is not None else 'missing="model"'
        raise DataError(f"{option} needs a formula. Use StratifiedCox.from_formula.")
    n_rows = len(as_series(endog, "endog"))
    given = {
        "endog": (endog, "time"),
        "status": (np.ones(n_rows, dtype=bool) if status is None else status, "status"),
        "entry": (entry, "entry"),
        "exog": (exog, "x{}"),
        "strata": (strata, "S{}"),
        "exog_strata": (exog_strata, "w{}"),
        "labelling": (options.labelling, "v{}"),
    }
    columns, layout = {}, {}
    for role, (values, default) in given.items():
        split = split_columns(values, role)
        check_width(len(split), role)
        if "{}" not in default and values is not None and len(split) != 1:
            raise DataError(f"{role} must have one value per row, but has {len(split)} columns.")
        single_label = role == "strata" and len(split) == 1
        columns[role] = name_columns(split, role, "S" if single_label else default)
        if "{}" in default and role != "labelling":
            named = bool(split) and all(isinstance(name, str) for name in split)
            layout[role] = {"names": list(map(name_of, columns[role])), "named": named}
    table = table_of({key: v for group in columns.values() for key, v in group.items()})
    codes = {
        role: [Code.of_column(key, name_of(key)) for key in group]
        for role, group in columns.items()
    }

    def terms(role: str, *, constants: bool = True) -> TermList:
        pairs = zip(codes[role], columns[role], strict=True)
        kept: list[Term] = [(c,) for c, key in pairs if constants or not _is_constant(table[key])]
        return TermList(kept, intercept=False)

    parts = Parts(
        formula=None,
        entry=codes["entry"][0] if codes["entry"] else None,
        time=codes["endog"][0],
        event=codes["status"][0],
        hazard=terms("exog"),
        # The thresholds of an ordered link take the place of a constant.
        strata=None if exog_strata is None else terms("exog_strata", constants=not options.ordered),
        labelling=None if options.labelling is None else terms("labelling", constants=False),
        labels=codes["strata"],
    )
    return build(parts, Scope(table, {}, "formulaic"), options, layout)


def _is_constant(column: Column) -> bool:
    numbers = column.numbers()[~column.gaps]
    return bool(len(numbers) and numbers[0] != 0 and (numbers == numbers[0]).all())
