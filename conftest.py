"""Set-up that the tests and the docstring examples share."""

import matplotlib
import pytest
from hypothesis import settings
from matplotlib import pyplot
from threadpoolctl import threadpool_limits

matplotlib.use("Agg")
settings.register_profile("quick", max_examples=25, deadline=None, derandomize=True, database=None)
settings.load_profile("quick")
# The matrices are small, and parallel test workers would fight over the cores.
threadpool_limits(1)


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    pyplot.close("all")
