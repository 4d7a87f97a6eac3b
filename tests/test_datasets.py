import pytest

from stratcoxmiss import datasets


def test_wilms_designs_hide_only_the_central_histology():
    full = datasets.load_wilms("full")
    assert full.shape == (4028, 9)
    assert full.notna().all(axis=None)
    for design, kept in [
        ("subcohort", full["in.subcohort"]),
        ("case-cohort", full["in.subcohort"] | (full.rel == 1)),
    ]:
        assert datasets.load_wilms(design).equals(full.assign(histol=full.histol.where(kept)))
    with pytest.raises(ValueError, match="case-cohort"):
        datasets.load_wilms("nested")


def test_pbc_keeps_its_gaps():
    pbc = datasets.load_pbc()
    assert len(pbc) == 418
    assert pbc[["time", "ascites", "stage"]].isna().sum().tolist() == [0, 106, 6]
