"""Bias of the concordance with missing labels, and coverage of its standard error.

The target is the concordance of a large cohort in which every label is known.
Run from the project's root: python docs/studies/concordance.py [runs]
"""

import sys
import warnings

import numpy as np
import pandas as pd
from pages import publish

from stratcoxmiss import StratifiedCox, simulate

MODELS = {
    "strata": ("x1 + x2 | strata(S) ~ w1 + x1", {}),
    "label as a covariate": ("x1 + x2 + C(S) | S ~ w1 + x1", {"label_effects": [1.0]}),
}


def build(terms, n, **options):
    data = simulate.cohort(n, **options).data
    return StratifiedCox.from_formula(f"Surv(time, event) ~ {terms}", data)


def study(runs):
    for name, (terms, options) in MODELS.items():
        target = build(terms, 400_000, unlabelled=0, seed=runs, **options).fit().concordance()
        found = {"em": [], "raked": []}
        for seed in range(runs):
            model = build(terms, 1000, unlabelled=0.7, mechanism="outcome", seed=seed, **options)
            for method, values in found.items():
                res = model.fit(method=method)
                values.append((res.concordance(), res.concordance_se()))
        for method, values in found.items():
            value, se = np.transpose(values)
            yield {
                "model": name,
                "method": method,
                "target": target,
                "bias": value.mean() - target,
                "sd": value.std(ddof=1),
                "mean se": se.mean(),
                "coverage": np.mean(np.abs(value - target) < 1.96 * se),
            }


def report(table):
    covers = [f"{share:.1%}" for share in table.coverage]
    return (
        f"The bias is at most {table.bias.abs().max():.4f}. Coverage is {covers[0]} by likelihood "
        f"and {covers[1]} raked; with the label as a covariate, {covers[2]} and {covers[3]}."
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    runs = int(sys.argv[1]) if len(sys.argv) > 1 else 400
    table = pd.DataFrame(study(runs))
    print(table.round(4).to_string(index=False))
    publish("validation.md", "concordance", report(table))
