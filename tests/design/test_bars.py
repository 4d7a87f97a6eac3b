"""Further bars, ``missing="model"`` and ``competing=``: what is read, and what is refused."""

import numpy as np
import pandas as pd
import pytest

from stratcoxmiss import StratifiedCox, datasets
from stratcoxmiss.exceptions import DataError, DataWarning, FormulaError
from tests.design.helpers import arrays
from tests.support import split_rows
from tests.test_gaps import scattered

OUTCOME = "Surv(time, event) ~ "


def model(terms, data=None, **options):
    return StratifiedCox.from_formula(
        OUTCOME + terms, scattered() if data is None else data, **options
    )


@pytest.mark.parametrize(
    ("terms", "added"),
    [
        ("x + z", " | normal(z) ~ x"),
        ("f + x + S", " | f ~ x + S | S ~ x"),
        ("C(k) * x + u + z", " | normal(u) ~ x + z + C(k) | normal(z) ~ x + C(k) | C(k) ~ x"),
        ("np.log(p) + I(np.log(p) ** 2) + word", " | normal(np.log(p)) ~ word | word ~ 1"),
        ("np.log2(p) + bs(z, df=3)", " | normal(np.log2(p)) ~ z | normal(z) ~ 1"),
        ("np.log(p + 1000) + x", " | normal(p) ~ x"),
        ("log(p) + x", " | normal(np.log(p)) ~ x"),
        ("x + `my z`", " | normal(`my z`) ~ x"),
        (
            "x + z | strata(S) ~ I(x ** 2) + u",
            " | normal(z) ~ x + I(x ** 2) + u | normal(u) ~ x + I(x ** 2)",
        ),
        ("x + z + f | normal(z)", " | f ~ x"),
        ("x", ""),
    ],
)
def test_the_completed_formula_is_the_one_fitted(terms, added):
    data = scattered().assign(
        p=lambda d: np.exp(d.u), k=lambda d: d.f + d.S, word=lambda d: d.f.map({0: "no", 1: "yes"})
    )
    data["my z"] = data.z
    built = model(terms, data, missing="model")
    assert built.formula == OUTCOME + terms + added
    written = model(terms + added, data)
    assert written.exog_names == built.exog_names
    np.testing.assert_array_equal(written.exog, built.exog)
    assert len(built.endog) == len(data)


def test_a_bare_bar_takes_the_hazard_terms_less_its_own_and_those_to_its_left():
    names = model("x * f + z + u | f | normal(z) | normal(u)").exog_names[5:]
    assert names == [
        *(f"f[1]:{name}" for name in ("Intercept", "x", "z", "u")),
        *(f"normal(z):{name}" for name in ("Intercept", "x", "u", "log(sd)")),
        *(f"normal(u):{name}" for name in ("Intercept", "x", "log(sd)")),
    ]


def test_a_default_bar_leaves_out_what_only_marks_an_episode():
    rows = split_rows(scattered(), [0.4]).assign(late=lambda d: 1 * (d.entry > 0))
    formula = "Surv(entry, time, event) ~ x + S + S:late + z + z:late | S | normal(z)"
    assert "S[1]:late" not in StratifiedCox.from_formula(formula, rows, id="id").exog_names


@pytest.mark.parametrize("dtype", ["category", "string", "boolean", "Int64", "string[pyarrow]"])
def test_a_factor_of_any_dtype_gives_the_same_fit(dtype):
    data = scattered()
    f = data.f.map({0: "a", 1: "b"}) if "string" in dtype or dtype == "category" else data.f
    fits = [
        model("z + f | normal(z) | f ~ x", rows).fit(check=False)
        for rows in (data, data.assign(f=f.astype(dtype)))
    ]
    np.testing.assert_allclose(fits[0].params, fits[1].params, atol=1e-8)


def test_gaps_in_the_outcome_still_drop_their_rows():
    data = scattered().assign(
        time=lambda d: d.time.mask(d.index < 3), x=lambda d: d.x.mask(d.index < 2)
    )
    with pytest.warns(DataWarning, match="Dropped 3 of 250"):
        res = model("x + z", data, missing="model").fit(check=False)
    assert (res.nobs, res.n_dropped, res.n_unlabelled) == (247, 3, data.z[3:].isna().sum())
    assert res.model.formula.endswith("z | normal(z) ~ x")


def test_dropping_points_to_modelling_and_says_whom_it_loses():
    with pytest.warns(DataWarning, match="pass missing='model'"):
        model("x + z")
    data = scattered()
    with pytest.warns(DataWarning, match="100% of the unlabelled and 0% of the other rows"):
        model("x + S | S", data.assign(x=data.x.where(data.S.notna())))
    with pytest.warns(
        DataWarning, match="of events and 0% of the other rows, and so uneven a loss biases"
    ):
        model("x", data.assign(x=data.x.mask((data.event == 1) & (data.index % 2 == 0))))


