"""Gaps in any variable, and competing causes: the fit against independent answers."""

import io
import json
from itertools import product

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, special, stats
from statsmodels.tools.numdiff import approx_hess3

from stratcoxmiss import StratifiedCox, StratifiedCoxResults, datasets, simulate
from stratcoxmiss.estimators import nodes
from stratcoxmiss.likelihood.quadrature import count_points, rule
from tests.support import REFERENCE, fit, r_case, split_rows, warned_fit

# The hazard coefficients of a separate dense implementation, with very many nodes.
DENSE = json.loads((REFERENCE / "dense_pbc.json").read_text())
FORMULA = "Surv(time, event) ~ x + z * f + u | strata(S) ~ x + z | f ~ z | normal(z) | normal(u)"


def scattered(n=250, seed=0, share=0.25):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=n)
    u = 0.4 * x + rng.normal(size=n)
    z = 0.5 * x + 0.3 * u + rng.normal(size=n)
    f, label = (1.0 * (rng.random(n) < special.expit(v)) for v in (0.6 * z, 0.5 * z - 0.5 * x))
    rates = np.exp([0.4 * x + 0.5 * z - 0.4 * f + 0.2 * u + 0.4 * label, -0.7 - 0.4 * z + label])
    times = np.vstack([rng.uniform(0.2, 2, n), rng.exponential(1 / rates)])
    data = pd.DataFrame({"time": times.min(axis=0), "status": times.argmin(axis=0), "x": x})
    for name, values in {"z": z, "u": u, "f": f, "S": label}.items():
        data[name] = np.where(
            rng.random(n) < share * (0.7 + 0.6 * (data.status == 1)), np.nan, values
        )
    return data.assign(event=1 * (data.status == 1))


def assert_same(left, right, within=0.02):
    """Two fits may have other nodes, and so agree only to a small share of an error."""
    assert (np.abs(left.params.to_numpy() - right.params) / right.bse).max() < within
    np.testing.assert_allclose(left.bse, right.bse, rtol=within / 2)


@pytest.mark.parametrize("case", DENSE)
def test_pbc_agrees_with_a_dense_implementation(case):
    expected, engine = DENSE[case], "patsy" if case in ("curved", "strata") else "formulaic"
    model = StratifiedCox.from_formula(
        expected["formula"], datasets.load_pbc(), engine=engine, **expected["options"]
    )
    res, n = model.fit(check=False), len(expected["coef"])
    order = [0, 1, 2, 3, 5, 4] if case == "curved" else list(range(n))
    assert (res.nobs, res.llf) == (418, pytest.approx(expected["llf"], abs=1e-3))
    assert np.abs((res.params.to_numpy()[order] - expected["coef"]) / expected["se"]).max() < 1e-3
    np.testing.assert_allclose(res.bse.to_numpy()[order], expected["se"], rtol=1e-3)


