"""How near a fit to a random 17% of the Wilms labels comes to the fit to all of them.

    python docs/studies/subcohorts.py

It also draws the README's figure.
"""

import warnings

import numpy as np
import pandas as pd
from pages import DOCS, markdown, publish

from stratcoxmiss import StratifiedCox, datasets
from stratcoxmiss.exceptions import EstimatorWarning

FORMULA = "Surv(edrel, rel) ~ age + C(stage) | strata(histol) ~ C(instit) + age + C(stage)"

wilms = datasets.load_wilms("full")
target = StratifiedCox.from_formula(FORMULA, wilms).fit().params[:4]
models = [
    StratifiedCox.from_formula(
        FORMULA, wilms.assign(histol=wilms.histol.sample(668, random_state=seed))
    )
    for seed in range(200)
]
columns = {"Every label": target}
# In a few subcohorts a coefficient of the stratum model is infinite, which leaves β usable.
with warnings.catch_warnings(action="ignore", category=EstimatorWarning):
    for name, method in {"default": "em", "complete cases": "complete-case"}.items():
        estimates = pd.DataFrame([model.fit(method=method).params[:4] for model in models])
        columns[f"Mean, {name}"] = estimates.mean()
        columns[f"RMS distance, {name}"] = np.sqrt(((estimates - target) ** 2).mean())
table = pd.DataFrame(columns).map("{:.4f}".format).rename("`{}`".format)
publish("validation.md", "subcohorts", markdown(["Coefficient", *table], table.itertuples()))

named = datasets.load_wilms().assign(
    years=lambda d: d.edrel / 365.25,
    histology=lambda d: d.histol.map({1: "favourable", 2: "unfavourable"}),
)
res = StratifiedCox.from_formula(
    FORMULA.replace("edrel", "years").replace("histol", "histology"), named
).fit()
figure = res.plot_baseline()
figure.axes[0].get_legend().set_loc((0.55, 0.27))  # between the bands
figure.savefig(DOCS / "images" / "wilms_baselines.png", dpi=110)
