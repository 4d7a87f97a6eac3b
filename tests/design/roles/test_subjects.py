"""Several rows per subject."""

import numpy as np
import pandas as pd
import pytest

from tests.design.helpers import (
    arrays,
    assert_same_input,
    build,
    clean_fit,
    model,
    put,
    refused,
    table,
    warned,
)
from tests.support import split_rows


@pytest.fixture
def rows():
    """Subject 0 has the first three rows."""
    data = put(table(), "time", 0, 5.0)
    return split_rows(data, [0.4, 1]).sort_values(["id", "entry"], ignore_index=True)


def subjects(rows, route, **options):
    if route == "arrays":
        return build(rows, route, entry=rows.entry, id="id", **options)
    formula = "Surv(entry, time, event) ~ x + z | strata(S) ~ w"
    return model(formula, rows, route, id="id", **options)


@pytest.mark.parametrize("keep", ["first", "last"])
def test_label_on_any_row_labels_the_subject(data, route, keep):
    rows = split_rows(data, [0.4, 1]).sample(frac=1, random_state=0)
    rows["S"] = rows.S.mask(rows.id.duplicated(keep=keep))
    res = subjects(rows.assign(id="p" + rows.id.astype(str)), route).fit()
    np.testing.assert_allclose(res.params, clean_fit().params, rtol=1e-5)
    np.testing.assert_allclose(res.bse, clean_fit().bse, rtol=1e-5)


def test_label_on_a_dropped_row_still_counts(rows, route):
    with warned("Dropped 1"):
        built = subjects(put(put(rows, "S", [0, 1], None), "x", 2, None), route)
    assert arrays(built).labelled[:2].all()


def test_conflicting_labels(rows, route):
    with refused("Subject 0 (by id) has S = ", "in row 1", "stays in one stratum"):
        subjects(put(rows, "S", 1, 3 - rows.S[0]), route)


def test_unknown_code_is_no_conflict(rows, route):
    assert arrays(subjects(put(rows, "S", 1, -99), route, unknown=[-99])).labelled[:3].all()


@pytest.mark.parametrize("entry", [0.0, 0.39])
def test_overlap(rows, route, entry):
    with refused("Subject 0 (by id) has overlapping intervals, (0, 0.4] and"):
        subjects(put(rows, "entry", 1, entry), route)


@pytest.mark.parametrize("entry", [0.7 - 0.3, 0.6])
def test_rounding_error_or_a_pause_is_no_overlap(rows, route, entry):
    assert len(subjects(put(rows, "entry", 1, entry), route).endog) == len(rows)


def test_several_rows_need_entry_times(rows, route):
    with refused("Subject 0 (by id) has several rows", "Surv(entry, time, event)", "groups="):
        build(rows, route, id="id")


def test_stratum_covariates_come_from_the_earliest_row(rows, route):
    changed = put(put(rows, "w", 1, 50.0), "w", 2, None)[::-1]
    np.testing.assert_array_equal(arrays(subjects(changed, route)).exog_strata[::-1, 1], rows.w)
    with warned("Dropped 3", "w (3)"):
        subjects(put(rows, "w", 0, None), route)


def test_row_without_an_id(rows, route):
    with warned("Dropped 1", "id (1)"):
        res = subjects(put(rows, "id", 2, None), route).fit()
    assert res.strata_probabilities().index.tolist() == list(range(120))
    with warned("id is '.' in row 2", "looks like a gap"):
        subjects(put(rows, "id", 2, "."), route)


def test_weight_and_cluster_belong_to_the_subject(rows, route):
    rows = put(rows, "age", 1, 99)
    with refused("Subject 0 (by id) has age = ", "A weight belongs to a subject"):
        subjects(rows, route, weights="age")
    with refused("Subject 0 (by id)", "in one cluster"):
        subjects(rows, route).fit(cov_type="robust", groups=rows.age)


def test_empty_interval_does_not_describe_its_subject(rows, route):
    empty = rows[:1].assign(time=0.0, event=0, w=50.0)
    with warned("Dropped 1", "ending as they enter"):
        built = subjects(pd.concat([empty, rows], ignore_index=True), route)
    assert_same_input(built, subjects(rows, route))


def test_weights_that_change_with_time_fit_as_the_refusal_advises(rows):
    rows["v"] = 1 + (rows.entry > 0) * (rows.x > 0)
    formula = "Surv(entry, time, event) ~ x + strata(full)"
    with refused("weights that change with time", "leave out id=", "groups="):
        model(formula, rows, id="id", weights="v")
    res = model(formula, rows, weights="v").fit(cov_type="robust", groups="id")
    copies = model(formula, rows.loc[rows.index.repeat(rows.v)]).fit(cov_type="robust", groups="id")
    np.testing.assert_allclose([res.params, res.bse], [copies.params, copies.bse], rtol=1e-6)
