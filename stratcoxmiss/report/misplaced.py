"""The summary's notes on terms that stand on one side of the bar and belong on both."""

from stratcoxmiss.estimators.fit import Fit
from stratcoxmiss.postfit import score_tests
from stratcoxmiss.report.names import Names

_LEVEL = 0.01


def misplaced_terms_notes(fit: Fit, names: Names) -> list[str]:
    """Only unlabelled subjects tie the two models together, and so let either fault do harm."""
    if not fit.sample.unlabelled_subjects.size:
        return []
    notes = []
    if (test := score_tests.strata_model_test(fit)).pvalue < _LEVEL:
        notes.append(
            "Hazard terms that the stratum model leaves out seem to predict "
            f"{names.coding.label_name} ({_evidence(test)}). That biases the hazard ratios. Add "
            f"{_omitted_terms(fit, names)} to the stratum model and refit."
        )
    if (test := score_tests.surrogate_test(fit)).pvalue < _LEVEL:
        notes.append(
            "Terms that only the stratum model has seem to act on the hazard directly "
            f"({_evidence(test)}). That biases the baselines, curves and stratum model most. Add "
            f"{_surrogate_terms(fit, names)} to the hazard terms and compare."
        )
    return notes


def _evidence(test: score_tests.ChiSquareTest) -> str:
    return f"score test: chi2 = {test.statistic:.1f} on {test.df} df, p = {test.pvalue:.2g}"


def _omitted_terms(fit: Fit, names: Names) -> str:
    omitted, coding = score_tests.omitted_columns(fit)[0], names.coding
    terms = [name for name, columns in coding.hazard_terms.items() if omitted[columns].any()]
    offset, *centres = omitted[len(coding.hazard_names) :]
    if offset and coding.offset is not None:
        terms.append(coding.offset.typed)
    if any(centres) and coding.centre is not None:
        terms.append(" * ".join(f"C({part.typed})" for part in coding.centre.parts))
    return " + ".join(terms)


def _surrogate_terms(fit: Fit, names: Names) -> str:
    alone, terms = score_tests.surrogate_columns(fit)[0], names.coding.strata_terms
    return " + ".join(name for name, columns in terms.items() if alone[columns].any())
