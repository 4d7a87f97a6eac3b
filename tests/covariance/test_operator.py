import numpy as np
import pytest

from stratcoxmiss import datasets
from tests.support import SIMULATED, WILMS, cohort, fit, warned_fit, wilms_fit


def as_printed(res, data, time):
    """A_n entry by entry, with a row for each subject; the errors of θ and of each Λ_k(time)."""
    n, t, event = len(data), data.time.to_numpy(), data.event.to_numpy()
    x, w = data[["x1", "x2"]].to_numpy(), data.assign(one=1)[["one", "w1", "x1"]].to_numpy()
    q, risk = res.strata_probabilities().to_numpy(), res.predict(which="hr").to_numpy()
    strata = range(q.shape[1])
    zero = {"x1": 0, "x2": 0, "S": [k + 1 for k in strata]}
    cumulative = res.predict(zero, "cumhaz", t).to_numpy()
    # Tied subjects share their time's jump equally.
    jump = (cumulative - res.predict(zero, "cumhaz", t * (1 - 1e-8)).to_numpy()) / (
        t == t[:, None]
    ).sum(axis=0)
    at_risk = t >= t[:, None]  # [r, i] is Y_i(T_r)

    psi = event - risk * (q * cumulative.T).sum(axis=1)
    surprise = (q - res.strata_probabilities("prior").to_numpy())[:, 1:]
    scores = np.hstack([x * psi[:, None], (surprise[:, :, None] * w[:, None]).reshape(n, -1)])
    phi = [at_risk * q[:, k] * risk for k in strata]

    def block(k, j):
        if j <= k:
            return np.diag(phi[k] @ q[:, k]) * (j == k)
        pair = phi[k] * q[:, j]
        integral = (pair * risk) @ at_risk.T - (pair @ risk)[:, None] * at_risk.T
        return 2 * (np.diag(pair.sum(axis=1)) + integral * jump[j] - pair * event)

    top = [scores.T @ scores] + [2 * scores.T * event * q[:, k] for k in strata]
    rest = [[-2 * phi[k] @ scores] + [block(k, j) for j in strata] for k in strata]
    matrix = np.block([top, *rest]) / n
    kept = np.ix_(*[np.diag(matrix) > 0] * 2)
    inverse = np.zeros_like(matrix)
    inverse[kept] = np.linalg.inv(matrix[kept])

    p = scores.shape[1]
    of_baselines = []
    for k in strata:
        own = slice(p + k * n, p + (k + 1) * n)
        of_baselines.append((jump[k] * (t <= time)) @ inverse[own, own] @ (t <= time))
    return np.sqrt(np.diag(inverse)[:p] / n), np.sqrt(np.array(of_baselines) / n)


@pytest.mark.parametrize("pooling", ["auto", "none"])
@pytest.mark.parametrize(("n_strata", "time_step"), [(2, None), (3, None), (3, 0.1)])
def test_matches_a_literal_transcription(n_strata, time_step, pooling):
    data = cohort(150, n_strata=n_strata, unlabelled=0.3, time_step=time_step).query("time > 0")
    res, messages = warned_fit(SIMULATED, data, cov_type="operator", pooling=pooling)
    assert "as the article prints it" in messages
    of_params, of_baselines = as_printed(res, data, 0.75)
    np.testing.assert_allclose(res.bse, of_params, rtol=1e-7)
    np.testing.assert_allclose(res.baseline_cumulative_hazard([0.75]).se, of_baselines, rtol=1e-7)


def test_is_too_small_on_the_wilms_data():
    res = warned_fit(WILMS, datasets.load_wilms(), cov_type="operator")[0]
    assert (res.bse < wilms_fit().bse).mean() > 0.5
    with pytest.raises(ValueError, match="no covariances"):
        res.survival_curves(datasets.load_wilms()[:1], [365])


@pytest.mark.parametrize("options", [{"ties": "efron"}, {"weights": np.full(300, 2)}])
def test_refuses_what_the_article_lacks(options):
    with pytest.raises(ValueError, match="whose model has no"):
        fit(SIMULATED, cohort(), cov_type="operator", **options)
