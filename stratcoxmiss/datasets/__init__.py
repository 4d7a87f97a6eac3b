"""Two public cohorts, from the R package survival 3.5-3 (LGPL 2 or later)."""

from importlib import resources

import pandas as pd

from stratcoxmiss.arguments import check_choice

__all__ = ["load_pbc", "load_wilms"]


def _read(name: str) -> pd.DataFrame:
    with resources.files(__name__).joinpath(name).open("rb") as file:
        return pd.read_csv(file)


def load_wilms(design: str = "subcohort") -> pd.DataFrame:
    """Load the 4,028 children of the National Wilms Tumor Study.

    The source has no gaps. Those in ``histol`` are made here, by the design, as if the central
    laboratory had read only some of the tumours.

    Parameters
    ----------
    design : {"subcohort", "case-cohort", "full"}
        Keep ``histol`` for the random subcohort of 668 children; for them and for every child who
        relapsed; or for all.

    Returns
    -------
    DataFrame
        ================ =============================================================
        ``seqno``        the child's number
        ``instit``       histology by the local hospital: 1 favourable, 2 unfavourable
        ``histol``       histology by the central laboratory, coded alike
        ``stage``        stage of the disease, 1 to 4
        ``study``        the third or the fourth study
        ``rel``          1 if the child relapsed
        ``edrel``        days to relapse or to the end of follow-up
        ``age``          age in months
        ``in.subcohort`` whether the child is in the random subcohort
        ================ =============================================================

    Notes
    -----
    From ``nwtco`` in R's survival 3.5-3 (LGPL 2 or later), which cites Breslow and Chatterjee
    (1999), Applied Statistics 48, 457-468.

    Examples
    --------
    >>> from stratcoxmiss import datasets
    >>> int(datasets.load_wilms().histol.count())
    668
    """
    check_choice("design", design, ("subcohort", "case-cohort", "full"))
    table = _read("nwtco.csv")
    if design != "full":
        read = table["in.subcohort"] | ((table["rel"] == 1) & (design == "case-cohort"))
        table["histol"] = table["histol"].where(read)
    return table


def load_pbc() -> pd.DataFrame:
    """Load the 418 patients of the Mayo Clinic study of primary biliary cholangitis.

    All gaps are real. The last 106 patients did not join the trial and had only basic
    measurements, so they lack ``ascites``, ``hepato``, ``spiders`` and more; six lack ``stage``.

    Returns
    -------
    DataFrame
        ==================================== ==================================================
        ``id``                               the patient's number
        ``time``                             days to death, transplant or the end of follow-up
        ``status``                           0 censored, 1 transplant, 2 dead
        ``trt``                              1 D-penicillamine, 2 placebo
        ``age``, ``sex``                     years; "f" or "m"
        ``ascites``, ``hepato``, ``spiders`` 1 for ascites, an enlarged liver, spider angiomas
        ``edema``                            0 none, 0.5 untreated or resolved, 1 despite drugs
        ``bili``, ``chol``, ``trig``         bilirubin, cholesterol, triglycerides (mg/dl)
        ``albumin``                          serum albumin (g/dl)
        ``copper``                           copper in urine (µg/day)
        ``alk.phos``, ``ast``                alkaline phosphatase (U/l), AST (U/ml)
        ``platelet``, ``protime``            platelet count, standardised clotting time
        ``stage``                            histological stage from a biopsy, 1 to 4
        ==================================== ==================================================

    Notes
    -----
    From ``pbc`` in R's survival 3.5-3 (LGPL 2 or later), which cites Therneau and Grambsch (2000),
    Modeling Survival Data: Extending the Cox Model.

    Examples
    --------
    >>> from stratcoxmiss import datasets
    >>> int(datasets.load_pbc().hepato.isna().sum())
    106
    """
    return _read("pbc.csv")
