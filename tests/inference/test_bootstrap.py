import joblib
import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster
from statsmodels.tools.sm_exceptions import ConvergenceWarning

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
