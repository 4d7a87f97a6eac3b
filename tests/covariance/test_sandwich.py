import numpy as np
import pytest

from stratcoxmiss.exceptions import EstimatorWarning
from tests.support import SIMULATED, assert_same_fit, cohort, fit


def test_agrees_with_the_default_when_the_model_is_right():
    data = cohort(5000)
    assert_same_fit(fit(SIMULATED, data, cov_type="robust"), fit(SIMULATED, data), rtol=0.08)


def test_copies_in_one_cluster_add_nothing():
    data, shared = cohort(), {"cov_type": "robust", "pooling": [0.5, 1]}
    twice = data.loc[data.index.repeat(2)]
    assert_same_fit(
        fit(SIMULATED, data, **shared), fit(SIMULATED, twice, groups=twice.index, **shared)
    )


def test_the_scale_of_sampling_weights_is_immaterial():
    data = cohort()
    weights = np.random.default_rng(0).uniform(1, 5, len(data))
    assert_same_fit(
        *(fit(SIMULATED, data, weights=weights * c, cov_type="robust") for c in (1e-4, 1e4))
    )


def test_few_clusters():
    with pytest.warns(EstimatorWarning, match="only 5 clusters"):
        fit(SIMULATED, cohort(), cov_type="robust", groups=np.arange(300) % 5)
