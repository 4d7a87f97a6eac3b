"""Times, events and tau."""

import numpy as np
import pandas as pd
import pytest

from stratcoxmiss import StratifiedCox
from tests.design.helpers import (
    TIMES,
    arrays,
    assert_clean,
    assert_same_input,
    build,
    clean_fit,
    model,
    put,
    refused,
    warned,
)
from tests.support import split_rows

TERMS = "x + z | strata(S) ~ w"


@pytest.mark.parametrize(
    "dtype", [bool, "boolean", float, "uint8", "Int64", object, "category", str, "bool[pyarrow]"]
)
def test_event_dtypes(data, route, dtype):
    assert_clean(build(data.astype({"event": dtype}), route))


@pytest.mark.parametrize(
    ("codes", "guess"), [((1, 2), "2"), ((0, 2), "2"), (("living", "dead"), "'dead'")]
)
def test_other_event_codes_are_refused_with_the_remedy(data, engine, codes, guess):
    data["status"] = [codes[k] for k in data.event]
    with refused("status has the values", f"Surv(time, status == {guess})") as caught:
        model(f"Surv(time, status) ~ {TERMS}", data, engine)
    assert f"Surv(time, status == {codes[0]!r})" in str(caught.value)
    assert_clean(model(f"Surv(time, status == {guess}) ~ {TERMS}", data, engine))
    with refused(f"status=(event == {guess})"):
        build(data.assign(event=data.status), "arrays")


def test_three_event_codes(data, route):
    with refused("event has the values 0, 1, 2", "event == 0", "event == 1", "event == 2", "isin"):
        build(put(data, "event", 5, 2), route)


def test_swapped_arguments(engine):
    with refused("Check the order of the arguments"):
        model("Surv(event, time) ~ x", engine=engine)


@pytest.mark.parametrize("dtype", [float, "Int64", object, "category"])
@pytest.mark.parametrize(
    "event", ["status == 2", "status != 1", "status.isin([2])", "np.where(status > 1, 1, 0)"]
)
def test_missing_status_is_not_censoring(data, engine, event, dtype):
    if dtype == "category" and ">" in event:
        dtype = pd.CategoricalDtype([1, 2], ordered=True)
    data = put(data.assign(status=data.event + 1), "status", 5, None).astype({"status": dtype})
    with warned("Dropped 1 of 120 rows"):
        built = model(f"Surv(time, {event}) ~ {TERMS}", data, engine)
    assert_same_input(built, build(data.drop(5)))


def test_status_that_a_mapping_lacks_is_not_censoring(data, engine):
    with warned("Dropped 1 of 120 rows", "row 5"):
        model("Surv(time, event.map({0: 0, 1: 2}) == 2) ~ x", put(data, "event", 5, 7), engine)


@pytest.mark.parametrize("event", ["status.isin(['dead', 'relaps'])", "status == 'dead'"])
def test_misspelt_event_word(data, engine, event):
    data["status"] = data.g.map({"a": "alive", "b": "dead", "c": "relapse"})
    if "isin" in event:
        with warned("looks for 'relaps', which status never is", "'relapse'"):
            model(f"Surv(time, {event}) ~ x", data, engine)
    else:
        with warned("'Dead' and 'dead'"):
            model(f"Surv(time, {event}) ~ x", put(data, "status", 0, "Dead"), engine)


@pytest.mark.parametrize("event", ["status > 0", "status != 0"])
def test_condition_that_censors_nobody(data, engine, event):
    with warned("Nobody is censored", "Surv(time, 1)"):
        model(f"Surv(time, {event}) ~ x", data.assign(status=data.event + 1), engine)


def test_everybody_has_an_event(data):
    assert arrays(model("Surv(time, 1) ~ x")).event.all()
    assert arrays(StratifiedCox(data.time, data.x, strata=None)).event.all()


