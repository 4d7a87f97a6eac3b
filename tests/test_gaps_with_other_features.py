"""Modelled gaps and competing causes, together with entry, strata, links and sampling."""

import numpy as np
import pandas as pd
import pytest

from stratcoxmiss import StratifiedCox
from stratcoxmiss.exceptions import DataError, DataWarning, EstimatorWarning
from tests.support import fit

DAYS = "I(entry.dt.days)"
CAUSES = {"other": "status == 1"}


def draw(n=300, seed=0, by_entry=0.0, by_site=0.0):
    """Half of z is missing at random; it may go with the entry time, or with the site."""
    rng = np.random.default_rng(seed)
    entry, site, x = rng.uniform(0, 6, n), rng.integers(1, 3, n), rng.normal(size=n)
    z = by_entry * (entry - 3) + by_site * (site - 1.5) + rng.normal(size=n)
    wait = rng.exponential(size=(2, n)) / [np.exp(0.6 * z + 0.3 * x) * site**2, np.full(n, 0.5)]
    grade = np.digitize(x + rng.logistic(size=n), [-0.7, 0.7])
    return pd.DataFrame(
        {
            "entry": entry,
            "time": entry + np.minimum(wait.min(axis=0), 1.5),
            "status": np.where(wait.min(axis=0) > 1.5, 0, 2 - wait.argmin(axis=0)),
            "site": site,
            "x": x,
            "z": np.where(rng.random(n) < 0.5, np.nan, z),
            "grade": np.where(rng.random(n) < 0.3, np.nan, grade),
        }
    )


@pytest.mark.parametrize(("bar", "missing"), [("", "model"), (" | normal(z)", "drop")])
@pytest.mark.parametrize("dependence", [{"by_entry": 0.6}, {"by_site": 2.0}])
def test_a_default_bar_allows_for_the_entry_time_and_the_known_strata(bar, missing, dependence):
    formula = "Surv(entry, time, status == 2) ~ x + z + strata(site)" + bar
    res = fit(formula, draw(4000, **dependence), missing=missing)
    assert {"normal(z):entry", "normal(z):C(site)[T.2]"} < set(res.params.index)
    assert abs(res.params["z"] - 0.6) < 3 * res.bse["z"] < 0.1


@pytest.mark.parametrize(
    ("terms", "change", "expected"),
    [
        ("z + offset(x)", {}, "entry + x"),
        ("z + np.log(entry)", {}, "np.log(entry)"),
        ("z + x", {"entry": 0.0}, "x"),
        ("z + age", {"age": lambda d: d.entry}, "age"),
        ("z + offset(x / 2)", {}, "entry + I(x / 2)"),
        ("z + x * strata(site)", {"entry": 0.0}, "x + C(site) + x:C(site)"),
        ("z + strata(site) | strata(grade) ~ site", {"entry": 0.0}, "site"),
        ("z", {t: lambda d, t=t: pd.to_timedelta(99 * d[t], "D") for t in ("entry", "time")}, DAYS),
        ("z + strata(site)", {"site": np.arange(300) % 20}, "entry"),
        ("z + strata(site)", {"site": lambda d: d.site.mask(d.z.isna(), 3)}, "entry"),
    ],
)
def test_a_default_bar_takes_only_what_it_can_estimate(terms, change, expected):
    formula = f"Surv(entry, time, status == 2) ~ {terms}"
    model = StratifiedCox.from_formula(formula, draw().assign(**change), missing="model")
    assert model.formula == f"{formula} | normal(z) ~ {expected}"


def test_a_new_row_with_no_gap_needs_no_entry_time():
    res = fit("Surv(entry, time, status == 2) ~ x + z", draw(), missing="model")
    new = pd.DataFrame({"x": [0.0], "z": [1.0]})
    found = res.predict(new, "survival", [1]).to_numpy().item()
    assert found == pytest.approx(res.predict(new.assign(entry=3), "survival", [1]).iloc[0, 0])


