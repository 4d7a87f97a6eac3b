import pickle
import tracemalloc
from functools import cache

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy import stats

from stratcoxmiss import StratifiedCox, StratifiedCoxResults
from stratcoxmiss.exceptions import DataError, DataWarning, EstimatorWarning
from tests.storage.fits import NEW
from tests.storage.test_saving import FORMAT_1
from tests.support import cohort, fit, split_rows

FORMULA = "Surv(time, event) ~ x1 + np.exp(x2 / 4) + trt + trt:C(S) | strata(S) ~ w1 + trt"


def trial():
    data = cohort(400, treatment=0.4, interactions=[-0.6])
    return data.assign(ward=np.resize(["<b>", "$a$"], 400))


@cache
def result():
    return fit(FORMULA, trial())


def curve(res, data, time=0.8):
    return res.predict(data, "survival", [time])[time].to_numpy()


def test_setting_a_treatment_leaves_the_labels_alone():
    res, data = result(), trial()
    prior = res.predict(data, "strata").to_numpy().T
    parts = np.array([[curve(res, data.assign(trt=a, S=k)) for a in (0, 1)] for k in (1, 2)])
    weighted = parts * prior[:, None]
    assert_allclose(res.adjusted("trt").survival([0.8]).estimate, weighted.sum(0).mean(1))
    within = weighted.sum(axis=2) / prior.sum(axis=1)[:, None]
    assert_allclose(res.adjusted("trt", by="S").survival([0.8]).estimate, within.ravel())
    by_ward = [weighted.sum(0)[:, data.ward == w].mean(1) for w in ("$a$", "<b>")]
    assert_allclose(res.adjusted("trt", by="ward").survival([0.8]).estimate, np.ravel(by_ward))
    labels = [curve(res, data.assign(S=k)).mean() for k in (1, 2)]
    assert_allclose(res.adjusted("S").survival([0.8]).estimate, labels)


def test_tables_are_laid_out_by_group_value_and_time():
    adjusted = result().adjusted("x2", [1, -1, 0], by="S")
    table = adjusted.survival([0.8, 0, 99])
    assert list(table) == ["by", "value", "time", "estimate", "se", "lower", "upper"]
    assert table.iloc[:4, :3].to_numpy().tolist() == [
        [1, 1, 0],
        [1, 1, 0.8],
        [1, 1, 99],
        [1, -1, 0],
    ]
    assert_allclose(table.iloc[0, 3:], [1, 0, 1, 1])
    assert table.iloc[2, 3:].isna().all()
    assert list(result().adjusted().restricted_mean(1)) == ["value", *table.columns[3:]]

    levels = table[table.time == 0.8].estimate.to_numpy().reshape(2, 3)
    change = adjusted.contrast([0.8], reference=0)
    assert change.value.tolist() == [1, -1, 1, -1]
    assert_allclose(change.estimate, (levels[:, :2] - levels[:, 2:]).ravel())
    assert_allclose(change.pvalue, 2 * stats.norm.sf(abs(change.estimate / change.se)))
    ratio = adjusted.contrast([0.8], kind="risk-ratio")
    assert_allclose(ratio.estimate, ((1 - levels[:, 1:]) / (1 - levels[:, :1])).ravel())
    at_level = adjusted.contrast([0.8], kind="risk-ratio", alpha=ratio.pvalue[0])
    assert at_level.lower[0] == pytest.approx(1)
    means = adjusted.restricted_mean(1).estimate.to_numpy().reshape(2, 3)
    assert_allclose(adjusted.contrast(horizon=1).estimate, (means[:, 1:] - means[:, :1]).ravel())


def test_nothing_happens_before_the_first_event():
    res, early = result(), np.linspace(0, 1e-9, 50)
    assert_allclose(res.adjusted("trt").survival(early)[["estimate", "se"]], [[1, 0]] * 100)
    assert res.adjusted("trt").contrast(early, kind="risk-ratio").estimate.isna().all()
    assert_allclose(res.restricted_mean(trial(), 1e-9)[["estimate", "se"]], [[1e-9, 0]] * 400)


def test_one_of_two_crossed_labels_is_set_or_grouped_by():
    data = trial().assign(arm=lambda d: d.trt.where(d.index % 7 > 0))
    res = fit("Surv(time, event) ~ x1 | strata(S, arm) ~ w1", data)
    prior = res.predict(data, "strata").to_numpy().T.reshape(2, 2, -1)
    parts = np.array([[curve(res, data.assign(S=k, arm=a)) for a in (0, 1)] for k in (1, 2)])
    weighted = parts * prior.sum(axis=1, keepdims=True)
    assert_allclose(res.adjusted("arm").survival([0.8]).estimate, weighted.sum(0).mean(1))
    within = weighted.sum(axis=2) / prior.sum(axis=(1, 2))[:, None]
    assert_allclose(res.adjusted("arm", by="S").survival([0.8]).estimate, within.ravel())


