"""A case-cohort study: histology is read for a random subcohort and for every child who relapsed.

The labelled children are then mostly cases, so dropping the others inflates the risk of relapse.
The likelihood needs no sampling weights, because having a label depends only on what is observed.
"""

import pandas as pd

from stratcoxmiss import StratifiedCox, datasets

formula = "Surv(edrel, rel) ~ age + C(stage) | strata(histol) ~ C(instit) + age + C(stage)"
model = StratifiedCox.from_formula(formula, datasets.load_wilms("case-cohort"))
fits = {
    "every label": StratifiedCox.from_formula(formula, datasets.load_wilms("full")).fit(),
    "case-cohort, all rows": model.fit(),
    "unlabelled dropped": model.fit(method="complete-case"),
}

ratios = pd.DataFrame({name: fit.hazard_ratios().estimate for name, fit in fits.items()})
print(f"Hazard ratios\n{ratios.round(3).to_string()}")

baselines = pd.DataFrame(
    {
        name: fit.baseline_cumulative_hazard([1826]).set_index("stratum").estimate
        for name, fit in fits.items()
    }
)
print(f"\nFive-year baseline cumulative hazards\n{baselines.round(3).to_string()}")

inflation = (baselines["unlabelled dropped"] / baselines["every label"]).max()
print(f"\nDropping the unlabelled rows makes a baseline {inflation:.1f} times too high.")
