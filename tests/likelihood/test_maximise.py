import numpy as np
import pytest
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from stratcoxmiss import StratifiedCox
from stratcoxmiss.exceptions import EstimatorWarning
from tests.support import SIMULATED, cohort, fit, warned_fit


def test_plain_em_climbs_to_the_same_maximum():
    model = StratifiedCox.from_formula(SIMULATED, cohort())
    likelihood, res = model.likelihood, model.fit()
    states = [likelihood.start()]
    for _ in range(80):
        states.append(likelihood.m_step(states[-1]))
    assert (np.diff([state.llf for state in states]) > -1e-10).all()
    np.testing.assert_allclose(likelihood.params(states[-1]), res.params, atol=1e-5)
    assert res.mle_retvals["iterations"] < 10


@pytest.mark.parametrize("time_step", [None, 0.02])
def test_free_jumps_satisfy_the_lemma_of_the_article(time_step):
    data = cohort(time_step=time_step)
    res, messages = warned_fit(SIMULATED, data, pooling="none")
    assert 'With pooling="none"' in messages
    assert "inconsistent" in res.summary().as_text()
    assert res.converged
    assert res.mle_retvals["iterations"] < 60
    times, time = np.unique(data.time[data.event == 1])[:, None], data.time.to_numpy()
    posterior = res.strata_probabilities().to_numpy()
    events = ((time == times) * data.event.to_numpy()) @ posterior
    at_risk = ((time >= times) * res.predict(which="hr").to_numpy()) @ posterior
    lemma = np.divide(events, at_risk, out=np.zeros_like(events), where=at_risk > 0).cumsum(axis=0)
    np.testing.assert_allclose(
        res.baseline_cumulative_hazard().estimate, lemma.T.ravel(), atol=1e-6
    )
    again = warned_fit(SIMULATED, data.sample(frac=1, random_state=0), pooling="none")[0]
    np.testing.assert_allclose(again.params, res.params, atol=1e-6)


def test_a_hazard_of_zero_in_a_window_is_an_ordinary_answer():
    # The second stratum has no event before 0.5, and only a few unlabelled ones suggest any.
    data = cohort(shapes=[1, 20], scales=[1, 1.5], unlabelled=0.1, surrogates=[0], confounding=0)
    table = fit(SIMULATED, data).baseline_cumulative_hazard([0.5, 1.5]).query("stratum == 2")
    early, late = table[["estimate", "se", "lower", "upper"]].to_numpy()
    assert early.tolist() == [0, 0, 0, 0]
    assert late[2] < 1 < late[3]


def test_iterations_run_out():
    with pytest.warns(ConvergenceWarning, match="did not converge in 1 iteration.*Raise maxiter"):
        res = StratifiedCox.from_formula(SIMULATED, cohort()).fit(maxiter=1)
    assert not res.converged
    assert not res.mle_retvals["converged"]
    assert "did not converge" in res.summary().as_text()


@pytest.mark.parametrize("unlabelled", [0, 0.5])
def test_a_group_with_no_events(unlabelled):
    data = cohort(unlabelled=unlabelled)
    data["spared"] = (1 - data.event) * (data.index % 4 == 0)
    with pytest.warns(EstimatorWarning, match="No finite estimate for spared:"):
        res = fit(SIMULATED.replace("x2", "x2 + spared"), data)
    assert res.mle_retvals["iterations"] < 40
    assert res.bse.isna().tolist() == [name == "spared" for name in res.params.index]
    # In the limit the group is at risk of nothing, as if censored at once.
    limit = fit(SIMULATED, data.assign(time=data.time * (1 - data.spared)))
    np.testing.assert_allclose(res.params.drop("spared"), limit.params, atol=1e-5)
    np.testing.assert_allclose(res.bse.drop("spared"), limit.bse, rtol=1e-4)
    assert res.wald_test("x1 = 0").pvalue == pytest.approx(limit.pvalues["x1"], rel=1e-2)
    assert np.isnan(res.wald_test("spared = 0").pvalue)


def test_a_perfect_surrogate():
    data = cohort().assign(w1=lambda d: d.S_true - 1.0)
    with pytest.warns(EstimatorWarning, match=r"No finite estimate for .*S\[2\]:w1"):
        res = fit(SIMULATED, data)
    assert res.mle_retvals["iterations"] < 60
    assert res.bse[:2].notna().all()
    known = fit("Surv(time, event) ~ x1 + x2 + strata(S_true)", data)
    np.testing.assert_allclose(res.params[:2], known.params, atol=0.02)


@pytest.mark.parametrize("seed", range(3))
def test_a_covariate_that_orders_the_times_has_no_maximum(seed):
    data = cohort(60, seed, unlabelled=0.2).assign(x2=lambda d: -d.time)
    res, messages = warned_fit(SIMULATED, data)
    assert "No finite estimate" in messages
    assert np.isnan(res.bse["x2"])


@pytest.mark.parametrize("size", [1e3, 1e6, 1e9])
@pytest.mark.parametrize("unlabelled", [0, 0.5])
def test_an_outlier_that_agrees_with_the_rest_changes_nothing(size, unlabelled):
    data = cohort(unlabelled=unlabelled)
    outlier = data.index == data.event.idxmin()
    res = fit(SIMULATED, data.assign(x2=data.x2.mask(outlier, size)))
    limit = fit(SIMULATED, data.assign(time=data.time.mask(outlier, 0)))
    np.testing.assert_allclose(res.params, limit.params, atol=1e-5)
    np.testing.assert_allclose(res.bse, limit.bse, rtol=1e-4)


@pytest.mark.parametrize("column", ["x1", "x2", "w1"])
@pytest.mark.parametrize("size", [-1e6, 1e6])
def test_any_outlier_leaves_finite_numbers_and_a_note(column, size):
    data = cohort()
    data.loc[data.S.first_valid_index(), column] = size
    res = fit(SIMULATED, data)
    assert np.isfinite([*res.params, *res.bse, res.llf]).all()
    assert f"An extreme value in {column}," in res.summary().as_text()


def test_minor_ratios_reach_the_same_maximum_in_fewer_steps(monkeypatch):
    """Under late entry, an early window has hardly any events of the stratum that fails last."""

    def fits():
        for seed in range(3):
            data = cohort(20_000, seed=seed, n_strata=3)
            data["entry"] = data.time * np.random.default_rng(seed).uniform(0, 0.5, len(data))
            yield fit(SIMULATED.replace("Surv(", "Surv(entry, "), data)

    quick = list(fits())
    monkeypatch.setattr("stratcoxmiss.likelihood.state._MANY_EVENTS", np.inf)
    slow = list(fits())
    for one, other in zip(quick, slow, strict=True):
        assert one.llf == pytest.approx(other.llf, abs=1e-7)
        np.testing.assert_allclose(one.params, other.params, atol=1e-8)
        np.testing.assert_allclose(one.bse, other.bse, rtol=1e-6)
    steps = [sum(res.mle_retvals["iterations"] for res in group) for group in (quick, slow)]
    assert steps[0] < steps[1]