def test_a_tiny_case_agrees_with_a_generic_optimiser():
    """A number, a factor and a label have gaps; two causes share out tied times."""
    data = scattered(60, 3).assign(time=lambda d: np.ceil(2 * d.time).clip(upper=2))
    grid, width = np.linspace(-7, 7, 71, retstep=True)
    z = np.where(data.z.isna().to_numpy()[:, None], grid, data.z.to_numpy()[:, None])
    x, time, status = (data[name].to_numpy()[:, None] for name in ("x", "time", "status"))

    def loglike(v):
        total, jumps = 0, np.exp(v[-4:]).reshape(2, 2)
        for f, label in product((0, 1), repeat=2):
            term = stats.bernoulli.pmf(label, special.expit(v[5] + v[6] * z))
            term = term * stats.bernoulli.pmf(f, special.expit(v[7] + v[8] * z))
            term = term * stats.norm.pdf(z, v[9] + v[10] * x, np.exp(v[11]))
            risks = np.exp([v[0] * z + v[1] * label + v[2] * z * f, v[3] * z + v[4] * x])
            for cause, (risk, own) in enumerate(zip(risks, jumps, strict=True), 1):
                hazard = np.where(status == cause, own[time.astype(int) - 1] * risk, 1)
                term = term * hazard * np.exp(-risk * own.cumsum()[time.astype(int) - 1])
            possible = (data.f != 1 - f) & data["S"].ne(1 - label)
            total += possible.to_numpy() * np.where(
                data.z.isna(), width * term.sum(axis=1), term[:, 0]
            )
        return np.log(total.clip(1e-300)).sum()

    best = optimize.minimize(
        lambda v: -loglike(v), np.zeros(16), method="BFGS", options={"gtol": 1e-4}
    )
    errors = np.sqrt(np.diag(np.linalg.inv(-approx_hess3(best.x, loglike))))[:12]
    formula = "Surv(time, status == 1) ~ z + S + z:f | S ~ z | f ~ z | normal(z) ~ x"
    model = StratifiedCox.from_formula(formula, data, competing="status == 2 ~ z + x")
    res = model.fit(check=False, starts=1)
    assert res.llf == pytest.approx(-best.fun, abs=1e-4)
    np.testing.assert_allclose(res.params, best.x[:12], atol=1e-3)
    np.testing.assert_allclose(res.bse, errors, rtol=2e-3)


@pytest.mark.parametrize("ties", ["breslow", "efron"])
def test_with_nothing_missing_the_bars_change_nothing_of_r(ties):
    _, expected, data = r_case("entry", ties, False)
    formula = "Surv(entry, time, event) ~ x + g + strata(S) | normal(x) ~ w + g | g ~ w"
    res, n = fit(formula, data, ties=ties), len(expected["coef"])
    np.testing.assert_allclose(res.params.iloc[:n], expected["coef"], atol=1e-6)
    np.testing.assert_allclose(res.bse.iloc[:n], expected["se"], rtol=1e-6)
    design = np.column_stack(
        [np.ones(len(data)), data.w, pd.get_dummies(data.g, drop_first=True)]
    ).astype(float)
    slopes, squares = np.linalg.lstsq(design, data.x, rcond=None)[:2]
    own = res.params.filter(like="normal(x)")
    np.testing.assert_allclose(own, [*slopes, np.log(squares[0] / len(data)) / 2], atol=1e-7)


@pytest.mark.parametrize("ties", ["breslow", "efron"])
@pytest.mark.parametrize("case", ["pbc", "pbc_years", "together"])
def test_competing_causes_with_nothing_missing_are_rs(ties, case):
    expected = json.loads((REFERENCE / "competing.json").read_text())[ties][case]
    data, options = datasets.load_pbc(), {"competing": "status == 1"}
    formula = "Surv(time, status == 2) ~ age + np.log(bili) + sex"
    if case == "pbc_years":
        data["time"] = np.ceil(data.time / 365.25)
    elif case == "together":
        data = pd.read_csv(REFERENCE / "subjects.csv").eval("status = event * (1 + (id % 3 == 0))")
        formula = "Surv(entry, time, status == 1) ~ x + g + strata(centre)"
        options = {"competing": "status == 2", "weights": "wt"}
    res = fit(formula, data, ties=ties, cov_type="robust", **options)
    np.testing.assert_allclose(res.params, expected["coef"], atol=1e-6)
    np.testing.assert_allclose(res.bse, expected["robust_se"], rtol=1e-6)
    if case != "together":
        np.testing.assert_allclose(
            fit(formula, data, ties=ties, **options).bse, expected["se"], rtol=1e-6
        )


def test_a_factor_gives_the_same_as_copies_and_as_the_label():
    data = scattered().assign(u=lambda d: d.x**2, time=lambda d: d.time.round(1) + 0.1)
    hazard = "Surv(time, event) ~ x * C(S) + u"
    label = fit(f"{hazard} | S ~ x", data, ties="efron", cov_type="robust")
    copies = fit(f"{hazard} | normal(u) ~ 1 | S ~ x", data, ties="efron", cov_type="robust")
    np.testing.assert_allclose(copies.params[label.params.index], label.params, atol=1e-6)
    np.testing.assert_allclose(copies.bse[label.params.index], label.bse, rtol=1e-5)
    np.testing.assert_allclose(
        copies.expected_values()["S[1]"], label.strata_probabilities()[1], atol=1e-6
    )


