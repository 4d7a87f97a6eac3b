"""The tests that a summary runs: of β = 0, and of terms that the model lacks."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from stratcoxmiss.data import Ints
from stratcoxmiss.design import DesignSpec
from stratcoxmiss.design.tables.table import name_of
from stratcoxmiss.display.names import Names
from stratcoxmiss.estimators.calibration import RegressionCalibration
from stratcoxmiss.estimators.fit import Fit
from stratcoxmiss.inference.added_terms import AddedTerms, Addition
from stratcoxmiss.inference.likelihood_ratio import null_hazard_test
from stratcoxmiss.inference.wald import WaldTests

_LEVEL = 0.01
# Each test costs about half a fit, which a summary of more rows than this should not.
_MAX_ROWS = 200_000
# On more rows than this, the summary spares the refit that a likelihood ratio needs.
_MAX_ROWS_FOR_REFIT = 50_000


def misspecification_notes(fit: Fit, names: Names) -> list[str]:
    spec, notes = names.spec, list[str]()
    has_label = len(spec.levels) > 1
    if not (has_label or fit.sample.uncertain_subjects.size):
        return []
    if isinstance(fit.estimator, RegressionCalibration):
        return ['The checks of the model need a likelihood: see the summary of method="em".']
    if len(fit.sample.data) > _MAX_ROWS:
        copies = ", counting copies," * (fit.sample.data.source is not None)
        return [
            f"With over {_MAX_ROWS:,} rows{copies} the summary does not check the model's terms. "
            f"Run test_strata_model(){' and test_common_effects()' * has_label}."
        ]
    added = AddedTerms(fit, spec)
    # Only subjects with gaps tie the models together, and so let these faults do harm.
    if fit.sample.uncertain_subjects.size:
        notes += _misplaced_terms(fit, spec, added)
    if has_label and (test := _evidence(fit, added.effects_by_stratum())):
        notes.append(
            f"The hazard ratios seem to differ by {spec.label_name} ({test}). "
            "test_common_effects() shows for which terms; cross those with the label."
        )
    return notes


def _misplaced_terms(fit: Fit, spec: DesignSpec, added: AddedTerms) -> Iterator[str]:
    terms, p = _without_label(spec), len(spec.hazard_names)
    if spec.offset is not None:
        terms[spec.offset.typed] = [p]
    if spec.known_stratum is not None:
        terms[" * ".join(f"C({part.typed})" for part in spec.known_stratum.parts)] = [p + 1]
    variables = [spec.label_name, *(each.name for each in spec.chain)]
    # The bars to the right of the last one with a gap cannot affect the rest.
    last = max((j for j, each in enumerate(spec.chain, 1) if each.n_gaps), default=0)
    for j in range(len(spec.levels) == 1, last + 1):
        if test := _evidence(fit, omitted := added.omitted([j])):
            model = f"the model of {variables[j]}" if j else "the stratum model"
            yield (
                f"Hazard terms that {model} leaves out seem to predict {variables[j]} "
                f"({test}). That biases the hazard ratios. Add "
                f"{_sum_of(terms, omitted.source)} to {model} and refit."
            )
    if test := _evidence(fit, surrogates := added.surrogates()):
        terms, start = {}, 0
        for bar in spec.all_terms[len(spec.hazards) :]:
            for name, own in bar.terms.items():
                terms.setdefault(name, []).extend(start + j for j in own)
            start += len(bar.names)
        model = "a bar's model" if spec.chain else "the stratum model"
        yield (
            f"Terms that only {model} has seem to act on the hazard directly "
            f"({test}). That biases the baselines, curves and that model most. "
            f"Add {_sum_of(terms, surrogates.source)} to the hazard terms and compare."
        )


def _evidence(fit: Fit, addition: Addition) -> str | None:
    test = addition.tests(fit)[0]
    shown = f"= {test.pvalue:.2g}" if test.pvalue > 0 else "< 1e-300"
    text = f"score test: chi2 = {test.statistic:.1f} on {test.df} df, p {shown}"
    return text if test.pvalue < _LEVEL else None


def _without_label(spec: DesignSpec) -> dict[str, list[int]]:
    """The hazard terms as a bar's model may have them, with their columns in every cause."""
    terms: dict[str, list[int]] = {}
    for fitted, own in zip(spec.hazards, spec.cause_columns, strict=True):
        for block in fitted.blocks:
            parts = []
            for each in (fitted.factors[k].expression for k in block.factors):
                others = [name_of(key) for key in each.columns if key not in fitted.label.parts]
                parts += others if fitted.label.used_by(each) else [each.name]
            columns = [own.start + j for j in fitted.terms[block.term]]
            terms.setdefault(":".join(parts), []).extend(columns)
    return terms


def _sum_of(terms: dict[str, list[int]], columns: Ints) -> str:
    return " + ".join(name for name, own in terms.items() if np.isin(own, columns).any())


@dataclass(frozen=True)
class Checks:
    """The summary's test of β = 0, and its notes on terms that the model lacks."""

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
