"""From the parts of a model and a table to checked arrays."""

from collections import Counter
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from stratcoxmiss.data import SurvivalData
from stratcoxmiss.design.absorption import Baselines
from stratcoxmiss.design.fitted_rows import Design
from stratcoxmiss.design.formula.parts import Parts
from stratcoxmiss.design.limits import MAX_COEFFICIENTS, check_width
from stratcoxmiss.design.options import InputOptions
from stratcoxmiss.design.rank import check_chain, check_rank
from stratcoxmiss.design.roles.labelling import read_labelling
from stratcoxmiss.design.roles.labels import find_reference, learn_labels
from stratcoxmiss.design.roles.outcome import read_events
from stratcoxmiss.design.roles.variables import Variables
from stratcoxmiss.design.spec import DesignSpec
from stratcoxmiss.design.tables.columns import ALL, Selection
from stratcoxmiss.design.tables.levels import count_distinct
from stratcoxmiss.design.terms.fitted import FactorData, FittedTerms
from stratcoxmiss.design.terms.label_values import LabelValues
from stratcoxmiss.design.terms.modelled import Cause
from stratcoxmiss.design.terms.scope import Scope
from stratcoxmiss.design.terms.unfitted import UnfittedTerms
from stratcoxmiss.exceptions import DataError, FormulaError


def build(
    parts: Parts, scope: Scope, options: InputOptions, array_layout: dict[str, Any] | None = None
) -> Design:
    table = scope.table
    variables = Variables(parts, scope, options)
    rows, outcome = variables.choose_rows(options)
    index = table.index[rows]

    subjects = None if variables.subjects is None else variables.subjects.take(rows)
    unknown = variables.unknown
    label, allowed = None, np.ones((len(index), 1), dtype=bool)
    if variables.labels:
        label, allowed = learn_labels(
            variables.labels,
            table,
            rows,
            variables.subjects,
            unknown,
            options.ordered,
            options.reference,
        )
    reference = find_reference(options.reference, label, options.ordered)
    known_stratum, known_codes = variables.learn_known_strata(rows)

    label_values = variables.label_use.values(variables.hazard_expressions, label)
    competing = variables.competing(rows, outcome)
    ends = outcome.event if competing is None else outcome.event | (competing > 0)

    def learn_hazard(
        terms: UnfittedTerms, values: LabelValues
    ) -> tuple[FittedTerms, list[FactorData]]:
        own = values if any(map(values.used_by, terms.expressions)) else LabelValues()
        baselines = Baselines(
            outcome.entry, outcome.time, ends, known_codes, own, parts.one_baseline
        )
        return replace(terms, label=own).learn(table, rows, allowed, baselines.absorb)

    try:
        hazards = [learn_hazard(terms, label_values) for terms in variables.hazards]
        variables.hazards[0] = replace(variables.hazards[0], label=label_values)
    except (DataError, FormulaError):
        # With none missing, a term that has no value under another label can read it as a column.
        known = [key in table and not table[key].gaps.any() for key in label_values.parts]
        if parts.one_baseline or unknown or not (known and all(known)):
            raise
        hazards = [learn_hazard(terms, LabelValues()) for terms in variables.hazards]
    strata_terms = FittedTerms()
    strata_data: list[FactorData] = []
    first_rows, of_row = variables.subject_rows(rows)
    if allowed.shape[1] > 1:
        strata_terms, strata_data = variables.strata.learn(table, first_rows)
    strata_data = [[column[of_row] for column in columns] for columns in strata_data]
    labelling_names, exog_labelling, labelling_offset = read_labelling(variables, rows)

    chain = [bar.learn(table, first_rows) for bar in variables.chain]
    causes = zip(parts.causes, variables.cause_events, hazards[1:], strict=True)
    spec = DesignSpec(
        formula=parts.formula,
        time_name=parts.time.name,
        event_name=parts.event.name,
        tau=outcome.tau,
        reference=reference,
        ordered=bool(options.ordered),
        unknown=unknown or [],
        hazard=hazards[0][0],
        strata=strata_terms,
        label=label,
        known_stratum=known_stratum,
        offset=variables.offset,
        array_layout=array_layout,
        one_baseline=parts.one_baseline,
        labelling=parts.labelling_text,
        labelling_names=labelling_names,
        time_in_days=variables.time_in_days,
        few_values=variables.few_values(rows),
        mixed_status=_mixed_status(variables, rows),
        chain=[modelled for modelled, _ in chain],
        causes=[Cause(cause.name, event, terms) for cause, event, (terms, _) in causes],
        **variables.roles,
    )
    _check_columns(spec, sum(bar.n_params for _, bar in chain))
    data = SurvivalData(
        **spec.hazard_arrays([terms.assemble(own, len(index)) for terms, own in hazards]),
        exog_strata=strata_terms.assemble(strata_data, len(index)),
        chain=tuple(bar[of_row] for _, bar in chain),
        competing=competing,
        allowed=allowed,
        known_stratum=known_codes,
        offset=variables.offsets(rows),
        time=outcome.time,
        event=outcome.event,
        entry=outcome.entry,
        subject=None if subjects is None else subjects.codes,
        weights=variables.checked_weights(rows, subjects),
        exog_labelling=exog_labelling,
        labelling_offset=labelling_offset,
        later_event=outcome.later_event,
    )
    data = replace(data, sampling=variables.probabilities(rows, data.complete))
    variables.warn_of_doubtful_values(rows)
    variables.warn_of_doubtful_outcome(rows, outcome)
    n_table_rows = len(table.whole_index)
    is_whole = rows is ALL and table.rows is ALL
    design = Design(
        data=data,
        spec=spec,
        index=index.copy(),
        subject_ids=None if subjects is None else subjects.ids,
        n_dropped=len(table) - len(index),
        positions=None if is_whole else np.arange(n_table_rows)[table.rows][rows],
        n_table_rows=n_table_rows,
        has_index=table.has_index,
        table=None if parts.formula is None else table,
    )
    cells = [
        partial(terms.empty_cell, own, allowed)
        for terms, own in [*hazards, (strata_terms, strata_data)]
    ]
    if filling := design.filling():
        check_chain(filled := filling.with_observed_values(), data, spec)
        data = replace(data, **vars(filled))
    check_rank(data, spec, cells)
    return design


def _mixed_status(variables: Variables, rows: Selection) -> str | None:
    event = variables.outcome_expressions[-1]
    if event.source is None or len(event.columns) != 1:
        return None
    status = variables.table[event.columns[0]].take(rows)
    censored = np.flatnonzero(~read_events(variables.event.take(rows), "{}"))
    # A column with many more values is a measurement, and the event a threshold on it.
    return status.name if 1 < count_distinct(status.take(censored)) <= 30 else None


def _check_columns(spec: DesignSpec, n_chain: int) -> None:
    p, q, n_strata, ordered = (
        len(spec.hazard_names),
        len(spec.strata_names),
        len(spec.levels),
        spec.ordered,
    )
    check_width(p + q, "the hazard model" if p >= q else "the stratum model")
    if not ordered and p + (n_strata - 1) * q > MAX_COEFFICIENTS:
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
    if n_strata > 1 and q == 0 and not ordered:
        raise FormulaError("The stratum model has no columns. For a constant: strata(S) ~ 1.")
    for names in (spec.hazard_names, spec.strata_names):
        if repeated := [name for name, copies in Counter(names).items() if copies > 1]:
            raise DataError(
                f"Two columns of the design are named {repeated[0]}. Rename one; if it is a "
                "constant, remove it, since the baselines take its place."
            )
