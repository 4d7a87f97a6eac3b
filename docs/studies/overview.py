"""The figure that opens docs/validation.md, from the results of cohorts.py."""

import pandas as pd
from matplotlib import pyplot
from pages import DOCS

STYLES = {
    "em": ("likelihood", "o", "#0072B2"),
    "raked": ("raked", "s", "#D55E00"),
    "complete-case": ("complete cases", "x", "#666666"),
}
FLOOR = 60


def draw_coverage(results):
    populations = results.population.unique()
    figure, axes = pyplot.subplots(1, 2, figsize=(8, 5), sharey=True, layout="constrained")
    panels = results.groupby(results.name.str.startswith("baseline"))
    for ax, title, (_, panel) in zip(axes, ["Hazard ratios", "Baselines"], panels, strict=True):
        ax.axvspan(93, 97, color="0.88")
        for shift, (method, (label, marker, colour)) in enumerate(STYLES.items(), -1):
            own = panel[panel.method == method]
            height = pd.Index(populations).get_indexer(own.population) + shift / 4
            shown = own.coverage.clip(lower=FLOOR)
            ax.plot(shown, height, marker, color=colour, ms=4.5, label=label, clip_on=False)
        for line in range(1, len(populations)):
            ax.axhline(line - 0.5, color="0.8", linewidth=0.5)
        ax.set(title=title, xlabel="Coverage of 95% intervals, %", xlim=(FLOOR - 2, 100))
        ticks = range(FLOOR, 101, 10)
        ax.set_xticks(ticks, [f"≤{FLOOR}", *ticks[1:]])
        ax.tick_params(left=False)
        ax.spines[["top", "right", "left"]].set_visible(False)
    axes[0].set_yticks(range(len(populations)), populations)
    axes[0].set_ylim(len(populations) - 0.5, -0.5)
    figure.legend(
        *axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=3, frameon=False
    )
    figure.savefig(DOCS / "images" / "coverage.png", dpi=120)
