"""The two tables of a paper: who has a label, and the hazard ratios."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from stratcoxmiss.data import Bools, Floats
from stratcoxmiss.design import Design
from stratcoxmiss.design.tables.table import name_of
from stratcoxmiss.display.printing import format_pvalue
from stratcoxmiss.inference.ratios import ALL_TERMS, Ratios, Setting, format_ratio, level_text
from stratcoxmiss.reporting.paper import PaperTable, paper_table


def hazard_ratio_table(ratios: Ratios, design: Design, used: Bools, notes: list[str]) -> PaperTable:
    """`used` marks the rows that the fit drew on, and `notes` say how it was made."""
    data, lines, effects = design.data, ratios.lines(), ratios.effects
    subject = data.subjects()[1]
    observed = {v: effects.observed(v) for v in effects.variables if v.levels}
    gaps = {v: x.isna().to_numpy() & used for v, x in observed.items() if x is not None}

    def counts(among: Setting | None) -> list[Any]:
        if among is None or not gaps.keys() >= among.keys():
            return ["", ""]
        chosen = [gaps[v] if x is None else observed[v] == x for v, x in among.items()]
        members = np.all([used, *chosen], axis=0)
        found = [len(np.unique(subject[members])), int(data.event[members].sum())]
        is_partial = any(gaps[v].any() for v, x in among.items() if x is not None)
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
        "of the cohort. The hazard ratios draw on the unlabelled too.": any(
            map(np.any, gaps.values())
        ),
        "A subject is counted under each level that they had.": subject.max() + 1 < len(data),
        "Counts are not weighted.": data.weights is not None,
        "Where a ratio depends on a continuous variable, that is held at its median.": any(
            not each.levels for each in crossed
        ),
        "A variable with no single ratio is shown at its 10th, 25th, 75th and 90th percentiles, "
        "against its median.": any(line.level == ALL_TERMS for line in lines),
    }
    header = ["Subjects", "Events", f"Hazard ratio ({100 * (1 - ratios.alpha):g}% CI)", "p"]
    return paper_table(rows, header, [*notes, *(text for text, holds in remarks.items() if holds)])


def labelling_table(design: Design, readable: Mapping[Any, str]) -> PaperTable:
    data, spec = design.data, design.spec
    first, subject = data.subjects()
    labelled = data.labelled[first]
    if spec.label is None or labelled.all():
        raise ValueError("Every subject has a label, so there are no two groups to compare.")
    follow_up = np.bincount(subject, data.time - (0 if data.entry is None else data.entry)).astype(
        float
    )
    rows = [["Subjects", "", int(labelled.sum()), int((~labelled).sum()), ""]]
    had_event = data.subject_has_event[first]
    rows.append([readable.get("Events", "Events"), "n (%)", *_shares(had_event, labelled)])
    rows.append([readable.get("Follow-up", "Follow-up"), "mean (SD)", *_means(follow_up, labelled)])
    for name, values, levels in _described(design):
        own, title = values.iloc[first], readable.get(name, name)
        if levels is None:
            rows.append(
                [title, "mean (SD)", *_means(own.to_numpy(float, na_value=np.nan), labelled)]
            )
        for level in levels or []:
            shown = (
                readable.get((name, level), level_text(level)) if len(levels or []) > 1 else "n (%)"
            )
            rows.append([title, shown, *_shares(own.isin([level]).to_numpy(), labelled)])
        if own.hasnans:
            rows.append([title, "missing", *_shares(own.isna().to_numpy(), labelled)])

    label = readable.get(spec.label_name, spec.label_name)
    remarks = {
        f"The labelled are those whose {label} is known. Counts are of subjects, with percentages "
        "of the column. A standardised difference is the labelled less the unlabelled mean, over "
        "the root of the mean of their variances.": True,
        "A subject's variables are those of their first row.": len(first) < len(data),
        "The figures are not weighted.": data.weights is not None,
        "A label that is known only in part counts as unknown.": (
            ~data.labelled & ~data.allowed.all(axis=1)
        ).any(),
    }
    header = ["Labelled", "Unlabelled", "Std. difference"]
    return paper_table(rows, header, [text for text, holds in remarks.items() if holds])


def _described(design: Design) -> Iterator[tuple[str, pd.Series, list[Any] | None]]:
    """Each variable but the label, with its levels unless it is a measurement."""
    spec, data, table = design.spec, design.data, design.variables()
    factors = [*spec.hazard.factors, *spec.strata.factors]
    coded: dict[Any, Any] = {
        factor.expression.variable: factor.levels for factor in factors if factor.levels
    }
    if absent := [
        key for key in (*spec.hazard.columns, *spec.strata.columns) if name_of(key) not in table
    ]:
        raise ValueError(f"This fit was saved without the variable {absent[0]}. Fit it again.")
    assert spec.label is not None
    table = table.drop(columns=[part.name for part in spec.label.parts])
    if data.exog_labelling is not None:
        # Of the labelling terms only the columns are kept. Those that say something new are added.
        shown = [data.event, data.time, *data.exog.T, *data.exog_strata.T]
        for name, column in zip(spec.labelling_names or [], data.exog_labelling.T, strict=True):
            if name != spec.event_name and not any(np.array_equal(column, each) for each in shown):
                table[name] = column
                coded[name] = [1] if np.isin(column, [0, 1]).all() else None
    for name, values in table.items():
        if values.dtype.kind == "M":
            yield f"{name} (year)", values.dt.year + (values.dt.dayofyear - 1) / 365.25, None
        elif values.dtype.kind == "m":
            yield f"{name} (days)", values / pd.Timedelta(days=1), None
        elif name in coded:
            yield name, values, coded[name]
        elif values.dtype.kind not in "fiu" or values.nunique() <= 2:
            yield name, values, values.dropna().drop_duplicates().sort_values().tolist()
        else:
            yield name, values, None


def _shares(members: Bools, labelled: Bools) -> list[str]:
    groups = members[labelled], members[~labelled]
    cells = [f"{group.sum()} ({100 * group.mean():.1f}%)" for group in groups]
    return [*cells, _difference([g.mean() for g in groups], [g.var() for g in groups])]


def _means(values: Floats, labelled: Bools) -> list[str]:
    groups = [pd.Series(values[side]) for side in (labelled, ~labelled)]
    spread = np.nanstd(values)
    decimals = max(1, 1 - int(np.floor(np.log10(spread / 2)))) if spread > 0 else 1
    cells = [f"{group.mean():z.{decimals}f} ({group.std():.{decimals}f})" for group in groups]
    return [*cells, _difference([g.mean() for g in groups], [g.var() for g in groups])]


def _difference(means: list[float], variances: list[float]) -> str:
    spread = np.sqrt(np.mean(variances))
    return f"{(means[0] - means[1]) / spread:z.2f}" if spread > 0 else ""
