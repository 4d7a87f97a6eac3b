import joblib
import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from stratcoxmiss import simulate
from tests.support import SIMULATED, cohort, fit, split_rows


def refits(res, n_reps=30, **options):
    return res.bootstrap(n_reps, seed=1, progress=False, **options)


def test_agrees_with_the_default_when_the_model_is_right():
    res = fit(SIMULATED, cohort(600))
    boot = refits(res, 200)
    assert boot.n_failed == 0
    # With 200 refits a standard error is itself uncertain by 5%.
    np.testing.assert_allclose(boot.bse, res.bse, rtol=0.2)
    np.testing.assert_allclose(boot.conf_int(0.1), np.quantile(boot.params, [0.05, 0.95], axis=0).T)


def test_whole_subjects_and_clusters_are_resampled():
    data = cohort()
    expected = refits(fit(SIMULATED, data, pooling=[0.5]), 5).params
    pieces = fit(
        SIMULATED.replace("Surv(", "Surv(entry, "), split_rows(data, [0.5]), id="id", pooling=[0.5]
    )
    twice = data.loc[data.index.repeat(2)]
    copies = fit(SIMULATED, twice, cov_type="robust", groups=twice.index, pooling=[0.5])
    for res in (pieces, copies):
        pd.testing.assert_frame_equal(refits(res, 5).params, expected, atol=1e-6)


def test_frequency_weights_count_subjects():
    res = fit("Surv(time, event) ~ x1 + x2", cohort(), weights=np.full(300, 9))
    np.testing.assert_allclose(refits(res, 200).bse, res.bse, rtol=0.25)


def test_same_numbers_from_any_number_of_workers():
    res = fit(SIMULATED, cohort())
    pd.testing.assert_frame_equal(
        refits(res, n_jobs=2).params, refits(res).params, check_exact=True
    )


def test_runs_on_a_dask_cluster():
    res = fit(SIMULATED, cohort())
    settings = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with LocalCluster(n_workers=2, **settings) as cluster, Client(cluster) as client:
        with joblib.parallel_config(backend="dask"):
            boot = refits(res, n_jobs=-1)
        executed = client.run(lambda dask_worker: dask_worker.state.executed_count)
    assert sum(executed.values()) > 0
    pd.testing.assert_frame_equal(boot.params, refits(res).params, check_exact=True)


def test_failed_refits_are_counted_and_progress_is_shown(capsys):
    data = cohort()
    rare = data.index.isin(data.sort_values("time").query("event == 1").index[[60, 90]])
    res = fit("Surv(time, event) ~ x1 + rare", data.assign(rare=rare))
    with pytest.warns(ConvergenceWarning, match="of 40 bootstrap refits failed"):
        boot = res.bootstrap(40, seed=1)
    assert 0 < boot.n_failed == 40 - len(boot.params)
    assert "40/40" in capsys.readouterr().err


@pytest.mark.parametrize("bars", ["S", "strata(S) ~ x1 | f1 ~ g"])
def test_an_empty_cell_of_a_bar_stops_nothing(bars):
    data = cohort(factors=[0.5], unlabelled=0.2).assign(g=np.arange(300) < 40)
    emptied = "S" if bars == "S" else "f1"
    data.loc[data.g & data[emptied].notna(), emptied] = 2
    res = fit(f"Surv(time, event) ~ x1 + g + C({emptied}) | {bars}", data, check=True)
    assert "the hazard coefficients stand" in " ".join(res._estimates.notes)
    assert res.test_agreement().notna().all(axis=None)
    assert res.sensitivity(2, [-1, 1], progress=False).table.estimate.notna().all()
    boot = refits(res, 8)
    assert boot.n_failed == 0
    assert boot.bse.isna().equals(res.bse.isna())
    assert boot.conf_int()[0].isna().equals(res.bse.isna())
    assert "empty cell" in repr(boot)


@pytest.mark.parametrize("method", ["em", "raked", "weighted", "complete-case"])
# Repeats that pass for new subjects make chance patterns of gaps look significant.
@pytest.mark.filterwarnings("ignore:Who has a gap")
@pytest.mark.parametrize("shape", ["plain", "rows and weights"])
def test_a_resample_is_a_fit_to_the_repeated_subjects(method, shape):
    drawn = simulate.cohort(
        300, markers=[0.4], factors=[0.5], competing={"x1": 0.3}, unlabelled=0.12, seed=0
    )
    formula, options = drawn.formula, {"method": method, "pooling": [0.5], **drawn.options}
    data, rows = drawn.data, lambda table: table
    if shape != "plain":
        data = data.assign(w=np.random.default_rng(0).uniform(0.5, 2, 300))
        formula = formula.replace("Surv(", "Surv(entry, ")
        options |= {"id": "id", "weights": "w", "cov_type": "robust"}

        def rows(table):
            pieces = split_rows(table, [0.5])
            return pieces.assign(
                status=pieces.status * (pieces.time == table.time.iloc[pieces.id].values)
            )

    res = fit(formula, rows(data), **options)
    root = np.random.SeedSequence(np.random.default_rng(1).integers(2**63, size=2))
    chosen = np.random.default_rng(root.spawn(1)[0]).integers(300, size=300)
    expected = fit(formula, rows(data.iloc[chosen]), **options)
    # The resample keeps the nodes of the fit, which raking places coarsely.
    gap = (refits(res, 2).params.loc[0] - expected.params) / expected.bse
    assert gap.abs().max() < (0.05 if method == "raked" else 0.01)


def test_weights_that_count_repeats_resample_the_copies():
    drawn = simulate.cohort(200, markers=[0.4], competing={"x1": 0.3}, unlabelled=0.2, seed=0)
    options = {"pooling": [0.5], **drawn.options}
    res = fit(drawn.formula, drawn.data, weights=np.full(200, 2), **options)
    root = np.random.SeedSequence(np.random.default_rng(1).integers(2**63, size=2))
    counts = np.random.default_rng(root.spawn(1)[0]).multinomial(400, np.full(200, 1 / 200))
    expected = fit(drawn.formula, drawn.data.loc[drawn.data.index.repeat(counts)], **options)
    assert ((refits(res, 2).params.loc[0] - expected.params) / expected.bse).abs().max() < 0.01


def test_too_many_refits_tilts_or_starts():
    res = fit(SIMULATED, cohort())
    for call, limit in [
        (lambda: res.bootstrap(10**9), "100,000"),
        (lambda: res.sensitivity(2, np.linspace(-1, 1, 1001)), "1,000"),
        (lambda: res.model.fit(starts=10**6), "1,000"),
    ]:
        with pytest.raises(ValueError, match=f"the limit is {limit}"):
            call()
