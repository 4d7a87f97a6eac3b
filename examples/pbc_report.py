"""From the PBC table to a LaTeX table and a figure, both written to the current folder.

106 of the 418 patients were never examined for an enlarged liver. These gaps are real.
"""

from pathlib import Path

import pandas as pd

from stratcoxmiss import StratifiedCox, datasets

pbc = datasets.load_pbc()
pbc["years"] = pbc.time / 365.25
pbc["liver"] = pbc.hepato.map({0: "normal", 1: "enlarged"})

terms = "age + np.log(bili) + albumin"
formula = f"Surv(years, status == 2) ~ {terms} | strata(liver) ~ edema + {terms}"
res = StratifiedCox.from_formula(formula, pbc, reference="normal").fit()

print(res.hazard_ratios().round(3), end="\n\n")
print(res.test_proportional_hazards().round(3), end="\n\n")

patients = pd.DataFrame(
    {"age": 50, "bili": 2.0, "albumin": 3.5, "edema": 0, "liver": ["normal", "enlarged"]},
    index=["normal liver", "enlarged liver"],
)
print("Years alive within the first ten, at age 50 with bilirubin 2 and albumin 3.5")
print(res.restricted_mean(patients, 10).round(2))

Path("pbc_table.tex").write_text(res.summary(title="Death in PBC").as_latex(), encoding="utf-8")
figure = res.plot_survival(patients)
figure.axes[0].set_xlabel("Years since registration")
figure.savefig("pbc_curves.png", dpi=150)
print("\nWrote pbc_table.tex and pbc_curves.png")
