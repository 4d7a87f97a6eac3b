"""A tilted likelihood at its limits, where the answer is known."""

from dataclasses import replace

import numpy as np
import pytest

from stratcoxmiss import StratifiedCox, simulate
from stratcoxmiss.estimators.base import Estimator
from stratcoxmiss.estimators.fit import Fit
from tests.support import assert_same_fit, fit

EFFECTS = {"n_strata": 3, "treatment": 0.2, "interactions": [-0.4, -0.8]}
ONE_BASELINE = simulate.cohort(600, label_effects=[0.3, 0.7], seed=0, **EFFECTS)
STRATIFIED = simulate.cohort(600, mechanism="outcome", seed=0, **EFFECTS)


@pytest.mark.parametrize("truth", [ONE_BASELINE, STRATIFIED])
@pytest.mark.parametrize("cov_type", ["observed", "robust"])
def test_no_tilt_is_the_default_fit(truth, cov_type):
    default = fit(truth.formula, truth.data, cov_type=cov_type)
    # Exactly zero skips the labelling model; a hair's breadth from it does not.
    for delta in (0, 1e-9):
        assert_same_fit(fit(truth.formula, truth.data, cov_type=cov_type, tilt={2: delta}), default)


def test_only_differences_between_tilts_count():
    truth = STRATIFIED
    left, right = ({1: 5, 2: 6, 3: 5}, {2: 1})
    assert_same_fit(*(fit(truth.formula, truth.data, tilt=tilt) for tilt in (left, right)))


@pytest.mark.parametrize("label", [1, 3])
def test_a_huge_tilt_gives_that_label_to_all_the_unlabelled(label):
    formula, data = ONE_BASELINE.formula, ONE_BASELINE.data
    filled = fit(formula, data.fillna({"S": label}))
    gaps = [
        abs(fit(formula, data, tilt={label: delta}).params - filled.params).max()
        for delta in (4, 8, 12)
    ]
    assert gaps[0] > 10 * gaps[1] > 100 * gaps[2]
    assert_same_fit(fit(formula, data, tilt={label: 40}), filled)


def test_a_group_that_is_wholly_labelled_has_no_part_in_the_labelling_model():
    """A case-cohort design is the limit of an offset that all but ensures a case its label."""
    data = STRATIFIED.data.assign(S=lambda d: d.S.mask(d.event == 1, d.S_true))
    exact, near = (
        fit(STRATIFIED.formula, data, labelling=labelling, tilt={3: 1})
        for labelling in ("event + w1", "w1 + offset(11 * event)")
    )
    assert_same_fit(exact, near, rtol=1e-3)


def test_changing_a_tilt_is_the_same_as_starting_with_it():
    model = StratifiedCox.from_formula(STRATIFIED.formula, STRATIFIED.data)
    study = model.specification.study
    first = study.tilted((0, -2, 0))
    before = first.likelihood.maximise().state.llf
    fresh = replace(study, settings=replace(study.settings, tilt=(0, 1, 2)))
    left, right = (
        Fit(Estimator(each), each.likelihood.maximise())
        for each in (first.tilted((0, 1, 2)), fresh)
    )
    np.testing.assert_allclose(left.params, right.params, atol=1e-10)
    np.testing.assert_allclose(left.cov_params, right.cov_params, atol=1e-10)
    assert first.likelihood.maximise().state.llf == before
