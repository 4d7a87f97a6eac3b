"""Simulate label terms and tilts, and write their tables for docs/validation.md.

    python docs/studies/labels.py [--stored]

Finished batches are kept in .runs/, as for validation.py. The imputation runs need R with survival
and mice. With --stored, it only publishes the tables again from their CSV files.
"""

import sys
from itertools import product

import pandas as pd
from designs import Design
from findings import KEYS, part, summarise
from pages import DOCS, coverage_span, markdown, publish, span
from validation import run_all

SUMMARY, TESTS = (DOCS / "studies" / f"{name}.csv" for name in ("labels", "common_effects"))
TREATED = {"treatment": 0.2}
BY_LABEL = TREATED | {"interactions": [-0.8]}
LABEL, INTERACTION = "C(S)[T.2]", "trt:C(S)[T.2]"
RIVALS = {"complete cases": 1000, "mice": 100, "mice by arm": 100}
SETTINGS = {
    f"n = {n:,}, {share:.0%} unlabelled {how}": (n, {"unlabelled": share, "mechanism": mechanism})
    for n, share, (mechanism, how) in product(
        (500, 2000), (0.5, 0.8), (("random", "at random"), ("outcome", "by outcome"))
    )
}


def in_each_setting(model, effects, **runs):
    return {
        setting: Design(f"{model}, {setting}", n, gaps | effects, **runs)
        for setting, (n, gaps) in SETTINGS.items()
    }


ONE_BASELINE = in_each_setting("one baseline", BY_LABEL | {"label_effects": [0.7]}, runs=RIVALS)
STRATIFIED = in_each_setting("stratified", BY_LABEL, runs={})
COMMON = in_each_setting("common", TREATED, default_runs=0, runs={"common-effect tests": 1000})

THREE = {"n_strata": 3, "interactions": [-0.4, -0.8], "tilt": {2: 0.5, 3: 1.0}}
TILTED = [
    Design(name, 800, BY_LABEL | {"mechanism": "outcome"} | options, runs={"true tilt": 1000})
    for name, options in {
        "two labels, one baseline": {"tilt": {2: 1.0}, "label_effects": [0.7]},
        "two labels, stratified": {"tilt": {2: 1.0}},
        "three labels, one baseline": THREE | {"label_effects": [0.35, 0.7]},
        "three labels, stratified": THREE,
    }.items()
]
DESIGNS = [*ONE_BASELINE.values(), *TILTED, *COMMON.values(), *STRATIFIED.values()]


def against_default(runs):
    """Each method's RMSE as a multiple of the default fit's on the same data sets."""
    keys = ["design", "quantity", "run"]
    runs = runs[runs.estimate.notna()].assign(square=lambda d: (d.estimate - d.truth) ** 2)
    default = runs[runs.method == "default"].set_index(keys).square.rename("default")
    means = runs.join(default, keys, how="inner").groupby(KEYS)[["square", "default"]].mean()
    return (means.square / means.default) ** 0.5


def rejections(runs):
    """A p-value of NaN is counted, and does not reject."""
    runs = runs[runs.method.str.endswith("tests")]
    found = {"at_5": runs.pvalue < 0.05, "at_1": runs.pvalue < 0.01, "nan": runs.pvalue.isna()}
    groups = runs.assign(**found).groupby(["design", "quantity"], sort=False)
    return groups[list(found)].mean().assign(runs=groups.size())


def over(summary, designs, method, quantity):
    names = [design.name for design in designs.values()]
    return summary.xs((method, quantity), level=["method", "quantity"]).loc[names]


def percent(shares):
    return f"{span(100 * shares)}%"


def label_terms(summary):
    quantities = {
        "Label": (ONE_BASELINE, LABEL),
        "Interaction": (ONE_BASELINE, INTERACTION),
        "Interaction, stratified": (STRATIFIED, INTERACTION),
    }
    lines = []
    for title, (designs, quantity) in quantities.items():
        rows = over(summary, designs, "default", quantity)
        worst = f"{(rows.bias / rows.sd).abs().max():.2f}"
        lines.append([title, worst, percent(rows.coverage)])
    return markdown(["Coefficient", "Worst bias / SD", "Coverage"], lines)


def rivals(summary):
    lines = []
    for method in RIVALS:
        both = [over(summary, ONE_BASELINE, method, name) for name in (LABEL, INTERACTION)]
        cells = [f"{span(rows.rmse_ratio, 2)} · {percent(rows.coverage)}" for rows in both]
        lines.append([method, f"{both[0].runs.min():,}", *cells])
    return markdown(["Method", "Runs", "Label", "Interaction"], lines)


def sizes(tests):
    whole = tests.index.isin(["GLOBAL"], "quantity")
    lines = [
        [title, percent(rows.at_5), percent(rows.at_1)]
        for title, rows in {"Each term": tests[~whole], "`GLOBAL`": tests[whole]}.items()
    ]
    return markdown(["Test", "At 5%", "At 1%"], lines)


def tilts(summary):
    lines = []
    for (count, designs), method in product(
        {2: TILTED[:2], 3: TILTED[2:]}.items(), ("true tilt", "default")
    ):
        rows = pd.concat(part(summary, design.name, method) for design in designs)
        is_gamma, is_baseline = (rows.index.str.startswith(start) for start in ("S[", "Λ"))
        kinds = ~is_gamma & ~is_baseline, is_gamma, is_baseline
        coverages = (coverage_span(100 * rows.coverage[kind]) for kind in kinds)
        lines.append([count, method, *coverages])
    return markdown(["Labels", "Fit", "β, %", "γ, %", "Baselines, %"], lines)


def store(runs):
    summary = summarise(runs).assign(rmse_ratio=against_default(runs))
    summary.to_csv(SUMMARY, float_format="%.4g")
    rejections(runs).to_csv(TESTS, float_format="%.4g")


def publish_findings():
    summary = pd.read_csv(SUMMARY, index_col=KEYS)
    tests = pd.read_csv(TESTS, index_col=["design", "quantity"])
    tables = {
        "label terms": label_terms(summary),
        "label rivals": rivals(summary),
        "common effects": sizes(tests),
        "tilts": tilts(summary),
    }
    for name, text in tables.items():
        publish("validation.md", name, text)


if __name__ == "__main__":
    if "--stored" not in sys.argv:
        store(run_all(DESIGNS))
    publish_findings()
