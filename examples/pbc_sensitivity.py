"""Does ascites predict death in PBC, whatever the reason that some patients were not examined?

106 of the 418 patients did not join the trial, and were not examined for ascites. The default fit
assumes that they had it no more often than like patients who did join. The data cannot show that,
so we refit as if those with ascites had been more, or less, likely to stay out.
"""

import numpy as np

from stratcoxmiss import StratifiedCox, datasets

formula = "Surv(time, status == 2) ~ C(ascites) + age + np.log(bili) + albumin + edema | ascites"
res = StratifiedCox.from_formula(formula, datasets.load_pbc()).fit()
print(res.hazard_ratios().round(3), end="\n\n")

path, name = res.sensitivity(1), "C(ascites)[T.1]"
rows = path.table[path.table.name == name]
ratios = np.exp(rows[["tilt", "estimate", "lower", "upper"]]).assign(share=rows.share)
print("The hazard ratio of ascites, and the share of the unexamined who would have had it")
print(ratios.rename(columns={"tilt": "odds ratio"})[::2].round(2).to_string(index=False))

print(f"\n{path.tipping_point(name)}")
path.plot(name).savefig("pbc_sensitivity.png", dpi=150)
print("\nWrote pbc_sensitivity.png")
