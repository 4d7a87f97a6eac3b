"""``missing="model"``: give a bar to every variable that has gaps and lacks one."""

import re
from dataclasses import replace

import numpy as np

from stratcoxmiss.design.formula.algebra import Term, TermList
from stratcoxmiss.design.formula.parts import BarCode, Parts
from stratcoxmiss.design.formula.syntax import Code, read_code
from stratcoxmiss.design.formula.tokens import tokenise
from stratcoxmiss.design.roles.chain import scale_of
from stratcoxmiss.design.roles.variables import Variables
from stratcoxmiss.design.tables.levels import count_distinct
from stratcoxmiss.design.wording import as_typed


def completed(variables: Variables) -> Parts:
    """Numbers and then factors, each in the order written, and each given those to its right."""
    parts, table = variables.parts, variables.table
    kept = ~np.any([np.zeros(len(table), dtype=bool), *variables.fixed_gaps().values()], axis=0)
    expressions = variables.covariates
    written = dict.fromkeys(key for each in expressions for key in each.required)
    taken = {*variables.label_use.keys, *variables.modelled}
    keys = [key for key in written if key not in taken and table[key].gaps[kept].any()]
    keys.sort(key=lambda key: _first_place(parts, key))

    bars = {}
    for key in keys:
        users = [each for each in expressions if key in each.columns]
        column, text = table[key], as_typed(key)
        marked = any(each.variable and each.source for each in users)
        is_number = not (marked or column.levels is not None or count_distinct(column) in (1, 2))
        scales = {scale_of(each, key) for each in users}
        if is_number and len(scales) == 1 and None not in scales:
            text = f"np.{scales.pop()}({text})"
        bars[key] = BarCode(read_code(tokenise(f"C({text})" if marked else text)), is_number)
    keys.sort(key=lambda key: not bars[key].is_number)

    first = parts.strata if parts.labels else parts.chain[0].terms if parts.chain else None
    whole: dict[frozenset[Code], Term] = {}
    for term in [*variables.hazard_terms, *(first.terms if first else [])]:
        if variables.without([term], {*taken, *keys}).terms == [term]:
            whole.setdefault(frozenset(term), term)
    added, formula = [], (parts.formula or "").strip()
    for place, key in enumerate(keys):
        later = [(bars[k].code,) for k in keys[place + 1 :]]
        terms = sorted([*variables.with_context([*whole.values()], key), *later], key=len)
        added.append(bar := replace(bars[key], terms=TermList(terms)))
        written_terms = " + ".join(":".join(code.typed for code in term) for term in terms)
        formula += f" | {bar.typed} ~ {written_terms or 1}"
    parts = replace(
        parts, formula=formula if added else parts.formula, chain=[*parts.chain, *added]
    )
    if parts.labels or not parts.chain or parts.chain[0].is_number:
        return parts
    label, *chain = parts.chain
    return replace(
        parts, labels=[Code.of_name(keys[0])], strata=label.terms, one_baseline=True, chain=chain
    )


def _first_place(parts: Parts, key: str) -> int:
    """Where the formula first names a column; terms are sorted by their order, and lose that."""
    found = re.search(rf"(?<![\w.]){re.escape(key)}(?![\w])", parts.formula or "")
    return found.start() if found else len(parts.formula or "")
