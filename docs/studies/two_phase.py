"""Raked fits of continuous markers, and planned waves, against measuring everyone.

    python docs/studies/two_phase.py run [design ...]   # writes two_phase.csv; needs Rscript
    python docs/studies/two_phase.py table              # puts it into validation.md

A real cohort is taken as a population: each run redraws its subjects with replacement, and the
truth is the fit to the cohort itself.
"""

import io
import subprocess
import sys
import warnings
from contextlib import suppress
from functools import cache, partial
from pathlib import Path

import numpy as np
import pandas as pd
from pages import coverage_span, markdown, publish, span

from stratcoxmiss import StratifiedCox, datasets, simulate

CSV = Path(__file__).with_suffix(".csv")
WILMS_TERMS = "C(stage) + I(age / 12)"
WILMS = f"Surv(edrel, rel) ~ C(histol) + {WILMS_TERMS} | histol ~ C(instit) + {WILMS_TERMS}"
ROTTERDAM_TERMS = "I(age / 10) + C(size) + C(grade) + np.log1p(nodes) + hormon"


def fit(formula, data, method="raked", **options):
    return StratifiedCox.from_formula(formula, data, **options).fit(method=method, check=False)


def everyone(formula, data):
    """The ordinary Cox fit, to data with no gaps."""
    return StratifiedCox.from_formula(formula.partition("|")[0], data).fit().params


def compare(res, complete, truth, markers):
    names = complete.index
    table = pd.DataFrame({"error": res.params[names] - truth[names], "se": res.bse[names]})
    is_marker = [any(marker in name for marker in markers) for name in names]
    return table.assign(error_of_all=complete - truth[names], marker=is_marker)


def simulated(effects, sample, rng, n=2000):
    """About one in four has the event. The hazard is log-linear in lognormal markers."""
    truth = simulate.cohort(
        n, n_strata=1, markers=effects, skewed=True, scales=[15], seed=rng, **sample
    )
    markers = ["z1", "z2"][: len(effects)]
    whole = truth.data.assign(**{name: truth.data[f"{name}_true"] for name in markers})
    res = fit(truth.formula, truth.data, **truth.options)
    return compare(res, everyone(truth.formula, whole), truth.params, markers)


@cache
def population(name, formula):
    """A real cohort, and its own coefficients."""
    if name == "wilms":
        data = datasets.load_wilms("full")
    else:
        command = ["Rscript", "-e", f"write.csv(survival::{name}, row.names=FALSE)"]
        data = pd.read_csv(io.BytesIO(subprocess.check_output(command)))
    return data, everyone(formula, data)


def redrawn(data, rng):
    return data.sample(frac=1, replace=True, random_state=rng, ignore_index=True)


def rotterdam(markers, rng):
    """Hormone receptors, measured for 40% of those who died and 20% of the rest."""
    terms = " + ".join([ROTTERDAM_TERMS, *(f"np.log1p({name})" for name in markers)])
    formula = f"Surv(dtime, death) ~ {terms}"
    cohort, truth = population("rotterdam", formula)
    whole = redrawn(cohort, rng)
    chance = np.where(whole.death, 0.4, 0.2)
    measured = rng.random(len(whole)) < chance
    data = whole.assign(**{name: whole[name].where(measured) for name in markers})
    res = fit(formula, data, missing="model", sampling=chance)
    return compare(res, everyone(formula, whole), truth, [f"({name})" for name in markers])


