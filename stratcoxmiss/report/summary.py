"""What the summary says."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import zip_longest
from typing import Any

import numpy as np
import pandas as pd

from stratcoxmiss.estimators.fit import Fit
from stratcoxmiss.postfit.likelihood_ratio import null_hazard_test
from stratcoxmiss.postfit.overview import Overview
from stratcoxmiss.report.misplaced import misplaced_terms_notes
from stratcoxmiss.report.names import Names
from stratcoxmiss.report.printing import format_pvalue
from stratcoxmiss.report.wald import WaldTests

# On more rows than this, the summary spares the refit that a likelihood ratio needs.
_MAX_ROWS_FOR_REFIT = 50_000
_METHODS = {
    "em": "maximum likelihood",
    "complete-case": "complete cases",
    "calibration": "calibration",
}


@dataclass(frozen=True)
class Checks:
    """The tests that the summary reports: of β = 0, and of terms on the wrong side of the bar."""

    test_name: str | None
    statistic: float
    df: int
    pvalue: float
    notes: list[str]

    @classmethod
    def of(cls, fit: Fit, names: Names, wald: WaldTests) -> "Checks":
        notes, p = misplaced_terms_notes(fit, names), len(names.coding.hazard_names)
        if not p:
            return cls(None, 0.0, 0, 1.0, notes)
        has_ratio = fit.problem.calibration is None and fit.cov_type != "robust"
        # Free jumps have local maxima, whose heights cannot be compared.
        free_jumps = fit.sample.settings.pooling == "none" and fit.sample.timeline.pooled.any()
        quick = len(fit.sample.data) <= _MAX_ROWS_FOR_REFIT and fit.maximum.converged
        if has_ratio and quick and not free_jumps and (ratio := null_hazard_test(fit)):
            return cls("LR", ratio.statistic, p, ratio.pvalue, notes)
        test = wald.wald_test(np.eye(len(fit.params))[:p], use_f=False, scalar=True)
        return cls("Wald", float(test.statistic), int(test.df_denom), float(test.pvalue), notes)


def _facts(
    results: Any, overview: Overview, checks: Checks, options: dict[str, Any]
) -> pd.DataFrame:
    has_model = len(overview.labelled_subjects) > 1 and results.method != "complete-case"
    left = {
        "Subjects": overview.subjects,
        "Rows": overview.rows if overview.rows != overview.subjects else None,
        "Events": overview.events,
        "Unlabelled subjects": overview.unlabelled_subjects if has_model else None,
        "Unlabelled events": overview.unlabelled_events if has_model else None,
        **options,
        "Clusters": overview.clusters,
    }
    calibrated = results.method == "calibration"
    windows = f"{overview.windows} ({overview.pooled_windows} pooled)"
    iterations = results.mle_retvals["iterations"]
    right = {
        "Method": _METHODS[results.method],
        "Converged": f"{'yes' if results.converged else 'NO'}, {iterations} iterations",
        "Windows": windows if has_model and results.method == "em" else None,
        "Covariance type": results.cov_type,
        "Log-likelihood": None if calibrated else f"{results.llf:.3f}",
        "AIC": None if calibrated else f"{results.aic:.3f}",
    }
    if checks.test_name:
        right[f"{checks.test_name} test, hazard terms"] = (
            f"chi2({checks.df}) = {checks.statistic:.2f}"
        )
        right[f"{checks.test_name} p-value"] = format_pvalue(checks.pvalue)
    sides = [
        [(f"{k}:", str(v)) for k, v in side.items() if v is not None] for side in (left, right)
    ]
    facts = pd.DataFrame([(*a, *b) for a, b in zip_longest(*sides, fillvalue=("", ""))])
    facts.attrs.update(index=False, header=False)
    return facts


def summary_tables(
    results: Any,
    names: Names,
    overview: Overview,
    checks: Checks,
    options: dict[str, Any],
    alpha: float,
    xname: Sequence[str] | None,
) -> list[pd.DataFrame]:
    """The summary's tables, each with its title in ``attrs``."""
    coding, p = names.coding, len(names.coding.hazard_names)
    limits = [f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]"]
    letter = "t" if results.use_t else "z"
    tests = pd.DataFrame(
        {
            "coef": results.params,
            "std err": results.bse,
            letter: results.tvalues,
            f"P>|{letter}|": results.pvalues,
        }
    )
    if xname is not None:
        tests.index = names.renamed(xname).params
    tables = {"": _facts(results, overview, checks, options)}
    if p:
        ratios = results.hazard_ratios(alpha).iloc[:, :3].set_axis(["HR", *limits], axis=1)
        ratios.index = tests.index[:p]
        tables["Hazard model (limits are for the hazard ratio, HR)"] = tests.iloc[:p].join(ratios)
    if len(coding.levels) > 1:
        if names.link.ordered:
            title = f"{names.link.name}, {' < '.join(map(str, coding.levels))}"
        else:
            title = f"multinomial logit, reference {names.strata[names.link.reference]}"
        interval = results.conf_int(alpha).set_axis(limits, axis=1).set_axis(tests.index)
        tables[f"Stratum model ({title})"] = tests.iloc[p:].join(interval)
        columns = ("labelled_subjects", "labelled_events", "expected_subjects", "expected_events")
        tables["Strata (expected counts share out the unlabelled)"] = pd.DataFrame(
            {name.replace("_", " "): getattr(overview, name) for name in columns},
            index=names.strata,
        )
    for title, table in tables.items():
        table.attrs["title"] = title
    return list(tables.values())
