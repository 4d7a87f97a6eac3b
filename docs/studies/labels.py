"""Simulate label terms and tilts, and write their tables for docs/validation.md.

    python docs/studies/labels.py

Finished batches are kept in .runs/, as for validation.py. The imputation runs need R with survival
and mice.
"""

from itertools import product

from designs import Design
from findings import cell, part, summarise
from pages import DOCS, markdown, publish
from validation import run_all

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


def label_terms(summary):
    lines = []
    for setting in SETTINGS:
        one, own = (part(summary, d[setting].name, "default") for d in (ONE_BASELINE, STRATIFIED))
        rows = one.loc[LABEL], one.loc[INTERACTION], own.loc[INTERACTION]
        lines.append([setting, *map(cell, rows)])
    return markdown(["Design", "Label", "Interaction", "Interaction, stratified"], lines)


def rivals(runs):
    """Each method's RMSE is a multiple of the likelihood's on the same data sets."""
    lines = []
    for setting, design in ONE_BASELINE.items():
        own = runs[runs.design == design.name]
        for method, count in RIVALS.items():
            shared = summarise(own[own.run < count])
            ours, theirs = (part(shared, design.name, each) for each in ("default", method))
            cells = [
                f"{row.bias:+.2f} · {row.rmse / ours.rmse[name]:.2f} · {row.coverage:.1%}"
                for name, row in theirs.loc[[LABEL, INTERACTION]].iterrows()
            ]
            lines.append([setting, method, f"{theirs.runs.max():,}", *cells])
    return markdown(["Design", "Method", "Runs", "Label", "Interaction"], lines)


def sizes(runs):
    """A p-value of NaN does not reject."""
    lines = []
    for setting, design in COMMON.items():
        own = runs[runs.design == design.name]
        rates = (own.pvalue < 0.05).groupby(own.quantity, sort=False).mean()
        strict = (own.pvalue[own.quantity == "GLOBAL"] < 0.01).mean()
        lines.append([setting, *rates.map("{:.1%}".format), f"{strict:.1%}"])
    return markdown(["Design", *(f"`{name}`" for name in rates.index), "`GLOBAL` at 1%"], lines)


def tilts(summary):
    def spread(coverages):
        return f"{coverages.min():.1%} to {coverages.max():.1%}"

    lines = []
    for design, method in product(TILTED, ("true tilt", "default")):
        rows = part(summary, design.name, method)
        is_gamma, is_baseline = (rows.index.str.startswith(start) for start in ("S[", "Λ"))
        kinds = ~is_gamma & ~is_baseline, is_gamma, is_baseline
        coverages = (spread(rows.coverage[kind]) for kind in kinds)
        lines.append([design.name, method, cell(rows.loc["trt"]), *coverages])
    return markdown(["Design", "Fit", "Treatment", "All of β", "γ", "Baselines"], lines)


def publish_findings(runs):
    summary = summarise(runs)
    summary.to_csv(DOCS / "studies" / "labels.csv", float_format="%.4g")
    tables = {
        "label terms": label_terms(summary),
        "label rivals": rivals(runs),
        "common effects": sizes(runs),
        "tilts": tilts(summary),
    }
    for name, text in tables.items():
        publish("validation.md", name, text)


if __name__ == "__main__":
    publish_findings(run_all(DESIGNS))