@settings(max_examples=4)
@given(seed=st.integers(0, 10_000), competing=st.sampled_from([None, "status == 2"]))
def test_order_units_and_episodes_change_nothing(seed, competing):
    data, formula = scattered(seed=seed), FORMULA.replace("event", "status == 1")
    options = {"competing": competing, "pooling": 2}

    def fitted(formula, data, **more):
        return StratifiedCox.from_formula(formula, data, **options, **more).fit(
            check=False, starts=1
        )

    res = fitted(formula, data)
    assert_same(fitted(formula, data.sample(frac=1, random_state=0)), res, 1e-4)
    rows = split_rows(data, [0.3])
    rows["status"] *= rows.time.to_numpy() == data.time.to_numpy()[rows.id]
    rows.loc[rows.entry > 0, ["z", "f"]] = np.nan  # One row's value fills the others.
    assert_same(fitted(formula.replace("Surv(", "Surv(entry, "), rows, id="id"), res, 1e-4)
    moved = fitted(formula, data.assign(u=1e6 + 1e3 * data.u))
    assert moved.params["u"] * 1e3 == pytest.approx(res.params["u"], abs=1e-5)
    assert moved.bse["u"] * 1e3 == pytest.approx(res.bse["u"], rel=1e-4)


@pytest.mark.parametrize("options", [{}, {"tilt": {1: 1.0}}, {"cov_type": "profile"}])
def test_weights_count_repeats(options):
    data = scattered().assign(n=lambda d: 1 + np.arange(len(d)) % 3)
    models = (
        StratifiedCox.from_formula(FORMULA, rows, pooling=[0.3], weights=weights)
        for rows, weights in ((data, "n"), (data.loc[data.index.repeat(data.n)], None))
    )
    weighted, repeated = (model.fit(check=False, starts=1, **options) for model in models)
    assert_same(weighted, repeated, 2e-3)
    assert weighted.llf == pytest.approx(repeated.llf, abs=1e-3)


def test_robust_errors_are_the_infinitesimal_jackknife_of_the_clusters():
    data = scattered(150).assign(family=lambda d: np.arange(len(d)) % 15)
    formula = "Surv(time, status == 1) ~ x + z + S | S ~ z | normal(z) ~ x"

    def model(weights):
        return StratifiedCox.from_formula(formula, data, weights=weights, competing="status == 2")

    res = model(None).fit(cov_type="robust", groups="family", check=False, starts=1)
    likelihoods = (model(1 + 1e-3 * (data.family == k)).likelihood for k in range(15))
    moves = [each.params(each.maximise(starts=1).state) - res.params for each in likelihoods]
    np.testing.assert_allclose(np.linalg.norm(moves, axis=0) / 1e-3, res.bse, rtol=0.01)


@pytest.mark.parametrize("term", ["I(2.5 * z)", "z + I(z ** 2)", "bs(z, df=4)", "z * u"])
def test_many_more_nodes_move_no_hazard_coefficient(term, monkeypatch):
    data = scattered(400)
    data["time"] *= np.exp(-data.z.fillna(0))
    formula = f"Surv(time, event) ~ x + {term} | normal(z) ~ x + u | normal(u) ~ x"
    res = StratifiedCox.from_formula(formula, data).fit(check=False)
    monkeypatch.setattr(nodes, "_FINENESS", (8,))
    exact = StratifiedCox.from_formula(formula, data).fit(check=False)
    assert ((res.params - exact.params) / exact.bse)[res.hazard_ratios().index].abs().max() < 0.015


