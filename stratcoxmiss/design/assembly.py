"""From the parts of a model and a table to checked arrays."""

from collections import Counter
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from stratcoxmiss.data import Bools, Ints, SurvivalData
from stratcoxmiss.design.absorption import Baselines
from stratcoxmiss.design.fitted_rows import Design
from stratcoxmiss.design.formula.parts import Parts
from stratcoxmiss.design.limits import MAX_COEFFICIENTS, MAX_STRATA, check_width
from stratcoxmiss.design.options import InputOptions
from stratcoxmiss.design.rank import check_chain, check_rank
from stratcoxmiss.design.roles.doubts import warn_of_doubts
from stratcoxmiss.design.roles.labelling import read_labelling
from stratcoxmiss.design.roles.labels import find_reference, learn_labels
from stratcoxmiss.design.roles.outcome import read_events
from stratcoxmiss.design.roles.selection import usable_rows
from stratcoxmiss.design.roles.strata import Strata
from stratcoxmiss.design.roles.subjects import read_sampling, read_weights
from stratcoxmiss.design.roles.variables import Variables
from stratcoxmiss.design.spec import DesignSpec
from stratcoxmiss.design.tables.columns import Level, Selection
from stratcoxmiss.design.tables.levels import categorise, count_distinct, warn_of_rounded_codes
from stratcoxmiss.design.tables.table import name_of
from stratcoxmiss.design.terms.fitted import FactorData, FittedTerms
from stratcoxmiss.design.terms.label_values import LabelValues
from stratcoxmiss.design.terms.modelled import Cause
from stratcoxmiss.design.terms.scope import Scope
from stratcoxmiss.design.terms.unfitted import UnfittedTerms
from stratcoxmiss.exceptions import DataError, FormulaError

# Fitted terms, and the values of their factors in the rows of the fit.
_Learnt = tuple[FittedTerms, list[FactorData]]


def build(
    parts: Parts, scope: Scope, options: InputOptions, array_layout: dict[str, Any] | None = None
) -> Design:
    table, variables = scope.table, Variables(parts, scope, options)
    rows, outcome = usable_rows(variables, options)
    n_rows = len(outcome.time)
    subjects = None if variables.subjects is None else variables.subjects.take(rows)
    first_rows, of_row = variables.subject_rows(rows)

    label, allowed = None, np.ones((n_rows, 1), dtype=bool)
    if variables.labels:
        label, allowed = learn_labels(
            variables.labels,
            table,
            rows,
            variables.subjects,
            variables.unknown,
            options.ordered,
            options.reference,
        )
    reference = find_reference(options.reference, label, options.ordered)
    known_stratum, known_codes = _learn_known_strata(variables, rows)
    label_values = variables.label_use.values(variables.hazard_expressions, label)
    baselines = Baselines(outcome, known_codes, label_values, parts.one_baseline)
    hazards, label_values = _learn_hazards(variables, rows, allowed, baselines)
    strata, strata_data = FittedTerms(), list[FactorData]()
    if allowed.shape[1] > 1:
        strata, of_subjects = variables.strata.learn(table, first_rows)
        strata_data = [[column[of_row] for column in columns] for columns in of_subjects]
    labelling_names, exog_labelling, labelling_offset = read_labelling(variables, rows)
    chain = [bar.learn(table, first_rows, variables.unknown) for bar in variables.chain]

    causes = zip(variables.causes, variables.cause_events, hazards[1:], strict=True)
    spec = DesignSpec(
        formula=parts.formula,
        time_name=parts.time.name,
        event_name=parts.event.name,
        tau=outcome.tau,
        reference=reference,
        ordered=bool(options.ordered),
        unknown=variables.unknown or [],
        hazard=hazards[0][0],
        strata=strata,
        label=label,
        known_stratum=known_stratum,
        offset=variables.offset,
        array_layout=array_layout,
        one_baseline=parts.one_baseline,
        labelling=parts.labelling_text,
        labelling_names=labelling_names,
        time_in_days=variables.time_in_days,
        few_values=_few_values(variables, rows),
        mixed_status=_mixed_status(variables, rows),
        chain=[modelled for modelled, _ in chain],
        causes=[Cause(name, event, terms) for name, event, (terms, _) in causes],
        **variables.roles,
    )
    _check_columns(spec, sum(bar.n_params for _, bar in chain))

    offset, weights = variables.offset_values, variables.weights
    data = SurvivalData(
        **spec.hazard_arrays([terms.assemble(own, n_rows) for terms, own in hazards]),
        exog_strata=strata.assemble(strata_data, n_rows),
        chain=tuple(bar[of_row] for _, bar in chain),
        allowed=allowed,
        known_stratum=known_codes,
        offset=None if offset is None else offset.take(rows).finite_numbers().copy(),
        time=outcome.time,
        event=outcome.event,
        entry=outcome.entry,
        competing=outcome.competing,
        later_event=outcome.later_event,
        subject=None if subjects is None else subjects.codes,
        weights=None if weights is None else read_weights(weights.take(rows), subjects),
        exog_labelling=exog_labelling,
        labelling_offset=labelling_offset,
    )
    if variables.sampling is not None:
        if not (parts.labels or parts.chain):
            raise DataError(
                "sampling= is the probability of being measured, but no variable is modelled. Give "
                "the measured one a bar, or pass missing='model'."
            )
        sampling = read_sampling(variables.sampling.take(rows), subjects, data.complete)
        data = replace(data, sampling=sampling)
    warn_of_doubts(variables, rows, outcome, label_values)
    design = Design.at_rows(table, rows, data, spec, subjects)
    _check_identified(design, [*hazards, (strata, strata_data)])
    return design


