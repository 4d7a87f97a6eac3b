"""Which method still gives the all-label answer when a model is wrong, as on real cohorts.

    python docs/studies/cohorts.py [--stored]

Each cohort is taken as a population, whose fit with every label is the truth. A draw resamples its
subjects and hides most labels. The simulated populations break one model at a time.
With --stored, it only publishes the tables and the figure again from cohorts.csv.
"""

import sys
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from overview import draw_coverage
from pages import coverage_span, markdown, publish, span
from scipy import special

from stratcoxmiss import StratifiedCox, datasets, simulate

METHODS = ["em", "raked", "weighted", "complete-case"]
RESULTS = Path(__file__).with_suffix(".csv")


def by_outcome(rows):
    return np.where(rows.event, 0.4, 0.2)


def by_time_of_event(rows):
    return np.where(rows.event, special.expit(1.5 - 3 * rows.time.clip(upper=1)), 0.2)


@dataclass
class Population:
    table: pd.DataFrame
    formula: str
    times: list
    draws: int = 1000
    size: int | None = None
    chance: Callable = by_outcome

    def estimates(self, rows, methods):
        res = StratifiedCox.from_formula(self.formula, rows).fit()
        return res.compare_methods(methods, self.times).set_index("name")

    def draw(self, seed):
        rng = np.random.default_rng(seed)
        rows = self.table.sample(self.size or len(self.table), replace=True, random_state=rng)
        rows = rows.reset_index(drop=True)
        hidden = rows.assign(S=rows.S.where(rng.random(len(rows)) < self.chance(rows)))
        with warnings.catch_warnings(action="ignore"):
            complete = self.estimates(rows, ["em"]).assign(method="all labels")
            return pd.concat([self.estimates(hidden, METHODS), complete])


def populations():
    wilms = datasets.load_wilms("full")
    wilms = wilms.rename(columns={"edrel": "time", "rel": "event", "histol": "S"})
    wilms["age"] = wilms.age / 12
    pbc = datasets.load_pbc().dropna(subset="hepato").rename(columns={"hepato": "S"})
    # The baselines are then those of a typical patient.
    pbc = pbc.assign(event=pbc.status == 2, age=pbc.age / 10 - 5, bili=np.log(pbc.bili / 1.4))
    made = simulate.cohort(200_000, unlabelled=0, confounding=1, seed=0).data
    outcome, predictors = "Surv(time, event) ~", "C(instit) + C(stage) + age"

    def simulated(terms, chance=by_outcome):
        return Population(made, f"{outcome} {terms}", [0.5, 1], 500, 2000, chance)

    return {
        "Wilms, stratum": Population(
            wilms, f"{outcome} C(stage) + age | strata(S) ~ {predictors}", [365, 1826]
        ),
        "Wilms, covariate": Population(
            wilms, f"{outcome} C(stage) + age + C(S) | S ~ {predictors}", [365, 1826]
        ),
        "PBC, stratum": Population(pbc, f"{outcome} age + bili | strata(S)", [1000, 2500]),
        "PBC, covariate": Population(pbc, f"{outcome} age + bili + C(S) | S", [1000, 2500]),
        "Both models right": simulated("x1 + x2 | strata(S) ~ w1 + x1"),
        "Stratum model wrong": simulated("x1 + x2 | strata(S) ~ w1"),
        "Surrogate acts on the hazard": simulated("x2 | strata(S) ~ w1 + x1"),
        "Labelling model wrong": simulated("x1 + x2 | strata(S) ~ w1 + x1", by_time_of_event),
    }


def study(population, n_jobs=-1):
    """Coverage and RMSE for each estimate. A refused fit or a missing interval counts as a miss."""
    seeds = range(population.draws)
    with warnings.catch_warnings(action="ignore"):
        truth = population.estimates(population.table, ["em"]).estimate
    runs = pd.concat(Parallel(n_jobs)(delayed(population.draw)(seed) for seed in seeds))
    runs = runs.join(truth.rename("truth")).reset_index()
    runs["covers"] = (runs.lower <= runs.truth) & (runs.truth <= runs.upper)
    runs["square"] = (runs.estimate - runs.truth) ** 2
    by = runs.groupby(["method", "name"])
    rmse = np.sqrt(by.square.mean())
    return pd.DataFrame(
        {
            "coverage": 100 * by.covers.sum() / len(seeds),
            "rmse_ratio": rmse.div(rmse["all labels"], level="name"),
            "intervals": by.se.count(),
        }
    )


def publish_tables(results):
    rows = {"cohorts": [], "wrong-models": []}
    for name, of_population in results.groupby("population", sort=False):
        real = name.startswith(("Wilms", "PBC"))
        # Complete cases are biased even with both models right, so they are shown there alone.
        shown = [m for m in METHODS if m != "complete-case" or name == "Both models right"]
        for method in [*METHODS, "all labels"] if real else shown:
            own, cells = of_population[of_population.method == method], []
            for _, part in own.groupby(own.name.str.startswith("baseline")):
                names = part.name.replace(r"baseline (?:S\[(.)\] )?at (.*)", r"Λ\1(\2)", regex=True)
                cells += [coverage_span(part.coverage.set_axis(names)), span(part.rmse_ratio, 2)]
            heading = [f"**{name}**", "likelihood"] if method == "em" else ["", method]
            rows["cohorts" if real else "wrong-models"].append([*heading, *cells])
    header = ["", "Method", "β: coverage", "RMSE", "Baselines: coverage", "RMSE"]
    for marker, lines in rows.items():
        publish("validation.md", marker, markdown(header, lines))
    draw_coverage(results)


if __name__ == "__main__":
    if "--stored" not in sys.argv:
        found = {name: study(each) for name, each in populations().items()}
        pd.concat(found, names=["population"]).round(3).to_csv(RESULTS)
    publish_tables(pd.read_csv(RESULTS))
