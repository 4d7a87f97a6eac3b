import numpy as np
import pytest

from stratcoxmiss import StratifiedCox, datasets
from stratcoxmiss.diagnostics import cautions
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
    with pytest.warns(EstimatorWarning, match=r"compare_methods\(\) on an untilted fit"):
        StratifiedCox.from_formula(
            formula.replace("strata(S)", "S").replace("x2", "C(S)"), data
        ).fit(tilt={2: 0.5})
    for res in (
        fit(formula, data.assign(S=data.S_true)),
        fit(formula, data, method="complete-case"),
    ):
        assert "Too many" not in res.summary().as_text()


ONE_BASELINE = "Surv(time, event) ~ x1 + x2 + C(S) | S ~ w1 + x1"


def notes(res):
    return " ".join(res.summary().as_text().split())


@pytest.mark.parametrize("formula", [SIMULATED, ONE_BASELINE])
@pytest.mark.parametrize("method", ["em", "complete-case"])
def test_labels_on_events_only(formula, method):
    data = cohort(unlabelled=0)
    data["S"] = data.S.where(data.event == 1)
    assert "Only subjects with an event have a label" in warned_fit(formula, data, method=method)[1]


def test_labels_on_events_only_counts_subjects_and_not_rows():
    data = cohort(unlabelled=0)
    rows = split_rows(data.assign(S=data.S.where(data.event == 1)), [0.5])
    formula = SIMULATED.replace("Surv(", "Surv(entry, ")
    assert "Only subjects with an event" in warned_fit(formula, rows, id="id")[1]
    assert "Only subjects" not in notes(fit(SIMULATED, cohort().assign(event=1)))


@pytest.mark.parametrize("formula", [SIMULATED, ONE_BASELINE])
def test_labels_on_no_event(formula):
    data = cohort(unlabelled=0)
    said = warned_fit(formula, data.assign(S=data.S.where(data.event == 0)))[1]
    assert "No subject with an event has a label" in said
    assert "Consider merging" not in said
    assert "windows with no labelled event" not in said


def test_one_baseline_has_no_windows_and_no_baseline_of_a_stratum():
    data = cohort()
    assert fit(ONE_BASELINE, data, pooling="none").converged
    said = warned_fit(ONE_BASELINE, data.assign(S=data.S.mask((data.S == 2) & (data.event == 1))))[
        1
    ]
    assert "No labelled event in S[2]: its hazard ratio" in said


@pytest.mark.parametrize("method", ["weighted", "raked"])
def test_weighted_fits_are_no_complete_cases_and_have_no_counts(method):
    text = notes(fit(SIMULATED, cohort(600, prevalence=[0.97, 0.03]), method=method))
    assert "Fewer than 20 labelled subjects in S[2]:" in text
    assert "Complete cases" not in text
    assert "as counts" not in text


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


CAUSES = {"competing": {"x1": 0.3}, "competing_rate": 0.3}
OTHER = {"competing": {"other": "status == 2"}}
BY_STATUS = ONE_BASELINE.replace("event", "status == 1")


def test_a_status_with_a_third_value_points_to_competing_if_something_is_missing():
    data = cohort(**CAUSES)
    assert "Several values of status count as censoring" in notes(fit(BY_STATUS, data))
    for res in (
        fit(BY_STATUS, data, **OTHER),
        fit(BY_STATUS, data.assign(S=data.S_true)),
        fit(BY_STATUS.replace("== 1", "> 0"), data),
    ):
        assert "count as censoring" not in notes(res)


def test_labels_and_events_are_counted_by_cause():
    data = cohort(400, **CAUSES)
    hidden = data.assign(S=data.S.mask(data.status == 2))
    assert "an event of the cause 'other' has a label" in warned_fit(BY_STATUS, hidden, **OTHER)[1]
    hidden = data.assign(S=data.S.mask(data.status == 0))
    assert "Only subjects with an event have a label" in warned_fit(BY_STATUS, hidden, **OTHER)[1]
    rare = data.assign(status=data.status.mask((data.status == 2) & (data.index > 50), 0))
    count = (rare.status == 2).sum()
    res, messages = warned_fit(BY_STATUS, rare, **OTHER)
    assert "No labelled event of the cause 'other' in S[1]" in messages
    assert f"'other' has few events ({count})" in notes(res)


def test_causes_are_not_known_strata():
    data = cohort(400, **CAUSES).assign(site=np.arange(400) % 5)
    assert "Too many" not in notes(fit(BY_STATUS.replace("|", "+ strata(site) |"), data, **OTHER))


def test_rough_integrals_name_the_threshold():
    formula = "Surv(time, status == 2) ~ I(copper > 80) + np.sqrt(copper) | normal(np.log(copper))"
    spec = StratifiedCox.from_formula(formula, datasets.load_pbc()).specification.spec
    assert not list(cautions._about_the_nodes(0.009, spec))
    assert "finer ones failed" in next(cautions._about_the_nodes(np.nan, spec))[0]
    assert "Suspect I(copper > 80)." in next(cautions._about_the_nodes(0.02, spec))[0]
    rough = formula.replace("np.sqrt(copper)", "age")
    assert "integrals over the gaps are rough" in warned_fit(rough, datasets.load_pbc())[1]


def test_a_skewed_number_is_told_its_scale():
    pbc, formula = datasets.load_pbc(), "Surv(time, status == 2) ~ age + {} + np.log(chol)"
    assert "Try normal(np.log(copper))" in notes(
        fit(formula.format("copper"), pbc, missing="model")
    )
    assert "far from" not in notes(fit(formula.format("np.log(copper)"), pbc, missing="model"))


def test_gaps_by_outcome_do_not_make_a_normal_number_look_skewed():
    data = cohort(1500, n_strata=1, markers=[1.5], unlabelled=0)
    extreme = data.time < data.time.quantile(0.05)
    kept = extreme | ((data.time > data.time.quantile(0.6)) & (data.index % 2 == 0))
    res = fit("Surv(time, event) ~ x1 + x2 + z1 | normal(z1)", data.assign(z1=data.z1.where(kept)))
    assert data.z1[kept].skew() > 0.5
    assert "far from normal" not in notes(res)


def test_a_number_measured_in_events_alone():
    data = cohort(n_strata=1, markers=[0.5])
    data["z1"] = data.z1_true.where(data.event == 1)
    messages = warned_fit("Surv(time, event) ~ x1 + z1 | normal(z1)", data)[1]
    assert "z1 is known only with an event" in messages


def test_raking_advises_dropping_a_few_accidental_gaps():
    data = cohort(400, n_strata=1, markers=[0.5])
    data.loc[:5, "x2"] = np.nan
    formula = "Surv(time, event) ~ x1 + x2 + z1"
    assert "Few subjects lack x2." in notes(fit(formula, data, missing="model", method="raked"))
    assert "Few subjects" not in notes(fit(formula, data, missing="model"))
