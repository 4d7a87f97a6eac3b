"""Hazard terms that use the label, against the same terms on tables in which it is filled in."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from stratcoxmiss import StratifiedCox
from stratcoxmiss.exceptions import FormulaError
from tests.design.helpers import arrays, model, refused, table, warned


@pytest.fixture
def graded():
    """L is 1, 2 or 3, and missing in every fourth row; k is L without the gaps."""
    data = table()
    return data.assign(L=data.k.where(data.S.notna()))


def coding_of(built):
    return built.specification.spec


@pytest.mark.parametrize(
    ("terms", "n_values"),
    [
        ("x + C({})", 2),
        ("x * C({}, Sum) + z", 3),
        ("x * {}", 2),
        ("I({} >= 3) * g", 3),
        ("C({}, Treatment(2)) * bs(x, df=4)", 5),
        ("z + np.maximum(x, {} - 2)", 4),
        ("C({0}) + h:np.abs(x - {0})", 7),
    ],
)
def test_columns_are_those_of_the_filled_table(graded, engine, terms, n_values):
    built = model(f"{terms.format('L')} | L ~ w", graded, engine)
    filled = coding_of(model(terms.format("k"), graded, engine))
    coding = coding_of(pickle.loads(pickle.dumps(built)))
    assert coding.one_baseline
    assert coding.hazard_names == [n.replace("k", "L") for n in filled.hazard_names]
    assert arrays(built).exog.shape[1] == n_values
    new, _ = coding.encode(graded.drop(columns="L"))
    assert new.allowed.all()
    for label, level in enumerate(coding.levels):
        expected = filled.encode(graded.assign(k=level))[0].exog
        assert_allclose(arrays(built).exog_under(label), expected, atol=1e-14)
        assert_allclose(new.exog_under(label), expected, atol=1e-14)


def test_with_every_label_known_the_fit_is_the_cox_model(data, engine):
    plain = model("x * C(k) + z:scale(k)", data, engine).fit()
    res = model("x * C(k) + z:scale(k) | k ~ w", data, engine).fit()
    assert_allclose(res.params[plain.params.index], plain.params, atol=1e-6)
    assert_allclose(res.bse[plain.params.index], plain.bse, atol=1e-6)


def test_a_transform_learns_from_the_labelled_rows(graded, engine):
    rows = arrays(model("center(L) | L ~ w", graded, engine))
    assert_allclose([rows.exog_under(k)[0, 0] for k in range(3)], [1, 2, 3] - graded.L.mean())


@pytest.mark.parametrize(
    ("convert", "options"),
    [
        (lambda label: label.astype("Int64"), {}),
        (lambda label: label.fillna(-99), {"unknown": [-99]}),
        (lambda label: label.map({1: "1", 2: 2, 3: 3.0}).fillna("NA"), {"unknown": "NA"}),
        (lambda label: label.fillna(9).astype(pd.CategoricalDtype(ordered=True)), {"unknown": 9}),
    ],
)
def test_the_type_of_the_label_does_not_matter(graded, convert, options):
    terms = "C(L) + x:I(L >= 3) | L ~ w"
    built = model(terms, graded.assign(L=convert(graded.L)), **options)
    assert built.exog_names[:3] == ["C(L)[T.2]", "C(L)[T.3]", "x:I(L >= 3)"]
    assert_allclose(arrays(built).loadings, arrays(model(terms, graded)).loadings)


@pytest.mark.parametrize("dtype", [object, "category"])
def test_a_label_of_digits_can_be_compared_as_text(graded, dtype):
    digits = graded.L.map({1: "1", 2: "2", 3: "3"}).astype(dtype)
    built = model("I(L == '2') | L ~ w", graded.assign(L=digits))
    assert arrays(built).loadings.ravel().tolist() == [0, 1, 0]


def test_an_ordered_label_keeps_its_order(graded):
    grade = pd.Categorical(graded.L.map({1: "low", 2: "mid", 3: "high"}), ["low", "mid", "high"])
    built = model("L + x:I(L > 'low') | L ~ w", graded.assign(L=grade.as_ordered()))
    assert built.exog_names[:2] == ["L[T.mid]", "L[T.high]"]
    assert arrays(built).loadings[:, 2, 1].tolist() == [0, 1, 1]


@pytest.mark.parametrize("label", ["strata(S, h)", "S, h", "(S, h)"])
def test_one_of_two_crossed_labels(data, label):
    built = model(f"x + x:C(S) | {label} ~ w", data)
    rows, _ = coding_of(built).encode({"x": [2.0], "w": [0.0], "h": ["v"]})
    assert rows.allowed.tolist() == [[False, True, False, True]]
    assert [rows.exog_under(k)[0].tolist() for k in range(4)] == [[2, 0], [2, 0], [2, 2], [2, 2]]


def test_a_label_that_is_an_expression(graded):
    built = model("x * C(L > 1) | L > 1 ~ w", graded)
    ready = model("x * C(B) | B ~ w", graded.assign(B=(graded.L > 1).where(graded.L.notna())))
    assert_allclose(built.fit().params, ready.fit().params)


def test_the_default_stratum_model_leaves_out_the_labels_factors(graded):
    built = model("C(L) + x:C(L) + x + z:h:L + I(w * L) | L", graded)
    assert coding_of(built).strata_names == ["Intercept", "x", "z:h[u]", "z:h[v]"]


def test_a_new_row_with_a_gap_has_no_covariates(graded):
    rows, _ = coding_of(model("x * C(L) | L ~ 1", graded)).encode({"x": [np.nan, 1], "L": 2})
    assert np.isnan(rows.exog_under(1)[0]).all()
    assert rows.exog_under(1)[1].tolist() == [1, 1, 0, 1, 0]


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ("x * C(L) | strata(L) ~ w", ["C(L)[T.2] is constant", "x + x:S", "~ x * C(L) | L ~ w"]),
        ("x + L | strata(L, h)", ["absorb", "~ x + L | L, h"]),
        ("L + C(L) | L", ["collinear with L"]),
        ("I(L > 5) | L", ["I(L > 5) is constant"]),
        ("C(L) + offset(x * L) | L", ["the offset", "Only the hazard terms"]),
        ("C(L) | L ~ w + L", ["the stratum model", "Only the hazard terms"]),
        ("x:L | strata(L > 1) ~ w", ["the label is only L > 1"]),
    ],
)
def test_terms_without_a_meaning_are_refused(graded, terms, message):
    with refused(*message):
        model(terms, graded)


@pytest.mark.parametrize(
    ("term", "message"), [("I(L - L.mean())", "other rows"), ("C(L.fillna(0))", "never a gap")]
)
def test_a_term_sees_one_known_label_at_a_time(graded, term, message):
    with refused(message, error=FormulaError):
        model(f"{term} | L", graded)


def test_one_baseline_with_no_label_term_is_pointed_out(graded):
    with warned("no effect on the hazard", "~ x | strata(L) ~ w"):
        model("x | L ~ w", graded)


def test_a_factor_with_many_gaps_is_offered_as_the_label(graded):
    with warned("Dropped 30", "Surv(time, event) ~ x + C(L) | L"):
        model("x + C(L)", graded)


def test_labelling_takes_the_last_outcome_and_otherwise_the_first_row(data):
    data = data.assign(id=np.arange(len(data)), start=0.0)
    early = data.assign(time=data.time / 2, event=0)
    rows = pd.concat([data.assign(start=early.time, z=9.0), early], ignore_index=True)
    text = "event + time + z + h + offset(2 * z)"
    built = model("Surv(start, time, event) ~ x | strata(S)", rows, id="id", labelling=text)
    built = pickle.loads(pickle.dumps(built))
    expected = np.column_stack([data.event, data.time, data.z, data.h == "v"])
    assert_allclose(arrays(built).exog_labelling, np.vstack([expected, expected]))
    assert_allclose(arrays(built).labelling_offset, np.tile(2 * data.z, 2))
    assert coding_of(built).labelling == text
    assert coding_of(built).labelling_names == ["event", "time", "z", "h[T.v]"]


def test_labelling_from_arrays_loses_its_constant(data):
    matrix = data.assign(one=1)[["one", "event", "z"]]
    built = StratifiedCox(data.time, data.x, data.event, strata=data.S, labelling=matrix)
    assert_allclose(arrays(built).exog_labelling, data[["event", "z"]])
    assert coding_of(built).labelling_names == ["event", "z"]


@pytest.mark.parametrize(
    ("terms", "labelling", "message"),
    [
        ("x | strata(S)", "event + L", "L is missing in row 3"),
        ("x | strata(S)", "offset(L)", "L is missing in row 3"),
        ("x | strata(S)", "C(S)", "uses the label"),
        ("x | strata(S)", "R ~ event", "terms alone"),
        ("x | strata(S)", ["event"], "must be text"),
        ("x", "event", "needs one"),
    ],
)
def test_labelling_that_cannot_be_read(graded, terms, labelling, message):
    with refused(message, error=ValueError):
        model(terms, graded, labelling=labelling)


@pytest.mark.parametrize(("time", "days"), [("time", False), ("d", True), ("d.dt.days + 1", False)])
def test_whether_the_times_were_durations_is_kept(data, time, days):
    built = model(f"Surv({time}, event) ~ x", data.assign(d=pd.to_timedelta(99 * data.time, "D")))
    assert coding_of(pickle.loads(pickle.dumps(built))).time_in_days is days


def test_the_coding_knows_its_variables(graded):
    data = graded.assign(trt=(graded.z > 0).astype(int))
    built = model("trt * C(L) + C(g, levels=['c', 'a', 'b']) + x:trt | L ~ w", data)
    coding = coding_of(pickle.loads(pickle.dumps(built)))
    values = [coding.values_of(name) for name in ("trt", "L", "g", "x")]
    assert values == [[0, 1], [1, 2, 3], ["c", "a", "b"], None]