@pytest.mark.parametrize("name", ["CNSR", "os_cnsr", "is_censored", "Censor", "alive"])
def test_censoring_flag_as_the_event(data, engine, name):
    data[name] = 1 - data.event
    with warned("censoring flag", f"Surv(time, {name} == 0)", f"Surv(time, {name} == 1)"):
        model(f"Surv(time, {name}) ~ x", data, engine)
    with warned(f"status=({name} == 0)"):
        StratifiedCox(data.time, data.x, data[name], strata=None)
    assert_clean(model(f"Surv(time, {name} == 0) ~ {TERMS}", data, engine))


@pytest.mark.parametrize("name", ["uncensored", "not_censored", "death_censored_failure", "cens"])
def test_names_that_are_no_censoring_flag(data, name):
    assert_clean(model(f"Surv(time, {name}) ~ {TERMS}", data.rename(columns={"event": name})))


def test_dropping_every_censored_row_or_every_event(data, route):
    with warned("Only events remain"):
        build(data.assign(time=data.time.where(data.event == 1)), route)
    with refused("no events in the rows that remain", "a gap in x"):
        build(data.assign(x=data.x.where(data.event == 0)), route)


def test_no_events(data, route):
    with refused("There are no events", "event"):
        build(data.assign(event=0), route)


def test_event_at_time_zero_is_kept(data, route):
    data.loc[0, ["time", "event"]] = 0, 1
    res = build(data, route).fit()
    assert res.nobs == len(data)
    assert res.baseline_cumulative_hazard([0]).estimate.sum() > 0


@pytest.mark.parametrize("value", [-1, np.inf, -np.inf])
def test_impossible_time(data, route, value):
    with refused(f"time is {value} in row 7", "finite and not negative"):
        build(put(data, "time", 7, value), route)


@pytest.mark.parametrize("entry", [0.3, 0.5, 0.7 - 0.4])
def test_entry_not_before_time(data, engine, entry):
    data = put(put(data.assign(start=0.0), "start", 7, entry), "time", 7, 0.3)
    data.loc[7, "event"] = int(entry < 0.4)
    with refused("start is", "row 7, which is not before time"):
        model("Surv(start, time, event) ~ x", data, engine)
    with refused("start is", "row 7, which is not before time"):
        build(data, "arrays", entry=data.start)


@pytest.mark.parametrize(
    "convert", [lambda d: d, lambda d: d.dt.tz_localize("UTC"), lambda d: d.dt.date]
)
def test_dates_are_no_durations(data, route, convert):
    dates = pd.Timestamp("2020-01-01") + pd.to_timedelta(data.age, unit="D")
    with refused("time is 2020", "a date, where a duration"):
        build(data.assign(time=convert(dates)), route)
    with refused("time is '2020", "where a number is needed"):
        build(data.assign(time=dates.astype(str)), route)


@pytest.mark.parametrize("dtype", ["m8[ns]", "m8[s]", object, "duration[us][pyarrow]"])
def test_timedelta_counts_days(data, route, dtype):
    durations = pd.to_timedelta(data.age * 12, unit="h").astype(dtype)
    built = build(data.assign(time=durations), route, tau=pd.Timedelta(days=30))
    np.testing.assert_array_equal(built.endog, np.minimum(data.age / 2, 30))


def test_time_as_an_expression(data, engine):
    start = pd.Timestamp("2020-01-01") + pd.to_timedelta(data.k, unit="D")
    data = data.assign(start=start, end=start + pd.to_timedelta(data.age, unit="D"))
    np.testing.assert_array_equal(model("Surv(end - start, 1) ~ x", data, engine).endog, data.age)
    np.testing.assert_array_equal(model("Surv(age / 4, 1) ~ x", data, engine).endog, data.age / 4)


@pytest.mark.parametrize("unit", [1e-10, 1, 1e10])
def test_rounding_error_makes_a_tie(data, route, unit):
    data.loc[:2, "time"] = 0.1 + 0.2, 0.3, 0.3000001
    data.loc[:2, "event"] = 1
    data["time"] *= unit
    time = build(data, route).endog
    assert time[0] == time[1] < time[2]
    assert arrays(build(data, route, tau=0.3 * unit)).event[:3].tolist() == [True, True, False]


def test_times_too_close_for_their_size(data):
    with refused("differ too little", "Measure time from the start"):
        build(data.assign(time=1e9 + np.arange(len(data)) * 0.095))