@pytest.mark.parametrize("link", ["ordered-logit", "ordered-probit"])
def test_an_ordered_link_of_two_levels_is_the_binary_one_beside_a_number(link):
    formula, data = "Surv(entry, time, status == 2) ~ z | strata(grade) ~ x | normal(z) ~ x", draw()
    assert fit(formula, data, link=link).converged
    data["grade"] = data.grade.clip(upper=1)
    ordered, plain = fit(formula, data, link=link), fit(formula, data)
    assert ordered.params["z"] == pytest.approx(plain.params["z"], abs=2e-3)


def test_causes_with_no_hazard_term_have_the_likelihood_of_either_order():
    formula = "Surv(entry, time, status == {}) ~ 1 | strata(grade) ~ z | normal(z) ~ x"
    one, other = (
        fit(formula.format(k), draw(), competing={"other": f"status == {3 - k}"}) for k in (1, 2)
    )
    assert one.llf == pytest.approx(other.llf)


def test_raking_with_late_entry_does_not_depend_on_the_order_of_the_rows():
    formula, data = "Surv(entry, time, status == 2) ~ x + z | strata(grade) ~ x | normal(z)", draw()
    one, other = (
        fit(formula, rows, method="raked") for rows in (data, data.sample(frac=1, random_state=0))
    )
    np.testing.assert_allclose(one.params[:2], other.params[:2], atol=1e-6)


def test_a_bar_for_a_variable_with_no_gap_leaves_a_raked_fit_as_it_is():
    formula = "Surv(entry, time, status == 2) ~ x + z | normal(z) ~ x"
    one, other = (fit(formula + bar, draw(), method="raked") for bar in ("", " | normal(x) ~ 1"))
    np.testing.assert_allclose(one.params[:2], other.params[:2], atol=1e-4)


@pytest.mark.parametrize("unknown", [None, ["unknown"]])
def test_a_code_for_a_gap_in_a_further_bar_is_not_taken_silently(unknown):
    data = draw().assign(g=lambda d: d.grade.map({0: "a", 1: "b", 2: "c"}).fillna("unknown"))
    formula = "Surv(time, status == 2) ~ z + g | normal(z) | g"
    with pytest.warns(DataWarning, match="g is 'unknown' in row .* replace it with np.nan"):
        StratifiedCox.from_formula(formula, data, unknown=unknown)


def test_a_number_that_is_never_observed_is_called_so():
    with pytest.raises(DataError, match="z is never observed"):
        fit("Surv(time, status == 2) ~ x + z", draw().assign(z=np.nan), missing="model")


def test_follow_up_after_a_competing_event_is_warned_of():
    data = draw().assign(id=range(300))
    later = data[data.status == 1].head(3).eval("entry = time\ntime = time + 1\nstatus = 0")
    model = StratifiedCox.from_formula(
        "Surv(entry, time, status == 2) ~ x", pd.concat([data, later]), id="id", competing=CAUSES
    )
    with pytest.warns(EstimatorWarning, match="goes on after an event in 3 subjects"):
        model.fit()


def test_sampling_probabilities_must_foresee_the_number_measured():
    formula, data = "Surv(time, status == 2) ~ x + z | normal(z)", draw()
    model = StratifiedCox.from_formula(formula, data.assign(p=0.05), sampling="p")
    with pytest.warns(EstimatorWarning, match=f"foresees 15 .* there are {data.z.count()}\\."):
        model.fit(method="weighted")


def test_the_table_for_a_paper_counts_every_gap_under_any_method():
    data = draw()
    model = StratifiedCox.from_formula(
        "Surv(entry, time, status == 2) ~ x + z | strata(grade) ~ x | normal(z)", data
    )
    counts = f"grade ({data.grade.isna().sum()}), z ({data.z.isna().sum()})."
    for method, how in ("em", "modelled as missing at random"), ("weighted", "weighted for"):
        notes = model.fit(method=method, check=False).hazard_ratio_table().attrs["notes"]
        assert f"Gaps {how}: {counts}" in notes