def test_saved_fits_and_arrays_give_the_same():
    data = trial()
    expected = result().adjusted("x2", [0, 1]).contrast([0.8])
    loaded = pickle.loads(pickle.dumps(result()))
    pd.testing.assert_frame_equal(loaded.adjusted("x2", [0, 1]).contrast([0.8]), expected)

    named = fit("Surv(time, event) ~ x1 + trt | strata(S) ~ x1 + trt", data, offset="x2")
    exog = data[["x1", "trt"]].to_numpy()
    arrays = StratifiedCox(data.time, exog, data.event, strata=data.S, offset=data.x2.to_numpy())
    tables = [named.adjusted("trt", by="S"), arrays.fit().adjusted("x2", by="S")]
    assert_allclose(*(table.contrast([0.8]) for table in tables), 1e-6)


def test_a_file_of_format_1_asks_for_what_it_lacks():
    res = StratifiedCoxResults.load(FORMAT_1 / "formulaic.pickle")
    with pytest.raises(DataError, match="earlier version"):
        res.adjusted("g")
    new = pd.DataFrame(NEW).drop(columns=["S", "g"])
    expected = [curve(res, new.assign(g=g)).mean() for g in "abc"]
    assert_allclose(res.adjusted("g", data=new).survival([0.8]).estimate, expected)


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda res: res.adjusted("w1"), "does not act on the hazard"),
        (lambda res: res.adjusted("x1"), "say which values"),
        (lambda res: res.adjusted(values=[1]), "needs a variable"),
        (lambda res: res.adjusted("trt", [1, 1]), "distinct values"),
        (lambda res: res.adjusted("trt", [1, None]), "distinct values"),
        (lambda res: res.adjusted("S", [3]), "not one of 1, 2"),
        (lambda res: res.adjusted(by="wards"), "ward"),
        (lambda res: res.adjusted("x1", range(10**12)), "at most 1,000"),
        (lambda res: res.adjusted("x1", range(99)).survival(range(10**6)), "limit is 50,000,000"),
        (lambda res: res.adjusted(by="x1"), "400 groups"),
        (lambda res: res.adjusted(data=trial().assign(x1=np.nan)), "Row 0 of data= has a gap"),
        (lambda res: res.adjusted().contrast([1]), "two values"),
        (lambda res: res.adjusted("trt").contrast([1], horizon=1), "not both"),
        (lambda res: res.adjusted("trt").contrast([1], reference=2), "reference="),
        (lambda res: res.adjusted(start=99), "before follow-up ends"),
        (lambda res: res.adjusted(start=1).restricted_mean(0.5), "after start=1"),
        (lambda res: res.adjusted().survival([pd.Timedelta(days=1)]), "timedelta"),
    ],
)
def test_bad_requests(ask, message):
    with pytest.raises(ValueError, match=message):
        ask(result())


def test_a_stratum_without_follow_up_is_warned_of():
    data = trial().assign(S=lambda d: d.S_true).query("S == 1 or time < 0.5")
    res = fit("Surv(time, event) ~ x1 | strata(S)", data)
    assert res.adjusted("S", 1).survival([1]).se.item() > 0
    with pytest.warns(EstimatorWarning, match="curve for S = 2"):
        res.adjusted("S").survival([1])


def test_it_prints_what_it_is():
    adjusted = result().adjusted("trt", by="ward")
    assert "400 subjects, with trt set to 0" in repr(adjusted)
    assert "&lt;b&gt;" in adjusted._repr_html_()


def texts(figure):
    figure.canvas.draw()
    return [text.get_text() for text in figure.axes[0].texts]


def test_numbers_at_risk_count_each_subject_once():
    data, times = trial(), [0, 0.5, 1]
    res = fit(FORMULA.replace("(time", "(entry, time"), split_rows(data, [0.5]), id="id")
    expected = ["Number at risk"]
    for arm, own in data.groupby("trt"):
        expected += [f"trt = {arm}", *(str((own.time >= t).sum()) for t in times)]
    assert texts(res.adjusted("trt").plot(times)) == expected
    assert texts(res.adjusted("trt").plot(at_risk=False)) == []


def test_numbers_at_risk_for_a_partly_known_label_are_marked_as_expected():
    res = result()
    found = texts(res.adjusted("S").plot([0, 1]))
    late = res.strata_probabilities()[2][trial().time >= 1].sum()
    assert (found[4], found[6]) == ("S = 2*", f"{late:.0f}")
    assert found[-1].startswith("* Expected")
    assert texts(res.adjusted("x1", [0, 1]).plot([0, 1]))[1:3] == ["all subjects", "400"]


def test_an_average_keeps_the_crossed_label_that_every_row_has():
    data = trial().assign(b=np.resize([0, 1, 1, None, 0], 400))
    res = fit("Surv(time, event) ~ x1 | strata(S, b) ~ w1", data)
    for label in (1, 2):
        table = data.assign(S=label)
        expected = curve(res, table.assign(b=None)).mean()
        assert_allclose(res.survival_curves(table, [0.8], average=True).estimate, expected)


