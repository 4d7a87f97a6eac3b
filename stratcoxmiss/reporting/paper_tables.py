"""The two tables of a paper: who has gaps, and the hazard ratios."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from stratcoxmiss.data import Bools
from stratcoxmiss.design import Design
from stratcoxmiss.display.printing import format_pvalue
from stratcoxmiss.inference.descriptives import Balance, LevelCounts, balances
from stratcoxmiss.inference.ratios import ALL_TERMS, Ratios, format_ratio, level_text
from stratcoxmiss.reporting.paper import PaperTable, paper_table


def hazard_ratio_table(
    causes: list[Ratios], design: Design, used: Bools, unit: str, notes: list[str]
) -> PaperTable:
    """`used` marks the rows that the fit drew on, and `notes` say how it was made."""
    data, known = design.data, "known" if design.spec.chain else "labelled"
    rows, lines, crossed, has_gaps = [], [], [], False
    for ratios in causes:
        effects, tally = ratios.effects, LevelCounts(ratios.effects, data, used)
        crossed += [each for variable in effects.variables for each in effects.modifiers(variable)]
        has_gaps |= tally.has_gaps
        lines += (own := ratios.lines())
        for line in own:
            *found, is_partial = tally.among(line.among) or ("", "", False)
            if line.kind != "count" or found[0]:
                counts = [f"{number} {known}" for number in found] if is_partial else found
                ratio = {"ratio": format_ratio(*line.numbers[:-1]), "reference": "1 (reference)"}
                pvalue = "" if np.isnan(line.numbers[-1]) else format_pvalue(line.numbers[-1])
                stub = [ratios.cause] * (len(causes) > 1) + [line.variable, line.level]
                rows.append([*stub, *counts, ratio.get(line.kind, ""), pvalue])

    remarks = {
        f"Counts marked as {known} leave out those whose level is unknown, and need not be typical "
        "of the cohort. The hazard ratios draw on those too.": has_gaps,
        "A subject is counted under each level that they had.": len(data.subjects()[0]) < len(data),
        "Counts are not weighted.": data.weights is not None,
        "Where a ratio depends on a continuous variable, that is held at its median.": any(
            not each.levels for each in crossed
        ),
        "A variable with no single ratio is shown at its 10th, 25th, 75th and 90th percentiles, "
        "against its median.": any(line.level == ALL_TERMS for line in lines),
    }
    header = [unit.title(), "Events", f"Hazard ratio ({100 * (1 - ratios.alpha):g}% CI)", "p"]
    return paper_table(rows, header, [*notes, *(text for text, holds in remarks.items() if holds)])


def labelling_table(
    design: Design, readable: Mapping[Any, str], unit: str, notes: list[str]
) -> PaperTable:
    data, spec = design.data, design.spec
    first = data.subjects()[0]
    labelled = data.complete[first]
    if labelled.all() or not labelled.any():
        who = "no subject" if labelled.all() else "every subject"
        raise ValueError(
            f"Of the modelled variables {who} lacks one, so there are no two groups to compare."
        )
    rows = [[unit.title(), "", int(labelled.sum()), int((~labelled).sum()), ""]]
    for name, level, caption, balance in balances(design, labelled):
        shown = caption or readable.get((name, level), level_text(level))
        *cells, difference = _cells(balance)
        # Gaps are what tells the two groups apart.
        rows.append([readable.get(name, name), shown, *cells, difference * (caption != "missing")])

    modelled = [*filter(None, [spec.label_name]), *(each.variable for each in spec.chain)]
    listed = ", ".join(readable.get(name, name) for name in modelled)
    have, lack = ("complete", "incomplete") if spec.chain else ("labelled", "unlabelled")
    remarks = {
        f"The {have} are those whose {listed} {'are all' if modelled[1:] else 'is'} known. Counts "
        f"are of {unit}, with percentages of the column. A standardised difference is the {have} "
        f"less the {lack} mean, over the root of the mean of their variances.": True,
        "A variable with gaps is described among those who have it.": bool(spec.chain),
        "A subject's variables are those of their first row.": len(first) < len(data),
        "The figures are not weighted.": data.weights is not None,
        "A label that is known only in part counts as unknown.": (
            ~data.labelled & ~data.allowed.all(axis=1)
        ).any(),
    }
    header = [have.title(), lack.title(), "Std. difference"]
    return paper_table(rows, header, [*(text for text, holds in remarks.items() if holds), *notes])


def _cells(balance: Balance) -> list[str]:
    spread, difference = balance.overall_sd, balance.standardised_difference
    decimals = max(1, 1 - int(np.floor(np.log10(spread / 2)))) if spread > 0 else 1
    cells = []
    for total, mean, sd in zip(balance.totals, balance.means, balance.sds, strict=True):
        if np.isnan(mean):
            cells.append("")
        elif balance.is_share:
            cells.append(f"{total:.0f} ({100 * mean:.1f}%)")
        else:
            cells.append(f"{mean:z.{decimals}f} ({sd:.{decimals}f})")
    return [*cells, "" if np.isnan(difference) else f"{difference:z.2f}"]