@pytest.mark.parametrize(
    ("terms", "options", "error", "message"),
    [
        (
            "z + u | normal(z) ~ u | normal(u) ~ z",
            {},
            FormulaError,
            r"Write \| z ~ u \+ ... \| normal\(u\)",
        ),
        (
            "z + u | normal(z) ~ x | normal(u) ~ z",
            {},
            FormulaError,
            "Put the bar of u before that of z",
        ),
        ("z + S | S ~ x | normal(z) ~ S", {}, FormulaError, "uses S, but a bar may use only"),
        ("z | normal(z) ~ z", {}, FormulaError, "out of its own terms"),
        ("z | normal(z) | normal(z)", {}, FormulaError, "two bars"),
        ("z | normal(z) | strata(S)", {}, FormulaError, "Only the first bar"),
        ("z | normal(z, u)", {}, FormulaError, "one variable"),
        ("z | normal(np.sqrt(z))", {}, FormulaError, "np.log1p"),
        ("z + z.isna() | normal(z)", {}, FormulaError, "looks for gaps"),
        ("z.rank() | normal(z)", {}, FormulaError, "depends on the other rows"),
        ("z | normal(z)", {"labelling": "event + z"}, FormulaError, "Take z out of labelling"),
        ("z + S | S | z", {}, DataError, r"normal\(z\)"),
        ("z | z", {}, DataError, r"normal\(z\)"),
        ("z | normal(np.log(z))", {}, DataError, r"z is -.* np.log\(z\) has no finite value"),
        ("z + never", {"missing": "model"}, DataError, "never is never observed"),
        ("x + seldom | normal(seldom)", {}, DataError, "seldom is observed for 3 subjects"),
        ("z + twice | normal(twice) | normal(z)", {}, DataError, "twice follows exactly from z"),
        ("x", {"competing": "status > 0"}, DataError, "one cause at most"),
        ("x", {"competing": {"a": "(status == 2) & (x > 99)"}}, DataError, "'a' has no events"),
        ("x", {"competing": {"event": "status == 2"}}, FormulaError, "other than 'event'"),
        ("x", {"competing": ["status == 2"]}, FormulaError, "a name"),
        ("x", {"competing": "status == 2 ~ x + strata(event)"}, FormulaError, "All causes share"),
        ("x", {"competing": "status == 2 ~ x + I(2 * x)"}, DataError, "collinear"),
        ("x", {"competing": "status"}, DataError, "status == 2"),
        ("x", {"competing": {"{a}": "status"}}, DataError, "'{a}': 'status == 2'"),
        ("x", {"competing": "(status == 2) | (time > 1)", "tau": 0.5}, DataError, "one cause"),
    ],
)
def test_refusals_name_the_cause(terms, options, error, message):
    data = scattered().assign(
        never=np.nan, seldom=lambda d: d.x.pow(3).where(d.index < 3), twice=lambda d: 2 * d.z
    )
    with pytest.raises(error, match=message):
        model(terms, data, **options)


def test_a_modelled_variable_cannot_change_between_rows():
    rows = split_rows(scattered(), [0.4])
    rows["z"] += rows.entry
    with pytest.raises(DataError, match="one value for each subject"):
        StratifiedCox.from_formula("Surv(entry, time, event) ~ z", rows, id="id", missing="model")


def test_a_term_with_no_value_at_a_node_shows_the_log_scale():
    formula = "Surv(time, status == 2) ~ np.sqrt(copper) | normal(copper) ~ age"
    with pytest.raises(DataError, match=r"\| normal\(np.log\(copper\)\)"):
        StratifiedCox.from_formula(formula, datasets.load_pbc()).fit()


def test_too_many_copies_are_refused_and_a_weighted_fit_needs_none():
    rng, names = np.random.default_rng(0), [f"g{j}" for j in range(9)]
    data = pd.DataFrame(rng.integers(0, 8, (2000, 9)), columns=names).mask(
        np.repeat(rng.random((2000, 1)) < 0.3, 9, axis=1)
    )
    data = data.assign(time=rng.exponential(size=2000), event=rng.random(2000) < 0.7)
    built = model(" + ".join(names) + "".join(f" | {name} ~ 1" for name in names), data)
    with pytest.raises(DataError, match=r"Filling in g1, .*g8 takes .* limit is 20,000,000"):
        built.fit()
    assert built.fit(method="weighted").nobs == 2000


def test_tau_censors_every_cause():
    data = scattered()
    res = model("x", data, competing="status == 2", tau=0.5).fit()
    alone = StratifiedCox.from_formula("Surv(time, status == 2) ~ x", data, tau=0.5).fit()
    assert res.params["competing:x"] == pytest.approx(alone.params["x"], abs=1e-7)


def entering(status, share):
    """A cohort whose first row of this `status` enters at a `share` of its time, and that row."""
    data = scattered().assign(start=0.0)
    row = data.index[data.status == status][0]
    data.loc[row, "start"] = share * data.time[row]
    return data, row


def late_causes(data):
    formula = "Surv(start, time, status == 1) ~ x"
    return StratifiedCox.from_formula(formula, data, competing="status == 2")


@pytest.mark.parametrize("status", [1, 2])
def test_no_cause_can_end_a_row_as_it_enters(status):
    data, row = entering(status, 1)
    with pytest.raises(DataError, match=f"in row {row}, which is not before time"):
        late_causes(data)


@pytest.mark.parametrize("status", [1, 2])
def test_any_cause_can_end_a_row_just_after_it_enters(status):
    data, _ = entering(status, 1 - 1e-9)
    kept = arrays(late_causes(data))
    assert (kept.entry < kept.time).all()
    np.testing.assert_array_equal(kept.event + 2 * kept.competing, data.status)


def test_causes_stay_with_their_rows_when_an_empty_one_is_dropped():
    data, row = entering(0, 1)
    with pytest.warns(DataWarning, match="1 ending as they enter, without an event"):
        kept = arrays(late_causes(data))
    np.testing.assert_array_equal(kept.event + 2 * kept.competing, data.status.drop(row))


@pytest.mark.parametrize("options", [{"missing": "model"}, {"competing": "status == 2"}])
def test_arrays_need_a_formula_for_these(options):
    data = scattered()
    with pytest.raises(DataError, match="needs a formula"):
        StratifiedCox(data.time, data[["x"]], data.event, strata=None, **options)
