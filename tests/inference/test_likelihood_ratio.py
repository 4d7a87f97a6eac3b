import numpy as np
import pytest
from scipy import optimize, special, stats
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from stratcoxmiss import StratifiedCox, datasets
from stratcoxmiss.inference.likelihood_ratio import null_hazard_test
from tests.likelihood.test_starts import HAZARD, few_labels, quiet_fit
from tests.support import SIMULATED, cohort, fit, warned_fit

SMALLER = SIMULATED.replace("x1 + x2", "x1")


@pytest.mark.parametrize("alpha", [0.05, 0.3])
def test_at_a_profile_limit_the_likelihood_has_fallen_by_the_critical_value(alpha):
    data = cohort(150)
    res = fit(SIMULATED, data)
    limits = res.profile_conf_int(["x2"], alpha).loc["x2"]
    assert limits[0] < res.params["x2"] < limits[1]
    for limit in limits:
        held = fit(SMALLER, data, offset=limit * data.x2)
        assert res.compare_lr_test(held)[1] == pytest.approx(alpha, abs=1e-5)


def test_profile_and_wald_limits_meet_in_large_samples():
    res = fit(SIMULATED, cohort(3000))
    distance = (res.profile_conf_int() - res.conf_int()).div(res.bse, axis=0)
    assert (distance.abs() < 0.06).all(axis=None)


def test_a_monotone_likelihood_gives_an_open_end():
    data = cohort()
    data["spared"] = (1 - data.event) * (data.index % 10 == 0)
    res = warned_fit(SIMULATED.replace("x2", "x2 + spared"), data)[0]
    lower, upper = res.profile_conf_int("spared").loc["spared"]
    assert lower == -np.inf
    held = fit(SIMULATED, data, offset=upper * data.spared)
    assert 2 * (res.llf - held.llf) == pytest.approx(stats.chi2.ppf(0.95, 1), abs=1e-4)


def test_likelihood_ratio_of_nested_fits():
    data = cohort()
    full, small = fit(SIMULATED, data), fit("Surv(time, event) ~ x1 | strata(S) ~ w1", data)
    statistic = 2 * (full.llf - small.llf)
    assert full.compare_lr_test(small) == pytest.approx((statistic, stats.chi2.sf(statistic, 2), 2))


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        (SMALLER, {"subset": np.arange(1, 300)}, "different rows"),
        (SMALLER, {"method": "complete-case"}, "different rows"),
        (SMALLER, {"pooling": 3}, "different windows"),
        (SMALLER, {"ties": "efron"}, "ties="),
        (SMALLER, {"cov_type": "robust"}, "would ignore the clusters"),
        (SIMULATED, {}, "fewer coefficients"),
        (SIMULATED.replace("x1 + x2", "w1"), {}, "terms that the other lacks"),
    ],
)
def test_refuses_fits_that_are_not_nested(formula, options, message):
    with pytest.raises(ValueError, match=message):
        fit(SIMULATED, cohort()).compare_lr_test(fit(formula, cohort(), **options))


def dense_maximum(data, cuts, one_baseline, delta, held):
    """Maximise ℓ for ``x1 + x1:S (+ S)``, written out, with some hazard coefficients `held`."""
    times = np.unique(data.time[data.event == 1])
    time, event, x, w = (data[name].to_numpy()[:, None] for name in ("time", "event", "x1", "w1"))
    known, second = data.S.notna().to_numpy()[:, None], np.array([0, 1])
    allowed = ~known | (data.S.to_numpy()[:, None] == [1, 2])
    window = np.searchsorted(cuts, times)
    held = held | ({2: 0.0} if not one_baseline else {})

    def loglike(values):
        beta, gamma, eta, ratios, sizes = np.split(values.copy(), [3, 5, 7, 8 + len(cuts)])
        beta[list(held)] = list(held.values())
        log_jumps = sizes[:, None] + (not one_baseline) * ratios[window, None] * second
        linear = beta[0] * x + (beta[1] * x + beta[2]) * second
        terms = special.log_expit((2 * second - 1) * (gamma[0] + gamma[1] * w))
        terms += event * (linear + (time == times) @ log_jumps)
        terms -= np.exp(linear) * ((time >= times) @ np.exp(log_jumps))
        if delta:
            terms += special.log_expit((2 * known - 1) * (eta[0] + eta[1] * x - delta * second))
        return np.log((np.exp(terms) * allowed).sum(axis=1)).sum()

    start = np.append(np.zeros(8 + len(cuts)), np.full(len(times), -1.5))
    return -optimize.minimize(lambda values: -loglike(values), start).fun