@pytest.mark.parametrize("unit", [1e-10, 1e10])
def test_unit_of_time(data, route, unit):
    res = build(data.assign(time=data.time * unit), route).fit()
    np.testing.assert_allclose(res.params, clean_fit().params, rtol=1e-6)
    np.testing.assert_allclose(
        res.baseline_cumulative_hazard(np.multiply(TIMES, unit)).estimate,
        clean_fit().baseline_cumulative_hazard(TIMES).estimate,
        rtol=1e-6,
    )


def test_tau_censors(data, route):
    censored = data.assign(time=data.time.clip(upper=1), event=data.event * (data.time <= 1))
    later = (data.event > censored.event).to_numpy()
    assert_same_input(build(data, route, tau=1), build(censored), later_event=later)
    assert_clean(build(data, route, tau=np.inf))


def test_event_at_tau_in_single_precision(data, route):
    data.loc[0, ["time", "event"]] = 2.7, 1
    assert arrays(build(data.astype({"time": "float32"}), route, tau=2.7)).event[0]


@pytest.mark.parametrize("tau", [0, -1, np.nan, "5", True, [1]])
def test_bad_tau(data, route, tau):
    with refused("tau, the end of the study, must be a positive time"):
        build(data, route, tau=tau)


def test_tau_before_every_event(data, route):
    with refused("no events up to tau=0.001"):
        build(data, route, tau=0.001)


def test_entry_after_tau_is_dropped(data):
    data["start"] = data.time / 2
    with warned(f"{(data.start >= 1).sum()} entering at or after tau=1"):
        built = model("Surv(start, time, event) ~ x", data, tau=1)
    np.testing.assert_array_equal(built.exog[:, 0], data.x[data.start < 1])


@pytest.mark.parametrize("end", [0.3, 0.1 + 0.2])
def test_empty_interval_without_an_event_is_dropped(data, route, end):
    data["start"] = 0.0
    padded = pd.concat([data, data[:3].assign(start=0.3, time=end, event=0)], ignore_index=True)

    def late(rows):
        if route == "arrays":
            return build(rows, route, entry=rows.start)
        return model(f"Surv(start, time, event) ~ {TERMS}", rows, route)

    with warned("Dropped 3 of 123 rows: 3 ending as they enter", "first row 120"):
        assert_same_input(late(padded), late(data))


def test_days_from_decimal_years_keep_their_ties(data):
    days, start = data.k, 1985 + 97 * data.index / 365.25
    first, last = (
        np.array([float(f"{y:.15g}") for y in v]) for v in (start, start + days / 365.25)
    )
    res = build(data.assign(time=last - first)).fit()
    exact = build(data.assign(time=days)).fit()
    np.testing.assert_allclose(res.params, exact.params, rtol=1e-6)
    np.testing.assert_allclose(
        res.baseline_cumulative_hazard([1 / 365.25]).estimate,
        exact.baseline_cumulative_hazard([1]).estimate,
        rtol=1e-6,
    )


def test_timedelta_beside_plain_numbers(data):
    with warned("tau is a timedelta", "unit is unknown"):
        build(data, tau=pd.Timedelta(days=1))
    with warned("entry is a timedelta", "unit is unknown"):
        build(data, "arrays", entry=pd.to_timedelta(data.time.to_numpy() / 2, unit="D"))
    cuts = [pd.Timedelta(hours=12), pd.Timedelta(days=1)]
    with warned("pooling is a timedelta", "unit is unknown"):
        build(data, pooling=cuts)
    durations = data.assign(time=pd.to_timedelta(data.time, unit="D"))
    assert list(build(durations, pooling=cuts).cuts) == [0.5, 1]


def test_event_a_moment_after_a_cut_is_kept(data):
    data.loc[0, ["time", "event"]] = 0.5005 * (1 + 1e-9), 1
    rows = split_rows(data, [0.5005])
    res = model(f"Surv(entry, time, event) ~ {TERMS}", rows, id="id").fit()
    np.testing.assert_allclose(res.params, build(data).fit().params, rtol=1e-5)
