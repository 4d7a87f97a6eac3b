"""Tiny cases whose maximum can be written down."""

import numpy as np
import pytest

from tests.support import fit


def test_one_tied_time_with_unlabelled_events_and_survivors():
    # Each stratum has two labelled events at time 1 and three labelled survivors. One unlabelled
    # subject has an event then too, and one is censored before it and adds nothing:
    #   ℓ = Σ_k (5 log π_k + 2 log λ_k − 5 λ_k) + log Σ_k π_k λ_k exp(−λ_k).
    # By symmetry π = 1/2, and both jumps are 5 events over 11 at risk.
    data = {
        "time": [1, 1, 2, 2, 2, 1, 1, 2, 2, 2, 1, 0.5],
        "event": [1, 1, 0, 0, 0, 1, 1, 0, 0, 0, 1, 0],
        "S": [*"aaaaabbbbb", None, None],
    }
    res = fit("Surv(time, event) ~ 1 | strata(S)", data)
    jump = 5 / 11
    assert res.params.tolist() == pytest.approx([0], abs=1e-8)
    assert res.llf == pytest.approx(10 * np.log(1 / 2) + 5 * np.log(jump) - 5)

    # In γ and δ = log(λ_b / λ_a) the labelled subjects give information 10/4 and 10·λ/4. The
    # unlabelled event takes away a quarter of the square of its difference in scores,
    # (1, 1 − λ), from its complete-data information, diag(1/4, λ/4).
    difference = np.array([1, 1 - jump])
    information = np.diag([11 / 4, 11 * jump / 4]) - np.outer(difference, difference) / 4
    cov = np.linalg.inv(information)
    assert res.bse.tolist() == pytest.approx([np.sqrt(cov[0, 0])])
    table = res.baseline_cumulative_hazard([1])
    assert table.estimate.tolist() == pytest.approx([jump, jump])
    assert table.se.tolist() == pytest.approx([jump * np.sqrt(1 / 5 + cov[1, 1] / 4)] * 2)


def test_cox_model_of_three_subjects():
    # The partial likelihood is r / (2r + 1) · 1 / (r + 1), which is largest at r² = 1/2.
    res = fit("Surv(time, event) ~ x", {"time": [1, 2, 3], "event": [1, 1, 0], "x": [1, 0, 1]})
    r = np.sqrt(1 / 2)
    assert res.params["x"] == pytest.approx(np.log(r))
    assert res.bse["x"] ** -2 == pytest.approx(2 * r / (2 * r + 1) ** 2 + r / (r + 1) ** 2)
    jumps = np.diff(res.baseline_cumulative_hazard().estimate, prepend=0)
    assert jumps == pytest.approx([1 / (2 * r + 1), 1 / (r + 1)])
