import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from stratcoxmiss.likelihood.risksets import Intervals, running_sum


@given(st.integers(0, 1000), st.booleans(), st.booleans())
def test_sums_equal_products_with_the_matrix_of_exposures(seed, late, in_order):
    rng = np.random.default_rng(seed)
    first, stop = np.sort(rng.integers(0, 13, (2, 30)), axis=0)
    order = np.argsort(stop) if in_order else np.arange(30)
    first, stop = first[order] * late, stop[order]
    exposed = (first[:, None] <= np.arange(12)) & (np.arange(12) < stop[:, None])
    intervals, jumps, rows = Intervals(first, stop, 12), rng.random((2, 12)), rng.random((2, 30))
    np.testing.assert_allclose(intervals.over_exposure(jumps), jumps @ exposed.T, atol=1e-12)
    np.testing.assert_allclose(intervals.over_at_risk(rows), rows @ exposed, atol=1e-12)


def test_a_small_sum_survives_a_huge_neighbour():
    intervals = Intervals(np.array([0, 1]), np.array([1, 3]), 3).exact_over(np.log(1e60))
    np.testing.assert_allclose(intervals.over_exposure(np.array([1e60, 1, 2])), [1e60, 3])


@pytest.mark.parametrize("length", [0, 1, 2001, 4002, 8007, 20_000])
def test_pairwise_running_sums(length):
    values = np.random.default_rng(0).integers(-99, 99, (2, length)).astype(float)
    expected = np.pad(values.cumsum(axis=1), ((0, 0), (1, 0)))
    np.testing.assert_array_equal(running_sum(values, pairwise=True), expected)
