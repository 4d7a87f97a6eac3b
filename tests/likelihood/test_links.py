import numpy as np
import pytest

from stratcoxmiss.likelihood.links import Link


@pytest.mark.parametrize("reference", [0, 2])
def test_multinomial_information_is_the_derivative_of_the_gradient(reference):
    """With enough subjects for several batches."""
    rng, link = np.random.default_rng(0), Link("logit", 4, reference)
    exog, counts = rng.normal(size=(3, 25_000)), rng.random((4, 25_000))
    gamma = rng.normal(size=9)
    above, below = (
        np.array([link.prior(moved, exog).pull(counts) for moved in gamma + step * np.eye(9)])
        for step in (1e-5, -1e-5)
    )
    information = link.prior(gamma, exog).information(counts)
    np.testing.assert_allclose(information, (below - above) / 2e-5, atol=1e-4)


def test_information_about_a_nearly_certain_stratum_is_not_lost():
    ones = np.ones((1, 1000))
    information = Link("logit", 2).prior(np.array([25.0]), ones).information(ones.repeat(2, 0))
    np.testing.assert_allclose(information, 2000 * np.exp(-25), rtol=1e-4)