@pytest.mark.parametrize("delta", [0, 1.0])
@pytest.mark.parametrize("one_baseline", [False, True])
def test_label_terms_and_tilts_against_a_dense_likelihood(one_baseline, delta):
    data, cuts = cohort(200, time_step=0.5, unlabelled=0.4), [0.75]
    bar = "+ C(S) | S" if one_baseline else "| strata(S)"
    options = {"labelling": "x1"} | ({} if one_baseline else {"pooling": cuts})
    full, small = (
        StratifiedCox.from_formula(f"Surv(time, event) ~ {terms} {bar} ~ w1", data, **options).fit(
            tilt={2: delta}
        )
        for terms in ("x1 + x1:C(S)", "x1")
    )
    top = dense_maximum(data, cuts, one_baseline, delta, {})

    def deviance(held):
        return pytest.approx(2 * (top - dense_maximum(data, cuts, one_baseline, delta, held)), 1e-4)

    statistic, _, df = full.compare_lr_test(small)
    assert (statistic, df) == (deviance({1: 0}), 1)
    null = null_hazard_test(full._fit)
    assert (null.statistic, null.df) == (deviance({0: 0, 1: 0, 2: 0}), 2 + one_baseline)
    (name,) = set(full.params.index) - set(small.params.index)
    for limit in full.profile_conf_int(name).loc[name]:
        assert stats.chi2.ppf(0.95, 1) == deviance({1: limit})


def test_the_null_keeps_the_default_labelling_model_of_a_tilt():
    data, tilt = cohort(mechanism="covariates"), {2: 1.0}
    full = StratifiedCox.from_formula(SIMULATED, data).fit(tilt=tilt)
    empty = SIMULATED.replace("x1 + x2", "1")
    null = StratifiedCox.from_formula(empty, data, labelling="event + w1 + x1 + x2").fit(tilt=tilt)
    statistic = full.compare_lr_test(null)[0]
    assert null_hazard_test(full._fit).statistic == pytest.approx(statistic, abs=1e-3)
    with pytest.raises(ValueError, match="the same labelling="):
        full.compare_lr_test(StratifiedCox.from_formula(empty, data).fit(tilt=tilt))
    for other in (None, {2: 0.5}):
        with pytest.raises(ValueError, match="differ in tilt="):
            full.compare_lr_test(null.model.fit(tilt=other))


@pytest.mark.parametrize(
    ("full", "restricted", "message"),
    [
        ("x1 * C(S) + x2 | S", "x1 | strata(S)", "a baseline for each label"),
        ("x1 + x2 + x2:C(S) | S", "x1 + C(S) | S", "terms that the other lacks"),
        ("x1 + x2 + w1 | strata(S)", "x1:C(S) | strata(S)", "terms that the other lacks"),
        ("x1:C(S) | strata(S)", "x1 | strata(S)", None),
        ("I(x1 + 9):C(S) + x2 | strata(S)", "x1:C(S) | strata(S)", None),
        ("I(x1 + 9):C(S) + x2 | S", "x1:C(S) | S", "terms that the other lacks"),
        ("x1 + C(S) + x2 | S", "x1 + S | S", None),
    ],
)
def test_nesting_with_label_terms(full, restricted, message):
    big, small = (
        fit(f"Surv(time, event) ~ {terms} ~ w1", cohort()) for terms in (full, restricted)
    )
    if message is None:
        assert big.compare_lr_test(small)[::2] == pytest.approx((2 * (big.llf - small.llf), 1))
    else:
        with pytest.raises(ValueError, match=message):
            big.compare_lr_test(small)


def test_a_profile_interval_spans_rival_maxima():
    model = few_labels(7)
    res = quiet_fit(model, starts=10)
    rival = res.mle_retvals["maxima"].age.iloc[1]
    upper = res._profile(0).limit(1, 0.05)
    assert res.conf_int().loc["age", 1] < rival < upper
    offset = upper * datasets.load_pbc().dropna(subset="stage").age
    formula = "Surv(time, status == 2) ~ np.log(bili) | strata(S) ~ age + np.log(bili)"
    held = quiet_fit(few_labels(7, formula, offset=offset), starts=6)
    assert res.compare_lr_test(held)[1] == pytest.approx(0.05, abs=1e-5)


def test_a_refit_that_climbs_above_the_fit_says_so():
    low = few_labels(9).fit(starts=1)
    with pytest.warns(ConvergenceWarning, match="fixed gave a higher likelihood.*starts=50"):
        low.profile_conf_int("S[1]:age")
    smaller = quiet_fit(few_labels(9, f"{HAZARD} | strata(S) ~ np.log(bili)"), starts=6)
    with pytest.warns(ConvergenceWarning, match="The restricted fit gave a higher likelihood"):
        assert low.compare_lr_test(smaller)[0] == 0
