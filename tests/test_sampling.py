import numpy as np
import pandas as pd
import pytest

from stratcoxmiss import StratifiedCox, simulate
from stratcoxmiss.exceptions import DataError, DataWarning
from stratcoxmiss.sampling import nested_case_control


def small_cohort(seed, n=40):
    rng = np.random.default_rng(seed)
    time = rng.integers(1, 12, n)
    columns = {"time": time, "event": rng.random(n) < 0.3, "entry": rng.integers(0, time)}
    return pd.DataFrame(columns).assign(sex=rng.choice(["f", "m"], n), site=rng.integers(3, size=n))


def candidates(data, late, match):
    for case in data.index[data.event]:
        time = data.time[case]
        able = (data.time >= time) & (data[match] == data.loc[case, match]).all(axis=1)
        yield np.flatnonzero(able & (data.index != case) & ((data.entry < time) | (not late)))


def probabilities(data, controls, late, match):
    entry = data.entry if late else None
    return nested_case_control(data.time, data.event, controls, entry=entry, match=data[match])


@pytest.mark.parametrize("late", [False, True])
@pytest.mark.parametrize("match", [[], ["sex"], ["sex", "site"]])
def test_probabilities_are_the_frequencies_of_repeated_draws(late, match):
    data, rng, draws = small_cohort(0), np.random.default_rng(1), 20_000
    taken = np.tile(data.event, (draws, 1))
    for pool in candidates(data, late, match):
        chosen = rng.permuted(np.tile(pool, (draws, 1)), axis=1)[:, :2]
        np.put_along_axis(taken, chosen, True, axis=1)
    p = probabilities(data, 2, late, match)
    assert (abs(taken.mean(axis=0) - p) <= 4 * np.sqrt(p * (1 - p) / draws)).all()


@pytest.mark.parametrize("seed", range(12))
def test_probabilities_are_the_product_over_cases(seed):
    data, controls, late = small_cohort(seed), 1 + seed % 4, seed < 8
    match = ["sex", "site"][: seed % 3]
    never = 1.0 - data.event.to_numpy()
    for pool in candidates(data, late, match):
        never[pool] *= 1 - controls / max(len(pool), controls)
    np.testing.assert_allclose(probabilities(data, controls, late, match), 1 - never, rtol=1e-12)


def test_the_index_is_kept():
    data = small_cohort(0).set_axis(list("ba") * 20)
    p = nested_case_control(data.time, data.event, 1, match=data.sex)
    plain = nested_case_control(list(data.time), list(data.event), 1, match=list(data.sex))
    assert p.index.equals(data.index)
    assert isinstance(plain, np.ndarray)
    np.testing.assert_array_equal(p, plain)


@pytest.mark.parametrize("times", [[0, 0, 1], [0.1 + 0.2, 0.3, 1], pd.to_timedelta([2, 2, 3], "D")])
def test_a_subject_censored_at_the_time_of_a_case_can_be_drawn(times):
    assert nested_case_control(times, [1, 0, 0], 1) == pytest.approx([1, 0.5, 0.5])


def test_leaving_out_those_never_drawn_changes_no_hazard_ratio():
    data = simulate.cohort(
        300, unlabelled=0, treatment=0, scales=[9, 9], shapes=[2, 2], seed=0
    ).data
    p = nested_case_control(data.time, data.event, 1, match=data.S)
    formula = "Surv(time, event) ~ x1 + trt + strata(S)"
    fits = [StratifiedCox.from_formula(formula, data, subset=s).fit() for s in (None, p > 0)]
    assert (p == 0).any()
    np.testing.assert_allclose(fits[0].params, fits[1].params, atol=1e-6)


def test_stray_spellings_of_a_matching_value_are_named():
    with pytest.warns(DataWarning, match="Leeds"):
        nested_case_control([1, 2, 3], [1, 0, 0], 1, match=["Leeds", "leeds", "Leeds"])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"time": [1, np.nan, 3]}, "time is .* row 1"),
        ({"time": [1, -2, 3]}, "negative"),
        ({"event": [2, 1, 0]}, "event == 2"),
        ({"event": [0, 0, 0]}, "no case"),
        ({"event": [1, 0]}, "2 values"),
        ({"entry": [1, 0, 0]}, "not before"),
        ({"match": ["a", None, "a"]}, "match 1 is .* row 1"),
        ({"time": pd.Series([1, 2, 3]), "event": pd.Series([1, 0, 0], [2, 1, 0])}, "index"),
    ],
)
def test_bad_data_are_named(change, message):
    with pytest.raises(DataError, match=message):
        nested_case_control(**{"time": [1, 2, 3], "event": [1, 0, 0], "controls": 1} | change)


@pytest.mark.parametrize("controls", [0, 1.5, True])
def test_controls_are_a_count(controls):
    with pytest.raises(ValueError, match="controls"):
        nested_case_control([1, 2], [1, 0], controls)
