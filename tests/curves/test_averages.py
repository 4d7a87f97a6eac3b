"""Averages, contrasts and conditional curves against R, refits, and sums over every row."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from stratcoxmiss import StratifiedCox
from stratcoxmiss.curves import contrasts, grid
from stratcoxmiss.curves import rows as curves
from tests.support import REFERENCE, cohort, fit, split_rows

# Few clusters keep the refits few.
pytestmark = pytest.mark.filterwarnings("ignore:Robust errors from only")

BAR = " | strata(S) ~ w1 + x1"
# The formula, and what goes to from_formula and to fit.
CASES = {
    "plain": ("Surv(time, event) ~ x1 + trt" + BAR, {}, {}),
    "label terms": ("Surv(time, event) ~ x1 + trt + trt:C(S)" + BAR, {}, {}),
    "one baseline": ("Surv(time, event) ~ x1 + trt * C(S) | S ~ w1 + x1", {"ties": "efron"}, {}),
    "late entry": ("Surv(entry, time, event) ~ x1 + trt" + BAR, {"link": "ordered-probit"}, {}),
    "known strata": ("Surv(time, event) ~ x1 + trt + offset(x2 / 9) + strata(site)" + BAR, {}, {}),
    "arms as strata": ("Surv(time, event) ~ x1 + strata(trt)" + BAR, {}, {}),
    "tilt": ("Surv(time, event) ~ x1 + trt" + BAR, {}, {"tilt": {2: 0.7}}),
    "calibration": ("Surv(time, event) ~ x1 + trt" + BAR, {}, {"method": "calibration"}),
    "complete cases": ("Surv(time, event) ~ x1 + trt" + BAR, {}, {"method": "complete-case"}),
    "raked": ("Surv(time, event) ~ x1 + trt + trt:C(S)" + BAR, {}, {"method": "raked"}),
}


def trial(n):
    data = cohort(n, treatment=0.4, interactions=[-0.6], unlabelled=0.4)
    late = np.random.default_rng(1).uniform(-0.3, 0.6, n).clip(0)
    return data.assign(entry=data.time * late, site=data.index % 2, family=data.index % 5, wt=1.0)


def fitted(name, data, *, robust, **options):
    formula, own, fit_options = CASES[name]
    model = StratifiedCox.from_formula(formula, data, **own, **options)
    clusters = {"cov_type": "robust", "groups": "family"} if robust else {}
    return model.fit(**fit_options, **clusters, tol=1e-11)


@pytest.mark.parametrize(
    "case", ["plain", "efron", "weights", "centres", "shared", "entry", "start"]
)
def test_with_every_label_known_they_are_the_mean_of_survfit(case):
    outcome = "entry, time, event" if case in ("entry", "start") else "time, event"
    terms = {"centres": "x + g + strata(centre) | strata(S)", "shared": "x * C(S) + g | S"}
    formula = f"Surv({outcome}) ~ {terms.get(case, 'x + g | strata(S)')} ~ w"
    data = pd.read_csv(REFERENCE / "subjects.csv")
    options = {"efron": {"ties": "efron"}, "weights": {"weights": "wt"}}.get(case, {})
    res = fit(formula, data, **options, cov_type="robust")
    adjusted = res.adjusted("g", start=1.5 if case == "start" else None)
    expected = pd.read_csv(REFERENCE / "adjusted.csv").query("case == @case")
    assert_allclose(
        adjusted.survival([3, 6]).estimate, expected[["at_3", "at_6"]].to_numpy().ravel(), 1e-7
    )
    assert_allclose(adjusted.restricted_mean(6.5).estimate, expected["mean"], 1e-7)


@pytest.mark.parametrize("name", [name for name in CASES if name != "raked"])
def test_robust_errors_are_the_infinitesimal_jackknife(name):
    """Refits move each cluster's weight, and with it the subjects' own terms and the estimates."""
    data = trial(200)
    new = data[:4].assign(wt=1.0)

    def answers(weights):
        res = fitted(name, data.assign(wt=weights), robust=True, weights="wt", pooling=2)
        arms, within = res.adjusted("trt"), res.adjusted("trt", by="S", start=0.2)
        tables = [
            arms.survival([0.7]),
            arms.contrast([0.7], kind="risk-ratio"),
            within.contrast(horizon=0.9),
            res.adjusted("S", by="site").contrast([0.7]),
            res.survival_curves(new, [0.7], start=0.2, average=True),
            res.survival_curves(new, [0.7], start=0.2),
            res.restricted_mean(new, 0.9, start=0.2),
        ]
        return pd.concat(tables)

    weights, step = 1.0 + data.index % 3, 1e-5
    table = answers(weights)
    moved = [answers(weights * (1 + step * (data.family == g))).estimate for g in range(5)]
    influence = (np.array(moved) - table.estimate.to_numpy()) / step
    assert_allclose(table.se, np.linalg.norm(influence, axis=0), 1e-3)


def test_the_cohort_adds_the_variance_of_its_own_terms():
    data = trial(200).assign(wt=lambda d: 1 + d.index % 3)
    res = fitted("label terms", data, robust=False, weights="wt")
    unlabelled = data.drop(columns="S")
    own = [res.predict(unlabelled.assign(trt=a), "survival", [0.7])[0.7] for a in (0, 1)]
    change = own[1] - own[0]
    mean = np.average(change, weights=data.wt)
    sampled, fixed = (res.adjusted("trt", data=d).contrast([0.7]).iloc[0] for d in (None, data))
    assert_allclose([sampled.estimate, fixed.estimate], mean, 1e-7)
    assert_allclose(
        sampled.se**2 - fixed.se**2, data.wt @ (change - mean) ** 2 / data.wt.sum() ** 2, 1e-6
    )


@pytest.mark.parametrize(
    ("name", "robust"),
    [
        *((name, False) for name in ("label terms", "known strata", "arms as strata", "raked")),
        *((name, True) for name in ("one baseline", "late entry")),
    ],
)
def test_whole_curves_agree_with_the_exact_sum(name, robust, monkeypatch):
    data = trial(900)
    res = fitted(name, data, robust=robust)
    every = np.sort(data.time[(data.event == 1) & (data.time < 1.5)].to_numpy())

    def answers(times):
        arms = res.adjusted("trt", by="S")
        tables = [
            arms.survival(times),
            arms.contrast(times),
            res.survival_curves(data, times, average=True, start=0.1),
        ]
        return pd.concat([table[table.time.isin(every[::40])] for table in tables])

    found = pd.concat([answers(every), res.restricted_mean(data, 1.2)[::150]])
    monkeypatch.setattr(grid, "_EXACT", np.inf)
    monkeypatch.setattr(contrasts, "_FEW_TIMES", np.inf)
    monkeypatch.setattr(curves, "_RESIDUAL", 1e-9)
    exact = pd.concat([answers(every[::40]), res.restricted_mean(data[::150], 1.2)])
    assert_allclose(found.estimate, exact.estimate, rtol=0, atol=1e-7)
    assert_allclose(found.se, exact.se, rtol=1e-3, atol=1e-12)


@pytest.mark.parametrize("method", ["em", "raked"])
def test_a_subject_counts_once_and_a_weight_counts_repeats(method):
    data = trial(200).assign(entry=0.0, wt=lambda d: 1 + 2 * (d.x1 > 0))
    formula, split = CASES["late entry"][0], split_rows(data, [0.3, 0.8])[::-1]
    whole = fit(formula, data, weights="wt", method=method, pooling=2)
    pieces = fit(formula, split, weights="wt", id="id", method=method, pooling=2)
    unnamed = fit(
        formula,
        split,
        weights=split.wt.to_numpy(),
        id=split.id.to_numpy(),
        method=method,
        pooling=2,
    )
    expected = whole.survival_curves(
        data.loc[data.index.repeat(data.wt)].drop(columns="wt"), [1], average=True
    )
    for res, table in [(whole, data), (pieces, split), (unnamed, split)]:
        pd.testing.assert_frame_equal(res.survival_curves(table, [1], average=True), expected)
        pd.testing.assert_frame_equal(
            res.adjusted("trt").survival([1]), whole.adjusted("trt").survival([1])
        )


def test_a_weighted_fit_averages_its_labelled_subjects():
    data = trial(400)
    res = fitted("raked", data, robust=False)
    own = res.predict(data.assign(trt=1), "survival", [0.7])[0.7]
    expected = np.average(own, weights=res.label_weights())
    assert_allclose(res.adjusted("trt", 1).survival([0.7]).estimate, expected, 1e-7)


def test_interpolation_survives_outliers_and_empty_hazards():
    values = np.r_[np.random.default_rng(0).normal(size=500) * 3, -np.inf, 700, -300]
    nodes = grid.Grid(values)
    for found, exact in zip(
        *(grid.kernels(x, np.zeros(1)) for x in (nodes.nodes, values)), strict=True
    ):
        assert_allclose(nodes.matrix @ found, exact, rtol=0, atol=1e-7)
    assert len(nodes.nodes) < 250


@pytest.mark.parametrize("start", [None, 0.2])
@pytest.mark.parametrize("clusters", [{}, {"groups": "family"}])
@pytest.mark.parametrize("method", ["em", "raked"])
def test_whole_robust_curves_over_known_strata_need_no_solve_for_each_time(
    method, clusters, start, monkeypatch
):
    data = trial(240).assign(site=lambda d: d.index % 3, family=lambda d: d.index // 20)
    formula = "Surv(entry, time, event) ~ x1 + strata(site, trt)" + BAR
    rows = split_rows(data, [0.4]).assign(
        trt=lambda d: d.trt.where((d.entry != 0.4) | (d.x2 < 0.5), 1)
    )
    rows = rows if clusters else split_rows(data, [0.4])
    res = fit(formula, rows, id="id", ties="efron", method=method, cov_type="robust", **clusters)
    adjusted, times = res.adjusted("trt", start=start), np.linspace(0, 0.9, 40)
    exact = pd.concat([adjusted.contrast(half) for half in np.split(times, 2)])
    monkeypatch.delattr(contrasts.Contrasts, "_time_by_time")
    assert (exact.se > 0).sum() > 25
    assert_allclose(adjusted.contrast(times).se, exact.se, rtol=1e-3, atol=1e-9)
