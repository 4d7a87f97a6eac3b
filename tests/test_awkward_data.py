"""A few of the awkward data sets of docs/studies/awkward.py, and those that once failed."""

import runpy
from pathlib import Path

import pytest

STUDY = runpy.run_path(str(Path(__file__).parent.parent / "docs" / "studies" / "awkward.py"))


@pytest.mark.parametrize("seed", [*range(60), 228, 239, 273, 454, 2453])
def test_ends_in_a_stationary_point_a_warning_or_an_error(seed):
    assert not STUDY["outcome"](seed).startswith("FAULT")


@pytest.mark.parametrize("seed", [*range(8, 16), 59, 155])
def test_other_models_and_methods_end_well_too(seed):
    assert not STUDY["outcome"](seed, other=True).startswith("FAULT")
