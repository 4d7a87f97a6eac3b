"""How often fit() warns that the likelihood and raking disagree, with the model right and wrong.

    python docs/studies/agreement.py [--stored]

The truth of a wrong model is its fit to a whole population with nothing missing.
With --stored, it only publishes the table again from agreement.csv.
"""

import sys
import warnings
from functools import cache, partial
from pathlib import Path

import numpy as np
import pandas as pd
from pages import markdown, publish
from scipy import special

from stratcoxmiss import StratifiedCox, datasets, simulate

RESULTS = Path(__file__).with_suffix(".csv")
RIGHT_RUNS, WRONG_RUNS = 400, 200
RIGHT = {
    "Stratum, 10% unlabelled": {"unlabelled": 0.1},
    "Stratum, 80% unlabelled": {"unlabelled": 0.8},
    "Covariate, labelled by outcome": {"label_effects": [0.5], "mechanism": "outcome"},
    "A number, missing by covariates": {"n_strata": 1, "markers": [0.5], "mechanism": "covariates"},
    "A number, case-cohort": {"n_strata": 1, "markers": [0.5], "subcohort": 0.15, "scales": [12]},
    "Competing cause": {
        "label_effects": [0.5],
        "competing": {"C(S)[T.2]": 1},
        "mechanism": "cause",
    },
}


def right(options, seed):
    drawn = simulate.cohort(1000, seed=seed, **options)
    name = next(name for name in ("z1", "C(S)[T.2]", "x1") if name in drawn.params)
    model = StratifiedCox.from_formula(drawn.formula, drawn.data, **drawn.options)
    return model, name, drawn.params[name]


def crossing(rng, n=3000):
    """The label's hazard ratio is 0.5 for five years, and 1.35 after."""
    label, x = 1.0 * (rng.random(n) < 0.7), rng.normal(size=n)
    early = rng.exponential(1 / (0.07 * np.exp(0.3 * x - 0.7 * label)))
    late = 5 + rng.exponential(1 / (0.05 * np.exp(0.3 * x + 0.3 * label)))
    time, end = np.where(early < 5, early, late), rng.uniform(5, 15, n)
    rows = pd.DataFrame({"time": np.minimum(time, end), "event": time < end, "x": x, "S": label})
    return rows.assign(chance=np.where(rows.event, 1, 0.15))


def wilms(rng, n=4028):
    """Relapses and the locally unfavourable are all read centrally, and 15% of the rest."""
    rows = datasets.load_wilms("full")
    if n == len(rows):
        rows = rows.sample(n, replace=True, random_state=rng, ignore_index=True)
    rows = rows.assign(time=rows.edrel, event=rows.rel == 1, S=rows.histol - 1.0)
    return rows.assign(chance=np.where(rows.event | (rows.instit == 2), 1, 0.15))


def by_time(rng, n=2000):
    """Early events are the likeliest to be labelled, which the default labelling model misses."""
    rows = simulate.cohort(n, unlabelled=0, label_effects=[0.5], seed=rng).data
    early = special.expit(1.5 - 3 * rows.time.clip(upper=1))
    return rows.assign(S=rows.S - 1.0, chance=np.where(rows.event, early, 0.2))


WRONG = {
    "Crossing hazards, case-cohort": (crossing, "S + x | S", None),
    "Wilms, sampling variable left out": (wilms, "S + C(stage) + age | S", "event * C(instit)"),
    "Labelling model wrong, likelihood right": (by_time, "S + x1 + x2 | S ~ w1 + x1", None),
}


@cache
def all_label_value(population, terms):
    rows = population(np.random.default_rng(0), 400_000)
    formula = f"Surv(time, event) ~ {terms.partition('|')[0]}"
    return StratifiedCox.from_formula(formula, rows).fit().params["S"]


def wrong(population, terms, labelling, seed):
    rng = np.random.default_rng([1, seed])
    rows = population(rng)
    rows["S"] = rows.S.where(rng.random(len(rows)) < rows.chance)
    model = StratifiedCox.from_formula(f"Surv(time, event) ~ {terms}", rows, labelling=labelling)
    return model, "S", all_label_value(population, terms)


def trial(draw, seed):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        model, name, truth = draw(seed)
        res = model.fit()
        said = " ".join(str(each.message) for each in caught)
        both = res.compare_methods(["em", "raked"]).set_index(["name", "method"]).loc[name]
    row = {"truth": truth, "warned": "raking disagree" in said, "excused": "false alarm" in said}
    row["weights_warned"] = any("Who has a gap" in str(each.message) for each in caught)
    for method, own in both.iterrows():
        row |= {method: own.estimate, f"{method}_covers": own.lower <= truth <= own.upper}
    return row


def study():
    designs = [(name, partial(right, each), RIGHT_RUNS) for name, each in RIGHT.items()]
    designs += [(name, partial(wrong, *each), WRONG_RUNS) for name, each in WRONG.items()]
    for name, draw, runs in designs:
        means = pd.DataFrame([trial(draw, seed) for seed in range(runs)]).mean().round(4)
        yield {"design": name, "runs": runs, **means}


def report(results):
    header = ["Design", "Runs", "Warned", "True HR", "Likelihood", "Coverage", "Raked", "Coverage"]
    rows = [
        [
            *(row.design, row.runs, f"{row.warned:.1%}", f"{np.exp(row.truth):.2f}"),
            *(f"{np.exp(row.em):.2f}", f"{row.em_covers:.1%}"),
            *(f"{np.exp(row.raked):.2f}", f"{row.raked_covers:.1%}"),
        ]
        for row in results.itertuples()
    ]
    return markdown(header, rows)


if __name__ == "__main__":
    if "--stored" not in sys.argv:
        pd.DataFrame(study()).to_csv(RESULTS, index=False)
    publish("validation.md", "agreement", report(pd.read_csv(RESULTS)))
