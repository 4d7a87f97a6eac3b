"""All 418 PBC patients, with their own gaps, and with transplant as a competing cause.

A third of them lack copper, cholesterol, the liver's size or the prothrombin time. It writes a
LaTeX table and a figure to the current folder.
"""

from stratcoxmiss import StratifiedCox, datasets

pbc = datasets.load_pbc()
pbc["years"] = pbc.time / 365.25
pbc["liver"] = pbc.hepato.map({0: "normal", 1: "enlarged"})

formula = """Surv(years, status == 2) ~ age + albumin + C(liver, Treatment('normal'))
    + np.log(bili) + np.log(protime) + np.log(copper) + np.log(chol)"""
# With 25 transplants, that cause gets fewer terms.
competing = {"transplant": "status == 1 ~ age + np.log(bili)"}
res = StratifiedCox.from_formula(formula, pbc, missing="model", competing=competing).fit()
print(res.summary(), end="\n\n")

adjusted = res.adjusted("liver")
print("The five-year risk of each cause, were everyone's liver normal or enlarged")
print(adjusted.incidence([5]).round(3))

names = {"event": "Death", "transplant": "Transplant", "liver": "Liver"}
res.hazard_ratio_table(names=names).to_latex("pbc_ratios.tex")
adjusted.plot([0, 2, 4, 6, 8, 10], names=names).savefig("pbc_incidence.png", dpi=150)
print("\nWrote pbc_ratios.tex and pbc_incidence.png")
