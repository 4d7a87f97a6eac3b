import pytest

from stratcoxmiss.exceptions import DataError
from tests.support import SIMULATED, assert_same_fit, cohort, fit


@pytest.mark.parametrize("options", [{}, {"cov_type": "robust", "groups": "pair"}])
def test_complete_cases_are_the_labelled_rows(options):
    data = cohort().assign(pair=lambda d: d.index // 2)
    res, alone = (
        fit(SIMULATED, data, method="complete-case", **options),
        fit(SIMULATED, data.dropna(), **options),
    )
    assert_same_fit(res, alone)
    assert (res.nobs, res.llf) == (alone.nobs, pytest.approx(alone.llf))
    assert res.residuals().index.equals(data.dropna().index)
    assert f"{data.S.isna().sum()} unlabelled rows are left out" in res.summary().as_text()


def test_complete_cases_need_a_labelled_event():
    data = cohort()
    with pytest.raises(DataError, match="No labelled subject has an event"):
        fit(SIMULATED, data.assign(S=data.S.where(data.event == 0)), method="complete-case")
