"""With labels missing; test_against_r.py has the fully labelled case."""

import numpy as np
import pytest

from tests.support import SIMULATED, cohort, fit


@pytest.mark.parametrize("kind", ["martingale", "score", "dfbeta", "schoenfeld"])
def test_residuals_add_up_to_zero_at_the_maximum(kind):
    res = fit(SIMULATED, cohort())
    scale = res.residuals(kind).abs().sum()
    # Pooling leaves the Schoenfeld sum near zero, and makes the others exact.
    assert np.all(abs(res.residuals(kind).sum()) < (0.02 if kind == "schoenfeld" else 1e-6) * scale)


def test_martingale_residuals_average_over_the_posterior():
    data = cohort(100)
    res = fit(SIMULATED, data)
    hazards = [np.diag(res.predict(data.assign(S=k), "cumhaz", data.time)) for k in (1, 2)]
    expected = data.event - (res.strata_probabilities() * np.transpose(hazards)).sum(axis=1)
    np.testing.assert_allclose(res.residuals(), expected, atol=1e-10)


@pytest.mark.filterwarnings("ignore:The standard errors treat weights as counts")
def test_dfbeta_is_the_derivative_in_a_rows_weight():
    data = cohort()
    res = fit(SIMULATED, data)
    for row in data.groupby(["event", data.S.isna()]).head(1).index:
        up, down = (
            fit(SIMULATED, data, weights=1 + h * (data.index == row)) for h in (0.01, -0.01)
        )
        np.testing.assert_allclose(
            res.residuals("dfbeta").loc[row], (up.params - down.params)[:2] / 0.02, atol=1e-6
        )


def test_concordance_weighs_pairs_by_the_chance_of_one_stratum():
    data = cohort(time_step=0.1)
    res = fit(SIMULATED, data)
    posterior, risk = res.strata_probabilities().to_numpy(), res.predict().to_numpy()
    time, event = data.time.to_numpy(), data.event.to_numpy() == 1
    outlasts = (time > time[:, None]) | ((time == time[:, None]) & ~event)
    weights = posterior @ posterior.T * outlasts * event[:, None]
    assert res.concordance() == pytest.approx(np.average(risk[:, None] > risk, weights=weights))
