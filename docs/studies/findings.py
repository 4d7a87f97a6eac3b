"""Store the runs of the validation study as summaries, and publish their tables and figure.

    python docs/studies/findings.py

That publishes them afresh from the stored summaries, and simulates nothing.
"""

import numpy as np
import pandas as pd
from designs import DESIGNS, RIVALS
from matplotlib import pyplot
from pages import DOCS, coverage_span, markdown, publish, span

SUMMARY, REJECTIONS = (DOCS / "studies" / f"{name}.csv" for name in ("validation", "rejections"))
# Each line of the main table: its method, and the designs that it ranges over.
LINES = {
    "500 to 20,000 subjects": ("default", "n = 500", "base", "n = 5,000", "n = 20,000"),
    "200 subjects": ("default", "n = 200"),
    "Four strata, ordered or not": ("default", "K = 4", "ordered-logit", "ordered-probit"),
    "Eight strata": ("default", "K = 8"),
    "A rare stratum; crossing hazards": ("default", "rare stratum", "strongly crossing hazards"),
    "20% or 80% unlabelled": ("default", "20% unlabelled", "80% unlabelled, n = 500"),
    "90% unlabelled": ("default", "90% unlabelled"),
    "Labelled by covariates or outcome": ("default", "missing by covariates", "missing by outcome"),
    "A strong or useless surrogate": ("default", "strong surrogate", "useless surrogate"),
    "Late entry; time-varying covariates": ("default", "late entry", "time-varying covariate"),
    "Curves and restricted means": ("curves", "base", "80% unlabelled, n = 500"),
    "5 known strata": ("default", "known strata of 200"),
    "20 known strata (warns)": ("default", "known strata of 50"),
    "Clusters, robust errors": ("default", "clusters"),
    "Clusters ignored": ("clusters ignored", "clusters"),
    "Heavy ties, Efron": ("Efron", "heavy ties"),
    "Heavy ties, Breslow": ("default", "heavy ties"),
    "The article's variance, every label known": ("operator, all labels", "base"),
}
BY_NAME = {design.name: design for design in DESIGNS}
KEYS = ["design", "method", "quantity"]
GROWING = ["n = 200", "n = 500", "base", "n = 5,000", "n = 20,000"]


def summarise(runs):
    """Bias, RMSE and coverage with Monte Carlo errors. An interval that is NaN does not cover."""
    runs = runs[runs.estimate.notna()]
    error = runs.estimate - runs.truth
    covers = (runs.lower <= runs.truth) & (runs.truth <= runs.upper)
    groups = runs.assign(error=error, square=error**2, covers=covers).groupby(KEYS, sort=False)
    count, rmse, coverage = groups.size(), np.sqrt(groups.square.mean()), groups.covers.mean()
    return pd.DataFrame(
        {
            "runs": count,
            "truth": groups.truth.first(),
            "bias": groups.error.mean(),
            "bias_mcse": groups.error.sem(),
            "sd": groups.error.std(),
            "rmse": rmse,
            "rmse_mcse": groups.square.sem() / (2 * rmse),
            "coverage": coverage,
            "coverage_mcse": np.sqrt(coverage * (1 - coverage) / count),
            "warned": groups.warned.mean(),
        }
    )


def part(summary, design, method):
    return summary.query("design == @design and method == @method").droplevel([0, 1])


def cell(rows):
    least = rows.coverage.min()
    which = f", `{rows.coverage.idxmin()}`" if least < 0.93 else ""
    return f"{rows.rmse['x1']:.3f} ({least:.0%}{which})"


def overview(summary):
    lines = []
    for name, (method, *designs) in LINES.items():
        rows = pd.concat(part(summary, design, method) for design in designs)
        worst = (rows.bias / rows.sd).abs().max()
        lines.append([name, coverage_span(100 * rows.coverage), f"{worst:.2f}"])
    return markdown(["Design", "Coverage, %", "Worst bias/SD"], lines)


def rivals(summary):
    designs = {
        "Base": "base",
        "Labelled by outcome": "missing by outcome",
        "Crossing hazards": "strongly crossing hazards",
    }
    lines = []
    for method in ("default", *RIVALS, "mice"):
        parts = (part(summary, design, method) for design in designs.values())
        lines.append([method, *map(cell, parts)])
    return markdown(["Method", *designs], lines)


def windows(summary):
    designs = ["90% unlabelled", "strongly crossing hazards", "late entry"]
    lines = []
    for method in ("factor 1", "default", "factor 4"):
        coverages = (summary.coverage[design, method, "Λ2(0.25)"] for design in designs)
        lines.append([method, *map("{:.1%}".format, coverages)])
    return markdown(["Windows", *designs], lines)


def tests(rejections):
    name = rejections.quantity.str.partition(",")[0].replace(".*β = 0", "β = 0", regex=True)
    design = rejections.design.replace("no effects", "base")
    rates = (100 * rejections.rate).groupby([name, design], sort=False).agg(span)
    table = rates.unstack(fill_value="")[design.unique()]
    return markdown(["Test", *table], table.itertuples())


def draw_errors(summary):
    figure, axes = pyplot.subplots(1, 3, figsize=(9, 3.2), layout="constrained")
    panels = {"x1": "β₁", "S[2]:w1": "γ, slope of the surrogate", "Λ2(0.25)": "Λ₂(0.25)"}
    styles = {"free jumps": ("s--", "#D55E00"), "default": ("o-", "#0072B2")}
    sizes = [BY_NAME[name].n for name in GROWING]
    for ax, (quantity, title) in zip(axes, panels.items(), strict=True):
        for method, (style, colour) in styles.items():
            rmse = [summary.rmse[name, method, quantity] for name in GROWING]
            label = "pooled jumps (default)" if method == "default" else "free jumps (the article)"
            ax.loglog(sizes, rmse, style, color=colour, label=label)
        ax.set(title=title, xlabel="Subjects")
        ax.set_xticks([200, 1000, 5000, 20_000], ["200", "1,000", "5,000", "20,000"])
        ax.yaxis.set_major_locator(pyplot.LogLocator(subs=(1, 2, 5)))
        ax.yaxis.set_major_formatter("{x:g}")
        ax.minorticks_off()
        ax.spines[["top", "right"]].set_visible(False)
    axes[0].set_ylabel("Root mean square error")
    figure.legend(
        *axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=2, frameon=False
    )
    figure.savefig(DOCS / "images" / "error_by_size.png", dpi=130)


def store(runs):
    summarise(runs).to_csv(SUMMARY, float_format="%.4g")
    tested = runs.assign(rejects=runs.pvalue < 0.05)[runs.method.str.endswith("tests")]
    groups = tested.groupby(["quantity", "design"], sort=False).rejects
    groups.agg(rate="mean", rate_mcse="sem").round(3).to_csv(REJECTIONS)


def publish_findings():
    summary = pd.read_csv(SUMMARY, index_col=KEYS)
    draw_errors(summary)
    tables = {
        "default": overview(summary),
        "methods": rivals(summary),
        "windows": windows(summary),
        "tests": tests(pd.read_csv(REJECTIONS)),
    }
    for name, text in tables.items():
        publish("validation.md", name, text)


if __name__ == "__main__":
    publish_findings()