def test_a_changed_copy_of_the_table_does_not_lose_its_weights_in_silence():
    data, weights = trial(), np.resize([1, 5, 2], 400)
    res, treated = fit(FORMULA, data, weights=weights), data.assign(trt=1, S=None)
    with pytest.warns(DataWarning, match="lacks its weights.*column 'weights'"):
        res.survival_curves(treated, [0.8], average=True)
    found = res.survival_curves(treated.assign(weights=weights), [0.8], average=True)
    assert_allclose(found.estimate, np.average(curve(res, treated), weights=weights))


def test_cut_follow_up_that_one_row_cannot_stand_for():
    rows = split_rows(trial(), [0.5]).assign(late=lambda d: 1 * (d.entry > 0))
    res = fit("Surv(entry, time, event) ~ x1 + trt + trt:late", rows, id="id")
    with pytest.warns(EstimatorWarning, match="late marks the time"):
        res.adjusted("trt")
    with pytest.warns(EstimatorWarning, match="each counts as a subject"):
        fit("Surv(entry, time, event) ~ x1 + trt", rows).adjusted("trt")


def test_a_raked_fit_predicts_for_its_unlabelled_rows_too():
    res = fit(FORMULA, trial(), method="raked")
    assert_allclose(curve(res, None), curve(res, trial()))
    assert res.predict().index.equals(trial().index)


def test_a_label_with_no_gap_may_be_read_as_a_column_but_not_then_set():
    data = cohort(unlabelled=0)
    data["within"] = data.x1 - data.x1.groupby(data.S).transform("mean")
    formula = "Surv(time, event) ~ {} | strata(S) ~ w1"
    res = fit(formula.format("I(x1 - x1.groupby(S).transform('mean'))"), data)
    assert_allclose(res.params, fit(formula.format("within"), data).params)
    for each in (res, fit(formula.format("x1 + offset(S * x2)"), data)):
        with pytest.raises(ValueError, match="S cannot be set"):
            each.adjusted("S")


def test_numbers_at_risk_forgive_rounding_error_in_the_times():
    data = trial().assign(tenths=lambda d: np.ceil(d.time * 10), entry=0.3)
    data = data.query("tenths > 3").assign(time=lambda d: d.tenths / 10)
    res = fit("Surv(entry, time, event) ~ x1", data)
    found = texts(res.adjusted(start=0.1 * 3).plot(0.1 * np.array([3, 6, 7, 12])))
    assert found[2:] == [str((data.tenths >= t).sum()) for t in (3, 6, 7, 12)]


def test_weighted_numbers_at_risk_are_marked():
    found = texts(fit(FORMULA, trial().assign(wt=3), weights="wt").adjusted().plot([0, 1]))
    assert found[1:3] == ["all subjects†", "1,200"]
    assert found[-1].startswith("† Sums")


@pytest.mark.parametrize(
    ("terms", "variable", "title"),
    [
        ("trt", "trt", "Unadjusted"),
        ("strata(trt)", "trt", "Unadjusted"),
        ("1 | strata(S) ~ w1", "S", "Unadjusted"),
        ("trt | strata(S) ~ w1", "trt", "Adjusted"),
        ("trt + x1", "trt", "Adjusted"),
        ("trt + x1", None, "Average"),
    ],
)
def test_only_curves_that_are_adjusted_say_so(terms, variable, title):
    adjusted = fit(f"Surv(time, event) ~ {terms}", trial()).adjusted(variable)
    assert repr(adjusted).split()[0] == title
    assert adjusted.plot([0, 1]).axes[0].get_ylabel().startswith(title)


def test_names_reach_the_legend_the_axis_and_the_numbers():
    names = {"trt": "Arm", ("trt", 0): "Placebo", "time": "Years"}
    figure = result().adjusted("trt").plot([0, 1], names=names)
    legend = [text.get_text() for text in figure.axes[0].get_legend().get_texts()]
    assert legend == texts(figure)[1::3] == ["Arm = Placebo", "Arm = 1"]
    assert figure.axes[0].get_xlabel() == "Years"


def test_panels_that_share_the_time_keep_the_first_ones_start_and_marks():
    left, right = Figure().subplots(1, 2, sharex=True)
    result().adjusted().plot([0, 0.5, 1], ax=left)
    result().adjusted(start=0.3).plot([0.3, 1], ax=right)
    assert (left.get_xlim()[0], left.get_xticks().tolist()) == (0, [0, 0.5, 1])


def test_a_value_keeps_little_memory():
    res, peaks = result(), []
    for count in (3, 30):
        tracemalloc.start()
        res.adjusted("x1", np.linspace(-1, 1, count)).survival([1])
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 2 * peaks[0]
