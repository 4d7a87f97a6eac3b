"""The fits that are saved, and all that they must still give after loading.

``python -m tests.storage.fits FOLDER`` writes them, as was done once for each format's folder.
"""

import json
import sys
from pathlib import Path

import numpy as np

from stratcoxmiss import StratifiedCox
from tests.support import cohort, fit, split_rows

NEW = {"x1": [0.3, -1], "x2": [0.1, 1], "w1": 0.5, "g": ["b", "a"], "site": [0, 1], "S": [2, None]}
FORMULA = "Surv(time, event) ~ bs(x1, df=3) + center(x2) + C(g) | strata(S) ~ w1 + np.exp(x1)"


def fits():
    data = cohort(150, time_step=0.1).query("time > 0")
    data = data.assign(g=np.resize([*"abc"], len(data)), site=data.index % 2, wt=1 + data.index % 3)
    extended = "Surv(entry, time, event) ~ x1 + offset(x2) + strata(site) | strata(S) ~ w1"
    options = {"id": "id", "weights": "wt", "ties": "efron", "link": "ordered-logit", "pooling": 2}
    arrays = StratifiedCox(data.time, data[["x1", "x2"]], data.event, strata=data.S)
    covariate = "Surv(time, event) ~ x1 * C(S) + C(g) | S ~ w1 + x1"
    by_stratum = "Surv(time, event) ~ x1 + x2 + x2:S | strata(S) ~ w1 + x1"
    gaps = cohort(300, 1, time_step=0.1, unlabelled=0.2, markers=[0.3], factors=[0.4], skewed=True)
    gaps = gaps.query("time > 0").assign(site=lambda d: d.index % 2, chance=0.5)
    gaps = gaps.assign(status=gaps.event * (1 + (gaps.index % 3 == 0)))
    causes = "Surv(time, status == 1) ~ x1 + np.log(z1) + C(f1) + C(S) | S ~ w1"
    both = {"missing": "model", "competing": {"other": "status == 2 ~ x1 + np.log(z1)"}}
    return {
        "gaps": StratifiedCox.from_formula(causes, gaps, **both).fit(),
        "sampled": fit(causes, gaps, method="raked", sampling="chance", **both),
        "shifted": fit("Surv(time, event) ~ x1 + I(x2 + 500 * site) + strata(site)", data),
        "formulaic": fit(FORMULA, data),
        "patsy": fit(FORMULA, data, engine="patsy", method="complete-case"),
        "extended": fit(extended, split_rows(data, [0.5]), cov_type="robust", **options),
        "arrays": arrays.fit(method="calibration"),
        "covariate": fit(covariate, data),
        "raked": fit(by_stratum, data, method="raked", labelling="event + C(site)"),
        "tilted": StratifiedCox.from_formula(by_stratum, data, engine="patsy").fit(tilt={2: 1}),
    }


def answers(res, *, with_data=True):
    found = {
        "params": res.params,
        "bse": res.bse,
        "survival": res.predict(NEW, "survival", [0.5, 1]),
    }
    if with_data:
        found["baselines"] = res.baseline_cumulative_hazard([0.5])[["estimate", "se"]]
        found["curves"] = res.survival_curves(NEW, [0.5])[["estimate", "se"]]
        found["posterior"] = res.strata_probabilities()[:5]
    if with_data and res.method == "raked":
        found["weights"] = res.label_weights()[:5]
        found["adjusted"] = res.adjusted("S").contrast([0.5])[["estimate", "se"]]
    if with_data and "other:x1" in res.params:
        found["incidence"] = res.adjusted("f1").incidence([0.5])[["estimate", "se"]]
    if "other:x1" in res.params and res.method == "em":
        found["agreement"] = res.test_agreement()
    return {name: np.ravel(values).tolist() for name, values in found.items()}


if __name__ == "__main__":
    folder, expected = Path(sys.argv[1]), {}
    for name, res in fits().items():
        res.save(folder / f"{name}.pickle")
        res.save(folder / f"{name}-without-data.pickle", remove_data=True)
        expected[name] = answers(res)
    (folder / "answers.json").write_text(json.dumps(expected, indent=1) + "\n")
