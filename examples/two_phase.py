"""A two-phase study of Wilms tumour, from a pilot through a plan to the final fit.

The central laboratory can read 600 of 4,028 tumours. A pilot of 200 shows whose histology would
tell the most, and the other 400 are drawn by that plan. Every tumour was in fact read, so the
script can play the laboratory, and compare the result with that of reading them all.
"""

import pandas as pd

from stratcoxmiss import StratifiedCox, datasets

wilms = datasets.load_wilms("full")
terms = "C(stage) + I(age / 12)"
formula = f"Surv(edrel, rel) ~ C(histol) + {terms} | histol ~ C(instit) + {terms}"
histology = "C(histol)[T.2]"


def fit(is_read, probabilities):
    known = wilms.assign(histol=wilms.histol.where(is_read))
    return StratifiedCox.from_formula(formula, known, sampling=probabilities).fit(method="raked")


by_relapse = wilms.groupby("rel").rel
in_pilot = wilms.index.isin(by_relapse.sample(100, random_state=1).index)
pilot = fit(in_pilot, 100 / by_relapse.transform("size"))

plan = pilot.plan(400)
print(plan)
print(f"\nPower to find a hazard ratio of 1.5: {plan.power(histology, 1.5):.0%}")
plan.plot(histology).savefig("two_phase_plan.png", dpi=150)

fits = {
    "pilot of 200": pilot,
    "400 more, as planned": fit(in_pilot | plan.draw(seed=2), plan.probabilities),
    "all 4,028": StratifiedCox.from_formula(formula, wilms).fit(),
}
ratios = pd.DataFrame({name: res.hazard_ratios().loc[histology] for name, res in fits.items()}).T
print("\nHazard ratio of unfavourable histology, with its 95% interval")
print(ratios[["estimate", "lower", "upper"]].round(2).to_string())
