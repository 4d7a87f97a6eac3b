"""Turn the runs of the validation study into its tables and its figure."""

import numpy as np
import pandas as pd
from designs import DESIGNS, RIVALS
from matplotlib import pyplot
from pages import DOCS, markdown, publish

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


def cell(row):
    return f"{row.bias:+.3f} ({row.bias_mcse:.3f}) · {row.rmse:.3f} · {row.coverage:.1%}"


def headline(rows):
    """β₁, the last stratum's slope in the surrogate, and the first stratum's Λ(1)."""
    slopes = [name for name in rows.index if name.endswith(":w1")]
    return [
        cell(rows.loc[name]) if name in rows.index else ""
        for name in ("x1", *(slopes[-1:] or [""]), "Λ1(1)")
    ]


def overview(summary):
    lines = []
    for design in DESIGNS:
        if design.default_runs:
            rows = part(summary, design.name, "default")
            spread = f"{rows.coverage.min():.1%} to {rows.coverage.max():.1%}"
            worst = f"{(rows.bias / rows.sd).abs().max():.2f}"
            lines.append([design.name, f"{rows.runs.max():,}", *headline(rows), spread, worst])
    return markdown(
        ["Design", "Runs", "β₁", "γ", "Λ₁(1)", "All coverages", "Worst bias / SD"], lines
    )


def comparison(summary, designs, methods):
    lines = []
    for design in designs:
        for method in methods:
            if len(rows := part(summary, design, method)):
                lines.append([design, method, f"{rows.runs.max():,}", *headline(rows)])
    return markdown(["Design", "Method", "Runs", "β₁", "γ", "Λ₁(1)"], lines)


def misses(summary):
    """Each miss of the target, beside the same quantity under the diagnostic methods."""
    targets = [design.name for design in DESIGNS if design.is_target and design.n >= 500]
    judged = summary[
        summary.index.isin(targets, "design") & summary.index.isin(["default", "curves"], "method")
    ]
    missed = judged[~judged.coverage.between(0.93, 0.97) | (judged.bias.abs() >= judged.sd / 4)]
    rows = [(design, quantity) for design, _, quantity in missed.index]
    table = diagnosis(summary, rows, ["default", "all labels", "factor 1", "factor 4"])
    return f"Of {len(judged)} quantities, {len(missed)} miss:\n\n{table}"


def diagnosis(summary, rows, methods):
    def brief(key):
        row = summary.loc[key] if key in summary.index else None
        return "" if row is None else f"{row.bias / row.sd:+.2f} · {row.coverage:.1%}"

    lines = [
        [design, f"`{quantity}`", *(brief((design, method, quantity)) for method in methods)]
        for design, quantity in rows
    ]
    return markdown(["Design", "Quantity", *map(str.capitalize, methods)], lines)


def curves(summary):
    names = [design.name for design in DESIGNS if "curves" in design.runs]
    table = pd.DataFrame(
        {name: part(summary, name, "curves").apply(cell, axis=1) for name in names}
    )
    return markdown(["Quantity", *table], table.itertuples())


def rejections(runs):
    groups = runs.assign(rejects=runs.pvalue < 0.05)[runs.method.str.endswith("tests")]
    rates = groups.groupby(["quantity", "design"], sort=False).rejects.agg(["mean", "sem"])
    table = rates.apply(lambda r: f"{r['mean']:.1%} ({r['sem']:.1%})", axis=1)
    table = table.unstack("design", fill_value="")
    table = table[[design.name for design in DESIGNS if design.name in table]]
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


def publish_findings(runs):
    summary = summarise(runs)
    summary.to_csv(DOCS / "studies" / "validation.csv", float_format="%.4g")
    draw_errors(summary)
    with_mice = [design.name for design in DESIGNS if "mice" in design.runs]
    early = [
        (name, "Λ2(0.25)") for name in ("90% unlabelled", "strongly crossing hazards", "late entry")
    ]
    tables = {
        "default": overview(summary),
        "misses": misses(summary),
        "methods": comparison(summary, with_mice, ["default", *RIVALS, "mice"]),
        "operator": comparison(
            summary, ["base"], ["all labels", "operator, all labels", "default", "operator"]
        ),
        "windows": diagnosis(summary, early, ["factor 1", "factor 2", "default", "factor 4"]),
        "ties": comparison(summary, ["heavy ties"], ["all labels", "default", "Efron"]),
        "clusters": comparison(summary, ["clusters"], ["default", "clusters ignored"]),
        "curves": curves(summary),
        "tests": rejections(runs),
    }
    for name, text in tables.items():
        publish("validation.md", name, text)
