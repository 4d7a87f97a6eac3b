"""Errors that would be too small: weights, recurrent events, and rows that lack an id."""

import numpy as np
import pytest

from tests.support import SIMULATED, cohort, fit, split_rows, warned_fit

LATE = SIMULATED.replace("Surv(", "Surv(entry, ")
COX = "Surv(entry, time, event) ~ x1 + x2"


def notes(res):
    return " ".join(res.summary().as_text().split())


def recurrent():
    rows = split_rows(cohort(), [0.5])
    return rows.assign(event=rows.event | ((rows.time == 0.5) & (rows.id % 3 == 0)))


def test_whole_weights_are_noted():
    assert "treat weights as counts" in notes(fit(SIMULATED, cohort(), weights="S_true"))
    raked = fit(SIMULATED, cohort(), weights="S_true", method="raked")
    assert "as sampling weights, not as counts" in notes(raked)


@pytest.mark.parametrize("method", ["em", "complete-case", "calibration"])
def test_weights_that_cannot_be_counts(method):
    data = cohort().assign(v=lambda d: d.S_true / 2)
    res, said = warned_fit(SIMULATED, data, weights="v", method=method)
    assert "not whole numbers" in said
    doubled = fit(SIMULATED, data, weights="S_true", method=method)
    np.testing.assert_allclose(res.bse, doubled.bse * np.sqrt(2), rtol=1e-4)
    assert "as counts" not in notes(
        fit(SIMULATED, data, weights="v", method=method, cov_type="robust")
    )


def test_recurrent_events():
    rows = recurrent()
    for cov_type in ("observed", "robust"):
        said = warned_fit(LATE, rows, id="id", cov_type=cov_type)[1]
        assert "unlabelled subjects" in said
        assert "compare_methods()" in said
    assert 'too small. Use cov_type="robust"' in warned_fit(COX, rows, id="id")[1]
    assert "Recurrent" not in notes(fit(COX, rows, id="id", cov_type="robust"))
    assert "Recurrent" not in notes(fit(LATE, rows, id="id", method="weighted"))


@pytest.mark.parametrize("method", ["em", "weighted"])
@pytest.mark.parametrize("shuffled", [False, True])
def test_rows_of_one_subject_without_id(method, shuffled):
    data = cohort().assign(time=lambda d: 4 * d.time)
    rows = split_rows(data, [1, 3]).sort_values(["id", "entry"])
    rows = rows.sample(frac=1, random_state=0) if shuffled else rows
    assert "Pass id=" in warned_fit(LATE, rows, method=method)[1]
    assert "Pass id=" in warned_fit(LATE, rows, method=method, cov_type="robust", groups="id")[1]


def test_whole_times_hide_that_rows_continue_so_a_note_says_what_is_assumed():
    rows = split_rows(cohort().assign(time=lambda d: np.ceil(4 * d.time)), [1, 3])
    assert "If some rows continue others, pass id=" in notes(fit(LATE, rows))


def test_times_that_nearly_tie_by_chance_are_not_taken_for_continued_rows():
    rng = np.random.default_rng(0)
    data = cohort(100_000).assign(entry=lambda d: d.time * rng.uniform(0, 0.5, len(d)))
    assert "follow one another" not in notes(fit(COX, data, cov_type="robust"))


def test_few_continued_rows_among_late_entrants():
    data = cohort().assign(entry=lambda d: d.time / 3)
    rows = split_rows(data, [1.0]).sort_values(["id", "entry"])
    assert "Pass id=" in warned_fit(LATE, rows)[1]


def test_ordinary_cox_needs_an_id_only_for_robust_errors_or_recurrence():
    rows = split_rows(cohort(), [0.5])
    assert "follow one another" not in notes(fit(COX, rows))
    assert "follow one another" not in notes(fit(COX, rows, cov_type="robust", groups="id"))
    assert "Pass id=" in warned_fit(COX, rows, cov_type="robust")[1]
    again = rows.assign(event=rows.event | (rows.time == 0.5))
    assert "Pass id=" in warned_fit(COX, again)[1]


@pytest.mark.parametrize("grid", [1, 2, 10, 100])
@pytest.mark.parametrize("order", ["x1", "entry", "time"])
def test_late_entry_at_whole_times_is_no_chain(grid, order):
    data = cohort()
    entry = np.random.default_rng(grid).integers(0, 2 * grid, len(data))
    data = data.assign(entry=entry, time=entry + np.ceil(grid * data.time)).sort_values(order)
    res = fit("Surv(entry, time, event) ~ x2 | strata(S_true)", data)
    assert "follow one another" not in notes(res)
