import numpy as np
import pytest

from stratcoxmiss.exceptions import EstimatorWarning
from tests.support import SIMULATED, cohort, fit, split_rows, warned_fit


def test_a_stratum_with_no_labelled_event_keeps_its_rows():
    data = cohort()
    res, messages = warned_fit(
        SIMULATED, data.assign(S=data.S.mask((data.S == 2) & (data.event == 1)))
    )
    assert "No labelled event in S[2]" in messages
    assert "No labelled event in S[2]" in res.summary().as_text()
    assert res.nobs == 300


def test_few_labelled_subjects_are_noted_without_a_warning():
    text = fit(SIMULATED, cohort(prevalence=[0.93, 0.07])).summary().as_text()
    assert "Fewer than 20 labelled subjects in S[2]:" in text


def test_too_many_windows():
    messages = warned_fit(SIMULATED, cohort(), pooling=np.arange(0.01, 3, 0.01))[1]
    assert "windows with no labelled event" in messages


def test_many_known_strata_matter_only_with_missing_labels():
    data = cohort(600).assign(site=np.arange(600) // 30)
    formula = SIMULATED.replace("|", "+ strata(site) |")
    assert "Too many always-known strata (20," in warned_fit(formula, data, pooling=1)[1]
    for res in (
        fit(formula, data.assign(S=data.S_true)),
        fit(formula, data, method="complete-case"),
    ):
        assert "Too many" not in res.summary().as_text()


def test_weights_say_what_they_are_taken_for():
    assert (
        "treat weights as counts" in fit(SIMULATED, cohort(), weights="S_true").summary().as_text()
    )


def test_recurrent_events_and_a_forgotten_id():
    formula = SIMULATED.replace("Surv(", "Surv(entry, ")
    rows = split_rows(cohort(), [0.5])
    assert "Pass id=" in warned_fit(formula, rows, cov_type="robust", groups="id")[1]
    again = rows.assign(event=rows.event | ((rows.time == 0.5) & (rows.id % 3 == 0)))
    assert "Recurrent events in" in warned_fit(formula, again, id="id")[1]
    assert (
        "Recurrent" not in fit(formula, again.assign(S=again.S_true), id="id").summary().as_text()
    )


def test_a_stratum_whose_follow_up_ends_early():
    data = cohort(unlabelled=0)
    cut = (data.S == 2) & (data.time > 0.6)
    res = fit(SIMULATED, data.assign(time=data.time.mask(cut, 0.6), event=data.event * ~cut))
    assert "ends early in S[2], at 0.6." in res.summary().as_text()
    new = {"x1": 0, "x2": 0, "S": [1, 2]}
    assert res.survival_curves(new, [0.6, 99]).estimate.notna().tolist() == [True, False] * 2
    for ask in (res.survival_curves, res.restricted_mean):
        with pytest.warns(EstimatorWarning, match="row 1 is followed beyond 0.6,"):
            ask(new, 1)
