"""A few of the awkward data sets of docs/studies/awkward.py, and those that once failed."""

import runpy
from pathlib import Path

import pytest

from stratcoxmiss import StratifiedCox

STUDY = runpy.run_path(str(Path(__file__).parent.parent / "docs" / "studies" / "awkward.py"))


# With fewer than two labels in sight there is nothing to fit.
SEEDS = {seed: STUDY["awkward_data"](seed).S.nunique() > 1 for seed in range(60)}


@pytest.mark.parametrize("seed", [*filter(SEEDS.get, SEEDS), 105, 228, 239, 273, 454, 569, 2453])
def test_a_dense_computation_confirms_the_fit_whatever_it_warns_of(seed):
    end = STUDY["outcome"](seed)
    assert end != STUDY["REFUSED"]
    assert not end.startswith("FAULT")


def test_only_data_without_two_labels_are_refused():
    assert {STUDY["outcome"](seed) for seed in SEEDS if not SEEDS[seed]} == {STUDY["REFUSED"]}


@pytest.mark.parametrize("column", ["time", "x1", "w1"])
def test_the_dense_computation_rejects_the_fit_to_other_data(column):
    data = STUDY["awkward_data"](0)
    res = StratifiedCox.from_formula(STUDY["FORMULA"], data).fit(starts=1)
    assert STUDY["dense_fault"](res, data) is None
    data.loc[:1, column] = data[column].to_numpy()[[1, 0]]
    assert STUDY["dense_fault"](res, data) == "FAULT: not a stationary point"


@pytest.mark.parametrize("seed", [*range(8, 16), 59, 155])
def test_other_models_and_methods_end_well_too(seed):
    assert not STUDY["outcome"](seed, other=True).startswith("FAULT")
