"""A quick guard on the two corrections to the article; docs/validation.md has the full study."""

import numpy as np

from stratcoxmiss import simulate
from tests.support import fit, warned_fit


def test_the_default_is_consistent_where_free_jumps_are_not():
    truth = simulate.cohort(5000, seed=0)
    default = fit(truth.formula, truth.data)
    free = warned_fit(truth.formula, truth.data, pooling="none")[0]
    assert abs((default.params - truth.params) / default.bse).max() < 3.5
    assert abs((free.params - truth.params) / default.bse).max() > 3.5


def test_standard_errors_match_the_spread_of_the_estimates():
    coefficients, baselines = [], []
    for seed in range(200):
        truth = simulate.cohort(500, seed=seed)
        res = fit(truth.formula, truth.data)
        table = res.baseline_cumulative_hazard([0.75])
        coefficients.append((res.params - truth.params) / res.bse)
        true_values = truth.cumulative_hazard([0.75]).to_numpy().ravel()
        baselines.append(np.log(table.estimate / true_values) * table.estimate / table.se)
    # Errors a fifth too small would give 1.25. The Monte Carlo errors are 0.02 and 0.035.
    for z in (coefficients, baselines):
        assert 0.88 < np.sqrt(np.mean(np.square(z))) < 1.12