def _learn_known_strata(variables: Variables, rows: Selection) -> tuple[Strata | None, Ints | None]:
    if not variables.known_strata:
        return None, None
    for column in variables.known_values:
        warn_of_rounded_codes(column)
    columns = [categorise(column.take(rows)) for column in variables.known_values]
    strata = Strata.seen_in(variables.known_strata, columns)
    return strata, strata.codes(columns)


def _learn_hazards(
    variables: Variables, rows: Selection, allowed: Bools, baselines: Baselines
) -> tuple[list[_Learnt], LabelValues]:
    """Return each cause's terms, and what they see of the label."""
    table, label = variables.table, baselines.label

    def learn(terms: UnfittedTerms, values: LabelValues) -> _Learnt:
        own = values if any(map(values.used_by, terms.expressions)) else LabelValues()
        absorb = replace(baselines, label=own).absorb
        return replace(terms, label=own).learn(table, rows, allowed, absorb)

    try:
        return [learn(terms, label) for terms in variables.hazards], label
    except (DataError, FormulaError):
        # With none missing, a term that has no value under another label can read it as a column.
        known = [key in table and not table[key].gaps.any() for key in label.parts]
        if baselines.one_baseline or variables.unknown or not (known and all(known)):
            raise
        return [learn(terms, LabelValues()) for terms in variables.hazards], LabelValues()


def _check_identified(design: Design, learnt: list[_Learnt]) -> None:
    """`learnt` has each cause's terms, and then the stratum model's."""
    data = design.data
    cells = [partial(terms.empty_cell, own, data.allowed) for terms, own in learnt]
    if filling := design.filling():
        filled = filling.with_observed_values()
        check_chain(filled, data, design.spec)
        data = replace(data, **vars(filled))
    check_rank(data, design.spec, cells)


def _few_values(variables: Variables, rows: Selection) -> dict[str, list[Level]]:
    """Return the values of the hazard variables that are categorical or have just two."""
    table, found = variables.table, {}
    for key in dict.fromkeys(key for each in variables.hazard_expressions for key in each.columns):
        if key in variables.label_use.keys or table[key].values.dtype.kind in "mM":
            continue
        column = table[key].take(rows)
        most = 2 if column.levels is None else min(MAX_STRATA, len(column) // 2)
        # The first rows spare a measurement the full count.
        if all(count_distinct(each) <= most for each in (column.take(slice(200)), column)):
            found[name_of(key)] = categorise(column).levels or []
    return found


def _mixed_status(variables: Variables, rows: Selection) -> str | None:
    event = variables.outcome_expressions[-1]
    if event.source is None or len(event.columns) != 1:
        return None
    status = variables.table[event.columns[0]].take(rows)
    censored = np.flatnonzero(~read_events(variables.event.take(rows), "{}"))
    # A column with many more values is a measurement, and the event a threshold on it.
    return status.name if 1 < count_distinct(status.take(censored)) <= 30 else None


def _check_columns(spec: DesignSpec, n_chain: int) -> None:
    p, q, n_strata = len(spec.hazard_names), len(spec.strata_names), len(spec.levels)
    check_width(p + q, "the hazard model" if p >= q else "the stratum model")
    if not spec.ordered and p + (n_strata - 1) * q > MAX_COEFFICIENTS:
        raise DataError(
            f"With {n_strata} strata and {q:,} columns to predict them the model would have "
            f"{p + (n_strata - 1) * q:,} coefficients, and the limit is {MAX_COEFFICIENTS:,}. Use "
            "fewer terms after strata(...) ~, fewer strata, or an ordered link."
        )
    if n_chain > MAX_COEFFICIENTS:
        raise DataError(
            f"The further bars would have {n_chain:,} coefficients, and the limit is "
            f"{MAX_COEFFICIENTS:,}. Give them fewer terms, or model fewer variables."
        )
    if n_strata > 1 and q == 0 and not spec.ordered:
        raise FormulaError("The stratum model has no columns. For a constant: strata(S) ~ 1.")
    for names in (spec.hazard_names, spec.strata_names):
        if repeated := [name for name, copies in Counter(names).items() if copies > 1]:
            raise DataError(
                f"Two columns of the design are named {repeated[0]}. Rename one; if it is a "
                "constant, remove it, since the baselines take its place."
            )
