"""Check adjusted survival: against exact sums, the bootstrap and a known truth.

    python docs/studies/adjusted.py [accuracy] [bootstrap] [coverage]

It stores the results of the parts named (by default all) in adjusted.csv, and writes their ranges
into docs/validation.md. On one core the bootstrap takes about 10 minutes and the coverage about 5.
"""

import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from pages import markdown, publish

from stratcoxmiss import StratifiedCox, datasets, simulate

STORE = Path(__file__).with_suffix(".csv")
METHODS = {"likelihood": "em", "raked": "raked"}
REFITS, RUNS, N = 2000, 1000, 500
WILMS = "Surv(edrel, rel) ~ age + C(stage) | strata(histol) ~ C(instit) + age + C(stage)"
TRIAL = {"treatment": -0.3, "interactions": [-0.5]}
TIME, HORIZON = 0.75, 1.5


def accuracy():
    """Whole curves and every row's mean, against sums over the rows and a solve for each answer."""
    truth = simulate.cohort(20_000, n_strata=3, treatment=-0.3, seed=0)
    data = truth.data
    events = np.sort(data.time[(data.event == 1) & data.S.notna()].to_numpy())
    times = np.unique(events[np.r_[0, 3, 30, 300, 500 : len(events) : 500, -300, -30, -3, -1]])
    extremes = (truth.params["x1"] * data.x1 + truth.params["x2"] * data.x2).sort_values().index
    some = extremes[[0, 20, 2000, 8000, 12_000, -2000, -20, -1]]
    fits = {"likelihood": {}, "robust": {"cov_type": "robust"}, "raked": {"method": "raked"}}
    for name, options in fits.items():
        res = StratifiedCox.from_formula(truth.formula, data).fit(**options)
        arms = res.adjusted("trt")
        calls = {
            "Average curve": lambda at, res=res: res.survival_curves(data, at, average=True),
            "Adjusted curves": arms.survival,
            "Their difference": arms.contrast,
        }
        pairs = {
            quantity: [call(None).loc[lambda table: table.time.isin(times)], call(times)]
            for quantity, call in calls.items()
        }
        summed = res.predict(data.drop(columns="S"), "survival", times).mean().to_numpy()
        pairs["Average curve"][1]["estimate"] = summed
        means = res.restricted_mean(data, HORIZON).loc[some]
        pairs["Restricted means"] = [means, res.restricted_mean(data.loc[some], HORIZON)]
        for quantity, pair in pairs.items():
            (estimate, se), (exact, exact_se) = (t[["estimate", "se"]].to_numpy().T for t in pair)
            yield {
                "fit": name,
                "quantity": quantity,
                "estimate_gap": np.abs(estimate - exact).max(),
                "se_gap": np.abs(se / exact_se - 1).max(),
            }


def wilms_answers(data, method):
    model = StratifiedCox.from_formula(WILMS, data, labelling="rel + C(instit)")
    res = model.fit(method=method)
    stage, histology = res.adjusted("stage", [1, 4]), res.adjusted("histol")
    tables = {
        "Survival at 5 years, stage 4 less stage 1": stage.contrast([1826]),
        "Survival at 5 years, unfavourable histology": histology.survival([1826])[1:],
        "Unfavourable less favourable": histology.contrast([1826]),
        "Their risk ratio": histology.contrast([1826], kind="risk-ratio"),
        "Their difference in restricted means, days": histology.contrast(horizon=1826),
    }
    return pd.concat(tables).droplevel(1)[["estimate", "se"]]


def bootstrap():
    """Redraw the children of the Wilms cohort, with the labels of its case-cohort sample."""
    data = datasets.load_wilms("case-cohort")
    for name, method in METHODS.items():
        rng, table = np.random.default_rng(0), wilms_answers(data, method)
        draws = (data.iloc[rng.integers(len(data), size=len(data))] for _ in range(REFITS))
        spread = np.std([wilms_answers(draw, method).estimate for draw in draws], axis=0, ddof=1)
        for (quantity, estimate, se), sd in zip(table.itertuples(), spread, strict=True):
            yield {"fit": name, "quantity": quantity, "estimate": estimate, "se": se, "spread": sd}


