import numpy as np
import pytest
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from stratcoxmiss import StratifiedCox
from stratcoxmiss.covariance.observed import ObservedCovariance
from stratcoxmiss.exceptions import EstimatorWarning
from stratcoxmiss.likelihood.information import Information
from tests.support import SIMULATED, cohort, fit


def dense_errors(res):
    """The errors of the coefficients and of every Λ_k(t), by inverting the whole information."""
    state = res._fit.state
    information, timeline, n_theta = Information(state), state.sample.timeline, len(state.theta)
    free = np.append(np.ones(n_theta + timeline.n_jumps, dtype=bool), state.free_relatives)
    directions = np.eye(len(free))[free]
    matrix = np.hstack(information.times(directions[:, :n_theta], directions[:, n_theta:]))
    cov = np.linalg.inv(matrix[:, free])

    scaling, p = state.sample.scaling, state.sample.scaling.n_hazard
    params = directions[:, :n_theta] @ scaling.to_original.T
    log_jumps = timeline.expand(directions[:, n_theta:])
    log_jumps -= (params[:, :p] @ scaling.hazard.centre)[:, None, None]
    jumps = state.jumps * np.exp(-res.params[:p] @ scaling.hazard.centre)
    slopes = np.hstack([params, (log_jumps * jumps).cumsum(axis=-1).reshape(len(params), -1)])
    return np.split(np.sqrt((slopes * (cov @ slopes)).sum(axis=0)), [n_theta])


@pytest.mark.parametrize(
    ("n", "n_strata", "unlabelled", "rtol"),
    [
        (200, 2, 0.5, 1e-6),
        (1500, 3, 0.5, 1e-3),
        (1500, 2, 0.9, 1e-3),
        (1500, 2, 0.03, 1e-3),
        (500, 4, 0.5, 1e-3),
    ],
)
def test_whole_curves_match_the_dense_inverse(n, n_strata, unlabelled, rtol):
    res = fit(SIMULATED, cohort(n, n_strata=n_strata, unlabelled=unlabelled))
    of_params, of_baselines = dense_errors(res)
    np.testing.assert_allclose(res.bse, of_params, rtol=1e-5)
    np.testing.assert_allclose(
        res.baseline_cumulative_hazard().se, of_baselines, rtol=rtol, atol=1e-12
    )


@pytest.mark.parametrize("options", [{}, {"ties": "efron"}])
def test_whole_curves_match_exact_solves_in_several_centres(options):
    data = cohort(1500, time_step=0.002).assign(site=lambda d: d.index % 5 // 2)
    res = fit(SIMULATED.replace("|", "+ strata(site) |"), data, **options)
    times = [0.1, 0.5, 1.0, 2.0]
    whole = res.baseline_cumulative_hazard([*times, *np.linspace(0.011, 2.5, 40)])
    np.testing.assert_allclose(
        whole[whole.time.isin(times)].se, res.baseline_cumulative_hazard(times).se, rtol=1e-3
    )


def test_indefinite_information_gives_nan_and_says_so():
    model = StratifiedCox.from_formula(SIMULATED, cohort(unlabelled=0.9))
    with pytest.warns((ConvergenceWarning, EstimatorWarning)) as caught:
        res = model.fit(start_params=[0, 0, 0, -3, 3], maxiter=0)
    assert any("not positive definite" in str(warning.message) for warning in caught)
    assert res.bse.isna().any()
    assert not ObservedCovariance(res._fit.maximum.information).definite