def wilms(first, waves, rng):
    """So many children split evenly by relapse, and then the planned waves."""
    cohort, truth = population("wilms", WILMS)
    whole = redrawn(cohort, rng)
    chance = first / 2 / whole.groupby("rel").rel.transform("size")
    measured = whole.index.isin(whole.groupby("rel").sample(first // 2, random_state=rng).index)

    def fitted(method):
        data = whole.assign(histol=whole.histol.where(measured))
        return fit(WILMS, data, method, sampling=chance)

    # A weighted fit gives the same plan as a raked one, and sooner.
    foreseen = np.nan
    for n in waves:
        plan = fitted("weighted").plan(n)
        measured, chance, foreseen = measured | plan.draw(rng), plan.probabilities, plan.se
    return compare(fitted("raked"), truth * np.nan, truth, ["histol"]).assign(foreseen=foreseen)


ONE, TWO = [0.2], [0.2, -0.2]
CASE_COHORT, NESTED = {"subcohort": 0.25}, {"controls": 1, "matching_groups": 4}
# Each design's run, and how many.
DESIGNS = {
    "Case-cohort, one marker": (partial(simulated, ONE, CASE_COHORT), 1000),
    "Case-cohort, two markers": (partial(simulated, TWO, CASE_COHORT), 1000),
    "Matched nested case-control, one marker": (partial(simulated, ONE, NESTED), 1000),
    "Matched nested case-control, two markers": (partial(simulated, TWO, NESTED), 1000),
    "The same, one marker, 600 subjects": (partial(simulated, ONE, NESTED, n=600), 1000),
    "Rotterdam, one marker": (partial(rotterdam, ["pgr"]), 200),
    "Rotterdam, two markers": (partial(rotterdam, ["pgr", "er"]), 200),
    "Wilms, 600 split evenly": (partial(wilms, 600, []), 1000),
    "Wilms, 200 + 400 planned": (partial(wilms, 200, [400]), 1000),
    "Wilms, 200 + 200 + 200 planned": (partial(wilms, 200, [200, 200]), 200),
}


def summary(design):
    """A row for each hazard coefficient. Runs that warn are kept; Ctrl-C ends a design early."""
    (one_run, runs), tables = DESIGNS[design], []
    with suppress(KeyboardInterrupt):
        for run in range(runs):
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always")
                tables.append(one_run(np.random.default_rng(run)).assign(warned=bool(caught)))
    table = pd.concat(tables)
    columns = {
        "marker": table.marker,
        "bias": table.error,
        "coverage": table.error.abs() < 1.959964 * table.se,
        "rmse": table.error**2,
        "rmse_of_all": table.error_of_all**2,
        "se": table.se,
        "foreseen": table.get("foreseen", np.nan),
        "warned": table.warned,
    }
    means = pd.DataFrame(columns).groupby(level=0, sort=False).mean()
    means[["rmse", "rmse_of_all"]] **= 0.5
    return means.reset_index(names="name").assign(design=design, runs=len(tables))


def run(designs):
    for design in designs:
        found = summary(design)
        kept = [pd.read_csv(CSV).query("design != @design")] if CSV.exists() else []
        pd.concat([*kept, found]).to_csv(CSV, index=False, float_format="%.5g")


def tables():
    """The text for each pair of markers in the page."""
    found, markers, waves = pd.read_csv(CSV), [], []
    for design in DESIGNS:
        rows = found[found.design == design]
        runs = f"{rows.runs.iloc[0]:,}"
        if design.startswith("Wilms"):
            own = rows[rows.marker == 1].iloc[0]
            errors = [f"{own[key]:.3f}".replace("nan", "") for key in ("rmse", "se", "foreseen")]
            waves.append([design, runs, *errors, f"{100 * own.coverage:.1f}"])
            continue
        markers.append([design, runs])
        for part in (rows[rows.marker == 1], rows[rows.marker == 0]):
            markers[-1] += [
                coverage_span(100 * part.set_index("name").coverage),
                span(part.rmse / part.rmse_of_all, 2),
            ]
    parts = ["Markers: coverage (%)", "RMSE ratio", "Other terms: coverage (%)", "RMSE ratio"]
    errors = ["RMSE", "Mean error", "Foreseen error", "Coverage (%)"]
    return {
        "raked-markers": markdown(["Design", "Runs", *parts], markers),
        "planned-waves": markdown(["Design", "Runs", *errors], waves),
    }


if __name__ == "__main__":
    if sys.argv[1:2] == ["table"]:
        for name, text in tables().items():
            publish("validation.md", name, text)
    else:
        run(sys.argv[2:] or DESIGNS)
