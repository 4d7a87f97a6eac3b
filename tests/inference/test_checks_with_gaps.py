"""Residuals and tests with competing causes, gaps in any variable, and two-phase weights."""

import io

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from stratcoxmiss import StratifiedCox, StratifiedCoxResults, simulate
from stratcoxmiss.inference import plots, residuals
from stratcoxmiss.inference.added_terms import AddedTerms
from tests.support import cohort, fit, split_rows

OTHER = {"competing": {"other": "status == 2"}}
CAUSES = {"competing": {"x1": 0.3}, "competing_rate": 0.3}
MARKER = "Surv(time, event) ~ x1 + x2 + z1 | normal(z1) ~ w1 + x1"


def marked(n=300, **options):
    return cohort(n, **{"n_strata": 1, "markers": [0.6], "mechanism": "outcome"} | options)


def statistic_in(formula, res, data, **options):
    wider = StratifiedCox.from_formula(formula, data, **options)
    params = res.params.reindex(wider.exog_names, fill_value=0).to_numpy()
    score = wider.score(params)
    return score @ np.linalg.solve(-wider.hessian(params), score)


@pytest.mark.parametrize(
    ("label", "options"),
    [
        ("+ strata(S_true)", {"ties": "efron", "weights": "wt"}),
        ("+ x2:C(S_true) | strata(S_true) ~ w1", {"cov_type": "robust", "groups": "family"}),
    ],
)
def test_with_nothing_missing_each_cause_is_checked_as_if_alone(label, options):
    rng = np.random.default_rng(0)
    data = cohort(300, time_step=0.05, **CAUSES).query("time > 0")
    data = data.assign(g=data.index % 3, wt=1 + data.index % 2, family=data.index // 4)
    data = data.assign(entry=data.time * rng.uniform(0, 0.5, len(data)), year=2000 + data.x1)
    terms = {"event": "year + x2 + C(g)", "other": "x2 + C(g)"}
    own = "status == 2 ~ " + terms["other"] + " + x2:C(S_true)" * ("|" in label)
    formula = "Surv(entry, time, status == {}) ~ {} " + label
    joint = fit(formula.format(1, terms["event"]), data, competing={"other": own}, **options)
    partial = 0
    for code, (cause, start) in enumerate({"event": "", "other": "other:"}.items(), 1):
        alone = fit(formula.format(code, terms[cause]), data, **options)
        partial += alone.llf_partial
        for kind in residuals.KINDS:
            found, expected = joint.residuals(kind, cause=cause), alone.residuals(kind)
            assert found.index.equals(expected.index)
            assert_allclose(found, expected, atol=2e-5)
        for check in "test_proportional_hazards", "test_common_effects":
            expected = getattr(alone, check)()
            assert_allclose(getattr(joint, check)().loc[start + expected.index], expected, 1e-3)
        for check in "concordance", "concordance_se":
            for new in None, data[:200]:
                found = getattr(joint, check)(new, cause=cause)
                assert found == pytest.approx(getattr(alone, check)(new))
        pairs = joint.t_test_pairwise(f"{start}C(g)"), alone.t_test_pairwise("C(g)")
        assert_allclose(*(each.result_frame.z for each in pairs), atol=1e-4)
        tables = joint.wald_test_terms().table, alone.wald_test_terms().table
        assert_allclose(tables[0].loc[f"{start}C(g)"], tables[1].loc["C(g)"], 1e-4)
        figures = joint.plot_schoenfeld(f"{start}x2"), alone.plot_schoenfeld("x2")
        bands = (figure.axes[0].collections[1].get_paths()[0].vertices for figure in figures)
        assert_allclose(*bands, atol=1e-4)
    assert joint.llf_partial == pytest.approx(partial)
    with pytest.raises(ValueError, match='cause must be one of "event", "other"'):
        joint.residuals(cause="death")


def test_residuals_of_each_row_with_gaps_and_causes():
    data = cohort(300, markers=[0.5], label_effects=[0.5], **CAUSES)
    formula = "Surv(time, status == 1) ~ x1 + z1 + C(S) | S ~ w1 + x1 + z1 | normal(z1) ~ w1 + x1"
    res = fit(formula, data, **OTHER)
    for code, cause in enumerate(["event", "other"], 1):
        for kind in "martingale", "score", "schoenfeld":
            found = res.residuals(kind, cause=cause)
            assert len(found) == ((data.status == code).sum() if kind == "schoenfeld" else 300)
            assert_allclose(found.sum(), 0, atol=1e-3)
    row = data.index[data.z1.isna() & data.S.isna()][0]
    doubled, without = pd.concat([data, data.loc[[row]]]), data.drop(index=row)
    change = (fit(formula, doubled, **OTHER).params - fit(formula, without, **OTHER).params) / 2
    dfbeta = res.residuals("dfbeta", cause="other").loc[row]
    assert_allclose(dfbeta, change[dfbeta.index], atol=0.02 * dfbeta.abs().max())


@pytest.mark.parametrize("transform", ["km", "rank"])
def test_the_time_scale_counts_subjects_and_not_copies(transform):
    data = marked(200, time_step=0.5).query("time > 0")
    res, times = fit(MARKER, data), np.unique(data.time)
    at_risk = np.array([(data.time >= t).sum() for t in times])
    before = np.append(1, np.cumprod(1 - data.groupby("time").event.sum() / at_risk))[:-1]
    scale = {"km": before, "rank": data.time.rank().groupby(data.time).mean() / 200}[transform]
    pieces = split_rows(data, times)
    pieces["g"] = np.interp(pieces.time, times, scale)
    formula = MARKER.replace("(time", "(entry, time").replace("z1 |", "z1 + z1:g |")
    found = res.test_proportional_hazards(transform).statistic["z1"]
    assert found == pytest.approx(statistic_in(formula, res, pieces, id="id"), rel=0.01)


def test_terms_left_out_of_further_bars_are_tested_in_the_wider_model():
    data = marked(factors=[0.5], **CAUSES).assign(g=lambda d: d.f1 + d.index % 2)
    formula = "Surv(time, status == 1) ~ x1 + z1 + C(g) | normal(z1) ~ C(g){0} | C(g) ~ w1{0}"
    res = fit(formula.format(""), data, **OTHER)
    test = res.test_strata_model()
    assert test.df == 3
    expected = statistic_in(formula.format(" + x1"), res, data, **OTHER)
    assert test.statistic == pytest.approx(expected, rel=0.01)
    # w1 joins each cause's hazard.
    test = AddedTerms(res._fit, res._names.spec).surrogates().tests(res._fit)[0]
    expected = statistic_in(formula.format("").replace("x1", "x1 + w1"), res, data, **OTHER)
    assert (test.statistic, test.df) == (pytest.approx(expected, rel=0.01), 2)


def test_the_summary_names_the_bar_and_its_missing_term():
    data = marked(500, confounding=1.0)
    notes = " ".join(fit(MARKER.removesuffix(" + x1"), data).summary().as_text().split())
    assert "Add x1 + x2 to the model of z1" in notes
    assert "leaves out" not in fit(MARKER + " + x2", data).summary().as_text()


def test_common_effects_with_gaps_and_causes():
    data = cohort(300, markers=[0.5], label_effects=[0.5], **CAUSES)
    formula = "Surv(time, status == 1) ~ z1 + C(S) | S ~ w1 + z1 | normal(z1) ~ w1"
    res = fit(formula, data, **OTHER)
    expected = statistic_in(formula, res, data, competing={"other": "status == 2 ~ z1 * C(S)"})
    assert res.test_common_effects().statistic["other:z1"] == pytest.approx(expected, rel=0.01)


def test_common_effects_of_crossed_labels_ignore_how_rows_are_cut():
    data = cohort(400, label_effects=[0.5]).assign(B=np.arange(400) % 2)
    formula = "Surv(entry, time, event) ~ x1 + C(S) + B | S, B ~ w1 + x1"
    whole, cut = (fit(formula, split_rows(data, at), id="id") for at in ([], [0.5]))
    assert_allclose(whole.test_common_effects(), cut.test_common_effects(), rtol=1e-4)


def test_likelihood_ratios_with_gaps():
    data = marked(**CAUSES)

    def fitted(terms, bar=" | normal(z1) ~ w1 + x1", rows=data, **options):
        return fit(f"Surv(time, status == 1) ~ {terms}{bar}", rows, **OTHER | options)

    full, smaller = fitted("x1 + x2 + z1"), fitted("x1 + x2")
    file = io.BytesIO()
    smaller.save(file)
    loaded = StratifiedCoxResults.load(io.BytesIO(file.getvalue()))
    statistic, _, df = full.compare_lr_test(loaded)
    assert (statistic, df) == (pytest.approx(2 * (full.llf - smaller.llf)), 2)
    # The profile keeps the fit's nodes, and agrees with a refit that has its own.
    without_x2 = fitted("x1 + x2 + z1", competing={"other": "status == 2 ~ x1 + z1"})
    position = full.params.index.get_loc("other:x2")
    deviance = full._profile(position).deviance(0)
    assert full.compare_lr_test(without_x2)[0] == pytest.approx(deviance, abs=0.01)
    # The default bar loses the term too.
    default = [fitted(terms, "", missing="model") for terms in ("x1 + x2 + z1", "x1 + z1")]
    assert default[0].compare_lr_test(default[1])[2] == 3
    for other, reason in [
        (fitted("x1", ""), "model different variables"),
        (fitted("x1", rows=data.assign(z1=data.z1 * 2)), "model different variables"),
        (fitted("x1", " | normal(z1) ~ x2"), "terms that the other lacks"),
        (fitted("I(z1 ** 2)"), "terms that the other lacks"),
        (fitted("x1", competing=None), "different rows, outcomes"),
    ]:
        with pytest.raises(ValueError, match=reason):
            full.compare_lr_test(other)
    assert not hasattr(full, "llf_partial")


def test_tilted_fits_with_gaps_can_be_compared():
    data = cohort(300, markers=[0.5], label_effects=[0.5], time_step=0.1)
    formula = "Surv(time, event) ~ {} + C(S) | S ~ w1 + z1 | normal(z1) ~ w1"
    options = {"tilt": {2: 0.5}, "labelling": "event"}
    full, smaller = (fit(formula.format(terms), data, **options) for terms in ("x1 + z1", "x1"))
    assert full.compare_lr_test(smaller)[2] == 1


def test_gaps_do_not_flatter_the_concordance():
    data = marked(4000, markers=[1.0], unlabelled=0.6)
    res, whole = fit(MARKER, data), fit("Surv(time, event) ~ x1 + x2 + z1_true", data)
    assert res.concordance() == pytest.approx(whole.concordance(), abs=0.01)
    assert whole.concordance_se() < res.concordance_se() < 2 * whole.concordance_se()


def test_the_concordances_error_with_gaps_is_the_infinitesimal_jackknife():
    data = marked(150, **CAUSES).assign(group=lambda d: d.index % 10)
    formula = "Surv(time, status == 1) ~ z1 | normal(z1) ~ w1"

    def moved(group, step):
        weights = 100 + step * (data.group == group)
        model = StratifiedCox.from_formula(formula, data, weights=weights, **OTHER)
        return model.fit(check=False).concordance()

    slopes = [(moved(group, 20) - moved(group, -20)) / 0.4 for group in range(10)]
    res = fit(formula, data, cov_type="robust", groups="group", **OTHER)
    assert res.concordance_se() == pytest.approx(np.linalg.norm(slopes), rel=0.1)


@pytest.fixture(scope="module")
def two_phase():
    options = {"n_strata": 1, "markers": [0.5], "subcohort": 0.25, "time_step": 0.5}
    truth = simulate.cohort(600, scales=[5], seed=0, **options)
    return truth.data.query("time > 0"), truth.options


def test_a_weighted_fit_has_the_residuals_of_its_weights(two_phase):
    data, options = two_phase
    res, measured = fit(MARKER, data, method="weighted", **options), data.dropna(subset="z1")
    weights = res._fit.estimator.data.weights
    plain = fit(MARKER.split("|")[0], measured, weights=weights, cov_type="robust")
    for kind in residuals.KINDS:
        assert_allclose(res.residuals(kind), plain.residuals(kind), atol=1e-5)


def test_the_weighted_test_of_proportional_hazards_is_near_the_wald_test(two_phase):
    data, options = two_phase
    pieces = split_rows(data, np.unique(data.time)).assign(g=lambda d: d.entry + 0.5)
    formula = MARKER.replace("(time", "(entry, time").replace("z1 |", "z1 + z1:g |")
    wider = fit(formula, pieces, method="weighted", id="id", **options)
    test = fit(MARKER, data, method="weighted", **options).test_proportional_hazards("identity")
    assert test.statistic["z1"] == pytest.approx(wider.tvalues["z1:g"] ** 2, rel=0.1)


def test_the_raked_band_of_a_straight_line_is_that_of_the_test(two_phase, monkeypatch):
    """With a kernel that is linear in time and sums to zero, the smooth is the test's score."""
    data, options = two_phase
    res = fit("Surv(time, event) ~ z1 | normal(z1) ~ w1 + x1", data, method="raked", **options)
    rows, values = residuals.schoenfeld(res._fit, 0)
    weights = res._fit.estimator.data.weights[rows]
    values = residuals.scaled(res._fit, values, weights.sum())[:, 0]
    monkeypatch.setattr(plots, "_lowess", lambda time, w, _: time - np.average(time, weights=w))
    _, smooth, se = plots._smooth(res._fit, 0, rows, values)
    pvalue = res.test_proportional_hazards("identity").pvalue["z1"]
    # The band, like the scaling, takes every event to hold the same information.
    assert abs(smooth[0] / se[0]) == pytest.approx(stats.norm.isf(pvalue / 2), rel=0.05)
    monkeypatch.setattr(plots, "_lowess", lambda time, w, _: np.ones(len(w)) / w.sum())
    assert plots._smooth(res._fit, 0, rows, values)[2][0] == pytest.approx(res.bse["z1"])


def test_checks_with_gaps_and_causes_ignore_how_rows_are_cut():
    data = cohort(200, markers=[0.5], label_effects=[0.5], time_step=0.1, **CAUSES)
    formula = "Surv(entry, time, event) ~ x1 + z1 + C(S) | S ~ w1 + z1 | normal(z1) ~ w1"
    data, found = data.assign(event=data.status).query("time > 0"), []
    for at in [], [0.35, 0.95]:
        rows = split_rows(data, at).assign(status=lambda d: d.event, event=lambda d: d.event == 1)
        res = fit(formula, rows, id="id", ties="efron", **OTHER)
        scores = res.residuals("score", cause="other").groupby(rows.id).sum()
        tests = res.test_proportional_hazards().statistic, res.test_strata_model().statistic
        found.append(np.hstack([*tests, res.concordance(), res.concordance_se(), *scores.values]))
    assert_allclose(*found, rtol=1e-3, atol=1e-4)


def test_a_weighted_fit_checks_each_cause_as_if_alone():
    data, options = marked(**CAUSES), {"method": "weighted", "labelling": "C(status)"}
    formula = MARKER.replace("event", "status == 1")
    joint = fit(formula, data, **options, **OTHER)
    alone = fit(formula.replace("== 1", "== 2"), data, **options)
    tests = joint.test_proportional_hazards()[4:], alone.test_proportional_hazards()
    assert_allclose(*tests, rtol=1e-3)
    figures = joint.plot_schoenfeld("other:z1"), alone.plot_schoenfeld("z1")
    assert_allclose(*(f.axes[0].collections[1].get_paths()[0].vertices for f in figures), atol=1e-4)