def true_contrasts():
    """Average the true curves of two million subjects, each under their own label."""
    truth = simulate.cohort(2_000_000, **TRIAL, seed=RUNS)
    data, beta = truth.data, truth.params
    label = data.S_true.to_numpy() - 1
    linear = (beta["x1"] * data.x1 + beta["x2"] * data.x2).to_numpy()
    effect = beta["trt"] + beta["trt:C(S)[T.2]"] * label
    nodes, weights = np.polynomial.legendre.leggauss(40)
    hazards = truth.cumulative_hazard([TIME, *(HORIZON * (nodes + 1) / 2)]).to_numpy()
    control, treated = (
        np.array([np.exp(-risk * hazard[label]).mean() for hazard in hazards])
        for risk in (np.exp(linear), np.exp(linear + effect))
    )
    change = treated - control
    return np.array(
        [change[0], (1 - treated[0]) / (1 - control[0]), change[1:] @ weights * HORIZON / 2]
    )


def trial_answers(truth, method):
    arms = StratifiedCox.from_formula(truth.formula, truth.data).fit(method=method).adjusted("trt")
    tables = [
        arms.contrast([TIME]),
        arms.contrast([TIME], kind="risk-ratio"),
        arms.contrast(horizon=HORIZON),
    ]
    return pd.concat(tables)[["estimate", "se", "lower", "upper"]].to_numpy().T


def coverage():
    """A trial with half its labels missing, whose treatment works better under one label."""
    target = true_contrasts()
    quantities = ["Survival difference", "Risk ratio", "Restricted-mean difference"]
    for labelling, mechanism in {"at random": "random", "by outcome": "outcome"}.items():
        for name, method in METHODS.items():
            trials = (simulate.cohort(N, **TRIAL, mechanism=mechanism, seed=s) for s in range(RUNS))
            estimate, se, lower, upper = np.stack(
                [trial_answers(t, method) for t in trials], axis=1
            )
            columns = {
                "labelled": labelling,
                "fit": name,
                "quantity": quantities,
                "truth": target,
                "estimate": estimate.mean(axis=0),
                "se": se.mean(axis=0),
                "spread": estimate.std(axis=0, ddof=1),
                "coverage": ((lower <= target) & (target <= upper)).mean(axis=0),
            }
            yield from pd.DataFrame(columns).to_dict("records")


def describe(part, table):
    if part == "accuracy":
        return (
            f"Against exact sums on 20,000 rows, estimates differ by at most "
            f"{table.estimate_gap.max():.0e}, and standard errors by {table.se_gap.max():.4%}."
        )
    if part == "bootstrap":
        ratios = (table.se / table.spread).groupby(table.fit)
        rows = [[fit, f"{each.min():.3f} to {each.max():.3f}"] for fit, each in ratios]
        return markdown(["Fit", "Standard error over the bootstrap's"], rows)
    rows = [
        [*design, *(f"{share:.1%}" for share in cell.coverage)]
        for design, cell in table.groupby(["labelled", "fit"])
    ]
    return markdown(["Labelled", "Fit", *table.quantity.unique()], rows)


if __name__ == "__main__":
    # A run that warns counts like any other, and one without an interval counts as a miss.
    warnings.simplefilter("ignore")
    parts = {"accuracy": accuracy, "bootstrap": bootstrap, "coverage": coverage}
    for part in sys.argv[1:] or parts:
        table = pd.DataFrame(parts[part]())
        others = [pd.read_csv(STORE).query("part != @part")] if STORE.exists() else []
        stored = pd.concat([*others, table.assign(part=part)]).set_index("part")
        stored.to_csv(STORE, float_format="%.5g")
        publish("validation.md", f"adjusted-{part}", describe(part, table))
