"""Columns that the baselines absorb, and cells that are empty."""

import numpy as np
import pandas as pd
import pytest
from scipy.sparse.csgraph import connected_components

from stratcoxmiss.design.absorption import risk_groups
from tests.design.helpers import arrays, model, refused

SPLIT = "Surv(start, time, event) ~ "


@pytest.fixture
def episodes(data):
    early = data.assign(start=0, time=data.time.clip(upper=0.5), episode=1)
    early["event"] *= data.time <= 0.5
    late = data[data.time > 0.5].assign(start=0.5, episode=2)
    return pd.concat([early, late], ignore_index=True)


def test_risk_groups_are_the_components_of_sharing_a_risk_set():
    rng = np.random.default_rng(0)
    for _ in range(100):
        entry, centre = rng.integers(0, 12, 25), rng.integers(0, 2, 25)
        time, event = entry + rng.integers(1, 4, 25), rng.random(25) < 0.4
        at_risk = (entry < time[event, None]) & (time >= time[event, None])
        at_risk &= centre == centre[event, None]
        expected = connected_components(at_risk.T @ at_risk)[1]
        found = risk_groups(entry, time, event, centre)
        np.testing.assert_array_equal(found == found[:, None], expected == expected[:, None])


@pytest.mark.parametrize(("by", "rest"), [("h", " + strata(h)"), ("episode", "")])
def test_a_factor_has_its_contrasts_within_each_stratum_or_episode(episodes, engine, by, rest):
    built = model(f"{SPLIT}g:C({by}){rest}", episodes, engine)
    levels = sorted(set(episodes[by]))
    assert built.exog_names == [f"g[T.{g}]:C({by})[{k}]" for k in levels for g in "bc"]
    expected = [(episodes.g == g) & (episodes[by] == k) for k in levels for g in "bc"]
    np.testing.assert_array_equal(built.exog.T, expected)


def test_a_factor_has_its_contrasts_within_each_label(data):
    built = model("h:C(S) | strata(S) ~ w", data)
    assert built.exog_names[:2] == ["h[T.v]:C(S)[1]", "h[T.v]:C(S)[2]"]
    assert arrays(built).n_hazard == 2
    assert arrays(model("h:C(S) | S ~ w", data)).n_hazard == 3


def test_a_function_of_time_alone_is_refused(episodes):
    with refused("C(episode)[T.2] is constant among those at risk", "baselines absorb"):
        model(f"{SPLIT}g * C(episode)", episodes)


@pytest.mark.parametrize(
    ("terms", "cell"),
    [
        ("g * h", "g = 'a' and h = 'v'"),
        ("g:h + strata(h)", "g = 'a' and h = 'v'"),
        ("x | strata(S) ~ g * h", "g = 'a' and h = 'v'"),
        ("g * C(h) | h ~ 1", "g = 'a' and C(h) = 'v'"),
    ],
)
def test_an_empty_cell_is_named(data, terms, cell):
    with refused(f"No row has the combination {cell}"):
        model(terms, data[(data.g != "a") | (data.h != "v")])
