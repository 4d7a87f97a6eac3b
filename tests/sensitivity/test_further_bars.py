"""Tilts with further bars and competing causes."""

import numpy as np
import pytest

from stratcoxmiss import simulate
from tests.support import fit, split_rows

DESIGN = {"label_effects": [0.5], "markers": [0.4], "competing": {"C(S)[T.2]": 1}}


def test_weights_rows_and_the_path_agree_with_one_fit_to_repeated_subjects():
    drawn = simulate.cohort(250, unlabelled=0.25, seed=0, **DESIGN)
    data = drawn.data.assign(w=np.resize([1, 2, 3], 250))
    expected = fit(drawn.formula, data.loc[data.index.repeat(data.w)], tilt={2: 1}, **drawn.options)
    pieces = split_rows(data, [0.5])
    pieces["status"] *= pieces.time == data.time[pieces.id].to_numpy()
    formula = drawn.formula.replace("Surv(", "Surv(entry, ")
    res = fit(formula, pieces, id="id", weights="w", **drawn.options)
    path = res.sensitivity(2, [1], progress=False).table
    np.testing.assert_allclose(path.estimate, expected.params, atol=1e-3)
    np.testing.assert_allclose(path.se, expected.bse, rtol=1e-2)


def test_the_true_tilt_recovers_the_truth():
    drawn = simulate.cohort(6000, unlabelled=0.4, tilt={2: 1.5}, seed=0, **DESIGN)
    plain, tilted = (
        fit(drawn.formula, drawn.data, tilt=t, **drawn.options) for t in (None, {2: 1.5})
    )
    off = [((res.params - drawn.params) / res.bse).abs().max() for res in (plain, tilted)]
    assert off[1] < 3 < 8 < off[0]


def test_a_tilt_needs_an_unlabelled_subject():
    drawn = simulate.cohort(300, unlabelled=0.25, seed=0, **DESIGN)
    res = fit(drawn.formula, drawn.data.assign(S=drawn.data.S_true), **drawn.options)
    with pytest.raises(ValueError, match="nothing to tilt"):
        res.sensitivity(2)
