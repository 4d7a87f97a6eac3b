"""What a reader must know about label weights: who has no stand-in, and how they came out."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import compress

import numpy as np
from scipy import special

from stratcoxmiss.data import Bools, Floats, Ints, SurvivalData
from stratcoxmiss.design import Design, DesignSpec
from stratcoxmiss.design.wording import count, listing
from stratcoxmiss.diagnostics.convergence import Caution
from stratcoxmiss.estimators.fit import Fit
from stratcoxmiss.estimators.two_phase import Weighted
from stratcoxmiss.exceptions import DataError, EstimatorWarning
from stratcoxmiss.inference.added_terms import FEW_LABELLED_EVENTS, MAX_KNOWN_STRATA
from stratcoxmiss.likelihood.labelling import (
    Labelling,
    default_terms,
    labelling_columns,
    later_events,
)

# Weights dominate if they leave this share of the labelled subjects' worth, or if one subject
# carries this share of them all.
_LEAST_EFFICIENCY = 0.25
_LARGEST_SHARE = 0.1
_LEVEL = 0.001


def _event_names(data: SurvivalData, spec: DesignSpec) -> list[str]:
    name, others = spec.event_name, [cause.event.name for cause in spec.causes]
    return (
        [f"{name} by tau", *others, f"{name} after tau"] if later_events(data) else [name, *others]
    )


def labelling_names(data: SurvivalData, spec: DesignSpec) -> list[str]:
    """The names of the rows of `labelling_columns`."""
    if data.exog_labelling is not None:
        return spec.labelling_names or []
    strata, hazard = default_terms(data)
    return [
        *_event_names(data, spec),
        *compress(spec.strata_names, strata),
        *compress(spec.hazard_names, hazard),
    ]


def labelling_terms(data: SurvivalData, spec: DesignSpec) -> str:
    """The labelling model, as the user gave it or as it is by default."""
    if data.exog_labelling is not None:
        return spec.labelling or " + ".join(labelling_names(data, spec)) or "1"
    strata, hazard = default_terms(data)
    models = [
        (spec.strata, strata),
        *zip(spec.hazards, (hazard[own] for own in spec.cause_columns), strict=True),
    ]
    terms = [term for model, used in models for term, own in model.terms.items() if used[own].all()]
    return " + ".join(
        term for term in dict.fromkeys([*_event_names(data, spec), *terms]) if term != "Intercept"
    )


def nobody_labelled(design: Design, rows: Ints) -> DataError:
    """The error for the subjects at `rows`, with what they have in common."""
    data, spec = design.data, design.spec
    own = labelling_columns(data, rows)
    shared = zip(labelling_names(data, spec), own[:, 0], np.ptp(own, axis=1) == 0, strict=True)
    group = [f"{name} = {value:g}" for name, value, same in shared if same and name != "Intercept"]
    stratum = data.known_stratum
    if stratum is not None and not data.complete[stratum == stratum[rows[0]]].any():
        assert spec.known_levels is not None
        group = [f"{spec.known_name} = {spec.known_levels[stratum[rows[0]]]}"]
    return DataError(
        f"Nobody is labelled among {count(len(rows), 'subject')}"
        f"{' with ' * bool(group)}{listing(group, str)}, first in rows "
        f"{listing(design.index[rows[:3]].tolist())}, so no weight can stand for them. "
        'Merge that group with another, leave it out of the cohort, or use method="em". If it '
        "lacks labels by chance alone, leave its term out of labelling=."
    )


def _predicts_labelling(data: SurvivalData, columns: list[Floats | Bools]) -> bool:
    """Whether `columns` add to the labelling model, by a likelihood-ratio test."""
    if data.complete.all() or data.sampling is not None:
        return False
    first_rows = data.subjects()[0]
    terms = np.vstack([labelling_columns(data, np.arange(len(data))), *columns], dtype=float)
    narrow, wide = (Labelling(d, first_rows) for d in (data, replace(data, exog_labelling=terms.T)))
    df = len(wide.basis) - len(narrow.basis)
    return df > 0 and special.chdtrc(df, max(2 * (wide.llf - narrow.llf), 0)) < _LEVEL


def _labels_follow_later_events(fit: Fit) -> bool:
    """Whether an event after tau predicts having a label, beyond all that the fit allows for."""
    data = fit.estimator.study.data
    if (later := data.later_event) is None:
        return False
    if not isinstance(fit.estimator, Weighted):
        data = replace(data, later_event=None, exog_labelling=None, labelling_offset=None)
    return _predicts_labelling(data, [later])


def _outcome(data: SurvivalData) -> list[Floats | Bools]:
    """For each row, whether its subject has an event, its last time, and their product."""
    subject, event = data.subjects()[1], data.subject_has_event
    last = np.zeros(subject.max() + 1)
    np.maximum.at(last, subject, data.time)
    return [event, last[subject], event * last[subject]]


def _about_known_strata(data: SurvivalData) -> Iterator[Caution]:
    if (stratum := data.known_stratum) is None:
        return
    if stratum.max() < MAX_KNOWN_STRATA and _predicts_labelling(
        data, [stratum == code for code in np.unique(stratum)]
    ):
        yield (
            "Having a label depends on the always-known stratum, which the labelling model lacks, "
            "so the estimates and most of all the curves may be biased. Add it to labelling=.",
            EstimatorWarning,
        )
    if lost := np.setdiff1d(stratum[data.event], stratum[data.event & data.complete]).size:
        yield (
            f"In {lost:,} of the always-known strata no event is labelled, so that their baselines "
            'are zero and survival is overstated. Merge strata, or use method="em".',
            EstimatorWarning,
        )


def about_the_weights(fit: Fit) -> Iterator[Caution]:
    if _labels_follow_later_events(fit):
        yield (
            "Having a label depends on events after tau, which this fit does not see, so it is "
            'biased. Leave out tau=, or use method="raked" with the event in labelling=.',
            EstimatorWarning,
        )
    if not isinstance(estimator := fit.estimator, Weighted):
        return
    found, data, two_phase = estimator.describe(), estimator.study.data, estimator.phase
    if _predicts_labelling(data, _outcome(data)):
        yield (
            "Having a label depends on the event or its time in a way that the labelling model "
            "misses, so these estimates may be badly biased. Add the event, the time and their "
            'product to labelling=, or compare with method="em", which needs no such model.',
            EstimatorWarning,
        )
    yield from _about_known_strata(data)
    if found["n_auxiliaries"] < found["n_wanted"]:
        yield (
            f"No weights balance all {found['n_wanted']} auxiliary variables, so these balance "
            f"only the first {found['n_auxiliaries']}, and the estimates are less precise. "
            "The labels may be too few for so many terms, or the labelling model may be wrong.",
            EstimatorWarning,
        )
    weights = two_phase.weights[two_phase.weights > 0]
    # Those sure to be labelled, such as the cases of a case-cohort study, are no sample.
    sampled = two_phase.weights[(two_phase.weights > 0) & ~two_phase.certain]
    uneven = sampled.sum() ** 2 < _LEAST_EFFICIENCY * sampled.size * (sampled @ sampled)
    share = weights.max() / weights.sum()
    if uneven or share > max(_LARGEST_SHARE, 3 / weights.size):
        yield (
            f"A few label weights dominate: one labelled subject stands for {weights.max():.3g}, "
            f"which is {share:.1%} of the cohort. The intervals may be too narrow. See "
            'label_weights(), simplify labelling=, or compare with method="em".',
            EstimatorWarning,
        )
    if sampled.size and found["effective_events"] < FEW_LABELLED_EVENTS:
        yield (
            f"The labelled events are worth only {found['effective_events']:.0f} of equal weight. "
            "With so few, two-phase intervals tend to be too narrow, most of all without raking.",
            None,
        )
    if partly := int((~data.labelled & ~data.allowed.all(axis=1)).sum()):
        yield (
            f"The weights treat {count(partly, 'row')} with a partly known label as unlabelled.",
            None,
        )
