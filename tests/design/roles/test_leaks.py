"""The outcome among the covariates."""

import numpy as np
import pytest

from stratcoxmiss import StratifiedCox
from tests.design.helpers import model, warned
from tests.support import split_rows

LATE = "Surv(entry, time, event) ~ "


@pytest.mark.parametrize(
    "terms",
    [
        "x + time",
        "x:np.log(time) | strata(S) ~ w",
        "x | strata(S) ~ w + event",
        "x + offset(np.log(time))",
        "x + strata(event)",
        "x + months",
        "x | strata(S) ~ state",
        "Surv(end - age, event) ~ I(end - age)",
    ],
)
def test_by_name_or_as_a_copy(data, engine, terms):
    state = data.event.map({0: "well", 1: "ill"})
    with warned("uses the outcome"):
        model(
            terms, data.assign(months=12 * data.time, state=state, end=data.age + data.time), engine
        )


def test_in_arrays(data):
    with warned("The covariate time uses the outcome"):
        StratifiedCox(data.time, data[["x", "time"]], data.event, strata=None)


def test_part_of_the_time_is_no_outcome(data):
    built = model("Surv(age, age + time, event) ~ age", data)
    np.testing.assert_array_equal(built.exog[:, 0], data.age)


@pytest.mark.parametrize("term", ["x:time", "I(x * np.log(time))", "I(time - entry)"])
def test_end_of_a_row_is_the_current_time_only_if_split_at_every_event(data, engine, term):
    for cuts in ([], [0.5, 1]):
        with warned("uses the outcome", "split at every event time"):
            model(LATE + term, split_rows(data, cuts), engine)
    data["time"] = np.ceil(2 * data.time)
    rows = split_rows(data, np.unique(data.time))
    assert len(model(LATE + "x:time", rows, engine).endog) == len(rows)


def test_step_at_a_cut_and_the_entry_time_are_sound(data, engine):
    rows = split_rows(data, [0.5])
    by_end = model(LATE + "I(x * (time > 0.5))", rows, engine)
    by_entry = model(LATE + "I(x * (entry >= 0.5))", rows, engine)
    np.testing.assert_array_equal(by_end.exog, by_entry.exog)


@pytest.mark.parametrize(
    "formula",
    [
        "Surv(age + time, event) ~ x + age",
        "Surv(start, age + time, event) ~ x + np.log(age)",
        "Surv(365 * age + time, event) ~ x + strata(age > 50)",
        "Surv(end - age, event) ~ x + end",
    ],
)
def test_term_in_the_exit_time_but_not_the_entry_time(data, engine, formula):
    with warned("uses the outcome", "not of the entry time"):
        model(formula, data.assign(start=18, end=data.age + data.time), engine)


def test_length_of_follow_up_on_the_scale_of_age(data):
    with warned("The covariate time uses the outcome"):
        model("Surv(age, age + time, event) ~ age + time", data)


@pytest.mark.parametrize(
    "outcome",
    ["start, age + time", "age + 0.001, age + time", "end - age", "np.minimum(time, age / 50)"],
)
def test_term_that_promises_no_time_at_risk_is_sound(data, outcome):
    data = data.assign(start=data.age, end=data.age + data.time)
    built = model(f"Surv({outcome}, event) ~ age", data)
    np.testing.assert_array_equal(built.exog[:, 0], data.age)
