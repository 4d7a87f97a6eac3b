"""The terms that the user chose to predict who has a label, read once for each subject."""

from dataclasses import replace

import numpy as np

from stratcoxmiss.arguments import check_count
from stratcoxmiss.data import Floats
from stratcoxmiss.design.limits import MAX_LABELLING_COLUMNS
from stratcoxmiss.design.roles.variables import Variables
from stratcoxmiss.design.tables.columns import Selection
from stratcoxmiss.design.tables.table import Table, name_of
from stratcoxmiss.exceptions import DataError, FormulaError


def read_labelling(
    variables: Variables, rows: Selection
) -> tuple[list[str] | None, Floats | None, Floats | None]:
    """Return the names of the columns, and the matrix and the offset at `rows`."""
    parts = variables.parts
    if parts.labelling is None:
        return None, None, None
    if not (parts.labels or parts.chain):
        raise DataError(
            "labelling= predicts who has a label, so it needs one. Add | strata(S) or | S to the "
            "formula, or pass strata= with arrays."
        )
    unfitted = variables.unfitted(parts.labelling)
    use = variables.label_use
    offset = use.scope.bind(parts.labelling_offset) if parts.labelling_offset else None
    expressions = [*unfitted.expressions, *filter(None, [offset])]
    for expression in filter(use.is_in, expressions):
        raise DataError(
            f"labelling= uses the label, in {expression.name}, but its terms must be known for "
            "everyone. If the label itself decides who has one, see fit(tilt=)."
        )
    for key in variables.modelled.intersection(k for each in expressions for k in each.columns):
        raise FormulaError(
            f"labelling= uses {key}, whose gaps are modelled, but its terms must be known for "
            f"everyone. Take {key} out of labelling=."
        )
    table = _with_final_outcome(variables, [key for each in expressions for key in each.columns])
    first_rows, of_row = variables.subject_rows(rows)
    for key in (key for expression in expressions for key in expression.required):
        if (column := table[key].take(first_rows)).gaps.any():
            raise DataError(
                f"{name_of(key)} is missing in {column.where(column.gaps.argmax())}, but the terms "
                "of labelling= must be known for everyone. Fill it in, or leave it out."
            )
    fitted, data = unfitted.learn(table, first_rows)
    check_count("The number of columns of labelling=", len(fitted.names), 0, MAX_LABELLING_COLUMNS)
    matrix, offsets = fitted.assemble(data, len(table.index[first_rows])), None
    if offset is not None:
        value = offset.learn(table, first_rows)
        offset.require_defined(value, table, first_rows)
        offsets = value.single(offset.name).finite_numbers()[of_row].copy()
    return fitted.names, np.asfortranarray(matrix[of_row]), offsets


def _with_final_outcome(variables: Variables, keys: list[str]) -> Table:
    """Give each of a subject's rows the time and the event of the last."""
    table = variables.table
    if variables.subjects is None or variables.entry is None:
        return table
    codes = variables.subjects.codes
    # Of rows that end together, the one that starts first is not empty.
    order = np.lexsort((variables.entry.numbers(), -variables.time.numbers(), codes))
    last = order[codes[order].searchsorted(codes)]
    final = {
        key: replace(table[key].take(last), index=table.index)
        for expression in (*variables.outcome_expressions[-2:], *variables.cause_events)
        for key in expression.columns
        if key in keys
    }
    return replace(table, cleaned=table.cleaned | final)
