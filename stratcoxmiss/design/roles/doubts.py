"""Warn of values that can be used, but may not mean what the user takes them to."""

from stratcoxmiss.design.roles.leaks import warn_of_outcome_in_terms
from stratcoxmiss.design.roles.outcome import (
    Outcome,
    warn_of_doubtful_event,
    warn_of_unknown_status,
)
from stratcoxmiss.design.roles.variables import Variables
from stratcoxmiss.design.tables.columns import Selection
from stratcoxmiss.design.tables.levels import warn_if_absent, warn_of_text
from stratcoxmiss.design.terms.label_values import LabelValues
from stratcoxmiss.design.terms.scope import sought_values


def warn_of_doubts(
    variables: Variables, rows: Selection, outcome: Outcome, label: LabelValues
) -> None:
    """`label` is what the hazard terms see of the label."""
    table, event = variables.table, variables.outcome_expressions[-1]
    others = [*variables.covariates, *variables.known_strata, *variables.cause_events]
    others += [*variables.outcome_expressions, *filter(None, [variables.offset])]
    everything = {each.name: each for each in (*others, *variables.labels)}.values()
    cased = {key for each in everything if not each.folds_case for key in each.columns}
    for key in dict.fromkeys(key for each in others for key in each.columns):
        if key not in variables.label_use.keys:
            source = " ".join(each.source or "" for each in everything if key in each.columns)
            warn_of_text(table[key].take(rows), case=key in cased, source=source)
    if variables.ids is not None:
        warn_of_text(variables.ids.take(rows))

    hazard = set(map(id, variables.hazard_expressions))
    for expression in everything:
        for key, value in sought_values(expression):
            seen = label.table if key in label.parts and id(expression) in hazard else table
            warn_if_absent(value, seen[key], expression.name)

    warn_of_outcome_in_terms(variables, rows, outcome)
    for key in event.columns if event.source else []:
        warn_of_unknown_status(table[key].take(rows), event)
    warn_of_doubtful_event(event, variables.event.take(rows), variables.event_template)
