"""How often the checks of a fit reject a model that is true, with two-phase samples and gaps.

Run from the project's root: python docs/studies/proportional.py run [runs], and then
python docs/studies/proportional.py table.
"""

import sys
import warnings
from pathlib import Path

import pandas as pd
from pages import markdown, publish, span

from stratcoxmiss import StratifiedCox, simulate

RESULTS = Path(__file__).with_suffix(".csv")
# About 380 events among 2,000, all of them measured, and 15% of the rest.
CASE_COHORT = {"n": 2000, "subcohort": 0.15, "shapes": [1.2], "scales": [8]}
MARKER = {"n_strata": 1, "markers": [0.5]}
DESIGNS = {
    "Case-cohort, a label": (CASE_COHORT | {"label_effects": [0.5]}, ["raked", "weighted"]),
    "Case-cohort, a marker": (CASE_COHORT | MARKER, ["raked", "weighted"]),
    "A marker with gaps by outcome": (
        MARKER | {"n": 500, "unlabelled": 0.4, "mechanism": "outcome"},
        ["em"],
    ),
}


def pvalues(res):
    tables = {"Proportional hazards": res.test_proportional_hazards()}
    if "C(S)[T.2]" in res.params:
        tables["Common effects"] = res.test_common_effects()
    for test, table in tables.items():
        for term, pvalue in table.pvalue.items():
            yield test, term, pvalue
    yield "Terms left out of a bar", "GLOBAL", res.test_strata_model().pvalue


def study(runs):
    for design, (options, methods) in DESIGNS.items():
        for seed in range(runs):
            truth = simulate.cohort(seed=seed, **options)
            model = StratifiedCox.from_formula(truth.formula, truth.data, **truth.options)
            for method in methods:
                for found in pvalues(model.fit(method=method, check=False)):
                    yield design, method, *found


def run(runs):
    table = pd.DataFrame(study(runs), columns=["design", "method", "test", "term", "pvalue"])
    groups = table.groupby(["design", "method", "test", "term"], sort=False).pvalue
    rates = groups.agg(runs="count", at_5=lambda p: sum(p < 0.05), at_1=lambda p: sum(p < 0.01))
    rates.to_csv(RESULTS)


def text():
    rows = []
    shown = pd.read_csv(RESULTS).query("method != 'weighted'")
    for key, own in shown.groupby(["design", "method", "test"], sort=False):
        five, one = (100 * own[level] / own.runs for level in ("at_5", "at_1"))
        joint = own.term == "GLOBAL"
        each = "–" if joint.all() else f"{span(five[~joint])}%"
        rates = each, f"{span(five[joint])}%", f"{span(one[joint])}%"
        rows.append([*key, *rates])
    header = ["Design", "Method", "Test", "Each term at 5%", "Global at 5%", "At 1%"]
    return markdown(header, rows)


if __name__ == "__main__":
    if sys.argv[1] == "run":
        warnings.simplefilter("ignore")
        run(int(sys.argv[2]) if len(sys.argv) > 2 else 1000)
        print(text())
    else:
        publish("validation.md", "sizes of checks", text())
