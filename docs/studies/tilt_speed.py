"""Time the default path of 13 tilts against one default fit, at 100,000 rows.

    python docs/studies/tilt_speed.py

Times are of the processor, and each is the median of three rounds.
"""

from time import process_time

import numpy as np
from pages import markdown, publish

from stratcoxmiss import StratifiedCox, simulate

LABEL_TERMS = {"treatment": 0.2, "interactions": [-0.4, -0.8], "label_effects": [0.35, 0.7]}
TEN_COVARIATES = {"beta": np.linspace(-0.5, 0.5, 10), "surrogates": [1, -1, 0.5]}
CASES = {
    "2 strata, 2 covariates": {},
    "3 labels, one baseline, an interaction": {"n_strata": 3, **LABEL_TERMS},
    "3 strata, 10 covariates": {"n_strata": 3, **TEN_COVARIATES},
}


def one_round(truth):
    model = StratifiedCox.from_formula(truth.formula, truth.data)
    start = process_time()
    res = model.fit()
    fitted = process_time()
    res.sensitivity(2, progress=False)
    return fitted - start, process_time() - fitted


if __name__ == "__main__":
    lines = []
    for name, options in CASES.items():
        truth = simulate.cohort(100_000, seed=0, **options)
        fit, path = np.median([one_round(truth) for _ in range(3)], axis=0)
        lines.append([name, f"{fit:.2f} s", f"{path:.2f} s", f"{path / fit:.1f}"])
    publish("performance.md", "tilts", markdown(["Model", "One fit", "13 tilts", "Ratio"], lines))
