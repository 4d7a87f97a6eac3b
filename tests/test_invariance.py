"""Properties that hold for any data set, tried on seeded ones."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.support import SIMULATED, assert_same_fit, cohort, fit, split_rows

cohorts = st.builds(
    cohort,
    n=st.just(250),
    seed=st.integers(0, 1000),
    n_strata=st.integers(2, 3),
    unlabelled=st.sampled_from([0, 0.3, 0.6]),
    time_step=st.sampled_from([None, 0.1]),
)
options = st.fixed_dictionaries(
    {
        "ties": st.sampled_from(["breslow", "efron"]),
        "link": st.sampled_from(["logit", "ordered-logit"]),
    }
)


@given(cohorts, options, st.integers(0, 1000))
def test_order_of_rows(data, options, seed):
    shuffled = data.sample(frac=1, random_state=seed)
    left, right = fit(SIMULATED, data, **options), fit(SIMULATED, shuffled, **options)
    assert_same_fit(left, right)
    np.testing.assert_allclose(left.residuals(), right.residuals().sort_index(), atol=1e-6)


@given(cohorts, options, st.sampled_from([1e-10, 1 / 365.25, 7, 1e10]))
def test_unit_of_time(data, options, factor):
    left = fit(SIMULATED, data, **options)
    right = fit(SIMULATED, data.assign(time=data.time * factor), **options)
    np.testing.assert_allclose(left.params, right.params, atol=1e-9)
    tables = (
        left.baseline_cumulative_hazard([0.3]),
        right.baseline_cumulative_hazard([0.3 * factor]),
    )
    pd.testing.assert_frame_equal(*(table.drop(columns="time") for table in tables))


@given(cohorts, options, st.sampled_from([0, -3, 1e6]), st.sampled_from([1e-6, -1, 1e6]))
def test_shift_and_scale_of_a_covariate(data, options, shift, scale):
    moved = data.assign(x1=(data.x1 + shift) * scale)
    left, right = fit(SIMULATED, data, **options), fit(SIMULATED, moved, **options)
    slopes = left.params.index.str.endswith("x1")
    np.testing.assert_allclose(left.params[slopes], right.params[slopes] * scale, atol=1e-6)
    np.testing.assert_allclose(left.bse[slopes], right.bse[slopes] * abs(scale), rtol=1e-5)
    assert left.llf == pytest.approx(right.llf, abs=1e-6)
    curves = left.survival_curves(data[:5], [0.5]), right.survival_curves(moved[:5], [0.5])
    pd.testing.assert_frame_equal(*curves, rtol=1e-3)


@given(cohorts, st.permutations(["low", "mid", "high"]), st.integers(0, 1))
def test_names_of_labels_and_choice_of_reference(data, names, reference):
    renamed = data.assign(S=data.S.map(dict(enumerate(names, 1))))
    left, right = fit(SIMULATED, data), fit(SIMULATED, renamed, reference=names[reference])
    assert left.llf == pytest.approx(right.llf, abs=1e-8)
    pd.testing.assert_frame_equal(left.hazard_ratios(), right.hazard_ratios(), atol=1e-6)
    for kind in ("prior", "posterior"):
        expected = left.strata_probabilities(kind)
        actual = right.strata_probabilities(kind)[names[: expected.shape[1]]]
        np.testing.assert_allclose(actual, expected, atol=1e-6)


@given(cohorts, st.sampled_from(["Int64", "category", "string", object, "double[pyarrow]"]))
def test_dtypes(data, dtype):
    other = data.astype({"S": dtype, "event": "boolean", "x1": "Float64", "w1": object})
    assert_same_fit(fit(SIMULATED, data), fit(SIMULATED, other), rtol=1e-9)


@given(cohorts, options)
def test_likelihood_rises_probabilities_add_up_and_baselines_never_fall(data, options):
    res = fit(SIMULATED, data, **options)
    assert (np.diff(res.mle_retvals["llf_history"]) > -1e-9).all()
    assert res.mle_retvals["llf_history"][-1] == res.llf
    posterior = res.strata_probabilities()
    np.testing.assert_allclose(posterior.sum(axis=1), 1)
    assert (posterior.max(axis=1)[data.S.notna()] == 1).all()
    table = res.baseline_cumulative_hazard()
    assert (table.groupby("stratum").estimate.diff().dropna() >= 0).all()
    assert table.eval("0 <= lower <= estimate <= upper").all()


@given(
    cohorts,
    options,
    st.sampled_from(["observed", "robust"]),
    st.sets(st.sampled_from([0.05, 0.33, 0.5, 1.0, 1.75])),
)
def test_cutting_follow_up_into_pieces(data, options, cov_type, at):
    data = data[data.time > 0]
    pieces = split_rows(data, sorted(at))
    pieces.loc[pieces.entry > 0, "S"] = np.nan
    formula = SIMULATED.replace("Surv(", "Surv(entry, ")
    whole = fit(SIMULATED, data, cov_type=cov_type, **options)
    assert_same_fit(whole, fit(formula, pieces, id="id", cov_type=cov_type, **options))


@given(cohorts, st.sampled_from(["em", "complete-case", "calibration"]), st.integers(0, 1000))
def test_whole_weights_are_repeated_rows(data, method, seed):
    counts = np.random.default_rng(seed).integers(1, 4, len(data))
    shared = {"pooling": [0.3, 0.6, 1.0], "method": method}
    weighted = fit(SIMULATED, data, weights=counts, **shared)
    assert_same_fit(weighted, fit(SIMULATED, data.loc[data.index.repeat(counts)], **shared))
