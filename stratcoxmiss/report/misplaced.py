"""The summary's notes on terms that the data ask for and the model lacks."""

import numpy as np

from stratcoxmiss.data import Ints
from stratcoxmiss.design.tables.table import name_of
from stratcoxmiss.design.terms.recipe import Recipe
from stratcoxmiss.estimators.fit import Fit
from stratcoxmiss.postfit.added_terms import AddedTerms
from stratcoxmiss.postfit.score_tests import ChiSquareTest
from stratcoxmiss.report.names import Names

_LEVEL = 0.01


def misplaced_terms_notes(fit: Fit, names: Names) -> list[str]:
    coding, notes = names.coding, []
    if fit.problem.two_phase is not None:
        return ['The checks of the model need a likelihood: see the summary of method="em".']
    if not fit.problem.has_likelihood or len(coding.levels) == 1:
        return []
    added, p = AddedTerms(fit), len(coding.hazard_names)
    # Only unlabelled subjects tie the two models together, and so let these two faults do harm.
    if fit.sample.unlabelled_subjects.size:
        if test := added.rejection(omitted := added.omitted(), _LEVEL):
            terms = _without_label(coding.hazard_recipe)
            if coding.offset is not None:
                terms[coding.offset.typed] = [p]
            if coding.centre is not None:
                terms[" * ".join(f"C({part.typed})" for part in coding.centre.parts)] = [p + 1]
            notes.append(
                "Hazard terms that the stratum model leaves out seem to predict "
                f"{coding.label_name} ({_evidence(test)}). That biases the hazard ratios. Add "
                f"{_sum_of(terms, omitted.source)} to the stratum model and refit."
            )
        if test := added.rejection(surrogates := added.surrogates(), _LEVEL):
            notes.append(
                "Terms that only the stratum model has seem to act on the hazard directly "
                f"({_evidence(test)}). That biases the baselines, curves and stratum model most. "
                f"Add {_sum_of(coding.strata_terms, surrogates.source)} to the hazard terms and "
                "compare."
            )
    if test := added.rejection(added.effects_by_stratum(), _LEVEL):
        notes.append(
            f"The hazard ratios seem to differ by {coding.label_name} ({_evidence(test)}). "
            "test_common_effects() shows for which terms; cross those with the label."
        )
    return notes


def _without_label(recipe: Recipe) -> dict[str, list[int]]:
    """The hazard terms as the stratum model may have them, with their columns."""
    terms: dict[str, list[int]] = {}
    for block in recipe.blocks:
        parts = []
        for each in (recipe.factors[k].expression for k in block.factors):
            others = [name_of(key) for key in each.columns if key not in recipe.label.parts]
            parts += others if recipe.label.used_by(each) else [each.name]
        terms.setdefault(":".join(parts), []).extend(recipe.terms[block.term])
    return terms


def _evidence(test: ChiSquareTest) -> str:
    return f"score test: chi2 = {test.statistic:.1f} on {test.df} df, p = {test.pvalue:.2g}"


def _sum_of(terms: dict[str, list[int]], columns: Ints) -> str:
    return " + ".join(name for name, own in terms.items() if np.isin(own, columns).any())
