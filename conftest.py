"""Set-up that the tests and the docstring examples share."""

import matplotlib
import pytest
from hypothesis import settings
from matplotlib import pyplot
from threadpoolctl import threadpool_limits

from stratcoxmiss import StratifiedCox, datasets

matplotlib.use("Agg")
settings.register_profile("quick", max_examples=25, deadline=None, derandomize=True, database=None)
settings.load_profile("quick")
# The matrices are small, and parallel test workers would fight over the cores.
threadpool_limits(1)


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    pyplot.close("all")


@pytest.fixture(autouse=True)
def _example_fit(request, doctest_namespace):
    """The example of `StratifiedCoxResults`, from which those of its methods continue."""
    if isinstance(request.node, pytest.DoctestItem):
        wilms = datasets.load_wilms()
        formula = "Surv(edrel, rel) ~ C(stage) | strata(histol) ~ C(instit) + C(stage)"
        res = StratifiedCox.from_formula(formula, wilms).fit()
        doctest_namespace.update(
            StratifiedCox=StratifiedCox, datasets=datasets, wilms=wilms, res=res
        )