def test_nodes_chosen_on_a_pilot_serve_the_whole(monkeypatch):
    data, formula = scattered(3000), "Surv(time, event) ~ x + z + u | normal(z) | normal(u)"
    whole = StratifiedCox.from_formula(formula, data).fit(check=False)
    monkeypatch.setattr(nodes, "_PILOT", 700)
    piloted = StratifiedCox.from_formula(formula, data).fit(check=False)
    assert not piloted.params.equals(whole.params)
    assert_same(piloted, whole, 0.01)


@pytest.mark.parametrize("points", [(3,), (7, 3), (3, 3, 3), (5, 3, 3, 3, 3)])
def test_rules_have_the_normal_moments_to_degree_five(points):
    at, weights = rule(points)
    assert len(weights) == count_points(points)
    for powers in product(range(6), repeat=len(points)):
        if sum(powers) <= 5:
            moment = np.prod([[1, 0, 1, 0, 3, 0][power] for power in powers])
            assert weights @ np.prod(at**powers, axis=1) == pytest.approx(moment, abs=1e-12)


def test_expected_values_are_the_posterior_means():
    data = scattered()
    res = fit("Surv(time, event) ~ z | normal(z) ~ x", data)
    found, (beta, intercept, slope, log_sd) = res.expected_values().z, res.params
    assert found[data.z.notna()].equals(data.z.dropna())
    row, grid = data[data.z.isna()].iloc[0], np.linspace(-9, 9, 1001)
    baseline = res.baseline_cumulative_hazard([row.time]).estimate[0]
    density = stats.norm.pdf(grid, intercept + slope * row.x, np.exp(log_sd))
    density *= np.exp(row.event * beta * grid - baseline * np.exp(beta * grid))
    assert found[row.name] == pytest.approx(grid @ density / density.sum(), abs=2e-3)


@pytest.mark.parametrize("method", ["em", "raked"])
def test_a_saved_fit_keeps_its_copies_and_its_windows(method, monkeypatch):
    formula = "Surv(time, status == 1) ~ x + z | strata(S) ~ x + z | normal(z) ~ x"
    model = StratifiedCox.from_formula(formula, scattered(400), competing="status == 2")
    res, file = model.fit(method=method, check=False), io.BytesIO()
    res.save(file)
    # As if a later version had other rules for both.
    monkeypatch.setattr(nodes, "_FINENESS", (4,))
    if method == "em":
        monkeypatch.setattr("stratcoxmiss.likelihood.timeline._quantile_events", None)
    loaded = StratifiedCoxResults.load(io.BytesIO(file.getvalue()))
    assert loaded.summary().as_text() == res.summary().as_text()
    for call in (lambda r: r.baseline_cumulative_hazard([0.5]), lambda r: r.hazard_ratio_table()):
        pd.testing.assert_frame_equal(call(loaded), call(res), rtol=1e-6)


def test_numbers_that_nobody_has_together_are_warned_of():
    data = scattered().assign(
        z=lambda d: d.z.mask(d.index < 120), u=lambda d: d.u.mask(d.index >= 120)
    )
    assert (
        "No subject has both z and u"
        in warned_fit("Surv(time, event) ~ z + u", data, missing="model")[1]
    )


def test_far_nodes_of_a_skewed_number_may_pass_the_largest_risk():
    truth = simulate.cohort(
        1500,
        n_strata=1,
        markers=[0.5],
        surrogates=[3],
        skewed=True,
        scales=[25],
        subcohort=0.2,
        seed=1,
    )
    res = StratifiedCox.from_formula(truth.formula, truth.data).fit(check=False)
    assert res._fit.state.risks.within is not None
    assert res.converged
    assert abs(res.params["z1"] - 0.5) < 3 * res.bse["z1"] < 0.15


def test_a_raked_fit_does_not_depend_on_the_fits_made_before_it():
    models = [
        StratifiedCox.from_formula("Surv(time, event) ~ x + z | normal(z)", scattered())
        for _ in "ab"
    ]
    models[0].fit()
    assert models[0].fit(method="raked").params.equals(models[1].fit(method="raked").params)
