"""The two tables of a paper: who has a label, and the hazard ratios."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from stratcoxmiss.data import Bools
from stratcoxmiss.design import Design
from stratcoxmiss.display.printing import format_pvalue
from stratcoxmiss.inference.descriptives import Balance, LevelCounts, balances
from stratcoxmiss.inference.ratios import ALL_TERMS, Ratios, Setting, format_ratio, level_text
from stratcoxmiss.reporting.paper import PaperTable, paper_table


def hazard_ratio_table(
    ratios: Ratios, design: Design, used: Bools, unit: str, notes: list[str]
) -> PaperTable:
    """`used` marks the rows that the fit drew on, and `notes` say how it was made."""
    data, lines, effects = design.data, ratios.lines(), ratios.effects
    tally = LevelCounts(effects, data, used)

    def counts(among: Setting | None) -> list[Any]:
        *found, is_partial = tally.among(among) or ("", "", False)
        return [f"{number} labelled" for number in found] if is_partial else found

    rows = []
    for line in lines:
        found, pvalue = counts(line.among), line.numbers[-1]
        ratio = {"ratio": format_ratio(*line.numbers[:-1]), "reference": "1 (reference)"}
        if line.kind != "count" or found[0]:
            shown = "" if np.isnan(pvalue) else format_pvalue(pvalue)
            rows.append([line.variable, line.level, *found, ratio.get(line.kind, ""), shown])

    crossed = [each for variable in effects.variables for each in effects.modifiers(variable)]
    remarks = {
        "Counts marked as labelled leave out those whose label is unknown, and need not be typical "
        "of the cohort. The hazard ratios draw on the unlabelled too.": tally.has_gaps,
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
    labelled = data.labelled[first]
    if spec.label is None or labelled.all():
        raise ValueError("Every subject has a label, so there are no two groups to compare.")
    rows = [[unit.title(), "", int(labelled.sum()), int((~labelled).sum()), ""]]
    for name, level, caption, balance in balances(design, labelled):
        shown = caption or readable.get((name, level), level_text(level))
        rows.append([readable.get(name, name), shown, *_cells(balance)])

    label = readable.get(spec.label_name, spec.label_name)
    remarks = {
        f"The labelled are those whose {label} is known. Counts are of {unit}, with percentages "
        "of the column. A standardised difference is the labelled less the unlabelled mean, over "
        "the root of the mean of their variances.": True,
        "A subject's variables are those of their first row.": len(first) < len(data),
        "The figures are not weighted.": data.weights is not None,
        "A label that is known only in part counts as unknown.": (
            ~data.labelled & ~data.allowed.all(axis=1)
        ).any(),
    }
    header = ["Labelled", "Unlabelled", "Std. difference"]
    return paper_table(rows, header, [*(text for text, holds in remarks.items() if holds), *notes])


def _cells(balance: Balance) -> list[str]:
    spread, difference = balance.overall_sd, balance.standardised_difference
    decimals = max(1, 1 - int(np.floor(np.log10(spread / 2)))) if spread > 0 else 1
    cells = [
        f"{total:.0f} ({100 * mean:.1f}%)"
        if balance.is_share
        else f"{mean:z.{decimals}f} ({sd:.{decimals}f})"
        for total, mean, sd in zip(balance.totals, balance.means, balance.sds, strict=True)
    ]
    return [*cells, "" if np.isnan(difference) else f"{difference:z.2f}"]
