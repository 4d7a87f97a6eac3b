"""The hazard ratio of unfavourable histology, from a case-cohort study of Wilms tumour.

Histology is read for a random subcohort and for every child who relapsed. The labelled children are
then mostly cases, so dropping the others biases the fit. The likelihood needs no sampling weights,
but trusts its model of histology. The raked fit trusts only the design, so report the two together.
"""

import pandas as pd

from stratcoxmiss import StratifiedCox, datasets

terms = "C(stage) + I(age / 12)"
formula = f"Surv(edrel, rel) ~ C(histol) + {terms} | histol ~ C(instit) + {terms}"
model = StratifiedCox.from_formula(formula, datasets.load_wilms("case-cohort"), labelling="rel")
fits = {
    "likelihood": model.fit(),
    "raked": model.fit(method="raked"),
    "unlabelled dropped": model.fit(method="complete-case"),
    # In this cohort every tumour was in fact read, so we know what the others should find.
    "every label": StratifiedCox.from_formula(formula, datasets.load_wilms("full")).fit(),
}

ratios = pd.DataFrame(
    {name: fit.hazard_ratios().loc["C(histol)[T.2]"] for name, fit in fits.items()}
).T
print("Hazard ratio of unfavourable histology, with its 95% interval")
print(ratios[["estimate", "lower", "upper"]].round(2).to_string())

baselines = pd.Series(
    {name: fit.baseline_cumulative_hazard([1826]).estimate.item() for name, fit in fits.items()}
)
print(f"\nFive-year baseline cumulative hazard\n{baselines.round(3).to_string()}")

inflation = baselines["unlabelled dropped"] / baselines["every label"]
print(f"\nDropping the unlabelled rows makes the baseline {inflation:.1f} times too high.")
