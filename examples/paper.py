"""From the Wilms case-cohort sample to a paper's tables and figures, in the current folder."""

from stratcoxmiss import StratifiedCox, datasets

wilms, reading = datasets.load_wilms("case-cohort"), {1: "favourable", 2: "unfavourable"}
wilms["Histology"], wilms["Local"] = wilms.histol.map(reading), wilms.instit.map(reading)
wilms["Years"], wilms["age"] = wilms.edrel / 365.25, wilms.age / 12
names = {"age": "Age in years", "stage": "Stage", "Local": "Local histology", "em": "likelihood"}

formula = "Surv(Years, rel) ~ Histology + C(stage) + age | Histology ~ Local + C(stage) + age"
model = StratifiedCox.from_formula(formula, wilms, labelling="rel")  # relapse decided who was read
likelihood, raked = model.fit(), model.fit(method="raked")

who, ratios = raked.labelling_table(names=names), raked.hazard_ratio_table(names=names)
print(who, ratios, sep="\n\n")
who.to_latex("table_1.tex")
ratios.to_latex("table_2.tex")

curves = raked.adjusted("Histology").plot(times=range(7))
curves.axes[0].set(ylabel="Free of relapse, adjusted", ylim=(0.5, 1))
curves.savefig("curves.pdf")
raked.plot_hazard_ratios(raked.compare_methods(), names=names).savefig("methods.pdf")
path = likelihood.sensitivity("unfavourable")
path.plot("Histology[T.unfavourable]").savefig("sensitivity.pdf")
print("\nWrote table_1.tex, table_2.tex, curves.pdf, methods.pdf and sensitivity.pdf")
