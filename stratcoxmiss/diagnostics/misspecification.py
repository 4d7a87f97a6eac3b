"""The tests that a summary runs: of β = 0, and of terms that the model lacks."""

from dataclasses import dataclass

import numpy as np

from stratcoxmiss.data import Ints
from stratcoxmiss.design.tables.table import name_of
from stratcoxmiss.design.terms.fitted import FittedTerms
from stratcoxmiss.display.names import Names
from stratcoxmiss.estimators.fit import Fit
from stratcoxmiss.inference.added_terms import AddedTerms, Addition
from stratcoxmiss.inference.likelihood_ratio import null_hazard_test
from stratcoxmiss.inference.score_tests import ChiSquareTest
from stratcoxmiss.inference.wald import WaldTests

_LEVEL = 0.01
# Each test costs about half a fit, which a summary of more rows than this should not.
_MAX_ROWS = 200_000


def misspecification_notes(fit: Fit, names: Names) -> list[str]:
    spec, notes = names.spec, []
    if len(spec.levels) == 1:
        return []
    if not fit.estimator.has_likelihood:
        return ['The checks of the model need a likelihood: see the summary of method="em".']
    if len(fit.sample.data) > _MAX_ROWS:
        return [
            f"With over {_MAX_ROWS:,} rows the summary does not check the model's terms. Run "
            "test_strata_model() and test_common_effects()."
        ]
    added, p = AddedTerms(fit), len(spec.hazard_names)
    # Only unlabelled subjects tie the two models together, and so let these two faults do harm.
    if fit.sample.uncertain_subjects.size:
        if test := _rejection(fit, omitted := added.omitted()):
            terms = _without_label(spec.hazard)
            if spec.offset is not None:
                terms[spec.offset.typed] = [p]
            if spec.known_stratum is not None:
                terms[" * ".join(f"C({part.typed})" for part in spec.known_stratum.parts)] = [p + 1]
            notes.append(
                "Hazard terms that the stratum model leaves out seem to predict "
                f"{spec.label_name} ({_evidence(test)}). That biases the hazard ratios. Add "
                f"{_sum_of(terms, omitted.source)} to the stratum model and refit."
            )
        if test := _rejection(fit, surrogates := added.surrogates()):
            notes.append(
                "Terms that only the stratum model has seem to act on the hazard directly "
                f"({_evidence(test)}). That biases the baselines, curves and stratum model most. "
                f"Add {_sum_of(spec.strata_terms, surrogates.source)} to the hazard terms and "
                "compare."
            )
    if test := _rejection(fit, added.effects_by_stratum()):
        notes.append(
            f"The hazard ratios seem to differ by {spec.label_name} ({_evidence(test)}). "
            "test_common_effects() shows for which terms; cross those with the label."
        )
    return notes


def _rejection(fit: Fit, addition: Addition) -> ChiSquareTest | None:
    test = addition.tests(fit)[0]
    return test if test.pvalue < _LEVEL else None


def _without_label(fitted: FittedTerms) -> dict[str, list[int]]:
    """The hazard terms as the stratum model may have them, with their columns."""
    terms: dict[str, list[int]] = {}
    for block in fitted.blocks:
        parts = []
        for each in (fitted.factors[k].expression for k in block.factors):
            others = [name_of(key) for key in each.columns if key not in fitted.label.parts]
            parts += others if fitted.label.used_by(each) else [each.name]
        terms.setdefault(":".join(parts), []).extend(fitted.terms[block.term])
    return terms


def _evidence(test: ChiSquareTest) -> str:
    return f"score test: chi2 = {test.statistic:.1f} on {test.df} df, p = {test.pvalue:.2g}"


def _sum_of(terms: dict[str, list[int]], columns: Ints) -> str:
    return " + ".join(name for name, own in terms.items() if np.isin(own, columns).any())


# On more rows than this, the summary spares the refit that a likelihood ratio needs.
_MAX_ROWS_FOR_REFIT = 50_000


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
        notes, p = misspecification_notes(fit, names), len(names.spec.hazard_names)
        if not p:
            return cls(None, 0.0, 0, 1.0, notes)
        # Free jumps have local maxima, whose heights cannot be compared.
        free_jumps = fit.sample.settings.pooling == "none" and fit.sample.timeline.pooled.any()
        quick = len(fit.sample.data) <= _MAX_ROWS_FOR_REFIT and fit.maximum.converged
        if not fit.is_robust and quick and not free_jumps and (ratio := null_hazard_test(fit)):
            return cls("LR", ratio.statistic, p, ratio.pvalue, notes)
        test = wald.wald_test(np.eye(len(fit.params))[:p], use_f=False, scalar=True)
        return cls("Wald", float(test.statistic), int(test.df_denom), float(test.pvalue), notes)
