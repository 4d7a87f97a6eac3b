"""Relapse after Wilms tumour, when the central laboratory has read only 17% of the tumours.

Histology sets the baseline hazard. Every child has the local hospital's reading, which predicts it.
The summary notes that age does not act alike in the two strata; docs/tutorial.md follows that up.
"""

import pandas as pd

from stratcoxmiss import StratifiedCox, datasets

formula = "Surv(edrel, rel) ~ age + C(stage) | strata(histol) ~ C(instit) + age + C(stage)"
model = StratifiedCox.from_formula(formula, datasets.load_wilms(), labelling="1")  # a random 17%
res = model.fit()
print(res.summary())

test = res.wald_test("C(stage)[T.2] = C(stage)[T.3]")
print(f"\nDo stages 2 and 3 differ? chi2(1) = {test.statistic:.2f}, p = {test.pvalue:.2f}")

print("\nBaseline cumulative hazards at one and five years")
print(res.baseline_cumulative_hazard([365, 1826]).round(3).to_string(index=False))

# In this cohort every tumour was in fact read, so we can see what the missing labels cost.
fits = {
    "every label": StratifiedCox.from_formula(formula, datasets.load_wilms("full")).fit(),
    "17%, likelihood": res,
    "17%, raked": model.fit(method="raked"),
    "17%, rest dropped": model.fit(method="complete-case"),
}
table = pd.DataFrame(
    {
        name: fit.params.map("{:.4f}".format) + fit.bse.map(" ({:.4f})".format)
        for name, fit in fits.items()
    }
)
print(f"\nLog hazard ratios (standard errors)\n{table[:4].to_string()}")

baselines = pd.DataFrame(
    {
        name: fit.baseline_cumulative_hazard([1826]).set_index("stratum").estimate
        for name, fit in fits.items()
    }
)
print(f"\nFive-year baselines\n{baselines.round(3).to_string()}")
